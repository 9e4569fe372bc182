"""RINEX 3.05 observation files that hold GPS L1 Doppler."""

import itertools
import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.formats.gnss.fixed_width import calendar
from polhode.time.instants import Instant, Instants, from_tai

_TICK = np.timedelta64(100, "ns")  # the resolution of a time tag


def _readings(instants: Instants) -> NDArray[np.datetime64]:
    return np.asarray((from_tai(instants, "GPS") + _TICK // 2).astype("M8[100ns]"), "M8[ns]")


def header_lines(
    antenna: str, first: Instant, position_m: NDArray[np.float64] | None, comment: str
) -> Iterator[str]:
    """The header. The antenna's name goes where its serial number belongs."""
    if not re.fullmatch(r"[!-~]([ -~]{0,18}[!-~])?", antenna):
        raise InputError(f"RINEX holds an antenna's name in 20 ASCII characters, not {antenna!r}")
    *date, seconds = calendar(_readings(first.ravel())[0])
    created = "{:04}{:02}{:02} {:02}{:02}00 GPS".format(*date)  # not today, so files repeat
    place = np.zeros(3) if position_m is None else position_m
    records = {
        "RINEX VERSION / TYPE": f"{3.05:9.2f}{'':11}{'OBSERVATION DATA':20}G: GPS",
        "PGM / RUN BY / DATE": f"{'Polhode':40}{created}",
        "COMMENT": comment,
        "MARKER NAME": antenna,
        "MARKER TYPE": "SPACEBORNE" if position_m is None else "GEODETIC",
        "OBSERVER / AGENCY": "",
        "REC # / TYPE / VERS": "",
        "ANT # / TYPE": antenna,
        "APPROX POSITION XYZ": "".join(f"{x:14.4f}" for x in place),
        "ANTENNA: DELTA H/E/N": f"{0:14.4f}" * 3,
        "SYS / # / OBS TYPES": "G    1 D1C",
        "TIME OF FIRST OBS": "".join(f"{n:6}" for n in date) + f"{seconds:13.7f}     GPS",
        "END OF HEADER": "",
    }
    return (f"{text:60.60}{label}" for label, text in records.items())


def record_lines(
    time: Instants, satellite: NDArray[np.str_], doppler_hz: NDArray[np.float64]
) -> Iterator[str]:
    """Whole epochs, in order of time."""
    for name in np.unique(satellite).tolist():
        if not re.fullmatch(r"G\d\d", name):
            raise InputError(f"RINEX needs a satellite's name to be like G07, not {name!r}")
    readings = _readings(time)
    # Zero means "no value", so a shift that would round to it takes the next step.
    values = np.where(np.abs(doppler_hz) < 1e-3, np.copysign(1e-3, doppler_hz), doppler_hz).tolist()
    names = satellite.tolist()
    edges = [*np.unique(readings, return_index=True)[1].tolist(), len(names)]
    for first, last in itertools.pairwise(edges):
        date = "{:4} {:02} {:02} {:02} {:02}{:11.7f}".format(*calendar(readings[first]))
        yield f"> {date}  0{last - first:3}"
        yield from (f"{names[row]}{values[row]:14.3f}" for row in range(first, last))
