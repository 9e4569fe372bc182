"""The weight of each measured value, and how far the noise is exceeded, from a fit's residuals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats
from polhode.estimation.measurements import Measurements
from polhode.fitting.prediction import Prediction
from polhode.fitting.result import FAR_BELOW_NOISE
from polhode.statistics.noise import variance_inflation
from polhode.statistics.outliers import is_outlier, robust_sigma

_LEAST_NOISE = 1e-8  # of the values: no integration follows telemetry more closely
WIDE_SIGMAS = 5.0  # on a polhode this wide, a reading shows its own phase
_SPIKE_SIGMAS = 10.0
_SPIKE_WINDOW = 7


class Weighting(NamedTuple):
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
        """Each value's degrees of freedom. A sample whose phase is fitted loses one."""
        return np.isfinite(self.noise) * (1 - self.matched[:, None] / 3)


def initial_weighting(data: Measurements, match: bool) -> Weighting:
    """For use before anything is known of the noise or the nutation."""
    whole = data.is_of("gyro") & np.isfinite(data.values.sum(axis=1))
    return Weighting(match & whole, 0 * data.values)


def weigh(
    data: Measurements, prediction: Prediction, match: bool, unknowns: int, threshold: float | None
) -> Weighting:
    """The weights that suit a prediction. Each series has a noise of its own."""
    found = initial_weighting(data, match)
    for rows, series in data.by_series():
        own, predicted = initial_weighting(series, match), prediction.rows(rows)
        if own.matched.any():
            sensor = _without_outliers(series, predicted, own, 0 * own.noise, unknowns, WIDE_SIGMAS)
            typical = np.nanmedian(sensor.noise / series.sigma) * series.sigma
            wide = predicted.width > WIDE_SIGMAS * typical[:, 0]
            own = Weighting(own.matched & wide, typical + own.noise)
        # A reading at an unknown phase scatters about the mean, which adds to the sensor's noise.
        swing = predicted.swing * ~own.matched[:, None]
        own = _without_outliers(series, predicted, own, swing, unknowns, threshold)
        found.matched[rows], found.noise[rows] = own
    return found


def reweighted(rows: Floats, arc: Measurements, old: Weighting, new: Weighting) -> Floats:
    """A Jacobian under other weights. Its last rows may be those of priors, which stay."""
    change = np.nan_to_num(old.noise / new.noise)[np.isfinite(arc.values)]
    return rows * np.append(change, np.ones(len(rows) - len(change)))[:, None]


def _without_outliers(
    data: Measurements,
    prediction: Prediction,
    weighting: Weighting,
    swing: Floats,
    unknowns: int,
    threshold: float | None,
) -> Weighting:
    residual, freedom = weighting.residual(data, prediction), weighting.freedom
    used = np.isfinite(residual)
    noise = _total_noise(data, residual, swing, freedom * used, unknowns)
    for _ in range(2):  # spikes inflate the first estimate of the noise
        scaled = residual / noise
        sigma = robust_sigma(scaled / np.sqrt(freedom))
        if data.sigma_known:
            sigma = max(sigma, 1.0)
        if threshold is None:
            far = is_outlier(scaled, sigma, _SPIKE_SIGMAS, _SPIKE_WINDOW)
        else:
            far = is_outlier(scaled, sigma, threshold)
        far |= (weighting.matched & far.any(axis=1))[:, None]  # an outlier spoils the phase too
        near = np.isfinite(residual) & ~far
        used = near if freedom[near].sum() > unknowns else used
        noise = _total_noise(data, residual, swing, freedom * used, unknowns)
    return Weighting(weighting.matched, np.where(used, noise, np.nan))


def _total_noise(
    data: Measurements, residual: Floats, swing: Floats, freedom: Floats, unknowns: int
) -> Floats:
    """The sensor's noise, stated or by maximum likelihood, combined with the nutation's scatter."""
    if data.sigma_known:
        return np.hypot(data.sigma, swing)
    used = freedom > 0
    shape, scatter, squares = (each[used] ** 2 for each in (data.sigma, swing, residual))
    remaining = freedom[used] * max(freedom.sum() - unknowns, 1.0) / freedom.sum()
    least = (_LEAST_NOISE * max(np.nanmax(np.abs(data.values)), _LEAST_NOISE)) ** 2
    if not scatter.any():
        variance = max(np.sum(squares / shape) / max(remaining.sum(), 1.0), least)
        return np.hypot(np.sqrt(variance) * data.sigma, swing)
    from scipy.optimize import minimize_scalar

    def cost(log_variance: float) -> float:
        variance = np.exp(log_variance) * shape + scatter
        return float(np.sum(remaining * np.log(variance) + squares / variance))

    limits = np.log([least, 2 * least + np.max(squares / shape / remaining)])
    best = minimize_scalar(cost, bounds=limits).x
    return np.hypot(np.exp(best / 2) * data.sigma, swing)


def correlation_factor(scaled: Floats) -> float:
    """Values for each independent one. Residuals far below the stated noise count for little."""
    share = min(float(np.nanmean(scaled**2)) / FAR_BELOW_NOISE, 1.0)
    return 1 + share * (variance_inflation(scaled) - 1)


def excess_factor(
    data: Measurements, residual: Floats, weighting: Weighting, unknowns: int
) -> float:
    """How far the residuals of the worst series are larger, or more correlated, than its noise."""
    factor = 1.0
    freedom = weighting.freedom
    share = max(freedom.sum() - unknowns, 1.0) / freedom.sum()
    for rows, _ in data.by_series():
        scaled = residual[rows] / weighting.noise[rows]
        used = np.isfinite(scaled)
        if used.any():
            reduced = np.nansum(scaled**2) / max(share * freedom[rows].sum(), 1.0)
            factor = max(factor, max(reduced, 1.0) * correlation_factor(scaled))
    return float(np.sqrt(factor))
