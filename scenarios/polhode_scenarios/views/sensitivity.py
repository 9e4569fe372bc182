"""Which inputs drive an output: the share of its variance that each explains alone.

This is the correlation ratio Var(E[y|x]) / Var(y), an estimate of the first-order Sobol index.
Unlike a correlation coefficient it also sees a dependence that rises and falls.
"""

from collections.abc import Sequence

import numpy as np

from polhode.core.quantity import Floats

_LEAST_SHARE = 0.02  # an input that explains less is not named as a driver
_MOST_BINS = 32
_LEAST_CASES_TO_BIN = 16


class Grouping:
    """The cases, grouped by the value of one input: exactly on a grid, in quantiles for draws."""

    def __init__(self, values: Floats) -> None:
        count = len(values)
        if values.ndim > 1:  # a swept vector is a list of alternatives
            values = np.unique(values, axis=0, return_inverse=True)[1].reshape(-1).astype(float)
        ordered = np.sort(values)
        levels = ordered[np.flatnonzero(np.diff(ordered)) + 1]
        self._binned = len(levels) + 1 > max(count // 2, 1) or len(levels) >= 4 * _MOST_BINS
        self.usable = len(levels) > 0 and (not self._binned or count >= _LEAST_CASES_TO_BIN)
        if self._binned:
            bins = min(_MOST_BINS, max(int(np.sqrt(count)), 1))
            levels = np.unique(ordered[np.arange(1, bins) * count // bins])
        self._groups = np.searchsorted(levels, values, side="right")

    def share(self, output: Floats) -> float:
        """Of the variance of `output`, from 0 to 1."""
        groups, finite = self._groups, np.isfinite(output)
        if not finite.all():
            groups, output = groups[finite], output[finite]
        if not self.usable or not len(output):
            return 0.0
        deviation = output - output.mean()
        sizes, total = np.bincount(groups), float(np.square(deviation).sum())
        sums, filled = np.bincount(groups, deviation), sizes > 0
        if not total or len(output) <= filled.sum():
            return 0.0
        share = float((sums[filled] ** 2 / sizes[filled]).sum()) / total
        if self._binned:  # any grouping of few cases explains something by chance
            share = 1 - (1 - share) * (len(output) - 1) / (len(output) - int(filled.sum()))
        return max(share, 0.0)


def main_drivers(names: Sequence[str], shares: Floats, most: int) -> list[str]:
    """The inputs that explain the most variance, each with its percentage."""
    ranked = np.argsort(-shares, kind="stable")[:most]
    return [f"{names[i]} {100 * shares[i]:.0f} %" for i in ranked if shares[i] >= _LEAST_SHARE]
