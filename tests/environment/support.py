"""Orbits and direct calculations that several environment tests share."""

import numpy as np
import pymsis

from polhode import ExponentialAtmosphere, TleOrbit
from polhode.environment import frames
from polhode.time.instants import format_times, from_tai

DAY = 86400.0
ELLIPSE = {"perigee_km": 187.0, "apogee_km": 2012.0, "inclination_deg": 31.0}
LAUNCH = ELLIPSE | {"raan_deg": 250.0, "arg_perigee_deg": 105.0, "epoch": "2018-02-03T05:03:00Z"}
EXPONENTIAL = ExponentialAtmosphere(density_kg_m3=2e-10, altitude_km=200.0, scale_height_km=35.0)


def tle_lines(day=34.21, e=0.1220, motion=13.43, bstar=" 10000-3", number="99001"):
    """A made-up element set, by default close to TRICOM-1R's launch orbit."""
    lines = [
        f"1 {number}U 18016A   18{day:012.8f}  .00000000  00000-0 {bstar} 0  999",
        f"2 {number}  31.0000 250.0000 {round(e * 1e7):07d} 105.0000   0.0000 {motion:11.8f}    1",
    ]
    return [
        line + str(sum(int(c) if c.isdigit() else c == "-" for c in line) % 10) for line in lines
    ]


def made_up_tle(**keys):
    return TleOrbit(lines=tle_lines(), **keys)


def sampled(tabulator, first, count, part):
    """The times that lie `part` of the way through each interval, and the channels there."""
    cubics = tabulator.window(first, count)
    seconds = (first + part + np.arange(count)) * tabulator.step_s
    return seconds, np.einsum("cpk,p->ck", cubics, part ** np.arange(4))


def direct_density(instants, position, version, flux, mean, ap, **options):
    """pymsis at GCRS positions `[n, 3]`."""
    longitude, latitude, height = frames.geodetic(from_gcrs("ITRS", instants, position)[0])
    place = np.degrees(longitude), np.degrees(latitude), height / 1e3
    return pymsis.calculate(from_tai(instants), *place, flux, mean, ap, version=version, **options)[
        :, 0
    ]


def write_oem(path, *segments, frame="GCRF", extra=""):
    """Segments of (instants, positions, velocities)."""
    text = "CCSDS_OEM_VERS = 2.0\nCREATION_DATE = 2020-01-01T00:00:00\nORIGINATOR = TEST\n"
    for instants, position, velocity in segments:
        times = format_times(instants)
        text += (
            "META_START\nOBJECT_NAME = SIMULATED\nOBJECT_ID = 2018-999A\nCENTER_NAME = EARTH\n"
            f"REF_FRAME = {frame}\n{extra}TIME_SYSTEM = UTC\n"
            f"START_TIME = {times[0]}\nSTOP_TIME = {times[-1]}\nMETA_STOP\n"
        )
        for time, row in zip(times, np.hstack([position, velocity]) / 1e3, strict=True):
            text += " ".join([time, *(f"{value:.10f}" for value in row)]) + "\n"
    path.write_text(text)
    return path


def from_gcrs(frame, instants, position, velocity=(0.0, 0.0, 0.0)):
    """The inverse of `frames.to_gcrs`."""
    inverse = frames.rotation(frame, instants).mT
    local = frames.rotate(inverse, position)
    _, transport = frames.to_gcrs(frame, instants, local)
    return local, frames.rotate(inverse, velocity - transport)
