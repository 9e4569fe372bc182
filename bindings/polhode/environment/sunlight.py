"""The Sun as a spacecraft sees it, and the eclipses by a spherical Earth."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from polhode.core.geometry import across, angle_between, dot, norm, unit
from polhode.core.quantity import Floats, floats
from polhode.environment.trajectory import Trajectory
from polhode.time.clock import Clock
from polhode_engine.attitude.sunlight import SUN_RADIUS
from polhode_engine.orbit.earth import RADIUS

_LONGEST_STEP_S = 10800.0
_STEPS_PER_ORBIT, _LEAST_STEPS = 16, 64
_GREATEST_TURN = math.radians(25.0)  # about the Earth, in one step
_MOST_HALVINGS = 12
_TOLERANCE_S = 2e-5
_AT_ONCE = 65536
_ROOTS_AT_ONCE = 512  # so few that an integrated orbit keeps its arcs between the passes
_THROUGH_ECLIPSE = (1 - np.cos(np.linspace(0.0, np.pi, 65))) / 2  # densest in the penumbra

Curve = tuple[Floats, Floats]
"""Times and values, joined by straight lines."""


def _roots(function: Callable[[Floats], Floats], brackets: Floats, values: Floats) -> Floats:
    """By the Illinois method, in `brackets[2, n]` at one end of which the `values` are negative.

    SciPy's own takes longer to import than a year's eclipses take to find.
    """
    (older, newer), (at_older, at_newer) = brackets.copy(), values.copy()
    while len(k := np.flatnonzero(np.abs(newer - older) > _TOLERANCE_S)[:_ROOTS_AT_ONCE]):
        width = older[k] - newer[k]
        least = 0.5 * _TOLERANCE_S / np.abs(width)  # so that the bracket closes from both sides
        part = np.clip(at_newer[k] / (at_newer[k] - at_older[k]), least, 1 - least)
        trial = newer[k] + part * width
        at_trial = function(trial)
        crossed = (at_trial < 0) != (at_newer[k] < 0)
        older[k] = np.where(crossed, newer[k], older[k])
        at_older[k] = np.where(crossed, at_newer[k], at_older[k] / 2)
        newer[k], at_newer[k] = trial, at_trial
    return floats((older + newer) / 2)


class Sunlight:
    """From time zero to `end_s`. With no trajectory, the Sun is seen from the Earth's place.

    An eclipse lasts for as long as the Earth hides any of the Sun's disc.
    """

    def __init__(
        self,
        clock: Clock,
        end_s: float,
        trajectory: Trajectory | None = None,
        period_s: float = math.inf,
    ) -> None:
        self._clock, self.end_s, self._trajectory = clock, max(end_s, 0.0), trajectory
        self._step_s = min(_LONGEST_STEP_S, period_s / _STEPS_PER_ORBIT)

    def _position(self, seconds: Floats) -> Floats:
        return self._states(seconds)[:, :3]

    def _states(self, seconds: Floats) -> Floats:
        states = np.zeros((len(seconds), 6))
        for first in range(0, len(seconds) if self._trajectory else 0, _AT_ONCE):
            assert self._trajectory
            some = np.clip(seconds[first : first + _AT_ONCE], 0.0, self.end_s)
            segment_s = np.minimum(some, self.end_s - 1e-3)  # the data may stop there
            states[first : first + _AT_ONCE] = self._trajectory.approximate(some, segment_s)[:6].T
        return states

    def _sun(self, seconds: Floats) -> Floats:
        from polhode.environment.low_precision import sun_position

        return sun_position(self._clock, seconds).T if len(seconds) else np.zeros((0, 3))

    def direction(self, seconds: Floats) -> Floats:
        """Unit vectors `[time, xyz]` from the spacecraft to the Sun, in GCRS."""
        return unit(self._sun(seconds) - self._position(seconds))

    def angle_from_noon(self, seconds: Floats) -> Floats:
        """In radians along the orbit, from the point of it that is nearest to the Sun."""
        position, velocity = np.hsplit(self._states(seconds), 2)
        up, sun = unit(position), self._sun(seconds)
        return np.arctan2(-dot(sun, unit(across(velocity, up))), dot(sun, up))

    @cached_property
    def orbit_times(self) -> Floats:
        """Times that follow the orbit, closest together at perigee. They need no date."""
        steps = max(math.ceil(self.end_s / self._step_s), _LEAST_STEPS)
        times = np.linspace(0.0, self.end_s, steps + 1)
        position = self._position(times)
        for _ in range(_MOST_HALVINGS):
            wide = np.flatnonzero(angle_between(position[:-1], position[1:]) > _GREATEST_TURN)
            if not len(wide):
                break
            middles = (times[wide] + times[wide + 1]) / 2
            times = np.insert(times, wide + 1, middles)
            position = np.insert(position, wide + 1, self._position(middles), axis=0)
        return times

    def _discs(self, seconds: Floats) -> tuple[Floats, Floats, Floats]:
        """The angular radii of the Sun and of the Earth, and the angle between their centres."""
        position = self._position(seconds)
        to_sun = self._sun(seconds) - position
        earth = np.arcsin(np.minimum(RADIUS / norm(position), 1.0))
        return np.arcsin(SUN_RADIUS / norm(to_sun)), earth, angle_between(to_sun, -position)

    def _clearance(self, seconds: Floats) -> Floats:
        sun, earth, apart = self._discs(seconds)
        return apart - sun - earth

    def _clearance_change(self, seconds: Floats) -> Floats:
        return self._clearance(seconds + 0.01) - self._clearance(seconds - 0.01)

    def sunlit_fraction(self, seconds: Floats) -> Floats:
        """The share of the Sun's disc that is seen, from the overlap of two circles."""
        sun, earth, apart = self._discs(seconds)
        apart = np.maximum(apart, 1e-12)

        def segment(own: Floats, other: Floats) -> Floats:
            cosine = (apart**2 + own**2 - other**2) / (2 * apart * own)
            half_angle = np.arccos(np.clip(cosine, -1.0, 1.0))
            return own**2 * (half_angle - np.sin(2 * half_angle) / 2)

        hidden = (segment(sun, earth) + segment(earth, sun)) / (np.pi * sun**2)
        return np.where(apart <= earth - sun, 0.0, np.clip(1.0 - hidden, 0.0, 1.0))

    @cached_property
    def eclipses(self) -> Floats:
        """`[eclipse, (entry, exit)]` in seconds, cut off at the start and at the end."""
        times = self.orbit_times
        clearance = self._clearance(times)
        # A grazing eclipse lies between two sunlit samples, so look at each closest approach.
        around = np.pad(clearance, 1, constant_values=np.inf)
        dips = np.flatnonzero(
            (clearance > 0) & (clearance < around[:-2]) & (clearance <= around[2:])
        )
        brackets = times.take([dips - 1, dips + 1], mode="clip")
        change = self._clearance_change(brackets.ravel()).reshape(2, -1)
        turns = (change[0] < 0) & (change[1] >= 0)
        closest = _roots(self._clearance_change, brackets[:, turns], change[:, turns])
        places = np.searchsorted(times, closest)
        clearance = np.insert(clearance, places, self._clearance(closest))
        times, dark = np.insert(times, places, closest), clearance < 0.0
        sides = np.flatnonzero(dark[:-1] != dark[1:]) + np.array([[0], [1]])
        edges = _roots(self._clearance, times[sides], clearance[sides])
        return np.concatenate([times[:1][dark[:1]], edges, times[-1:][dark[-1:]]]).reshape(-1, 2)

    def eclipse_totals(self, seconds: Floats) -> dict[str, Floats]:
        """What the eclipses come to by these times, by the names of a `SpinHistory`."""
        entry, leaving = np.vstack([np.zeros(2), self.eclipses]).T
        begun, lengths = np.searchsorted(entry[1:], seconds, side="right"), leaving - entry
        latest = np.minimum(seconds, leaving[begun]) - entry[begun]
        earlier = np.maximum(begun - 1, 0)
        return {
            "eclipse_count": begun.astype(float),
            "shadow_time_s": lengths.cumsum()[earlier] + latest,
            "longest_eclipse_s": np.maximum(np.maximum.accumulate(lengths)[earlier], latest),
        }

    def curve(self, name: str) -> Curve:
        """The whole history of one of the `eclipse_totals`, or of the sunlit fraction."""
        entry, leaving = self.eclipses.T
        if name == "sunlit_fraction":
            during = entry[:, None] + (leaving - entry)[:, None] * _THROUGH_ECLIPSE
            times = np.concatenate([[0.0], during.ravel(), [self.end_s]])
            return times, self.sunlit_fraction(times)
        record = entry + self.eclipse_totals(entry)["longest_eclipse_s"]  # when it may be broken
        corners = np.concatenate([[0.0, self.end_s], entry - 1e-3, entry, record, leaving])
        times = np.unique(np.clip(corners, 0.0, self.end_s))
        return times, self.eclipse_totals(times)[name]
