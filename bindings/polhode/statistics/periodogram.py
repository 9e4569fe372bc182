"""The power spectrum of samples at any times, and the level of its noise."""

import numpy as np

from polhode.core.quantity import Floats

_MOST_BINS = 1 << 21
_BAND_WIDTH = 100  # the noise is taken as white over this many times the resolution
_WALK_WIDTH = 16  # a wandering bias shows below this many times the resolution
_MEDIAN_POWER = np.log(2)  # of noise, over its mean power


class Periodogram:
    """For samples at fixed times, which are rounded onto an even grid."""

    def __init__(self, time_s: Floats) -> None:
        from scipy.fft import next_fast_len

        span, steps = float(np.ptp(time_s)), np.diff(time_s)
        typical = float(np.median(steps[steps > 0]))
        even = np.abs(steps / typical - np.rint(steps / typical)).sum() < 0.1
        step = max(typical if even else typical / 8, span / _MOST_BINS)
        self._bins = np.rint((time_s - time_s[0]) / step).astype(np.intp)
        self._size = next_fast_len(4 * int(self._bins[-1] + 1), real=True)
        every = 2 * np.pi * np.fft.rfftfreq(self._size, step)
        self.frequency_rad_s: Floats = every[every <= np.pi / typical]
        self.resolution_rad_s = 2 * np.pi / span

    def power(self, values: Floats) -> Floats:
        """`[frequency, channel]`; for white noise its mean is the variance."""
        binned = np.array([np.bincount(self._bins, channel) for channel in values.T])
        transform = np.fft.rfft(binned, self._size)[:, : len(self.frequency_rad_s)]
        return np.asarray((transform.real**2 + transform.imag**2).T / len(values))

    def peaks(self, values: Floats) -> Floats:
        """The frequencies in rad/s of the peaks of all channels' power, the highest first."""
        power = self.power(values).sum(axis=1)
        padded = np.pad(power, 1, constant_values=-1.0)
        tops = np.flatnonzero((power > padded[:-2]) & (power >= padded[2:]))
        return self.frequency_rad_s[tops[np.argsort(-power[tops])]]

    def noise_floor(self, power: Floats) -> Floats:
        """The noise under the peaks: white, unless a band or a random walk is clearly above it."""
        count = max(1, round(self.frequency_rad_s[-1] / self.resolution_rad_s / _BAND_WIDTH))
        width = len(power) // count
        bands = np.median(power[: count * width].reshape(count, width, -1), axis=1) / _MEDIAN_POWER
        white = np.median(bands, axis=0)
        bands = np.where(bands > 1.4 * white, bands, white)
        cycles = np.maximum(self.frequency_rad_s / self.resolution_rad_s, 1.0)[:, None]
        low = cycles[:, 0] < _WALK_WIDTH
        walk = np.median((power[low] / _MEDIAN_POWER - 2 * white) * cycles[low] ** 2, axis=0)
        banded = bands[np.minimum(np.arange(len(power)) // width, count - 1)]
        return np.asarray(np.maximum(banded, white + walk / cycles**2))


def white_noise_sigma(series: Floats) -> float:
    """From the median of the power, which offsets, drifts and oscillations leave alone."""
    window = np.hanning(len(series) + 2)[1:-1]
    power = np.abs(np.fft.rfft(window * series)) ** 2 / (window @ window)
    return float(np.sqrt(np.median(power) / _MEDIAN_POWER))
