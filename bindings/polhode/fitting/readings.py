"""One telemetry file as series of measurements, on the file's own clock."""

from typing import Any, NamedTuple

import numpy as np

from polhode.core.quantity import Floats
from polhode.core.warn import warn_once
from polhode.fitting.fill import far_off, impossible
from polhode.fitting.kinds import rotation_vector_deg
from polhode.fitting.mapping import Columns, TelemetryFile, TimeColumn
from polhode.fitting.settings import Fit
from polhode.formats.counted_time import counted_instants
from polhode.formats.sensor_columns import SECONDS, SENSED
from polhode.formats.tables.table import Rows
from polhode.formats.telemetry import Telemetry, check_shared_times
from polhode.formats.text import located
from polhode.time.instants import parse_time

_SPINS = ("gyro", "spin_rate", "spin_period")


class Series(NamedTuple):
    """`values[row, channel]` in the kind's unit, NaN where there is no reading."""

    kind: str
    values: Floats
    sigma: Floats | None


class _Source(NamedTuple):
    given: Columns
    names: tuple[str, ...]
    factor: float
    sigma_names: tuple[str, ...]
    sigma: float | None
    """The noise, or else the factor on its column."""


def read_file(entry: TelemetryFile, fit: Fit) -> tuple[Any, list[Series]]:
    """The times, as instants or else as seconds from the start, and what was measured at them."""
    own = [entry.time.column] if entry.time else []
    own += [name for each in entry.mapped.values() for name in each.columns or ()]
    usual = (each for sensed in SENSED.values() for each in sensed[2:])
    table = Telemetry(entry.file, {tuple(own): 1.0}, *usual)
    sources = {
        name: _source(table, name, given, fit) for name, given in _chosen(table, entry, fit).items()
    }
    names = list(
        dict.fromkeys(n for each in sources.values() for n in each.names + each.sigma_names)
    )
    times, rows = _timed(table, entry.time, names) if entry.time else table.samples(names)
    found = {
        name: _series(name, source, rows, np.argsort(times, kind="stable"), entry, fit)
        for name, source in sources.items()
    }
    for name, series in found.items():
        if np.isnan(series.values).all():
            raise table.refuse(f"there are no values under {', '.join(sources[name].names)}")
    if sky := {name: found.pop(name) for name in ("ra", "dec") if name in found}:
        found["axis"] = _axis(sky)
    return times, list(found.values())


def _chosen(table: Telemetry, entry: TelemetryFile, fit: Fit) -> dict[str, Columns]:
    present = [name for name, sensed in SENSED.items() if table.columns_of(sensed.spellings)]
    if mapped := entry.mapped:
        sky = {"ra", "dec"}.intersection(present) if {"ra", "dec"} & set(mapped) else set()
        return {name: Columns() for name in sorted(sky)} | mapped
    order = {None: _SPINS, "rate": _SPINS[:1], "spin-rate": ("spin_rate", "gyro", "spin_period")}
    spin = [name for name in order[fit.compare] if name in present][:1]
    others = [name for name in present if name not in _SPINS]
    alone = fit.telemetry == entry.file
    if alone and others and spin and spin != ["spin_period"]:
        warn_once(
            f"{entry.file.name}: only its rates are fitted, not its {', '.join(others)}; for all, "
            f'give fit.telemetry as a list, ["{entry.file.name}"]'
        )
        others = []
    if not spin and (not others or (fit.compare and alone)):
        rest = ", nor spin_rate_deg_s, spin_period_s, ra_deg, dec_deg, bx_nt or qx"
        raise table.refuse(
            f"there are no columns wx_deg_s, wy_deg_s and wz_deg_s{rest * (fit.compare != 'rate')} "
            "(`polhode inspect` suggests a mapping for other names)"
        )
    return {name: Columns() for name in spin + others}


def _source(table: Telemetry, name: str, given: Columns, fit: Fit) -> _Source:
    sensed = SENSED[name]
    names = tuple(given.columns or table.columns_of(sensed.spellings))
    if not names:
        usual = ", ".join(next(iter(sensed.spellings)))
        raise table.refuse(f"there are no columns {usual}: give {name}.columns")
    stated = sensed.factor(given.unit) if given.unit else None
    named = sensed.spellings.get(names) if name != "quaternion" else None
    if stated and named and stated != named and not given.gain:
        raise table.refuse(f"{name}.unit = {given.unit!r} contradicts the name {names[0]}")
    unit = stated or named or 1.0
    factor = 1.0 if name == "quaternion" else unit
    if given.sigma or given.sigma_column:
        column = (given.sigma_column,) if given.sigma_column else ()
        return _Source(given, names, factor, column, unit * (given.sigma or 1.0))
    if fit.sigma_deg_s and name in ("gyro", "spin_rate"):
        return _Source(given, names, factor, (), fit.sigma_deg_s)
    if sigma_names := table.columns_of(sensed.sigma_spellings):
        return _Source(given, names, factor, sigma_names, sensed.sigma_spellings[sigma_names])
    if "sigma" in table:
        raise table.refuse(
            f"the column 'sigma' needs a unit, as in sigma_{next(iter(sensed.units))}"
        )
    return _Source(given, names, factor, (), None)


def _timed(table: Telemetry, time: TimeColumn, names: list[str]) -> tuple[Any, Rows]:
    if time.format == "date":
        rows = table.read(numbers=names, times=[time.column], scale=time.scale, blank_allowed=names)
        times = rows[time.column]
    else:
        rows = table.read(numbers=[time.column, *names], blank_allowed=names)
        times = rows[time.column] * SECONDS[time.unit or "s"]
        if time.format != "count" or time.epoch:
            origin = parse_time(time.epoch) if time.epoch else time.format
            with located(table.path, rows.lines, time.column):
                times = counted_instants(times, origin, time.scale or "UTC")
    check_shared_times(times, rows, names)
    return times, rows


def _series(
    name: str, source: _Source, rows: Rows, order: Any, entry: TelemetryFile, fit: Fit
) -> Series:
    file, raw = entry.file.name, rows.stack(*source.names)
    blank = np.isnan(raw)
    raw[np.isin(raw, entry.fill or [])] = np.nan
    values = raw * np.asarray(source.given.gain or 1.0) * source.factor
    unreal = impossible(name, values)
    if name not in ("ra", "dec", "quaternion"):
        unreal[order] |= far_off(np.where(unreal[:, None], np.nan, raw)[order])
    if unreal.any():
        first = np.flatnonzero(unreal)[0]
        shown = f"line {rows.lines[first]}, with {', '.join(f'{each:g}' for each in raw[first])}"
        marks = len(np.unique(np.nan_to_num(raw[unreal]), axis=0))
        allowed = f"no {name} can be that, in {unreal.sum():,} rows; check its columns and unit"
        rows.require(~unreal | (marks < max(len(rows) / 4, 4)), source.names[0], allowed)
        warn_once(
            f"{file}: the {name} of {unreal.sum():,} of {len(rows):,} rows is a fill value or far "
            f"from all others, and is left out; the first is on {shown}."
        )
    values[unreal] = np.nan
    if name == "quaternion":
        values = rotation_vector_deg(values) * (-1 if source.given.inverse else 1)
    elif name == "spin_rate" or (name == "gyro" and fit.compare == "spin-rate"):
        name, values = "spin_rate", np.linalg.norm(values, axis=1, keepdims=True)
    present = np.isfinite(values).any(axis=1)
    if present.any():
        _warn_of_blanks(name, source.names, rows, blank, ~present & blank.any(axis=1), file)
    sigma = None if source.sigma is None else np.full(values.shape, source.sigma)
    for column in source.sigma_names:
        rows.require((rows[column] > 0) | ~present, column, "must be above 0")
        sigma = sigma * rows[column][:, None]
    return Series(name, values, sigma)


def _warn_of_blanks(
    name: str, columns: tuple[str, ...], rows: Rows, blank: Any, lost: Any, file: str
) -> None:
    if empty := [column for column, none in zip(columns, blank.all(axis=0), strict=True) if none]:
        warn_once(f"{file}: there are no values under {', '.join(empty)}.")
    if len(lines := rows.lines[lost]):
        what = "rate" if name in ("gyro", "spin_rate") else name
        warn_once(
            f"{file}: {len(lines):,} of {len(rows):,} rows lack a {what} and are left out, the "
            f"first on line {lines[0]}."
        )


def _axis(sky: dict[Any, Series]) -> Series:
    """Either angle may come alone. One's noise serves for both if the other has none."""
    some = next(iter(sky.values()))
    stated = next((each.sigma for each in sky.values() if each.sigma is not None), None)
    pair = [sky.get(name, Series(name, np.nan * some.values, None)) for name in ("ra", "dec")]
    sigmas = [stated if each.sigma is None else each.sigma for each in pair]
    sigma = None if stated is None else np.nan_to_num(np.hstack(sigmas), nan=1.0)  # type: ignore[arg-type]
    return Series("axis", np.hstack([each.values for each in pair]), sigma)
