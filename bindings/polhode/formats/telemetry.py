"""Tables of sensor readings against time, with the unit in each column's name."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from polhode._quantity import Floats
from polhode.environment.time import seconds_since
from polhode.errors import InputError
from polhode.formats.table import Rows, Table
from polhode.formats.text import FilePath, file_error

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
        rows = self.read(times=dates, numbers=[*counted, *names], blank_allowed=names)
        if (
            dates and counted
        ):  # a bare date beside the seconds of the day must not pass for the time
            lag: Floats = rows["time_s"] - seconds_since(rows[dates[0]][0], rows[dates[0]])
            allowed = f"does not keep pace with the column {dates[0]}; remove one of the two"
            rows.require(np.abs(lag - lag[0]) <= _CLOCKS_AGREE_S, "time_s", allowed)
        return rows[(dates or counted)[0]], rows
