"""The frequencies at which a spacecraft rings, from a stretch of gyro telemetry."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from polhode.core.errors import InputError, require
from polhode.core.quantity import Complexes, Floats, Quantity
from polhode.core.warn import warn_once
from polhode.estimation.principal_axis import sample_seconds
from polhode.statistics.outliers import spike_free
from polhode.statistics.spectral_lines import fit_spectral_lines, overtones

_FEWEST_SAMPLES = 64
_FEWEST_SAMPLES_A_SPIN = 2.5
_FEWEST_SPINS = 4
_ONSET_RATIO = 16.0  # of the variance after a break to that before it
# Sigmas of the nonlinear shifts, over the swing squared; fitted to simulated breaks.
_RATIO_SHIFT = 0.3  # relative
_RESONANT_SHIFT = 0.15  # relative, over the relative gap between two lines
_SPIN_SHIFT = 0.2  # relative
_AXIS_SHIFT = 0.03  # rad


@dataclass(frozen=True, kw_only=True, eq=False)
class Lines:
    """The lines in the spectrum of the body rate, by rising frequency.

    The rate is its mean plus, for each line, Re(amplitude exp((i w - decay) (t - start_s))).

    Attributes:
        frequency_ratio: Each line's frequency in the body, over the spin rate.
        frequency_ratio_sigma: How far that may be from the frequency of a small oscillation: the
            noise, the spin rate's error, and the shift that a finite swing brings.
        amplitude_deg_s: Complex, as (line, axis).
        amplitude_sigma_deg_s: Of each real and imaginary part, at the fitted frequency.
        decay_per_s: The inverse of each line's decay time.
        overtone_ratio: Harmonics, sums and differences of the lines, which are no modes.
        overtone_amplitude_deg_s: Theirs, as (overtone, axis).
        spin_rate_deg_s: The length of the mean rate.
        spin_axis: Its direction, with `spin_axis_sigma_deg` for each transverse component.
        start_s: The first time used, which is just after the break if the stretch holds it.
        rate_before_deg_s: The steady rate before that break, or NaN.
        noise_deg_s: The rms residual of each axis.
        resolution_ratio: Modes much closer than this may show as one line.
        highest_ratio: Half the sampling rate. A faster mode shows at a false frequency.
    """

    frequency_ratio: Floats
    frequency_ratio_sigma: Floats
    amplitude_deg_s: Complexes
    amplitude_sigma_deg_s: Floats
    decay_per_s: Floats
    overtone_ratio: Floats
    overtone_amplitude_deg_s: Complexes
    spin_rate_deg_s: float
    spin_rate_sigma_deg_s: float
    spin_axis: Floats
    spin_axis_sigma_deg: float
    start_s: float
    rate_before_deg_s: Floats
    rate_before_sigma_deg_s: Floats
    noise_deg_s: Floats
    resolution_ratio: float
    highest_ratio: float


def find_lines(
    time_s: ArrayLike,
    rate_deg_s: ArrayLike,
    *,
    scale_sigma: float = 0.0,
    bias_sigma_deg_s: float = 0.0,
) -> Lines:
    """Find the frequencies in three-axis gyro data.

    Args:
        time_s: Rising seconds or dates, free of manoeuvres. They may be uneven and have gaps, and
            may begin before the break.
        rate_deg_s: Body rates, one row for each time. Spikes and rows with NaN are left out.
        scale_sigma: The gyro's relative error of scale, which no ringing reveals.
        bias_sigma_deg_s: Its bias on each axis, likewise.
    """
    for key, sigma in (("scale_sigma", scale_sigma), ("bias_sigma_deg_s", bias_sigma_deg_s)):
        require(Quantity().check(sigma, key) >= 0, key, sigma, "must be 0 or more")
    time, rate = _checked(time_s, rate_deg_s)
    turns = np.linalg.norm(np.median(rate, axis=0)) * (time - time[0]) / 360
    first = _onset(turns, rate)
    before, before_sigma = _steady_rate(rate[: max(first - 5, 0)])
    time, rate = time[first:], rate[first:]
    if (spins := turns[-1] - turns[first]) < _FEWEST_SPINS:
        problem = f"spans {spins:.2g} spins; must span {_FEWEST_SPINS} or more, with rates in deg/s"
        raise InputError(problem, "time_s")
    step_s = np.median(np.diff(time))
    if step_s > (longest_s := (time[-1] - time[0]) / spins / _FEWEST_SAMPLES_A_SPIN):
        raise InputError(
            f"has a step of {step_s:.3g} s, at which the modes near the spin rate show at false "
            f"frequencies; give samples at most {longest_s:.3g} s apart",
            "time_s",
        )

    fitted = fit_spectral_lines(time, rate)
    if not fitted.steady:
        raise InputError(
            "does not show a steady free oscillation; give a stretch without a manoeuvre or a "
            "second event, or a longer one",
            "rate_deg_s",
        )
    spin = float(np.linalg.norm(fitted.mean))
    axis, spin_rad_s = fitted.mean / spin, np.radians(spin)
    swing = float(np.linalg.norm(fitted.rms_amplitude)) / spin
    spin_sigma = np.linalg.norm([*(fitted.mean_sigma * axis), bias_sigma_deg_s, scale_sigma * spin])
    across = np.sqrt(np.sum(fitted.mean_sigma**2 * (1 - axis**2)) / 2 + bias_sigma_deg_s**2)
    ratio = fitted.frequency_rad_s / spin_rad_s
    overtone, blend = overtones(fitted, swing)
    ratio_sigma = np.hypot(
        np.hypot(fitted.frequency_sigma_rad_s, blend) / spin_rad_s, ratio * spin_sigma / spin
    )
    shift = _shift_sigma(ratio, fitted.rms_amplitude / spin, fitted.resolution_rad_s / spin_rad_s)
    poles = 1j * fitted.frequency_rad_s - fitted.decay_per_s
    amplitude = fitted.amplitude * np.exp(poles * (time[0] - fitted.middle_s))[:, None]
    highest = float(np.pi / step_s / spin_rad_s)
    if np.any(fitted.noise > 2.5 * fitted.white_noise):
        warn_once(
            "the ringing leaves far more of the gyro data unexplained than white noise would; "
            "does the stretch hold a manoeuvre or a second event?"
        )
    return Lines(
        frequency_ratio=ratio[~overtone],
        frequency_ratio_sigma=np.hypot(ratio_sigma, shift)[~overtone],
        amplitude_deg_s=amplitude[~overtone],
        amplitude_sigma_deg_s=fitted.amplitude_sigma[~overtone],
        decay_per_s=fitted.decay_per_s[~overtone],
        overtone_ratio=ratio[overtone],
        overtone_amplitude_deg_s=amplitude[overtone],
        spin_rate_deg_s=spin,
        spin_rate_sigma_deg_s=float(np.hypot(spin_sigma, _SPIN_SHIFT * swing**2 * spin)),
        spin_axis=axis,
        spin_axis_sigma_deg=float(np.degrees(np.hypot(across / spin, _AXIS_SHIFT * swing**2))),
        start_s=float(time[0]),
        rate_before_deg_s=before,
        rate_before_sigma_deg_s=before_sigma,
        noise_deg_s=fitted.noise,
        resolution_ratio=float(fitted.resolution_rad_s / spin_rad_s),
        highest_ratio=highest,
    )


def _shift_sigma(ratio: Floats, swing: Floats, resolution: float) -> Floats:
    """How far each line's frequency ratio may be moved by the finite swings of all.

    Two strong lines close together are a boom in resonance, which swings far more than the hub.
    """
    gap = np.maximum(np.abs(ratio[:, None] - ratio), resolution)
    np.fill_diagonal(gap, np.inf)
    resonant = _RESONANT_SHIFT * swing * ratio * np.sum(swing / gap, axis=1)
    return np.asarray(ratio * np.hypot(_RATIO_SHIFT * np.sum(swing**2), resonant))


def _checked(time_s: ArrayLike, rate_deg_s: ArrayLike) -> tuple[Floats, Floats]:
    time = sample_seconds(time_s)
    try:
        rate = np.asarray(rate_deg_s, dtype=float)
    except (TypeError, ValueError):
        raise InputError("must be numbers, in rows of three", "rate_deg_s") from None
    if rate.shape != (len(time), 3):
        problem = f"has the shape {rate.shape}; must be ({len(time)}, 3), a row for each time"
        raise InputError(problem, "rate_deg_s")
    require(np.diff(time) > 0, "time_s", time[1:], "must be later than the time before it")
    complete = np.isfinite(rate).all(axis=1)
    if complete.sum() < _FEWEST_SAMPLES:
        problem = (
            f"has {complete.sum()} samples with all three rates; must have {_FEWEST_SAMPLES} or "
            "more"
        )
        raise InputError(problem, "rate_deg_s")
    return time[complete], rate[complete]


def _onset(turns: Floats, rate: Floats) -> int:
    """The first sample after the break, where the variance jumps; 0 if it does not."""
    from scipy.ndimage import median_filter

    smooth = np.array([median_filter(axis, 5, mode="mirror") for axis in rate.T]).T
    noise = np.sum(np.median(np.abs(np.diff(rate, 3, axis=0)), axis=0) ** 2) / 9 + 1e-24

    def running_variance(values: Floats) -> Floats:
        values, count = values - values[0], np.arange(1, len(values) + 1)[:, None]
        variance = np.cumsum(values**2, axis=0) / count - (np.cumsum(values, axis=0) / count) ** 2
        return np.asarray(np.maximum(variance.sum(axis=1), noise / 4))

    split = np.arange(3, len(rate) - 8)
    early, late = running_variance(smooth)[split - 1], running_variance(smooth[::-1])[::-1][split]
    cost = split * np.log(early) + (len(rate) - split) * np.log(late)
    # A short piece of a slow ringing varies little too, but by more than the noise.
    jumps = (late > _ONSET_RATIO * early) & ((early < 2 * noise) | (turns[split] > _FEWEST_SPINS))
    if not jumps.any():
        return 0
    first = int(split[jumps][np.argmin(cost[jumps])]) + 2
    if len(rate) - first < _FEWEST_SAMPLES:
        problem = (
            f"starts to ring only {len(rate) - first} samples before its end; give more data from "
            "after the event"
        )
        raise InputError(problem, "rate_deg_s")
    return first


def _steady_rate(rate: Floats) -> tuple[Floats, Floats]:
    """The mean and its sigma, if the samples are noise about a constant."""
    if len(rate) >= 16:
        rate = rate[spike_free(rate)]
        variance = rate.var(axis=0, ddof=1)
        if variance.sum() <= np.diff(rate, axis=0).var(axis=0).sum() + 1e-24:
            return rate.mean(axis=0), np.sqrt(variance / len(rate))
    return np.full(3, np.nan), np.full(3, np.nan)
