"""The `[orbit]` table: one module for each model."""

from typing import TypeAlias

from polhode.environment.orbits.kepler import KeplerOrbit

Orbit: TypeAlias = KeplerOrbit
