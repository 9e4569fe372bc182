"""Tabulates the environment along an orbit, a window at a time, for the attitude kernels."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polhode._quantity import Floats, floats
from polhode.environment.atmosphere import Atmosphere
from polhode.environment.elements import Elements
from polhode.environment.orbits import Orbit
from polhode.environment.orbits.kepler import KeplerTrajectory
from polhode.environment.trajectory import airspeed, altitude
from polhode_engine.channels import AIRSPEED, CHANNELS, LOG_DENSITY, POSITION
from polhode_engine.orbit.cubics import REACH, fit_cubics


@dataclass(frozen=True)
class Table:
    """The environment over consecutive intervals."""

    coefficients: Floats
    """`[channel, power, interval]`, as `polhode_engine.channels` lays out."""
    reentry_s: float
    """The time of re-entry if it falls in or before this window, else inf."""


class Tabulator:
    """One case's environment from time zero to `duration_s`. Threads may share it."""

    def __init__(
        self,
        orbit: Orbit,
        atmosphere: Atmosphere | None,
        epoch: Any,
        duration_s: float,
        *,
        field: bool = False,
        sun: bool = False,
    ) -> None:
        self.epoch, self.step_s, self._atmosphere = epoch, 60.0, atmosphere
        self._trajectory = KeplerTrajectory(orbit, 0.0)
        self.reentry_s = self._trajectory.reentry(1e3 * floats(orbit.reentry_km).item(), duration_s)

    def elements(self, seconds: ArrayLike) -> Elements:
        """Orbital elements at seconds from time zero."""
        return self._trajectory.elements(np.atleast_1d(floats(seconds)))

    def window(self, first: int, count: int) -> Table:
        """Intervals `first` to `first + count - 1`; interval k starts at `k * step_s`."""
        seconds = self.step_s * np.arange(first - REACH, first + count + 1 + REACH)
        starts = np.arange(REACH, REACH + count)
        states = self._trajectory.padded(seconds, np.zeros_like(seconds), -math.inf, self.reentry_s)
        cubics = np.zeros((CHANNELS, 4, count))
        fit_cubics(states[:3], starts, cubics[POSITION : POSITION + 3])
        fit_cubics(airspeed(states), starts, cubics[AIRSPEED : AIRSPEED + 3])
        if self._atmosphere is not None:
            density = self._atmosphere.log_density(altitude(states))[None]
            fit_cubics(density, starts, cubics[LOG_DENSITY : LOG_DENSITY + 1])
        reached = self.reentry_s <= (first + count) * self.step_s
        return Table(cubics, self.reentry_s if reached else math.inf)
