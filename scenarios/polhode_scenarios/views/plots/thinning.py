"""Downsampling of long histories to what a figure can show."""

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats

MOST_POINTS = 4000
_MOST_OUTLINE_POINTS = 500


def spaced(count: int, most: int = MOST_POINTS) -> NDArray[np.intp]:
    """No more than `most` of `count` indices, evenly from first to last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def extremes(values: Floats) -> NDArray[np.intp]:
    """A few thousand indices that keep the minimum, maximum and first gap of each block."""
    if len(values) <= MOST_POINTS:
        return np.arange(len(values))
    width = -(-2 * len(values) // MOST_POINTS)
    blocks = np.pad(values, (0, -len(values) % width), "edge").reshape(-1, width)
    missing = np.isnan(blocks)
    lows = np.where(missing, np.inf, blocks).argmin(axis=1)
    highs = np.where(missing, -np.inf, blocks).argmax(axis=1)
    gaps = np.where(missing.any(axis=1), missing.argmax(axis=1), lows)
    indices = width * np.arange(len(blocks)) + [lows, highs, gaps]
    return np.union1d(indices, [0, len(values) - 1])


def outline(time: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """The outer edge of an envelope, which would vanish if drawn as slivers finer than a pixel."""
    if len(time) <= 2 * _MOST_OUTLINE_POINTS:
        return time, low, high
    indices = spaced(len(time), _MOST_OUTLINE_POINTS)
    starts = np.append(0, (indices[1:] + indices[:-1]) // 2 + 1)
    return time[indices], np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)
