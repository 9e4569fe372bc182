"""The series of several sensors and files as one table in time order, on a propagation's clock."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode.core.warn import warn_once
from polhode.estimation.mapping import SENSORS, TelemetryFile
from polhode.estimation.screening import rounding_step
from polhode.estimation.sensors.base import Sensor
from polhode.estimation.telemetry import by_sensor, read_telemetry
from polhode.statistics.outliers import robust_sigma
from polhode.time.instants import Instant, format_time, seconds_since

Indices: TypeAlias = NDArray[np.int64]

_SLOWEST_DEG_S = 1e-9
_ROUNDING_S = 1e-3  # files round their times
_ROW_FIELDS = ("time_s", "values", "sigma", "series", "offset")


@dataclass(frozen=True)
class Measurements:
    """Each row is a sample of one series, in its sensor's unit. Channels that it lacks are NaN."""

    time_s: Floats
    values: Floats
    sigma: Floats
    """Of each value. In a series whose sigmas were not stated, only their ratios count."""
    series: Indices
    """The series of each row."""
    offset: Floats
    """What is added to each residual, for the error of averaging."""
    kinds: tuple[str, ...]
    """The name of each series' sensor."""
    stated: tuple[bool, ...]
    """Whether each series came with its sigmas."""
    until_s: float = np.inf
    """Later samples are predicted, not fitted."""
    declination_deg: float = 0.0
    """Of the spin axis. Without measured declinations, its cosine scales residuals in RA."""

    @classmethod
    def of(cls, kind: str, time_s: Floats, values: Floats, sigma: Floats | None = None) -> Self:
        """One series."""
        series, stated = np.zeros(len(time_s), np.int64), sigma is not None
        sigma = np.ones_like(values) if sigma is None else sigma
        return cls(time_s, values, sigma, series, np.zeros_like(values), (kind,), (stated,))

    @property
    def sensor(self) -> Sensor:
        """The sensor of a single series."""
        return SENSORS[self.kinds[self.series[0]]]

    @property
    def sigma_known(self) -> bool:
        """Whether a single series came with its sigmas."""
        return bool(self.stated[self.series[0]])

    @property
    def spin_deg_s(self) -> Floats:
        """The spin rate that each row shows, or NaN."""
        spin = np.full(len(self.time_s), np.nan)
        for sensor, rows, width in self.by_sensor():
            if sensor.spin_deg_s:
                spin[rows] = sensor.spin_deg_s(self.values[rows, :width])
        return spin

    @property
    def peak_rate_deg_s(self) -> float:
        """About how fast the body turns at most. A few spikes do not count."""
        from scipy.ndimage import median_filter

        rates = [self.spin_deg_s]
        for _, series in self.by_series():
            if series.sensor.turn_deg:
                turns, steps = series.sensor.turn_deg(series.values), np.diff(series.time_s)
                rates.append(turns[steps > 0] / steps[steps > 0])
        known = [each[np.isfinite(each)] for each in rates]
        smooth = [median_filter(each, 5, mode="mirror").max() for each in known if len(each)]
        return float(max([*smooth, _SLOWEST_DEG_S]))

    def is_of(self, kind: str) -> NDArray[np.bool_]:
        """Which rows come from the sensor of this name."""
        return (np.array(self.kinds) == kind)[self.series]

    def by_sensor(self) -> Iterator[tuple[Sensor, Indices, int]]:
        """Each sensor that has rows, with those rows and its number of channels."""
        for kind, sensor in SENSORS.items():
            if kind in self.kinds and len(rows := np.flatnonzero(self.is_of(kind))):
                yield sensor, rows, len(sensor.channels)

    def by_series(self) -> Iterator[tuple[Indices, Self]]:
        """The rows of each series that has any, and that series alone."""
        for index in np.unique(self.series):
            rows = np.flatnonzero(self.series == index)
            yield rows, self.rows(rows)

    def rows(self, chosen: slice | Indices) -> Self:
        """Some of the samples."""
        return replace(self, **{name: getattr(self, name)[chosen] for name in _ROW_FIELDS})

    def to_fit(self) -> Self:
        """The rows up to `until_s`."""
        return self.rows(slice(np.searchsorted(self.time_s, self.until_s, "right")))

    def minus(self, predicted: Floats) -> Floats:
        """The residuals of `predicted[..., row, channel]`."""
        found = np.full(predicted.shape, np.nan)
        for sensor, rows, width in self.by_sensor():
            measured, model = self.values[rows, :width], predicted[..., rows, :width]
            found[..., rows, :width] = sensor.difference(measured, model)
            if sensor.name == "axis" and np.isnan(measured[:, 1]).all():
                found[..., rows, 0] *= np.cos(np.radians(self.declination_deg))
        return found + self.offset


def merged(parts: Sequence[Measurements]) -> Measurements:
    """Single series as one table."""
    width = max(part.values.shape[1] for part in parts)

    def padded(array: Floats, fill: float) -> Floats:
        return np.pad(array, ((0, 0), (0, width - array.shape[1])), constant_values=fill)

    values = np.vstack([padded(part.values, np.nan) for part in parts])
    sigmas = [_first_sigma(part) if len(parts) > 1 else part.sigma for part in parts]
    whole = Measurements(
        time_s=np.concatenate([part.time_s for part in parts]),
        values=values,
        sigma=np.vstack([padded(sigma, 1.0) for sigma in sigmas]),
        series=np.repeat(np.arange(len(parts)), [len(part.time_s) for part in parts]),
        offset=np.zeros_like(values),
        kinds=tuple(part.kinds[0] for part in parts),
        stated=tuple(part.stated[0] for part in parts),
    )
    return whole.rows(np.argsort(whole.time_s, kind="stable"))


def _first_sigma(part: Measurements) -> Floats:
    """The stated sigma, or one from successive differences, so that unlike units can be added."""
    if part.sigma_known:
        return part.sigma
    steps = np.abs(part.sensor.difference(part.values[1:], part.values[:-1])) / part.sigma[1:]
    steps = steps[steps > 0]
    return part.sigma * (robust_sigma(steps) / np.sqrt(2) if len(steps) else 1.0)


def read_measurements(
    entries: Sequence[TelemetryFile],
    epoch: Instant | None,
    span_s: float,
    compare: str | None = None,
    sigma_deg_s: float | None = None,
    bin_s: float | None = None,
) -> Measurements:
    """The samples within the span. Without an epoch, dates count from the earliest."""
    files = read_telemetry(entries, compare, sigma_deg_s)
    firsts = [times.min() for _, times, _ in files if isinstance(times, Instant)]
    if epoch is None and 0 < len(firsts) < len(files):
        cause = "one telemetry file has dates and another counts from the start"
        raise InputError(f"is required, since {cause}", "propagate.epoch")
    span = f"the span of 0 to {span_s:g} s"
    if epoch is not None:
        span += f" from {format_time(epoch)}"
    parts: list[Measurements] = []
    for name, times, readings in files:
        if isinstance(times, Instant):
            times = seconds_since(min(firsts) if epoch is None else epoch, times)
        present = np.isfinite(np.hstack([each.values for each in readings.values()])).any(axis=1)
        inside = present & (times >= -_ROUNDING_S) & (times <= span_s + _ROUNDING_S)
        if not (inside & ((times > 0) | (len(files) > 1))).any():
            found = f"the times of {name} run from {times.min():g} to {times.max():g} s"
            raise InputError(
                f"has no samples after the start within {span}; {found}", "fit.telemetry"
            )
        if outside := int((present & ~inside).sum()):
            warn_once(f"{name}: samples outside {span} are left out, {outside:,} in all.")
        times = np.clip(times, 0.0, span_s)
        order = np.argsort(times, kind="stable")
        for sensor, (values, sigma) in by_sensor(readings).items():
            kind = "spin_rate" if (sensor.name, compare) == ("gyro", "spin-rate") else sensor.name
            kept = inside & np.isfinite(values).any(axis=1)
            part = Measurements.of(kind, times, values, sigma).rows(order[kept[order]])
            for other in parts:
                part = _without_copies(part, other)
            if len(part.time_s):
                parts.append(part)
    return merged([_binned(p, bin_s) if bin_s and p.sensor.is_linear else p for p in parts])


def _without_copies(part: Measurements, other: Measurements) -> Measurements:
    """A series without the readings that it shares with another, as two exports of them do."""
    if part.kinds != other.kinds:
        return part
    stamps = np.rint(part.time_s / _ROUNDING_S), np.rint(other.time_s / _ROUNDING_S)
    _, own, others = np.intersect1d(*stamps, return_indices=True)
    values, copies = part.values[own], other.values[others]
    tolerance = max(rounding_step(values), rounding_step(copies)) / 2
    same = np.isclose(values, copies, rtol=1e-9, atol=tolerance) | np.isnan(values)
    same = same.all(axis=1) | (part.kinds == ("sun_pulse",))
    # Two instruments agree to the last digit only now and then.
    if 2 * same.sum() <= len(same):
        return part
    return part.rows(np.delete(np.arange(len(part.time_s)), own[same]))


def _binned(part: Measurements, bin_s: float) -> Measurements:
    """The weighted mean of each bin of a single series, at the mean time of its samples."""
    heads = np.flatnonzero(np.diff(part.time_s // bin_s, prepend=-1.0))
    weight = np.where(np.isnan(part.values), 0.0, part.sigma**-2.0)
    total = np.add.reduceat(weight, heads)
    total[total == 0] = np.nan
    time = np.add.reduceat(weight.sum(axis=1) * part.time_s, heads) / np.nansum(total, axis=1)
    values = np.add.reduceat(weight * np.nan_to_num(part.values), heads) / total
    return replace(part.rows(heads), time_s=time, values=values, sigma=total**-0.5)
