"""GPS orbits from almanacs: good enough to simulate with, and kilometres off for real signals."""

from collections.abc import Sequence

import numpy as np

from polhode.core.quantity import Floats
from polhode.core.warn import warn_once
from polhode.doppler.gps.base import STATE_SIZE, Constellation, in_gcrs
from polhode.doppler.gps.broadcast import earth_fixed_state
from polhode.formats.gnss.almanac import Almanac
from polhode.formats.gnss.sp3 import GPS_ZERO, WEEK_S
from polhode.time.instants import Instants, seconds_since

_ROLLOVER_S = 1024 * WEEK_S
_FRESH_S = 90 * 86400.0
_LEFT_OUT = ("delta_n", "idot", "cuc", "cus", "crc", "crs", "cic", "cis")


class AlmanacConstellation(Constellation):
    """Each satellite's nearest almanac, in the nearest cycle of 1,024 weeks, if that is healthy."""

    coarse = True

    def __init__(self, files: Sequence[Almanac]) -> None:
        self._satellite = np.concatenate([file.satellite for file in files])
        self.names = tuple(np.unique(self._satellite).tolist())
        own = {n: np.concatenate([f.parameters[n] for f in files]) for n in files[0].parameters}
        self._parameters = own | dict.fromkeys(_LEFT_OUT, 0 * own["e"])

    def states(self, instants: Instants) -> Floats:
        now, known = seconds_since(GPS_ZERO, instants)[:, None], self._parameters
        ages = now - (known["week"] * WEEK_S + known["toe"])
        ages -= _ROLLOVER_S * np.rint(ages / _ROLLOVER_S)
        if np.abs(ages).min(axis=1).max(initial=0.0) > _FRESH_S:
            warn_once("doppler.gps: the almanac is over 90 days off, so the sky is not that day's")
        states = np.full((len(instants), len(self.names), STATE_SIZE), np.nan)
        for column, name in enumerate(self.names):
            own = np.flatnonzero(self._satellite == name)
            record = own[np.abs(ages[:, own]).argmin(axis=1)]
            rows = np.flatnonzero(known["health"][record] == 0)
            p = {key: values[record[rows]] for key, values in known.items()}
            state = earth_fixed_state(p, ages[rows, record[rows]])
            states[rows, column] = np.column_stack([state, p["af1"]])
        return in_gcrs("ITRS", instants, states)
