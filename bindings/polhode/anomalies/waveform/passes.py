"""Telemetry as passes: stretches of one sensor's samples that one propagation can follow."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from polhode.anomalies.waveform.problem import Event
from polhode.core.errors import InputError
from polhode.core.geometry import norm
from polhode.core.quantity import Floats
from polhode.core.warn import warn_once
from polhode.estimation.measurements import Indices, Measurements
from polhode.estimation.sensors.sun_sensor import pulse_lags
from polhode.statistics.outliers import is_outlier, robust_sigma
from polhode.statistics.periodogram import white_noise_sigma
from polhode.statistics.spectral_lines import fit_spectral_lines

EVENT_SIGMAS = 3.0  # samples this near the event's time belong to neither side of it
_SUN_CHANNELS = ("sun_pulse", "sun_angle")
_FEWEST_SAMPLES = 12  # in a pass; fewer cannot show their own noise
_BRIDGED_SPINS = 10.0  # a longer gap ends a pass, unless the pass has already lasted longer
_LONGEST_SPINS = 600.0  # beyond this the torques that the model leaves out would tell
_MOST_SAMPLES = 12_000  # in a pass; more are thinned
_FINEST_NOISE = 1e-8  # of the spin, which is what the integration resolves
_SPIKE_SIGMAS, _SPIKE_WINDOW = 7.0, 25  # beyond any Gaussian noise; the samples it is judged among
_QUIET_SIGMAS, _ONSET_SIGMAS = 2.0, 4.0  # of the noise: below is steady, and above is ringing


@dataclass(frozen=True)
class Pass:
    """Arrays are `[sample, channel]`. A sun sensor's channels are a pulse's delay and its angle."""

    is_gyro: bool
    time_s: Floats
    values: Floats
    """Zero where there is none."""
    rows: Indices
    """The row of the measurements that holds each value, or -1."""
    weight: Floats
    """Relative within each channel, and zero for a value that is missing or a spike."""
    stated: Floats
    """Each channel's noise at unit weight as the user gave it, or zero."""
    noise: Floats
    """Each channel's noise at unit weight."""
    spin_deg_s: float
    after_event: bool = True

    @property
    def period_s(self) -> float:
        return 360.0 / abs(self.spin_deg_s)

    @property
    def spins(self) -> float:
        return float(np.ptp(self.time_s)) / self.period_s

    @property
    def size(self) -> int:
        """The number of values that count."""
        return int(np.count_nonzero(self.weight))

    @property
    def deviations(self) -> Floats:
        """From a steady spin; NaN where there is no value."""
        values = self.values.copy()
        if not self.is_gyro:
            values[:, 0] = pulse_lags(self.time_s)
        values[self.weight == 0] = np.nan
        for channel in values.T:
            if np.isfinite(channel).any():
                channel -= np.nanmedian(channel)
        return values

    @cached_property
    def swing(self) -> Floats:
        """Each channel's rms oscillation."""
        found = self.deviations
        found[:, ~self.weight.any(axis=0)] = 0.0
        return np.asarray(robust_sigma(found, 0.9, axis=0))

    @property
    def amplitude_rad(self) -> float:
        """The size of the ringing as an angle, or as a share of the spin rate."""
        return float(np.linalg.norm(self.swing * self._radians))

    @property
    def signal_to_noise(self) -> float:
        """The signal-to-noise ratio of one sample: about 1 if the spacecraft does not ring."""
        return float((self.swing / self.noise).max())

    @property
    def _radians(self) -> Floats:
        """The angle that a unit of each channel stands for."""
        spin = abs(self.spin_deg_s)
        return np.full(3, 1 / spin) if self.is_gyro else np.radians([spin, 1.0])

    def take(self, samples: Any) -> Self:
        arrays = {name: getattr(self, name)[samples] for name in ("time_s", "values", "rows")}
        return replace(self, weight=self.weight[samples], **arrays)

    def arc(self, spins: float, per_spin: float) -> Self:
        """The first so many spins, with about so many samples in each at most."""
        count = np.searchsorted(self.time_s, self.time_s[0] + 1.001 * spins * self.period_s)
        stride = int(self.period_s / per_spin / np.median(np.diff(self.time_s)))
        stride = max(stride, 1)
        return self.take(slice(0, max(int(count), _FEWEST_SAMPLES * stride), stride))

    def without_spikes(self, residuals: Floats) -> Self:
        """Without the values whose residuals stand far above those around them."""
        scaled = np.where(self.weight > 0, residuals * self.weight / self.noise, np.nan)
        used = self.weight.any(axis=0)
        sigma = np.maximum(robust_sigma(scaled[:, used], axis=0), 1.0)
        spikes = np.zeros(scaled.shape, bool)
        spikes[:, used] = is_outlier(scaled[:, used], sigma, _SPIKE_SIGMAS, _SPIKE_WINDOW, 0.25)
        return replace(self, weight=np.where(spikes, 0.0, self.weight))

    def with_noise_of(self, residuals: Floats) -> Self:
        """With the white noise that lies beneath these residuals, whatever lines they hold."""
        noise = np.maximum(self.stated, _FINEST_NOISE / self._radians)
        for channel, weight in enumerate(self.weight.T):
            if (kept := weight > 0).sum() >= _FEWEST_SAMPLES:
                found = _white_noise(self.time_s[kept], (residuals[:, channel] * weight)[kept])
                noise[channel] = max(noise[channel], found)
        return replace(self, noise=noise)


def _white_noise(time_s: Floats, series: Floats) -> float:
    steps = np.diff(time_s)
    irregular = np.abs(steps / np.median(steps) - 1) > 0.02
    found = white_noise_sigma(series - series.mean())
    if not irregular.any() or len(series) < 30:
        return found
    # Gaps and uneven steps spread the lines' power over all frequencies, so fit the lines out.
    return min(found, float(fit_spectral_lines(time_s, series[:, None]).white_noise[0]))


def split_into_passes(
    measurements: Measurements, nominal_axis: Floats, sense: float, stated: Event | None
) -> tuple[list[Pass], Event | None]:
    """The passes on each side of the event, and its time if that is stated or seen.

    `sense` is that of the spin about the nominal axis, which a sun sensor cannot tell.
    """
    pieces = [piece for series in _series(measurements) for piece in _pieces(series)]
    passes = sorted((_prepared(each, nominal_axis, sense) for each in pieces), key=_start)
    event = _event(passes, stated)
    if event is None:
        # A steady spin that is followed by ringing came before the event.
        ringing = [_start(each) for each in passes if each.signal_to_noise > _ONSET_SIGMAS]
        first = min(ringing, default=-np.inf)
        passes = [
            replace(each, after_event=each.time_s[-1] > first or each.signal_to_noise > 1.5)
            for each in passes
        ]
    else:
        passes = [side for each in passes for side in _sides(each, event, nominal_axis, sense)]
    if not any(each.after_event for each in passes):
        problem = f"needs a pass of {_FEWEST_SAMPLES} samples or more"
        when = f" after the event, at {event.time_s:g} +- {event.sigma_s:g} s" if event else ""
        raise InputError(problem + when, "telemetry")
    return passes, event


def _start(each: Pass) -> float:
    return float(each.time_s[0])


def _series(measurements: Measurements) -> Iterator[Pass]:
    """Each gyro series, and the sun sensor's pulses and angles side by side."""
    if others := set(measurements.kinds) - {"gyro", *_SUN_CHANNELS}:
        problem = "must be gyro rates, or the times of sun pulses with or without the Sun's angle"
        raise InputError(f"holds {', '.join(sorted(others))}, but {problem}", "telemetry")
    for index, kind in enumerate(measurements.kinds):
        if kind == "gyro":
            rows = np.flatnonzero(measurements.series == index)
            _, first = np.unique(measurements.time_s[rows], return_index=True)
            yield _table(measurements, np.repeat(rows[first, None], 3, axis=1), np.arange(3))
    sun = [np.flatnonzero(measurements.is_of(kind)) for kind in _SUN_CHANNELS]
    if len(times := np.unique(measurements.time_s[np.concatenate(sun)])):
        table = np.full((len(times), 2), -1)
        for channel, rows in enumerate(sun):
            table[np.searchsorted(times, measurements.time_s[rows]), channel] = rows
        yield _table(measurements, table, np.zeros(2, int))


def _table(measurements: Measurements, rows: Indices, columns: Indices) -> Pass:
    values, sigma = measurements.values[rows, columns], measurements.sigma[rows, columns]
    present = (rows >= 0) & np.isfinite(values)
    usual, stated = np.ones(len(columns)), np.zeros(len(columns))
    for channel in np.flatnonzero(present.any(axis=0)):
        own = present[:, channel]
        usual[channel] = np.median(sigma[own, channel])
        if all(measurements.stated[each] for each in set(measurements.series[rows[own, channel]])):
            stated[channel] = usual[channel]
    is_gyro = len(columns) == 3
    values = np.where(present, values, 0.0)
    if not is_gyro:
        values[:, 0] = 0.0  # a pulse is measured at its own time
    elif not present.any(axis=0).all():
        raise InputError("needs the rates about all three axes", "telemetry")
    time, weight = measurements.time_s[rows.max(axis=1)], np.where(present, usual / sigma, 0.0)
    whole = Pass(is_gyro, time, values, np.where(present, rows, -1), weight, stated, usual, np.nan)
    return whole.take(present.all(axis=1) if is_gyro else present.any(axis=1))


def _spin_deg_s(each: Pass) -> float:
    if each.is_gyro:
        return float(np.median(norm(each.values)))
    steady = np.diff(each.time_s - pulse_lags(each.time_s))
    return 360.0 / float(steady[steady > 0.5 * np.quantile(steady, 0.25)].min())


def _pieces(series: Pass) -> Iterator[Pass]:
    """The series, cut at its long gaps and where it has lasted too long."""
    time, heads = series.time_s, [0]
    if len(time) < _FEWEST_SAMPLES:
        return
    spin = _spin_deg_s(series) if series.is_gyro else 360.0 / np.median(np.diff(time))
    if not spin > 0:
        raise InputError("shows no spin", "telemetry")
    period = 360.0 / spin
    bridged = max(_BRIDGED_SPINS * period, 5 * np.median(np.diff(time)))
    for after in np.flatnonzero(np.diff(time) > bridged) + 1:
        lasted = min(time[after - 1] - time[heads[-1]], _LONGEST_SPINS * period / 2)
        if time[after] - time[after - 1] > lasted:
            heads.append(int(after))
    for samples in np.split(np.arange(len(time)), heads[1:]):
        elapsed = time[samples] - time[samples[0]]
        parts = int(elapsed[-1] / (_LONGEST_SPINS * period)) + 1
        cuts = np.searchsorted(elapsed, elapsed[-1] * np.arange(1, parts) / parts)
        for part in np.split(samples, cuts):
            if len(part) >= _FEWEST_SAMPLES:
                yield series.take(part[:: 1 + len(part) // _MOST_SAMPLES])
            elif len(part):
                warn_once(
                    f"The telemetry at {time[part[0]]:.10g} s is left out: with {len(part)} of "
                    f"{len(time):,} samples, it is too far from the rest, and too short to be "
                    "fitted as a pass of its own."
                )


def _prepared(each: Pass, nominal_axis: Floats, sense: float) -> Pass:
    """With its spin rate and a first estimate of its noise, and without gross spikes."""
    if each.is_gyro:
        sense = float(np.median(each.values @ nominal_axis))
    each = replace(each, spin_deg_s=float(np.copysign(_spin_deg_s(each), sense)))
    deviations = np.nan_to_num(each.deviations)
    clean = replace(each, noise=np.maximum(each.swing, 1e-300)).without_spikes(deviations)
    return clean.with_noise_of(deviations)


def _event(passes: list[Pass], stated: Event | None) -> Event | None:
    """The onset of the ringing if a pass shows it, unless the stated time is as good."""
    for each in passes:
        if (seen := _onset(each)) is not None:
            agrees = stated and abs(stated.time_s - seen.time_s) < EVENT_SIGMAS * seen.sigma_s
            return stated if stated and agrees and stated.sigma_s < seen.sigma_s else seen
        if each.signal_to_noise > _ONSET_SIGMAS:
            break
    return stated


def _onset(each: Pass) -> Event | None:
    """When a steady spin at the start of a pass gives way to ringing."""
    from scipy.ndimage import median_filter

    step = float(np.median(np.diff(each.time_s)))
    window = max(round(each.period_s / step), 7)
    values = each.deviations
    if not each.is_gyro:  # a change of the period, and not the drift that it causes
        values[:, 0] = np.append(np.nan, np.diff(values[:, 0])) / np.sqrt(2)
    values = values[:, np.isfinite(values[:window]).any(axis=0)]
    if len(values) < 3 * window or not values.size:
        return None
    noise = each.noise[np.isfinite(each.deviations[:window]).any(axis=0)][: values.shape[1]]
    scaled = np.nan_to_num((values - np.nanmedian(values[:window], axis=0)) / noise)
    size = np.abs(scaled).max(axis=1)
    level = median_filter(size, window, mode="mirror", origin=-(window // 2))  # looks ahead
    loud: NDArray[np.bool_] = (size > _ONSET_SIGMAS) & (level > _ONSET_SIGMAS)
    first = int(np.argmax(loud))
    if first < window or np.median(size[:first]) > _QUIET_SIGMAS:
        return None
    sigma = max(float(each.time_s[first] - each.time_s[first - 1]) / 2, each.period_s / 6)
    return Event(float(each.time_s[first]) - sigma, sigma)


def _sides(each: Pass, event: Event, nominal_axis: Floats, sense: float) -> Iterator[Pass]:
    margin = EVENT_SIGMAS * event.sigma_s
    before, after = each.time_s < event.time_s - margin, each.time_s > event.time_s + margin
    for samples, after_event in (before, False), (after, True):
        if samples.sum() >= _FEWEST_SAMPLES:
            side = each.take(samples)
            if samples.mean() < 0.95:
                side = _prepared(side, nominal_axis, sense)
            yield replace(side, after_event=after_event)
