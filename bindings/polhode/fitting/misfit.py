"""Whether a fit misses its data grossly, as against a model that is imperfect but useful.

A noise level that is estimated from the residuals grows with the misfit, so chi-square cannot tell.
The limits here are assumed. They were checked on the flown fits of docs/validation.md.
"""

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats
from polhode.estimation.measurements import Measurements
from polhode.statistics.periodogram import white_noise_sigma

_FAR_ABOVE_STATED = 10.0  # a reduced chi-square of 100
_ABOVE_NOISE = 3.0
_UNEXPLAINED_SHARE = 1 / 3  # of the standard deviation of the data
_LARGE_SHARE = 0.01  # of the size of the quantity
_ANGLE_SIZE_DEG = 180.0
_SPARSE_DEG = 90.0  # of spin between samples
# As shares of that size. A slow rate may be buried in a gyro's noise, so that has no limit.
_GREATEST_NOISE = {"spin_rate": 0.1, "spin_period": 0.1, "axis": 0.05, "magnetometer": 0.05}
_GREATEST_ALIASED_NOISE = 0.01
_FEW_VALUES = 10  # the floor of a short series is uncertain, and is raised by this over its length


def is_gross_misfit(data: Measurements, residual: Floats, swing: Floats, spin_deg_s: float) -> bool:
    """Whether any series misfits. `residual` is NaN for a value that was not used.

    `swing` is the scatter that is expected of readings at an unknown phase of the nutation, and
    `spin_deg_s` about how fast the body turns.
    """
    measured_spin = np.isfinite(data.spin_deg_s).any()
    unconfirmed_deg_s = 0.0 if measured_spin else spin_deg_s
    return any(
        _misfits(series, residual[rows], swing[rows], unconfirmed_deg_s)
        for rows, series in data.by_series()
        if np.isfinite(residual[rows]).any()
    )


def _misfits(
    series: Measurements, residual: Floats, swing: Floats, unconfirmed_deg_s: float
) -> bool:
    kind, used = series.sensor.name, np.isfinite(residual)
    rms, size = _rms(residual[used]), _size(kind, series.values, used)
    # A spin at an aliased rate follows most of the variation, and leaves residuals like noise.
    turn_deg = unconfirmed_deg_s * np.median(np.diff(series.time_s, prepend=0.0))
    may_alias = kind == "quaternion" or (kind == "magnetometer" and turn_deg > _SPARSE_DEG)
    channels = [each[np.isfinite(each)] for each in residual.T[used.any(axis=0)]]
    floors = [white_noise_sigma(each) * (1 + _FEW_VALUES / len(each)) for each in channels]
    # A gyro's axes are about equally noisy, so the quietest shows what is noise in the others.
    floor = min(floors) if kind == "gyro" else _rms(np.array(floors))
    greatest = _GREATEST_ALIASED_NOISE if may_alias else _GREATEST_NOISE.get(kind, np.inf)
    floor = min(floor, greatest * size)
    stated = _rms(series.sigma[used]) if series.sigma_known else 0.0
    noise = np.hypot(max(floor, stated), _rms(swing[used]))

    large = rms > _LARGE_SHARE * size
    spread = 0.0 if may_alias else _rms_about_mean(series, used)
    unexplained = rms > max(_ABOVE_NOISE * noise, _UNEXPLAINED_SHARE * spread)
    if series.sigma_known:
        sigmas = residual / np.hypot(series.sigma, swing)
        if _rms(sigmas[used]) > _FAR_ABOVE_STATED:
            return bool(large or unexplained)
    return bool(large and unexplained)


def _size(kind: str, values: Floats, used: NDArray[np.bool_]) -> float:
    if kind in ("axis", "quaternion"):
        return _ANGLE_SIZE_DEG
    return float(np.sqrt(np.sum(values[used] ** 2) / used.any(axis=1).sum()))


def _rms_about_mean(series: Measurements, used: NDArray[np.bool_]) -> float:
    first = series.values[np.argmax(used.sum(axis=1))]
    offsets = series.minus(np.broadcast_to(first, used.shape))
    columns = (each[known] for each, known in zip(offsets.T, used.T, strict=True) if known.any())
    return _rms(np.concatenate([each - each.mean() for each in columns]))


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
