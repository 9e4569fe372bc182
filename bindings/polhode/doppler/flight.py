"""Recorded measurements, joined in time with the orbit, the attitude and the GPS orbits."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError, require
from polhode.core.geometry import norm, unit
from polhode.core.quantity import Floats, floats
from polhode.core.warn import warn_once
from polhode.doppler.arcs import split_into_arcs
from polhode.doppler.gps import load_constellation
from polhode.doppler.gps.base import STATE_SIZE, Constellation
from polhode.doppler.intervals import End, continuous, interval_rows, sight, wind_up_turns
from polhode.doppler.measurements import DopplerMeasurements
from polhode.doppler.model import outward
from polhode.doppler.motion import Motion
from polhode.doppler.observations import read_observations
from polhode.doppler.settings import Doppler
from polhode.doppler.table import NO_ANTENNA, Observed
from polhode.environment.orbits import Orbit
from polhode.formats.gnss.rinex_observation import CARRIER_HZ
from polhode.time.instants import Instants, add_seconds
from polhode_engine.doppler import layout
from polhode_engine.doppler.geometry import LIGHT_SPEED

_L1_M = LIGHT_SPEED / CARRIER_HZ["1"]
_NOTABLE_TURN_RAD_S = 0.005  # a low orbit's turn, four times over


class Flight:
    """The measurements of `doppler.observations`. What a table's columns give is not looked up.

    Changes of range need `antennas` as a mapping to their positions.
    """

    def __init__(
        self, doppler: Doppler, orbit: Orbit | None, antennas: Sequence[str] | Mapping[str, Any]
    ) -> None:
        self._doppler, self._antennas, self._places = doppler, tuple(antennas), antennas
        self._motion = Motion(doppler, orbit, start=None)
        for name in doppler.boresights:
            allowed = f"must be one of spacecraft.antennas_m: {', '.join(antennas)}"
            require(name in antennas, "doppler.boresights", name, allowed)

    def blocks(self) -> Iterator[tuple[int, DopplerMeasurements]]:
        """Each block with the number of its arc."""
        join = self._join_intervals if self._doppler.over_intervals else self._join
        for observed in read_observations(self._doppler, self._antennas):
            if offset_s := floats(self._doppler.time_offset_s):
                observed = dataclasses.replace(observed, time=add_seconds(observed.time, offset_s))
                self._require_files(observed, "time_offset_s")
            for arc, chosen in split_into_arcs(self._doppler, observed.time):
                yield arc, join(observed if chosen is None else observed[chosen])

    def _require_files(self, observed: Observed, key: str) -> None:
        own = observed.attitude, observed.spacecraft, observed.satellites
        if any(columns is not None for columns in own):
            problem = (
                "needs the attitude and the orbits between the rows, so from files, not columns"
            )
            raise InputError(problem, f"doppler.{key}")

    def _join(self, observed: Observed) -> DopplerMeasurements:
        own = {"attitude": observed.attitude, "pointing": observed.attitude}
        for key, columns in (own | {"gps": observed.satellites}).items():
            if columns is not None and getattr(self._doppler, key):
                warn_once(f"doppler.{key} is not used, as the table has columns of its own for it")
        numbers = None if observed.antenna[0] == NO_ANTENNA else observed.antenna
        return self._assembled(observed, numbers, self._end(observed, observed.time))

    def _assembled(
        self, observed: Observed, numbers: NDArray[Any] | None, end: End, rows: Floats | None = None
    ) -> DopplerMeasurements:
        names = observed.time, observed.satellite, (self._antennas, numbers), observed.shift
        attitude, receiver, satellite = (each.T for each in end)
        on_ground = self._doppler.station_m is not None
        return DopplerMeasurements.assemble(*names, attitude, receiver, satellite, on_ground, rows)

    def _end(self, observed: Observed, times: Instants) -> End:
        distinct, epoch = np.unique(times, return_inverse=True)
        epochs = Instants(distinct)
        attitude, receiver, satellites = observed.attitude, observed.spacecraft, observed.satellites
        return End(
            self._motion.attitudes(epochs)[epoch] if attitude is None else attitude,
            self._motion.states(epochs)[epoch] if receiver is None else receiver,
            self._satellites(observed, epochs, epoch) if satellites is None else satellites,
        )

    def _join_intervals(self, observed: Observed) -> DopplerMeasurements:
        doppler, count = self._doppler, len(observed.time)
        self._require_files(observed, "averaging_s")
        span_s, stop = observed.span_s, observed.time
        if span_s is None:
            span_s = np.full(count, floats(doppler.averaging_s or 0.0))
            stop = add_seconds(stop, span_s / 2 * (doppler.averaging_tag == "middle"))

        def at(share: float) -> Instants:
            return add_seconds(stop, (share - 1) * span_s)

        def between(share: float) -> Floats:
            epochs, epoch = np.unique(at(share), return_inverse=True)
            return self._motion.attitudes(Instants(epochs))[epoch, :4]

        late = self._end(observed, stop)
        early = continuous(self._end(observed, at(0.0)), late, span_s)
        numbers, handed_off = self._antenna_numbers(observed, early, late)
        rows = interval_rows(early, late, span_s, doppler.measurement_model != "paper")
        turns = wind_up_turns(early, late, span_s, self._boresights(late, numbers), between)
        wavelength = _L1_M if observed.wavelength_m is None else observed.wavelength_m
        rows[layout.MEAN_RATE] += turns * wavelength / span_s

        # A gap at either end, or between them, is one in the measurement.
        placed = np.isfinite(early.receiver[:, 0] + late.receiver[:, 0])
        known = np.isfinite(early.satellite[:, 0])
        late.receiver[~placed] = np.nan
        late.attitude[np.isnan(turns) & known] = np.nan
        late.satellite[np.isnan(rows[layout.MEAN_RATE])] = np.nan
        slipped = handed_off if observed.slipped is None else handed_off | observed.slipped
        return dataclasses.replace(self._assembled(observed, numbers, late, rows), slipped=slipped)

    @functools.cached_property
    def _outward(self) -> Floats:
        assert isinstance(self._places, Mapping)
        return outward(floats([self._places[name] for name in self._antennas]))

    def _antenna_numbers(
        self, observed: Observed, early: End, late: End
    ) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """Each measurement's antenna, and whether another had it at the start."""
        if observed.antenna[0] != NO_ANTENNA:
            return observed.antenna, np.zeros(len(observed.time), bool)
        first, last = (
            np.nan_to_num(end.in_body(sight(end, False)) @ self._outward.T).argmax(axis=1)
            for end in (early, late)
        )
        return last, first != last

    def _boresights(self, end: End, numbers: NDArray[Any]) -> Floats:
        """The way that each measurement's antenna faces."""
        given, found = self._doppler.boresights, self._outward.copy()
        found[norm(found) < 0.5] = 0.0, 0.0, -1.0 if self._doppler.pointing else 1.0
        for number, name in enumerate(self._antennas):
            if name in given:
                found[number] = unit(given[name])
            elif (norm(end.attitude[numbers == number, 4:]) > _NOTABLE_TURN_RAD_S).any():
                raise InputError(
                    "is required on a spinner: the phase's wind-up depends on the way that the "
                    "antenna faces, and can move the estimate by a centimetre",
                    f"doppler.boresights.{name}",
                )
        return floats(found[numbers])

    @functools.cached_property
    def _constellation(self) -> Constellation:
        if not self._doppler.gps:
            raise InputError("is required: the measurements give no GPS orbits", "doppler.gps")
        found = load_constellation(self._doppler.gps)
        if found.coarse:
            raise InputError(
                "almanacs and TLEs are kilometres off, so they serve only to simulate; give SP3 or "
                "RINEX navigation files for recorded measurements",
                "doppler.gps",
            )
        return found

    def _satellites(self, observed: Observed, epochs: Instants, epoch: NDArray[np.intp]) -> Floats:
        known = self._constellation.names
        states = self._constellation.checked_states(epochs, self._doppler)
        names, which = np.unique(observed.satellite, return_inverse=True)
        column = np.array([known.index(name) if name in known else -1 for name in names])[which]
        return np.where(column[:, None] < 0, np.full(STATE_SIZE, np.nan), states[epoch, column])
