"""Instants, and the time scales in which people write them.

Inside Polhode an instant is a `datetime64[ns]` that counts TAI. Differences are then exact SI
durations, and UTC, GPS time and the rest appear only where text is read or written. Every
function here takes one instant or an array.
"""

import datetime
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import PlainValidator, WithJsonSchema

from polhode.environment._dates import DateReader, refuse
from polhode.environment._scales import AHEAD_OF_TAI_S, SECOND, scale_name, tai_minus_utc
from polhode.errors import InputError

Instant: TypeAlias = np.datetime64
Instants: TypeAlias = NDArray[np.datetime64]

_UNIX_JD = 2440587.5
_DAY_NS = 86400 * 10**9


def add_seconds(start: Any, seconds: ArrayLike) -> Any:
    """The instants that lie `seconds` SI seconds after `start`, to the nearest nanosecond."""
    seconds = np.asarray(seconds, dtype=np.float64)
    whole = np.trunc(seconds)
    counts = np.asarray(start, "M8[ns]").view(np.int64)
    if not (np.abs(whole + 1e-9 * counts) + 1e-3 * np.abs(whole) < 9e9).all():
        raise InputError("a time is not finite, or lies outside the years 1700 to 2250")
    # A span may pass the 292 years that 64 bits hold, but the sum wraps back into range.
    span = np.multiply(whole.astype(np.int64), 10**9)
    nanoseconds = np.rint((seconds - whole) * 1e9).astype(np.int64)
    return np.add(np.add(counts, span), nanoseconds).view("M8[ns]")


def seconds_since(start: Any, instants: Any) -> Any:
    """The SI seconds from `start` to `instants`."""
    return (instants - start) / SECOND


def from_tai(instants: Any, scale: str = "UTC") -> Any:
    """What a clock on `scale` reads. Through a leap second, UTC repeats 23:59:59."""
    ahead = AHEAD_OF_TAI_S[scale_name(scale)]
    instants = np.asarray(instants, "M8[ns]")
    return add_seconds(instants, ahead(instants) if callable(ahead) else ahead)


def to_tai(readings: Any, scale: str = "UTC") -> Any:
    """The instants at which a clock on `scale` shows the `datetime64` readings."""
    readings = instants = np.asarray(readings, "M8[ns]")
    if scale_name(scale) == "UTC":
        return add_seconds(readings, tai_minus_utc(readings, on_tai=False))
    for _ in range(3 if callable(AHEAD_OF_TAI_S[scale_name(scale)]) else 1):
        instants = instants + (readings - from_tai(instants, scale))
    return instants


def julian_date(instants: Any, scale: str = "TT") -> tuple[Any, Any]:
    """The Julian date of the last midnight and the fraction of a day, for ERFA and SGP4."""
    days, rest = np.divmod(from_tai(instants, scale).astype(np.int64), _DAY_NS)
    return days + _UNIX_JD, rest / _DAY_NS


def parse_times(
    texts: ArrayLike, scale: str | None = None, dates: DateReader | None = None
) -> Instants:
    """Instants from dates in ISO, day-of-year or another unambiguous spelling.

    Without `scale`, a text is in UTC unless it ends in the name of a scale. With it, a final Z
    is only a terminator, as in CCSDS messages. An error's `cases` marks the texts at fault.
    `dates` carries what earlier blocks of a column showed about the order of day and month.
    """
    given = np.asarray(texts, dtype=np.str_)
    instants = np.empty(given.size, "M8[ns]")
    if not given.size:
        return instants.reshape(given.shape)
    flat, stated = np.strings.strip(given.ravel()), scale and scale_name(scale)
    for readings in (dates or DateReader()).read(flat):
        own = stated or "UTC"
        if readings.scale not in ("", "Z"):
            try:
                own = scale_name(readings.scale)
            except InputError as failure:
                refuse(flat, readings.rows, failure.problem)
        if stated and own != stated:
            refuse(flat, readings.rows, f"is in {own}, but the time system is {stated}")
        tai = to_tai(readings.clock, own)
        if readings.leap.any():
            real = to_tai(readings.clock + SECOND, own) - tai > 1.05 * SECOND
            refuse(flat, readings.rows[readings.leap & ~real], f"{own} had no leap second then")
        instants[readings.rows] = tai + readings.leap * SECOND
    return instants.reshape(given.shape)


def parse_time(value: str | datetime.date, scale: str | None = None) -> Instant:
    """One instant, from a text as `parse_times` reads it, a `datetime` or an `Epoch` field."""
    return parse_times([value if isinstance(value, str) else value.isoformat()], scale)[0]


def format_times(instants: Any, scale: str = "UTC", digits: int | None = None) -> NDArray[np.str_]:
    """ISO texts with no suffix, rounded to `digits` decimals or with as many as they need."""
    instants = np.asarray(instants, "M8[ns]")
    flat = instants.ravel()
    counts = from_tai(flat, scale).astype(np.int64)
    if digits is None:
        digits = next(n for n in (0, 3, 6, 9) if not (counts % 10 ** (9 - n)).any())
    step = 10 ** (9 - digits)
    flat = flat + ((counts + step // 2) // step * step - counts).astype("m8[ns]")
    readings = from_tai(flat, scale)
    rounded = ((readings.astype(np.int64) + step // 2) // step * step).astype("M8[ns]")
    texts = np.datetime_as_string(rounded).astype(f"U{20 + digits if digits else 19}")
    if scale_name(scale) == "UTC":
        for row in np.flatnonzero(flat - to_tai(readings) >= SECOND):
            texts[row] = texts[row][:17] + "60" + texts[row][19:]
    return texts.reshape(instants.shape)


def format_time(instant: Any, scale: str = "UTC", digits: int | None = None) -> str:
    """One instant as `format_times` writes it."""
    return str(format_times(instant, scale, digits)[()])


def _epoch(value: Any) -> str:
    if isinstance(value, np.datetime64):
        value = str(value)
    if not isinstance(value, str | datetime.date):
        raise InputError(f"= {value!r}: must be a date and time, such as 2018-02-03T05:03:00Z")
    return format_time(parse_time(value)) + "Z"


Epoch: TypeAlias = Annotated[
    str | datetime.date,
    PlainValidator(_epoch),
    WithJsonSchema({"type": "string", "examples": ["2018-02-03T05:03:00Z"]}),
]
"""A model's field for one instant: UTC unless it names a zone or a scale. It is kept as ISO text
in UTC, which `parse_time` turns into an `Instant`."""
