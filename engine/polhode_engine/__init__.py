"""Numba kernels: SI arrays in, arrays and a status out. Not a public interface."""
