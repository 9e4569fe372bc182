"""Boom anomalies, located from the observations of a spinning spacecraft."""
