"""The spin axis from a magnetometer and IGRF.

Spin leaves the field's component along the spin axis unchanged. That component, read in the body,
equals the inertial axis dotted with the IGRF field, whose direction turns as the orbit goes round.

An axis that circles the momentum at the frequency f adds `B . (p cos ft + q sin ft)` to the
reading, which is linear in the vectors p and q. A symmetric body has one such coning motion, and a
triaxial body a series of ever weaker ones.
"""

import math
import os
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import null_space
from scipy.optimize import least_squares

from polhode.attitude.environments import require_environment
from polhode.core.errors import InputError
from polhode.core.geometry import sky_angles_deg, unit
from polhode.core.quantity import Floats, Quantity
from polhode.core.result import Result, keeping_warnings, output
from polhode.core.status import Status
from polhode.environment.atmosphere import Atmosphere
from polhode.environment.geomagnetic import magnetic_field
from polhode.environment.orbits import Orbit, orbit_states
from polhode.environment.orbits.base import time_zero
from polhode.estimation.telemetry import read_observable
from polhode.formats.text import FilePath
from polhode.statistics.noise import long_run_variance
from polhode.statistics.outliers import is_outlier, robust_sigma
from polhode.statistics.periodogram import Periodogram
from polhode.time.instants import (
    Instant,
    Time,
    add_seconds,
    elapsed_seconds,
    format_times,
    parse_times,
    seconds_since,
)

_FEWEST_SAMPLES = 10
_OUTLIER_SIGMAS = 5.0
_MOST_ROUNDS = 8
_AMBIGUITY_SIGMAS = 5.0  # a second direction must fit this much worse to be ruled out
_GREATEST_SIGMA = math.radians(20.0)  # beyond this, a linear covariance means little
_MOST_LINES = 6
_SAMPLES_PER_LINE = 30
_LEAST_GAIN = 0.2  # the share of the squared residuals that a line must remove
_CHANCE_GAIN = 50.0  # in variances: more than the best line removes from noise
_PEAKS_TRIED = 3  # the turning of the field gives a line sidebands that may be as high
_MOST_STEPS = 8
_LONGEST_STEP, _TOLERANCE = 0.5, 1e-4  # in cycles per span


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MagnetometerAxis(Result):
    """The spin axis, with one case for each window that has samples."""

    time_utc: NDArray[np.str_] = output("", "The mean time of the samples")
    axis: Floats = output("1", "The spin axis in GCRS", "xyz")
    right_ascension_deg: Floats = output("deg", "The axis's right ascension")
    declination_deg: Floats = output("deg", "The axis's declination")
    sigma_deg: Floats = output("deg", "1 sigma along the error ellipse's long axis")
    covariance: Floats = output("1", "Covariance of the unit vector", "xyz", "xyz2")
    bias_nt: Floats = output("nT", "The sensor's offset along the spin axis")
    scale: Floats = output("1", "The sensor's gain, times the cosine of the nutation angle")
    residual_nt: Floats = output("nT", "Root mean square of the residuals")
    samples: NDArray[np.int64] = output("1", "Samples used")
    rejected: NDArray[np.int64] = output("1", "Samples left out as blank or as outliers")


@keeping_warnings
def magnetometer_axis(
    telemetry: FilePath | tuple[ArrayLike, ArrayLike],
    orbit: Orbit,
    *,
    body_axis: ArrayLike,
    atmosphere: Atmosphere | None = None,
    epoch: Time | None = None,
    window_s: float | None = None,
    fit_bias: bool = True,
    fit_scale: bool = True,
) -> MagnetometerAxis:
    """Find where a spinning body's axis points in GCRS.

    Args:
        telemetry: A CSV with `time` (dates) or `time_s`, and `bx_nt`, `by_nt`, `bz_nt`; or a pair
            of times (dates, or seconds) and body-frame fields `[n, 3]` in nanotesla.
            Dates are in UTC unless they state a scale.
        orbit: Where the samples were taken.
        body_axis: The spin axis in the sensor's frame.
        atmosphere: For an orbit that decays.
        epoch: What times in seconds count from; by default the orbit's epoch.
        window_s: Solve for each span of this length on its own, to follow an axis that moves.
        fit_bias: Also solve for the sensor's offset along the axis.
        fit_scale: Also solve for its gain. False states that the gain is exactly 1, and that the
            body does not nutate.

    Returns:
        The axis. A window with too few samples has `Status.NO_DATA`; one in which the field does
        not turn enough to single out one direction has `Status.NO_FIT`.
    """
    require_environment(orbit, atmosphere, needed=True)
    along = Quantity((3,)).check(body_axis, "body_axis")
    if along.ndim != 1 or not along.any():
        raise InputError(f"= {along.tolist()}: must be one direction", "body_axis")
    zero = time_zero(epoch, orbit)
    if orbit.own_epoch() is None:
        if zero is None:
            raise InputError(
                "is required to place the measurements' times on the orbit", "orbit.epoch"
            )
        orbit = orbit.replace(epoch=zero)
    if isinstance(telemetry, str | os.PathLike):
        telemetry = read_observable(telemetry, "magnetometer")
    times, field_nt = telemetry
    instants = _instants(times, zero)
    field_nt = np.asarray(field_nt, dtype=np.float64)
    if instants.ndim != 1 or not instants.size or field_nt.shape != (len(instants), 3):
        problem = f"needs n times and n x 3 fields, but has {instants.shape} and {field_nt.shape}"
        raise InputError(problem, "telemetry")
    order = np.argsort(instants, kind="stable")
    instants, field_nt = instants[order], field_nt[order]
    reference_nt = 1e9 * magnetic_field(instants, orbit_states(orbit, instants, atmosphere)[0])
    present = np.asarray(np.isfinite(field_nt).all(axis=1))
    _check_strength(field_nt[present], reference_nt[present])

    seconds = seconds_since(instants[0], instants)
    span = np.inf if window_s is None else Quantity(above=0).check(window_s, "window_s")
    edges = np.r_[0, np.flatnonzero(np.diff(seconds // span)) + 1, len(seconds)]
    picks = [start + np.flatnonzero(present[start:stop]) for start, stop in pairwise(edges)]
    along = along / np.linalg.norm(along)
    fits = [
        fit_axis(seconds[k], reference_nt[k], field_nt[k] @ along, fit_bias, fit_scale)
        for k in picks
    ]
    status, used, *numbers = zip(*fits, strict=True)
    axis, covariance, bias, scale, rms = map(np.array, numbers)
    samples = np.array([each.sum() for each in used])
    middles = add_seconds(instants[0], np.add.reduceat(seconds, edges[:-1]) / np.diff(edges))
    widest = np.linalg.eigvalsh(np.nan_to_num(covariance))[:, -1]
    right_ascension, declination = sky_angles_deg(axis)
    result = MagnetometerAxis(
        status=np.array(status, dtype=np.int8),
        time_utc=format_times(middles, digits=0),
        axis=axis,
        right_ascension_deg=right_ascension,
        declination_deg=declination,
        sigma_deg=np.where(np.isnan(rms), np.nan, np.degrees(np.sqrt(widest))),
        covariance=covariance,
        bias_nt=bias,
        scale=scale,
        residual_nt=rms,
        samples=samples,
        rejected=np.diff(edges) - samples,
    )
    return result.case(0) if window_s is None else result


def _instants(times: Any, zero: Instant | None) -> Any:
    if (seconds := elapsed_seconds(times)) is not None:
        return add_seconds(zero, seconds)
    try:
        return parse_times(times)
    except InputError as error:
        raise error.under("telemetry") from None


def _check_strength(field_nt: Floats, reference_nt: Floats) -> None:
    """The field's strength needs no attitude, so it reveals a wrong unit or a wrong orbit."""
    if len(field_nt):
        ratio = np.median(np.linalg.norm(field_nt, axis=1) / np.linalg.norm(reference_nt, axis=1))
        if not 1 / 3 < ratio < 3:
            problem = f"is {ratio:.3g} times as strong as IGRF; check its unit and the orbit"
            raise InputError(problem, "telemetry")


class AxisFit(NamedTuple):
    """`measured = scale * axis . reference + bias`. The covariance is that of the unit axis."""

    status: Status
    used: NDArray[np.bool_]
    axis: Floats = np.full(3, np.nan)
    covariance: Floats = np.full((3, 3), np.nan)
    bias: float = math.nan
    scale: float = math.nan
    rms: float = math.nan


def _candidates(reference: Floats, measured: Floats, free_scale: bool) -> list[Floats]:
    """Scaled axes that minimise the residuals, the best first.

    A reference that keeps near one plane leaves two, mirrored in that plane.
    """
    left, singular, right = np.linalg.svd(reference, full_matrices=False)
    target = left.T @ measured
    linear = target / np.maximum(singular, 1e-12 * (singular[0] + np.linalg.norm(target)) + 1e-300)
    if free_scale:
        return [linear @ right]
    lift = math.sqrt(max(1 - linear[0] ** 2 - linear[1] ** 2, 0.01))
    starts = (unit(np.r_[linear[:2], side * lift]) for side in (1, -1))
    fits = [least_squares(lambda v: singular * unit(v) - target, s, method="lm") for s in starts]
    return [unit(fit.x) @ right for fit in sorted(fits, key=lambda fit: fit.cost)]


def _residuals(terms: Floats, values: Floats, used: NDArray[np.bool_]) -> Floats:
    """The values less their least-squares fit by the columns of `terms`."""
    return np.asarray(values - terms @ np.linalg.lstsq(terms[used], values[used])[0])


def _inliers(
    reference: Floats, measured: Floats, terms: Floats, used: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """The samples that are not far from a linear fit, starting from those that are `used`."""
    design = np.hstack([reference, terms])
    for _ in range(_MOST_ROUNDS):
        residuals = _residuals(design, measured, used)
        residuals -= np.median(residuals)
        sigma = max(robust_sigma(residuals), 1e-6 * np.abs(reference).max())
        near = ~is_outlier(residuals, sigma, _OUTLIER_SIGMAS)
        if np.array_equal(near, used):
            break
        used = near
    return used


def fit_axis(
    time_s: Floats, reference: Floats, measured: Floats, free_bias: bool, free_scale: bool
) -> AxisFit:
    """Least squares over samples in time order, without those that are far off."""
    used = np.ones(len(measured), dtype=bool)
    terms = np.ones((len(measured), int(free_bias)))
    if used.sum() >= _FEWEST_SAMPLES:
        used = _inliers(reference, measured, terms, used)
        terms = np.hstack([terms, coning_terms(time_s, reference, measured, used)])
        used = _inliers(reference, measured, terms, used)
    if used.sum() < _FEWEST_SAMPLES:
        return AxisFit(Status.NO_DATA, used)

    design, target = (_residuals(terms, each, used)[used] for each in (reference, measured))
    best, *others = _candidates(design, target, free_scale)
    residuals = target - design @ best
    scale = float(np.linalg.norm(best))
    variance = effective_variance(residuals, 2 + terms.shape[1] + int(free_scale))
    if not scale > 0:
        return AxisFit(Status.NO_FIT, used)
    axis = best / scale
    across = null_space(axis[None])
    directions = np.column_stack([scale * across, axis]) if free_scale else scale * across
    _, singular, right = np.linalg.svd(design @ directions, full_matrices=False)
    root = across @ right.T[:2] / np.maximum(singular, 1e-100)
    covariance = variance * root @ root.T

    def is_plausible(other: Floats) -> bool:
        distinct = np.linalg.norm(other - axis) > max(3 * math.sqrt(covariance.trace()), 1e-3)
        excess = np.sum((target - design @ other) ** 2) - residuals @ residuals
        return bool(distinct and excess < _AMBIGUITY_SIGMAS**2 * variance)

    degenerate = singular[-1] <= 1e-9 * np.abs(reference).max()
    if degenerate or covariance.trace() > _GREATEST_SIGMA**2 or any(map(is_plausible, others)):
        return AxisFit(Status.NO_FIT, used)
    rms = math.sqrt(np.mean(residuals**2))
    offsets = np.linalg.lstsq(terms[used], (measured - reference @ best)[used])[0]
    bias = float(offsets[0]) if free_bias else 0.0
    return AxisFit(Status.OK, used, axis, covariance, bias, scale, rms)


class _Coning(NamedTuple):
    cycles: Floats
    terms: Floats
    residuals: Floats


def coning_terms(
    time_s: Floats, reference: Floats, measured: Floats, used: NDArray[np.bool_]
) -> Floats:
    """Columns `[sample, term]` that span the coning found in the `used` samples; maybe none."""
    time, field, values = time_s[used], reference[used], measured[used]
    span = time[-1] - time[0]
    if span == 0:
        return np.empty((len(time_s), 0))
    spectrum = Periodogram(time)
    phase = 2 * np.pi * (time_s - time.mean()) / span  # so frequencies are in cycles per span
    basis = np.linalg.qr(field).Q  # with which the periodogram is the gain in fit from a line
    steady = np.column_stack([field, np.ones(len(time))])

    def solve(terms: Floats) -> tuple[Floats, Floats]:
        design = np.hstack([steady, terms])
        coefficients = np.linalg.lstsq(design, values)[0]
        return values - design @ coefficients, coefficients[steady.shape[1] :]

    def refined(cycles: Floats) -> _Coning:
        """By Gauss-Newton steps on the frequencies."""
        for _ in range(_MOST_STEPS):
            columns = _columns(phase, reference, cycles)
            terms = np.hstack([columns, _slopes(phase, columns, solve(columns[used])[1])])
            residuals, coefficients = solve(terms[used])
            shift = np.clip(coefficients[-len(cycles) :], -_LONGEST_STEP, _LONGEST_STEP)
            cycles = cycles + shift
            if np.abs(shift).max() < _TOLERANCE:
                break
        return _Coning(cycles, terms, residuals)

    found = _Coning(np.empty(0), np.empty((len(time_s), 0)), solve(field[:, :0])[0])
    for _ in range(min(_MOST_LINES, len(time) // _SAMPLES_PER_LINE)):
        if found.residuals.std() < 1e-6 * np.abs(field).max():
            break
        peaks = spectrum.peaks(basis * found.residuals[:, None])[:_PEAKS_TRIED]
        trials = (refined(np.append(found.cycles, each)) for each in peaks * span / (2 * np.pi))
        best = min(trials, key=lambda trial: trial.residuals.var(), default=found)
        before, after = (float(each.residuals @ each.residuals) for each in (found, best))
        chance = _CHANCE_GAIN * effective_variance(best.residuals, best.terms.shape[1])
        if before - after <= max(_LEAST_GAIN * before, chance):
            break
        found = best
    return found.terms


def effective_variance(residuals: Floats, unknowns: int) -> float:
    """The variance of the white noise that would cause the same error, for correlated residuals."""
    count = len(residuals)
    long_run, _ = long_run_variance(residuals, math.isqrt(count))
    return max(float(np.mean(residuals**2)), long_run, 1e-300) * count / (count - unknowns)


def _slopes(phase: Floats, columns: Floats, coefficients: Floats) -> Floats:
    """The derivative of the fitted coning by each frequency."""
    lines, weights = columns.reshape(len(phase), -1, 2, 3), coefficients.reshape(-1, 2, 3)
    quadrature = lines[:, :, 0] * weights[:, 1] - lines[:, :, 1] * weights[:, 0]
    return np.asarray(phase[:, None] * quadrature.sum(axis=-1))


def _columns(phase: Floats, field: Floats, cycles: Floats) -> Floats:
    """For each line, the field times the cosine and then times the sine."""
    angle = np.outer(phase, cycles)
    waves = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    return (waves[..., None] * field[:, None, None]).reshape(len(phase), -1)
