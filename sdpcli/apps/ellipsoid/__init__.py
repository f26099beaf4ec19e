"""The least ellipsoid around a set of points."""
