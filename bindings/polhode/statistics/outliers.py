"""Robust estimates of scale, and the test for outliers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats

_SIGMA_PER_QUANTILE = {0.5: 1.4826, 0.9: 1 / 1.645}  # of the magnitude of a normal variable
_SPIKE_SIGMAS = 6.6


def robust_sigma(residuals: Floats, quantile: float = 0.5, axis: int | None = None) -> Any:
    """The standard deviation about zero, from the median or the 0.9 quantile of the magnitudes.

    The median withstands the most outliers. The 0.9 quantile also follows a signal that decays.
    """
    return _SIGMA_PER_QUANTILE[quantile] * np.nanquantile(np.abs(residuals), quantile, axis=axis)


def is_outlier(
    residuals: Floats, sigma: Floats | float, threshold: float, window: int = 0, burst: float = 0.5
) -> NDArray[np.bool_]:
    """Which residuals exceed `threshold` times `sigma`. NaN is no outlier.

    With a `window` of so many samples in `residuals[sample, channel]`, sigma is raised to half the
    local level, so that a transient or a fault of the model is not taken for spikes. That level
    ignores the largest share `burst` of the window.
    """
    size = np.abs(residuals)
    found = size > threshold * sigma
    if window and found.any():
        from scipy.ndimage import percentile_filter

        for channel, known in enumerate(np.isfinite(size).T):
            own = size[known, channel]
            level = percentile_filter(own, 100 * (1 - burst), window, mode="mirror")
            found[known, channel] &= own > threshold * level / 2
    return found


def spike_free(values: Floats) -> NDArray[np.bool_]:
    """Which rows of `values[sample, channel]` have no outlier from the channels' medians."""
    residuals = values - np.median(values, axis=0)
    sigma = np.maximum(robust_sigma(residuals, 0.9, axis=0), 1e-13)
    return np.asarray(~is_outlier(residuals, sigma, _SPIKE_SIGMAS).any(axis=1))
