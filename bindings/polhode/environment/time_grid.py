"""Expensive, slowly changing functions of time, interpolated on one fixed grid."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from polhode.core.constants import DAY_S
from polhode.core.quantity import Floats
from polhode.time.instants import Instant, julian_date

# Linear steps of six hours follow nutation to 0.2 milliarcseconds, and the Sun to 3e-6.
_NODES_A_DAY = 4
_GRID_NS = DAY_S * 10**9 // _NODES_A_DAY
_DENSE_INSTANTS = 16  # for each node; above this, unused nodes cost less than sorting
_GRID_ZERO = julian_date(Instant(np.datetime64(0, "ns"), "TAI"), "TT")

OfJulianDate = Callable[[Any, Any], Floats]


@functools.lru_cache(maxsize=8192)
def _at_node(function: OfJulianDate, node: int) -> Floats:
    days, rest = divmod(node, _NODES_A_DAY)
    return function(_GRID_ZERO[0] + days, _GRID_ZERO[1] + rest / _NODES_A_DAY)


def _distinct(node: Any) -> tuple[Iterable[int], Any]:
    """Nodes that include all of these, and the index of each among them."""
    first, last = (int(node.min()), int(node.max())) if node.size else (0, 0)
    if last - first <= node.size // _DENSE_INSTANTS:
        return range(first, last + 1), node - first
    nodes = np.unique(node)
    return nodes.tolist(), np.searchsorted(nodes, node)


def interpolated(function: OfJulianDate, instants: Instant) -> Floats:
    """`function` of a two-part TT Julian date; each value depends on its own instant alone."""
    node, rest = np.divmod(instants.tai.astype(np.int64), _GRID_NS)
    nodes, place = _distinct(node)
    before, after = (np.array([_at_node(function, n + k) for n in nodes]) for k in (0, 1))
    values = (after - before).take(place, axis=0)
    values *= np.reshape(rest / _GRID_NS, np.shape(node) + (1,) * (before.ndim - 1))
    values += before.take(place, axis=0)
    return values
