"""The driver and its plan."""
