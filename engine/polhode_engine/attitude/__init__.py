"""Rotation with a slug damper. A rigid body's vectors are in principal axes, major first."""
