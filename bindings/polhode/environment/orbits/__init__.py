"""The `[orbit]` table: one module for each model."""

from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import Field

from polhode.core.errors import InputError
from polhode.core.model import case_count
from polhode.core.quantity import Floats
from polhode.environment.atmosphere import Atmosphere
from polhode.environment.orbits.ephemeris import EphemerisOrbit
from polhode.environment.orbits.kepler import KeplerOrbit
from polhode.environment.orbits.mean import MeanOrbit
from polhode.environment.orbits.numerical import NumericalOrbit
from polhode.environment.orbits.tle import TleOrbit
from polhode.time.clock import Clock
from polhode.time.instants import as_instants

Orbit: TypeAlias = Annotated[
    KeplerOrbit | MeanOrbit | NumericalOrbit | TleOrbit | EphemerisOrbit,
    Field(discriminator="model"),
]

__all__ = [
    "EphemerisOrbit",
    "KeplerOrbit",
    "MeanOrbit",
    "NumericalOrbit",
    "Orbit",
    "TleOrbit",
    "orbit_states",
]


def require_one_case(orbit: Orbit, atmosphere: Atmosphere | None) -> None:
    """Raise if either holds an array of cases."""
    if (case_count(orbit, atmosphere) or 1) > 1:
        raise InputError("only one case, also of the atmosphere, is allowed here", "orbit")


def orbit_states(
    orbit: Orbit, instants: Any, atmosphere: Atmosphere | None = None
) -> tuple[Floats, Floats]:
    """GCRS positions and velocities `[..., 3]`, in SI units, at instants in any order.

    Times may be of any kind, and are in UTC unless they state a scale.
    The velocity is the derivative of the position. Elements without an epoch hold at the earliest
    instant. Times that the orbit's data do not cover raise InputError.
    """
    require_one_case(orbit, atmosphere)
    instants = as_instants(instants)
    shape = (*instants.shape, 3)
    if not instants.size:
        return np.empty(shape), np.empty(shape)
    clock = Clock(instants.min())
    seconds = clock.seconds(instants.ravel())
    air = None if atmosphere is None else atmosphere.air(clock)
    trajectory = orbit.trajectory(clock, air, float(seconds.max()))
    trajectory.coverage.require(seconds, clock)
    states = trajectory.states(seconds)
    gone = ~np.isfinite(states).all(axis=0)
    if gone.any():
        raise InputError(f"has decayed by {clock.text(seconds[gone].min())}", "orbit")
    return states[:3].T.copy().reshape(shape), states[3:].T.copy().reshape(shape)
