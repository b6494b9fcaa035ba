"""The ratio of two quadratic forms in one normal vector."""
