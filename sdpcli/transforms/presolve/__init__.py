"""Presolve: an instance as given becomes a problem that the methods can trust, and answers come back."""
