"""Repairs that make the estimates of a program fit to be proved."""
