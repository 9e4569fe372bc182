"""A fixed ellipse about a point mass."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from polhode.core.errors import require
from polhode.core.quantity import Floats
from polhode.environment.air import Air
from polhode.environment.elements import Elements, plane_axes
from polhode.environment.orbits.base import ElementOrbit
from polhode.environment.trajectory import Trajectory
from polhode.time.clock import Clock
from polhode_engine.orbit.earth import MU, RADIUS
from polhode_engine.orbit.kepler import kepler_states


class KeplerOrbit(ElementOrbit):
    """A fixed ellipse: no precession and no decay."""

    model: Literal["kepler"] = "kepler"
    """Selects this orbit model."""

    @model_validator(mode="after")
    def _check_decay(self) -> Self:
        require(not self.decay, "decay", self.decay, 'needs model = "mean" or "numerical"')
        return self

    def trajectory(self, clock: Clock, air: Air | None, until_s: float) -> Trajectory:
        return _Ellipse(self, self.epoch_s(clock))


class _Ellipse(Trajectory):
    def __init__(self, orbit: KeplerOrbit, epoch_s: float) -> None:
        self._a, self._e = orbit.ellipse()
        *self._orientation, mean_anomaly = orbit.angles()
        self._axes = plane_axes(*self._orientation)
        self._motion = math.sqrt(MU / self._a**3)
        self._anomaly = (mean_anomaly - self._motion * epoch_s) % math.tau

    def evaluate(self, seconds: Floats, segment_s: Floats) -> Floats:
        states = np.empty((6, len(seconds)))
        kepler_states(self._a, self._e, self._axes, self._anomaly + self._motion * seconds, states)
        return states

    def elements(self, seconds: Floats) -> Elements:
        heights = [self._a * (1 + side * self._e) - RADIUS for side in (-1, 1)]
        angles = [angle % math.tau for angle in self._orientation]
        return Elements(*(np.full(len(seconds), value) for value in heights + angles))

    def reentry(self, reentry_m: float, until_s: float) -> float:
        if self._a * (1 - self._e) - RADIUS > reentry_m:
            return math.inf
        return super().reentry(reentry_m, until_s)
