"""The times of a telemetry table's rows: dates, or numbers on some clock."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from polhode.core.constants import DAY_S
from polhode.core.errors import require
from polhode.core.quantity import Floats
from polhode.core.warn import warn_once
from polhode.estimation.mapping import TimeColumn
from polhode.estimation.sensors.base import SECONDS
from polhode.formats.tables.clocks import CLOCKS_AGREE_S, Clock
from polhode.formats.tables.table import Rows, Table
from polhode.formats.text import file_error, located
from polhode.time.instants import Instant, add_seconds, parse_time, seconds_since, to_tai

UNIX_EPOCH_DAY = {"mjd": 40587.0, "jd": 2440587.5}
_SPACE_AGE_UNIX_S = (-4.1e8, 4.2e9)  # 1957 to 2103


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
    clock, counted = Clock(table), ["time_s"] if "time_s" in table else []
    if not clock.name and not counted:
        clock.refuse_unusable("; name a column of seconds from the start time_s")
        cause = "there is no column time (dates) or time_s (seconds)"
        raise file_error(
            table.path, table.header_line, f"{cause}; found: {', '.join(table.headers)}"
        )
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
