"""Where least squares starts: from which points, and on how much of the data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from polhode.core.quantity import Floats
from polhode.estimation.least_squares import Solution
from polhode.estimation.measurements import Measurements

_APART = 0.2  # along some axis of the cube, between two starts
_ARC_GROWTH = 4.0
_FIRST_ARC_DEG = 720.0
_VALUES_EACH = 8  # for each parameter, in the first arc


class Starts(NamedTuple):
    """The points from which least squares starts, the likeliest first."""

    points: Floats
    best: int = 0
    """Which of them fits the present arc best, and so gives the first weights."""
    jacobian: Floats | None = None
    """An estimate of that at the first point, which sets the first finite differences."""


def growing_arcs(data: Measurements, unknowns: int) -> Iterator[Measurements]:
    """Ever longer first parts of the data, so that no whole turn is gained or lost on the way."""
    turned = data.peak_rate_deg_s * data.time_s
    values = np.cumsum(np.isfinite(data.values).sum(axis=1))
    last = max(
        np.searchsorted(turned, _FIRST_ARC_DEG), np.searchsorted(values, _VALUES_EACH * unknowns)
    )
    if last < len(turned) / 2:  # by equal ratios, so that the last is no greater than the rest
        stages = int(np.ceil(np.log(turned[-1] / turned[last]) / np.log(_ARC_GROWTH)))
        ends = np.geomspace(turned[last], turned[-1], stages, endpoint=False)
        for end in np.unique(np.searchsorted(turned, ends)):
            if end + 1 < len(turned):
                yield data.rows(slice(end + 1))
    yield data


def doubling_arcs(data: Measurements, unknowns: int) -> Iterator[Measurements]:
    """A quarter, half and all of the span: a torque's effect starts out nearly linear."""
    for share in (0.25, 0.5):
        arc = data.rows(slice(np.searchsorted(data.time_s, share * data.time_s[-1])))
        if np.isfinite(arc.values).sum() >= _VALUES_EACH * unknowns and arc.time_s[-1] > 0:
            yield arc
    yield data


def spread_starts(points: Floats, misfits: Floats, count: int) -> Floats:
    """The best points that are not close to a better one."""
    left = points[np.argsort(misfits)[: np.isfinite(misfits).sum()]]
    starts: list[Floats] = []
    while len(left) and len(starts) < count:
        starts.append(left[0])
        left = left[np.abs(left - left[0]).max(axis=1) > _APART]
    return np.array(starts)


def distinct(solutions: list[Solution]) -> Floats:
    """The points of the solutions, without those that coincide with a better one."""
    kept: list[Solution] = []
    for each in solutions:
        moves = ((each.point - other.point, other.jacobian) for other in kept)
        if all(np.linalg.norm(j @ move) > 1 or np.abs(move).max() > _APART for move, j in moves):
            kept.append(each)
    return np.array([each.point for each in kept])
