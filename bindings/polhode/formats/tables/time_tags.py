"""The times of a telemetry table's rows, and the checks that they are those of one clock."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.constants import DAY_S
from polhode.core.errors import require
from polhode.core.quantity import Floats
from polhode.core.warn import warn_once
from polhode.formats.tables.clocks import CLOCKS_AGREE_S, TimeColumns, named_scale
from polhode.formats.tables.table import Rows, Table
from polhode.formats.tables.time_column import TimeColumn
from polhode.formats.tables.units import SECONDS, Conversion, as_named, conversion
from polhode.formats.text import file_error, located
from polhode.time.instants import Instant, add_seconds, parse_time, seconds_since, to_tai

UNIX_EPOCH_DAY = {"mjd": 40587.0, "jd": 2440587.5}
_SPACE_AGE_UNIX_S = (-4.1e8, 4.2e9)  # 1957 to 2103
_UNORDERED_SHARE = 0.2  # with more steps back than this, the rows are in no order at all
_FEWEST_INTERLEAVED = 3  # fewer rows are late packets or mistyped times
_STEADY = 0.01  # of a step


def in_seconds(times: Any) -> Floats:
    """Instants as seconds from the earliest; seconds as they are."""
    seconds: Floats = seconds_since(times.min(), times) if isinstance(times, Instant) else times
    return seconds


def repeats(seconds: Floats, values: Floats) -> NDArray[np.bool_]:
    """Which rows say nothing that another row of the same time does not say."""
    found = np.zeros(len(seconds), bool)
    if (np.diff(seconds) > 0).all():
        return found
    order = np.lexsort((*values.T[::-1], seconds))  # a blank sorts after any value
    ordered = values[order]
    later = np.append(False, np.diff(seconds[order]) == 0)
    rows = np.arange(len(order))
    first_at_time = np.maximum.accumulate(np.where(later, 0, rows))
    for earlier in rows - 1, first_at_time:
        same = (ordered == ordered[earlier]) | np.isnan(ordered)
        found[order] |= later & same.all(axis=1)
    return found


def timed_rows(
    table: Table,
    names: Sequence[str],
    time: TimeColumn | None = None,
    conversions: Mapping[str, Conversion] | None = None,
) -> tuple[Any, Rows]:
    """The times, as instants or else as seconds, and the columns, NaN where blank.

    Of rows that are the same in all these, only the first is kept.
    """
    conversions = {name: (conversions or {}).get(name) or as_named(name) for name in names}
    if time is None:
        times, rows = _by_usual_names(table, conversions)
    else:
        times, rows = _by_mapping(table, conversions, time)
    seconds = in_seconds(times)
    if (np.diff(seconds) > 0).all():
        return times, rows
    is_counter = time is not None and time.format == "count"
    clock = rows[time.column] if time and is_counter and not time.modulus else seconds
    dated = isinstance(times, Instant) and not is_counter
    for name in names or [""]:
        values = rows[name] if name else np.zeros(len(rows))
        given = np.isfinite(values)
        row = _restart(clock[given], values[given], dated, is_counter)
        if row is not None:
            before, after = times[given][row - 1 : row + 1]
            raise file_error(
                rows.path,
                int(rows.lines[given][row]),
                f"the time steps back from {before} to {after}, as when a clock restarts or a "
                "counter wraps. Split the file here and give each part its time.epoch, or give "
                "the counter's time.modulus; if the rows are only out of order, sort them",
            )
    fresh = ~repeats(seconds, rows.stack(*names) if names else np.zeros((len(rows), 1)))
    times, rows = times[fresh], rows.select(fresh)
    _check_shared_times(times, rows, names)
    return times, rows


def _by_mapping(
    table: Table, conversions: Mapping[str, Conversion], time: TimeColumn
) -> tuple[Any, Rows]:
    names, scale = list(conversions), time.scale or named_scale(table, time.column)
    if time.format == "date":
        rows = table.read(
            numbers=names,
            times=[time.column],
            scale=scale,
            blank_allowed=names,
            conversions=conversions,
        )
        return rows[time.column], rows
    unit_s = SECONDS[time.unit or "s"]
    in_days = time.format in UNIX_EPOCH_DAY
    own = conversion({"day": 1.0, time.format: 1.0}) if in_days else conversion(SECONDS, unit_s)
    conversions = {**conversions, time.column: own}
    rows = table.read(numbers=list(conversions), blank_allowed=names, conversions=conversions)
    counts = rows[time.column]
    times = unit_s * (np.unwrap(counts, period=time.modulus) if time.modulus else counts)
    if time.format != "count" or time.epoch:
        origin = parse_time(time.epoch) if time.epoch else time.format
        with located(table.path, rows.lines, time.column):
            times = counted_instants(times, origin, scale or "UTC")
    return times, rows


def agreement(times: Any, values: Floats, other_times: Any, others: Floats) -> bool | None:
    """Whether two records mostly agree at the times that they share; None if they share none."""
    _, own, other = np.intersect1d(times, other_times, return_indices=True)
    gaps = np.abs(values[own] - others[other]).reshape(len(own), -1 if len(own) else 1)
    gaps = gaps[np.isfinite(gaps).any(axis=1)]
    return bool(np.mean(np.nanmax(gaps, axis=1) == 0) > 0.5) if len(gaps) else None


def interleaved(first: Any, second: Any) -> bool:
    """Whether each of two series of times has several within the span of the other."""
    pairs = (first, second), (second, first)
    within = (np.sum((one >= other.min()) & (one <= other.max())) for one, other in pairs)
    return bool(min(within) >= _FEWEST_INTERLEAVED)


def _restart(seconds: Floats, values: Floats, dated: bool, is_counter: bool) -> int | None:
    """The row at which the clock starts again, if it does.

    A step back to readings that were there before is only a second download of them.
    """
    steps = np.diff(seconds)
    if np.sum(steps < 0) > np.sum(steps > 0):  # newest first
        row = _restart(seconds[::-1], values[::-1], dated, is_counter)
        return None if row is None else len(seconds) - row
    heads = np.flatnonzero(steps < 0) + 1
    if len(heads) > _UNORDERED_SHARE * np.count_nonzero(steps):
        return None
    for (start, head), (_, stop) in pairwise(pairwise([0, *heads.tolist(), len(seconds)])):
        before, after = seconds[start:head], seconds[head:stop]
        agrees = agreement(before, values[start:head], after, values[head:stop])
        if agrees:
            continue
        if interleaved(before, after):
            # Several observers may share a dated table, but not one steady cadence.
            restarts = not dated or agrees is False or _one_cadence(before, after)
        else:
            falls = after[0] < before[-1] / 2 and after[:2].max() < before[-2:].min()
            restarts = is_counter and falls and not np.isin(after[0], seconds[:head])
        if restarts:
            return head
    return None


def _one_cadence(before: Floats, after: Floats) -> bool:
    step = np.median(np.diff(before))
    shares = (np.mean(np.abs(np.diff(run) - step) < _STEADY * step) for run in (before, after))
    return bool(min(shares) > 0.5)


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


def _by_usual_names(table: Table, conversions: Mapping[str, Conversion]) -> tuple[Any, Rows]:
    names = list(conversions)
    clock, counted = TimeColumns(table), ["time_s"] if "time_s" in table else []
    if not clock.name and not counted:
        clock.refuse_unusable("; name a column of seconds from the start time_s")
        raise table.refusal("there is no column time (dates) or time_s (seconds)")
    texts = clock.columns if clock.name else []
    rows = table.read(
        numbers=[*counted, *names],
        texts=texts,
        blank_allowed=names,
        conversions={**conversions, "time_s": conversion(SECONDS)},
    )
    times = clock.instants(rows) if clock.name else rows["time_s"]
    if clock.name and counted:  # catches a bare date beside the seconds of the day
        lag: Floats = rows["time_s"] - seconds_since(times[0], times)
        allowed = (
            f"does not advance at the same rate as the column {clock.name}; remove one of the two"
        )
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
