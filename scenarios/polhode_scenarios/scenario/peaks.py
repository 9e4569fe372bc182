"""The peak of a history and its first crossing of a level, found between the outputs.

Each output is judged with its neighbours, whichever window they are in, so no bit depends on where
the windows end.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polhode.core.monitor import Snapshot
from polhode.core.quantity import Floats

_NODES = 5  # of the quartic that stands for the history near an output
_REACH = _NODES - 1  # at the end of a history, they all lie on one side
_NEAREST_FIRST = np.array(sorted(range(-_REACH, _REACH + 1), key=abs))
# The fourth difference over the second is 0.6 for a sine at 8 outputs to a period, and at least
# 1 at a corner or a jump, where a polynomial would overshoot.
_SMOOTH = 0.9
_BISECTIONS = 48


class Peaks(NamedTuple):
    """Each has the shape of a history without its time axis."""

    greatest: Floats
    crossing_s: Floats
    """When the history first lies above the level, or infinite."""
    possible: Floats
    """How high it may have gone at the peaks that the outputs are too far apart to follow."""
    last_s: Floats
    """The time of its last value."""

    def then(self, later: "Peaks") -> "Peaks":
        return Peaks(
            np.fmax(self.greatest, later.greatest),
            np.minimum(self.crossing_s, later.crossing_s),
            np.fmax(self.possible, later.possible),
            np.fmax(self.last_s, later.last_s),
        )


class _Quartic:
    """Newton's polynomial through an output and its nearest neighbours that have a value."""

    def __init__(
        self, times: Floats, series: Floats, rows: NDArray[np.intp], outputs: NDArray[np.intp]
    ) -> None:
        around = outputs[:, None] + _NEAREST_FIRST
        missing = ~np.isfinite(series[rows[:, None], around])
        nearest = np.argsort(missing, axis=1, kind="stable")[:, :_NODES]
        nodes = np.take_along_axis(around, nearest, axis=1).T
        self.times, self.differences = times[nodes], series[rows, nodes]
        for order in range(1, _NODES):
            rise = self.differences[order:] - self.differences[order - 1 : -1]
            self.differences[order:] = rise / (self.times[order:] - self.times[:-order])

    def __call__(self, time: Floats) -> Floats:
        value = np.zeros_like(time)
        for node, difference in zip(self.times[::-1], self.differences[::-1], strict=True):
            value = np.where(np.isfinite(difference), difference + (time - node) * value, 0.0)
        return value

    def vertex_s(self) -> Floats:
        """When the parabola through the nearest three peaks, if it does so among them."""
        time = self.times[:2].mean(axis=0) - self.differences[1] / (2 * self.differences[2])
        among = (time > self.times[:3].min(axis=0)) & (time < self.times[:3].max(axis=0))
        return np.where(among & (self.differences[2] < 0.0), time, np.nan)

    def is_smooth(self) -> NDArray[np.bool_]:
        step = np.ptp(self.times, axis=0) / _REACH
        fourth, second = 24 * self.differences[4] * step**2, 2 * self.differences[2]
        return np.asarray(np.abs(fourth) <= _SMOOTH * np.abs(second))


def _crossing_s(
    times: Floats, series: Floats, rows: NDArray[np.intp], outputs: NDArray[np.intp], level: float
) -> Floats:
    """Where the history rises through the level, on its way to these outputs or their peaks."""
    curve = _Quartic(times, series, rows, outputs)
    below = np.where(np.isnan(series[rows, outputs - 1]), times[outputs], times[outputs - 1])
    above = np.where(series[rows, outputs] > level, times[outputs], curve.vertex_s())
    for _ in range(_BISECTIONS if len(rows) else 0):
        middle = (below + above) / 2
        beyond = curve(middle) > level
        below, above = np.where(beyond, below, middle), np.where(beyond, middle, above)
    return above


def _of_middle(times: Floats, series: Floats, level: float) -> Peaks:
    """The peaks of `series[row, output]`. The outputs at each end serve only as neighbours."""
    own = slice(_REACH, -_REACH)
    top = series[:, own].copy()
    rise = top - series[:, _REACH - 1 : -_REACH - 1]
    fall = top - series[:, _REACH + 1 : -_REACH + 1]
    rows, places = np.nonzero(np.isfinite(top) & ~(rise <= 0.0) & ~(fall < 0.0))
    curve, sampled = _Quartic(times, series, rows, places + _REACH), top[rows, places]
    smooth, vertex = curve.is_smooth(), curve.vertex_s()
    refined = smooth & np.isfinite(vertex)
    top[rows, places] = np.where(refined, np.fmax(sampled, curve(vertex)), sampled)

    possible = np.full(len(top), np.nan)
    spike = np.minimum(rise[rows, places], fall[rows, places])
    np.fmax.at(possible, rows[~smooth], (sampled + spike)[~smooth])

    beyond, crossing = top > level, np.full(len(top), np.inf)
    rows = np.flatnonzero(beyond.any(axis=1))
    crossing[rows] = _crossing_s(times, series, rows, beyond[rows].argmax(axis=1) + _REACH, level)
    last = np.fmax.reduce(np.where(np.isnan(top), np.nan, times[own]), axis=1)
    return Peaks(np.fmax.reduce(top, axis=1), crossing, possible, last)


def peaks(times: Floats, history: Floats, kept: Snapshot, level: float = np.inf) -> Peaks:
    """The peaks of `history[..., output]` so far. `kept` is updated for the next window."""
    series = history.reshape(-1, len(times))
    gap = np.full((len(series) + 1, 2 * _REACH), np.nan)
    joined = np.hstack([kept.get("tail", gap), np.vstack([times, series])])
    kept["tail"] = joined[:, -2 * _REACH :].copy()
    ending = np.hstack([kept["tail"], gap[:, :_REACH]])  # as if the history ended here
    with np.errstate(all="ignore"):
        found = _of_middle(joined[0], joined[1:], level)
        if "found" in kept:
            found = Peaks(*kept["found"]).then(found)
        kept["found"] = np.array(found)
        found = found.then(_of_middle(ending[0], ending[1:], level))
    return Peaks(*(each.reshape(history.shape[:-1]) for each in found))
