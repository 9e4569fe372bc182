"""Finds the invalid parts of telemetry: stray times, fill values and saturated readings."""

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats

_USUAL_MARKERS = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 32767, 32768, 65535)
_MARKER_RATIO = 20.0
_GAP_RANGES = 10.0
_GAP_SHARE = 0.5  # of the other readings' size, so that one step of a coarse sensor is no gap
_MOST_SPIKES = 0.1  # of the readings, unless all are the same number
_FEWEST_OTHERS = 5
_PASS_GAP_STEPS = 1000.0  # a gap of this many usual steps ends a pass
_MOST_STRAYS, _ROWS_PER_STRAY = 3, 50
_FULL_SCALE_COUNTS = [2**bits - less for bits in (15, 17, 19, 23, 31) for less in (0, 1)]
_SHORT_FULL_SCALE_COUNTS = [2047, 2048, 4095, 4096, 8191, 8192, 32752, 32760, 32764, 65535]
_PILE_UP = 4  # a rounded sine has at most 2.4 times as many readings at its peak as one step below
_NEIGHBOURS, _APART = 5, 10.0
_PREDICTOR_ORDER, _FEWEST_FOR_NOISE = 4, 12
_NOISE_STEPS = 2.0  # noise of this many steps of the sensor cannot give one value over and over
_LEAST_NOISE = 1e-5  # of the reading; anything less is a simulation's rounding
_MOST_DECIMALS = 9


def rounding_step(values: Floats) -> float:
    """The last decimal place that the values use, or 0 if they are not rounded."""
    known = values[np.isfinite(values)]
    for decimals in range(_MOST_DECIMALS):
        if np.allclose(known, known.round(decimals), rtol=1e-13, atol=0):
            return float(10.0**-decimals)
    return 0.0


def saturated(raw: Floats) -> NDArray[np.bool_]:
    """Which of `raw[row, channel]`, in time order, are at the end of their sensor's range.

    That end is a channel's greatest or least value. It is the last count of a converter, or else
    readings pile up on it, as neither motion nor noise would make them.
    """
    found = np.zeros(raw.shape, bool)
    for channel, column in enumerate(raw.T):
        levels, counts = np.unique(column[np.isfinite(column)], return_counts=True)
        if not len(levels):
            continue
        in_counts = (levels == np.rint(levels)).all()
        for end, inward in ((levels[-1], counts[::-1]), (levels[0], counts)):
            at_end = column == end
            is_last_count = abs(end) in _FULL_SCALE_COUNTS or (
                abs(end) in _SHORT_FULL_SCALE_COUNTS and inward[0] > inward[1:2].sum()
            )
            piles_up = inward[0] >= _PILE_UP * inward[1 : 1 + _NEIGHBOURS].max(initial=1)
            is_outer = (end > 0 and end == levels[-1]) or (end < 0 and end == levels[0])
            if (in_counts and is_last_count) or (
                is_outer and piles_up and _is_clipped(raw, channel, at_end, levels)
            ):
                found[:, channel] |= at_end
    return found


def _is_clipped(raw: Floats, channel: int, at_end: NDArray[np.bool_], levels: Floats) -> bool:
    """Whether a pile of equal readings is more than a steady motion, read coarsely or exactly."""
    spells = np.count_nonzero(np.diff(at_end.astype(int), prepend=0) == 1)
    if spells > 1 and len(levels) > 2 * _NEIGHBOURS:
        # A wave that is sampled in step with its period repeats its peak too, but stands apart.
        below = np.sort(np.abs(levels - raw[at_end, channel][0]))[1 : 1 + _NEIGHBOURS]
        if below[0] < _APART * np.ptp(below):
            return True
    # The noise is that of the other axes meanwhile, or of a single channel at other times.
    others = np.delete(raw[at_end], channel, axis=1) if raw.shape[1] > 1 else raw[~at_end]
    others = others[np.isfinite(others).all(axis=1)]
    if len(others) < _FEWEST_FOR_NOISE or np.ptp(others) == 0:
        return False
    least = max(_NOISE_STEPS * _resolution(others), _LEAST_NOISE * abs(raw[at_end, channel][0]))
    return bool(_noise(others) > least)


def _resolution(values: Floats) -> float:
    """The sensor's step: the least gap between values, or between the sizes of those gaps."""
    gaps = np.unique(np.diff(np.unique(values)))
    finer = np.diff(gaps)
    rounding = max(2.5 * rounding_step(values), _LEAST_NOISE * np.abs(values).max())
    return float(finer[finer > rounding].min(initial=gaps[0]))


def _noise(values: Floats) -> float:
    """What neither linear prediction nor a steady coning explains."""
    past = np.lib.stride_tricks.sliding_window_view(values, _PREDICTOR_ORDER + 1, axis=0)
    past = past.reshape(-1, _PREDICTOR_ORDER + 1)
    weights = np.linalg.lstsq(past[:, :-1], past[:, -1])[0]
    unpredicted = np.median(np.abs(past[:, -1] - past[:, :-1] @ weights))
    unsteady = np.median(np.abs(np.diff(np.linalg.norm(values, axis=1))))
    return float(1.5 * min(unpredicted, unsteady))


def stray_times(ordered: Floats) -> NDArray[np.bool_]:
    """The few rows of a stream that lie further from every pass than the longest pass lasts.

    Where lone rows are many, as in beacons or nightly observations, they are the data.
    """
    stray = np.zeros(len(ordered), bool)
    steps = np.diff(ordered)
    if not (steps > 0).any():
        return stray
    heads = np.flatnonzero(np.append(True, steps > _PASS_GAP_STEPS * np.median(steps[steps > 0])))
    sizes = np.diff(heads, append=len(ordered))
    lone = np.repeat(sizes <= _MOST_STRAYS, sizes)
    if 0 < lone.sum() <= min(_MOST_STRAYS, len(ordered) / _ROWS_PER_STRAY):
        longest = (ordered[heads + sizes - 1] - ordered[heads]).max()
        stray[lone] = [np.abs(ordered[~lone] - t).min() > longest for t in ordered[lone]]
    return stray


def isolated(raw: Floats) -> NDArray[np.bool_]:
    """Which rows, in time order, hold a value that lies far from all the ordinary ones."""
    found = np.zeros(len(raw), bool)
    if not np.isfinite(raw).any():
        return found
    usual = np.isin(np.abs(raw), _USUAL_MARKERS)
    sizes = np.abs(np.nan_to_num(raw[~usual.any(axis=1)])).max(axis=1)
    size = np.median(sizes) if len(sizes) else 0.0
    for column, marked in zip(raw.T, usual.T, strict=True):
        known = np.isfinite(column)
        others = column[known & ~marked]
        if len(others) >= _FEWEST_OTHERS:
            found |= marked & (np.abs(column) > _MARKER_RATIO * np.abs(others).max())
            low, high = _ordinary_range(np.sort(others), _GAP_SHARE * size)
            beyond = ~marked & ((column < low) | (column > high))
            # A fast change at either end of the record may be the motion's own.
            if len(np.unique(column[beyond])) == beyond.sum():
                inner = np.flatnonzero(known & ~beyond)
                beyond[: inner[0]] = beyond[inner[-1] :] = False
            found |= beyond
    return found


def _ordinary_range(ordered: Floats, least_gap: float) -> tuple[float, float]:
    """The range of sorted values, without the few at either end that lie beyond a wide gap."""
    count, gaps = len(ordered), np.diff(ordered)
    few = max(int(_MOST_SPIKES * count), 1)
    repeats = [int((ordered == ordered[end]).sum()) for end in (0, -1)]
    below, above = (max(few, each if 2 * each < count else 0) for each in repeats)
    if count - below - above < 3:
        return -np.inf, np.inf
    wide = np.flatnonzero(gaps > max(_GAP_RANGES * np.ptp(ordered[below:-above]), least_gap))
    first = wide[wide < below].max(initial=-1) + 1
    last = wide[wide >= count - above - 1].min(initial=count - 1)
    return ordered[first], ordered[last]
