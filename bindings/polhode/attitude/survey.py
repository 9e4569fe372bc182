"""What the axis, the Sun angle, the eclipses and the fuel reach between the outputs.

The axis moves in a step at each perigee and at each slew, while outputs may be days apart. So the
cases are run once more, for their momentum alone: at times that follow the orbit, and on both sides
of each event.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np

from polhode.attitude import outputs, slews
from polhode.attitude.driver import time_reached
from polhode.attitude.momentum import as_recorded, momentum_of
from polhode.attitude.run import Run
from polhode.attitude.settings import MOST_OUTPUTS, Propagation
from polhode.core.errors import InputError
from polhode.core.geometry import angle_between, cross, dot, sky_angles_deg
from polhode.core.monitor import Monitor, Snapshot
from polhode.core.quantity import Floats
from polhode.core.reach import Level, Reach, in_every_turn
from polhode.core.windows import window_from
from polhode.environment.atmosphere import Atmosphere
from polhode.environment.orbits import Orbit
from polhode.environment.sunlight import Sunlight
from polhode.spacecraft import Spacecraft
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import progress

_ANGLES = ("sun_angle_deg", "drift_deg")
_SKY_ANGLES = ("ra_deg", "dec_deg")  # which the outputs follow, unless the axis is slewed
_RANGES = {"ra_deg": (-np.inf, np.inf), "dec_deg": (-90.0, 90.0)}
_SOUTH = np.array([0.0, 0.0, -1.0])
_CASES_AT_ONCE = 64
_RESOLUTION_DEG = 0.05  # by which a peak may rise between two samples, or they are refined
_REFINEMENTS = (1, 8, 64, 512, 4096, 32768)


class _Window(Monitor):
    """Asks for one window, and keeps no checkpoint: a survey that is killed starts again."""

    def __init__(self, window: range, resumed: Snapshot, between_calls: Callable[[], None]) -> None:
        self.output_window, self.state, self._between_calls = window, resumed, between_calls

    def resume(self) -> Snapshot | None:
        return self.state or None

    def report(self, fraction_done: float, snapshot: Callable[[], Snapshot] | None = None) -> None:
        self._between_calls()

    def pass_on(self, snapshot: Snapshot) -> None:
        self.state = snapshot


class _Probe(Run):
    """A run that notes each jump of the momentum, as (case, time, before, after)."""

    jumps: list[Floats]

    def go_through_window(self) -> None:
        self.advance()
        if not self._window.is_last:
            self._monitor.pass_on(self._state_for_next_window())

    def _carry_on(self, rows: Integers) -> None:
        self._noting_jumps(super()._carry_on, rows)

    def _slew_back(self, rows: Integers) -> None:
        self._noting_jumps(super()._slew_back, rows)

    def _noting_jumps(self, act: Callable[[Integers], None], rows: Integers) -> None:
        before, due = as_recorded(self.bodies, rows), self._schedule.next_event(rows)
        act(rows)
        state = self.bodies.progress[rows]
        moved = state[:, progress.CONFIGURATION] != before[:, 0, progress.CONFIGURATION]
        moved |= state[:, progress.TIME] >= due  # swinging booms may keep their constants
        if len(rows := rows[moved]):
            ends = before[moved], as_recorded(self.bodies, rows)
            momenta = (momentum_of(self.bodies, each)[:, 0] for each in ends)
            self.jumps.append(np.column_stack([rows, state[moved, progress.TIME], *momenta]))


def _along_arc(before: Floats, after: Floats, reference: Floats) -> Floats:
    """Angles from the reference: before a jump, the extremes on its great circle, and after it."""
    normal = cross(before, after)
    nearest = cross(cross(normal, reference), normal)
    angles = [outputs.angle_deg(before, reference)]
    for point in nearest, -nearest:
        passed = (dot(cross(before, point), normal) > 0) & (dot(cross(point, after), normal) > 0)
        passed &= angle_between(before, after) > 1e-9
        angles.append(np.where(passed, outputs.angle_deg(point, reference), angles[0]))
    return np.column_stack([*angles, outputs.angle_deg(after, reference)])


def _merged(times: Floats, values: Floats, jumps: Floats, at_jumps: Floats) -> Floats:
    """`[(time, value), case, node]` in order of time. Spare nodes are NaN."""
    cases = np.repeat(jumps[:, 0].astype(int), at_jumps.shape[1])
    places = len(times) + np.arange(len(cases)) - np.searchsorted(cases, cases)
    nodes = np.full((2, len(values), places.max(initial=len(times) - 1) + 1), np.nan)
    nodes[0, :, : len(times)], nodes[1, :, : len(times)] = times, values
    if not len(cases):
        return nodes
    nodes[:, cases, places] = np.repeat(jumps[:, 1], at_jumps.shape[1]), at_jumps.ravel()
    return np.take_along_axis(nodes, nodes[:1].argsort(axis=2, kind="stable"), axis=2)


def _angles_from(
    at_times: Floats, at_jumps: Floats, times: Floats, momentum: Floats, jumps: Floats
) -> Floats:
    """The nodes of the angle from a reference, which is given at the times and at the jumps."""
    on_arcs = _along_arc(jumps[:, 2:5], jumps[:, 5:], at_jumps)
    return _merged(times, outputs.angle_deg(momentum, at_times), jumps, on_arcs)


def _right_ascension(times: Floats, momentum: Floats, jumps: Floats, earlier: Floats) -> Floats:
    """Its nodes without jumps of a turn, going on from the `earlier` nodes that they overlap."""
    ends = sky_angles_deg(jumps[:, 2:].reshape(-1, 2, 3))[0]  # it has no peak on a great circle
    nodes = _merged(times, sky_angles_deg(momentum)[0], jumps, ends)
    first = earlier[1, np.arange(len(momentum)), (earlier[0] >= times[0]).argmax(axis=1)]
    steps = np.diff(nodes[1], prepend=first[:, None])
    nodes[1] -= 360.0 * np.nancumsum(np.round(steps / 360.0), axis=1)
    return nodes


def _possible(name: str, times: Floats, angles: Floats) -> Floats:
    """How far each smooth peak and trough may reach between its samples; NaN elsewhere."""
    change = np.where(np.diff(times) > 0.0, np.diff(angles), np.nan)
    rise, fall = change[:, :-1], -change[:, 1:]
    reached = np.clip(angles[:, 1:-1] + (rise + fall) / 8, *_RANGES.get(name, (0.0, 180.0)))
    return np.where(rise * fall > 0.0, reached, np.nan)


class SurveyedRun(Run):
    """A run whose `sun_angle_range_deg`, and the `reached` of any `levels`, hold between outputs.

    Attributes:
        reached: By the name of a history, once the last window has finished.
    """

    def __init__(
        self,
        spacecraft: Spacecraft,
        settings: Propagation,
        orbit: Orbit | None,
        atmosphere: Atmosphere | None,
        *others: Any,
        levels: Mapping[str, Collection[Level]] | None = None,
        **options: Any,
    ) -> None:
        rates: Collection[Level] = ()
        if levels and "spin_rate_deg_s" in levels:  # with no level, its extremes alone are sought
            rates = levels["spin_rate_deg_s"] or [(1, np.inf)]
        super().__init__(
            spacecraft, settings, orbit, atmosphere, *others, rate_levels=rates, **options
        )
        self._inputs, self._levels = (spacecraft, settings, orbit, atmosphere), levels or {}
        self.reached: dict[str, Reach] = {}
        self._at_outputs: dict[str, dict[int, Floats]] = {}
        self._angles: list[str] = []

    def _observed(self) -> outputs.Datasets:
        found, cases = super()._observed(), np.arange(self.bodies.count)
        sought = set(self._levels)
        if "sun_angle_range_deg" in self._wanted:
            sought.add("sun_angle_deg")
        for name in sorted(sought.intersection(_ANGLES).intersection(found.makers)):
            self._at_outputs[name] = {
                sign: self._window.running_max(f"{name}{sign:+}", cases, sign * found[name])[:, -1]
                for sign in (-1, 1)
            }
        if self._window.is_last:
            limited = [name for name in self._levels if name in found.makers]
            self._angles = [*self._at_outputs]
            if self.bodies.settings.most_slews:
                self._angles += [name for name in limited if name in _SKY_ANGLES]
            self._survey([name for name in limited if name in outputs.ECLIPSES])
            for name in set(limited).intersection(slews.COUNTERS):
                self.reached[name] = slews.counted(self.bodies, name, self._levels[name])
            if (effectors := self.bodies.effectors).rate_levels:
                self.reached["spin_rate_deg_s"] = effectors.rate_reached(
                    self.bodies.progress[cases]
                )
        if ends := self._at_outputs.get("sun_angle_deg"):
            ends = self.reached["sun_angle_deg"].greatest if self._window.is_last else ends
            found["sun_angle_range_deg"] = np.column_stack([-ends[-1], ends[1]])
        return found

    def _survey(self, eclipses: list[str]) -> None:
        names = [*self._angles, *eclipses]
        self.reached |= {n: Reach(self.bodies.count, self._levels.get(n, ())) for n in names}
        if "ra_deg" in names:
            self.reached["ra_deg"] = Reach(self.bodies.count, in_every_turn(self._levels["ra_deg"]))
            self.reached["ra_deg"].start = sky_angles_deg(self._start_momentum())[0]
        unresolved = np.zeros(self.bodies.count, bool)
        for group in self._groups() if names else ():
            for name in eclipses:
                times, values = group.sunlight.curve(name)
                self.reached[name].include(group.cases, times[None], values[None])
            if self._angles:
                started = group.cases[time_reached(self.bodies.progress[group.cases]) > 0.0]
                unresolved[self._resolve(started, group.sunlight)] = True
        for name in self._angles:
            if name in self._levels and unresolved.any():
                problem = f"is too long to find the extremes of {name}, which swings too quickly"
                raise InputError(f"{problem}; give a shorter span", "propagate.duration_s")
            for sign, greatest in self.reached[name].greatest.items():
                seen = self._at_outputs[name][sign] if name in self._at_outputs else np.nan
                greatest[:] = np.where(unresolved, np.nan, np.fmax(greatest, seen))

    def _resolve(self, cases: Integers, sunlight: Sunlight) -> Integers:
        """Survey the cases at ever more times, and give those that even the most do not follow."""
        steps = len(coarse := sunlight.orbit_times) - 1
        for parts in _REFINEMENTS:
            if not len(cases) or parts * steps >= MOST_OUTPUTS:
                break
            times = np.interp(np.arange(parts * steps + 1) / parts, np.arange(steps + 1), coarse)
            last_s = float(self.bodies.times[-1])
            if times[-1] > last_s:
                times = np.append(times[times < last_s], last_s)
            blocks = np.split(cases, range(_CASES_AT_ONCE, len(cases), _CASES_AT_ONCE))
            cases = np.concatenate([self._follow(block, times, sunlight) for block in blocks])
        return cases

    def _follow(self, cases: Integers, times: Floats, sunlight: Sunlight) -> Integers:
        """Survey the cases at these times, and give those whose peaks are too sharp for them."""
        start = self._start_momentum()[cases]
        possible = {name: Reach(len(cases), ()) for name in self._angles}
        for name in possible:
            self.reached[name].forget(cases)
        ascension = np.array([np.zeros(len(cases)), sky_angles_deg(start)[0]])[..., None]
        for seconds, momentum, jumps in self._windows(cases, times):
            for name, doubtful in possible.items():
                if name == "ra_deg":
                    nodes = ascension = _right_ascension(seconds, momentum, jumps, ascension)
                elif name == "dec_deg":
                    nodes = _angles_from(_SOUTH, _SOUTH, seconds, momentum, jumps)
                    nodes[1] -= 90.0
                elif name == "sun_angle_deg":
                    suns = sunlight.direction(seconds), sunlight.direction(jumps[:, 1])
                    nodes = _angles_from(*suns, seconds, momentum, jumps)
                else:
                    starts = start[:, None], start[jumps[:, 0].astype(int)]
                    nodes = _angles_from(*starts, seconds, momentum, jumps)
                self.reached[name].include(cases, *nodes)
                doubtful.include(slice(None), nodes[0], _possible(name, *nodes))
        sharp = [
            doubtful.greatest[sign] > self.reached[name].greatest[sign][cases] + _RESOLUTION_DEG
            for name, doubtful in possible.items()
            for sign in (-1, 1)
        ]
        return cases[np.any(sharp, axis=0)]

    def _windows(self, cases: Integers, times: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Times, the momentum at them, and the jumps among them. Each overlaps the one before."""
        spacecraft, settings, orbit, air = self._inputs
        settings = settings.select(cases).replace(
            output_times_s=times,
            output_step_s=None,
            duration_s=settings.span_s,
            duration_days=None,
            record=[],
            check_windows=0,
            error_cases=0,
        )
        environment = (orbit and orbit.select(cases), air and air.select(cases))
        inputs = spacecraft.select(cases), settings, *environment
        first, pending = 0, np.zeros((0, 8))
        state: Snapshot = {}
        while first < len(times):
            window = window_from(first, len(times), len(cases))
            monitor = _Window(window, state, self._report_only)
            probe = _Probe(*inputs, self._store, monitor, datasets=["momentum_n_m_s"])
            probe.jumps = [pending]
            probe.go_through_window()
            first, state = window.stop, monitor.state
            batch = probe.bodies.recorded(slice(None))
            jumps = np.vstack(probe.jumps)
            pending = jumps[jumps[:, 1] >= batch.times[-min(2, len(batch.times))]]
            jumps = jumps[jumps[:, 1] < batch.times[-1]]
            jumps = jumps[jumps[:, 0].argsort(kind="stable")]
            momentum = momentum_of(probe.bodies, batch.history)
            yield batch.times, momentum, jumps
