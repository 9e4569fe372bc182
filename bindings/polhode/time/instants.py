"""Making instants, counting seconds between them, and writing them on a time scale.

Every function here takes one time or an array, of any kind that `Instant` takes.
"""

import dataclasses
import datetime
import functools
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import PlainValidator, WithJsonSchema

from polhode.core.constants import DAY_S
from polhode.core.errors import InputError
from polhode.time.instant import Instant as Instant
from polhode.time.instant import on_tai, read_tai
from polhode.time.parsing import DateReader
from polhode.time.scales import SECOND, iso_texts, readings_at, scale_name, shifted

Instants: TypeAlias = Instant
"""In an annotation, an `Instant` that is an array."""
Time: TypeAlias = str | datetime.date | np.datetime64 | Instant

_UNIX_JD = 2440587.5
_DAY_NS = DAY_S * 10**9


class Dated:
    """A dataclass whose `Instant` fields take any kind of time."""

    def __post_init__(self: Any) -> None:
        for field in dataclasses.fields(self):
            given = getattr(self, field.name)
            if field.type in (Instant, Instant | None) and given is not None:
                try:
                    object.__setattr__(self, field.name, Instant(given))
                except InputError as error:
                    raise InputError(error.problem, field.name) from None


def as_instants(times: Any, scale: str | None = None) -> Instant:
    """Instants from times on a scale such as "TAI" or "GPS"; by default they are in UTC.

    Takes one time or many: `datetime64`, pandas and xarray values, `datetime` or text. What is
    already an instant, such as a reader's, stays that instant.
    """
    return Instant(times, scale and scale_name(scale))


def add_seconds(start: Any, seconds: ArrayLike) -> Instant:
    """The instants that lie `seconds` SI seconds after `start`, to the nearest nanosecond."""
    return on_tai(shifted(Instant(start).tai, seconds))


def seconds_since(start: Any, instants: Any) -> Any:
    """The SI seconds from `start` to `instants`."""
    return (Instant(instants).tai - Instant(start).tai) / SECOND


def elapsed_seconds(times: Any) -> Any:
    """Numbers as they are and time differences in seconds, or None if these are dates."""
    if isinstance(times, Instant):
        return None
    try:
        array = np.asarray(times)
    except ValueError:
        raise InputError("the times must be one list of seconds or of dates") from None
    if array.dtype.kind == "O" and all(isinstance(x, datetime.timedelta) for x in array.flat):
        array = array.astype("m8[ns]")
    if array.dtype.kind == "m":
        return array / SECOND
    return times if array.dtype.kind in "biuf" else None


def from_tai(instants: Any, scale: str = "UTC") -> Any:
    """What a clock on `scale` reads. Through a leap second, UTC repeats 23:59:59."""
    if getattr(getattr(instants, "dtype", None), "kind", "") == "M":  # could be meant as TAI
        raise InputError("from_tai takes instants; state the scale of dates with as_instants")
    return readings_at(Instant(instants).tai, scale)


def to_tai(readings: Any, scale: str = "UTC") -> Instant:
    """The instants at which a clock on `scale` shows the readings: the inverse of `from_tai`."""
    return Instant(readings, scale)


def julian_date(instants: Any, scale: str = "TT") -> tuple[Any, Any]:
    """The Julian date of the last midnight and the fraction of a day, for ERFA and SGP4."""
    days, rest = np.divmod(readings_at(Instant(instants).tai, scale).astype(np.int64), _DAY_NS)
    return days + _UNIX_JD, rest / _DAY_NS


def parse_times(
    texts: ArrayLike, scale: str | None = None, dates: DateReader | None = None
) -> Instants:
    """Instants from dates in ISO, day-of-year or another unambiguous spelling.

    Without `scale`, a text is in UTC unless it ends in the name of a scale. With it, a final Z
    is only a terminator, as in CCSDS messages. An error's `cases` marks the texts at fault.
    `dates` carries what earlier blocks of a column showed about the order of day and month.
    """
    return on_tai(read_tai(texts, scale, dates))


def parse_time(value: Time, scale: str | None = None) -> Instant:
    """One instant, from a text as `parse_times` reads it or from any other kind of time."""
    instant = Instant(value, scale)
    if instant.ndim:
        raise InputError(f"= {value!r}: must be one date and time, such as 2018-02-03T05:03:00Z")
    return instant


def format_times(instants: Any, scale: str = "UTC", digits: int | None = None) -> NDArray[np.str_]:
    """ISO texts with no suffix, rounded to `digits` decimals or with as many as they need."""
    return iso_texts(Instant(instants).tai, scale, digits)


def format_time(instant: Any, scale: str = "UTC", digits: int | None = None) -> str:
    """One instant as `format_times` writes it."""
    return str(format_times(instant, scale, digits)[()])


def _epoch(value: Any) -> str:
    if isinstance(value, int | float | list | dict | None):
        raise InputError(f"= {value!r}: must be a date and time, such as 2018-02-03T05:03:00Z")
    # Any other kind of time goes through text, whose year is checked.
    return _utc_text(value if isinstance(value, str) else format_time(parse_time(value)) + "Z")


@functools.lru_cache(maxsize=64)  # a fit validates its epochs again for every batch of trials
def _utc_text(text: str) -> str:
    return format_time(parse_time(text)) + "Z"


Epoch: TypeAlias = Annotated[
    Time,
    PlainValidator(_epoch),
    WithJsonSchema({"type": "string", "examples": ["2018-02-03T05:03:00Z"]}),
]
"""A model's field for one instant: UTC unless it names a zone or a scale. It is kept as ISO text
in UTC, which `parse_time` turns into an `Instant`."""
