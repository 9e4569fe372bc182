"""Noise that is correlated in time, and its effect on a covariance.

The variance of an estimate follows from the long-run variance of the noise, which is its spectral
density at zero frequency. The lag-one autocorrelation shows short correlations. The method of batch
means shows slow ones, even beneath white noise. Residuals are `[sample]` or `[sample, channel]`,
and NaN is skipped.
"""

from typing import Any

import numpy as np

from polhode.core.quantity import Floats

_CORRELATION_SIGMAS = 3.0
_FALSE_ALARM = 1e-4  # the chance that white noise passes for correlated, at each batch length
_FEWEST_BATCHES = 4


def chi_square_limit(freedom: Floats | float, sigmas: float) -> Any:
    """The reduced chi-square that is as unlikely as so many sigmas, by Wilson and Hilferty."""
    variance = 2 / (9 * freedom)
    return (1 - variance + sigmas * np.sqrt(variance)) ** 3


def autocorrelation(residuals: Floats) -> float:
    """The correlation of each residual with the next of its channel."""
    products = sum(float(each[1:] @ each[:-1]) for each in _channels(residuals))
    return products / (float(np.nansum(residuals**2)) or 1.0)


def significant_autocorrelation(residuals: Floats) -> float:
    """The `autocorrelation` if it is significantly positive, and otherwise 0."""
    found = autocorrelation(residuals)
    return found if found > _CORRELATION_SIGMAS / np.sqrt(np.isfinite(residuals).sum()) else 0.0


def lag_one_spectrum(correlation: float, cosine: Floats | float = 1.0) -> Any:
    """The spectral density over that of white noise, at this cosine of the phase step.

    The noise is a first-order moving average if `correlation` is negative, or else autoregressive.
    """
    if correlation < 0:
        return 1 + 2 * correlation * cosine
    return (1 - correlation**2) / (1 - 2 * correlation * cosine + correlation**2)


def long_run_variance(residuals: Floats, length: int) -> tuple[float, float]:
    """By overlapping batch means of `length` samples; also the estimate's degrees of freedom."""
    totals = [np.append(0.0, np.cumsum(each)) for each in _channels(residuals)]
    sums = np.concatenate([each[length:] - each[:-length] for each in totals])
    return float(np.mean(sums**2)) / length, len(sums) / length


def variance_inflation(residuals: Floats) -> float:
    """Samples per independent sample: the largest factor that is significant at any time scale."""
    from scipy.special import chdtri  # `chi_square_limit` is too high for so few batches

    counts = np.isfinite(residuals).sum(axis=0)
    correlation = min(significant_autocorrelation(residuals), max(1 - 2 / counts.sum(), 0.0))
    factor, variance, length = lag_one_spectrum(correlation), np.nanmean(residuals**2), 2
    while length * _FEWEST_BATCHES <= counts.max():
        long_run, freedom = long_run_variance(residuals, length)
        if long_run > chdtri(freedom, _FALSE_ALARM) / freedom * variance:
            factor = max(factor, long_run / variance)
        length *= 2
    return float(factor)


def _channels(residuals: Floats) -> list[Floats]:
    return [each[np.isfinite(each)] for each in np.atleast_2d(residuals.T)]
