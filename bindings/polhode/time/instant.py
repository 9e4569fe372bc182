"""The type of an instant, which cannot lose its time scale, and what converts to one."""

import datetime
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import GetCoreSchemaHandler, PlainSerializer, PlainValidator

from polhode.core.errors import InputError
from polhode.time.parsing import DateReader, parse_texts
from polhode.time.scales import iso_texts, readings_at, require_in_range, scale_name, tai_at

_COMPARISONS = {np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal}
_UFUNCS = {*_COMPARISONS, np.minimum, np.maximum, np.isnat}
_JOINS = {np.concatenate, np.stack, np.hstack, np.vstack}
# The NumPy functions whose answer does not depend on the scale, and which arguments are times.
_TIME_ARGUMENTS: dict[Any, tuple[int, ...]] = {
    **dict.fromkeys([np.shape, np.ndim, np.size, np.copy, np.ravel, np.reshape, np.squeeze], (0,)),
    **dict.fromkeys([np.atleast_1d, np.broadcast_to, np.transpose, np.repeat, np.tile], (0,)),
    **dict.fromkeys([np.take, np.delete, np.flip, np.roll, np.split, np.array_split], (0,)),
    **dict.fromkeys([np.sort, np.argsort, np.unique, np.diff, np.ptp], (0,)),
    **dict.fromkeys([np.min, np.max, np.amin, np.amax, np.argmin, np.argmax], (0,)),
    **dict.fromkeys([np.searchsorted, np.append, np.array_equal, np.isin], (0, 1)),
    **dict.fromkeys([np.union1d, np.intersect1d, np.setdiff1d], (0, 1)),
    np.insert: (0, 2),
    np.where: (1, 2),
    np.clip: (0, 1, 2),
}
_TIME_KEYWORDS = {"v", "values", "prepend", "append", "test_elements", "a_min", "a_max"}
_MOST_SHOWN = 6


class Instant:
    """One instant, or an array of them, exact to a nanosecond and never changed once made.

    It takes any kind of time. One that names no zone or scale is on `scale`, by default UTC.
    Instants are indexed, compared, sorted and joined as NumPy's dates are. Adding a time difference
    gives an instant, and the difference of two is a `timedelta64` of SI seconds.
    """

    __slots__ = ("_tai",)
    _tai: Any

    dtype = np.dtype(object)
    """NumPy, pandas and xarray hold instants as objects, since their own dates have no scale."""

    def __new__(cls, times: Any, scale: str | None = None) -> "Instant":
        if isinstance(times, Instant):
            return times
        return on_tai(read_tai(times, scale))

    @property
    def tai(self) -> Any:
        """What a clock on TAI reads, as `datetime64[ns]`."""
        return self._tai

    @property
    def utc(self) -> Any:
        """What a clock on UTC reads, as `datetime64[ns]`. A leap second repeats 23:59:59."""
        return readings_at(self._tai, "UTC")

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self._tai.shape)

    @property
    def ndim(self) -> int:
        return int(self._tai.ndim)

    @property
    def size(self) -> int:
        return int(self._tai.size)

    def __len__(self) -> int:
        return len(self._tai)

    def __bool__(self) -> bool:
        return self.size > 0

    def __iter__(self) -> Iterator["Instant"]:
        return map(on_tai, self._tai)

    def __getitem__(self, key: Any) -> "Instant":
        return on_tai(self._tai[key])

    def ravel(self) -> "Instant":
        return on_tai(self._tai.ravel())

    def reshape(self, *shape: Any) -> "Instant":
        return on_tai(self._tai.reshape(*shape))

    def copy(self) -> "Instant":
        return on_tai(self._tai.copy())

    def min(self, axis: int | None = None) -> "Instant":
        return on_tai(self._tai.min(axis))

    def max(self, axis: int | None = None) -> "Instant":
        return on_tai(self._tai.max(axis))

    def __add__(self, other: Any) -> "Instant":
        span = _as_timedelta(other)
        if span is None:
            raise TypeError("only a timedelta can be added to an instant; see add_seconds")
        require_in_range(self._tai, span / np.timedelta64(1, "s"))
        return on_tai(self._tai + span)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        span = _as_timedelta(other)
        return self._tai - Instant(other).tai if span is None else self + -span

    def __rsub__(self, other: Any) -> Any:
        return Instant(other).tai - self._tai

    def __eq__(self, other: object) -> Any:
        try:
            other = Instant(other)
        except (TypeError, ValueError):
            return NotImplemented
        return self._tai == other.tai

    def __ne__(self, other: object) -> Any:
        equal = self.__eq__(other)
        return equal if equal is NotImplemented else ~equal

    def __lt__(self, other: Any) -> Any:
        return self._tai < Instant(other).tai

    def __le__(self, other: Any) -> Any:
        return self._tai <= Instant(other).tai

    def __gt__(self, other: Any) -> Any:
        return self._tai > Instant(other).tai

    def __ge__(self, other: Any) -> Any:
        return self._tai >= Instant(other).tai

    def __hash__(self) -> int:
        return hash(self._tai)

    def __reduce__(self) -> tuple[Any, ...]:
        return Instant, (self._tai, "TAI")

    def __str__(self) -> str:
        if self.size <= _MOST_SHOWN:
            return str(_utc_texts(self))
        first, last = _utc_texts(self.ravel()[[0, -1]])
        return f"[{first!r}, ..., {last!r}], shape={self.shape}"

    def __repr__(self) -> str:
        return f"Instant({self})" if self.ndim else f"Instant('{self}')"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        if dtype is not None and np.dtype(dtype) != object:
            raise TypeError(
                f"as {np.dtype(dtype)}, an instant would lose its time scale; use .utc or .tai"
            )
        return np.fromiter(self.ravel(), object, self.size).reshape(self.shape)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        if ufunc is np.add:
            return self + (inputs[1] if inputs[0] is self else inputs[0])
        if ufunc is np.subtract:
            return self - inputs[1] if inputs[0] is self else self.__rsub__(inputs[0])
        if ufunc in _UFUNCS:
            return _dates_as_instants(ufunc(*(Instant(each).tai for each in inputs)))
        return NotImplemented

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        args = list(args)
        if function in _JOINS:
            args[0] = [Instant(part).tai for part in args[0]]
        elif function is np.lexsort:
            args[0] = [key.tai if isinstance(key, Instant) else key for key in args[0]]
        elif function not in _TIME_ARGUMENTS:
            raise TypeError(
                f"numpy.{function.__name__} does not accept instants; pass .utc or .tai"
            )
        for place in _TIME_ARGUMENTS.get(function, ()):
            if place < len(args) and args[place] is not None:
                args[place] = Instant(args[place]).tai
        times = {key: Instant(options[key]).tai for key in _TIME_KEYWORDS.intersection(options)}
        return _dates_as_instants(function(*args, **options | times))

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> Any:
        """A model's field takes any kind of time, and is ISO text in JSON."""
        validator = PlainValidator(lambda times: Instant(times))
        serializer = PlainSerializer(_utc_texts, when_used="json")
        return handler.generate_schema(Annotated[str | list[Any], validator, serializer])


def on_tai(readings: Any) -> Instant:
    """The instants of `datetime64[ns]` readings of TAI, which are neither checked nor copied."""
    instant = object.__new__(Instant)
    instant._tai = held = readings[()]
    if held.ndim:  # a view, so the caller's own array is left as it was
        held.flags.writeable = False
    return instant


def read_tai(times: Any, scale: str | None, dates: DateReader | None = None) -> Any:
    """The times as `datetime64[ns]` readings of TAI. `scale` is for those that state none."""
    if isinstance(times, Instant):
        return times.tai
    if hasattr(times, "utc_iso"):  # Skyfield
        return parse_texts(times.utc_iso(places=9), "UTC", None)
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
    return parse_texts(array, scale, dates)


def _from_items(items: Any, scale: str | None, dates: DateReader | None) -> Any:
    """Items of one kind are read together, which is quick and shows if the day comes first."""
    if items and all(isinstance(x, np.datetime64) and x.dtype == items[0].dtype for x in items):
        return _from_dates(np.array(items), scale)
    if all(_is_text(item) for item in items):
        return parse_texts(np.array(items, np.str_), scale, dates)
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


def _utc_texts(instants: Instant) -> Any:
    return np.strings.add(iso_texts(instants.tai, "UTC", None), "Z").tolist()


def _as_timedelta(value: Any) -> Any:
    """Time differences as `timedelta64`, or None for anything else."""
    if isinstance(value, Instant):
        return None
    if hasattr(value, "to_timedelta64"):  # pandas.Timedelta, which may hold nanoseconds
        return value.to_timedelta64()
    array = np.asarray(value)
    if array.dtype == object and all(isinstance(x, datetime.timedelta) for x in array.flat):
        return array.astype("m8[us]")
    return array if array.dtype.kind == "m" else None


def _dates_as_instants(result: Any) -> Any:
    if type(result) in (list, tuple):
        return type(result)(map(_dates_as_instants, result))
    is_dates = isinstance(result, np.ndarray | np.generic) and result.dtype.kind == "M"
    return on_tai(result) if is_dates else result
