"""SP3 precise orbits and clocks, versions a to d: of a constellation, or as a spacecraft's own."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polhode.core.constants import DAY_S
from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode.formats.description import Description
from polhode.formats.gnss.fixed_width import FixedWidthReader, calendar
from polhode.formats.output import Destination, writing
from polhode.formats.segments import EphemerisSegment
from polhode.formats.signatures import detect
from polhode.formats.text import FilePath, file_error, shown
from polhode.time.instant import on_tai
from polhode.time.instants import Dated, Instant, Instants, from_tai, seconds_since

GPS_ZERO = Instant(np.datetime64("1980-01-06"), "GPS")
WEEK_S = 604800
_GPS_ZERO_MJD = 44244
_NO_CLOCK_US = 999999.999999
_PER_LINE = 17
_CELESTIAL = re.compile("[GI]CR[FS]|J2000|J2K|EME|ECI|INERT|TEME|TOD|MOD", re.IGNORECASE)
_MOST_RECORDS = 30_000_000  # a week of 150 satellites at 5 s is 18 million
_DEGREE = 9
_FEWEST_ROWS = 6  # from which positions give a velocity
_GAP_STEPS = 4.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PreciseOrbits(Dated):
    """Arrays of shape (time, satellite, ...), with NaN for whatever the file lacks."""

    satellites: tuple[str, ...]
    times: Instants
    position_m: NDArray[np.float64]
    """In `frame`, which is nearly always Earth-fixed."""
    clock_s: NDArray[np.float64]
    """How far each satellite's clock is ahead, without the periodic relativistic term."""
    manoeuvred: NDArray[np.bool_]
    """Whether the satellite manoeuvred since the epoch before."""
    clock_jumped: NDArray[np.bool_]
    frame: str = "ITRF"
    time_system: str = "GPS"
    version: str = "d"
    velocity_m_s: NDArray[np.float64] | None = None
    """If the file gives velocities."""

    @property
    def earth_fixed(self) -> bool:
        """False if the file names a celestial frame."""
        return not _CELESTIAL.match(self.frame)

    def __repr__(self) -> str:
        return f"<PreciseOrbits of {len(self.satellites)} satellites at {len(self.times)} epochs>"


def _header(lines: FixedWidthReader) -> tuple[list[str], str]:
    """The satellites and the time system; it stops on the first epoch."""
    satellites: list[str] = []
    stated, system = None, ""
    for line in lines:
        if line.startswith("*"):
            if stated is None or len(set(satellites)) != stated:
                raise lines.error(
                    f"the header counts {stated} satellites but names {len(set(satellites))}"
                )
            return satellites, "GPS" if system in ("", "CCC") else system
        if line.startswith("+ "):
            stated = lines.integer(2, 6, "the number of satellites") if stated is None else stated
            starts = range(9, min(len(line), 9 + 3 * _PER_LINE), 3)
            satellites += [lines.satellite(i) for i in starts if line[i : i + 3].strip(" 0")]
        elif line.startswith("%c"):
            system = system or next((w for w in line.upper().split() if len(w) == 3), "")
        elif not line.startswith(("##", "++", "%", "/*")):
            raise lines.error(f"{shown(line)} is not a line of an SP3 header")
    raise lines.error("the file is cut short before its first epoch")


def _record(lines: FixedWidthReader) -> list[float]:
    position = [1e3 * lines.real(i, i + 14, "a coordinate in km") for i in (4, 18, 32)]
    clock_us = lines.real(46, 60, "a clock offset in microseconds", blank=_NO_CLOCK_US)
    return [
        *(position if 0 < max(map(abs, position)) < 999999e3 else [math.nan] * 3),
        1e-6 * clock_us if abs(clock_us) < 999999 else math.nan,
        lines.text[78:79] == "M",
        lines.text[74:75] == "E",
    ]


def read_sp3(path: FilePath) -> PreciseOrbits:
    """The orbits and clocks of an SP3 file."""
    detect(path, ["SP3"])
    lines = FixedWidthReader(path)
    first = next(iter(lines), "")
    version, frame = first[1:2].lower(), first[46:51].strip()
    if version not in tuple("abcd"):
        raise lines.error(f"SP3 version {version!r} is not known; only versions a to d can be read")
    with_velocities = first[2:3].upper() == "V"
    stated_epochs = lines.integer(32, 39, "the number of epochs")
    satellites, system = _header(lines)
    columns = {name: number for number, name in enumerate(satellites)}
    readings: list[int] = []
    epochs, seen, at_eof = [], set[str](), False
    for line in itertools.chain([lines.text], lines):
        if at_eof:
            raise lines.error("there is more after EOF; if files were joined, give them separately")
        if line.startswith("*"):
            readings.append(lines.instant(1, 32, system))
            if len(readings) > 1 and readings[-1] <= readings[-2]:
                raise lines.error("this epoch is not later than the one before")
            if len(readings) * len(columns) > _MOST_RECORDS:
                raise lines.error(f"there are more than {_MOST_RECORDS:,} records")
            epochs.append(np.full((len(columns), 9), math.nan))
            seen.clear()
        elif line.startswith("P"):
            name = lines.satellite(1)
            if name not in columns or name in seen:
                fault = "twice in this epoch" if name in seen else "here but not in the header"
                raise lines.error(f"{name} is {fault}")
            seen.add(name)
            epochs[-1][columns[name], :6] = _record(lines)
        elif line.startswith("V") and with_velocities and (name := lines.satellite(1)) in seen:
            speeds = [0.1 * lines.real(i, i + 14, "a velocity in dm/s") for i in (4, 18, 32)]
            epochs[-1][columns[name], 6:] = speeds if any(speeds) else math.nan
        elif not line.startswith(("V", "EP", "EV", "/*")):
            at_eof = line.upper() == "EOF"
            if not at_eof:
                raise lines.error(f"{shown(line)} is not an SP3 record")
    if not at_eof and (len(readings) < stated_epochs or len(seen) < len(columns)):
        raise lines.error(f"the file is cut short in epoch {len(readings)} of {stated_epochs}")
    values = np.stack(epochs)
    return PreciseOrbits(
        satellites=tuple(satellites),
        times=on_tai(np.array(readings, "M8[ns]")),
        position_m=values[..., :3],
        clock_s=values[..., 3],
        manoeuvred=values[..., 4] == 1,
        clock_jumped=values[..., 5] == 1,
        frame=frame or "ITRF",
        time_system=system,
        version=version,
        velocity_m_s=values[..., 6:] if with_velocities else None,
    )


def _date(reading: np.datetime64) -> str:
    return "{:4} {:2} {:2} {:2} {:2} {:11.8f}".format(*calendar(reading))


def write_sp3(
    destination: Destination, orbits: PreciseOrbits, comment: str = "", *, overwrite: bool = False
) -> None:
    """Write an SP3-d file, in GPS time."""
    with writing(destination, overwrite) as stream:
        stream.writelines(f"{line}\n" for line in _lines(orbits, " ".join(comment.split())))


def _lines(orbits: PreciseOrbits, comment: str) -> Iterator[str]:
    readings, names = from_tai(orbits.times, "GPS"), orbits.satellites
    for name in names:
        if not re.fullmatch(r"[A-Z]\d\d", name):
            raise InputError(f"SP3 needs a satellite's name to be like G07, not {name!r}")
    since = float(seconds_since(GPS_ZERO, orbits.times[0]))
    step = float(seconds_since(orbits.times[0], orbits.times[:2][-1]))
    (week, second), (day, fraction) = divmod(since, WEEK_S), divmod(since / DAY_S, 1)
    yield f"#dP{_date(readings[0])} {len(readings):7} ORBIT {orbits.frame:5.5} FIT PLHD"
    yield f"## {week:4.0f} {second:15.8f} {step:14.8f} {day + _GPS_ZERO_MJD:5.0f} {fraction:15.13f}"
    rows = max(5, math.ceil(len(names) / _PER_LINE))
    for row in range(rows):
        listed = "".join(names[row * _PER_LINE :][:_PER_LINE]) + "  0" * _PER_LINE
        yield f"+  {'' if row else len(names):3}   {listed[: 3 * _PER_LINE]}"
    yield from ["++       " + "  0" * _PER_LINE] * rows
    systems = {name[0] for name in names}
    unused = "ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc"
    yield f"%c {systems.pop() if len(systems) == 1 else 'M'}  cc GPS {unused}"
    yield f"%c cc cc ccc {unused}"
    yield from ["%f  0.0000000  0.000000000  0.00000000000  0.000000000000000"] * 2
    yield from ["%i    0    0    0    0      0      0      0      0         0"] * 2
    yield from (f"/* {text:.77}" for text in ("Written by Polhode", comment, "", ""))
    position_km = np.nan_to_num(orbits.position_m / 1e3)
    clock_us = np.nan_to_num(1e6 * orbits.clock_s, nan=_NO_CLOCK_US)
    for epoch, reading in enumerate(readings):
        yield f"*  {_date(reading)}"
        for column, name in enumerate(names):
            at = epoch, column
            numbers = "".join(f"{value:14.6f}" for value in (*position_km[at], clock_us[at]))
            clock_flag = "E" if orbits.clock_jumped[at] else ""
            manoeuvre_flag = "M" if orbits.manoeuvred[at] else ""
            yield f"P{name}{numbers}{clock_flag:>15}{manoeuvre_flag:>4}".rstrip()
    yield "EOF"


def read(path: FilePath) -> list[EphemerisSegment]:
    if segments := list(_segments(read_sp3(path))):
        return segments
    raise file_error(path, None, "has too few positions of any satellite to give an orbit")


def describe(path: FilePath) -> Description:
    orbits = read_sp3(path)
    absent = np.isnan(orbits.position_m[..., 0])
    return Description(
        format=f"SP3-{orbits.version}",
        objects=orbits.satellites,
        start=orbits.times[0],
        stop=orbits.times[-1],
        frame=f"{orbits.frame} ({'Earth-fixed' if orbits.earth_fixed else 'celestial'})",
        time_system=orbits.time_system,
        details={
            "epochs": len(orbits.times),
            "missing positions": int(absent.sum()),
            "missing clocks": int(np.isnan(orbits.clock_s).sum()),
        },
    )


def _segments(orbits: PreciseOrbits) -> Iterator[EphemerisSegment]:
    """Each satellite's runs of rows between gaps and manoeuvres."""
    seconds = seconds_since(orbits.times[0], orbits.times)
    for column, name in enumerate(orbits.satellites):
        known = np.flatnonzero(np.isfinite(orbits.position_m[:, column, 0]))
        steps, manoeuvres = np.diff(seconds[known]), np.cumsum(orbits.manoeuvred[:, column])[known]
        if not len(steps):
            continue
        breaks = (steps > _GAP_STEPS * np.median(steps)) | (np.diff(manoeuvres) > 0)
        for rows in np.split(known, np.flatnonzero(breaks) + 1):
            position = orbits.position_m[rows, column]
            velocity = None if orbits.velocity_m_s is None else orbits.velocity_m_s[rows, column]
            if velocity is None or np.isnan(velocity).any():
                if len(rows) < _FEWEST_ROWS:
                    continue
                velocity = _spline_velocity(seconds[rows], position)
            yield EphemerisSegment(
                name=name,
                frame="ITRF" if orbits.earth_fixed else orbits.frame.upper(),
                time_system=orbits.time_system,
                times=orbits.times[rows],
                position_m=position,
                velocity_m_s=velocity,
                interpolation="LAGRANGE",
                interpolation_degree=_DEGREE,
            )


def _spline_velocity(seconds: Floats, position: Floats) -> Floats:
    from scipy.interpolate import make_interp_spline

    degree = min(_DEGREE, len(seconds) // 2 * 2 - 1)
    return np.asarray(make_interp_spline(seconds, position, degree)(seconds, nu=1))
