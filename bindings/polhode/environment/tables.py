"""Tabulates the environment along an orbit, a window at a time, for the attitude kernels."""

import hashlib
import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polhode.core.quantity import Floats, floats
from polhode.core.warn import warn_once
from polhode.environment import frames, low_precision
from polhode.environment.air import Air
from polhode.environment.atmosphere import Atmosphere
from polhode.environment.coarse_grid import Knots, Spacing, discontinuities, limit_density_range
from polhode.environment.elements import Elements
from polhode.environment.geomagnetic import (
    approximate_field,
    approximate_field_and_rate,
    magnetic_field,
)
from polhode.environment.orbits import Orbit, require_one_case
from polhode.environment.orbits.base import time_zero
from polhode.environment.sunlight import Sunlight
from polhode.environment.trajectory import airspeed, altitude
from polhode.time.clock import Clock
from polhode.time.instants import Time
from polhode_engine.channels import AIRSPEED, CHANNELS, FIELD, LOG_DENSITY, POSITION, SUN
from polhode_engine.orbit.cubics import REACH, fit_cubics
from polhode_engine.orbit.earth import MU, RADIUS

_STRIDE = 2  # knots between samples of negligible air
_GREATEST_TURN = 0.08  # rad about the Earth in one interval, at which a cubic is within 2 m
_THIN_AIR = 4.0  # this many times as high as perigee, density is below a thousandth of its peak
_COARSE_INTERVALS = 4096  # about this many to a window

Shared = Callable[[Hashable, Callable[[], Any]], Any]
"""`shared(key, make)` gives what `make()` does, or did for an equal key."""


class _Stencil:
    """Runs of intervals in one smooth segment, each with its own knots past both of its ends.

    For each sample, `knots` counts steps from time zero, and `segment_s` is a time in its run's
    segment. For each interval, `starts` is the sample at its start.
    """

    def __init__(self, first: int, middles: Floats, jumps: Floats, reach: int) -> None:
        """For intervals from `first` on, each in the segment that contains its middle."""
        segments = np.searchsorted(jumps, middles, side="right")
        firsts, extra = np.flatnonzero(np.diff(segments, prepend=-1)), 2 * reach + 1
        intervals = np.diff(firsts, append=len(middles))
        shifts = reach + extra * np.arange(len(firsts))
        samples = intervals + extra
        self.knots = first + np.arange(samples.sum()) - np.repeat(shifts, samples)
        self.segment_s = np.repeat(middles[firsts], samples)
        self.starts = np.arange(len(middles)) + np.repeat(shifts, intervals)

    def fill_between_strides(self, values: Floats, skipped: NDArray[np.bool_]) -> None:
        """Set the skipped values from the cubic through the four nearest multiples of _STRIDE.

        The outermost samples of a run get no meaningful value, so runs must reach far enough.
        """
        places = np.flatnonzero(skipped)
        phase = self.knots[places] % _STRIDE
        a, b, c, d = (values.take(places - phase + k * _STRIDE, mode="clip") for k in (-1, 0, 1, 2))
        s = phase / _STRIDE
        curvature = (2 - s) * (a - 2 * b + c) + (1 + s) * (b - 2 * c + d)
        values[places] = b + s * (c - b) - s * (1 - s) / 6 * curvature


class Tabulator:
    """One case's environment from time zero to `duration_s`. Threads may share it.

    Time zero is `epoch`, an `Epoch` field or an instant, or else the orbit's own epoch. An
    interval's coefficients are the same bits in whichever window it is asked for.

    Tabulators that differ only in their air, on an orbit that does not decay, may be given the
    same `shared`. They then work out the orbit, the field and the Sun once between them.

    Attributes:
        epoch: The instant of time zero, or None if nothing names one.
        step_s: The length of every interval.
        reentry_s: The time of re-entry; 0 if that came before the start, and inf if after the end.
        shortest_s: The shortest coarse interval that perigee needs. Those at the ends of a window,
            at a jump, or halved in steep air are shorter.
        period_s: The orbit's mean period over the run.
        eccentricity: Its greatest eccentricity.
        sunlight: The Sun and the eclipses along it.
    """

    def __init__(
        self,
        orbit: Orbit,
        atmosphere: Atmosphere | None,
        epoch: Time | None,
        duration_s: float,
        *,
        field: bool = False,
        sun: bool = False,
        shared: Shared | None = None,
    ) -> None:
        self._shared: Shared = shared or (lambda _, make: make())
        require_one_case(orbit, atmosphere)
        self.epoch = time_zero(epoch, orbit)
        self._clock, self._field, self._sun = Clock(self.epoch), field, sun
        if field or sun:
            self._clock.require("the magnetic field" if field else "the Sun's position")
        self._air = None if atmosphere is None else atmosphere.air(self._clock)
        self._trajectory = path = orbit.trajectory(self._clock, self._air, duration_s)

        path.coverage.require(np.zeros(1), self._clock)
        covered_s = path.coverage.end_s()
        scan = partial(path.reentry, orbit.reentry_m, min(duration_s, covered_s))
        self._reentry_s: float = self._shared("re-entry", scan)
        self._end_s = min(duration_s, self._reentry_s)
        self.reentry_s = max(self._reentry_s, 0.0)
        if self._end_s > covered_s:
            path.coverage.refuse(f"the run lasts until {self._clock.text(duration_s)}", self._clock)
        if self._air is not None:
            self._air.require(min(self._end_s, 0.0), self._end_s)
        if self._reentry_s <= 0:
            warn_once("The orbit has re-entered before the run starts.")

        elements = path.elements(np.linspace(min(self._end_s, 0.0), self._end_s, 33))
        low, high = RADIUS + elements.perigee_m, RADIUS + elements.apogee_m
        fastest = np.sqrt(2 * MU / (1 + low / high) / np.maximum(low, RADIUS) ** 3).max()
        self.step_s = 60.0 if 60.0 * fastest <= _GREATEST_TURN else 30.0
        self._thin_above_m = _THIN_AIR * max(elements.perigee_m.max(), 150e3)

        self._spacing = spacing = Spacing(path, self._air, elements)
        self.shortest_s, self.period_s = spacing.shortest_s, spacing.period_s
        self.eccentricity = spacing.eccentricity
        self.sunlight = Sunlight(self._clock, self._end_s, path, self.period_s)
        self._windows = max(math.ceil(self._end_s / (_COARSE_INTERVALS * spacing.mean_s)), 1)

        # Stencils extend past the end. They follow the model there, or coast if it fails there.
        self._reach = REACH + (
            2 * _STRIDE - 1 if self._air is not None and self._air.expensive else 0
        )
        overhang = self._end_s + self.step_s * np.arange(self._reach + 2)
        finite = np.isfinite(path.evaluate(overhang, np.full_like(overhang, self._end_s))).all()
        self._coast_from_s = min(overhang[-1], self._reentry_s) if finite else self._end_s

    def elements(self, seconds: ArrayLike) -> Elements:
        """Elements at seconds from time zero, mean if the orbit's are; NaN after re-entry."""
        seconds = np.atleast_1d(floats(seconds))
        elements = self._trajectory.elements(np.minimum(seconds, self._end_s))
        return Elements(*(np.where(seconds > self._reentry_s, np.nan, each) for each in elements))

    def window(self, first: int, count: int) -> Floats:
        """Cubics `[channel, power, interval]` from interval `first` on; k starts at k * step_s."""
        if not count:
            return np.zeros((CHANNELS, 4, 0))
        middles = self.step_s * (first + 0.5 + np.arange(count))
        middles = np.minimum(middles, self._end_s - 1e-3)  # the data may stop there
        jumps = discontinuities(self._trajectory, self._air, middles[0], middles[-1])
        stencil = _Stencil(first, middles, jumps, self._reach)
        seconds = floats(self.step_s * stencil.knots)
        key = "exact", self._coast_from_s, _digest(seconds, stencil.segment_s)
        samples = self._shared(key, partial(self._exact_channels, seconds, stencil.segment_s))
        if self._air is not None:
            log_density = self._log_density(self._air, stencil, seconds, samples[POSITION])
            samples = samples | {LOG_DENSITY: log_density[None]}
        cubics = np.zeros((CHANNELS, 4, count))
        for channel, rows in samples.items():
            fitted = cubics[channel : channel + len(rows)]
            fit_cubics(np.ascontiguousarray(rows), stencil.starts, fitted)
        return cubics

    def coarse_index(self, seconds: float) -> int:
        """The coarse window that holds this time; beyond the run, the first or the last."""
        if self._end_s <= 0:
            return 0
        index = round(min(max(seconds / self._end_s, 0.0), 1.0) * self._windows)
        return min(max(index - int(seconds < self._coarse_start(index)), 0), self._windows - 1)

    def coarse(self, index: int) -> tuple[Floats, Floats]:
        """Cubics `[channel, power, interval]` on long, uneven intervals, and the edges in s.

        The windows follow one another from time zero to the end of the run, or to re-entry. Their
        errors average out. The logarithm of the density stays within 2 of its middle value.
        """
        if not 0 <= index < self._windows:
            raise IndexError(f"there are {self._windows} coarse windows, and none is {index}")
        if self._end_s <= 0:
            return self.at([0.0]) * np.array([[1.0], [0.0], [0.0], [0.0]]), np.array([0.0, 1.0])
        ends = self._coarse_start(index), self._coarse_start(index + 1)
        air = self._air  # its scale height and its discontinuities affect the knots
        air_key = air and (
            type(air).__name__,
            air.scale_height_m,
            air.discontinuities(*ends).tobytes(),
        )
        knots, samples = self._shared(("coarse", ends, air_key), partial(self._at_knots, *ends))
        edges = knots.edges
        rows = np.zeros((SUN + 3 if self._sun else SUN, len(knots.seconds)))
        for channel, some in samples.items():
            rows[channel : channel + len(some)] = some
        if air is not None:
            rows[LOG_DENSITY] = self._sparse_log_density(air, knots, samples[POSITION])
        cubics = np.zeros((CHANNELS, 4, len(edges) - 1))
        knots.fit(rows, cubics)
        return (cubics, edges) if self._air is None else limit_density_range(cubics, edges)

    def at(self, seconds: ArrayLike) -> Floats:
        """`[channel, power, time]`: the values, and in power 1 the field's change per second.

        Past the end of the run or re-entry, the values are held.
        """
        seconds = np.minimum(np.atleast_1d(floats(seconds)), self._end_s)
        values = np.zeros((CHANNELS, 4, len(seconds)))
        if not len(seconds):
            return values
        segment_s = np.minimum(seconds, self._end_s - 1e-3)  # the data may stop there
        make = partial(self._at_times, seconds, segment_s)
        values[:, :2] = self._shared(("values", _digest(seconds)), make)
        if self._air is not None:
            position = np.ascontiguousarray(values[POSITION : POSITION + 3, 0])
            values[LOG_DENSITY, 0] = self._air.approximate(seconds, segment_s, position)
        return values

    def _at_knots(self, start_s: float, stop_s: float) -> tuple[Knots, dict[int, Floats]]:
        knots = self._spacing.knots(start_s, stop_s)
        states = self._trajectory.approximate(knots.seconds, knots.segment_s)
        samples = self._approximate_channels(knots.seconds, states)
        if self._field:
            samples[FIELD] = approximate_field(self._clock, knots.seconds, states[:3])
        return knots, samples

    def _at_times(self, seconds: Floats, segment_s: Floats) -> Floats:
        values = np.zeros((CHANNELS, 2, len(seconds)))
        states = self._trajectory.approximate(seconds, segment_s)
        for channel, rows in self._approximate_channels(seconds, states).items():
            values[channel : channel + len(rows), 0] = rows
        if self._field:
            values[FIELD : FIELD + 3] = approximate_field_and_rate(self._clock, seconds, states)
        return values

    def _coarse_start(self, index: int) -> float:
        return self._end_s * (index / self._windows)

    def _sparse_log_density(self, air: Air, knots: Knots, position: Floats) -> Floats:
        thin = altitude(position) > self._thin_above_m
        if not (air.expensive and thin.any()):
            return air.approximate(knots.seconds, knots.segment_s, position)
        taken = knots.sparse(thin)
        known = air.approximate(knots.seconds[taken], knots.segment_s[taken], position[:, taken])
        return knots.interpolate(taken, known)

    def _approximate_channels(self, seconds: Floats, states: Floats) -> dict[int, Floats]:
        """The rows of all but the air and the field, by their first channel."""
        samples = {POSITION: states[:3], AIRSPEED: airspeed(states)}
        if self._sun:
            samples[SUN] = low_precision.sun_position(self._clock, seconds)
        return samples

    def _exact_channels(self, seconds: Floats, segment_s: Floats) -> dict[int, Floats]:
        """The rows of all but the air, by their first channel."""
        states = self._trajectory.extended(self._coast_from_s, seconds, segment_s)
        samples = {POSITION: states[:3], AIRSPEED: airspeed(states)}
        if self._field:
            samples[FIELD] = magnetic_field(self._clock.instants(seconds), states[:3].T).T
        if self._sun:
            samples[SUN] = frames.sun_position(self._clock.instants(seconds)).T
        return samples

    def _log_density(
        self, air: Air, stencil: _Stencil, seconds: Floats, position: Floats
    ) -> Floats:
        if not air.expensive:
            return air.log_density(seconds, stencil.segment_s, position)
        skipped = (altitude(position) > self._thin_above_m) & (stencil.knots % _STRIDE != 0)
        taken, values = np.flatnonzero(~skipped), np.zeros(len(seconds))
        segment_s = stencil.segment_s[taken]
        values[taken] = air.log_density(seconds[taken], segment_s, position[:, taken])
        stencil.fill_between_strides(values, skipped)
        return values


def _digest(*arrays: Floats) -> bytes:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()
