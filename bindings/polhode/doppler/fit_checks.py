"""Whether the model fits the data. If it does not, the case has a status and no estimate."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polhode.core.quantity import floats
from polhode.core.warn import warn_once
from polhode.doppler.edits import REJECTIONS
from polhode.doppler.filter import ArcSolution
from polhode.doppler.settings import CompleteDoppler
from polhode_engine.doppler.geometry import LIGHT_SPEED

_TOO_NOISY, _TOO_QUIET = 1.5, 0.2  # the residuals over the stated noise
_SIGNIFICANT_SIGMAS = 5.0
_NOT_WHITE, _MODEL_ERROR = 1.5, 3.0  # the factors by which slow errors widen a sigma
_BIAS_SIGMAS = 3.0
_LINEAR_OFFSET_S = 0.05
_FEWEST = 30


def model_fits(arc: ArcSolution, doppler: CompleteDoppler, stated_noise: ArrayLike | None) -> bool:
    """Whether the arc's estimate may be given. If not, a warning gives each reason."""
    ratio = arc.noise_ratio
    if stated_noise is not None and arc.freedom >= _FEWEST:
        found = np.sqrt(arc.mean_square * arc.used / arc.freedom) / LIGHT_SPEED
        ratio = max(ratio, found / floats(stated_noise).item())
        quiet = found < _TOO_QUIET * floats(stated_noise)
        if quiet and doppler.weighting == "uniform" and not doppler.simulation:
            warn_once("the residuals are far below doppler.noise, so the sigmas are too large")
    reasons = list(_misfits(arc, doppler, ratio))
    for reason in reasons:
        warn_once(f"the model does not fit the data, so there is no estimate: {reason}")
    if not reasons and arc.noise_ratio > 1:
        warn_once("the residuals are above doppler.noise, and the sigmas were widened to match")
    return not reasons


def believable(arc: ArcSolution) -> NDArray[np.bool_]:
    """The components whose sigma is set by noise rather than by errors of the model."""
    for axis in np.flatnonzero(arc.widening > _MODEL_ERROR):
        warn_once(
            f"the error of {'xyz'[axis]} is set by errors of the model, not by noise. Its sigma "
            "was widened to match the scatter between parts of the data, but an error that is "
            "constant would not show in that scatter"
        )
    if ((arc.widening > _NOT_WHITE) & (arc.widening <= _MODEL_ERROR)).any():
        warn_once(
            "the residuals are not white noise, so the sigmas were widened to allow for slow errors"
        )
    return arc.widening <= _MODEL_ERROR


def warn_of_no_data(rejected: dict[str, int]) -> None:
    """Say why a case has nothing left."""
    causes = [REJECTIONS[cause] for cause, count in rejected.items() if count]
    why = f"all were rejected, as {'; or '.join(causes)}" if causes else "none lies in the span"
    warn_once(f"no measurement is left, so there is no estimate: {why}")


def _misfits(arc: ArcSolution, doppler: CompleteDoppler, noise_ratio: float) -> Iterator[str]:
    sigma = np.sqrt(arc.covariance_m2[-1].diagonal() + arc.consider_m2.diagonal())
    if noise_ratio > _TOO_NOISY:
        yield (
            "the residuals are well above doppler.noise; check it, or leave it out, and "
            "check measurement_model, receiver_clock, weighting, the attitude and the orbit"
        )
    if arc.rejected["sigma"] + arc.rejected["slip"] > arc.used:
        yield "most measurements were rejected by doppler.sigma_edit or as cycle slips"
    total_sigma = np.hypot(floats(doppler.prior_sigma_m), sigma)
    shift = np.abs(arc.cm_m[-1] - floats(doppler.prior_cm_m))
    if (shift > _SIGNIFICANT_SIGMAS * total_sigma).any():
        yield (
            "the estimate is over five sigmas from its prior; check doppler.prior_cm_m and "
            "prior_sigma_m, the antennas, the attitude and the orbit"
        )
    (offset, offset_sigma), allowed = arc.time_offset_s, floats(doppler.time_offset_sigma_s).item()
    if doppler.solve_time_offset:
        if abs(offset) > max(_LINEAR_OFFSET_S, _BIAS_SIGMAS * offset_sigma):
            yield (
                "the time tags are too far off to solve in one run; set doppler.time_offset_s to "
                "the result's time_offset_s, or doppler.averaging_s if the receiver averages"
            )
    elif abs(offset) > max(_SIGNIFICANT_SIGMAS * offset_sigma, _BIAS_SIGMAS * allowed) and np.any(
        np.abs(arc.cm_per_time_offset_m_s * offset) > _BIAS_SIGMAS * sigma
    ):
        yield (
            "the data fit better with an offset of the time tags, which moves the estimate by "
            "many sigmas; set doppler.solve_time_offset = true"
        )
