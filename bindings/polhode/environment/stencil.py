"""Where to sample the models so that no cubic is fitted across a jump in them."""

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats

STRIDE = 2  # knots between samples of negligible air


class Stencil:
    """Runs of intervals in one smooth segment, each with its own knots past both of its ends.

    For each sample, `knots` counts steps from time zero, and `segment_s` is a time in its run's
    segment. For each interval, `starts` is the sample at its start.
    """

    def __init__(self, first: int, middles: Floats, jumps: Floats, reach: int) -> None:
        """For intervals from `first` on, each in the segment that contains its middle."""
        segments = np.searchsorted(jumps, middles, side="right")
        firsts, extra = np.flatnonzero(np.diff(segments, prepend=-1)), 2 * reach + 1
        intervals = np.diff(firsts, append=len(middles))
        shifts = reach + extra * np.arange(len(firsts))
        samples = intervals + extra
        self.knots = first + np.arange(samples.sum()) - np.repeat(shifts, samples)
        self.segment_s = np.repeat(middles[firsts], samples)
        self.starts = np.arange(len(middles)) + np.repeat(shifts, intervals)

    def fill_between_strides(self, values: Floats, skipped: NDArray[np.bool_]) -> None:
        """Set the skipped values from the cubic through the four nearest multiples of STRIDE.

        The outermost samples of a run get no meaningful value, so runs must reach far enough.
        """
        places = np.flatnonzero(skipped)
        phase = self.knots[places] % STRIDE
        a, b, c, d = (values.take(places - phase + k * STRIDE, mode="clip") for k in (-1, 0, 1, 2))
        s = phase / STRIDE
        curvature = (2 - s) * (a - 2 * b + c) + (1 + s) * (b - 2 * c + d)
        values[places] = b + s * (c - b) - s * (1 - s) / 6 * curvature
