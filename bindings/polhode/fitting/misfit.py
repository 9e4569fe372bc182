"""Whether a fit misses its data grossly, as against a model that is imperfect but useful.

A noise level that is estimated from the residuals grows with the misfit, so chi-square cannot tell.
The limits here are assumed. They were checked on the flown fits of docs/methods/validation.md.
"""

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats
from polhode.estimation.measurements import Measurements
from polhode.statistics.periodogram import white_noise_sigma

_FAR_ABOVE_STATED = 10.0  # a reduced chi-square of 100
_ABOVE_NOISE = 3.0
_UNEXPLAINED_SHARE = 1 / 3  # of the standard deviation of the data
_NONE_EXPLAINED = 0.9  # of that too
_LARGE_SHARE = 0.01  # of the size of the quantity
_ANGLE_SIZE_DEG = 180.0
_SPARSE_DEG = 90.0  # of spin between samples
# As shares of that size. A slow rate may be buried in a gyro's noise, so that has no limit.
_GREATEST_NOISE = {"spin_rate": 0.1, "spin_period": 0.1, "axis": 0.05, "magnetometer": 0.05}
_GREATEST_NOISE |= {"sun_pulse": 0.05, "sun_angle": 0.05, "sun_period": 0.1}
_GREATEST_ALIASED_NOISE = 0.01
_FEW_VALUES = 10  # the floor of a short series is uncertain, and is raised by this over its length


def is_gross_misfit(
    data: Measurements, residual: Floats, swing: Floats, spin_deg_s: float, follow_phase: bool
) -> bool:
    """Whether any series misfits. `residual` is NaN for a value that was not used.

    `swing` is the scatter that is expected of readings at an unknown phase of the nutation, and
    `spin_deg_s` about how fast the body turns.
    """
    measured_spin = np.isfinite(data.spin_deg_s).any()
    unconfirmed_deg_s = 0.0 if measured_spin else spin_deg_s
    return any(
        _misfits(series, residual[rows], swing[rows], unconfirmed_deg_s, follow_phase)
        for rows, series in data.by_series()
        if np.isfinite(residual[rows]).any()
    )


def explains_nothing(data: Measurements, residual: Floats, swing: Floats) -> bool:
    """Whether the data vary by more than noise, and the model follows that in no series."""
    followed = []
    for rows, series in data.by_series():
        used = np.isfinite(residual[rows])
        if used.any():
            spread = _rms_about_mean(series, used)
            if spread > _ABOVE_NOISE * _noise(series, residual[rows], swing[rows], np.inf):
                followed.append(_rms(residual[rows][used]) < _NONE_EXPLAINED * spread)
    return bool(followed) and not any(followed)


def _noise(series: Measurements, residual: Floats, swing: Floats, greatest_floor: float) -> float:
    """The stated sigma or the residuals' white floor, with the scatter of the nutation."""
    used = np.isfinite(residual)
    channels = [each[np.isfinite(each)] for each in residual.T[used.any(axis=0)]]
    floors = [white_noise_sigma(each) * (1 + _FEW_VALUES / len(each)) for each in channels]
    # A gyro's axes are about equally noisy, so the quietest shows what is noise in the others.
    floor = min(floors) if series.sensor.name == "gyro" else _rms(np.array(floors))
    stated = _rms(series.sigma[used]) if series.sigma_known else 0.0
    return float(np.hypot(max(min(floor, greatest_floor), stated), _rms(swing[used])))


def _misfits(
    series: Measurements,
    residual: Floats,
    swing: Floats,
    unconfirmed_deg_s: float,
    follow_phase: bool,
) -> bool:
    kind, used = series.sensor.name, np.isfinite(residual)
    rms, size = _rms(residual[used]), _size(series, used)
    # A spin at an aliased rate follows most of the variation, and leaves residuals like noise.
    turn_deg = unconfirmed_deg_s * np.median(np.diff(series.time_s, prepend=0.0))
    may_alias = kind == "quaternion" or (kind == "magnetometer" and turn_deg > _SPARSE_DEG)
    greatest = _GREATEST_ALIASED_NOISE if may_alias else _GREATEST_NOISE.get(kind)
    noise = _noise(series, residual, swing, greatest * size if greatest else np.inf)

    large = rms > _LARGE_SHARE * size
    spread = 0.0 if may_alias else _rms_about_mean(series, used)
    unexplained = rms > max(_ABOVE_NOISE * noise, _UNEXPLAINED_SHARE * spread)
    if series.sigma_known:
        sigmas = residual / np.hypot(series.sigma, swing)
        if _rms(sigmas[used]) > _FAR_ABOVE_STATED:
            return bool(large or unexplained)
    # Turn by turn, the variation is the signal, however small it is beside the quantity.
    return bool(unexplained and (large or (follow_phase and not may_alias)))


def _size(series: Measurements, used: NDArray[np.bool_]) -> float:
    kind, values = series.sensor.name, series.values
    if kind in ("axis", "quaternion", "sun_angle"):
        return _ANGLE_SIZE_DEG
    if kind == "sun_pulse":  # half a turn
        return _ANGLE_SIZE_DEG / series.peak_rate_deg_s
    return float(np.sqrt(np.sum(values[used] ** 2) / used.any(axis=1).sum()))


def _rms_about_mean(series: Measurements, used: NDArray[np.bool_]) -> float:
    first = series.values[np.argmax(used.sum(axis=1))]
    offsets = series.minus(np.broadcast_to(first, used.shape))
    columns = (each[known] for each, known in zip(offsets.T, used.T, strict=True) if known.any())
    return _rms(np.concatenate([each - each.mean() for each in columns]))


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
