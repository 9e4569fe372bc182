"""Torques from a user's own script: the decorator, and the way from a function to an effector."""
