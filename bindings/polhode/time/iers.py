"""Leap seconds, UT1 and polar motion, from the IERS tables that astropy-iers-data ships."""

import functools
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.constants import DAY_S
from polhode.core.quantity import Floats
from polhode.core.warn import warn_once

SECOND = np.timedelta64(10**9, "ns")
_MJD_ZERO = np.datetime64("1858-11-17")
_ARCSECOND = np.pi / 648000
_MJD, _POLE_X, _POLE_Y, _UT1_UTC = slice(7, 15), slice(18, 27), slice(37, 46), slice(58, 68)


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


def earth_orientation(tai: Any) -> tuple[Floats, Floats, Floats]:
    """UT1 - TAI in seconds, and the pole's x and y in radians, at readings of TAI."""
    days, knots, columns = _orientation_table()
    seconds = (tai - days[0]) / SECOND
    ut1_tai, x, y = (np.interp(seconds, knots, column) for column in columns)
    if np.any(seconds < 0) or np.any(seconds > knots[-1]):
        warn_once(
            f"The Earth's orientation is tabulated from {str(days[0])[:10]} to "
            f"{str(days[-1])[:10]}; outside that, Earth-fixed positions may be 1 km off. "
            "A newer astropy-iers-data reaches further."
        )
        ut1_tai = np.where(seconds < 0, -tai_minus_utc(tai, on_tai=True), ut1_tai)
    return ut1_tai, x, y
