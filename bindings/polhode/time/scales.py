"""The time scales, and what their clocks read. Times here are `datetime64[ns]` readings."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polhode.core.constants import DAY_S
from polhode.core.errors import InputError
from polhode.time.earth_orientation import earth_orientation
from polhode.time.leap_seconds import SECOND, tai_minus_utc

_TT_S = 32.184
# Where TT, TCG and TCB meet, and their defining rates (IAU 2000 B1.9 and 2006 B3).
_MEETING = np.datetime64("1977-01-01", "ns")
_L_G, _L_B, _TDB_0_S = 6.969290134e-10, 1.550519768e-8, -6.55e-5
_FIRST_UTC = np.datetime64("1960-01-01", "ns")


class TimeScaleWarning(UserWarning):
    """A time is given in UTC before 1960, when there was none. It is read as TAI."""


def _tdb(tai: Any) -> Any:
    import erfa

    days = ((tai - _MEETING) / SECOND + _TT_S) / DAY_S
    return _TT_S + erfa.dtdb(2443144.5, days, 0.0, 0.0, 0.0, 0.0)


def _tcb(tai: Any) -> Any:
    ahead = _tdb(tai) - _TDB_0_S
    return ahead + ((tai - _MEETING) / SECOND + ahead - _TT_S) * _L_B / (1 - _L_B)


AHEAD_OF_TAI_S: dict[str, float | Callable[[Any], Any]] = {
    "UTC": lambda tai: -tai_minus_utc(tai, on_tai=True),
    "TAI": 0.0,
    "GPS": -19.0,
    "BDT": -33.0,
    "TT": _TT_S,
    "TDB": _tdb,
    "TCB": _tcb,
    "TCG": lambda tai: _TT_S + (tai - _MEETING) / SECOND * _L_G / (1 - _L_G),
    "UT1": lambda tai: earth_orientation(tai)[0],
}
# The other navigation systems steer their clocks to within 0.1 us of GPS time, and RINEX and SP3
# files in GLONASS time leave out its three hours.
_OTHER_NAMES = dict.fromkeys(["GPST", "GAL", "GST", "QZS", "IRN"], "GPS") | {
    "BDS": "BDT",
    "GLO": "UTC",
    "GMT": "UTC",
    "UTCG": "UTC",
    "TDT": "TT",
}
_NAMES = {*AHEAD_OF_TAI_S, *_OTHER_NAMES}


def clock_of(system: str) -> str:
    """The scale that shows a file's times as they read, also those of a mission's own clock."""
    return system if system.strip().upper() in _NAMES else "TAI"


def scale_name(name: str) -> str:
    """The usual name of a time scale."""
    plain = name.strip().upper()
    if plain not in _NAMES:
        allowed = ", ".join(AHEAD_OF_TAI_S)
        raise InputError(f"the time system {name!r} cannot be tied to UTC; allowed: {allowed}")
    return _OTHER_NAMES.get(plain, plain)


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
    ahead = AHEAD_OF_TAI_S[scale_name(scale)]
    return shifted(tai, ahead(tai) if callable(ahead) else ahead)


def tai_at(readings: Any, scale: str) -> Any:
    """What TAI reads when a clock on `scale` shows the readings."""
    if scale_name(scale) == "UTC":
        if (readings < _FIRST_UTC).any():
            message = "UTC began in 1960, so an earlier time is read as TAI"
            warnings.warn(message, TimeScaleWarning, stacklevel=1)
        return shifted(readings, tai_minus_utc(readings, on_tai=False))
    tai = readings
    for _ in range(3 if callable(AHEAD_OF_TAI_S[scale_name(scale)]) else 1):
        tai = tai + (readings - readings_at(tai, scale))
    return tai
