"""GPS orbits and clock drifts from the broadcast ephemerides, by the algorithm of IS-GPS-200."""

from collections.abc import Mapping, Sequence

import numpy as np

from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode.doppler.gps.base import STATE_SIZE, Constellation, in_gcrs, nearest
from polhode.formats.gnss.rinex_navigation import BroadcastOrbits
from polhode.time.instants import Instants, seconds_since

# The ephemerides are fitted with these two values, which are not quite today's.
GPS_MU, GPS_ROTATION = 3.986005e14, 7.2921151467e-5
USUAL_FIT_HOURS = 4.0
SLACK_S = 60.0  # a fresh upload's time of ephemeris is some seconds short of the hour
_LAG_S = 1 / 32  # half the difference that gives the velocity: 1e-7 m/s and 0.3 mm of error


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
    tilt = p["i0"] + p["idot"] * age + p["cis"] * sine + p["cic"] * cosine
    node = p["omega0"] - GPS_ROTATION * p["toe"] + (p["omega_dot"] - GPS_ROTATION) * age
    along, across = radius * np.cos(latitude), radius * np.sin(latitude)
    level = across * np.cos(tilt)
    x, y = along * np.cos(node) - level * np.sin(node), along * np.sin(node) + level * np.cos(node)
    return np.stack([x, y, across * np.sin(tilt)], axis=-1)


def earth_fixed_state(p: Mapping[str, Floats], age: Floats) -> Floats:
    """The position and, beside it, the velocity."""
    early, late = (earth_fixed_position(p, age + lag) for lag in (-_LAG_S, _LAG_S))
    return np.hstack([(early + late) / 2, (late - early) / (2 * _LAG_S)])


class BroadcastConstellation(Constellation):
    """Each satellite's nearest ephemeris, if that is healthy and within its fit interval."""

    def __init__(self, files: Sequence[BroadcastOrbits]) -> None:
        satellite = np.concatenate([file.satellite for file in files])
        if not len(satellite):
            raise InputError("holds no GPS ephemeris", "doppler.gps")
        self.names = tuple(np.unique(satellite).tolist())
        self._epoch = np.concatenate([file.orbit_epoch for file in files])
        self._clock_epoch = np.concatenate([file.clock_epoch for file in files])
        self._parameters = {
            name: np.concatenate([file.parameters[name] for file in files])
            for name in files[0].parameters
        }
        order = np.argsort(self._epoch, kind="stable")
        self._records = [order[satellite[order] == name] for name in self.names]

    def states(self, instants: Instants) -> Floats:
        record = np.stack([own[nearest(self._epoch[own], instants)] for own in self._records], 1)
        age = seconds_since(self._epoch[record], instants[:, None])
        reach = 1800 * np.maximum(self._parameters["fit_hours"][record], USUAL_FIT_HOURS) + SLACK_S
        usable = (np.abs(age) <= reach) & (self._parameters["health"][record] == 0)
        p = {name: values[record[usable]] for name, values in self._parameters.items()}
        clock_age = seconds_since(self._clock_epoch[record], instants[:, None])[usable]
        states = np.full((*record.shape, STATE_SIZE), np.nan)
        states[usable] = np.column_stack(
            [earth_fixed_state(p, age[usable]), p["af1"] + 2 * p["af2"] * clock_age]
        )
        return in_gcrs("ITRS", instants, states)
