"""The linear algebra that the applications share."""
