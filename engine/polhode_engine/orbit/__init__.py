"""Kernels that fill environment tables: orbits, the geomagnetic field, and the cubics."""
