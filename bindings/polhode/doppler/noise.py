"""What the residuals say about the stated noise, and what a sigma edit costs in variance."""

import math

import numpy as np
from numpy.typing import ArrayLike

from polhode.core.quantity import Floats, floats
from polhode.statistics.noise import chi_square_limit

_SIGNIFICANT_SIGMAS = 4.5
_TIGHTEST_EDIT = 0.1


def _kept_variance(limit: ArrayLike) -> Floats:
    """The variance of a unit normal variable that is cut off at +-limit."""
    k = floats(limit)
    return floats(
        1 - k * np.sqrt(2 / np.pi) * np.exp(-(k**2) / 2) / np.vectorize(math.erf)(k / np.sqrt(2))
    )


def noise_ratio(chi_square: float, freedom: float, edit: float | None, *, clock: bool) -> float:
    """The true over the stated noise, if the residuals show that it is above 1; otherwise 1."""
    if freedom < 1:
        return 1.0
    found = chi_square / freedom
    # An edit about each epoch's median cuts less off the residuals than one about the estimate.
    expected = 1.0 if edit is None or clock else _kept_variance(edit)
    if not found > chi_square_limit(freedom, _SIGNIFICANT_SIGMAS) * expected:
        return 1.0
    if edit is None:
        return float(np.sqrt(found))
    limits = np.geomspace(edit, min(_TIGHTEST_EDIT, edit / 10), 400)  # in sigmas of the true noise
    return edit / float(np.interp(found / edit**2, _kept_variance(limits) / limits**2, limits))


def edit_widening(limit: float, gain: Floats) -> Floats:
    """The true over the formal sigma after an edit that divided the variance by `gain`.

    The edit keeps what agrees with the estimate, so an error shrinks only at the share `a` of the
    rate that the filter assumes. The variance V then obeys n dV/dn = -2 a V + a P, for a formal P.
    """
    a = _kept_variance(limit).item()
    rate = 2 * a - 1
    return floats(np.sqrt(1 - (1 - a) * np.expm1(-rate * np.log(np.maximum(gain, 1.0))) / rate))
