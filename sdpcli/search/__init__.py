"""The state of a solve: its settings, its clock, and the best bounds so far."""
