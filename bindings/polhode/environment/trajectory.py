"""What every orbit model becomes once time zero is fixed: states as a function of seconds."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode.environment.elements import Elements, osculating
from polhode.time.clock import Clock
from polhode_engine.orbit.earth import J2, MU, RADIUS, ROTATION

_TOLERANCE_S = 1e-3  # files round their times, and users their durations
_COAST_S = 900.0  # longer than any table's stencil reaches
_DIFFERENCE_S = 4.0
_SCAN_S, _SCAN_STEPS = 3600.0, 4096
_FINE_MARGIN_M = 60e3  # a perigee this far above the re-entry altitude cannot reach it in an hour
_COARSE_SCAN_HOURS = 48
_COARSE_MARGIN_M, _LUNISOLAR = 200e3, 0.02  # the same for two days, and a share of apogee besides
_HOURS_AT_ONCE, _SAMPLES = 128, 60
_CLIMB = 5.0  # m/s2: the height grows by at most this times t^2 from perigee


class Coverage:
    """A union of spans in seconds from time zero. `source` and `advice` go into messages."""

    def __init__(self, spans: Iterable[tuple[float, float]], source: str, advice: str = "") -> None:
        merged: list[list[float]] = []
        for start, stop in sorted(spans):
            if merged and start <= merged[-1][1] + _TOLERANCE_S:
                merged[-1][1] = max(merged[-1][1], stop)
            else:
                merged.append([start, stop])
        self._starts, self._stops = np.array(merged).T
        self._source, self._advice = source, advice

    def _span_at(self, seconds: Floats | float) -> Floats:
        following = np.searchsorted(self._starts, seconds + _TOLERANCE_S, side="right")
        return np.maximum(following - 1, 0)

    def end_s(self) -> float:
        """Where the span that holds time zero ends."""
        return float(self._stops[self._span_at(0.0)]) + _TOLERANCE_S

    def covers(self, seconds: Floats) -> NDArray[np.bool_]:
        """Which of these times are covered."""
        span = self._span_at(seconds)
        early, late = self._starts[span] - _TOLERANCE_S, self._stops[span] + _TOLERANCE_S
        return np.asarray((seconds >= early) & (seconds <= late))

    def require(self, seconds: Floats, clock: Clock) -> None:
        """Raise InputError unless all these times are covered."""
        out = ~self.covers(seconds)
        if out.any():
            first = float(seconds[out].min())
            self.refuse(f"a state is needed at {clock.text(first)}", clock, first)

    def refuse(self, need: str, clock: Clock, near_s: float = 0.0) -> NoReturn:
        """Raise InputError, listing the spans around `near_s`."""
        first = int(self._span_at(near_s))
        shown = range(first, min(first + 2, len(self._starts)))
        spans = [f"{clock.text(self._starts[k])} to {clock.text(self._stops[k])}" for k in shown]
        if others := len(self._starts) - len(shown):
            spans.append("1 other span" if others == 1 else f"{others} other spans")
        advice = f"; {self._advice}" if self._advice else ""
        raise InputError(
            f"{need}, but {self._source} covers only {' and '.join(spans)}{advice}", "orbit"
        )


def altitude(states: Floats) -> Floats:
    """Height over a sphere of the equatorial radius, in metres."""
    return np.sqrt(states[0] ** 2 + states[1] ** 2 + states[2] ** 2) - RADIUS


def airspeed(states: Floats) -> Floats:
    """Velocity through air that turns with the Earth about +Z."""
    velocity = states[3:].copy()
    velocity[0] += ROTATION * states[1]
    velocity[1] -= ROTATION * states[0]
    return velocity


def coast(state: Floats, seconds: Floats) -> Floats:
    """Free flight from `state` under J2, for times of one sign, which are clipped at 15 minutes."""
    from scipy.integrate import solve_ivp

    def motion(_: float, y: Floats) -> Floats:
        radius = max(float(np.linalg.norm(y[:3])), 0.9 * RADIUS)
        latitude_term = np.array([1, 1, 3]) - 5 * (y[2] / radius) ** 2
        oblateness = 1.5 * J2 * (RADIUS / radius) ** 2 * latitude_term
        return np.concatenate([y[3:], -MU / radius**3 * y[:3] * (1 + oblateness)])

    span = (0.0, math.copysign(_COAST_S, seconds[0]))
    flight = solve_ivp(motion, span, state, "DOP853", dense_output=True, rtol=1e-11, atol=1e-6)
    return np.asarray(flight.sol(np.clip(seconds, -_COAST_S, _COAST_S)))


class Trajectory(ABC):
    """GCRS states `[6, n]` in metres and metres per second, at seconds from time zero."""

    exact_velocity = True
    """False for a truncated theory, whose velocity is not quite the derivative of its position."""
    manoeuvres = False
    """Whether the orbit may change abruptly within a segment."""
    coverage = Coverage([(-math.inf, math.inf)], "the orbit")
    """The times for which there are data."""
    breakpoints: Floats = np.empty(0)
    """The sorted times at which one smooth segment gives way to the next. States may jump there."""

    @abstractmethod
    def evaluate(self, seconds: Floats, segment_s: Floats) -> Floats:
        """States from the segments that contain `segment_s`; NaN once the orbit has decayed."""

    def approximate(self, seconds: Floats, segment_s: Floats) -> Floats:
        """Like `evaluate`, but in axes up to 2e-6 rad off if that is cheaper."""
        return self.evaluate(seconds, segment_s)

    def discontinuities(self, start_s: float, stop_s: float) -> Floats:
        """The breakpoints after the first time, up to and including the second."""
        return self.breakpoints[(self.breakpoints > start_s) & (self.breakpoints <= stop_s)]

    def states(self, seconds: Floats) -> Floats:
        """States whose velocity is the derivative of their position."""
        states = self.evaluate(seconds, seconds)
        if not self.exact_velocity:
            near, far = (
                self.evaluate(seconds + step, seconds) - self.evaluate(seconds - step, seconds)
                for step in (_DIFFERENCE_S, 2 * _DIFFERENCE_S)
            )
            states[3:] = (8 * near[:3] - far[:3]) / (12 * _DIFFERENCE_S)
        return states

    def elements(self, seconds: Floats) -> Elements:
        """Mean elements where the model is made of them, else osculating ones."""
        return osculating(self.evaluate(seconds, seconds))

    def extended(self, end_s: float, seconds: Floats, segment_s: Floats) -> Floats:
        """Like `evaluate`, but coasting after `end_s`, so that a table stays smooth and finite."""
        beyond = seconds > end_s
        states = self.evaluate(np.minimum(seconds, end_s), segment_s)
        if beyond.any():
            end = np.array([end_s])
            states[:, beyond] = coast(self.evaluate(end, end)[:, 0], seconds[beyond] - end_s)
        return states

    def reentry(self, reentry_m: float, until_s: float) -> float:
        """When the altitude first falls to `reentry_m`, or inf if not between 0 and `until_s`."""
        scans = max(math.ceil(until_s / _SCAN_S), 1)
        for first in range(0, scans, _SCAN_STEPS):
            hours = np.arange(first, min(first + _SCAN_STEPS, scans) + 1)
            edges = np.minimum(hours * _SCAN_S, until_s)
            if self._stays_high(reentry_m, edges):
                continue
            safe = osculating(self.approximate(edges, edges)).perigee_m > reentry_m + _FINE_MARGIN_M
            for hour in self._low_hours(reentry_m, edges, np.flatnonzero(~(safe[:-1] & safe[1:]))):
                found = self._crossing(reentry_m, edges[hour], edges[hour + 1])
                if found is not None:
                    return found
        return math.inf

    def _stays_high(self, reentry_m: float, hours: Floats) -> bool:
        """Whether samples two days apart already rule out a re-entry in these hours."""
        if self.manoeuvres or len(self.discontinuities(hours[0], hours[-1])):
            return False
        seconds = np.append(hours[::_COARSE_SCAN_HOURS], hours[-1])
        orbit = osculating(self.approximate(seconds, seconds))
        return bool(
            (orbit.perigee_m > reentry_m + _COARSE_MARGIN_M + _LUNISOLAR * orbit.apogee_m).all()
        )

    def _low_hours(self, reentry_m: float, edges: Floats, hours: NDArray[np.intp]) -> Iterator[int]:
        """The hours in which the height comes near that of re-entry."""
        for first in range(0, len(hours), _HOURS_AT_ONCE):
            some = hours[first : first + _HOURS_AT_ONCE]
            seconds = np.linspace(edges[some], edges[some + 1], _SAMPLES + 1, axis=1).ravel()
            lowest = altitude(self.approximate(seconds, seconds)).reshape(len(some), -1).min(axis=1)
            yield from some[~(lowest > reentry_m + _CLIMB * (_SCAN_S / _SAMPLES) ** 2)].tolist()

    def _crossing(self, reentry_m: float, start_s: float, stop_s: float) -> float | None:
        """The time of re-entry to a millisecond, rounded down, or None if there is none."""
        seconds = np.linspace(start_s, stop_s, 181)
        heights = altitude(self.evaluate(seconds, seconds)) - reentry_m
        step = seconds[1] - seconds[0]
        below = int(np.argmin(np.append(heights > 0, False)))
        if step < 1e-3:
            return None if below == len(seconds) else float(seconds[max(below - 1, 0)])
        # A perigee may dip under the limit between two samples that are both above it.
        around = np.pad(heights, 1, constant_values=np.inf)
        dips = (heights < around[:-2]) & (heights <= around[2:]) & (heights < _CLIMB * step**2)
        for k in np.flatnonzero(dips[:below]):
            found = self._crossing(reentry_m, *seconds.take([k - 1, k + 1], mode="clip"))
            if found is not None:
                return found
        if below == len(seconds):
            return None
        return self._crossing(reentry_m, *seconds.take([below - 1, below], mode="clip"))
