"""Tabulates the environment along an orbit, a window at a time, for the attitude kernels."""

import hashlib
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polhode.core.quantity import Floats, floats
from polhode.core.warn import warn_once
from polhode.environment._knots import Knots, Spacing
from polhode.environment._steep_air import tamed
from polhode.environment._stencil import STRIDE, Stencil
from polhode.environment.air import Air
from polhode.environment.atmosphere import Atmosphere
from polhode.environment.elements import Elements
from polhode.environment.orbits import Orbit, require_one_case
from polhode.environment.orbits.base import time_zero
from polhode.environment.trajectory import airspeed, altitude
from polhode.time.clock import Clock
from polhode.time.instants import Time
from polhode_engine.channels import AIRSPEED, CHANNELS, FIELD, LOG_DENSITY, POSITION, SUN
from polhode_engine.orbit.cubics import REACH, fit_cubics
from polhode_engine.orbit.earth import MU, RADIUS, ROTATION

_GREATEST_TURN = 0.08  # rad about the Earth in one interval, at which a cubic is within 2 m
_THIN_AIR = 4.0  # this many times as high as perigee, density is below a thousandth of its peak
_COARSE_INTERVALS = 4096  # about this many to a window
_NUDGE_S = 0.05  # either way along the orbit, for the field's derivative

Shared = Callable[[Hashable, Callable[[], Any]], Any]
"""`shared(key, make)` gives what `make()` does, or did for an equal key."""


@dataclass(frozen=True)
class Table:
    """The environment over consecutive intervals."""

    coefficients: Floats
    """`[channel, power, interval]`, as `polhode_engine.channels` lays out."""
    reentry_s: float
    """The time of re-entry if it falls in or before this window, else inf."""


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
        briefest_s: The shortest coarse interval that perigee needs. Those at the ends of a window,
            at a jump, or halved in steep air are shorter.
        period_s: The orbit's mean period over the run.
        eccentricity: Its greatest eccentricity.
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
        covered_s = path.coverage.reach()
        scan = partial(path.reentry, orbit.floor_m, min(duration_s, covered_s))
        self._fall_s: float = self._shared("fall", scan)
        self._end_s = min(duration_s, self._fall_s)
        self.reentry_s = max(self._fall_s, 0.0)
        if self._end_s > covered_s:
            path.coverage.refuse(f"the run lasts until {self._clock.text(duration_s)}", self._clock)
        if self._air is not None:
            self._air.require(min(self._end_s, 0.0), self._end_s)
        if self._fall_s <= 0:
            warn_once("The orbit has re-entered before the run starts.")

        survey = path.elements(np.linspace(min(self._end_s, 0.0), self._end_s, 33))
        low, high = RADIUS + survey.perigee_m, RADIUS + survey.apogee_m
        fastest = np.sqrt(2 * MU / (1 + low / high) / np.maximum(low, RADIUS) ** 3).max()
        self.step_s = 60.0 if 60.0 * fastest <= _GREATEST_TURN else 30.0
        self._thin_above_m = _THIN_AIR * max(survey.perigee_m.max(), 150e3)

        self._spacing = spacing = Spacing.of(path, self._air, survey)
        self.briefest_s, self.period_s = spacing.briefest_s, spacing.period_s
        self.eccentricity = spacing.eccentricity
        self._windows = max(math.ceil(self._end_s / (_COARSE_INTERVALS * spacing.usual_s)), 1)

        # Stencils overhang the end. They follow the model there, unless it is about to fail.
        self._reach = REACH + (2 * STRIDE - 1 if self._air is not None and self._air.costly else 0)
        overhang = self._end_s + self.step_s * np.arange(self._reach + 2)
        sound = np.isfinite(path.evaluate(overhang, np.full_like(overhang, self._end_s))).all()
        self._coast_from_s = min(overhang[-1], self._fall_s) if sound else self._end_s

    def elements(self, seconds: ArrayLike) -> Elements:
        """Elements at seconds from time zero, mean if the orbit's are; NaN after re-entry."""
        seconds = np.atleast_1d(floats(seconds))
        elements = self._trajectory.elements(np.minimum(seconds, self._end_s))
        return Elements(*(np.where(seconds > self._fall_s, np.nan, each) for each in elements))

    def window(self, first: int, count: int) -> Table:
        """Intervals `first` to `first + count - 1`; interval k starts at `k * step_s`."""
        cubics = np.zeros((CHANNELS, 4, count))
        if count:
            self._fill(first, cubics)
        reached = self.reentry_s <= (first + count) * self.step_s
        return Table(cubics, self.reentry_s if reached else math.inf)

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
        air = self._air  # which places the knots by its steepness and its jumps
        placing = air and (type(air).__name__, air.scale_height_m, air.jumps(*ends).tobytes())
        knots, samples = self._shared(("coarse", ends, placing), partial(self._at_knots, *ends))
        edges = knots.edges
        cubics = np.zeros((CHANNELS, 4, len(edges) - 1))
        if air is not None:
            log_density = self._sparse_log_density(air, knots, samples[POSITION])
            samples = samples | {LOG_DENSITY: log_density[None]}
        for channel, rows in samples.items():
            knots.fit(rows, cubics[channel : channel + len(rows)])
        return (cubics, edges) if self._air is None else tamed(cubics, edges)

    def at(self, seconds: ArrayLike) -> Floats:
        """`[channel, power, moment]`: the values, and in power 1 the field's change per second.

        Past the end of the run or re-entry, all stays as it was then.
        """
        seconds = np.minimum(np.atleast_1d(floats(seconds)), self._end_s)
        moments = np.zeros((CHANNELS, 4, len(seconds)))
        if not len(seconds):
            return moments
        chosen_at = np.minimum(seconds, self._end_s - 1e-3)  # the data may stop there
        make = partial(self._at_moments, seconds, chosen_at)
        moments[:, :2] = self._shared(("moments", _digest(seconds)), make)
        if self._air is not None:
            position = np.ascontiguousarray(moments[POSITION : POSITION + 3, 0])
            moments[LOG_DENSITY, 0] = self._air.roughly(seconds, chosen_at, position)
        return moments

    def _at_knots(self, start_s: float, stop_s: float) -> tuple[Knots, dict[int, Floats]]:
        knots = self._spacing.knots(start_s, stop_s)
        states = self._trajectory.roughly(knots.seconds, knots.chosen_at)
        samples = self._rough_channels(knots.seconds, states)
        if self._field:
            samples[FIELD] = self._rough_field(knots.seconds, states[:3])
        return knots, samples

    def _at_moments(self, seconds: Floats, chosen_at: Floats) -> Floats:
        moments = np.zeros((CHANNELS, 2, len(seconds)))
        states = self._trajectory.roughly(seconds, chosen_at)
        for channel, rows in self._rough_channels(seconds, states).items():
            moments[channel : channel + len(rows), 0] = rows
        if self._field:
            field = moments[FIELD : FIELD + 3]
            field[:, 0], field[:, 1] = self._rough_field_and_rate(seconds, states)
        return moments

    def _coarse_start(self, index: int) -> float:
        return self._end_s * (index / self._windows)

    def _sparse_log_density(self, air: Air, knots: Knots, position: Floats) -> Floats:
        if not air.costly:
            return air.roughly(knots.seconds, knots.chosen_at, position)
        taken = knots.sparse(altitude(position) > self._thin_above_m)
        known = air.roughly(knots.seconds[taken], knots.chosen_at[taken], position[:, taken])
        return knots.spread(taken, known)

    def _rough_channels(self, seconds: Floats, states: Floats) -> dict[int, Floats]:
        """The rows of all but the air and the field, by their first channel."""
        samples = {POSITION: states[:3], AIRSPEED: airspeed(states)}
        if self._sun:
            from polhode.environment.rough import since_1970, sun_position

            samples[SUN] = sun_position(since_1970(self._clock, seconds))
        return samples

    def _rough_field(self, seconds: Floats, position: Floats) -> Floats:
        from polhode.environment.geomagnetic import earth_fixed_field
        from polhode.environment.rough import EarthAxes, since_1970

        axes = EarthAxes(times := since_1970(self._clock, seconds))
        return axes.to_gcrs(earth_fixed_field(times, axes.from_gcrs(position)))

    def _rough_field_and_rate(self, seconds: Floats, states: Floats) -> tuple[Floats, Floats]:
        from polhode.environment.geomagnetic import earth_fixed_field
        from polhode.environment.rough import EarthAxes, since_1970

        axes = EarthAxes(times := since_1970(self._clock, seconds))
        fixed = np.concatenate([axes.from_gcrs(states[:3]), axes.from_gcrs(states[3:])])
        nudge = _NUDGE_S * airspeed(fixed)
        before, after = (earth_fixed_field(times, fixed[:3] + way * nudge) for way in (-1, 1))
        field, rate = (before + after) / 2, (after - before) / (2 * _NUDGE_S)
        rate[0] -= ROTATION * field[1]
        rate[1] += ROTATION * field[0]
        return axes.to_gcrs(field), axes.to_gcrs(rate)

    def _fill(self, first: int, cubics: Floats) -> None:
        air, path = self._air, self._trajectory
        middles = self.step_s * (first + 0.5 + np.arange(cubics.shape[-1]))
        middles = np.minimum(middles, self._end_s - 1e-3)  # the data may stop there
        pieces = [path.piece(middles), 0 if air is None else air.piece(middles)]
        stencil = Stencil.over(first, middles, pieces, self._reach)
        seconds = floats(self.step_s * stencil.knots)
        key = "exact", self._coast_from_s, _digest(seconds, stencil.chosen_at)
        samples = self._shared(key, partial(self._exact_channels, seconds, stencil.chosen_at))
        if air is not None:
            log_density = self._log_density(air, stencil, seconds, samples[POSITION])
            samples = samples | {LOG_DENSITY: log_density[None]}
        for channel, rows in samples.items():
            fitted = cubics[channel : channel + len(rows)]
            fit_cubics(np.ascontiguousarray(rows), stencil.starts, fitted)

    def _exact_channels(self, seconds: Floats, chosen_at: Floats) -> dict[int, Floats]:
        """The rows of all but the air, by their first channel."""
        states = self._trajectory.until(self._coast_from_s, seconds, chosen_at)
        samples = {POSITION: states[:3], AIRSPEED: airspeed(states)}
        if self._field:
            from polhode.environment.geomagnetic import magnetic_field

            samples[FIELD] = magnetic_field(self._clock.instants(seconds), states[:3].T).T
        if self._sun:
            from polhode.environment.sun import sun_position

            samples[SUN] = sun_position(self._clock.instants(seconds)).T
        return samples

    def _log_density(self, air: Air, stencil: Stencil, seconds: Floats, position: Floats) -> Floats:
        if not air.costly:
            return air.log_density(seconds, stencil.chosen_at, position)
        skipped = (altitude(position) > self._thin_above_m) & (stencil.knots % STRIDE != 0)
        taken, values = np.flatnonzero(~skipped), np.zeros(len(seconds))
        values[taken] = air.log_density(
            seconds[taken], stencil.chosen_at[taken], position[:, taken]
        )
        stencil.fill_between_strides(values, skipped)
        return values


def _digest(*arrays: Floats) -> bytes:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()
