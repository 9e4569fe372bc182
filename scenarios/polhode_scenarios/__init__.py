"""Scenario files, sweeps, the result store and the command line."""
