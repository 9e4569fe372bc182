"""How the spin evolves: propagation, and fits to telemetry."""
