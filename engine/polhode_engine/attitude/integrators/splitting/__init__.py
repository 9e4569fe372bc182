"""A fast method that keeps the phase: exact free motion, with the torque as kicks between."""
