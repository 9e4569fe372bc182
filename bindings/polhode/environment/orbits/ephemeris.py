"""Tabulated states from OEM, MMS DEFEPH or SP3 files."""

from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from polhode.core.errors import InputError
from polhode.core.quantity import Floats, Positive, floats
from polhode.environment.air import Air
from polhode.environment.orbits.arcs import Arc
from polhode.environment.orbits.base import OrbitModel
from polhode.environment.orbits.records import one_satellite, read_all
from polhode.environment.trajectory import Coverage, Trajectory, altitude
from polhode.formats import read_ephemeris
from polhode.time.clock import Clock
from polhode.time.instants import Instant
from polhode_engine.orbit.earth import RADIUS

if TYPE_CHECKING:
    from polhode.formats import EphemerisSegment

_FASTEST_M_S = 2e5  # no spacecraft has gone faster, even at the Sun
_ABOUT_GAPS = "missing rows, or a manoeuvre between segments, are bridged only by orbit.max_step_s"


class EphemerisOrbit(OrbitModel):
    """Positions and velocities from files, interpolated but never extrapolated."""

    model: Literal["ephemeris"] = "ephemeris"
    """Selects this orbit model."""
    file: Path | list[Path]
    """OEM, MMS DEFEPH or SP3 files. Where they overlap, the one that starts later counts."""
    satellite: str | None = None
    """Name or international designator, where there are several objects."""
    max_step_s: Positive | None = None
    """Rows further apart than this have a gap between them. By default the limit follows from
    the orbit's speed and the rows' usual spacing."""

    def segments(self) -> "list[EphemerisSegment]":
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


def _arc(segment: "EphemerisSegment", clock: Clock) -> Arc:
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
