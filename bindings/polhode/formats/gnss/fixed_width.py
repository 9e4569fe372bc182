"""Fixed-column text, as the GNSS formats have it."""

import datetime
import functools
import math
import re
from collections.abc import Iterator

import numpy as np

from polhode.core.errors import InputError
from polhode.formats.text import MAX_BLANK_LINES, FilePath, file_error, iter_lines, located, shown
from polhode.time.instants import to_tai

_SATELLITE = re.compile(r"([A-Z ])([ \d]\d)", re.ASCII)
_REFERENCE_NS = 15 * 10**17
_UNIX_DAY = datetime.date(1970, 1, 1).toordinal()


@functools.lru_cache(maxsize=16)
def _on_tai(minute: int, system: str) -> int:
    return int(to_tai(np.datetime64(minute, "ns"), system).tai.astype(np.int64))


class FixedWidthReader:
    """A file's lines one at a time, and the fields of the current one. Columns count from 0."""

    def __init__(self, path: FilePath) -> None:
        self.path, self.number, self.text = path, 0, ""
        self._source, self._blanks = iter_lines(path), 0

    def __iter__(self) -> Iterator[str]:
        """The remaining lines that are not blank."""
        while self.advance():
            if self.text:
                yield self.text

    def advance(self) -> bool:
        """Move to the next line, if there is one."""
        line = next(self._source, None)
        if line is not None:
            self.number, self.text = self.number + 1, line.rstrip()
            self._blanks = 0 if self.text else self._blanks + 1
            if self._blanks > MAX_BLANK_LINES:
                raise self.error(f"has over {MAX_BLANK_LINES:,} blank lines in a row; delete them")
        return line is not None

    def next_line(self, inside: str) -> str:
        """The next line, which must be there."""
        if not self.advance():
            raise self.error(f"the file is cut short inside {inside}")
        return self.text

    def error(self, cause: str) -> InputError:
        return file_error(self.path, self.number, cause)

    def bad_field(self, start: int, stop: int, what: str) -> InputError:
        found = shown(self.text[start:stop])
        return self.error(f"columns {start + 1} to {stop} must hold {what}, but hold {found}")

    def real(self, start: int, stop: int, what: str, blank: float | None = None) -> float:
        """A number, which must end in its last column; that catches shifted and cut lines."""
        field = self.text[start:stop]
        if blank is not None and not field.strip():
            return blank
        if len(field) == stop - start and field[-1].isdigit() and "_" not in field:
            try:
                value = float(field.replace("D", "E").replace("d", "e"))
            except ValueError:
                value = math.nan
            if math.isfinite(value):
                return value
        raise self.bad_field(start, stop, what)

    def integer(self, start: int, stop: int, what: str, blank: int | None = None) -> int:
        field = self.text[start:stop].strip()
        if blank is not None and not field:
            return blank
        if not (field.isascii() and field.isdigit()):
            raise self.bad_field(start, stop, what)
        return int(field)

    def satellite(self, start: int) -> str:
        """A name such as G07. Older files leave out the G, or the zero."""
        found = _SATELLITE.fullmatch(self.text[start : start + 3].upper())
        if not found:
            raise self.bad_field(start, start + 3, "a satellite, such as G07")
        return (found[1].strip() or "G") + found[2].replace(" ", "0")

    def _minute_and_second(self, start: int, stop: int) -> tuple[int, int]:
        """Writers that round up without carrying give second 60, minute 60 and hour 24."""
        try:
            *whole, seconds = self.text[start:stop].split()
            year, month, day, hour, minute = map(int, whole)
            if year < 100:
                year += 1900 if year >= 80 else 2000
            days, second = datetime.date(year, month, day).toordinal() - _UNIX_DAY, float(seconds)
            in_day = (minute, second) <= (60, 0) and (hour, minute, second) <= (24, 0, 0)
            if in_day and min(hour, minute) >= 0 and 0 <= second < 61 and 0 < days < 9e4:
                return ((days * 24 + hour) * 60 + minute) * 60 * 10**9, round(second * 1e9)
        except (ValueError, OverflowError):
            pass
        raise self.bad_field(start, stop, "a date and time")

    def reading(self, start: int, stop: int) -> int:
        """Year, month, day, hour, minute and second, as nanoseconds since 1970 on their clock."""
        return sum(self._minute_and_second(start, stop))

    def instant(self, start: int, stop: int, system: str) -> int:
        """The epoch on TAI. The seconds count from their minute, so a leap second is kept."""
        minute, second = self._minute_and_second(start, stop)
        if system == "GPS":  # a constant offset from TAI, so one conversion serves all
            return _on_tai(_REFERENCE_NS, system) - _REFERENCE_NS + minute + second
        with located(self.path, self.number):
            return _on_tai(minute, system) + second


def calendar(reading: np.datetime64) -> tuple[int, int, int, int, int, float]:
    """The inverse of `FixedWidthReader.reading`."""
    minute = reading.astype("M8[m]")
    year, month, day, hour, minutes = minute.item().timetuple()[:5]
    return year, month, day, hour, minutes, float((reading - minute) / np.timedelta64(1, "s"))
