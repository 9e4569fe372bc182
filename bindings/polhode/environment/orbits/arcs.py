"""Runs of ephemeris rows with no gap or manoeuvre among them, and interpolation within one."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from polhode._quantity import Floats
from polhode.environment._warn import warn_once
from polhode.environment.trajectory import coast
from polhode.errors import require
from polhode_engine.orbit.earth import MU

_ROWS = 4  # positions and velocities at four rows give a polynomial of degree seven
_GREATEST_TURN = 0.6  # rad between rows, at which that polynomial is a metre off in low orbit
_WARNED_TURN_DEG = 80.0  # at which it is a kilometre off
_REFUSED_TURN_DEG = 180.0  # beyond which it dives into the Earth, and fakes a re-entry
_SURE_TURN = 0.1  # rad; however uneven the rows, interpolation is exact over this
_UNEVEN = 4.0  # a step this many times its neighbours means that rows are missing


@dataclass(frozen=True, eq=False)
class Arc:
    """GCRS `states[6, rows]` at `times`, to be used from `start_s` to `stop_s`."""

    times: Floats
    states: Floats
    start_s: float
    stop_s: float

    def at(self, seconds: Floats) -> Floats:
        """States by Hermite interpolation; outside the rows, by coasting from the end ones."""
        states = self._interpolated(np.clip(seconds, self.times[0], self.times[-1]))
        for end, beyond in ((0, seconds < self.times[0]), (-1, seconds > self.times[-1])):
            if beyond.any():
                states[:, beyond] = coast(self.states[:, end], seconds[beyond] - self.times[end])
        return states

    def _interpolated(self, seconds: Floats) -> Floats:
        count = min(_ROWS, len(self.times))
        first = np.searchsorted(self.times, seconds, side="right") - count // 2
        rows = np.clip(first, 0, len(self.times) - count) + np.arange(count)[:, None]
        nodes, states = self.times[rows], self.states[:, rows]
        result = np.zeros((6, len(seconds)))
        for j in range(count):
            # Row j's Lagrange polynomial, its slope, and its slope at the row itself.
            basis, slope, own_slope = np.ones_like(seconds), np.zeros_like(seconds), 0.0
            for other in np.delete(nodes, j, axis=0):
                scale = 1 / (nodes[j] - other)
                factor = (seconds - other) * scale
                basis, slope = basis * factor, slope * factor + basis * scale
                own_slope += scale
            position = states[:3, j] - states[:3, 0]  # small numbers keep the velocity's digits
            lean = states[3:, j] - 2 * own_slope * position
            line = position + lean * (seconds - nodes[j])
            result[:3] += basis * basis * line
            result[3:] += basis * (basis * lean + 2 * slope * line)
        result[:3] += states[:3, 0]
        return result

    def split(self, max_step_s: float | None) -> "list[Arc]":
        """The parts between gaps: steps over `max_step_s`, or else too long for this orbit."""
        if len(self.times) < 2:
            return []
        steps = np.diff(self.times)
        radius, speed = np.linalg.norm(self.states.reshape(2, 3, -1), axis=1)
        rate = np.maximum(speed / radius, np.sqrt(MU / radius**3))
        turns = steps * np.maximum(rate[:-1], rate[1:])
        if max_step_s is None:
            beside = np.maximum(np.r_[0.0, steps[:-1]], np.r_[steps[1:], 0.0])
            uneven = steps > _UNEVEN * np.maximum(beside, np.median(steps))
            gaps = (turns > _GREATEST_TURN) | (uneven & (turns > _SURE_TURN))
        else:
            gaps = steps > max_step_s + 1e-6
            widest = np.degrees(turns[~gaps].max(initial=0.0))
            joins = f"joins rows that are {widest:.0f} deg of the orbit apart"
            allowed = f"{joins}; at most {_REFUSED_TURN_DEG:g} deg can be interpolated"
            require(widest <= _REFUSED_TURN_DEG, "orbit.max_step_s", max_step_s, allowed)
            if widest > _WARNED_TURN_DEG:
                warn_once(f"orbit.max_step_s {joins}; positions between them may be far off.")
        parts = []
        for head, tail in pairwise([0, *(np.flatnonzero(gaps) + 1), len(self.times)]):
            times = self.times[head:tail]
            start_s, stop_s = max(times[0], self.start_s), min(times[-1], self.stop_s)
            if start_s < stop_s:
                parts.append(Arc(times, self.states[:, head:tail], start_s, stop_s))
        return parts

    def link_to(self, following: "Arc") -> "Arc | None":
        """The one step to an arc that goes on where this stops, as consecutive files do."""
        times = np.array([self.times[-1], following.times[0]])
        usual = max(self.times[-1] - self.times[-2], following.times[1] - following.times[0])
        whole = times[0] == self.stop_s and times[1] == following.start_s
        if not (whole and 0 < times[1] - times[0] <= 1.001 * usual):
            return None
        return Arc(times, np.column_stack([self.states[:, -1], following.states[:, 0]]), *times)
