"""Reads a search's telemetry, fits its waveform, and gives the optima as Gaussians."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from polhode.anomalies.damage import INTACT, KIND_NAMES, segment_spans
from polhode.anomalies.prior import EVENT_KEY, BreakPrior
from polhode.anomalies.search import BreakSearch, GyroSamples
from polhode.anomalies.waveform import Mode, WaveformFit, WaveformTolerances, fit_waveform
from polhode.core.errors import InputError
from polhode.core.geometry import angle_between, rotated
from polhode.core.quantity import Floats, floats
from polhode.estimation.mapping import TelemetryFile
from polhode.estimation.measurements import Measurements, merged
from polhode.estimation.sensors.sun_sensor import sun_directions
from polhode.estimation.telemetry import by_sensor, read_telemetry
from polhode.estimation.uncertain import Distribution
from polhode.time.instants import Instant, parse_time, seconds_since

MODEL_ERROR = "limp_wire"


def read_record(search: BreakSearch) -> Measurements:
    """The gyro's and the sun sensor's series, on one clock. A repeated sample counts once."""
    given = search.telemetry
    if isinstance(given, GyroSamples):
        series = [Measurements.of("gyro", floats(given.time_s), floats(given.rate_deg_s))]
    else:
        series = list(_read_files(given if isinstance(given, list) else [given], search))
    parts: list[Measurements] = []
    for part in series:
        earlier = [other.time_s for other in parts if other.kinds == part.kinds]
        times, first = np.unique(part.time_s, return_index=True)
        if len(fresh := first[~np.isin(times, np.concatenate([[], *earlier]))]):
            parts.append(part.rows(fresh))
    return merged(parts)


def _read_files(entries: Sequence[Any], search: BreakSearch) -> Iterator[Measurements]:
    entries = [TelemetryFile(file=each) if isinstance(each, Path) else each for each in entries]
    files = read_telemetry(entries)
    firsts = [times.min() for _, times, _ in files if isinstance(times, Instant)]
    if firsts and search.epoch is None and len(firsts) < len(files):
        raise InputError("is required, since one file has dates and another has seconds", "epoch")
    for name, times, readings in files:
        if isinstance(times, Instant):
            zero = min(firsts) if search.epoch is None else parse_time(search.epoch)
            times = seconds_since(zero, times)
        usable = {k: v for k, v in by_sensor(readings).items() if k.name in SENSOR_OUTPUTS}
        if not usable:
            problem = f"{name} holds {', '.join(readings)}; it must hold gyro rates or sun pulses"
            raise InputError(problem, "telemetry")
        for sensor, (values, sigma) in usable.items():
            present = np.flatnonzero(np.isfinite(values).any(axis=1))
            yield Measurements.of(sensor.name, times, values, sigma).rows(present)


def mean_spin_deg_s(record: Measurements) -> float:
    """The spin rate that the gyro shows, or else the sun pulses."""
    rates = record.spin_deg_s[np.isfinite(record.spin_deg_s)]
    if not rates.size:
        rates = 360 / np.diff(np.unique(record.time_s))
    return float(np.median(rates))


def with_event_prior(search: BreakSearch, declared: Mapping[str, Distribution]) -> BreakSearch:
    """The search, with any distribution of the event's time as its time and tolerance."""
    if (given := declared.get(EVENT_KEY)) is None:
        return search
    if given.normal:
        time, sigma = given.normal
    elif given.uniform:
        time, sigma = float(np.mean(given.uniform)), float(np.ptp(given.uniform)) / 2
    elif given.sigma and search.event_time_s is not None:
        time, sigma = search.event_time_s, given.sigma
    else:
        allowed = "must be normal, uniform, or a sigma about a given event_time_s"
        raise InputError(allowed, f'uncertain."{EVENT_KEY}"')
    uncertain = search.uncertain.replace(event_time_sigma_s=sigma)
    return search.replace(event_time_s=time, uncertain=uncertain)


def fit_record(record: Measurements, prior: BreakPrior) -> WaveformFit:
    """Search the waveform of one case."""
    search, assumed = prior.search, prior.search.uncertain
    tolerances = WaveformTolerances(
        event_time_s=assumed.event_time_sigma_s,
        gyro_bias_deg_s=assumed.gyro_bias_sigma_deg_s,
        gyro_scale=assumed.gyro_scale_sigma,
        gyro_alignment_deg=assumed.gyro_alignment_sigma_deg,
        impulse_n_s=assumed.impulse_sigma_n_s,
    )
    return fit_waveform(
        record,
        prior.spacecraft,
        prior,
        booms=search.booms,
        kinds=tuple(dict.fromkeys(search.anomalies)),
        event_time_s=search.event_time_s,
        tolerances=tolerances,
        sun_sensor=search.sun_sensor,
        sun_angle_deg=_sun_angle_deg(search),
    )


def _sun_angle_deg(search: BreakSearch) -> float | None:
    """The Sun's angle from the sun sensor's axis before the event, if the attitude is given."""
    if search.attitude is None or search.epoch is None:
        return None
    sun = sun_directions(parse_time(search.epoch), floats([search.event_time_s or 0.0]))[0]
    attitude = floats(search.attitude) / np.linalg.norm(search.attitude)
    axis = rotated(attitude, floats(search.sun_sensor.axis))
    return float(np.degrees(angle_between(axis, sun)))


@dataclass(frozen=True)
class Optima:
    """The local optima of each case's waveform, as Gaussians of the true place and of deviates.

    The deviates are the prior's, then the sensors' and the event's, and last the model's error.
    """

    groups: list[str]
    """What each deviate stands for."""
    case: NDArray[np.intp]
    kind: NDArray[np.intp]
    boom: NDArray[np.intp]
    place_m: Floats
    sigma_m: Floats
    log_peak: Floats
    """Of the likelihood at `place_m`, with the deviates integrated out."""
    log_deficit: Floats
    """By how much the logarithm of its evidence falls short of its case's best."""
    mean: Floats
    drift: Floats
    """Of that mean, for each metre from `place_m`."""
    root: Floats
    """Of the deviates' covariance, given the place."""

    @classmethod
    def of(cls, fits: Sequence[WaveformFit], prior: BreakPrior) -> Self:
        """From each case's fit."""
        tips = segment_spans(prior.spacecraft, len(fits))[:, :, -1, 1]
        rows = []
        for case, fit in enumerate(fits):
            best = max(mode.log_evidence for mode in fit.modes)
            for mode in fit.modes:
                kind = KIND_NAMES.index(mode.kind)
                boom = 0 if kind == INTACT else list(prior.spacecraft.booms).index(mode.boom)
                rows.append((case, kind, boom, *_gaussian(mode, best, tips[case, boom])))
        others = [name.partition("[")[0] for name in fits[0].names[1 + len(prior) :]]
        return cls([*prior.groups, *others, MODEL_ERROR], *map(np.array, zip(*rows, strict=True)))

    def offset(self, optimum: NDArray[np.intp], place_m: Floats) -> Floats:
        """How many standard deviations `place_m[cell, variant]` is from each cell's optimum."""
        offset = (place_m - self.place_m[optimum, None]) / self.sigma_m[optimum, None]
        return np.where(self.kind[optimum, None] == INTACT, 0.0, offset)

    def at(self, optimum: NDArray[np.intp], place_m: Floats, normals: Floats) -> Floats:
        """`[cell, variant, deviate]`, from places and independent standard normals."""
        along = (place_m - self.place_m[optimum, None])[..., None] * self.drift[optimum, None]
        return floats(self.mean[optimum, None] + along + normals @ self.root[optimum].mT)


def _gaussian(mode: Mode, best: float, tip_m: float) -> tuple[Any, ...]:
    """The fields of `Optima` from `place_m` on. The true place is the rod's, plus its error."""
    from scipy.linalg import block_diag
    from scipy.special import ndtr

    covariance = block_diag(mode.covariance[1:, 1:], 1.0)
    place, sigma, drift = 0.0, 1.0, np.zeros(len(covariance))
    log_peak = mode.log_evidence - best
    if mode.kind != "none":
        place = float(np.clip(mode.place_m, 0.0, tip_m))
        sigma = np.hypot(np.sqrt(mode.covariance[0, 0]), mode.model_sigma_m)
        drift = np.append(mode.covariance[0, 1:], mode.model_sigma_m) / sigma**2
        covariance = covariance - np.outer(drift, drift) * sigma**2
        on_boom = ndtr((tip_m - place) / sigma) - ndtr(-place / sigma)
        log_peak += np.log(tip_m / (np.sqrt(2 * np.pi) * sigma * on_boom))
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(np.maximum(variances, 0.0))
    return (
        place,
        sigma,
        log_peak,
        best - mode.log_evidence,
        np.append(mode.mean[1:], 0),
        drift,
        root,
    )


def record_outputs(record: Measurements, fits: Sequence[WaveformFit]) -> dict[str, Any]:
    """The samples of each sensor, and what these fits predict for them."""
    fitted = np.full((len(fits), *record.values.shape), np.nan)
    for values, fit in zip(fitted, fits, strict=True):
        values[fit.rows] = fit.modes[0].fitted
    found: dict[str, Any] = {}
    for sensor, rows, width in record.by_sensor():
        time, measured, predicted = SENSOR_OUTPUTS[sensor.name]
        channels = slice(width) if width > 1 else 0
        found[time], found[measured] = record.time_s[rows], record.values[rows, channels]
        if fits:
            found[predicted] = fitted[:, rows, channels]
    return found


SENSOR_OUTPUTS = {
    "gyro": ("gyro_time_s", "gyro_rate_deg_s", "fitted_gyro_rate_deg_s"),
    "sun_pulse": ("sun_pulse_time_s", "sun_pulse_lag_s", "fitted_sun_pulse_lag_s"),
    "sun_angle": ("sun_angle_time_s", "sun_angle_deg", "fitted_sun_angle_deg"),
}
"""For each sensor, the result's names of the times, the readings and the fit."""
