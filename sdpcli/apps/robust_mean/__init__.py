"""A mean that outliers cannot move."""
