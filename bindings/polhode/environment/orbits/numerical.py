"""An orbit integrated from osculating elements."""

from typing import Literal

import numpy as np

from polhode.environment.air import Air
from polhode.environment.elements import plane_axes
from polhode.environment.orbits.base import PerturbedOrbit
from polhode.environment.orbits.integrated import integrated
from polhode.environment.trajectory import Trajectory
from polhode.time.clock import Clock
from polhode_engine.orbit.kepler import kepler_states


class NumericalOrbit(PerturbedOrbit):
    """Osculating elements, from which the orbit is integrated with J2, Sun, Moon and drag."""

    model: Literal["numerical"] = "numerical"
    """Selects this orbit model."""

    def trajectory(self, clock: Clock, air: Air | None, until_s: float) -> Trajectory:
        clock.require("a numerical orbit, which feels the Sun and the Moon")
        *orientation, mean_anomaly = self.angles()
        state = np.empty((6, 1))
        kepler_states(*self.ellipse(), plane_axes(*orientation), np.array([mean_anomaly]), state)
        return integrated(self, state[:, 0], clock, air, until_s)
