"""The trajectory of an orbit that is integrated with J2, the Sun, the Moon and drag.

It is integrated in arcs of up to eight days, outward from the orbit's epoch and only as far as it
is asked for. Where an arc ends depends on nothing that was asked, so a state has the same bits
whatever came before. Every arc's start is kept, and the nodes of the latest arcs; the others are
integrated again when they are needed. Times here count from the orbit's epoch.
"""

import bisect
import functools
import math
import threading
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polhode.core.constants import DAY_S
from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode.environment.air import Air
from polhode.environment.elements import osculating
from polhode.environment.low_precision import since_1970, sun_and_moon
from polhode.environment.orbits.base import Drag, PerturbedOrbit
from polhode.environment.trajectory import Trajectory, altitude
from polhode.time.clock import Clock
from polhode_engine.orbit import cowell
from polhode_engine.orbit.cubics import REACH, fit_cubics
from polhode_engine.orbit.earth import MU, RADIUS

_BLOCK_S = 8.0 * DAY_S  # one table of the Sun and the Moon; no arc crosses from one to the next
_BLOCK_INTERVALS = 32  # with which the Moon is interpolated to 50 m
_MOST_NODES = 16384  # in one arc
_KEPT_NODES = 100_000  # 8 MB
_DIP_M = 60e3  # more than a perigee can lie below the nodes on either side of it

_LONGEST_AIR_STEP_S = 180.0  # between samples of the density
_PULSE_STEP = 0.6  # the same, in standard deviations of the pulse of density at perigee
_FEWEST_AIR_STEPS = 16
NEGLIGIBLE_RISE = 100  # scale heights above perigee, past which the air is not sampled
_SETTLED = 1e-3  # scale heights between the path and the one along which the air was sampled
_MOST_PASSES = 4
_SHORTEST_ARC_S, _LONGEST_ARC_S = 0.1, float(DAY_S)  # in air
_VACUUM = np.empty(0, np.float32)


def _cubics(samples: NDArray[np.floating]) -> Floats:
    """Through rows of even samples that reach past both ends."""
    starts = np.arange(REACH, samples.shape[1] - REACH - 1)
    cubics = np.empty((len(samples), 4, len(starts)))
    fit_cubics(np.ascontiguousarray(samples, np.float64), starts, cubics)
    return cubics


@functools.lru_cache(maxsize=256)
def _sun_and_moon(block: int) -> Floats:
    """Cubics of their positions in one block of time, counted from 1970."""
    places = block + np.arange(-REACH, _BLOCK_INTERVALS + REACH + 1) / _BLOCK_INTERVALS
    return _cubics(sun_and_moon(_BLOCK_S * places))


class _Arc(NamedTuple):
    """All that is needed to integrate an arc."""

    start_s: float
    stop_s: float
    block: int
    state: Floats
    log_drag: NDArray[np.float32] = _VACUUM
    """The logarithm of density over ballistic coefficient, at even times that overhang the arc."""


class _Branch:
    """The arcs so far on one side of the epoch."""

    def __init__(self, direction: int, state: Floats, floor_m: float, drag: Drag | None) -> None:
        self.direction, self.floor_m, self.drag = direction, floor_m, drag
        self.arcs: list[_Arc] = []
        self.reached_s: list[float] = []  # how far from the epoch each arc ends
        self.time, self.state, self.fallen = 0.0, state, False
        self.lowest_m = math.inf
        self.length_s = _LONGEST_ARC_S  # to try for the next arc in air


class Integrated(Trajectory):
    """Threads may share it. Drag acts only after the epoch."""

    def __init__(
        self, state: Floats, clock: Clock, epoch_s: float, reentry_m: float, drag: Drag | None
    ) -> None:
        self._clock, self._epoch_s = clock, epoch_s
        self._since_1970 = float(since_1970(Clock(clock.instants(epoch_s)), np.zeros(1))[0])
        self._covered_s = math.inf if drag is None else drag.air.covered_until(epoch_s)
        self._forward = _Branch(1, state, RADIUS + reentry_m, drag)
        # Tables reach a few minutes back, where an orbit that starts low may be underground.
        self._backward = _Branch(-1, state, 0.5 * RADIUS, None)
        self._kept: dict[tuple[int, int], Floats] = {}
        self._lock = threading.Lock()

    def evaluate(self, seconds: Floats, segment_s: Floats) -> Floats:
        times, states = seconds - self._epoch_s, np.full((len(seconds), 6), np.nan)
        for branch, side in ((self._forward, times >= 0), (self._backward, times < 0)):
            places = np.flatnonzero(side)
            places = places[np.argsort(np.abs(times[places]), kind="stable")]
            distances, first = np.abs(times[places]), 0
            while first < len(places) and (nodes := self._at(branch, distances[first])) is not None:
                last = int(np.searchsorted(distances, np.abs(nodes[[0, -1], 0]).max(), "right"))
                states[places[first:last]] = _interpolated(nodes, times[places[first:last]])
                first = last
            if first < len(places) and branch is self._backward:
                when = self._clock.text(self._epoch_s + branch.time)
                problem = f"propagated back from its epoch, it is inside the Earth at {when}"
                raise InputError(problem, "orbit")
        return states.T.copy()

    def end_s(self, until_s: float) -> float:
        """Within a step, when the orbit falls to the re-entry height; inf if not by `until_s`."""
        with self._lock:
            self._extend(self._forward, until_s - self._epoch_s)
            end_s = self._epoch_s + self._forward.time
            return end_s if self._forward.fallen and end_s <= until_s else math.inf

    def reentry(self, reentry_m: float, until_s: float) -> float:
        end_s = self.end_s(until_s)
        if end_s < 0:
            return end_s - 1e-3
        if self._epoch_s <= 0 and self._forward.lowest_m > reentry_m + _DIP_M:
            return math.inf
        return super().reentry(reentry_m, until_s)

    def _at(self, branch: _Branch, distance_s: float) -> Floats | None:
        """The nodes of the arc at this time from the epoch, or None if the orbit ends before."""
        with self._lock:
            self._extend(branch, distance_s)
            index = bisect.bisect_left(branch.reached_s, distance_s)
            if index == len(branch.arcs):
                return None
            nodes = self._kept.pop((branch.direction, index), None)
            if nodes is None:
                nodes = self._integrate(branch.arcs[index], branch.floor_m)
            return self._keep(branch, index, nodes)

    def _keep(self, branch: _Branch, index: int, nodes: Floats) -> Floats:
        self._kept[branch.direction, index] = nodes
        while sum(map(len, self._kept.values())) > _KEPT_NODES:
            del self._kept[next(iter(self._kept))]
        return nodes

    def _extend(self, branch: _Branch, distance_s: float) -> None:
        while not branch.fallen and (not branch.arcs or abs(branch.time) < distance_s):
            # An arc that would be shorter than a second joins the next block.
            block = math.floor((self._since_1970 + branch.time + branch.direction) / _BLOCK_S)
            edge = _BLOCK_S * (block + (branch.direction > 0)) - self._since_1970
            arc = _Arc(branch.time, edge, block, branch.state)
            if branch.drag is None:
                nodes = self._integrate(arc, branch.floor_m)
            else:
                arc, nodes = self._through_air(branch, branch.drag, arc)
            last, heights = nodes[-1 if branch.direction > 0 else 0], altitude(nodes.T[1:])
            branch.time, branch.state = float(last[0]), last[1:7].copy()
            branch.fallen = branch.time != arc.stop_s and len(nodes) < _MOST_NODES
            branch.fallen |= bool(RADIUS + altitude(branch.state) <= branch.floor_m)
            branch.lowest_m = min(branch.lowest_m, float(heights.min()))
            self._keep(branch, len(branch.arcs), nodes)
            branch.arcs.append(arc)
            branch.reached_s.append(abs(branch.time))

    def _integrate(self, arc: _Arc, floor_m: float) -> Floats:
        """The nodes, in order of time."""
        block_start_s = _BLOCK_S * arc.block - self._since_1970
        bodies = cowell.Cubics(_sun_and_moon(arc.block), block_start_s, _BLOCK_S / _BLOCK_INTERVALS)
        drag = _cubics(arc.log_drag[None]) if len(arc.log_drag) else np.empty((1, 4, 0))
        air = cowell.Cubics(drag, arc.start_s, (arc.stop_s - arc.start_s) / max(drag.shape[2], 1))
        nodes = np.empty((_MOST_NODES, cowell.NODE_SIZE))
        nodes[0, 0], nodes[0, 1:7] = arc.start_s, arc.state
        count = cowell.integrate(
            bodies, air, arc.stop_s, floor_m, nodes, np.empty(cowell.WORK_SIZE)
        )
        return nodes[:count][:: 1 if arc.stop_s > arc.start_s else -1].copy()

    def _through_air(self, branch: _Branch, drag: Drag, longest: _Arc) -> tuple[_Arc, Floats]:
        """Sample the air along the path and integrate through it, in turn, until the two agree.

        Kernels cannot call the atmosphere. An arc in which the two do not settle is shortened.
        """
        air_step_s = _air_step_s(longest.state, drag.air)
        while True:
            arc = longest._replace(stop_s=min(longest.start_s + branch.length_s, longest.stop_s))
            steps = max(math.ceil((arc.stop_s - arc.start_s) / air_step_s), _FEWEST_AIR_STEPS)
            times = np.linspace(arc.start_s, arc.stop_s, steps + 1)
            path = _interpolated(self._integrate(arc, branch.floor_m), times).T
            for passes in range(1, _MOST_PASSES + 1):
                log_drag = self._log_drag(drag, times, path)
                arc = arc._replace(log_drag=_overhanging(log_drag).astype(np.float32))
                nodes = self._integrate(arc, branch.floor_m)
                before, path = altitude(path), _interpolated(nodes, times).T
                shift = np.abs(altitude(path) - before) / drag.air.scale_height_at(before)
                if np.average(shift, weights=np.exp(log_drag - log_drag.max())) < _SETTLED:
                    if passes < _MOST_PASSES - 1:
                        branch.length_s = min(2 * branch.length_s, _LONGEST_ARC_S)
                    return arc, nodes
            if branch.length_s < _SHORTEST_ARC_S:
                return arc, nodes
            branch.length_s /= 4

    def _log_drag(self, drag: Drag, times: Floats, path: Floats) -> Floats:
        heights = altitude(path)
        low = heights < heights.min() + NEGLIGIBLE_RISE * drag.air.scale_height_m
        seconds = self._epoch_s + times[low]
        # An arc may outlast the indices. A run that needs that part of it is refused.
        segment_s = np.minimum(seconds, self._covered_s - 1e-3)
        sampled = np.minimum(drag.air.approximate(seconds, segment_s, path[:3, low]), 0.0)
        return np.interp(times, times[low], sampled) - math.log(drag.ballistic_kg_m2)


def _interpolated(nodes: Floats, times: Floats) -> Floats:
    """States `[n, 6]`, which are held after the last node."""
    states = np.empty((len(times), 6))
    cowell.interpolate(nodes, np.minimum(times, nodes[-1, 0]), states)
    return states


def _overhanging(samples: Floats) -> Floats:
    """With two more at each end, on the parabola through the nearest three."""
    beyond = np.array([[3.0, -3.0, 1.0], [6.0, -8.0, 3.0]])
    return np.concatenate([beyond[::-1] @ samples[:3], samples, beyond @ samples[:-4:-1]])


def _air_step_s(state: Floats, air: Air) -> float:
    """An interval that resolves the pulse of density at perigee."""
    perigee_m, apogee_m, *_ = osculating(state[:, None])
    low, high = RADIUS + np.maximum(perigee_m, 0.0), RADIUS + np.maximum(apogee_m, 0.0)
    climb = MU / low**2 * (1 - 2 * low / (low + high))  # the radial acceleration at perigee
    rate = math.sqrt((np.maximum(climb, 0.0) / air.scale_height_at(low - RADIUS)).item())
    return _PULSE_STEP / max(rate, _PULSE_STEP / _LONGEST_AIR_STEP_S)


def integrated(
    orbit: PerturbedOrbit, state: Floats, clock: Clock, air: Air | None, until_s: float
) -> Integrated:
    """The motion from the state at the orbit's epoch. Raises unless the air covers it."""
    epoch_s, drag = orbit.epoch_s(clock), orbit.drag(clock, air)
    motion = Integrated(state, clock, epoch_s, orbit.reentry_m, drag)
    if drag is not None:
        end_s = motion.end_s(min(until_s, drag.air.covered_until(epoch_s)))
        drag.air.require(epoch_s, min(until_s, end_s))
    return motion
