"""The one path from a telemetry file to arrays, on the file's own clock."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polhode.core.constants import DAY_S
from polhode.core.errors import InputError, require
from polhode.core.quantity import Floats
from polhode.core.warn import warn_once
from polhode.estimation.mapping import OBSERVABLES, SENSORS, Columns, TelemetryFile, TimeColumn
from polhode.estimation.sensors.base import SECONDS, Sensor, Spellings
from polhode.estimation.sensors.sun_sensor import SUN_KINDS, pulse_lags
from polhode.formats.tables.clocks import CLOCK_NAMES, CLOCKS_AGREE_S, TimeColumns
from polhode.formats.tables.header import column_key
from polhode.formats.tables.table import Rows, Table
from polhode.formats.text import FilePath, file_error, located
from polhode.time.instants import Instant, add_seconds, parse_time, seconds_since, to_tai

log = logging.getLogger("polhode.run")

# Of these only the first in a file is read, since one is usually computed from another.
_SPIN_PREFERENCE = {
    None: ("gyro", "spin_rate", "spin_period"),
    "rate": ("gyro",),
    "spin-rate": ("spin_rate", "gyro", "spin_period"),
}
UNIX_EPOCH_DAY = {"mjd": 40587.0, "jd": 2440587.5}
_SPACE_AGE_UNIX_S = (-4.1e8, 4.2e9)  # 1957 to 2103
_USUAL_MARKERS = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 32767, 32768, 65535)
_MARKER_RATIO, _HUGE = 20.0, 1e20
_GAP_RANGES = 10.0
_GAP_SHARE = 0.5  # of the other readings' size, so that one step of a coarse sensor is no gap
_MOST_SPIKES = 0.1  # of the readings, unless all are the same number
_FEWEST_OTHERS = 5
_PASS_GAP_STEPS = 1000.0  # a gap of this many usual steps ends a pass
_MOST_STRAYS, _ROWS_PER_STRAY = 3, 50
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


def read_telemetry(
    entry: TelemetryFile, compare: str | None = None, sigma_deg_s: float | None = None
) -> tuple[Any, dict[str, Readings]]:
    """The times, as instants or else as seconds, and the readings of each observable, by row.

    `compare` and `sigma_deg_s` are as in `[fit]`. Fill values become NaN, and rows with a stray
    time are left out, each with a warning. The values of `sun_pulse` are the pulses' lags.
    """
    known = ["time_s", *CLOCK_NAMES, *([entry.time.column] if entry.time else [])]
    known += [name for each in entry.mapped.values() for name in each.columns or ()]
    for each in OBSERVABLES.values():
        known += [name for names in each.spellings | each.sigma_spellings for name in names]
    table = Table(entry.file, known)
    chosen = _chosen(table, entry, compare)
    sources = {key: _source(table, key, given, sigma_deg_s) for key, given in chosen.items()}
    names = [name for each in sources.values() for name in each.names + each.sigma_names]
    times, rows = timed_rows(table, list(dict.fromkeys(names)), entry.time)
    if not entry.mapped:
        _name_unused(table, names, entry.time)
    seconds = seconds_since(times[0], times) if isinstance(times, Instant) else times
    order, found = np.argsort(seconds, kind="stable"), {}
    kept = ~_stray_times(seconds, order)
    if not kept.all():
        first = int(np.argmin(kept))
        warn_once(
            f"{Path(rows.path).name}: the time of {(~kept).sum()} of {len(rows):,} rows is far "
            f"from all others, and is left out; the first is on line {rows.lines[first]}, at "
            f"{times[first]}."
        )
    for key, source in sources.items():
        if key == "sun_pulse":
            values = np.zeros((len(rows), 1))
            values[kept, 0] = pulse_lags(seconds[kept])
        else:
            values = _values(key, source, rows, order, entry.fill)
        if chosen[key].inverse:
            values = -values
        if key == "gyro" and compare == "spin-rate":
            values = np.linalg.norm(values, axis=1, keepdims=True)
        present = np.isfinite(values).any(axis=1)
        if not present.any():
            raise _refusal(table, f"there are no values under {', '.join(source.names)}")
        if source.names:
            _warn_of_blanks(key, source.names, rows, present)
        sigma = None if source.sigma is None else np.full(values.shape, source.sigma)
        for column in source.sigma_names:
            rows.require((rows[column] > 0) | ~present, column, "must be above 0")
            sigma = sigma * rows[column][:, None]
        found[key] = Readings(values[kept], None if sigma is None else sigma[kept])
    return times[kept], found


def read_observable(path: FilePath, key: str) -> tuple[Any, Floats]:
    """The times and values of one observable under its usual names, without its sigmas."""
    mapping: dict[str, Any] = {key: Columns(sigma=1.0)}
    times, found = read_telemetry(TelemetryFile(file=Path(path), **mapping))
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


def _refusal(table: Table, cause: str) -> InputError:
    return file_error(table.path, table.header_line, f"{cause}; found: {', '.join(table.headers)}")


def _chosen(table: Table, entry: TelemetryFile, compare: str | None) -> dict[str, Columns]:
    """The observables of the sensors that the entry names, or else all that the table has."""
    present = [key for key, each in OBSERVABLES.items() if _columns(table, each.spellings)]
    if mapped := entry.mapped:
        sensors = [each for each in SENSORS.values() if mapped.keys() & each.observables]
        others = [key for each in sensors for key in each.observables if key not in mapped]
        return mapped | {key: Columns() for key in others if key in present}
    spin = [key for key in _SPIN_PREFERENCE[compare] if key in present][:1]
    if keys := spin + [key for key in present if key not in (*_SPIN_PREFERENCE[None], *SUN_KINDS)]:
        return dict.fromkeys(keys, Columns())
    # Only in a sun sensor's own table are the times those of its pulses.
    sun = [key for key in present if key in SUN_KINDS]
    if compare is None and (sun or len(table.headers) == 1):
        return dict.fromkeys(sun if "sun_period" in sun else ["sun_pulse", *sun], Columns())
    cause = "there are no columns wx_deg_s, wy_deg_s and wz_deg_s"
    if compare != "rate":
        usual = [next(iter(each.spellings))[0] for each in OBSERVABLES.values() if each.width]
        cause += f", nor {', '.join(usual[1:])}"
    raise _refusal(table, f"{cause} (`polhode inspect` suggests a mapping for other names)")


def _name_unused(table: Table, read: Sequence[str], time: TimeColumn | None) -> None:
    """Say which columns are not read. It is a warning if one holds a quantity of its own."""
    file, taken = Path(table.path).name, [*read, "time_s", *TimeColumns(table).columns]
    for key, observable in OBSERVABLES.items():
        names = _columns(table, observable.spellings)
        if names and names[0] not in read and key in SUN_KINDS:
            taken += names
            remedy = f"to use it, name {key} in a mapping, with the other quantities"
            warn_once(f"{file}: the column {names[0]} is not used; {remedy}.")
    known = {column_key(name) for name in [*taken, time.column if time else ""]}
    if unused := [name for name in table.headers if column_key(name) not in known]:
        more = f" and {len(unused) - _MOST_NAMED} more" if len(unused) > _MOST_NAMED else ""
        log.info("%s: columns that are not used: %s%s", file, ", ".join(unused[:_MOST_NAMED]), more)


def _stray_times(seconds: Floats, order: Any) -> NDArray[np.bool_]:
    """The few rows of a stream that lie further from every pass than the longest pass lasts.

    Where lone rows are many, as in beacons or nightly observations, they are the data.
    """
    stray = np.zeros(len(seconds), bool)
    ordered = seconds[order]
    steps = np.diff(ordered)
    if not (steps > 0).any():
        return stray
    heads = np.flatnonzero(np.append(True, steps > _PASS_GAP_STEPS * np.median(steps[steps > 0])))
    sizes = np.diff(heads, append=len(ordered))
    lone = np.repeat(sizes <= _MOST_STRAYS, sizes)
    if 0 < lone.sum() <= min(_MOST_STRAYS, len(ordered) / _ROWS_PER_STRAY):
        longest = (ordered[heads + sizes - 1] - ordered[heads]).max()
        stray[order[lone]] = [np.abs(ordered[~lone] - t).min() > longest for t in ordered[lone]]
    return stray


def _source(table: Table, key: str, given: Columns, sigma_deg_s: float | None) -> _Source:
    observable = OBSERVABLES[key]
    names = tuple(given.columns or _columns(table, observable.spellings))
    if not names and observable.width:
        usual, units = ", ".join(next(iter(observable.spellings))), ", ".join(observable.units)
        remedy = f"rename them, or in a fit give {key}.columns. The unit may be {units}"
        raise _refusal(table, f"there are no columns like {usual}: {remedy}")
    stated = observable.factor(given.unit) if given.unit else None
    named = None if observable.dimensionless else observable.spellings.get(names)
    if stated and named and stated != named and not given.gain:
        raise _refusal(table, f"{key}.unit = {given.unit!r} contradicts the name {names[0]}")
    unit = stated or named or 1.0
    factor = np.asarray(given.gain or 1.0) * (1.0 if observable.dimensionless else unit)
    if given.sigma or given.sigma_column:
        column = (given.sigma_column,) if given.sigma_column else ()
        return _Source(names, factor, column, unit * (given.sigma or 1.0))
    if sigma_deg_s and "deg_s" in observable.units:
        return _Source(names, factor, (), sigma_deg_s)
    if sigma_names := _columns(table, observable.sigma_spellings):
        return _Source(names, factor, sigma_names, observable.sigma_spellings[sigma_names])
    if "sigma" in table:
        example = f"sigma_{next(iter(observable.units))}"
        raise _refusal(table, f"the column 'sigma' needs a unit, as in {example}")
    return _Source(names, factor, (), None)


def _values(key: str, source: _Source, rows: Rows, order: Any, stated_fill: Any) -> Floats:
    """One observable's channels, NaN in the rows with a fill value. `order` sorts them by time."""
    raw = rows.stack(*source.names)
    raw[np.isin(raw, stated_fill or [])] = np.nan
    observable, values = OBSERVABLES[key], raw * source.factor
    fill = (np.abs(values) >= _HUGE).any(axis=1)
    fill |= observable.impossible(np.clip(values, -_HUGE, _HUGE))
    if not observable.bounded:
        fill[order] |= _isolated(np.where(fill[:, None], np.nan, raw)[order])
    if fill.any():
        first = np.argmax(fill)
        shown = f"line {rows.lines[first]}, with {', '.join(f'{each:g}' for each in raw[first])}"
        distinct = len(np.unique(np.nan_to_num(raw[fill]), axis=0))
        allowed = f"no {key} can be that, in {fill.sum():,} rows; check its columns and unit"
        rows.require(~fill | (distinct < max(len(rows) / 4, 4)), source.names[0], allowed)
        warn_once(
            f"{Path(rows.path).name}: the {key} of {fill.sum():,} of {len(rows):,} rows is a fill "
            f"value or far from all others, and is left out; the first is on {shown}."
        )
    values[fill] = np.nan
    return observable.to_channels(values)


def _warn_of_blanks(key: str, columns: tuple[str, ...], rows: Rows, present: Any) -> None:
    file = Path(rows.path).name
    if empty := [column for column in columns if np.isnan(rows[column]).all()]:
        warn_once(f"{file}: there are no values under {', '.join(empty)}.")
    if len(lines := rows.lines[~present & np.isnan(rows.stack(*columns)).any(axis=1)]):
        what = "rate" if "deg_s" in OBSERVABLES[key].units else key
        warn_once(
            f"{file}: {len(lines):,} of {len(rows):,} rows lack a {what} and are left out, the "
            f"first on line {lines[0]}."
        )


def timed_rows(
    table: Table, names: Sequence[str], time: TimeColumn | None = None
) -> tuple[Any, Rows]:
    """The times, as instants or else as seconds, and the named columns, NaN where blank."""
    if time is None:
        times, rows = _by_usual_names(table, names)
    elif time.format == "date":
        rows = table.read(numbers=names, times=[time.column], scale=time.scale, blank_allowed=names)
        times = rows[time.column]
    else:
        rows = table.read(numbers=[time.column, *names], blank_allowed=names)
        times = rows[time.column] * SECONDS[time.unit or "s"]
        if time.format != "count" or time.epoch:
            origin = parse_time(time.epoch) if time.epoch else time.format
            with located(table.path, rows.lines, time.column):
                times = counted_instants(times, origin, time.scale or "UTC")
    _check_shared_times(times, rows, names)
    return times, rows


def counted_instants(numbers: Floats, origin: Instant | str, scale: str = "UTC") -> Any:
    """Instants from SI seconds since an instant, or from "unix" seconds or "mjd" or "jd" days."""
    low, high = _SPACE_AGE_UNIX_S
    if not isinstance(origin, str):
        allowed = "s is over a century from its epoch; check the unit"
        require(np.abs(numbers) < high, "", numbers, allowed)
        return add_seconds(origin, numbers)
    seconds = numbers if origin == "unix" else (numbers - UNIX_EPOCH_DAY[origin]) * DAY_S
    allowed = f"is not between 1957 and 2103 as {origin} time; check the format and the unit"
    require((low < seconds) & (seconds < high), "", numbers, allowed)
    whole = np.floor(seconds)
    nanoseconds = whole.astype(np.int64) * 10**9 + np.rint((seconds - whole) * 1e9).astype(np.int64)
    return to_tai(nanoseconds.view("M8[ns]"), scale)


def _by_usual_names(table: Table, names: Sequence[str]) -> tuple[Any, Rows]:
    clock, counted = TimeColumns(table), ["time_s"] if "time_s" in table else []
    if not clock.name and not counted:
        clock.refuse_unusable("; name a column of seconds from the start time_s")
        raise _refusal(table, "there is no column time (dates) or time_s (seconds)")
    texts = clock.columns if clock.name else []
    rows = table.read(numbers=[*counted, *names], texts=texts, blank_allowed=names)
    times = clock.instants(rows) if clock.name else rows["time_s"]
    if clock.name and counted:  # catches a bare date beside the seconds of the day
        lag: Floats = rows["time_s"] - seconds_since(times[0], times)
        allowed = f"does not keep pace with the column {clock.name}; remove one of the two"
        rows.require(np.abs(lag - lag[0]) <= CLOCKS_AGREE_S, "time_s", allowed)
    return times, rows


def _check_shared_times(times: Any, rows: Rows, names: Sequence[str]) -> None:
    """Refuse a column whose readings mostly differ from others at the same time."""
    distinct, epoch = np.unique(times, return_inverse=True)
    if 2 * len(distinct) > len(times):
        return
    shared = f"{len(times):,} rows share {len(distinct):,} times"
    remedy = "give the times with their seconds and decimals, and each sensor its own column"
    for name in names:
        given = np.isfinite(rows[name])
        pairs = np.unique(epoch[given] + 1j * rows[name][given])  # of a time and a reading
        if given.any() and len(pairs) >= 2 * len(np.unique(epoch[given])):
            raise file_error(rows.path, None, f"{shared}, but differ in {name}; {remedy}")
    warn_once(f"{rows.path}: {shared}, and are taken at those times")


def _isolated(raw: Floats) -> NDArray[np.bool_]:
    """Which rows, in time order, hold a value that a wide gap parts from all the ordinary ones."""
    found = np.zeros(len(raw), bool)
    if not np.isfinite(raw).any():
        return found
    usual = np.isin(np.abs(raw), _USUAL_MARKERS)
    sizes = np.abs(np.nan_to_num(raw[~usual.any(axis=1)])).max(axis=1)
    size = np.median(sizes) if len(sizes) else 0.0
    for column, marked in zip(raw.T, usual.T, strict=True):
        known = np.isfinite(column)
        others = column[known & ~marked]
        if len(others) >= _FEWEST_OTHERS:
            found |= marked & (np.abs(column) > _MARKER_RATIO * np.abs(others).max())
            low, high = _ordinary_range(np.sort(others), _GAP_SHARE * size)
            beyond = ~marked & ((column < low) | (column > high))
            # A fast change at either end of the record may be the motion's own.
            if len(np.unique(column[beyond])) == beyond.sum():
                inner = np.flatnonzero(known & ~beyond)
                beyond[: inner[0]] = beyond[inner[-1] :] = False
            found |= beyond
    return found


def _ordinary_range(ordered: Floats, least_gap: float) -> tuple[float, float]:
    """The range of sorted values, without the few at either end that lie beyond a wide gap."""
    count, gaps = len(ordered), np.diff(ordered)
    few = max(int(_MOST_SPIKES * count), 1)
    repeats = [int((ordered == ordered[end]).sum()) for end in (0, -1)]
    below, above = (max(few, each if 2 * each < count else 0) for each in repeats)
    if count - below - above < 3:
        return -np.inf, np.inf
    wide = np.flatnonzero(gaps > max(_GAP_RANGES * np.ptp(ordered[below:-above]), least_gap))
    first = wide[wide < below].max(initial=-1) + 1
    last = wide[wide >= count - above - 1].min(initial=count - 1)
    return ordered[first], ordered[last]
