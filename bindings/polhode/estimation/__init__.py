"""Telemetry, the sensors that give it, and what can be estimated from it directly."""
