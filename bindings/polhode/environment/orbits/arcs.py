"""Runs of ephemeris rows with no gap or manoeuvre among them, and interpolation within one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from polhode.core.errors import InputError, require
from polhode.core.quantity import Floats
from polhode.core.warn import warn_once
from polhode.environment.interpolation import discontinuity, hermite, lagrange
from polhode.environment.trajectory import coast
from polhode_engine.orbit.earth import MU

_ROWS = 4  # positions and velocities at four rows give a polynomial of degree seven
_MOST_DEGREE = 15  # higher ones only amplify the rounding
_ROUNDING_LIMIT_M_S = 0.005  # the most velocity error that Hermite may take from rounded positions
_MOST_MIDPOINTS = 2000
_ROWS_AT_A_JOIN = 6  # on each side
_SMOOTH_JOIN = np.array([100.0, 0.02])  # m and m/s, by which successive solutions may differ
_GREATEST_TURN = 0.6  # rad between rows, at which that polynomial is a metre off in low orbit
_WARNED_TURN_DEG = 80.0  # at which it is a kilometre off
_REFUSED_TURN_DEG = 180.0  # beyond which it dives into the Earth, and fakes a re-entry
_SAFE_TURN = 0.1  # rad; however uneven the rows, interpolation is exact over this
_UNEVEN = 4.0  # a step this many times its neighbours means that rows are missing


def _magnitudes(states: Floats) -> Floats:
    """The lengths of the position and of the velocity."""
    return np.linalg.norm(states.reshape(2, 3, *states.shape[1:]), axis=1)


@dataclass(frozen=True, eq=False)
class Arc:
    """GCRS `states[6, rows]` at `times`, to be used from `start_s` to `stop_s`."""

    times: Floats
    states: Floats
    start_s: float
    stop_s: float
    method: Callable[[Floats, Floats, Floats, int], Floats] = hermite
    rows: int = _ROWS

    def at(self, seconds: Floats) -> Floats:
        """States by interpolation; outside the rows, by coasting from the end ones."""
        inside = np.clip(seconds, self.times[0], self.times[-1])
        states = self.method(self.times, self.states, inside, self.rows)
        for end, beyond in ((0, seconds < self.times[0]), (-1, seconds > self.times[-1])):
            if beyond.any():
                states[:, beyond] = coast(self.states[:, end], seconds[beyond] - self.times[end])
        return states

    def with_method(self, stated: str, degree: int | None, source: str) -> "Arc":
        """The method that the file recommends, unless its rows show the other to be better.

        Hermite's is the more exact between distant rows, but takes the velocity from positions
        that may be rounded. A stated degree only raises the usual seven.
        """
        terms = int(np.clip(degree or 0, 2 * _ROWS - 1, _MOST_DEGREE)) + 1
        separate = stated.startswith(("LAGRANGE", "LINEAR"))
        by_hermite = replace(self, rows=_ROWS if separate else terms // 2)
        times, terms = self.times, min(terms, len(self.times))
        if terms < _ROWS:
            return by_hermite
        middles = ((times[:-1] + times[1:]) / 2)[:: 1 + len(times) // _MOST_MIDPOINTS]
        other = terms + 2 if terms + 2 <= len(times) else terms - 2
        found, check = (lagrange(times, self.states, middles, n) for n in (terms, other))
        difference, tolerance = (
            _magnitudes(by_hermite.at(middles) - found)[1],
            3 * _magnitudes(check - found)[1].max(),
        )
        if (usual := np.median(difference)) > tolerance + 0.01 * np.median(_magnitudes(found)[1]):
            raise InputError(
                f"The velocities in {source} differ from the motion of its positions by about "
                f"{usual:.2g} m/s; check their units and frame."
            )
        rounded = difference.max() > tolerance + (0 if separate else _ROUNDING_LIMIT_M_S)
        return replace(self, method=lagrange, rows=terms) if rounded else by_hermite

    def split(self, max_step_s: float | None) -> "list[Arc]":
        """The parts between gaps: steps over `max_step_s`, or else too long for this orbit."""
        if len(self.times) < 2:
            return []
        steps = np.diff(self.times)
        radius, speed = _magnitudes(self.states)
        rate = np.maximum(speed / radius, np.sqrt(MU / radius**3))
        turns = steps * np.maximum(rate[:-1], rate[1:])
        if max_step_s is None:
            beside = np.maximum(np.r_[0.0, steps[:-1]], np.r_[steps[1:], 0.0])
            uneven = steps > _UNEVEN * np.maximum(beside, np.median(steps))
            gaps = (turns > _GREATEST_TURN) | (uneven & (turns > _SAFE_TURN))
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

    def link_to(self, following: "Arc", max_step_s: float | None = None) -> "Arc | None":
        """The one step to an arc that goes on smoothly where this stops, as daily files do.

        A step with a manoeuvre in it stays a gap, unless `max_step_s` bridges it.
        """
        times = np.array([self.times[-1], following.times[0]])
        usual = max(self.times[-1] - self.times[-2], following.times[1] - following.times[0])
        adjoining = times[0] == self.stop_s and times[1] == following.start_s
        if not (adjoining and 0 < times[1] - times[0] <= 1.001 * usual):
            return None
        side = min(_ROWS_AT_A_JOIN, len(self.times), len(following.times))
        near = np.r_[self.times[-side:], following.times[:side]]
        states = np.c_[self.states[:, -side:], following.states[:, :side]]
        step, coarser = (
            discontinuity(near, states, side),
            discontinuity(near[1:-1], states[:, 1:-1], side - 1),
        )
        if side > 2 and (_magnitudes(step) <= _SMOOTH_JOIN + _magnitudes(step - coarser)).all():
            return Arc(near, states, times[0], times[1], lagrange, 2 * side)
        if max_step_s is None or times[1] - times[0] > max_step_s + 1e-6:
            return None
        warn_once("orbit.max_step_s joins segments that may have a manoeuvre between them.")
        return Arc(times, states[:, side - 1 : side + 1], times[0], times[1])
