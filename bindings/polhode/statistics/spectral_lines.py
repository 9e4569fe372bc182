"""Damped sinusoids that several channels share, found in samples at any times.

The peaks in the spectrum of the residuals join the fit, strongest first, and all frequencies are
then refined together. So a weak line shows beside a strong one, and two may be closer than the
spectrum resolves.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Complexes, Floats
from polhode.statistics.outliers import is_outlier, robust_sigma
from polhode.statistics.periodogram import Periodogram

_MOST_LINES = 60
_MOST_VALUES = 10_000_000  # samples times lines, which bounds the memory
_MOST_ROUNDS = 16
_FALSE_ALARM = 1e-3  # the chance that noise alone gives a line
_SPIKE_SIGMAS = 6.0
_SPIKE_WINDOW = 101
_SPIKE_BURST = 0.25  # the share of that window which spikes may fill
_DYNAMIC_RANGE = 5e-4  # cleaner data count as this noisy, relative to their amplitude
_LEAST_SEPARATION = 0.15  # in resolutions; closer lines look like one whose amplitude changes
_MOST_CANCELLATION = 10.0  # the sum of the lines' powers, over the power of their sum
_STEADY_TERMS = 2  # a mean and a drift
_MIXING = 10.0  # a line of order n is weaker than its parents by (this x swing)^(n - 1) at least
_MOST_PARENTS = 8


@dataclass(frozen=True)
class SpectralLines:
    """values = mean + drift + sum of Re(amplitude exp((i frequency - decay) (t - middle)))."""

    middle_s: float
    resolution_rad_s: float
    mean: Floats
    mean_sigma: Floats
    frequency_rad_s: Floats
    frequency_sigma_rad_s: Floats
    decay_per_s: Floats
    amplitude: Complexes
    amplitude_sigma: Floats
    noise: Floats
    """The rms residual."""
    white_noise: Floats
    steady: bool
    """False if the lines largely cancel, as they must to mimic a step or a second event."""

    @property
    def rms_amplitude(self) -> Floats:
        """Each line's amplitude over all channels, as the rms over the span."""
        fall = np.maximum(np.abs(self.decay_per_s) * 2 * np.pi / self.resolution_rad_s, 1e-9)
        return np.asarray(np.linalg.norm(self.amplitude, axis=1) * np.sqrt(np.sinh(fall) / fall))


class _Fit:
    """The best amplitudes at given poles, and the Gauss-Newton step of the poles from there.

    Time runs from -1 to 1, and the channels are in units of their noise.
    """

    def __init__(self, time: Floats, values: Floats, kept: NDArray[np.bool_], poles: Complexes):
        self.poles, count = poles, len(poles)
        waves = np.exp(np.outer(time, poles))
        terms = np.column_stack([np.ones_like(time), time, waves.real, -waves.imag])
        self._terms, self._time = terms[kept], time[kept]
        normal = self._terms.T @ self._terms
        self.inverse = np.linalg.inv(normal + 1e-11 * np.diag(np.diag(normal)))
        self.solution = self.inverse @ (self._terms.T @ values[kept])
        self.residual = values - terms @ self.solution
        self._kept_residual = self.residual[kept]
        coefficients = self.solution[_STEADY_TERMS:]
        self.amplitude = coefficients[:count] + 1j * coefficients[count:]
        # Decay by a factor e over half the span costs as much as one sample that is 2 sigma off.
        self._prior = np.repeat([4.0, 0.1], count)
        self.cost = float(np.sum(self._kept_residual**2) + 4.0 * np.sum(poles.real**2))

    def linearised(self) -> tuple[Complexes, Floats, Floats]:
        """The step, the covariance of (growth, frequency), and each mean's variance."""
        count = len(self.poles)
        derivatives = self._terms[:, _STEADY_TERMS:] * self._time[:, None]
        cross = self._terms.T @ derivatives
        absorbed = self.inverse @ cross
        free = derivatives.T @ derivatives - cross.T @ absorbed
        diagonal = np.eye(count) * self.amplitude.T[:, None]
        # [channel, term, parameter]
        by_pole = np.block([[diagonal.real, -diagonal.imag], [diagonal.imag, diagonal.real]])
        scale = np.outer(self._prior, self._prior) ** -0.5
        gains, directions = np.linalg.eigh((by_pole.mT @ free @ by_pole).sum(axis=0) * scale)
        # Rounding can leave a gain below zero where two lines are nearly one.
        covariance = (directions / (1 + np.maximum(gains, 0))) @ directions.T * scale
        gradient = np.einsum("ctp,tc->p", by_pole, derivatives.T @ self._kept_residual)
        gradient[:count] -= self._prior[:count] * self.poles.real
        step = covariance @ gradient
        moved = absorbed[0] @ by_pole
        variance = self.inverse[0, 0] + np.einsum("cp,pq,cq->c", moved, covariance, moved)
        return step[:count] + 1j * step[count:], covariance, variance

    def significance(self) -> Floats:
        """By how much the cost would rise without each line."""
        count = len(self.poles)
        pairs = np.arange(_STEADY_TERMS, _STEADY_TERMS + 2 * count).reshape(2, count).T
        blocks, parts = self.inverse[pairs[:, :, None], pairs[:, None]], self.solution[pairs]
        return np.asarray(np.sum(parts * np.linalg.solve(blocks, parts), axis=(1, 2)))


def fit_spectral_lines(time_s: Floats, values: Floats) -> SpectralLines:
    """Find the lines in `values` (sample, channel) at the rising times `time_s`."""
    from scipy.special import chdtri

    middle, half = (time_s[0] + time_s[-1]) / 2, np.ptp(time_s) / 2
    time, spectrum = (time_s - middle) / half, Periodogram(time_s)
    frequencies = spectrum.frequency_rad_s * half
    centre = np.median(values, axis=0)
    values = values - centre
    amplitude = robust_sigma(values, 0.9, axis=0).max()
    least = max(_DYNAMIC_RANGE * amplitude, 1e-13 * np.abs(centre).max(), 1e-15)
    threshold = chdtri(2 * values.shape[1], _FALSE_ALARM / len(frequencies))
    window = spectrum.power(np.ones((len(time), 1)))[:, 0] / len(time)
    alias = np.argmax(np.where(frequencies > np.pi, window, 0.0))
    sidelobe = min(2 * window[alias], 1.0)
    most = min(_MOST_LINES, len(time) // 10, max(_MOST_VALUES // len(time), 4))

    residual, poles, tried = values, np.zeros(0, complex), np.zeros(0)
    for round_ in range(_MOST_ROUNDS + 1):
        sigma = np.maximum(robust_sigma(residual, 0.9, axis=0), least)
        spikes = is_outlier(residual, sigma, _SPIKE_SIGMAS, _SPIKE_WINDOW, _SPIKE_BURST)
        kept = np.asarray(~spikes.any(axis=1))
        power = spectrum.power((residual - residual[kept].mean(axis=0)) * kept[:, None])
        floor = np.maximum(spectrum.noise_floor(power), least**2)
        noise = np.sqrt(floor.min(axis=0))
        peaks = frequencies[_peaks(power, floor, threshold, sidelobe, frequencies, tried)]
        peaks = peaks[: most - len(poles) if round_ < _MOST_ROUNDS else 0]
        if round_ and not len(peaks):
            break
        fit = _refined(time, values / noise, kept, np.append(poles, 1j * peaks), steps=5)
        if len(poles := _significant_poles(fit, threshold / 2, frequencies[-1])) < len(fit.poles):
            tried = np.append(tried, peaks[_distance(peaks, poles.imag) > np.pi / 2])
            fit = _refined(time, values / noise, kept, poles, steps=2)
        poles, residual = fit.poles, fit.residual * noise

    poles = _refined(time, values / noise, kept, poles, steps=8).poles
    fit = _Fit(time, values / noise, kept, poles[np.argsort(poles.imag)])
    _, covariance, mean_variance = fit.linearised()
    count, residual = len(poles), fit.residual * noise
    # Correct the noise for the fitted parameters, and take its level at each line's frequency.
    unbiased = kept.sum() / (kept.sum() - 3 * count - _STEADY_TERMS) * len(time) / kept.sum()
    colour = unbiased * floor / noise**2
    local = colour[np.searchsorted(frequencies[:-1], fit.poles.imag)]
    share = np.abs(fit.amplitude) ** 2
    excess = np.sum(local * share, axis=1) / share.sum(axis=1)
    amplitude_variance = np.diag(fit.inverse)[_STEADY_TERMS:].reshape(2, count).mean(axis=0)
    frequency_sigma = np.sqrt(np.diag(covariance)[count:] * excess)
    # Long gaps give each line an alias, which fits a weak line just as well.
    ambiguous = (window[alias] > 0.5) & (fit.significance() / excess * (1 - window[alias]) < 40)
    alias_sigma = np.where(ambiguous, frequencies[alias], 0.0)
    waves = np.exp(2 * np.outer(time[:: 1 + len(time) // 500], fit.poles.real)).mean(axis=0)
    summed_power = waves @ np.sum(np.abs(fit.amplitude * noise) ** 2, axis=1) / 2
    return SpectralLines(
        middle_s=float(middle),
        resolution_rad_s=spectrum.resolution_rad_s,
        mean=centre + fit.solution[0] * noise,
        mean_sigma=np.sqrt(mean_variance * colour[0]) * noise,
        frequency_rad_s=fit.poles.imag / half,
        frequency_sigma_rad_s=np.hypot(frequency_sigma, alias_sigma) / half,
        decay_per_s=-fit.poles.real / half,
        amplitude=fit.amplitude * noise,
        amplitude_sigma=np.sqrt(amplitude_variance * (local * noise**2).max(axis=1)),
        noise=np.sqrt(unbiased * np.sum(residual[kept] ** 2, axis=0) / len(time)),
        white_noise=noise,
        steady=bool(summed_power <= _MOST_CANCELLATION * values[kept].var(axis=0).sum()),
    )


def _distance(these: Floats, those: Floats) -> Floats:
    return np.asarray(np.abs(these[:, None] - those).min(axis=1, initial=np.inf))


def _peaks(
    power: Floats, floor: Floats, threshold: float, sidelobe: float, at: Floats, tried: Floats
) -> NDArray[np.intp]:
    """Peaks above the noise that are no sidelobes of the highest, highest first."""
    height = np.sum(power / floor.min(axis=0).max(), axis=1)
    score = 2 * np.sum(power / floor, axis=1)
    tops = 1 + np.flatnonzero((height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:]))
    tops = tops[(score[tops] > threshold) & (at[tops] > np.pi / 2)]
    tops = tops[_distance(at[tops], tried) > np.pi / 2]
    tops = tops[height[tops] >= sidelobe * height[tops].max(initial=0.0)]
    return np.asarray(tops[np.argsort(-height[tops])])


def _refined(
    time: Floats, values: Floats, kept: NDArray[np.bool_], poles: Complexes, steps: int
) -> _Fit:
    fit = _Fit(time, values, kept, poles)
    for _ in range(steps if len(poles) else 0):
        step, covariance, _ = fit.linearised()
        sigma = np.sqrt(np.diag(covariance)).reshape(2, -1)
        if np.all(np.abs([step.real, step.imag]) < 0.3 * sigma):
            break
        step /= np.maximum(np.abs(step) / (1 + np.abs(fit.poles.real) / 2), 1.0)  # within its peak
        trials = (_Fit(time, values, kept, fit.poles + part * step) for part in (1.0, 0.3, 0.05))
        if (better := next((trial for trial in trials if trial.cost < fit.cost), None)) is None:
            break
        fit = better
    return fit


def _significant_poles(fit: _Fit, threshold: float, highest: float) -> Complexes:
    """The poles without those that are insignificant or have merged with a stronger one."""
    poles, amplitude = fit.poles, np.linalg.norm(fit.amplitude, axis=1)
    apart = np.abs(poles[:, None] - poles)
    weaker = amplitude[:, None] < amplitude
    merged = np.any(weaker & (apart < _LEAST_SEPARATION * np.pi), axis=1)
    # Of two neighbours that can stand in for each other, the stronger stays.
    insignificant = fit.significance() < threshold
    insignificant &= ~np.any(weaker.T & (apart < np.pi) & insignificant, axis=1)
    return poles[~merged & ~insignificant & (poles.imag > 1.0) & (poles.imag < highest)]


def overtones(lines: SpectralLines, swing: float) -> tuple[NDArray[np.bool_], Floats]:
    """Which lines are no modes, but harmonics, sums, differences or sidebands of stronger ones.

    `swing` is the size of the whole oscillation as an angle, in rad. Also gives each line's
    distance from a second-order product with which it may be blended, or 0.
    """
    frequency, sigma = lines.frequency_rad_s, lines.frequency_sigma_rad_s
    amplitude, blend = lines.rms_amplitude, np.zeros(len(frequency))
    overtone, mixing = np.zeros(len(amplitude), bool), min(_MIXING * swing, 1.0)
    parents: list[int] = []
    products = np.zeros((4, 0))  # frequency, its variance, the greatest amplitude, and the order
    for line in np.argsort(-amplitude):
        # Unresolved neighbours pull a frequency by more than the noise does.
        tolerance = 4 * np.sqrt(products[1] + sigma[line] ** 2) + 0.03 * lines.resolution_rad_s
        off, possible = np.abs(products[0] - frequency[line]), amplitude[line] < products[2]
        matches = (off < tolerance) & possible
        merged = (off < lines.resolution_rad_s / 2) & possible & (products[3] == 2)
        blend[line] = off[merged].max(initial=0.0)
        # A line whose frequency drifts as it decays has sidebands.
        beside = np.abs(frequency - frequency[line]) < lines.resolution_rad_s
        overtone[line] = matches.any() or np.any(beside & (amplitude[line] < 0.02 * amplitude))
        overtone[line] |= amplitude[line] < swing**3 * amplitude.max()  # lost among higher orders
        if overtone[line] or len(parents) == _MOST_PARENTS:
            continue
        parents.append(int(line))
        signed = np.concatenate([frequency[parents], -frequency[parents]])
        for others in (1, 2, 3):
            choices = itertools.combinations_with_replacement(range(len(signed)), others)
            chosen = np.array(list(choices))
            members = np.array(parents * 2)[chosen]
            sums = np.abs(frequency[line] + signed[chosen].sum(axis=1))
            variance = (sigma[line] + sigma[members].sum(axis=1)) ** 2
            weight = np.sqrt(amplitude[members] / amplitude.max()).prod(axis=1)
            new = [
                sums,
                variance,
                amplitude[line] * weight * mixing**others,
                np.full(len(sums), others + 1),
            ]
            products = np.concatenate([products, new], axis=1)
    return overtone, blend
