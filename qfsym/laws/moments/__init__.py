"""Moments of products and ratios of several forms in one normal vector."""
