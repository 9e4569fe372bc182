"""The GPS constellation, from whichever files describe it.

Broadcast ephemerides and almanacs follow IS-GPS-200. SP3 orbits take one polynomial through the ten
nearest epochs, never across a gap. TLEs are good enough to simulate with, and far too coarse for
real Doppler. Without files, an idealised constellation serves design studies.
"""

import itertools
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.constants import DAY_S
from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode.core.warn import warn_once
from polhode.doppler.measurements import TIME_ZERO
from polhode.doppler.settings import SKIP_ADVICE, Doppler
from polhode.environment.elements import plane_axes
from polhode.environment.interpolation import lagrange_basis
from polhode.formats.elements.element_set import ElementSet
from polhode.formats.gnss.almanac import Almanac, read_almanac
from polhode.formats.gnss.rinex_navigation import BroadcastOrbits, read_rinex_navigation
from polhode.formats.gnss.sp3 import GPS_ZERO, WEEK_S, PreciseOrbits, read_sp3
from polhode.formats.reading import read_elements
from polhode.formats.signatures import detect
from polhode.time.instants import Instants, format_time, julian_date, seconds_since
from polhode_engine.orbit.earth import MU

STATE_SIZE = 7
SIMULATED_LABEL = "SIMULATED data"  # the comment in the files that the simulator writes
NODES = 10  # SP3 epochs in one polynomial
LONGEST_STEP_S = 1800.0  # beyond it, the polynomial's velocity is off by millimetres a second
# The ephemerides are fitted with these two values, which are not quite today's.
GPS_MU, GPS_ROTATION = 3.986005e14, 7.2921151467e-5
USUAL_FIT_HOURS = 4.0
SLACK_S = 60.0  # a fresh upload's time of ephemeris is some seconds short of the hour
_LAG_S = 1 / 32  # half the difference that gives the velocity: 1e-7 m/s and 0.3 mm of error
_ROLLOVER_S = 1024 * WEEK_S
_FRESH_S = 90 * DAY_S
_NOT_IN_ALMANAC = ("delta_n", "idot", "cuc", "cus", "crc", "crs", "cic", "cis")
_OLDEST_ELEMENTS = np.timedelta64(30, "D")
NOMINAL_RADIUS_M = 26_559_700.0  # two orbits in a sidereal day
NOMINAL_INCLINATION = math.radians(55.0)
PLANES, PER_PLANE = 6, 5


class Constellation(ABC):
    """Satellites by name, such as G07."""

    names: tuple[str, ...]
    coarse = False
    """Whether the orbits are good for a simulation only."""
    of_centres_of_mass = False
    """Whether the states are those of the centres of mass, and not of the antennas."""

    @abstractmethod
    def states(self, instants: Instants) -> Floats:
        """Shape (instant, satellite, 7): GCRS position and velocity, and the clock's drift.

        The drift leaves out the periodic relativistic term. What is not known is NaN.
        """

    def checked_states(self, instants: Instants, doppler: Doppler) -> Floats:
        """One satellite missing is routine. All of them missing is a gap, which may be refused."""
        states = self.states(instants)
        gap = np.isnan(states[..., 0]).all(axis=1)
        if gap.any() and doppler.gaps == "refuse":
            problem = f"has no orbits at {format_time(instants[gap][0])} UTC"
            raise InputError(f"{problem}, and is not extrapolated. {SKIP_ADVICE}", "doppler.gps")
        return states


def in_gcrs(frame: str, instants: Instants, states: Floats) -> Floats:
    """Convert such states, in place, from the frame that they were given in."""
    from polhode.environment.frames import to_gcrs

    position, velocity = to_gcrs(frame, instants[:, None], states[..., :3], states[..., 3:6])
    states[..., :6] = np.concatenate([position, velocity], axis=-1)
    return states


def nearest(epochs: Instants, instants: Instants) -> NDArray[np.intp]:
    """For each instant, the index of the nearest of the sorted epochs."""
    return np.searchsorted(epochs[:-1] + np.diff(epochs) // 2, instants, "right")


class PreciseConstellation(Constellation):
    """The GPS satellites of one or more SP3 files. Where files overlap, the first one counts."""

    of_centres_of_mass = True

    def __init__(self, files: Sequence[PreciseOrbits]) -> None:
        self.names = tuple(sorted({n for file in files for n in file.satellites if n[0] == "G"}))
        self._times = np.unique(np.concatenate([file.times for file in files]))
        if not self.names or len(self._times) < NODES:
            raise InputError(f"must hold GPS satellites at {NODES} epochs or more", "doppler.gps")
        shape = (len(self._times), len(self.names))
        self._position, clock = np.full((*shape, 3), np.nan), np.full(shape, np.nan)
        jumped, usual_step = np.zeros(shape, bool), np.zeros(shape[0])
        manoeuvred = np.zeros(shape, bool)
        for file in reversed(files):
            if not file.earth_fixed:
                raise InputError(
                    f"SP3 orbits must be in an Earth-fixed frame, not in {file.frame}",
                    "doppler.gps",
                )
            rows = np.searchsorted(self._times, file.times)
            if len(rows) > 1:
                usual_step[rows] = np.median(seconds_since(file.times[:-1], file.times[1:]))
            for column, name in enumerate(file.satellites):
                if name in self.names:
                    known = ~np.isnan(file.position_m[:, column, 0])
                    manoeuvred[rows, self.names.index(name)] |= file.manoeuvred[:, column]
                    at = rows[known], self.names.index(name)
                    self._position[at] = file.position_m[known, column]
                    clock[at] = file.clock_s[known, column]
                    jumped[at] = file.clock_jumped[known, column]
        self._position[manoeuvred] = clock[manoeuvred] = np.nan  # whichever file has the flag
        step = seconds_since(self._times[:-1], self._times[1:])
        self._drift = np.where(jumped[1:], np.nan, np.diff(clock, axis=0) / step[:, None])
        gap = step > np.minimum(1.5 * np.maximum(usual_step[:-1], usual_step[1:]), LONGEST_STEP_S)
        self._run = np.concatenate([[0], np.cumsum(gap)])

    def states(self, instants: Instants) -> Floats:
        times, run = self._times, self._run
        before = np.maximum(np.searchsorted(times, instants, "right") - 1, 0)
        first, end = (np.searchsorted(run, run[before], side) for side in ("left", "right"))
        covered = (instants >= times[first]) & (instants <= times[end - 1]) & (end - first >= NODES)
        inside = np.flatnonzero(covered)
        starts = np.clip(before - NODES // 2 + 1, first, end - NODES)[inside]
        nodes = seconds_since(instants[inside], times[starts + np.arange(NODES)[:, None]])
        weights = np.array(list(lagrange_basis(nodes, np.zeros(len(inside))))).T
        states = np.full((len(instants), len(self.names), STATE_SIZE), np.nan)
        for start in np.unique(starts):
            these = starts == start
            found = np.tensordot(weights[these], self._position[start : start + NODES], 1)
            states[inside[these], :, :3], states[inside[these], :, 3:6] = found[:, 0], found[:, 1]
        states[inside, :, 6] = self._drift[np.minimum(before, end - 2)[inside]]
        return in_gcrs("ITRS", instants, states)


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
            warn_once(
                "doppler.gps: the almanac's epoch is over 90 days from the data, so its orbits "
                "are stale"
            )
        states = np.full((len(instants), len(self.names), STATE_SIZE), np.nan)
        for column, name in enumerate(self.names):
            own = np.flatnonzero(self._satellite == name)
            record = own[np.abs(ages[:, own]).argmin(axis=1)]
            rows = np.flatnonzero(known["health"][record] == 0)
            p = {key: values[record[rows]] for key, values in known.items()}
            state = earth_fixed_state(p, ages[rows, record[rows]])
            states[rows, column] = np.column_stack([state, p["af1"]])
        return in_gcrs("ITRS", instants, states)


def _name(elements: ElementSet) -> str:
    """G13 if the name line gives the PRN, as CelesTrak's do; else the catalogue number."""
    found = re.search(r"PRN\s*(\d\d?)\b", elements.name, re.IGNORECASE)
    return f"G{int(found[1]):02}" if found else str(elements.catalog_number or elements.label)


class ElementConstellation(Constellation):
    """Each satellite's nearest element set, through SGP4. The clocks are taken as perfect."""

    coarse = True

    def __init__(self, files: Sequence[list[ElementSet]]) -> None:
        self._sets: dict[str, list[ElementSet]] = {}
        for elements in sorted(itertools.chain(*files), key=lambda elements: elements.epoch):
            self._sets.setdefault(_name(elements), []).append(elements)
        self.names = tuple(sorted(self._sets))

    def states(self, instants: Instants) -> Floats:
        day, fraction = julian_date(instants, "UTC")
        states = np.full((len(instants), len(self.names), STATE_SIZE), np.nan)
        for column, name in enumerate(self.names):
            epochs = Instants([elements.epoch for elements in self._sets[name]])
            choice = nearest(epochs, instants)
            fresh = np.abs(instants - epochs[choice]) <= _OLDEST_ELEMENTS
            for chosen in np.unique(choice[fresh]):
                these = np.flatnonzero(fresh & (choice == chosen))
                satrec = self._sets[name][chosen].satrec()
                fault, position, velocity = satrec.sgp4_array(day[these], fraction[these])
                found = np.column_stack([1e3 * position, 1e3 * velocity, np.zeros(len(these))])
                states[these[fault == 0], column] = found[fault == 0]
        return in_gcrs("TEME", instants, states)


class NominalConstellation(Constellation):
    """A Walker pattern, 55 deg: 30/6/1, on circles and with perfect clocks."""

    def __init__(self) -> None:
        count = PLANES * PER_PLANE
        self.names = tuple(f"G{number + 1:02}" for number in range(count))
        self._motion = math.sqrt(MU / NOMINAL_RADIUS_M**3)
        self._cosine, self._sine = np.zeros((2, count, STATE_SIZE))
        for number in range(count):
            plane, slot = divmod(number, PER_PLANE)
            phase = math.tau * (slot / PER_PLANE + plane / count)
            out, ahead = (
                NOMINAL_RADIUS_M
                * plane_axes(NOMINAL_INCLINATION, math.tau * plane / PLANES, phase)[:2]
            )
            self._cosine[number, :6] = *out, *(self._motion * ahead)
            self._sine[number, :6] = *ahead, *(-self._motion * out)

    def states(self, instants: Instants) -> Floats:
        # Whole days are reduced separately, so that rounding adds no noise to the positions.
        days = Instants(instants.tai.astype("M8[D]"), "TAI")
        angle = self._motion * seconds_since(TIME_ZERO, days) % math.tau
        angle = (angle + self._motion * seconds_since(days, instants))[:, None, None]
        return np.asarray(np.cos(angle) * self._cosine + np.sin(angle) * self._sine)


_SOURCES: dict[str, tuple[str, Callable[[Path], Any], Callable[[Any], Constellation]]] = {
    "SP3": ("SP3", read_sp3, PreciseConstellation),
    "RINEX navigation": ("broadcast", read_rinex_navigation, BroadcastConstellation),
    "YUMA or SEM almanac": ("almanac", read_almanac, AlmanacConstellation),
    "TLE": ("TLE", read_elements, ElementConstellation),
    "OMM": ("TLE", read_elements, ElementConstellation),
}


def load_constellation(paths: Sequence[Path]) -> Constellation:
    """From files of one kind, or the built-in constellation if there are none."""
    if not paths:
        return NominalConstellation()
    sources = {_SOURCES[detect(path, _SOURCES)] for path in paths}
    if len(sources) > 1:
        kinds = sorted(kind for kind, _, _ in sources)
        raise InputError(f"mixes {' and '.join(kinds)} files; give one kind", "doppler.gps")
    _, read, constellation = sources.pop()
    return constellation([read(path) for path in paths])
