"""Mean elements that precess under J2 and decay under drag."""

import math
from typing import Literal

import numpy as np

from polhode.core.errors import InputError
from polhode.core.quantity import Floats, Positive, floats
from polhode.environment.air import Air
from polhode.environment.elements import Elements
from polhode.environment.orbits.base import ElementOrbit
from polhode.environment.orbits.decay import History, decay, drift
from polhode.environment.trajectory import Trajectory
from polhode.time.clock import Clock
from polhode_engine.orbit.earth import RADIUS
from polhode_engine.orbit.oblate import oblate_states


class MeanOrbit(ElementOrbit):
    """Mean elements with J2 and drag, for design studies and spans that one TLE cannot cover."""

    model: Literal["mean"] = "mean"
    """Selects this orbit model."""
    ballistic_coefficient_kg_m2: Positive | None = None
    """Mass over the product of drag coefficient and mean area. By default, a propagation takes
    it from the spacecraft's mass and surface."""

    @property
    def decays(self) -> bool:
        """Whether it has a ballistic coefficient, and is not held up."""
        return self.decay is not False and self.ballistic_coefficient_kg_m2 is not None

    def trajectory(self, clock: Clock, air: Air | None, until_s: float) -> Trajectory:
        inclination, *angles = self.angles()
        shape, start_s = np.array([*self.ellipse(), 0.0, inclination]), self.epoch_s(clock)
        in_vacuum = air is None and not (self.decay or self.decays)
        if self.decay is False or in_vacuum:
            return _MeanMotion(drift(shape, np.array(angles), start_s))
        if air is None:
            key = "ballistic_coefficient_kg_m2" if self.decays else "decay"
            raise InputError("needs an [atmosphere] to decay in", f"orbit.{key}")
        if self.ballistic_coefficient_kg_m2 is None:
            problem = "is required for an orbit in air; orbit.decay = false holds it up instead"
            raise InputError(problem, "orbit.ballistic_coefficient_kg_m2")
        if start_s > 0:
            problem = f"= {self.epoch!r}: a decaying orbit is not followed back to {clock.text(0)}"
            raise InputError(f"{problem}; orbit.decay = false holds it up", "orbit.epoch")
        air.require(start_s, start_s)
        span = (start_s, min(until_s, air.covered_until(start_s)))
        ballistic = floats(self.ballistic_coefficient_kg_m2).item()
        history = decay(shape, np.array(angles), span, air, ballistic, self.floor_m)
        air.require(start_s, min(until_s, history.end_s))
        return _MeanMotion(history)


class _MeanMotion(Trajectory):
    exact_velocity = False

    def __init__(self, history: History) -> None:
        self._history = history

    def evaluate(self, seconds: Floats, chosen_at: Floats) -> Floats:
        states = np.empty((6, len(seconds)))
        oblate_states(self._history.at(np.minimum(seconds, self._history.end_s)), states)
        states[:, seconds > self._history.end_s] = np.nan
        return states

    def elements(self, seconds: Floats) -> Elements:
        a, e, inclination, node, argument, _ = self._history.at(seconds)
        heights = a * (1 - e) - RADIUS, a * (1 + e) - RADIUS
        return Elements(*heights, inclination, node % math.tau, argument % math.tau)

    def reentry(self, floor_m: float, until_s: float) -> float:
        if self._history.end_s <= 0:
            return self._history.end_s
        return super().reentry(floor_m, until_s)
