"""An idealised constellation for design studies: 30 satellites on circles, with perfect clocks."""

import math

import numpy as np

from polhode.core.quantity import Floats
from polhode.doppler.gps.base import STATE_SIZE, Constellation
from polhode.doppler.measurements import TIME_ZERO
from polhode.environment.elements import plane_axes
from polhode.time.instants import Instants, seconds_since
from polhode_engine.orbit.earth import MU

RADIUS_M = 26_559_700.0  # two orbits in a sidereal day
INCLINATION = math.radians(55.0)
PLANES, PER_PLANE = 6, 5


class NominalConstellation(Constellation):
    """A Walker pattern, 55 deg: 30/6/1."""

    def __init__(self) -> None:
        count = PLANES * PER_PLANE
        self.names = tuple(f"G{number + 1:02}" for number in range(count))
        self._motion = math.sqrt(MU / RADIUS_M**3)
        self._cosine, self._sine = np.zeros((2, count, STATE_SIZE))
        for number in range(count):
            plane, slot = divmod(number, PER_PLANE)
            phase = math.tau * (slot / PER_PLANE + plane / count)
            out, ahead = RADIUS_M * plane_axes(INCLINATION, math.tau * plane / PLANES, phase)[:2]
            self._cosine[number, :6] = *out, *(self._motion * ahead)
            self._sine[number, :6] = *ahead, *(-self._motion * out)

    def states(self, instants: Instants) -> Floats:
        # Whole days are reduced separately, so that rounding adds no noise to the positions.
        days = Instants(instants.tai.astype("M8[D]"), "TAI")
        angle = self._motion * seconds_since(TIME_ZERO, days) % math.tau
        angle = (angle + self._motion * seconds_since(days, instants))[:, None, None]
        return np.asarray(np.cos(angle) * self._cosine + np.sin(angle) * self._sine)
