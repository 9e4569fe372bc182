"""What is left over of each series, and what that means for the sigmas."""

from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from polhode.core.quantity import Floats
from polhode.estimation.least_squares import Solution
from polhode.estimation.measurements import Measurements
from polhode.fitting.noise import Weighing, autocorrelation, widening

_CHANCE = 1e-4  # with which white noise passes for correlated, at each length of window
_FEWEST_WINDOWS = 4


class Leftover(NamedTuple):
    """Arrays with one entry for each row of the data."""

    factor: Floats
    """By which its series' residuals, too large or not independent, widen the sigmas."""
    systematic: Floats
    """For each channel, the rms of the part of the residuals that neighbours share."""


def leftover(data: Measurements, residual: Floats, weighing: Weighing, unknowns: int) -> Leftover:
    """Each series is judged alone, since one may be noise and another a fault of the model."""
    factor, systematic = np.ones(len(residual)), np.zeros_like(residual)
    freedom = weighing.freedom
    left = max(freedom.sum() - unknowns, 1.0) / freedom.sum()
    for rows, _ in data.by_series():
        scaled = residual[rows] / weighing.noise[rows]
        used = np.isfinite(scaled)
        if not (count := int(used.sum())):
            continue
        reduced = np.nansum(scaled**2) / max(left * freedom[rows].sum(), 1.0)
        correlation = autocorrelation(scaled)
        slow = np.sqrt(max(reduced, 1.0) * _values_per_independent_one(scaled))
        factor[rows] = max(widening(reduced, correlation, count), slow)
        if correlation > 3 / np.sqrt(count):
            squares = np.where(used, residual[rows] ** 2, 0.0).sum(axis=0)
            systematic[rows] = np.sqrt(correlation * squares / np.maximum(used.sum(axis=0), 1))
    return Leftover(factor, systematic)


def _values_per_independent_one(scaled: Floats) -> float:
    """From how slowly means of the residuals shrink. It sees a slow error under white noise."""
    columns = [column[np.isfinite(column)] for column in scaled.T]
    sums = [np.append(0.0, np.cumsum(column)) for column in columns]
    variance, found, length = np.nanmean(scaled**2), 1.0, 2
    while variance > 0 and length * _FEWEST_WINDOWS <= max(map(len, columns)):
        windows = np.concatenate([each[length:] - each[:-length] for each in sums])
        ratio, freedom = np.mean(windows**2) / (length * variance), len(windows) / length
        if ratio > chi2.isf(_CHANCE, freedom) / freedom:
            found = max(found, float(ratio))
        length *= 2
    return found


def widened(best: Solution, factors: Floats) -> Solution:
    """With the Jacobian that gives the covariance if each value is `factors` times as noisy.

    The estimate keeps its weights, so that covariance is (J'J)^-1 J'F'FJ (J'J)^-1.
    """
    if np.ptp(factors) == 0:
        return best._replace(jacobian=best.jacobian / factors[0])
    basis, triangle = np.linalg.qr(best.jacobian)
    spread = np.linalg.qr(factors[:, None] * basis).R
    return best._replace(jacobian=np.linalg.solve(spread.T, triangle))
