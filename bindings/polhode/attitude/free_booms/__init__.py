"""Propagation with free booms: the hub and its hinged booms, and what happens to them."""
