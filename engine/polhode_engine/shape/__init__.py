"""Surfaces of any shape: the visibility of each patch, and tables over all directions."""
