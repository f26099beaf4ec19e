"""Spectral sparsifiers."""
