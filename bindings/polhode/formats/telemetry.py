"""Tables of sensor readings against time, with the unit in each column's name."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from polhode._quantity import Floats
from polhode.environment._warn import warn_once
from polhode.environment.time import Instants, parse_times, seconds_since
from polhode.errors import InputError
from polhode.formats.numbers import is_number
from polhode.formats.table import Rows, Table
from polhode.formats.text import FilePath, file_error, located

Spellings: TypeAlias = Mapping[tuple[str, ...], float]
"""The sets of columns that may hold a quantity, each with its factor to the unit wanted."""

_DATE_COLUMNS = ("time", "utc", "time_utc", "epoch", "timestamp", "datetime", "date_time", "date")
_CLOCKS_AGREE_S = 2.0


class Telemetry(Table):
    """A table with a column of dates, or `time_s`, and some of these quantities."""

    def __init__(self, path: FilePath, *quantities: Spellings) -> None:
        names = [name for spellings in quantities for columns in spellings for name in columns]
        known = ["time_s", *_DATE_COLUMNS, *names]
        super().__init__(path, known)

    def columns_of(self, spellings: Spellings) -> tuple[str, ...]:
        """The first spelling of which the table has any column, or none."""
        return next((names for names in spellings if any(name in self for name in names)), ())

    def refuse(self, cause: str) -> InputError:
        """A complaint about the header."""
        return file_error(self.path, self.header_line, f"{cause}; found: {', '.join(self.headers)}")

    def samples(self, names: Sequence[str]) -> tuple[Any, Rows]:
        """The times, as instants or else as seconds, and the columns, NaN where they are blank."""
        dates = [name for name in _DATE_COLUMNS if name in self][:1]
        counted = ["time_s"] if "time_s" in self else []
        if not dates and not counted:
            raise self.refuse("there is no column time (dates) or time_s (seconds)")
        columns = {"numbers": [*counted, *names], "blank_allowed": names}
        if not dates:
            rows = self.read(**columns)
            times = rows["time_s"]
        else:
            times, rows = self._dated(dates[0], columns)
        if dates and counted:  # a bare date beside the seconds of the day must not pass for a time
            lag: Floats = rows["time_s"] - seconds_since(times[0], times)
            allowed = f"does not keep pace with the column {dates[0]}; remove one of the two"
            rows.require(np.abs(lag - lag[0]) <= _CLOCKS_AGREE_S, "time_s", allowed)
        if 2 * (distinct := len(np.unique(times))) <= len(times):
            warn_once(
                f"{self.path}: {len(times):,} rows share {distinct:,} times, and are taken at "
                "those times; were the seconds or the time of day lost in saving?"
            )
        return times, rows

    def _dated(self, name: str, columns: dict[str, Any]) -> tuple[Instants, Rows]:
        """The instants in one column, or in a column of days and one of times of day."""
        parted = name != "date" and "date" in self
        rows = self.read(texts=[name, *["date"] * parted], **columns)
        texts = rows[name]
        if is_number(texts[0]) and not re.fullmatch(r"\d{8}", texts[0]):
            allowed = "must be a date; name a column of seconds from the start time_s"
            rows.require(np.zeros(len(rows), bool), name, allowed)
        if parted and re.match(r"\d\d?:", texts[0]):
            texts = rows["date"] + " " + texts
        with located(self.path, rows.lines, name):
            return parse_times(texts), rows
