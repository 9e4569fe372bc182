"""The time scales, and what their clocks read. Times here are `datetime64[ns]` readings.

Leap seconds, UT1 and polar motion come from the IERS tables that astropy-iers-data ships.
"""

import functools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polhode.core.constants import DAY_S
from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode.core.warn import warn_once

SECOND = np.timedelta64(10**9, "ns")
_MJD_ZERO = np.datetime64("1858-11-17")
_ARCSECOND = np.pi / 648000
_MJD, _POLE_X, _POLE_Y, _UT1_UTC = slice(7, 15), slice(18, 27), slice(37, 46), slice(58, 68)
_UT1_FLAG = slice(57, 58)  # I where it was measured, and P where it is predicted
_TT_S = 32.184
# The epoch at which TT, TCG and TCB agree, and their rates (IAU 2000 B1.9 and 2006 B3).
_T0 = np.datetime64("1977-01-01", "ns")
_L_G, _L_B, _TDB_0_S = 6.969290134e-10, 1.550519768e-8, -6.55e-5
_FIRST_UTC = np.datetime64("1960-01-01", "ns")


@functools.cache
def _leap_second_table() -> tuple[NDArray[np.datetime64], NDArray[np.float64]]:
    """The UTC dates from which TAI - UTC took each value, and those values in seconds."""
    from astropy_iers_data import IERS_LEAP_SECOND_FILE

    lines = Path(IERS_LEAP_SECOND_FILE).read_text().splitlines()
    rows = np.array([line.split() for line in lines if line.strip()[:1].isdigit()], dtype=float)
    return (_MJD_ZERO + rows[:, 0].astype(int)).astype("M8[ns]"), rows[:, -1]


def tai_minus_utc(times: Any, *, on_tai: bool) -> NDArray[np.float64]:
    """In seconds, at readings of UTC or of TAI. A leap second has the value that follows it."""
    dates, values = _leap_second_table()
    starts = dates + (values - 1).astype(int) * SECOND if on_tai else dates
    index = np.searchsorted(starts, times, side="right") - 1
    if (index >= 0).all():
        return values[index]
    import erfa  # before 1972, UTC ran at a rate of its own

    early = np.zeros(np.shape(times))
    with warnings.catch_warnings(action="ignore"):  # before 1960 there was no UTC: zero
        for _ in range(3 if on_tai else 1):
            mjd = 41317 + ((times - dates[0]) / SECOND - early) / DAY_S
            early = erfa.dat(*erfa.jd2cal(erfa.DJM0, mjd))
    return np.where(index >= 0, values[index], early)


@functools.cache
def _orientation_table() -> tuple[Any, Floats, Floats]:
    """The rows' instants, their seconds from the first, and UT1 - TAI with the pole's x and y."""
    from astropy_iers_data import IERS_A_FILE

    rows = [row for row in Path(IERS_A_FILE).read_bytes().splitlines() if row[_UT1_UTC].strip()]
    mjd, ut1_utc, x, y = (
        np.array([float(row[column]) for row in rows])
        for column in (_MJD, _UT1_UTC, _POLE_X, _POLE_Y)
    )
    midnights = _MJD_ZERO + mjd.astype(np.int64)
    tai_utc = tai_minus_utc(midnights, on_tai=False)
    instants = midnights + tai_utc.astype(np.int64) * SECOND  # whole seconds, as it starts in 1973
    ut1_tai = ut1_utc - tai_utc  # smooth across leap seconds
    columns = np.array([ut1_tai, x * _ARCSECOND, y * _ARCSECOND])
    return instants, (instants - instants[0]) / SECOND, columns


@functools.cache
def last_measured_day() -> np.datetime64:
    """The last UTC midnight at which UT1 was measured. Later values are predictions."""
    from astropy_iers_data import IERS_A_FILE

    rows = reversed(Path(IERS_A_FILE).read_bytes().splitlines())
    last = next(row for row in rows if row[_UT1_FLAG] == b"I")
    return _MJD_ZERO + np.timedelta64(int(float(last[_MJD])), "D")


def earth_orientation(tai: Any) -> tuple[Floats, Floats, Floats]:
    """UT1 - TAI in seconds, and the pole's x and y in radians, at readings of TAI."""
    days, knots, columns = _orientation_table()
    seconds = (tai - days[0]) / SECOND
    ut1_tai, x, y = (np.interp(seconds, knots, column) for column in columns)
    if np.any(seconds < 0) or np.any(seconds > knots[-1]):
        warn_once(
            f"The Earth's orientation is tabulated from {str(days[0])[:10]} to "
            f"{str(days[-1])[:10]}; outside that, Earth-fixed positions may be 1 km off. "
            "A newer astropy-iers-data covers later dates."
        )
        ut1_tai = np.where(seconds < 0, -tai_minus_utc(tai, on_tai=True), ut1_tai)
    return ut1_tai, x, y


class TimeScaleWarning(UserWarning):
    """A time is given in UTC before 1960, when there was none. It is read as TAI."""


def _tdb(tai: Any) -> Any:
    import erfa

    days = ((tai - _T0) / SECOND + _TT_S) / DAY_S
    return _TT_S + erfa.dtdb(2443144.5, days, 0.0, 0.0, 0.0, 0.0)


def _tcb(tai: Any) -> Any:
    ahead = _tdb(tai) - _TDB_0_S
    return ahead + ((tai - _T0) / SECOND + ahead - _TT_S) * _L_B / (1 - _L_B)


_AHEAD_OF_TAI_S: dict[str, float | Callable[[Any], Any]] = {
    "UTC": lambda tai: -tai_minus_utc(tai, on_tai=True),
    "TAI": 0.0,
    "GPS": -19.0,
    "BDT": -33.0,
    "TT": _TT_S,
    "TDB": _tdb,
    "TCB": _tcb,
    "TCG": lambda tai: _TT_S + (tai - _T0) / SECOND * _L_G / (1 - _L_G),
    "UT1": lambda tai: earth_orientation(tai)[0],
}
# The other navigation systems steer their clocks to within 0.1 us of GPS time, and RINEX and SP3
# files in GLONASS time leave out its three hours.
_SYNONYMS = dict.fromkeys(["GPST", "GAL", "GST", "QZS", "IRN"], "GPS") | {
    "BDS": "BDT",
    "GLO": "UTC",
    "GMT": "UTC",
    "UTCG": "UTC",
    "TDT": "TT",
}
_NAMES = {*_AHEAD_OF_TAI_S, *_SYNONYMS}


def scale_or_tai(system: str) -> str:
    """The scale for a file's times. A mission's own clock is held as TAI, which has no leaps."""
    return system if system.strip().upper() in _NAMES else "TAI"


def scale_name(name: str) -> str:
    """The usual name of a time scale."""
    plain = name.strip().upper()
    if plain not in _NAMES:
        allowed = ", ".join(_AHEAD_OF_TAI_S)
        raise InputError(f"the time system {name!r} cannot be converted to UTC; allowed: {allowed}")
    return _SYNONYMS.get(plain, plain)


def require_in_range(readings: Any, seconds: Any) -> None:
    """Refuse a sum that nanoseconds in 64 bits cannot hold."""
    if not (np.abs(seconds + 1e-9 * readings.view(np.int64)) + 1e-3 * np.abs(seconds) < 9e9).all():
        raise InputError("a time is not finite, or lies outside the years 1700 to 2250")


def shifted(readings: Any, seconds: ArrayLike) -> Any:
    """The readings plus `seconds`, to the nearest nanosecond."""
    seconds = np.asarray(seconds, dtype=np.float64)
    whole = np.trunc(seconds)
    require_in_range(readings, whole)
    # A span may pass the 292 years that 64 bits hold, but the sum wraps back into range.
    span = np.multiply(whole.astype(np.int64), 10**9)
    nanoseconds = np.rint((seconds - whole) * 1e9).astype(np.int64)
    return np.add(np.add(readings.view(np.int64), span), nanoseconds).view("M8[ns]")


def readings_at(tai: Any, scale: str) -> Any:
    """What a clock on `scale` reads when TAI reads `tai`."""
    ahead = _AHEAD_OF_TAI_S[scale_name(scale)]
    return shifted(tai, ahead(tai) if callable(ahead) else ahead)


def tai_at(readings: Any, scale: str) -> Any:
    """What TAI reads when a clock on `scale` shows the readings."""
    if scale_name(scale) == "UTC":
        if (readings < _FIRST_UTC).any():
            message = "UTC began in 1960, so an earlier time is read as TAI"
            warnings.warn(message, TimeScaleWarning, stacklevel=1)
        return shifted(readings, tai_minus_utc(readings, on_tai=False))
    tai = readings
    for _ in range(3 if callable(_AHEAD_OF_TAI_S[scale_name(scale)]) else 1):
        tai = tai + (readings - readings_at(tai, scale))
    return tai


def decimals_needed(readings: Any) -> int:
    """How many decimals of a second, in threes, write all these clock readings exactly."""
    counts = readings.view(np.int64)
    return next(n for n in (0, 3, 6, 9) if not (counts % 10 ** (9 - n)).any())


def iso_texts(tai: Any, scale: str, digits: int | None) -> NDArray[np.str_]:
    """What a clock on `scale` reads, as ISO text. A leap second of UTC is second 60."""
    flat = tai.ravel()
    counts = readings_at(flat, scale).astype(np.int64)
    if digits is None:
        digits = decimals_needed(counts)
    step = 10 ** (9 - digits)
    flat = flat + ((counts + step // 2) // step * step - counts).astype("m8[ns]")
    readings = readings_at(flat, scale)
    rounded = ((readings.astype(np.int64) + step // 2) // step * step).astype("M8[ns]")
    texts = np.datetime_as_string(rounded).astype(f"U{20 + digits if digits else 19}")
    if scale_name(scale) == "UTC":
        for row in np.flatnonzero(flat - tai_at(readings, "UTC") >= SECOND):
            texts[row] = texts[row][:17] + "60" + texts[row][19:]
    return texts.reshape(tai.shape)
