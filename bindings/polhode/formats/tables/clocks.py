"""Which columns of a table hold the time, and on which scale."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polhode.core.constants import DAY_S
from polhode.core.errors import InputError
from polhode.formats.numbers import is_number
from polhode.formats.tables.header import column_key
from polhode.formats.tables.table import Rows, Table
from polhode.formats.text import file_error, located
from polhode.time.instant import on_tai
from polhode.time.instants import Instants, seconds_since
from polhode.time.parsing import DateReader
from polhode.time.scales import scale_name

CLOCK_NAMES = (
    *("time", "utc", "time_utc", "epoch", "timestamp", "datetime", "date_time", "date"),
    *("utc_time", "tai", "time_tai", "tai_time", "gps_time", "time_gps", "tt", "time_tt"),
    *("time_utcg", "time_taig", "time_gpsg"),
)
"""The usual names. Of columns that agree, the earliest here is read."""
CLOCKS_AGREE_S = 2.0

_TIME_WORDS = {"time", "epoch", "stamp", "date", "iso"}
_GREGORIAN = re.compile(r"(?<![a-z])(utc|tai|gps|tt)g(?:regorian)?(?![a-z])")  # of STK and GMAT
_LOCAL = re.compile(r"local|lt|[ecmp][sd]t|[cew]es?t|mes?z|[jkib]st|msk|ae[sd]t")
_OFFSET_IN_NAME = re.compile(r"(utc|gmt) ?[-+\u2212] ?0?[1-9]", re.IGNORECASE)
_SCALE_COLUMN = re.compile(r"time_?(scale|sys|system|standard|ref|zone)|tz|utc_offset")
_SCALE_IN_TITLE = re.compile(r"\btime[ _]?(?:scale|system|zone)\s*[:=,;\t]\s*([\w+:/-]+)", re.I)
_OFFSET = re.compile(r"(?:UTC|GMT)?([-+]?)(\d\d?)(?::?(\d\d))?", re.IGNORECASE)
_TIME_OF_DAY = re.compile(r"\d\d?:\d")
_WITH_TIME = re.compile(r"\d:\d|\d[T_ ]\d{4,6}(?![-/\d])(?<!\d \d{4})|\d{12}")
_ZONED = re.compile(r":\d\d(\.\d*)? ?([-+]\d\d(:?\d\d)?|Z|UTC|GMT)$", re.IGNORECASE)


def _scale(word: str) -> str | None:
    try:
        return scale_name("UTC" if word.lower() in ("z", "zulu", "ut", "etc/utc") else word)
    except InputError:
        return None


@dataclass(frozen=True)
class _Column:
    name: str
    scale: str | None
    local: bool
    """In a time zone that its cells do not give."""
    generic: bool
    """Named for a time alone, unlike `received_utc`."""
    content: str
    """"instants", "days", "times of day" or "numbers"."""


def _words(name: str, unit: str = "") -> list[str]:
    """The words of a column's name, with any scale or zone that stands in the row of units."""
    key = column_key(name)
    if _scale(stated := _GREGORIAN.sub(r"\1", column_key(unit))) or _LOCAL.fullmatch(stated):
        key += f"_{stated}"
    return re.sub("(time|date)", r"_\1_", _GREGORIAN.sub(r"\1", key)).replace("_", " ").split()


def named_scale(table: Table, name: str) -> str | None:
    """The time scale that a column's name or unit gives, if it gives one."""
    header = table.header_of(name)
    scales = set(filter(None, map(_scale, _words(header, table.units.get(header, "")))))
    return scales.pop() if len(scales) == 1 else None


def _column(name: str, unit: str, cells: list[str]) -> _Column | None:
    words = _words(name, unit)
    scales = set(filter(None, map(_scale, words)))
    local = any(map(_LOCAL.fullmatch, words)) or bool(_OFFSET_IN_NAME.search(name))
    generic = all(w in _TIME_WORDS or _scale(w) or _LOCAL.fullmatch(w) for w in words)
    is_axis = "z" in words and not _TIME_WORDS.intersection(words)  # and not Zulu time
    if not words or not (generic or scales) or is_axis:
        return None
    if not cells:
        return _Column(name, min(scales, default=None), local, generic, "instants")
    cells = [cell for cell in cells if re.search(r"\d", cell)]
    if not cells or (is_number(cells[0]) and not re.fullmatch(r"(19|2\d)\d{6}(\d{6})?", cells[0])):
        content = "numbers"
    elif _TIME_OF_DAY.match(cells[0]):
        content = "times of day"
    else:
        content = "instants" if any(map(_WITH_TIME.search, cells)) else "days"
    local = local and not (cells and all(map(_ZONED.search, cells)))
    return _Column(name, scales.pop() if len(scales) == 1 else None, local, generic, content)


def _precedence(column: _Column) -> tuple[bool, int]:
    key = column_key(column.name)
    return not column.generic, CLOCK_NAMES.index(key) if key in CLOCK_NAMES else len(CLOCK_NAMES)


class TimeColumns:
    """A table's column of dates. Others that tell the time are read too, and must agree with it.

    The scale is that in the column's name, in a column such as `time_scale`, or in the title.
    """

    def __init__(self, table: Table) -> None:
        self._table = table
        found = (
            _column(name, table.units.get(name, ""), table.first_cells(name))
            for name in table.headers
        )
        self._scale_columns = [name for name in table.headers if self._states_scale(name)]
        self._candidates = sorted(
            (c for c in found if c and c.name not in self._scale_columns), key=_precedence
        )
        usable = [column for column in self._candidates if self._scale_columns or not column.local]
        days = [c for c in usable if c.content == "days" and c.generic]
        self._date_column = next((c for c in days if "date" in c.name.lower()), None)
        timed = [c for c in usable if c.content in ("instants", "times of day")]
        timed.sort(key=lambda column: column.content == "times of day" and not self._date_column)
        # Dates alone are not used if another column holds times that cannot be read.
        unreadable = any(
            c.local or (c.generic and c.content == "numbers") for c in self._candidates
        )
        self._time_columns = timed or ([] if unreadable else days[:1])
        if timed and timed[0].content == "times of day" and not self._date_column:
            self._time_columns = []
        if not any(column.content == "times of day" for column in self._time_columns):
            self._date_column = None
        self.columns = [
            c.name for c in (*self._time_columns, self._date_column) if c
        ] + self._scale_columns
        """The columns to read as texts."""
        self.name = self._time_columns[0].name if self._time_columns else ""
        """The column that gives the times, if there is one."""
        self._unrelated: set[str] = set()
        self._dates = {name: DateReader() for name in self.columns}

    def _states_scale(self, name: str) -> bool:
        if (key := column_key(name)) in ("scale", "system", "clock"):
            return any(map(_scale, self._table.first_cells(name)))
        return bool(_SCALE_COLUMN.fullmatch(key))

    def refuse_unusable(self, remedy: str = "") -> None:
        """For a table without a clock: raise if some column looks meant for one."""
        for column in self._candidates:
            if column.local:
                cause = "is in local time; give UTC, or end each time with an offset such as +09:00"
                cause = f"the column {column.name!r} {cause}"
                raise file_error(self._table.path, self._table.header_line, cause)
        for column in self._candidates:
            if column.generic and column.content != "days":
                for rows in self._table.blocks(texts=[column.name]):
                    rows.require(np.zeros(len(rows), bool), column.name, f"must be a date{remedy}")

    def instants(self, rows: Rows) -> Instants:
        first, *others = self._time_columns
        times = self._read(first, rows)
        for other in others:
            timed = rows[other.name] != ""
            part = Rows(rows.path, rows.lines[timed], {n: rows[n][timed] for n in self.columns})
            if len(part) and other.name not in self._unrelated:
                self._compare(other, part, times[timed])
        return times

    def _compare(self, other: _Column, rows: Rows, times: Instants) -> None:
        lag_s = seconds_since(times, self._read(other, rows, times))
        if other.content == "times of day":
            lag_s = (lag_s + DAY_S / 2) % DAY_S - DAY_S / 2
        # A column that drifts from the first, such as an orbit's epoch, dates something else.
        constant = len(np.unique(rows[other.name])) == 1
        if np.ptp(lag_s) > CLOCKS_AGREE_S and (constant or not other.generic):
            self._unrelated.add(other.name)
        elif (apart := np.abs(lag_s) > CLOCKS_AGREE_S).any():
            names = f"{self.name!r} and {other.name!r}"
            cause = f"the columns {names} are {abs(lag_s[apart][0]):g} s apart"
            remedy = "remove one, or name its scale, as in time_tai or local_time"
            raise file_error(rows.path, int(rows.lines[apart][0]), f"{cause}; {remedy}")

    def _read(self, column: _Column, rows: Rows, near: Instants | None = None) -> Instants:
        texts, scale = rows[column.name], column.scale
        if column.content == "times of day" and self._date_column:
            texts = rows[self._date_column.name] + " " + texts
            scale = scale or self._date_column.scale
        elif column.content == "times of day" and near is not None:
            texts = np.datetime_as_string(near.utc, "D") + " " + texts
        # If another column names no scale, the table's stated scale applies to that one only.
        exempt = scale and not column.local and any(not c.scale for c in self._time_columns)
        source, stated = ("", None) if exempt else self._stated_scale(rows)
        if stated is None:
            return self._parse(column, texts, rows.lines, scale)
        tai = np.empty(len(rows), "M8[ns]")
        for value in np.unique(stated).tolist():
            chosen = stated == value
            own, lines, part = _scale(value), rows.lines[chosen], texts[chosen]
            zone = re.search("zone|tz|offset", source, re.IGNORECASE)
            offset = zone and _OFFSET.fullmatch(value)
            # A zone does not apply to a column that names a scale, or a cell with an offset.
            unshifted = np.array([bool(zone and _ZONED.search(text)) for text in part], bool)
            unshifted |= bool(zone and scale and not column.local)
            if offset:
                suffix = f"{offset[1] or '+'}{offset[2]:0>2}:{offset[3] or '00'}"
                part = np.where(unshifted, part, part + suffix)
            if offset or unshifted.all():
                own = scale or "UTC"
            if not own or (scale and own != scale) or (column.local and not offset):
                problem = (
                    f"contradicts {column.name!r}" if own else "is not a time scale or an offset"
                )
                remedy = f"for {column.name!r}, give UTC, TAI, GPS, TT or an offset such as +09:00"
                raise file_error(
                    rows.path, int(lines[0]), f"{source} = {value!r}: {problem}; {remedy}"
                )
            tai[chosen] = self._parse(column, part, lines, own).tai
        return on_tai(tai)

    def _stated_scale(self, rows: Rows) -> tuple[str, NDArray[np.str_] | None]:
        """Where the table states its time scale or zone, and the value for each row."""
        if self._scale_columns:
            for name in self._scale_columns[1:]:
                same = [_scale(cell) == "UTC" for cell in rows[name].tolist()]
                allowed = (
                    f"and {self._scale_columns[0]} both state the time scale or zone; remove one"
                )
                rows.require(same, name, allowed)
            return self._scale_columns[0], rows[self._scale_columns[0]]
        if found := _SCALE_IN_TITLE.search("\n".join(self._table.title)):
            source = "the title's " + found[0].removesuffix(found[1]).rstrip(":=,;\t ")
            if "scale" not in source.lower() or _scale(found[1]) or "local" in found[1].lower():
                return source, np.full(len(rows), found[1])
        return "", None

    def _parse(
        self, column: _Column, texts: NDArray[np.str_], lines: NDArray[np.int64], scale: str | None
    ) -> Instants:
        dated = column.name
        if self._date_column and column.content == "times of day":
            dated = self._date_column.name
        with located(self._table.path, lines, column.name):
            return self._table.instants(dated, texts, scale, self._dates[dated])
