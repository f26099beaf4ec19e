"""The algebraic connectivity of a graph."""
