"""GPS orbits and clock drifts from broadcast ephemerides and almanacs, by IS-GPS-200."""

from collections.abc import Mapping, Sequence

import numpy as np

from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode.core.warn import warn_once
from polhode.doppler.gps.base import STATE_SIZE, Constellation, in_gcrs, nearest
from polhode.formats.gnss.almanac import Almanac
from polhode.formats.gnss.rinex_navigation import BroadcastOrbits
from polhode.formats.gnss.sp3 import GPS_ZERO, WEEK_S
from polhode.time.instants import Instants, seconds_since

# The ephemerides are fitted with these two values, which are not quite today's.
GPS_MU, GPS_ROTATION = 3.986005e14, 7.2921151467e-5
USUAL_FIT_HOURS = 4.0
SLACK_S = 60.0  # a fresh upload's time of ephemeris is some seconds short of the hour
_LAG_S = 1 / 32  # half the difference that gives the velocity: 1e-7 m/s and 0.3 mm of error
_ROLLOVER_S = 1024 * WEEK_S
_FRESH_S = 90 * 86400.0
_NOT_IN_ALMANAC = ("delta_n", "idot", "cuc", "cus", "crc", "crs", "cic", "cis")


def earth_fixed_position(p: Mapping[str, Floats], age: Floats) -> Floats:
    """The position `age` seconds after the time of ephemeris."""
    axis, e = p["sqrt_a"] ** 2, p["e"]
    anomaly = mean = p["m0"] + (np.sqrt(GPS_MU / axis**3) + p["delta_n"]) * age
    for _ in range(4):
        anomaly = anomaly - (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
    latitude = p["omega"] + np.arctan2(np.sqrt(1 - e * e) * np.sin(anomaly), np.cos(anomaly) - e)
    sine, cosine = np.sin(2 * latitude), np.cos(2 * latitude)
    latitude = latitude + p["cus"] * sine + p["cuc"] * cosine
    radius = axis * (1 - e * np.cos(anomaly)) + p["crs"] * sine + p["crc"] * cosine
    inclination = p["i0"] + p["idot"] * age + p["cis"] * sine + p["cic"] * cosine
    node = p["omega0"] - GPS_ROTATION * p["toe"] + (p["omega_dot"] - GPS_ROTATION) * age
    along, across = radius * np.cos(latitude), radius * np.sin(latitude)
    level = across * np.cos(inclination)
    x, y = along * np.cos(node) - level * np.sin(node), along * np.sin(node) + level * np.cos(node)
    return np.stack([x, y, across * np.sin(inclination)], axis=-1)


def earth_fixed_state(p: Mapping[str, Floats], age: Floats) -> Floats:
    """The position and, beside it, the velocity."""
    early, late = (earth_fixed_position(p, age + lag) for lag in (-_LAG_S, _LAG_S))
    return np.hstack([(early + late) / 2, (late - early) / (2 * _LAG_S)])


def _joined_parameters(files: Sequence[BroadcastOrbits | Almanac]) -> dict[str, Floats]:
    return {key: np.concatenate([f.parameters[key] for f in files]) for key in files[0].parameters}


class BroadcastConstellation(Constellation):
    """Each satellite's nearest ephemeris, if that is healthy and within its fit interval."""

    def __init__(self, files: Sequence[BroadcastOrbits]) -> None:
        satellite = np.concatenate([file.satellite for file in files])
        if not len(satellite):
            raise InputError("holds no GPS ephemeris", "doppler.gps")
        self.names = tuple(np.unique(satellite).tolist())
        self._epoch = np.concatenate([file.orbit_epoch for file in files])
        self._clock_epoch = np.concatenate([file.clock_epoch for file in files])
        self._parameters = _joined_parameters(files)
        order = np.argsort(self._epoch, kind="stable")
        self._records = [order[satellite[order] == name] for name in self.names]

    def states(self, instants: Instants) -> Floats:
        record = np.stack([own[nearest(self._epoch[own], instants)] for own in self._records], 1)
        age = seconds_since(self._epoch[record], instants[:, None])
        validity_s = (
            1800 * np.maximum(self._parameters["fit_hours"][record], USUAL_FIT_HOURS) + SLACK_S
        )
        usable = (np.abs(age) <= validity_s) & (self._parameters["health"][record] == 0)
        p = {name: values[record[usable]] for name, values in self._parameters.items()}
        clock_age = seconds_since(self._clock_epoch[record], instants[:, None])[usable]
        states = np.full((*record.shape, STATE_SIZE), np.nan)
        states[usable] = np.column_stack(
            [earth_fixed_state(p, age[usable]), p["af1"] + 2 * p["af2"] * clock_age]
        )
        return in_gcrs("ITRS", instants, states)


class AlmanacConstellation(Constellation):
    """Each satellite's nearest almanac, in the nearest cycle of 1,024 weeks, if that is healthy."""

    coarse = True

    def __init__(self, files: Sequence[Almanac]) -> None:
        self._satellite = np.concatenate([file.satellite for file in files])
        self.names = tuple(np.unique(self._satellite).tolist())
        own = _joined_parameters(files)
        self._parameters = own | dict.fromkeys(_NOT_IN_ALMANAC, np.zeros_like(own["e"]))

    def states(self, instants: Instants) -> Floats:
        now, known = seconds_since(GPS_ZERO, instants)[:, None], self._parameters
        ages = now - (known["week"] * WEEK_S + known["toe"])
        ages -= _ROLLOVER_S * np.rint(ages / _ROLLOVER_S)
        if np.abs(ages).min(axis=1).max(initial=0.0) > _FRESH_S:
            warn_once("doppler.gps: the almanac is over 90 days off, so its orbits are stale")
        states = np.full((len(instants), len(self.names), STATE_SIZE), np.nan)
        for column, name in enumerate(self.names):
            own = np.flatnonzero(self._satellite == name)
            record = own[np.abs(ages[:, own]).argmin(axis=1)]
            rows = np.flatnonzero(known["health"][record] == 0)
            p = {key: values[record[rows]] for key, values in known.items()}
            state = earth_fixed_state(p, ages[rows, record[rows]])
            states[rows, column] = np.column_stack([state, p["af1"]])
        return in_gcrs("ITRS", instants, states)
