"""Recorded measurements, joined in time with the orbit, the attitude and the GPS orbits."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.core.geometry import norm, unit
from polhode.core.quantity import Floats, floats
from polhode.core.warn import warn_once
from polhode.doppler.arcs import split_into_arcs
from polhode.doppler.gps import SIMULATED_LABEL, STATE_SIZE, Constellation, load_constellation
from polhode.doppler.gps_antennas import GpsAntennas, split_files
from polhode.doppler.measurements import DopplerMeasurements, require_antenna
from polhode.doppler.model import (
    Endpoint,
    continuous,
    delta_range_rows,
    line_of_sight,
    outward,
    wind_up_cycles,
)
from polhode.doppler.motion import Motion
from polhode.doppler.observations import read_observations
from polhode.doppler.settings import Doppler
from polhode.doppler.table import NO_ANTENNA, Observed
from polhode.environment.orbits import Orbit
from polhode.formats.gnss.rinex_observation import CARRIER_HZ
from polhode.formats.text import read_head
from polhode.time.instants import Instants, add_seconds
from polhode.time.scales import last_measured_day
from polhode_engine.doppler import layout
from polhode_engine.doppler.geometry import LIGHT_SPEED

_L1_M = LIGHT_SPEED / CARRIER_HZ["1"]
_SPINNER_RAD_S = 0.005  # four times the orbital rate in low orbit


class Flight:
    """The measurements of `doppler.observations`. What a table's columns give is not looked up."""

    def __init__(self, doppler: Doppler, orbit: Orbit | None, antennas: Mapping[str, Any]) -> None:
        self._doppler, self._antennas = doppler, tuple(antennas)
        self._outward = outward(floats(list(antennas.values())))
        self._motion = Motion(doppler, orbit, start=None)
        for name in doppler.boresights:
            require_antenna(name, self._antennas, "doppler.boresights")

    def blocks(self) -> Iterator[tuple[int, DopplerMeasurements]]:
        """Each block with the number of its arc."""
        join = self._join_delta_ranges if self._doppler.over_intervals else self._join
        for observed in read_observations(self._doppler, self._antennas):
            if offset_s := floats(self._doppler.time_offset_s):
                observed = dataclasses.replace(observed, time=add_seconds(observed.time, offset_s))
                self._require_files(observed, "time_offset_s")
            for arc, chosen in split_into_arcs(self._doppler, observed.time):
                part = observed if chosen is None else observed[chosen]
                block = join(part)
                self._check_earth_orientation(part)
                lacks = part.satellites is None and self._lacks_gps_antennas
                yield arc, dataclasses.replace(block, lacks_gps_antennas=lacks)

    def _check_earth_orientation(self, observed: Observed) -> None:
        """A UT1 error cancels if both orbits are Earth-fixed. Otherwise 1 ms is half a metre."""
        fixed_gps = observed.satellites is None
        fixed_receiver = observed.spacecraft is None and self._motion.earth_fixed
        if not (fixed_gps or fixed_receiver):
            return
        measured, latest = last_measured_day(), observed.time.max().utc
        if latest <= measured:
            return
        age = (latest - measured) // np.timedelta64(1, "D") + 1
        cause = (
            f"the installed astropy-iers-data has measured UT1 until {measured}, so the data rest "
            f"on IERS predictions that are up to {age} {'day' if age == 1 else 'days'} old"
        )
        if fixed_gps and fixed_receiver:
            warn_once(f"{cause}; their error cancels, since both orbits are Earth-fixed")
        elif self._doppler.accept_predicted_ut1:
            warn_once(cause)
        else:
            raise InputError(
                f"{cause}. Each millisecond of error in UT1 moves the GPS orbits by half a metre "
                "relative to the spacecraft's. Upgrade that package, or give both orbits in an "
                "Earth-fixed frame; for simulated data, set doppler.accept_predicted_ut1 = true",
                "doppler.observations",
            )

    def _require_files(self, observed: Observed, key: str) -> None:
        own = observed.attitude, observed.spacecraft, observed.satellites
        if any(columns is not None for columns in own):
            problem = (
                "needs the attitude and the orbits between rows of the table, so give them as "
                "files, not as columns"
            )
            raise InputError(problem, f"doppler.{key}")

    def _join(self, observed: Observed) -> DopplerMeasurements:
        own = {"attitude": observed.attitude, "pointing": observed.attitude}
        for key, columns in (own | {"gps": observed.satellites}).items():
            if columns is not None and getattr(self._doppler, key):
                warn_once(f"doppler.{key} is not used, as the table has columns of its own for it")
        numbers = None if observed.antenna[0] == NO_ANTENNA else observed.antenna
        return self._assembled(observed, numbers, self._endpoint(observed, observed.time))

    def _assembled(
        self,
        observed: Observed,
        numbers: NDArray[Any] | None,
        end: Endpoint,
        rows: Floats | None = None,
    ) -> DopplerMeasurements:
        names = observed.time, observed.satellite, (self._antennas, numbers), observed.shift
        attitude, receiver, satellite = (each.T for each in end)
        on_ground = self._doppler.station_m is not None
        return DopplerMeasurements.assemble(*names, attitude, receiver, satellite, on_ground, rows)

    def _endpoint(self, observed: Observed, times: Instants) -> Endpoint:
        distinct, epoch = np.unique(times, return_inverse=True)
        epochs = Instants(distinct)
        attitude, receiver, satellites = observed.attitude, observed.spacecraft, observed.satellites
        return Endpoint(
            self._motion.attitudes(epochs)[epoch] if attitude is None else attitude,
            self._motion.states(epochs)[epoch] if receiver is None else receiver,
            self._satellites(observed, epochs, epoch) if satellites is None else satellites,
        )

    def _join_delta_ranges(self, observed: Observed) -> DopplerMeasurements:
        doppler, count = self._doppler, len(observed.time)
        self._require_files(observed, "averaging_s")
        span_s, stop = observed.span_s, observed.time
        if span_s is None:
            span_s = np.full(count, floats(doppler.averaging_s or 0.0))
            if doppler.averaging_tag == "middle":
                stop = add_seconds(stop, span_s / 2)

        def at(share: float) -> Instants:
            return add_seconds(stop, (share - 1) * span_s)

        def between(share: float) -> Floats:
            epochs, epoch = np.unique(at(share), return_inverse=True)
            return self._motion.attitudes(Instants(epochs))[epoch, :4]

        late = self._endpoint(observed, stop)
        early = continuous(self._endpoint(observed, at(0.0)), late, span_s)
        numbers, handed_off = self._antenna_numbers(observed, early, late)
        rows = delta_range_rows(early, late, span_s, doppler.measurement_model != "paper")
        cycles = wind_up_cycles(early, late, span_s, self._boresights(late, numbers), between)
        wavelength = _L1_M if observed.wavelength_m is None else observed.wavelength_m
        rows[layout.MEAN_RATE] += cycles * wavelength / span_s

        # A gap in any input, at either end or between them, rejects the measurement.
        placed = np.isfinite(early.receiver[:, 0] + late.receiver[:, 0])
        known = np.isfinite(early.satellite[:, 0])
        late.receiver[~placed] = np.nan
        late.attitude[np.isnan(cycles) & known] = np.nan
        late.satellite[np.isnan(rows[layout.MEAN_RATE])] = np.nan
        slipped = handed_off if observed.slipped is None else handed_off | observed.slipped
        return dataclasses.replace(self._assembled(observed, numbers, late, rows), slipped=slipped)

    def _antenna_numbers(
        self, observed: Observed, early: Endpoint, late: Endpoint
    ) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """Each measurement's antenna, and whether another had it at the start."""
        if observed.antenna[0] != NO_ANTENNA:
            return observed.antenna, np.zeros(len(observed.time), bool)
        first, last = (
            np.nan_to_num(end.in_body(line_of_sight(end, False)) @ self._outward.T).argmax(axis=1)
            for end in (early, late)
        )
        return last, first != last

    def _boresights(self, end: Endpoint, numbers: NDArray[Any]) -> Floats:
        """The boresight of each measurement's antenna, in the body frame."""
        given, found = self._doppler.boresights, self._outward.copy()
        found[norm(found) < 0.5] = (0, 0, -1) if self._doppler.pointing else (0, 0, 1)
        for number, name in enumerate(self._antennas):
            if name in given:
                found[number] = unit(given[name])
            elif (norm(end.attitude[numbers == number, 4:]) > _SPINNER_RAD_S).any():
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
        found = load_constellation(split_files(self._doppler.gps)[0])
        if found.coarse:
            raise InputError(
                "almanacs and TLEs are kilometres off, so they serve only to simulate; give SP3 or "
                "RINEX navigation files for recorded measurements",
                "doppler.gps",
            )
        return found

    @functools.cached_property
    def _gps_antennas(self) -> GpsAntennas | None:
        orbits, antex = split_files(self._doppler.gps)
        if antex and self._doppler.ignore_gps_antennas:
            problem = "contradicts the ANTEX file in doppler.gps; give one"
            raise InputError(problem, "doppler.ignore_gps_antennas")
        if antex and not self._constellation.of_centres_of_mass:
            warn_once(
                "the ANTEX file is not used, because broadcast orbits already refer to the antennas"
            )
            return None
        return GpsAntennas(antex, orbits) if antex else None

    @functools.cached_property
    def _lacks_gps_antennas(self) -> bool:
        needed = self._constellation.of_centres_of_mass and not self._doppler.ignore_gps_antennas
        # The simulator sends its signals from the positions that it writes.
        simulated = all(f"/* {SIMULATED_LABEL}" in read_head(path) for path in self._doppler.gps)
        return needed and not simulated and self._gps_antennas is None

    def _satellites(self, observed: Observed, epochs: Instants, epoch: NDArray[np.intp]) -> Floats:
        known = self._constellation.names
        states = self._constellation.checked_states(epochs, self._doppler)
        names, which = np.unique(observed.satellite, return_inverse=True)
        column = np.array([known.index(name) if name in known else -1 for name in names])[which]
        found = np.where(column[:, None] < 0, np.full(STATE_SIZE, np.nan), states[epoch, column])
        if self._gps_antennas is None:
            return found
        wavelength_m = observed.wavelength_m
        if wavelength_m is None:
            hertz = CARRIER_HZ[(self._doppler.signal or "D1")[1]]
            wavelength_m = np.full(len(found), LIGHT_SPEED / hertz)
        return self._gps_antennas.moved(found, observed.satellite, epochs[epoch], wavelength_m)
