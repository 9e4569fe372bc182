"""The one path from a telemetry file to arrays, on the file's own clock."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats
from polhode.core.warn import warn_once
from polhode.estimation.mapping import OBSERVABLES, RATE_KINDS, SENSORS, Columns, TelemetryFile
from polhode.estimation.screening import isolated, saturated, stray_times
from polhode.estimation.sensors.base import Sensor, Spellings
from polhode.estimation.sensors.sun_sensor import SUN_KINDS, pulse_lags
from polhode.formats.tables.clocks import CLOCK_NAMES, TimeColumns
from polhode.formats.tables.header import column_key
from polhode.formats.tables.long_form import open_table
from polhode.formats.tables.table import Rows, Table
from polhode.formats.tables.time_column import TimeColumn
from polhode.formats.tables.time_tags import agreement, in_seconds, interleaved, repeats, timed_rows
from polhode.formats.tables.units import Conversion, conversion
from polhode.formats.text import FilePath, file_error
from polhode.time.instants import Instant

log = logging.getLogger("polhode.run")

# Of these only the first in a file is read, since one is usually computed from another.
_SPIN_PREFERENCE = {
    None: RATE_KINDS,
    "rate": ("gyro",),
    "spin-rate": ("spin_rate", "gyro", "spin_period"),
}
_HUGE = 1e20
_FULL_SCALE_MARGIN = 1e-3  # the last count is just short of the nominal range
_MOST_NAMED = 8


class Readings(NamedTuple):
    """`values[row, channel]` in the sensor's unit, NaN where there is no reading."""

    values: Floats
    sigma: Floats | None


class _Source(NamedTuple):
    """The columns of one observable, and the factor to its unit."""

    names: tuple[str, ...]
    factor: Floats
    sigma_names: tuple[str, ...]
    sigma: float | None
    """The noise, or else the factor on its column."""
    conversions: dict[str, Conversion]
    """For each column, from the units that the file may state to the one that it is read in."""
    full_scale: float | None


class _File(NamedTuple):
    entry: TelemetryFile
    table: Table
    sources: dict[str, _Source]
    times: Any
    rows: Rows

    @property
    def names(self) -> list[str]:
        return [name for each in self.sources.values() for name in each.names + each.sigma_names]

    @property
    def values(self) -> Floats:
        return self.rows.stack(*self.names) if self.names else np.zeros((len(self.rows), 1))

    @property
    def layout(self) -> Any:
        """What the files of one instrument have in common."""
        columns = [(key, each.names, each.sigma_names) for key, each in self.sources.items()]
        return columns, self.entry.mapped, self.entry.fill, isinstance(self.times, Instant)


class _Record(NamedTuple):
    """The rows of one instrument's files, in time order."""

    paths: list[Path]
    file: NDArray[np.intp]
    lines: NDArray[np.int64]
    times: Any
    columns: dict[str, Floats]

    def select(self, rows: Any) -> "_Record":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return _Record(self.paths, self.file[rows], self.lines[rows], self.times[rows], columns)

    def place(self, row: int) -> tuple[Path, int]:
        return self.paths[self.file[row]], int(self.lines[row])


def read_telemetry(
    entries: Sequence[TelemetryFile], compare: str | None = None, sigma_deg_s: float | None = None
) -> list[tuple[str, Any, dict[str, Readings]]]:
    """The name, times and readings of each instrument, whose files are those of the same columns.

    Times are instants or else seconds, and rise. `compare` and `sigma_deg_s` are as in `[fit]`. A
    repeated row counts once. Fill values and saturated readings become NaN, and rows with a stray
    time are left out, each with a warning. The values of `sun_pulse` are the pulses' lags.
    """
    instruments: list[list[_File]] = []
    for file in (_read_file(entry, compare, sigma_deg_s) for entry in entries):
        for files in instruments:
            if all(_continues(file, other) for other in files):
                files.append(file)
                break
        else:
            instruments.append([file])
    return [_readings(files, compare) for files in instruments]


def _read_file(entry: TelemetryFile, compare: str | None, sigma_deg_s: float | None) -> _File:
    known = ["time_s", *CLOCK_NAMES, *([entry.time.column] if entry.time else [])]
    known += [name for each in entry.mapped.values() for name in each.columns or ()]
    for each in OBSERVABLES.values():
        known += [name for names in each.spellings | each.sigma_spellings for name in names]
    table = open_table(entry.file, known)
    chosen = _chosen(table, entry, compare)
    sources = {key: _source(table, key, given, sigma_deg_s) for key, given in chosen.items()}
    conversions = {name: c for each in sources.values() for name, c in each.conversions.items()}
    times, rows = timed_rows(table, list(conversions), entry.time, conversions)
    if not entry.mapped:
        _name_unused(table, list(conversions), entry.time)
    for key, source in sources.items():
        if source.names:
            needs_all = key == "quaternion" or (key, compare) == ("gyro", "spin-rate")
            _warn_of_blanks(key, source.names, rows, needs_all)
    return _File(entry, table, sources, times, rows)


def _continues(file: _File, other: _File) -> bool:
    """Whether two files are of one instrument, unlike two that differ at the same times."""
    if file.layout != other.layout:
        return False
    if file.times.min() > other.times.max() or file.times.max() < other.times.min():
        return True
    agrees = agreement(file.times, file.values, other.times, other.values)
    clock = file.entry.time
    counts = clock and clock.format == "count" and clock == other.entry.time
    if counts and not agrees and interleaved(file.times, other.times):
        cause = f"its count covers the same times as that of {other.entry.file.name}, with other"
        remedy = "give each file its time.epoch; if they share one clock, join and sort them"
        raise file_error(file.entry.file, None, f"{cause} readings, as after a restart; {remedy}")
    return agrees is not False


def _joined(files: Sequence[_File]) -> _Record:
    record = _Record(
        [file.entry.file for file in files],
        np.repeat(np.arange(len(files)), [len(file.rows) for file in files]),
        np.concatenate([file.rows.lines for file in files]),
        np.concatenate([file.times for file in files]),
        {name: np.concatenate([file.rows[name] for file in files]) for name in files[0].names},
    )
    seconds = in_seconds(record.times)
    if not (np.diff(seconds) > 0).all():
        values = np.vstack([file.values for file in files])
        order = np.lexsort((*values.T[::-1], seconds))
        record = record.select(order[~repeats(seconds, values)[order]])
    if (stray := stray_times(in_seconds(record.times))).any():
        first = int(stray.argmax())
        path, line = record.place(first)
        warn_once(
            f"{path.name}: the time of {stray.sum()} of {len(stray):,} rows is far from all "
            f"others, and is left out; the first is on line {line}, at {record.times[first]}."
        )
        record = record.select(~stray)
    return record


def _readings(files: Sequence[_File], compare: str | None) -> tuple[str, Any, dict[str, Readings]]:
    record, (entry, table, sources, _, _) = _joined(files), files[0]
    found = {}
    for key, source in sources.items():
        if key == "sun_pulse":
            seconds = in_seconds(record.times)
            values = pulse_lags(seconds)[:, None]
            values[repeats(seconds, values)] = np.nan
        else:
            values = _values(key, source, record, entry)
        if key in entry.mapped and entry.mapped[key].inverse:
            values = -values
        if key == "gyro" and compare == "spin-rate":
            values = np.linalg.norm(values, axis=1, keepdims=True)
        present = np.isfinite(values).any(axis=1)
        if not present.any():
            raise table.refusal(f"there are no values under {', '.join(source.names)}")
        sigma: Any = None if source.sigma is None else np.full(values.shape, source.sigma)
        for name in source.sigma_names:
            column = record.columns[name]
            if (bad := present & ~(column > 0)).any():
                cause = f"{name} = {column[bad][0]:g}: must be above 0"
                raise file_error(*record.place(int(bad.argmax())), cause)
            sigma = sigma * column[:, None]
        found[key] = Readings(values, sigma)
    others = f" and {len(files) - 1} more" if len(files) > 1 else ""
    return entry.file.name + others, record.times, found


def read_observable(path: FilePath, key: str) -> tuple[Any, Floats]:
    """The times and values of one observable under its usual names, without its sigmas."""
    mapping: dict[str, Any] = {key: Columns(sigma=1.0)}
    [(_, times, found)] = read_telemetry([TelemetryFile(file=Path(path), **mapping)])
    return times, found[key].values


def read_gyro(path: FilePath) -> tuple[Any, Floats]:
    """The rising times, as instants or else as seconds, and the body rates in deg/s.

    The columns are `time` or `time_s`, and `wx_deg_s`, `wy_deg_s` and `wz_deg_s`, or any other
    spelling that a fit reads. As in a fit, a row of blanks or with a fill value is left out, and a
    single blank is NaN. Rows may come in any order, and a repeated row counts once.
    """
    times, rate = read_observable(path, "gyro")
    present = np.isfinite(rate).any(axis=1)
    times, rate = times[present], rate[present]
    _, first, same = np.unique(times, return_index=True, return_inverse=True)
    agrees = np.isclose(rate, rate[first][same], rtol=0, atol=0, equal_nan=True).all(axis=1)
    if not agrees.all():
        when = times[np.argmin(agrees)]
        raise file_error(path, None, f"a row repeats an earlier time, {when}, with other rates")
    return times[first], rate[first]


def by_sensor(found: dict[str, Readings]) -> dict[Sensor, Readings]:
    """Each sensor's observables side by side. One that is missing is NaN, and sigmas are shared."""
    joined = {}
    for sensor in (each for key in found for each in SENSORS.values() if key in each.observables):
        own = [found[key] for key in sensor.observables if key in found]
        missing = Readings(np.full_like(own[0].values, np.nan), None)
        parts = [found.get(key, missing) for key in sensor.observables]
        sigma = next((each.sigma for each in own if each.sigma is not None), None)
        if sigma is not None:
            sigmas = [sigma if each.sigma is None else each.sigma for each in parts]
            sigma = np.nan_to_num(np.hstack(sigmas), nan=1.0)
        joined[sensor] = Readings(np.hstack([each.values for each in parts]), sigma)
    return joined


def _columns(table: Table, spellings: Spellings) -> tuple[str, ...]:
    """The first spelling of which the table has any column, or none."""
    return next((names for names in spellings if any(name in table for name in names)), ())


def _chosen(table: Table, entry: TelemetryFile, compare: str | None) -> dict[str, Columns]:
    """The observables of the sensors that the entry names, or else all that the table has."""
    present = [key for key, each in OBSERVABLES.items() if _columns(table, each.spellings)]
    if mapped := entry.mapped:
        sensors = [each for each in SENSORS.values() if mapped.keys() & each.observables]
        others = [key for each in sensors for key in each.observables if key not in mapped]
        return mapped | {key: Columns() for key in others if key in present}
    spin = [key for key in _SPIN_PREFERENCE[compare] if key in present][:1]
    if keys := spin + [key for key in present if key not in (*RATE_KINDS, *SUN_KINDS)]:
        return dict.fromkeys(keys, Columns())
    # Only in a sun sensor's own table are the times those of its pulses.
    sun = [key for key in present if key in SUN_KINDS]
    if compare is None and (sun or len(table.headers) == 1):
        return dict.fromkeys(sun if "sun_period" in sun else ["sun_pulse", *sun], Columns())
    cause = "there are no columns wx_deg_s, wy_deg_s and wz_deg_s"
    if compare != "rate":
        usual = [next(iter(each.spellings))[0] for each in OBSERVABLES.values() if each.width]
        cause += f", nor {', '.join(usual[1:])}"
    raise table.refusal(f"{cause} (`polhode inspect` suggests a mapping for other names)")


def _name_unused(table: Table, read: Sequence[str], time: TimeColumn | None) -> None:
    """Say which columns are not read. It is a warning if one holds a quantity of its own."""
    file, taken = Path(table.path).name, [*read, "time_s", *TimeColumns(table).columns]
    for key, observable in OBSERVABLES.items():
        names = _columns(table, observable.spellings)
        if names and names[0] not in read and key in SUN_KINDS:
            taken += names
            remedy = f"to use it, name {key} in a mapping, with the other quantities"
            warn_once(f"{file}: the column {names[0]} is not used; {remedy}.")
    taken += [time.column] if time else []
    known = {column_key(table.header_of(name)) for name in taken if name in table}
    if unused := [name for name in table.headers if column_key(name) not in known]:
        more = f" and {len(unused) - _MOST_NAMED} more" if len(unused) > _MOST_NAMED else ""
        log.info("%s: columns that are not used: %s%s", file, ", ".join(unused[:_MOST_NAMED]), more)


def _source(table: Table, key: str, given: Columns, sigma_deg_s: float | None) -> _Source:
    observable = OBSERVABLES[key]
    names = tuple(given.columns or _columns(table, observable.spellings))
    if not names and observable.width:
        usual, allowed = ", ".join(next(iter(observable.spellings))), ", ".join(observable.units)
        remedy = f"rename them, or in a fit give {key}.columns. The unit may be {allowed}"
        raise table.refusal(f"there are no columns like {usual}: {remedy}")
    stated = observable.factor(given.unit) if given.unit else None
    named = None if observable.dimensionless else observable.spellings.get(names)
    if stated and named and stated != named and not given.gain:
        raise table.refusal(f"{key}.unit = {given.unit!r} contradicts the name {names[0]}")
    unit = stated or named or 1.0
    factor = np.asarray(given.gain or 1.0) * (1.0 if observable.dimensionless else unit)
    sigma_names: tuple[str, ...] = ()
    sigma, sigma_unit = None, unit
    if given.sigma or given.sigma_column:
        sigma_names = (given.sigma_column,) if given.sigma_column else ()
        sigma = unit * (given.sigma or 1.0)
    elif sigma_deg_s and "deg_s" in observable.units:
        sigma = sigma_deg_s
    elif sigma_names := _columns(table, observable.sigma_spellings):
        sigma = sigma_unit = observable.sigma_spellings[sigma_names]
    elif "sigma" in table:
        example = f"sigma_{next(iter(observable.units))}"
        raise table.refusal(f"the column 'sigma' needs a unit, as in {example}")
    units = {"1": 1.0} if observable.dimensionless else dict(observable.units)
    if given.gain:  # it may be meant to convert the unit, which must not be done twice
        units = {name: each for name, each in units.items() if each == unit}
        units |= dict.fromkeys(["count", "counts", "LSB", "DN"], unit)
    conversions = dict.fromkeys(names, conversion(units, 1.0 if observable.dimensionless else unit))
    conversions |= dict.fromkeys(sigma_names, conversion(observable.units, sigma_unit))
    full_scale = given.full_scale and given.full_scale * unit * (1 - _FULL_SCALE_MARGIN)
    return _Source(names, factor, sigma_names, sigma, conversions, full_scale)


def _values(key: str, source: _Source, record: _Record, entry: TelemetryFile) -> Floats:
    """One observable's channels, NaN for repeats, fill values and saturated readings."""
    raw = np.column_stack([record.columns[name] for name in source.names])
    raw[np.isin(raw, entry.fill or [])] = np.nan
    raw[repeats(in_seconds(record.times), raw)] = np.nan
    observable, values = OBSERVABLES[key], raw * source.factor
    fill = (np.abs(values) >= _HUGE).any(axis=1)
    fill |= observable.impossible(np.clip(values, -_HUGE, _HUGE))
    if not observable.bounded:
        fill |= isolated(np.where(fill[:, None], np.nan, raw))
    if fill.any():
        first = int(np.argmax(fill))
        path, line = record.place(first)
        if len(np.unique(np.nan_to_num(raw[fill]), axis=0)) >= max(len(raw) / 4, 4):
            cause = (
                f"the {key} has an impossible value in {fill.sum():,} rows; check its columns and "
                "unit"
            )
            raise file_error(path, line, f"{source.names[0]} = {raw[first, 0]:g}: {cause}")
        warn_once(
            f"{path.name}: the {key} of {fill.sum():,} of {len(raw):,} rows is a fill value or "
            f"far from all others, and is left out; the first is on line {line}, with "
            f"{', '.join(f'{each:g}' for each in raw[first])}."
        )
    raw[fill] = values[fill] = np.nan
    if observable.saturates:
        clipped = np.abs(values) >= source.full_scale if source.full_scale else saturated(raw)
        _report_saturation(key, source.names, record, raw, clipped)
        values[clipped] = np.nan
    return observable.to_channels(values)


def _report_saturation(
    key: str, names: Sequence[str], record: _Record, raw: Floats, clipped: Any
) -> None:
    """Warn of saturated readings, and refuse a channel that has no others."""
    for name, column, at_limit in zip(names, raw.T, clipped.T, strict=True):
        if not at_limit.any():
            continue
        path, line = record.place(int(at_limit.argmax()))
        count, readings = at_limit.sum(), np.isfinite(column).sum()
        cause = f"{name} is saturated at {column[at_limit][0]:g} in {count:,} of {readings:,} rows"
        otherwise = f"if the sensor's range is wider, give {key}.full_scale"
        if count == readings:
            remedy = f"give telemetry from within the range, or another sensor's; {otherwise}"
            raise file_error(path, line, f"{cause}, so it measures nothing; {remedy}")
        warn_once(
            f"{path.name}: {cause}, which are left out, the first on line {line}; {otherwise}."
        )


def _warn_of_blanks(key: str, columns: tuple[str, ...], rows: Rows, needs_all: bool) -> None:
    file, blank = Path(rows.path).name, np.isnan(rows.stack(*columns))
    empty = blank.all(axis=0)
    if empty.any():
        warn_once(f"{file}: there are no values under {', '.join(np.array(columns)[empty])}.")
    lacking = blank.any(axis=1) if needs_all else blank.all(axis=1)
    if len(lines := rows.lines[lacking]):
        what = "rate" if "deg_s" in OBSERVABLES[key].units else key
        warn_once(
            f"{file}: {len(lines):,} of {len(rows):,} rows lack a {what} and are left out, the "
            f"first on line {lines[0]}."
        )
    if len(lines := rows.lines[blank[:, ~empty].any(axis=1) & ~lacking]):
        warn_once(
            f"{file}: {len(lines):,} of {len(rows):,} rows have a blank in the {key}, the first on "
            f"line {lines[0]}."
        )
