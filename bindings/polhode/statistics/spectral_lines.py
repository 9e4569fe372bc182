"""Damped sinusoids that several channels share, found in samples at any times.

The peaks of what is still unexplained join the fit, strongest first, and all frequencies are then
refined together. So a weak tone shows beside a strong one, and two may be closer than the
spectrum resolves.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats

Complexes: TypeAlias = NDArray[np.complex128]

_MOST_TONES = 60
_MOST_VALUES = 10_000_000  # samples times tones, which bounds the memory
_MOST_ROUNDS = 16
_MOST_BINS = 1 << 21
_FALSE_ALARM = 1e-3  # the chance that noise alone gives a tone
_SPIKE_SIGMAS = 6.0
_NEIGHBOURS = 101  # a burst of spikes may fill a quarter of so many samples
_BAND_CELLS = 100  # the noise is taken as white over this many cells of the spectrum
_WALK_CELLS = 16  # the lowest cells, in which a wandering bias shows
_DYNAMIC_RANGE = 5e-4  # cleaner data count as this noisy, relative to their swing
_CLOSEST_CELLS = 0.15  # nearer tones cannot be told from one whose amplitude changes
_MOST_CANCELLING = 10.0  # the tones' power apart, over that of their sum
_STEADY_TERMS = 2  # a mean and a drift


@dataclass(frozen=True)
class Tones:
    """values = mean + drift + sum of Re(amplitude exp((i frequency - decay) (t - middle)))."""

    middle_s: float
    cell_rad_s: float
    """The resolution of the spectrum."""
    mean: Floats
    mean_sigma: Floats
    frequency_rad_s: Floats
    frequency_sigma_rad_s: Floats
    decay_per_s: Floats
    amplitude: Complexes
    amplitude_sigma: Floats
    noise: Floats
    """What the fit leaves, rms."""
    white_noise: Floats
    steady: bool
    """False if the tones largely cancel, as they must to mimic a step or a second event."""

    @property
    def strength(self) -> Floats:
        """Each tone's amplitude over all channels, as the rms over the span."""
        fall = np.maximum(np.abs(self.decay_per_s) * 2 * np.pi / self.cell_rad_s, 1e-9)
        return np.asarray(np.linalg.norm(self.amplitude, axis=1) * np.sqrt(np.sinh(fall) / fall))


class Spectrum:
    """Transforms of samples at fixed times, which are dropped into even bins."""

    def __init__(self, time_s: Floats) -> None:
        from scipy.fft import next_fast_len

        span, steps = float(np.ptp(time_s)), np.diff(time_s)
        typical = float(np.median(steps))
        even = np.abs(steps / typical - np.rint(steps / typical)).sum() < 0.1
        step = max(typical if even else typical / 8, span / _MOST_BINS)
        self._bins = np.rint((time_s - time_s[0]) / step).astype(np.intp)
        self._size = next_fast_len(4 * int(self._bins[-1] + 1), real=True)
        every = 2 * np.pi * np.fft.rfftfreq(self._size, step)
        self.frequency_rad_s: Floats = every[every <= np.pi / typical]
        self.cell_rad_s = 2 * np.pi / span

    def power(self, values: Floats) -> Floats:
        """(frequency, channel); for white noise its mean is the variance."""
        binned = np.array([np.bincount(self._bins, channel) for channel in values.T])
        transform = np.fft.rfft(binned, self._size)[:, : len(self.frequency_rad_s)]
        return np.asarray((transform.real**2 + transform.imag**2).T / len(values))

    def floor(self, power: Floats) -> Floats:
        """The noise under the peaks: white, or a band's own or a random walk if clearly more."""
        count = max(1, round(self.frequency_rad_s[-1] / self.cell_rad_s / _BAND_CELLS))
        width = len(power) // count
        bands = np.median(power[: count * width].reshape(count, width, -1), axis=1) / np.log(2)
        white = np.median(bands, axis=0)
        bands = np.where(bands > 1.4 * white, bands, white)
        cells = np.maximum(self.frequency_rad_s / self.cell_rad_s, 1.0)[:, None]
        low = cells[:, 0] < _WALK_CELLS
        walk = np.median((power[low] / np.log(2) - 2 * white) * cells[low] ** 2, axis=0)
        banded = bands[np.minimum(np.arange(len(power)) // width, count - 1)]
        return np.asarray(np.maximum(banded, white + walk / cells**2))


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
        self._left = self.residual[kept]
        waving = self.solution[_STEADY_TERMS:]
        self.amplitude = waving[:count] + 1j * waving[count:]
        # Decay by a factor e over half the span costs as much as one sample that is 2 sigma off.
        self._prior = np.repeat([4.0, 0.1], count)
        self.cost = float(np.sum(self._left**2) + 4.0 * np.sum(poles.real**2))

    def linearised(self) -> tuple[Complexes, Floats, Floats]:
        """The step, the covariance of (growth, frequency), and each mean's variance."""
        count = len(self.poles)
        sloped = self._terms[:, _STEADY_TERMS:] * self._time[:, None]
        cross = self._terms.T @ sloped
        absorbed = self.inverse @ cross
        free = sloped.T @ sloped - cross.T @ absorbed
        real, imag = (np.eye(count) * part.T[:, None] for part in _parts(self.amplitude))
        by_pole = np.block([[real, -imag], [imag, real]])  # (channel, term, parameter)
        scale = np.outer(self._prior, self._prior) ** -0.5
        gains, directions = np.linalg.eigh((by_pole.mT @ free @ by_pole).sum(axis=0) * scale)
        # Rounding can leave a gain below zero where two tones are nearly one.
        covariance = (directions / (1 + np.maximum(gains, 0))) @ directions.T * scale
        pull = np.einsum("ctp,tc->p", by_pole, sloped.T @ self._left)
        pull[:count] -= self._prior[:count] * self.poles.real
        step = covariance @ pull
        moved = absorbed[0] @ by_pole
        variance = self.inverse[0, 0] + np.einsum("cp,pq,cq->c", moved, covariance, moved)
        return step[:count] + 1j * step[count:], covariance, variance

    def significance(self) -> Floats:
        """By how much the cost would rise without each tone."""
        count = len(self.poles)
        pairs = np.arange(_STEADY_TERMS, _STEADY_TERMS + 2 * count).reshape(2, count).T
        blocks, parts = self.inverse[pairs[:, :, None], pairs[:, None]], self.solution[pairs]
        return np.asarray(np.sum(parts * np.linalg.solve(blocks, parts), axis=(1, 2)))


def fit_tones(time_s: Floats, values: Floats) -> Tones:
    """Find the tones in `values` (sample, channel) at the rising times `time_s`."""
    from scipy.special import chdtri

    middle, half = (time_s[0] + time_s[-1]) / 2, np.ptp(time_s) / 2
    time, spectrum = (time_s - middle) / half, Spectrum(time_s)
    frequencies = spectrum.frequency_rad_s * half
    centre = np.median(values, axis=0)
    values = values - centre
    least = max(_DYNAMIC_RANGE * _spread(values).max(), 1e-13 * np.abs(centre).max(), 1e-15)
    threshold = chdtri(2 * values.shape[1], _FALSE_ALARM / len(frequencies))
    window = spectrum.power(np.ones((len(time), 1)))[:, 0] / len(time)
    alias = np.argmax(np.where(frequencies > np.pi, window, 0.0))
    sidelobe = min(2 * window[alias], 1.0)
    most = min(_MOST_TONES, len(time) // 10, max(_MOST_VALUES // len(time), 4))

    residual, poles, tried = values, np.zeros(0, complex), np.zeros(0)
    for round_ in range(_MOST_ROUNDS + 1):
        kept = _no_spikes(residual, least)
        power = spectrum.power((residual - residual[kept].mean(axis=0)) * kept[:, None])
        floor = np.maximum(spectrum.floor(power), least**2)
        noise = np.sqrt(floor.min(axis=0))
        peaks = frequencies[_peaks(power, floor, threshold, sidelobe, frequencies, tried)]
        peaks = peaks[: most - len(poles) if round_ < _MOST_ROUNDS else 0]
        if round_ and not len(peaks):
            break
        fit = _refined(time, values / noise, kept, np.append(poles, 1j * peaks), steps=5)
        if len(poles := _distinct(fit, threshold / 2, frequencies[-1])) < len(fit.poles):
            tried = np.append(tried, peaks[_distance(peaks, poles.imag) > np.pi / 2])
            fit = _refined(time, values / noise, kept, poles, steps=2)
        poles, residual = fit.poles, fit.residual * noise

    poles = _refined(time, values / noise, kept, poles, steps=8).poles
    fit = _Fit(time, values / noise, kept, poles[np.argsort(poles.imag)])
    _, covariance, mean_variance = fit.linearised()
    count, residual = len(poles), fit.residual * noise
    # The fit has taken its share of the noise, and took it where the tones are.
    unbiased = kept.sum() / (kept.sum() - 3 * count - _STEADY_TERMS) * len(time) / kept.sum()
    colour = unbiased * floor / noise**2
    local = colour[np.searchsorted(frequencies[:-1], fit.poles.imag)]
    share = np.abs(fit.amplitude) ** 2
    excess = np.sum(local * share, axis=1) / share.sum(axis=1)
    amplitude_variance = np.diag(fit.inverse)[_STEADY_TERMS:].reshape(2, count).mean(axis=0)
    frequency_sigma = np.sqrt(np.diag(covariance)[count:] * excess)
    # Long gaps give each tone a twin, which fits a weak one as well.
    twinned = (window[alias] > 0.5) & (fit.significance() / excess * (1 - window[alias]) < 40)
    waves = np.exp(2 * np.outer(time[:: 1 + len(time) // 500], fit.poles.real)).mean(axis=0)
    apart = waves @ np.sum(np.abs(fit.amplitude * noise) ** 2, axis=1) / 2
    return Tones(
        middle_s=float(middle),
        cell_rad_s=spectrum.cell_rad_s,
        mean=centre + fit.solution[0] * noise,
        mean_sigma=np.sqrt(mean_variance * colour[0]) * noise,
        frequency_rad_s=fit.poles.imag / half,
        frequency_sigma_rad_s=np.hypot(frequency_sigma, twinned * frequencies[alias]) / half,
        decay_per_s=-fit.poles.real / half,
        amplitude=fit.amplitude * noise,
        amplitude_sigma=np.sqrt(amplitude_variance * (local * noise**2).max(axis=1)),
        noise=np.sqrt(unbiased * np.sum(residual[kept] ** 2, axis=0) / len(time)),
        white_noise=noise,
        steady=bool(apart <= _MOST_CANCELLING * values[kept].var(axis=0).sum()),
    )


def _parts(values: Complexes) -> tuple[Floats, Floats]:
    return values.real, values.imag


def _spread(values: Floats) -> Floats:
    """Each channel's standard deviation about zero, were it normal and free of spikes."""
    return np.asarray(np.quantile(np.abs(values), 0.9, axis=0) / 1.645)


def _no_spikes(residual: Floats, least: float) -> NDArray[np.bool_]:
    """A spike stands out from its neighbours too, unlike the start of a fast decay."""
    from scipy.ndimage import percentile_filter

    size = np.abs(residual)
    near = np.array([percentile_filter(channel, 75, _NEIGHBOURS) for channel in size.T]).T
    usual = np.maximum(np.maximum(_spread(residual), near / 2), least)
    return np.asarray(np.all(size <= _SPIKE_SIGMAS * usual, axis=1))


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
        step, covariance, _variance = fit.linearised()
        sigma = np.sqrt(np.diag(covariance)).reshape(2, -1)
        if np.all(np.abs(_parts(step)) < 0.3 * sigma):
            break
        step /= np.maximum(np.abs(step) / (1 + np.abs(fit.poles.real) / 2), 1.0)  # within its peak
        trials = (_Fit(time, values, kept, fit.poles + part * step) for part in (1.0, 0.3, 0.05))
        if (better := next((trial for trial in trials if trial.cost < fit.cost), None)) is None:
            break
        fit = better
    return fit


def _distinct(fit: _Fit, threshold: float, highest: float) -> Complexes:
    """The poles without those that explain nothing, or have run into a stronger one."""
    poles, strength = fit.poles, np.linalg.norm(fit.amplitude, axis=1)
    apart = np.abs(poles[:, None] - poles)
    weaker = strength[:, None] < strength
    merged = np.any(weaker & (apart < _CLOSEST_CELLS * np.pi), axis=1)
    # Of two neighbours that can stand in for each other, the stronger stays.
    idle = fit.significance() < threshold
    idle &= ~np.any(weaker.T & (apart < np.pi) & idle, axis=1)
    return poles[~merged & ~idle & (poles.imag > 1.0) & (poles.imag < highest)]
