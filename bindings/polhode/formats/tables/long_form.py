"""Tables with a row for each time and channel, as InfluxDB and other databases export them."""

import functools
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.formats.numbers import decimal_mark, is_missing
from polhode.formats.tables.header import column_key
from polhode.formats.tables.table import FIRST_CELLS, Rows, Table
from polhode.formats.tables.units import Conversion, split_unit
from polhode.formats.text import FilePath, file_error, located
from polhode.time.parsing import DateReader

_CHANNEL_COLUMNS = ("field", "channel", "metric", "parameter", "mnemonic", "variable", "signal")
_CHANNEL_COLUMNS_OF_LAST_RESORT = ("series", "name", "key")
_VALUE = "value"
_TIME_WORDS = ("time", "date", "utc", "tai", "epoch")
_MOST_CHANNELS = 10_000


def open_table(path: FilePath, known: Collection[str] = ()) -> Table:
    """A table of values against time, with a column for each channel in whichever form it is."""
    table = Table(path, [*known, _VALUE] if known else ())
    if _VALUE in table and _VALUE not in map(column_key, known):
        for name in (*_CHANNEL_COLUMNS, *_CHANNEL_COLUMNS_OF_LAST_RESORT):
            if name in table:
                return LongTable(table, name, known)
    return table


class LongTable(Table):
    """Each channel is a column, and the rows of one time are one row, on the line of the first."""

    def __init__(self, table: Table, channel_column: str, known: Collection[str]) -> None:
        self.path, self.header_line, self.title = table.path, table.header_line, table.title
        self.delimiter, self._units_line = table.delimiter, table.header_line
        keys = set(map(column_key, known))
        self._clocks = [
            name
            for name in table.headers
            if column_key(name) in keys or any(word in column_key(name) for word in _TIME_WORDS)
        ]
        if not self._clocks:
            cause = "has a row for each time and channel, but no column of times; name it time"
            raise file_error(self.path, self.header_line, cause)
        others = [name for name in ("unit", "units", "measurement") if name in table]
        self._long = table.read(texts=[*self._clocks, channel_column, _VALUE, *others])
        self._channel = self._long[channel_column]
        channels = list(dict.fromkeys(self._channel.tolist()))
        if len(channels) > _MOST_CHANNELS:
            cause = f"has over {_MOST_CHANNELS:,} channels; export only those that are needed"
            raise file_error(self.path, None, cause)
        self.units = {}
        self._name_columns([*self._clocks, *channels], keys)

    @functools.cached_property
    def _wide_rows(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The first long row of each wide row, and the wide row of each long row."""
        stamps = zip(*(self._long[name].tolist() for name in self._clocks), strict=True)
        repeats: dict[Any, int] = {}
        rows: dict[Any, int] = {}
        wide = []
        for stamp, channel in zip(stamps, self._channel.tolist(), strict=True):
            repeat = repeats[stamp, channel] = repeats.get((stamp, channel), -1) + 1
            wide.append(rows.setdefault((stamp, repeat), len(rows)))
        return np.unique(wide, return_index=True)[1], np.array(wide)

    def _cells(self, header: str, most: int | None = None) -> tuple[NDArray[np.intp], list[str]]:
        """The long rows that hold a column, and their cells."""
        if header in self._clocks:
            rows = self._wide_rows[0][:most]
            return rows, self._long[header][rows].tolist()
        rows = np.flatnonzero(self._channel == header)[:most]
        cells = self._long[_VALUE][rows].tolist()
        for name in {"unit", "units"}.intersection(self._long.columns):
            pairs = zip(cells, self._long[name][rows].tolist(), strict=True)
            cells = [c if is_missing(c) or is_missing(u) else f"{c} {u}" for c, u in pairs]
        return rows, cells

    def first_cells(self, name: str) -> list[str]:
        return self._cells(name, FIRST_CELLS)[1]

    def _require_one_source(self, header: str, rows: NDArray[np.intp]) -> None:
        if "measurement" in self._long.columns and header not in self._clocks:
            sources = self._long["measurement"][rows]
            if (other := sources != sources[0]).any():
                both = f"{str(sources[0])!r} and {str(sources[other][0])!r}"
                cause = f"{header!r} is a field of both {both}; export only one of them"
                raise file_error(self.path, int(self._long.lines[rows[other][0]]), cause)

    def blocks(
        self,
        *,
        numbers: Sequence[str] = (),
        texts: Sequence[str] = (),
        times: Sequence[str] = (),
        blank_allowed: Collection[str] = (),
        conversions: Mapping[str, Conversion] | None = None,
        scale: str | None = None,
        **_: Any,
    ) -> Iterator[Rows]:
        """All the rows in one block, since a channel may start anywhere in the file."""
        first, wide = self._wide_rows
        columns: dict[str, Any] = {}
        for name in (*numbers, *texts, *times):
            header = self.header_of(name)
            rows, cells = self._cells(header)
            self._require_one_source(header, rows)
            with located(self.path, self._long.lines[rows], name):
                if name in numbers:
                    mark = decimal_mark(split_unit(cell)[0] for cell in cells)
                    mark = mark or self._likely_mark([])
                    convert = self._conversion(name, conversions)
                    values = self._numbers(name, cells, mark, convert, name in blank_allowed)
                    columns[name] = np.full(len(first), np.nan)
                else:
                    values = np.array(cells)
                    columns[name] = np.zeros(len(first), values.dtype)
                columns[name][wide[rows]] = values
            if name in times:
                with located(self.path, self._long.lines[first], name):
                    columns[name] = self.instants(name, columns[name], scale, DateReader())
        yield Rows(self.path, self._long.lines[first], columns)
