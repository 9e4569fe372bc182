"""Rotation of a rigid body with a slug damper. Body vectors are in principal axes, major first."""
