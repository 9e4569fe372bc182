"""Tables of sensor readings against time, with the unit in each column's name."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode.core.warn import warn_once
from polhode.formats.tables.clocks import CLOCK_NAMES, CLOCKS_AGREE_S, Clock
from polhode.formats.tables.table import Rows, Table
from polhode.formats.text import FilePath, file_error
from polhode.time.instants import seconds_since

Spellings: TypeAlias = Mapping[tuple[str, ...], float]
"""The sets of columns that may hold a quantity, each with its factor to the unit wanted."""


class Telemetry(Table):
    """A table with a column of dates, or `time_s`, and some of these quantities."""

    def __init__(self, path: FilePath, *quantities: Spellings) -> None:
        names = [name for spellings in quantities for columns in spellings for name in columns]
        known = ["time_s", *CLOCK_NAMES, *names]
        super().__init__(path, known)

    def columns_of(self, spellings: Spellings) -> tuple[str, ...]:
        """The first spelling of which the table has any column, or none."""
        return next((names for names in spellings if any(name in self for name in names)), ())

    def refuse(self, cause: str) -> InputError:
        """A complaint about the header."""
        return file_error(self.path, self.header_line, f"{cause}; found: {', '.join(self.headers)}")

    def samples(self, names: Sequence[str]) -> tuple[Any, Rows]:
        """The times, as instants or else as seconds, and the columns, NaN where they are blank."""
        clock, counted = Clock(self), ["time_s"] if "time_s" in self else []
        if not clock.name and not counted:
            clock.refuse_unusable("; name a column of seconds from the start time_s")
            raise self.refuse("there is no column time (dates) or time_s (seconds)")
        texts = clock.columns if clock.name else []
        rows = self.read(numbers=[*counted, *names], texts=texts, blank_allowed=names)
        times = clock.instants(rows) if clock.name else rows["time_s"]
        if clock.name and counted:  # a bare date beside the seconds of the day is no time
            lag: Floats = rows["time_s"] - seconds_since(times[0], times)
            allowed = f"does not keep pace with the column {clock.name}; remove one of the two"
            rows.require(np.abs(lag - lag[0]) <= CLOCKS_AGREE_S, "time_s", allowed)
        check_shared_times(times, rows, names)
        return times, rows


def check_shared_times(times: Any, rows: Rows, names: Sequence[str]) -> None:
    """Refuse a column whose readings mostly differ from others at the same time."""
    distinct, epoch = np.unique(times, return_inverse=True)
    if 2 * len(distinct) > len(times):
        return
    shared = f"{len(times):,} rows share {len(distinct):,} times"
    for name in names:
        given = np.isfinite(rows[name])
        readings = np.unique(epoch[given] + 1j * rows[name][given])  # distinct pairs
        if given.any() and len(readings) >= 2 * len(np.unique(epoch[given])):
            remedy = (
                "give the times with their seconds and decimals, and each sensor its own column"
            )
            raise file_error(rows.path, None, f"{shared}, but differ in {name}; {remedy}")
    warn_once(f"{rows.path}: {shared}, and are taken at those times")
