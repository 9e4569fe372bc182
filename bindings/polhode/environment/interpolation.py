"""Lagrange and Hermite interpolation in a sliding window, of `values[component, row]`."""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev

from polhode.core.quantity import Floats


def lagrange_basis(nodes: Floats, x: Floats, slopes: bool = True) -> Iterator[tuple[Floats, ...]]:
    """Each node's Lagrange polynomial and its derivative at `x[n]`, for `nodes[node, n]`."""
    for j, node in enumerate(nodes):
        basis, slope = np.ones_like(x), np.zeros_like(x)
        for other in (*nodes[:j], *nodes[j + 1 :]):
            scale = 1 / (node - other)
            factor = (x - other) * scale
            if slopes:
                slope = slope * factor + basis * scale
            basis *= factor
        yield basis, slope


def _window(times: Floats, values: Floats, seconds: Floats, count: int) -> tuple[Floats, Floats]:
    count = min(count, len(times))
    first = np.searchsorted(times, seconds, side="right") - count // 2
    rows = np.clip(first, 0, len(times) - count) + np.arange(count)[:, None]
    return times[rows], values[:, rows]


def hermite(times: Floats, states: Floats, seconds: Floats, count: int) -> Floats:
    """One polynomial that meets the positions and the velocities of the `count` nearest rows."""
    nodes, states = _window(times, states, seconds, count)
    result = np.zeros((6, len(seconds)))
    for j, (basis, slope) in enumerate(lagrange_basis(nodes, seconds)):
        slope_at_node = (1 / (nodes[j] - np.delete(nodes, j, axis=0))).sum(axis=0)
        position = states[:3, j] - states[:3, 0]  # small numbers keep the velocity's digits
        gradient = states[3:, j] - 2 * slope_at_node * position
        line = position + gradient * (seconds - nodes[j])
        result[:3] += basis * basis * line
        result[3:] += basis * (basis * gradient + 2 * slope * line)
    result[:3] += states[:3, 0]
    return result


def lagrange(times: Floats, values: Floats, seconds: Floats, count: int) -> Floats:
    """One polynomial for each component, through the `count` nearest rows."""
    nodes, values = _window(times, values, seconds, count)
    result = values[:, 0].copy()
    for j, (basis, _) in enumerate(lagrange_basis(nodes, seconds, slopes=False)):
        result += basis * (values[:, j] - values[:, 0])
    return result


def discontinuity(times: Floats, states: Floats, first_after: int) -> Floats:
    """The step in each component, just before a row, that lets one polynomial meet all rows."""
    scaled = 2 * (times - times[0]) / (times[-1] - times[0]) - 1
    terms = np.c_[chebyshev.chebvander(scaled, len(times) - 2), scaled >= scaled[first_after]]
    return np.linalg.lstsq(terms, states.T, rcond=None)[0][-1]
