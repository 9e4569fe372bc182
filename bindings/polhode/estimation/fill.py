"""Fill values: what a sensor or a ground system writes when it has no reading."""

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats
from polhode.estimation.sensors.base import Observable

_USUAL_MARKERS = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 32767, 32768, 65535)
_MARKER_RATIO, _HUGE = 20.0, 1e20
_GAP_RANGES = 10.0
_GAP_SHARE = 0.5  # of the other readings' size, so that one step of a coarse sensor is no gap
_MOST_SPIKES = 0.1  # of the readings, unless all are the same number
_FEWEST_OTHERS = 5


def fill_rows(observable: Observable, raw: Floats, values: Floats) -> NDArray[np.bool_]:
    """Which rows, in time order, hold no real reading. `values` is `raw` in Polhode's unit."""
    found: NDArray[np.bool_] = (np.abs(values) >= _HUGE).any(axis=1)
    found |= observable.impossible(np.clip(values, -_HUGE, _HUGE))
    if not observable.bounded:
        found |= _isolated(np.where(found[:, None], np.nan, raw))
    return found


def _isolated(raw: Floats) -> NDArray[np.bool_]:
    """Which rows, in time order, hold a value that a wide gap parts from all the ordinary ones."""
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
