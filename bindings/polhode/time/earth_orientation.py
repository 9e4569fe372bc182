"""UT1 and polar motion, from the IERS table that astropy-iers-data ships."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from polhode.core.quantity import Floats
from polhode.core.warn import warn_once
from polhode.time.leap_seconds import MJD_ZERO, SECOND, tai_minus_utc

_ARCSECOND = np.pi / 648000
_MJD, _POLE_X, _POLE_Y, _UT1_UTC = slice(7, 15), slice(18, 27), slice(37, 46), slice(58, 68)


@functools.cache
def _table() -> tuple[Any, Floats, Floats]:
    """The rows' instants, their seconds from the first, and UT1 - TAI with the pole's x and y."""
    from astropy_iers_data import IERS_A_FILE

    rows = [row for row in Path(IERS_A_FILE).read_bytes().splitlines() if row[_UT1_UTC].strip()]
    mjd, ut1_utc, x, y = (
        np.array([float(row[column]) for row in rows])
        for column in (_MJD, _UT1_UTC, _POLE_X, _POLE_Y)
    )
    midnights = MJD_ZERO + mjd.astype(np.int64)
    tai_utc = tai_minus_utc(midnights, on_tai=False)
    instants = midnights + tai_utc.astype(np.int64) * SECOND  # whole seconds, as it starts in 1973
    ut1_tai = ut1_utc - tai_utc  # smooth across leap seconds
    columns = np.array([ut1_tai, x * _ARCSECOND, y * _ARCSECOND])
    return instants, (instants - instants[0]) / SECOND, columns


def earth_orientation(tai: Any) -> tuple[Floats, Floats, Floats]:
    """UT1 - TAI in seconds, and the pole's x and y in radians, at readings of TAI."""
    days, knots, columns = _table()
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
