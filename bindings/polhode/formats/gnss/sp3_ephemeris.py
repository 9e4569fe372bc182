"""SP3 as a spacecraft's own ephemeris, and its description."""

from collections.abc import Iterator

import numpy as np

from polhode.core.quantity import Floats
from polhode.formats.description import Description
from polhode.formats.gnss.sp3 import PreciseOrbits, read_sp3
from polhode.formats.segments import EphemerisSegment
from polhode.formats.text import FilePath, file_error
from polhode.time.instants import seconds_since

_DEGREE = 9
_FEWEST_ROWS = 6  # from which positions give a velocity
_GAP_STEPS = 4.0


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
