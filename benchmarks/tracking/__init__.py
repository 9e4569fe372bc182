"""Compares the speed of commits; docs/methods/contributing.md describes the method."""
