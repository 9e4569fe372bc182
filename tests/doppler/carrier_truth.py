"""GPS carrier phase on MMS, simulated with none of Polhode's models, and written as files.

Orbits are Kepler's, the light time is found from them exactly, and the wind-up is the phase of the
voltage that a circularly polarised wave gives on crossed dipoles. Polhode supplies only the
published Earth orientation.
"""

import datetime

import erfa
import numpy as np
from scipy.spatial.transform import Rotation

from polhode.time.instants import as_instants
from polhode.time.scales import earth_orientation

C, MU, HERTZ = 299_792_458.0, 3.986004418e14, np.array([1575.42e6, 1227.60e6])
START = datetime.datetime(2015, 8, 13, 4)  # GPS time
CM, SPIN = np.array([0.04, -0.03, 0.6]), np.radians(18.6)
AXIS = Rotation.from_euler("zx", [0.3, 0.41])
RADIAL = {
    f"a{n + 1}": np.array([np.cos(n * np.pi / 2), np.sin(n * np.pi / 2), 0]) for n in range(4)
}
SATELLITES = 24


def kepler(axis, e, angles, mean, seconds):
    motion = np.sqrt(MU / axis**3)
    anomaly = mean = mean + motion * seconds
    for _ in range(30):
        anomaly = anomaly - (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
    cos, sin, minor = np.cos(anomaly), np.sin(anomaly), np.sqrt(1 - e * e)
    place = axis * np.stack([cos - e, minor * sin, 0 * cos], -1)
    speed = np.stack([-sin, minor * cos, 0 * cos], -1) * (axis * motion / (1 - e * cos))[:, None]
    return map(Rotation.from_euler("ZXZ", angles).apply, (place, speed))


def mms(seconds):
    return kepler(4.2095e7, 0.818, [0.5, 0.49, 1.0], 0.02, seconds)


def gps(number, seconds):
    return kepler(2.656e7, 0.01, [number % 6 * np.pi / 3, 0.96, number], 0.6 * number, seconds)


def attitude(seconds):
    return AXIS * Rotation.from_rotvec(np.outer(SPIN * seconds, [0, 0, 1]))


def clock_s(number, seconds):
    return 1e-5 * np.sin(number) + 5e-12 * np.cos(number) * seconds


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def signal(number, place, boresight, seconds):
    """The range less the satellite's clock, the wind-up in cycles, and whether it is heard."""
    turn = attitude(seconds)
    antenna, delay = next(mms(seconds)) + turn.apply(place - CM), 0 * seconds
    for _ in range(4):
        source, velocity = gps(number, seconds - delay)
        delay = np.linalg.norm(source - antenna, axis=1) / C
    ahead = clock_s(number, seconds - delay) - 2 * (source * velocity).sum(1) / C**2
    travel = unit(antenna - source)
    first = unit(np.cross(np.cross(travel, np.cross(source, velocity)), travel))
    wave = first - 1j * np.cross(travel, first)  # times exp(i w t), it turns right-handedly
    x = unit(np.cross(boresight, [0.6, 0.0, 0.8]))
    dipoles = turn.apply(x) - 1j * turn.apply(np.cross(boresight, x))
    lag = -np.unwrap(np.angle((wave * dipoles).sum(1))) / (2 * np.pi)
    heard = (turn.apply(boresight) * -travel).sum(1) > 0.2
    return C * (delay - ahead), lag, heard


def _date(seconds):
    return START + datetime.timedelta(seconds=float(seconds))


def write_orbits(folder, span_s):
    times = np.arange(-20.0, span_s + 30, 10.0)
    head = "CREATION_DATE = 2026-01-01T00:00:00\nORIGINATOR = TEST\nMETA_START\n"
    head += "OBJECT_NAME = SIMULATED\nOBJECT_ID = 1\nCENTER_NAME = EARTH\nTIME_SYSTEM = GPS\n"
    span = (
        f"START_TIME = {_date(times[0]).isoformat()}\nSTOP_TIME = {_date(times[-1]).isoformat()}\n"
    )

    def rows(at, values):
        lines = zip(at, values, strict=True)
        return "".join(f"{_date(t).isoformat()} {' '.join(map(repr, v))}\n" for t, v in lines)

    states = (np.hstack([*mms(times)]) / 1e3).tolist()
    text = f"CCSDS_OEM_VERS = 2.0\n{head}REF_FRAME = GCRF\n{span}META_STOP\n{rows(times, states)}"
    (folder / "orbit.oem").write_text(text)
    times = np.arange(times[0], times[-1] + 1)
    frames = "REF_FRAME_A = GCRF\nREF_FRAME_B = SC_BODY_1\nATTITUDE_TYPE = QUATERNION\n"
    data = rows(times, attitude(times).as_quat().tolist())
    text = f"CCSDS_AEM_VERS = 2.0\n{head}{frames}{span}META_STOP\nDATA_START\n{data}DATA_STOP\n"
    (folder / "attitude.aem").write_text(text)

    times = np.arange(-4500.0, span_s + 5400, 900.0)
    ut1, x, y = earth_orientation(as_instants([_date(t).isoformat() for t in times], "GPS").tai)
    day, tai = 2457247.5, (4 * 3600 + 19 + times) / 86400
    fixed = erfa.c2t06a(day, tai + 32.184 / 86400, day, tai + ut1 / 86400, x, y)
    places = [erfa.rxp(fixed, next(gps(n, times))) / 1e3 for n in range(SATELLITES)]
    names = "".join(f"G{n + 1:02}" for n in range(SATELLITES))
    lines = [f"#dP2015  8 13  2 45  0.00000000 {len(times):7} ORBIT ITRF  FIT TEST", "## 1857"]
    lines += [f"+   {SATELLITES}   {names[:51]}", f"+        {names[51:]}"]
    for row, time in enumerate(times):
        lines.append(_date(time).strftime("*  %Y %m %d %H %M %S.00000000"))
        for n in range(SATELLITES):
            values = *places[n][row], 1e6 * clock_s(n, time)
            lines.append(f"PG{n + 1:02}" + "".join(f"{value:14.6f}" for value in values))
    (folder / "gps.sp3").write_text("\n".join([*lines, "EOF\n"]))


class Receiver:
    """The noiseless signals on some antennas, each given as its place and its boresight."""

    def __init__(self, antennas, span_s, step_s, late_s=0.0):
        """The true time is `late_s` after each tag."""
        fine, self.every = np.arange(0.0, span_s + 0.5), round(step_s)
        self.tags = fine[:: self.every]
        self.signals = {
            name: np.array([signal(n, *own, fine + late_s) for n in range(0, SATELLITES, 2)])[
                ..., :: self.every
            ]
            for name, own in antennas.items()
        }

    def write(self, folder, seed, noise_m=0.003, slips=0.005, wind_up=True):
        """A RINEX 3 file for each antenna, and how many slips they hold."""
        rng, count, paths, slipped = np.random.default_rng(seed), len(self.tags), [], 0
        clock_m = 40.0 * self.tags + np.cumsum(rng.normal(0, 0.3, count))
        for name, signals in self.signals.items():
            metres, lag, heard = (signals[:, row] for row in range(3))
            phase = self.tags / 60 + rng.uniform(0, 6, (len(metres), 1))
            ionosphere = (3 + 2 * np.sin(phase))[..., None] * (HERTZ[0] / HERTZ) ** 2
            delay = (metres + clock_m)[..., None] - ionosphere
            delay += rng.normal(0, noise_m, delay.shape)
            slip = rng.random(metres.shape) < slips
            jumps = np.array([[1, 0], [0, 1], [1, 1], [-2, -2], [500, 3]])
            cycles = np.cumsum(slip[..., None] * rng.choice(jumps, metres.shape), axis=1)
            cycles = cycles + delay * HERTZ / C + wind_up * lag[..., None]
            flagged = slip & (rng.random(metres.shape) < 0.3)
            slipped += (slip[:, 1:] * heard[:, 1:] * heard[:, :-1]).sum()
            paths.append(folder / f"{name}.rnx")
            paths[-1].write_text(self._rinex(name, cycles, flagged, heard))
        return paths, slipped

    def _rinex(self, name, cycles, flagged, heard):
        header = {
            "RINEX VERSION / TYPE": "     3.04           OBSERVATION DATA    G",
            "COMMENT": "Simulated",
            "ANT # / TYPE": name,
            "SYS / # / OBS TYPES": "G    2 L1C L2W",
            "END OF HEADER": "",
        }
        lines = [f"{text:60}{label}" for label, text in header.items()]
        for epoch, tag in enumerate(self.tags):
            seen = np.flatnonzero(heard[:, epoch])
            lines.append(_date(tag).strftime(f"> %Y %m %d %H %M %S.0000000  0{len(seen):3}"))
            for n in seen:
                first, second = cycles[n, epoch]
                flag = "1" if flagged[n, epoch] else " "
                lines.append(f"G{2 * n + 1:02}{first:14.3f}{flag} {second:14.3f}")
        return "\n".join(lines) + "\n"
