"""The one rule for whatever a program passes as a time: it is UTC unless a scale is stated."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polhode.core.errors import InputError
from polhode.time.instant import Instant
from polhode.time.leap_seconds import SECOND
from polhode.time.scales import scale_name, tai_at
from polhode.time.spellings import DateReader, refuse


def read_tai(times: Any, scale: str | None, dates: DateReader | None = None) -> Any:
    """The times as `datetime64[ns]` readings of TAI. `scale` is for those that state none."""
    if isinstance(times, Instant):
        return times.tai
    if hasattr(times, "utc_iso"):  # Skyfield
        return _parse_texts(times.utc_iso(places=9), "UTC", None)
    if hasattr(times, "jd1"):  # Astropy
        return _from_dates(times.tai.datetime64, "TAI")
    if hasattr(times, "to_datetime64"):  # pandas.Timestamp
        return _from_dates(times.to_datetime64(), scale, zoned=times.tzinfo is not None)
    dtype: Any = getattr(times, "dtype", None)
    if getattr(dtype, "tz", None) is not None:
        return _from_dates(np.asarray(times, f"M8[{dtype.unit}]"), scale, zoned=True)
    # NumPy would turn a list's elements into one type, whatever each said of its scale.
    if isinstance(times, list | tuple):
        return _from_items(times, scale, dates)
    array = np.asarray(times)
    if array.dtype.kind == "M":
        return _from_dates(array, scale)
    if array.dtype.kind == "O" and (array.ndim or array[()] is not times):
        return _from_items(array.ravel().tolist(), scale, dates).reshape(array.shape)
    return _parse_texts(array, scale, dates)


def _from_items(items: Any, scale: str | None, dates: DateReader | None) -> Any:
    """Items of one kind are read together, which is quick and shows if the day comes first."""
    if items and all(isinstance(x, np.datetime64) and x.dtype == items[0].dtype for x in items):
        return _from_dates(np.array(items), scale)
    if all(_is_text(item) for item in items):
        return _parse_texts(np.array(items, np.str_), scale, dates)
    return np.array([read_tai(item, scale, dates) for item in items])


def _is_text(item: Any) -> bool:
    """Python's own dates print as ISO text, with their zone."""
    return isinstance(item, str) or hasattr(item, "toordinal")


def _nanoseconds(readings: Any) -> Any:
    readings = np.asarray(readings)
    if np.isnat(readings).any():
        raise InputError("a time is missing (NaT)")
    if readings.dtype != "M8[ns]" and (np.abs(readings.astype("M8[Y]").view("i8")) > 290).any():
        raise InputError("a time lies outside the years 1700 to 2250")
    return readings.astype("M8[ns]")


def _from_dates(readings: Any, scale: str | None, zoned: bool = False) -> Any:
    if zoned and scale and scale_name(scale) != "UTC":
        raise InputError(f"a time with a zone is in UTC, but the time system is {scale}")
    return tai_at(_nanoseconds(readings), scale or "UTC")


def _parse_texts(texts: ArrayLike, scale: str | None, dates: DateReader | None) -> Any:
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
        tai = tai_at(readings.clock, own)
        if readings.leap.any():
            real = tai_at(readings.clock + SECOND, own) - tai > 1.05 * SECOND
            refuse(flat, readings.rows[readings.leap & ~real], f"{own} had no leap second then")
        instants[readings.rows] = tai + readings.leap * SECOND
    return instants.reshape(given.shape)
