"""Tabulated states from ephemeris files, interpolated between gaps and manoeuvres."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np

from polhode.core.errors import InputError, require
from polhode.core.quantity import Floats, Positive, floats
from polhode.core.warn import warn_once
from polhode.environment.air import Air
from polhode.environment.interpolation import discontinuity, hermite, lagrange
from polhode.environment.orbits.base import OrbitModel, one_satellite, read_all
from polhode.environment.trajectory import Coverage, Trajectory, altitude, coast
from polhode.formats.reading import read_ephemeris
from polhode.formats.segments import EphemerisSegment
from polhode.time.clock import Clock
from polhode.time.instants import Instant
from polhode_engine.orbit.earth import MU, RADIUS

_FASTEST_M_S = 2e5  # no spacecraft has gone faster, even at the Sun
_ABOUT_GAPS = "missing rows, or a manoeuvre between segments, are bridged only by orbit.max_step_s"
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


class EphemerisOrbit(OrbitModel):
    """Positions and velocities from files, interpolated but never extrapolated."""

    model: Literal["ephemeris"] = "ephemeris"
    """Selects this orbit model."""
    file: Path | list[Path]
    """OEM, MMS DEFEPH or SP3 files, or GMAT reports. Where they overlap, the one that starts later
    counts."""
    satellite: str | None = None
    """Name or international designator, where there are several objects."""
    max_step_s: Positive | None = None
    """Rows further apart than this have a gap between them. By default the limit follows from
    the orbit's speed and the rows' usual spacing."""

    def segments(self) -> list[EphemerisSegment]:
        """The satellite's segments."""
        return one_satellite(read_all(read_ephemeris, self.file), self.satellite)

    def own_epoch(self) -> Instant:
        return min(max(segment.start, segment.times[0]) for segment in self.segments())

    def trajectory(self, clock: Clock, air: Air | None, until_s: float) -> Trajectory:
        limit = None if self.max_step_s is None else floats(self.max_step_s).item()
        segments = self.segments()
        source = f"the ephemeris of {segments[0].label}"
        arcs = [
            part.with_method(segment.interpolation, segment.interpolation_degree, source)
            for segment in segments
            for part in _arc(segment, clock).split(limit)
        ]
        if not arcs:
            steps = np.concatenate([np.diff(clock.seconds(segment.times)) for segment in segments])
            problem = "has only single rows, and is never extrapolated"
            if len(steps):
                problem = (
                    "has no two rows close enough to interpolate between: the closest are "
                    f"{steps.min():g} s apart (see max_step_s)"
                )
            raise InputError(f"{source} {problem}", "orbit.file")
        arcs.sort(key=lambda arc: arc.start_s)
        links = (arc.link_to(following, limit) for arc, following in pairwise(arcs))
        return _Interpolated([*filter(None, links), *arcs], source)


def _magnitudes(states: Floats) -> Floats:
    """The lengths of the position and of the velocity."""
    return np.linalg.norm(states.reshape(2, 3, *states.shape[1:]), axis=1)


@dataclass(frozen=True, eq=False)
class Arc:
    """GCRS `states[6, rows]` with no gap or manoeuvre, to be used from `start_s` to `stop_s`."""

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


def _arc(segment: EphemerisSegment, clock: Clock) -> Arc:
    from polhode.environment import frames

    if segment.center.upper() != "EARTH":
        problem = f"{segment.label} is given about {segment.center}; only EARTH is supported"
        raise InputError(problem, "orbit.file")
    try:
        frame = frames.frame_name(segment.frame)
    except InputError as error:
        raise error.under("orbit.file") from None
    given = segment.position_m, segment.velocity_m_s
    if segment.frame_epoch is not None and frame in ("MOD", "TOD", "TEME"):
        frozen = frames.rotation(frame, segment.frame_epoch)
        states = np.hstack([frames.rotate(frozen, vectors) for vectors in given]).T
    else:
        states = np.hstack(frames.to_gcrs(frame, segment.times, *given)).T
    times = clock.seconds(segment.times)
    if (buried := altitude(states) < -0.01 * RADIUS).any():
        problem = f"{segment.label} is inside the Earth at {clock.text(times[buried][0])}"
        raise InputError(problem, "orbit.file")
    if (speed := np.linalg.norm(states[3:], axis=0).max()) > _FASTEST_M_S:
        problem = (
            f"{segment.label} moves at {speed / 1e3:,.0f} km/s; the file must be in km and km/s"
        )
        raise InputError(problem, "orbit.file")
    return Arc(times, states, clock.seconds(segment.start), clock.seconds(segment.stop))


class _Interpolated(Trajectory):
    manoeuvres = True

    def __init__(self, arcs: list[Arc], source: str) -> None:
        """Where arcs overlap, the last of the list counts."""
        self._arcs = arcs
        spans = [(arc.start_s, arc.stop_s) for arc in arcs]
        self.coverage = Coverage(spans, source, _ABOUT_GAPS if len(arcs) > 1 else "")
        # A stretch that no arc covers is shared by its neighbours, for times just outside them.
        ends = np.unique(spans)
        edges = np.sort(np.r_[ends, (ends[:-1] + ends[1:]) / 2])
        owners = np.full(len(edges) - 1, -1)
        for index, span in enumerate(spans):
            owners[slice(*np.searchsorted(edges, span))] = index
        free = np.flatnonzero(owners < 0)
        owners[free] = owners[free + np.where(free % 2, 1, -1)]
        changes = np.flatnonzero(np.diff(owners)) + 1
        self.breakpoints, self._owners = edges[changes], owners[np.r_[0, changes]]

    def evaluate(self, seconds: Floats, segment_s: Floats) -> Floats:
        owners = self._owners[np.searchsorted(self.breakpoints, segment_s, side="right")]
        states = np.empty((6, len(seconds)))
        for owner in np.flatnonzero(np.bincount(owners)):
            these = owners == owner
            states[:, these] = self._arcs[owner].at(seconds[these])
        return states
