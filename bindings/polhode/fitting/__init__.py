"""Fitting the keys of a propagation to rate telemetry."""
