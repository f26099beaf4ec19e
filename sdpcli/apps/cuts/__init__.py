"""Cuts, and the QUBOs and Ising models that are cuts."""
