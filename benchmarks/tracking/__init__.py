"""Compares the speed of commits; docs/benchmarks.md describes the method."""
