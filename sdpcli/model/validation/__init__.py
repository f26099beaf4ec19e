"""The checks that an instance passes once, on entry."""
