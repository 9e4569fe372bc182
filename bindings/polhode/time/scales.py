"""The time scales, and what their clocks read. Times here are `datetime64[ns]` readings."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polhode.core.constants import DAY_S
from polhode.core.errors import InputError
from polhode.time.iers import SECOND, earth_orientation, tai_minus_utc

_TT_S = 32.184
# The epoch at which TT, TCG and TCB agree, and their rates (IAU 2000 B1.9 and 2006 B3).
_T0 = np.datetime64("1977-01-01", "ns")
_L_G, _L_B, _TDB_0_S = 6.969290134e-10, 1.550519768e-8, -6.55e-5
_FIRST_UTC = np.datetime64("1960-01-01", "ns")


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
        raise InputError(f"the time system {name!r} cannot be tied to UTC; allowed: {allowed}")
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


def iso_texts(tai: Any, scale: str, digits: int | None) -> NDArray[np.str_]:
    """What a clock on `scale` reads, as ISO text. A leap second of UTC is second 60."""
    flat = tai.ravel()
    counts = readings_at(flat, scale).astype(np.int64)
    if digits is None:
        digits = next(n for n in (0, 3, 6, 9) if not (counts % 10 ** (9 - n)).any())
    step = 10 ** (9 - digits)
    flat = flat + ((counts + step // 2) // step * step - counts).astype("m8[ns]")
    readings = readings_at(flat, scale)
    rounded = ((readings.astype(np.int64) + step // 2) // step * step).astype("M8[ns]")
    texts = np.datetime_as_string(rounded).astype(f"U{20 + digits if digits else 19}")
    if scale_name(scale) == "UTC":
        for row in np.flatnonzero(flat - tai_at(readings, "UTC") >= SECOND):
            texts[row] = texts[row][:17] + "60" + texts[row][19:]
    return texts.reshape(tai.shape)
