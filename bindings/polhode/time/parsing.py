"""Parsing dates in their usual notations, a column at a time.

Texts that differ only in their digits share a layout. Each layout is matched once, and the digits
of all its texts are then read as columns of an array.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polhode.core.errors import InputError
from polhode.time.scales import SECOND, scale_name, tai_at

_LONGEST = 80
_YEARS = (1900, 2200)  # well within what nanoseconds in 64 bits can hold
_MONTHS = (
    "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER".split()  # noqa: SIM905
)
_YEAR, _DAY, _NAME = r"(?P<year>0{4})", r"(?P<day>00?)(?:ST|ND|RD|TH)?", r"(?P<name>[A-Z]{3,9})\.?"
_DATES = (
    rf"{_YEAR}[-/. ](?P<month>00?)[-/. ]{_DAY}",
    rf"{_YEAR}[-/.: ]?(?P<ordinal>000)",
    rf"{_YEAR}(?P<month>00)(?P<day>00)",
    rf"{_DAY}\. ?(?P<month>00?)\. ?{_YEAR}",
    rf"(?P<first>00?)[-/](?P<second>00?)[-/]{_YEAR}",
    rf"{_DAY}\.?[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
    rf"{_NAME}[- ]{_DAY},?[- ]{_YEAR}",
    rf"{_YEAR}[-/ ]{_NAME}[-/ ]{_DAY}",
)
_TIME_OF_DAY = (
    r"(?:(?:[-T/_:]|,? +|(?<=^0{8})(?=0{6}))(?P<hour>00?)(?P<colon>:?)(?P<minute>00)"
    r"(?:(?P=colon)(?P<seconds>00)(?:[.,](?P<fraction>0*))?)? ?(?P<meridiem>[AP]M)?"
    r" ?(?:(?:UTC|GMT)?(?P<sign>[-+])(?P<zone_hour>00)(?::?(?P<zone_minute>00))?)?)?"
    r" ?(?P<scale>Z|UT0|TT|[A-Z]{3,4})?"
)
_WEEKDAY = r"(?:(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? )?"


@dataclass(frozen=True)
class ClockReadings:
    """What the clocks read in some of the texts. A leap second reads as the second before it."""

    rows: NDArray[np.intp]
    clock: NDArray[np.datetime64]
    leap: NDArray[np.bool_]
    scale: str
    """The scale that the texts name, "Z" for that letter, or nothing."""


def _refuse(texts: NDArray[np.str_], rows: Any, cause: str) -> None:
    """Raise if there are any `rows`, marking them as the error's cases."""
    if len(rows):
        cases = np.zeros(len(texts), dtype=bool)
        cases[rows] = True
        raise InputError(f"= {str(texts[rows[0]])[:_LONGEST]!r}: {cause}", cases=cases)


class _Layout:
    """The texts of one layout."""

    def __init__(self, texts: NDArray[np.str_], rows: NDArray[np.intp], layout: str) -> None:
        matches = (re.fullmatch(_WEEKDAY + date + _TIME_OF_DAY, layout) for date in _DATES)
        match = next(filter(None, matches), None)
        if match is None:
            cause = "is not a date with a four-digit year, such as 2018-02-03T05:03:00"
            _refuse(texts, rows, cause)
        assert match is not None
        self.texts, self.rows = texts, rows
        self.match, self.groups = match, match.groupdict()
        self.codes = texts[rows].view(np.uint32).reshape(len(rows), -1)

    def number(self, name: str) -> NDArray[np.int64]:
        start, stop = self.match.span(name) if self.groups.get(name) else (0, 0)
        stop = min(stop, start + 10)
        powers = 10 ** np.arange(stop - start - 1, -1, -1)
        return (self.codes[:, start:stop].astype(np.int64) - ord("0")) @ powers

    def check(self, good: Any, cause: str) -> None:
        _refuse(self.texts, self.rows[~np.broadcast_to(good, self.rows.shape)], cause)

    def days(self, day_first: bool | None) -> NDArray[np.datetime64]:
        year, month, day = self.number("year"), self.number("month"), self.number("day")
        self.check((year >= _YEARS[0]) & (year < _YEARS[1]), "the year must be 1900 to 2199")
        period = (year - 1970).astype("M8[Y]")
        if "first" in self.groups:
            month, day = self.number("first"), self.number("second")
            cause = "could be day first or month first; write dates as year-month-day"
            self.check((month == day) | (day_first is not None), cause)
            month, day = (day, month) if day_first else (month, day)
        elif "name" in self.groups:
            named = (n for n, name in enumerate(_MONTHS, 1) if name.startswith(self.groups["name"]))
            month += next(named, 0)
        if "ordinal" in self.groups:
            day = self.number("ordinal")
        else:
            self.check((month >= 1) & (month <= 12), "there is no such month")
            period = period.astype("M8[M]") + (month - 1)
        days = period.astype("M8[D]") + (day - 1)
        self.check(days.astype(period.dtype) == period, "there is no such day")
        return days

    def readings(self, day_first: bool | None) -> ClockReadings:
        hour, minute, second = self.number("hour"), self.number("minute"), self.number("seconds")
        digits = min(len(self.groups["fraction"] or ""), 10)
        nanoseconds = (self.number("fraction") * 10 ** (10 - digits) + 5) // 10
        if self.groups["meridiem"]:
            self.check((hour >= 1) & (hour <= 12), "there is no such time of day")
            hour = hour % 12 + (12 if self.groups["meridiem"] == "PM" else 0)
        midnight = (hour == 24) & (minute + second + nanoseconds == 0)
        good = ((hour < 24) | midnight) & (minute < 60) & (second <= 60)
        self.check(good, "there is no such time of day")
        scale = (self.groups["scale"] or "").replace("UT0", "UT1")
        if self.groups["sign"]:
            zone = 60 * self.number("zone_hour") + self.number("zone_minute")
            self.check((zone <= 14 * 60) & (scale in ("", "UTC")), "there is no such time zone")
            minute = minute - zone if self.groups["sign"] == "+" else minute + zone
            scale = "UTC"
        nanoseconds += (3600 * hour + 60 * minute + np.minimum(second, 59)) * 10**9
        clock = self.days(day_first) + nanoseconds.astype("m8[ns]")
        return ClockReadings(self.rows, clock, second == 60, scale)


class DateReader:
    """Reads one column, in as many blocks as it takes. Its dates decide if the day comes first."""

    def __init__(self) -> None:
        self.day_first: bool | None = None
        self.undecided = False
        """Whether dates were met that need `day_first`, and none has shown it yet."""

    def read(self, texts: NDArray[np.str_]) -> Iterator[ClockReadings]:
        """The readings of a flat array of stripped texts, by layout."""
        width = min(max(int(np.strings.str_len(texts).max()), 1), _LONGEST)
        texts = texts.astype(f"U{width}")
        codes = texts.view(np.uint32)
        masked = np.where(codes - ord("0") < 10, np.uint32(ord("0")), codes).view(texts.dtype)
        layouts, left = [], np.arange(len(texts))
        while len(left):
            same = masked == masked[0]
            spelling = re.sub(r"\s", " ", str(masked[0]).upper())
            layouts.append(_Layout(texts, left[same], spelling))
            left, masked = left[~same], masked[~same]
        for layout in layouts:
            first, second = layout.number("first").max(), layout.number("second").max()
            if self.day_first is None and max(first, second) > 12:
                self.day_first = bool(first > 12)
            self.undecided = self.day_first is None and (self.undecided or bool(first))
        return (layout.readings(self.day_first) for layout in layouts)


def parse_texts(texts: ArrayLike, scale: str | None, dates: DateReader | None) -> Any:
    """The texts as `datetime64[ns]` readings of TAI."""
    given = np.asarray(texts, dtype=np.str_)
    instants = np.empty(given.size, "M8[ns]")
    if not given.size:
        return instants.reshape(given.shape)
    flat = np.strings.strip(given.ravel())
    stated = scale and scale_name(scale)
    for readings in (dates or DateReader()).read(flat):
        own_scale = stated or "UTC"
        if readings.scale not in ("", "Z"):
            try:
                own_scale = scale_name(readings.scale)
            except InputError as failure:
                _refuse(flat, readings.rows, failure.problem)
        if stated and own_scale != stated:
            _refuse(flat, readings.rows, f"is in {own_scale}, but the time system is {stated}")
        tai = tai_at(readings.clock, own_scale)
        if readings.leap.any():
            is_leap_second = tai_at(readings.clock + SECOND, own_scale) - tai > 1.05 * SECOND
            invented = readings.rows[readings.leap & ~is_leap_second]
            _refuse(flat, invented, f"{own_scale} had no leap second then")
        instants[readings.rows] = tai + readings.leap * SECOND
    return instants.reshape(given.shape)
