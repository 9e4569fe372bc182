"""The part of a magnetometer's axial reading that comes from the axis circling the momentum.

Each circular motion of frequency f adds `B . (p cos ft + q sin ft)`, which is linear in the vectors
p and q. A symmetric body has one such motion, and a triaxial body a series of ever weaker ones.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats
from polhode.statistics.noise import long_run_variance
from polhode.statistics.periodogram import Periodogram

_MOST_LINES = 6
_SAMPLES_PER_LINE = 30
_LEAST_GAIN = 0.2  # the share of the squared residuals that a line must remove
_CHANCE_GAIN = 50.0  # in variances: more than the best line removes from noise
_PEAKS_TRIED = 3  # the turning of the field gives a line sidebands that may be as high
_MOST_STEPS = 8
_LONGEST_STEP, _TOLERANCE = 0.5, 1e-4  # in cycles per span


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
