"""The part of a magnetometer's axial reading that comes from the axis circling the momentum.

Each circular motion of frequency f adds `B . (p cos ft + q sin ft)`, which is linear in the vectors
p and q. A symmetric body has one such motion, and a triaxial body a series of ever weaker ones.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len, rfft
from scipy.signal import find_peaks

from polhode.core.quantity import Floats

_MOST_LINES = 6
_SAMPLES_PER_LINE = 30
_LEAST_GAIN = 0.2  # the share of the squared residuals that a line must remove
_CHANCE_GAIN = 50.0  # in variances: more than the best line removes from noise
_PEAKS_TRIED = 3  # the turning of the field gives a line sidebands that may be as high
_PADDING = 4
_LONGEST_GRID = 2**21
_MOST_STEPS = 8
_LONGEST_STEP, _SETTLED = 0.5, 1e-4  # in cycles per span


class _Coning(NamedTuple):
    cycles: Floats
    terms: Floats
    residuals: Floats


def coning_terms(
    time_s: Floats, reference: Floats, measured: Floats, used: NDArray[np.bool_]
) -> Floats:
    """Columns `[sample, term]` that span the coning found in the `used` samples; maybe none."""
    time, field, values = time_s[used], reference[used], measured[used]
    steps = np.diff(time)
    if not (steps > 0).any():
        return np.empty((len(time_s), 0))
    span = time[-1] - time[0]
    step = max(np.median(steps[steps > 0]), span / _LONGEST_GRID)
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
            if np.abs(shift).max() < _SETTLED:
                break
        return _Coning(cycles, terms, residuals)

    found = _Coning(np.empty(0), np.empty((len(time_s), 0)), solve(field[:, :0])[0])
    for _ in range(min(_MOST_LINES, len(time) // _SAMPLES_PER_LINE)):
        if found.residuals.std() < 1e-6 * np.abs(field).max():
            break
        peaks = span * _peak_frequencies(time, step, basis * found.residuals[:, None])
        trials = (refined(np.append(found.cycles, peak)) for peak in peaks)
        best = min(trials, key=lambda trial: trial.residuals.var(), default=found)
        before, after = (float(each.residuals @ each.residuals) for each in (found, best))
        chance = _CHANCE_GAIN * long_run_variance(best.residuals, best.terms.shape[1])
        if before - after <= max(_LEAST_GAIN * before, chance):
            break
        found = best
    return found.terms


def long_run_variance(residuals: Floats, unknowns: int) -> float:
    """Per independent sample: errors that persist from one sample to the next count as fewer."""
    squares = max(float(residuals @ residuals), 1e-300)
    # A mean over lags sees a slow error beneath white noise, which the first lag alone would miss.
    lags = math.isqrt(len(residuals))
    sums = np.convolve(residuals, np.ones(lags))
    return max(squares, float(sums @ sums) / lags) / (len(residuals) - unknowns)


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


def _peak_frequencies(time_s: Floats, step_s: float, series: Floats) -> Floats:
    """The highest peaks, in Hz, of the columns' summed periodograms on a regular grid."""
    slots = np.rint((time_s - time_s[0]) / step_s).astype(np.int64)
    size = next_fast_len(_PADDING * (int(slots[-1]) + 1))
    power = sum(np.abs(rfft(np.bincount(slots, column), size)) ** 2 for column in series.T)
    peaks = find_peaks(np.pad(power, 1))[0] - 1
    return np.asarray(peaks[np.argsort(np.take(power, peaks))[-_PEAKS_TRIED:]] / (size * step_s))
