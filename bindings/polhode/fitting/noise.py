"""How much each measured value counts, given what a fit leaves over."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter
from scipy.optimize import minimize_scalar

from polhode.core.constants import NORMAL_MAD
from polhode.core.quantity import Floats
from polhode.estimation.measurements import Measurements
from polhode.fitting.prediction import Prediction

_FINEST = 1e-8  # of the rate: no integration follows telemetry more closely
WIDE_SIGMAS = 5.0  # on a polhode this wide, a reading shows its own phase
_SPIKE_SIGMAS = 10.0
_SPIKE_NEIGHBOURS = 7


class Weighing(NamedTuple):
    """How the samples are compared with a prediction."""

    matched: NDArray[np.bool_]
    """The samples that are compared with the nearest point of the polhode, not with its mean."""
    noise: Floats
    """Each value's sigma; NaN for a blank or an outlier."""

    def residual(self, data: Measurements, prediction: Prediction) -> Floats:
        """Measured minus fitted."""
        sensor = np.nan_to_num(self.noise[:, 0])
        return data.minus(prediction.fitted(data.values, self.matched, sensor))

    @property
    def freedom(self) -> Floats:
        """Each value's degrees of freedom. A sample that finds its own phase gives up one."""
        return np.isfinite(self.noise) * (1 - self.matched[:, None] / 3)


def rough_weighing(data: Measurements, match: bool) -> Weighing:
    """For use before anything is known of the noise or the nutation."""
    whole = data.is_of("gyro") & np.isfinite(data.values.sum(axis=1))
    return Weighing(match & whole, 0 * data.values)


def weigh(
    data: Measurements,
    prediction: Prediction,
    match: bool,
    unknowns: int,
    outlier_sigma: float | None,
) -> Weighing:
    """The weights that suit a prediction. Each series has a noise of its own."""
    found = rough_weighing(data, match)
    for rows, series in data.by_series():
        own = _weigh_series(series, prediction.rows(rows), match, unknowns, outlier_sigma)
        found.matched[rows], found.noise[rows] = own
    return found


def _weigh_series(
    data: Measurements,
    prediction: Prediction,
    match: bool,
    unknowns: int,
    outlier_sigma: float | None,
) -> Weighing:
    """A reading at an unknown phase scatters about the mean, which adds to the sensor's noise."""
    weighing = rough_weighing(data, match)
    if weighing.matched.any():
        sensor = _reweighed(data, prediction, weighing, 0 * weighing.noise, unknowns, WIDE_SIGMAS)
        typical = np.nanmedian(sensor.noise / data.sigma) * data.sigma
        wide = prediction.width > WIDE_SIGMAS * typical[:, 0]
        weighing = Weighing(weighing.matched & wide, typical + weighing.noise)
    swing = prediction.swing * ~weighing.matched[:, None]
    return _reweighed(data, prediction, weighing, swing, unknowns, outlier_sigma)


def _reweighed(
    data: Measurements,
    prediction: Prediction,
    weighing: Weighing,
    swing: Floats,
    unknowns: int,
    outlier_sigma: float | None,
) -> Weighing:
    residual, freedom = weighing.residual(data, prediction), weighing.freedom
    used = np.isfinite(residual)
    noise = _combined(data, residual, swing, freedom * used, unknowns)
    for _ in range(2):  # spikes inflate the first estimate of the noise
        offsets = np.abs(residual) / noise
        usual = NORMAL_MAD * np.nanmedian(offsets / np.sqrt(freedom))
        far = offsets > (outlier_sigma or _SPIKE_SIGMAS) * max(usual, data.sigma_known)
        if outlier_sigma is None and far.any():
            far &= _alone(offsets)
        far |= (weighing.matched & far.any(axis=1))[:, None]  # its phase is spoiled too
        near = np.isfinite(residual) & ~far
        used = near if freedom[near].sum() > unknowns else used
        noise = _combined(data, residual, swing, freedom * used, unknowns)
    return Weighing(weighing.matched, np.where(used, noise, np.nan))


def _alone(offsets: Floats) -> NDArray[np.bool_]:
    """Which tower over their neighbours, as a spike does and a fault of the model does not."""
    around = np.full_like(offsets, np.nan)
    for channel, known in enumerate(np.isfinite(offsets).T):
        own = offsets[known, channel]
        around[known, channel] = median_filter(own, _SPIKE_NEIGHBOURS, mode="mirror")
    return offsets > _SPIKE_SIGMAS / 2 * around


def _combined(
    data: Measurements, residual: Floats, swing: Floats, freedom: Floats, unknowns: int
) -> Floats:
    """The sensor's noise, given or else the likeliest, together with the swing."""
    if data.sigma_known:
        return np.hypot(data.sigma, swing)
    used = freedom > 0
    shape, scatter, squares = (each[used] ** 2 for each in (data.sigma, swing, residual))
    left = freedom[used] * max(freedom.sum() - unknowns, 1.0) / freedom.sum()

    def unlikeliness(log_variance: float) -> float:
        variance = np.exp(log_variance) * shape + scatter
        return float(np.sum(left * np.log(variance) + squares / variance))

    least = (_FINEST * max(np.nanmax(np.abs(data.values)), _FINEST)) ** 2
    limits = np.log([least, 2 * least + np.max(squares / shape / left)])
    likeliest = minimize_scalar(unlikeliness, bounds=limits).x
    return np.hypot(np.exp(likeliest / 2) * data.sigma, swing)


def autocorrelation(scaled: Floats) -> float:
    """The correlation of each residual in `scaled[sample, channel]` with its channel's next."""
    series = [column[np.isfinite(column)] for column in scaled.T]
    return sum(float(each[1:] @ each[:-1]) for each in series) / (np.nansum(scaled**2) or 1.0)


def widening(reduced_chi_square: float, correlation: float, count: int) -> float:
    """The factor on the sigmas, for residuals that exceed the noise or are not independent."""
    persistent = min(correlation, 1 - 2 / count) if correlation > 3 / np.sqrt(count) else 0.0
    return float(np.sqrt(max(reduced_chi_square, 1.0) * (1 + persistent) / (1 - persistent)))
