"""Time, frames, orbits, atmosphere and field: libraries in, tables for the kernels out."""
