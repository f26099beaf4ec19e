"""Diagonal scalings of a matrix."""
