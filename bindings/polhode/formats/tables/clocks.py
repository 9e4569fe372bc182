"""Which columns of a table tell the time, and on which scale."""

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
from polhode.time.scales import scale_name
from polhode.time.spellings import DateReader

CLOCK_NAMES = (
    *("time", "utc", "time_utc", "epoch", "timestamp", "datetime", "date_time", "date"),
    *("utc_time", "tai", "time_tai", "tai_time", "gps_time", "time_gps", "tt", "time_tt"),
)
"""The usual names. Of columns that agree, the earliest here is read."""
CLOCKS_AGREE_S = 2.0

_TIME_WORDS = {"time", "epoch", "stamp", "date", "iso"}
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
    plain: bool
    """Named for a time alone, unlike `received_utc`."""
    holds: str
    """"instants", "days", "times of day" or "numbers"."""


def _column(name: str, cells: list[str]) -> _Column | None:
    words = re.sub("(time|date)", r"_\1_", column_key(name)).replace("_", " ").split()
    scales = set(filter(None, map(_scale, words)))
    local = any(map(_LOCAL.fullmatch, words)) or bool(_OFFSET_IN_NAME.search(name))
    plain = all(w in _TIME_WORDS or _scale(w) or _LOCAL.fullmatch(w) for w in words)
    if not words or not (plain or scales) or ("z" in words and not _TIME_WORDS.intersection(words)):
        return None
    if not cells:
        return _Column(name, min(scales, default=None), local, plain, "instants")
    cells = [cell for cell in cells if re.search(r"\d", cell)]
    if not cells or (is_number(cells[0]) and not re.fullmatch(r"(19|2\d)\d{6}(\d{6})?", cells[0])):
        holds = "numbers"
    elif _TIME_OF_DAY.match(cells[0]):
        holds = "times of day"
    else:
        holds = "instants" if any(map(_WITH_TIME.search, cells)) else "days"
    local = local and not (cells and all(map(_ZONED.search, cells)))
    return _Column(name, scales.pop() if len(scales) == 1 else None, local, plain, holds)


def _precedence(column: _Column) -> tuple[bool, int]:
    return not column.plain, (*CLOCK_NAMES, key := column_key(column.name)).index(key)


class Clock:
    """A table's column of dates. Others that tell the time are read too, and must agree with it.

    The scale is that in the column's name, in a column such as `time_scale`, or in the title.
    """

    def __init__(self, table: Table) -> None:
        self._table = table
        found = (_column(name, table.first_cells(name)) for name in table.headers)
        self._all = sorted(filter(None, found), key=_precedence)
        self._stating = [name for name in table.headers if self._states_scale(name)]
        self._all = [column for column in self._all if column.name not in self._stating]
        usable = [column for column in self._all if self._stating or not column.local]
        days = [c for c in usable if c.holds == "days" and c.plain]
        self._day = next((c for c in days if "date" in c.name.lower()), None)
        timed = [c for c in usable if c.holds in ("instants", "times of day")]
        timed.sort(key=lambda column: column.holds == "times of day" and not self._day)
        # A bare date must not stand in for a time that cannot be read.
        hidden = any(c.local or (c.plain and c.holds == "numbers") for c in self._all)
        self._clocks = timed or ([] if hidden else days[:1])
        if self._clocks and not self._day and self._clocks[0].holds == "times of day":
            self._clocks = []
        parted = self._day and any(column.holds == "times of day" for column in self._clocks)
        self._day = self._day if parted else None
        self.columns = [c.name for c in (*self._clocks, self._day) if c] + self._stating
        """The columns to read as texts."""
        self.name = self._clocks[0].name if self._clocks else ""
        """The column that gives the times, if there is one."""
        self._unrelated: set[str] = set()
        self._dates = {name: DateReader() for name in self.columns}

    def _states_scale(self, name: str) -> bool:
        if (key := column_key(name)) in ("scale", "system", "clock"):
            return any(map(_scale, self._table.first_cells(name)))
        return bool(_SCALE_COLUMN.fullmatch(key))

    def refuse_unusable(self, remedy: str = "") -> None:
        """For a table without a clock: raise if some column looks meant for one."""
        for column in self._all:
            if column.local:
                cause = "is in local time; give UTC, or end each time with an offset such as +09:00"
                cause = f"the column {column.name!r} {cause}"
                raise file_error(self._table.path, self._table.header_line, cause)
        for column in self._all:
            if column.plain and column.holds != "days":
                for rows in self._table.blocks(texts=[column.name]):
                    rows.require(np.zeros(len(rows), bool), column.name, f"must be a date{remedy}")

    def instants(self, rows: Rows) -> Instants:
        first, *others = self._clocks
        times = self._read(first, rows)
        for other in others:
            timed = rows[other.name] != ""
            part = Rows(rows.path, rows.lines[timed], {n: rows[n][timed] for n in self.columns})
            if len(part) and other.name not in self._unrelated:
                self._compare(other, part, times[timed])
        return times

    def _compare(self, other: _Column, rows: Rows, times: Instants) -> None:
        lag = seconds_since(times, self._read(other, rows, times))
        if other.holds == "times of day":
            lag = (lag + DAY_S / 2) % DAY_S - DAY_S / 2
        # A column that keeps no pace with the first, such as an orbit's epoch, times another event.
        fixed = len(np.unique(rows[other.name])) == 1
        if np.ptp(lag) > CLOCKS_AGREE_S and (fixed or not other.plain):
            self._unrelated.add(other.name)
        elif (apart := np.abs(lag) > CLOCKS_AGREE_S).any():
            cause = (
                f"the columns {self.name!r} and {other.name!r} are {abs(lag[apart][0]):g} s apart; "
                "remove one, or name its scale, as in time_tai or local_time"
            )
            raise file_error(rows.path, int(rows.lines[apart][0]), cause)

    def _read(self, column: _Column, rows: Rows, near: Instants | None = None) -> Instants:
        texts, scale = rows[column.name], column.scale
        if column.holds == "times of day" and self._day:
            texts, scale = rows[self._day.name] + " " + texts, scale or self._day.scale
        elif column.holds == "times of day" and near is not None:
            texts = np.datetime_as_string(near.utc, "D") + " " + texts
        # Beside a column that names no scale, a stated one is about that column.
        excused = scale and not column.local and any(not c.scale for c in self._clocks)
        source, stated = ("", None) if excused else self._stated(rows)
        if stated is None:
            return self._parse(column, texts, rows.lines, scale)
        tai = np.empty(len(rows), "M8[ns]")
        for value in np.unique(stated).tolist():
            chosen = stated == value
            own, lines, part = _scale(value), rows.lines[chosen], texts[chosen]
            zone = re.search("zone|tz|offset", source, re.IGNORECASE)
            offset = zone and _OFFSET.fullmatch(value)
            # A zone does not move a column that names a scale, nor a cell with its own offset.
            kept = np.array([bool(zone and _ZONED.search(text)) for text in part], bool)
            kept |= bool(zone and scale and not column.local)
            if offset:
                suffix = f"{offset[1] or '+'}{offset[2]:0>2}:{offset[3] or '00'}"
                part = np.where(kept, part, part + suffix)
            if offset or kept.all():
                own = scale or "UTC"
            if not own or (scale and own != scale) or (column.local and not offset):
                problem = f"contradicts {column.name!r}" if own else "is no time scale or offset"
                remedy = f"for {column.name!r}, give UTC, TAI, GPS, TT or an offset such as +09:00"
                raise file_error(
                    rows.path, int(lines[0]), f"{source} = {value!r}: {problem}; {remedy}"
                )
            tai[chosen] = self._parse(column, part, lines, own).tai
        return on_tai(tai)

    def _stated(self, rows: Rows) -> tuple[str, NDArray[np.str_] | None]:
        """What states the scale of each row, and what it states."""
        if self._stating:
            for name in self._stating[1:]:
                same = [_scale(cell) == "UTC" for cell in rows[name].tolist()]
                allowed = f"and {self._stating[0]} both say what the times are in; remove one"
                rows.require(same, name, allowed)
            return self._stating[0], rows[self._stating[0]]
        if found := _SCALE_IN_TITLE.search("\n".join(self._table.title)):
            source = "the title's " + found[0].removesuffix(found[1]).rstrip(":=,;\t ")
            if "scale" not in source.lower() or _scale(found[1]) or "local" in found[1].lower():
                return source, np.full(len(rows), found[1])
        return "", None

    def _parse(
        self, column: _Column, texts: NDArray[np.str_], lines: NDArray[np.int64], scale: str | None
    ) -> Instants:
        dated = self._day.name if self._day and column.holds == "times of day" else column.name
        with located(self._table.path, lines, column.name):
            return self._table.instants(dated, texts, scale, self._dates[dated])
