"""Equations of motion: of a rigid body, and of a hub with hinged booms, with its `rows`."""
