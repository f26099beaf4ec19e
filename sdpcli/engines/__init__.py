"""The engines of the default method, one folder each."""
