"""Whether an output differs between cases, and its spread in words."""

import numpy as np

from polhode.core.quantity import Floats
from polhode.core.units import time_unit
from polhode.statistics.sampling_error import Draws

_NUMERICAL_ERROR = 1e-6  # relative: an integrator's error, and less than a table's six digits show
LEAST_ANGLE_DEG = 1e-6
"""An angle from an arc cosine is rounding error below this."""


def varies(values: Floats, floor: float = 0.0) -> bool:
    """Whether values differ by more than their numerical error, and by more than `floor`."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return False
    low, high = finite.min(), finite.max()
    return bool(
        high - low > max(_NUMERICAL_ERROR * max(-low, high), floor) or np.isinf(values).any()
    )


def spread_in_words(values: Floats, draws: Draws, units: str) -> str:
    """What follows an output's name in a sentence about many cases."""
    units = "" if units == "1" else f" {units}"
    if np.isnan(values).all():
        return "is undefined in every case"
    if units == " deg":
        values = np.where(np.abs(values) < LEAST_ANGLE_DEG, 0.0, values)
    if not varies(values):
        return f"is {np.nanmax(values):z.6g}{units} in every case"
    if draws.exact:
        return f"runs from {np.nanmin(values):z.5g} to {np.nanmax(values):z.5g}{units}"
    low, median, high = draws.percentiles(values, [5, 50, 95])
    return f"has a median of {median}{units}; 90 % of the cases lie from {low} to {high}"


def spread_of_durations(seconds: Floats, draws: Draws) -> str:
    """The same for durations, in the unit that suits their median."""
    sizes = np.abs(seconds[np.isfinite(seconds)])
    unit, size = time_unit(np.median(sizes) if len(sizes) else 0.0)
    return spread_in_words(seconds / size, draws, unit)
