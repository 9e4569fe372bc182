"""Element sets, as TLE or OMM, propagated by SGP4."""

import dataclasses
import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from polhode.core.constants import DAY_S
from polhode.core.errors import InputError
from polhode.core.keys import plain
from polhode.core.quantity import Floats, Names, Positive, floats
from polhode.core.warn import warn_once
from polhode.environment.air import Air
from polhode.environment.orbits.base import OrbitModel, one_satellite, read_all
from polhode.environment.trajectory import Coverage, Trajectory
from polhode.formats.elements.element_set import ElementSet
from polhode.formats.elements.tle import parse
from polhode.formats.reading import read_elements
from polhode.time.clock import Clock
from polhode.time.instants import Instant, format_time

_GREATEST_RISE = 1.15  # times the apogee radius of a circular orbit; beyond it, SGP4 has diverged
_DIVERGED = "its drag term puts the satellite far above its orbit"
_DECAYED = 6  # the only one of SGP4's error codes that says so
_FALLING_KM = 150.0  # this low, drag can break the theory in the last orbits, by another code
_THRUST_BSTAR = -0.01  # fits of noise give negative drag terms too, but smaller ones


class _Identifiers(Names):
    """Names, which may be given as catalogue numbers."""

    def check(self, value: Any, key: str = "") -> Any:
        if type(value := plain(value, arrays=True)) is int:
            return value
        if isinstance(value, list | tuple):
            value = [str(name) if type(name) is int else name for name in value]
        return super().check(value, key)

    def __get_pydantic_json_schema__(self, source: Any, handler: Any) -> dict[str, Any]:
        return {"anyOf": [{"type": "string"}, {"type": "integer"}]}


class TleOrbit(OrbitModel):
    """One element set, or a history of them from which each moment takes the nearest."""

    model: Literal["tle", "omm"] = "tle"
    """Selects this orbit model. Either name takes either format."""
    file: Path | list[Path] | None = None
    """One or more TLE or OMM files."""
    lines: str | list[str] | None = None
    """One or more TLEs, as one text or line by line, in place of a file."""
    satellite: Annotated[Any, _Identifiers()] | None = None
    """Catalogue number, international designator or name, where there are several objects."""
    max_age_days: Positive = 14.0
    """How far from its epoch, either way, an element set may be used."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if (self.file is None) == (self.lines is None):
            raise InputError("give either this or lines, the text of a TLE", "file")
        return self

    def element_sets(self) -> list[ElementSet]:
        """The satellite's sets in order of epoch. Of two with one epoch, the newer counts."""
        if self.file is None:
            text = self.lines if isinstance(self.lines, str) else "\n".join(self.lines or [])
            sets = parse(text.splitlines(), "orbit.lines")
        else:
            sets = read_all(read_elements, self.file)
        by_epoch: dict[Instant, list[ElementSet]] = {}
        for each in one_satellite(sets, self.satellite):
            by_epoch.setdefault(each.epoch, []).append(each)
        return [_newest(by_epoch[epoch]) for epoch in sorted(by_epoch)]

    def own_epoch(self) -> Instant | None:
        if isinstance(self.satellite, np.ndarray):  # each case has its own
            return None
        return self.element_sets()[0].epoch

    def trajectory(self, clock: Clock, air: Air | None, until_s: float) -> Trajectory:
        return _Sgp4Motion(self.element_sets(), clock, floats(self.max_age_days).item())


def _newest(sets: list[ElementSet]) -> ElementSet:
    """The newest of the sets with one epoch: by creation date, set number, or else file order."""
    for key in ("created", "set_number"):
        if len(sets) > 1 and all(getattr(each, key) is not None for each in sets):
            latest = max(getattr(each, key) for each in sets)
            sets = [each for each in sets if getattr(each, key) == latest]
    if len({(each.mean_motion_rev_day, each.mean_anomaly_deg, each.bstar) for each in sets}) > 1:
        warn_once(
            f"{sets[0].label} has different element sets of the epoch {format_time(sets[0].epoch)},"
            " and nothing says which is newer, so the last one given is used"
        )
    return sets[-1]


class _Sgp4Motion(Trajectory):
    exact_velocity = False

    def __init__(self, sets: list[ElementSet], clock: Clock, max_age_days: float) -> None:
        self._clock, self._satrecs = clock, [each.satrec() for each in sets]
        self._sets = sets
        self._epochs = clock.seconds([each.epoch for each in sets])
        self.breakpoints = (self._epochs[:-1] + self._epochs[1:]) / 2
        age = min(max_age_days, 36525.0) * DAY_S  # a century, so that its ends are still dates
        self.coverage = Coverage(
            ((epoch - age, epoch + age) for epoch in self._epochs),
            f"{sets[0].label}, with max_age_days = {max_age_days:g},",
            'add element sets, raise that limit, or use model = "mean"',
        )

    def _nearest_set(self, seconds: Floats) -> NDArray[np.intp]:
        return np.searchsorted(self.breakpoints, seconds)

    def evaluate(self, seconds: Floats, segment_s: Floats) -> Floats:
        from polhode.environment.frames import rotate, rotation

        teme = self._teme(seconds, segment_s)
        gcrs = rotate(rotation("TEME", self._clock.instants(seconds)), teme)
        return gcrs.transpose(0, 2, 1).reshape(6, -1)

    def approximate(self, seconds: Floats, segment_s: Floats) -> Floats:
        from polhode.environment.low_precision import teme_to_gcrs

        teme = np.ascontiguousarray(self._teme(seconds, segment_s).transpose(0, 2, 1))
        return teme_to_gcrs(self._clock, seconds, teme).reshape(6, -1)

    def _teme(self, seconds: Floats, segment_s: Floats) -> Floats:
        """Positions and velocities `[2, n, 3]`."""
        numbers = self._nearest_set(segment_s)
        used = np.flatnonzero(np.bincount(numbers)).tolist()
        if len(used) == 1:
            return 1e3 * self._propagate(used[0], seconds - self._epochs[used[0]])
        teme = np.empty((2, len(seconds), 3))
        for number in used:
            these = numbers == number
            teme[:, these] = self._propagate(number, seconds[these] - self._epochs[number])
        return 1e3 * teme

    def _propagate(self, number: int, age_s: Floats) -> Floats:
        from sgp4.api import SGP4_ERRORS

        satrec = self._satrecs[number]
        midnight = np.full(len(age_s), satrec.jdsatepoch)
        errors, *teme = satrec.sgp4_array(midnight, satrec.jdsatepochF + age_s / DAY_S)
        states = np.array(teme)
        # Its drag terms are polynomials in time, which diverge with no error code.
        furthest_km = (1 + satrec.alta) * satrec.radiusearthkm * (_GREATEST_RISE + 2 * satrec.ecco)
        failed = (errors != 0) | (np.linalg.norm(states[0], axis=-1) > furthest_km)
        # Forward in time a failure is the orbit's decay. Backward it is only the theory's limit.
        if (early := failed & (age_s <= 0)).any():
            when = self._clock.text(self._epochs[number] + age_s[early][0])
            cause = SGP4_ERRORS.get(errors[early][0], _DIVERGED)
            cause += ". That is before the element set's epoch, so use an earlier set"
            raise InputError(f"SGP4 fails at {when}: {cause}", "orbit")
        states[:, failed] = np.nan
        return states

    def _require_in_orbit(self, seconds: float) -> None:
        """Long after they fail, SGP4's polynomials bring the satellite back with no error."""
        number = int(self._nearest_set(np.array(seconds)))
        ages = np.linspace(0.0, seconds - self._epochs[number], 1000)
        failed = np.isnan(self._propagate(number, ages)[0, :, 0])
        if failed.any():
            first = int(np.argmax(failed))
            self._require_decay(number, ages[max(first - 1, 0)], ages[first])
            end = self._clock.text(self._epochs[number] + ages[first])
            raise InputError(f"has decayed by {end}, before {self._clock.text(seconds)}", "orbit")

    def _require_decay(self, number: int, good_s: float, failed_s: float) -> None:
        """Refuse a failure of SGP4 between these ages, unless it is the orbit's decay."""
        from sgp4.api import SGP4_ERRORS

        satrec, ages = self._satrecs[number], np.linspace(good_s, failed_s, 1000)
        radius_km = np.linalg.norm(self._propagate(number, ages)[0], axis=-1)
        if not np.isnan(radius_km).any():
            return
        first = int(np.argmax(np.isnan(radius_km)))
        height_km = radius_km[max(first - 1, 0)] - satrec.radiusearthkm
        code, seconds = satrec.sgp4_tsince(ages[first] / 60)[0], self._epochs[number] + ages[first]
        if code == _DECAYED or height_km < _FALLING_KM:
            self._require_true_fall(number, seconds)
            return
        # A divergence comes some time before the library's own error, if there is one.
        minutes = ages[first] / 60 + np.linspace(0.0, math.tau / satrec.no_kozai, 1000)
        code = next(filter(None, (satrec.sgp4_tsince(each)[0] for each in minutes)), 0)
        cause = f"error {code}, {SGP4_ERRORS[code]}" if code not in (0, _DECAYED) else _DIVERGED
        height = f", at a height of {height_km:,.0f} km" if first else ""
        raise InputError(
            f"SGP4 fails at {self._clock.text(seconds)}{height}: {cause}. That is not a re-entry; "
            f"the drag term is {satrec.bstar:g}. End the run sooner, or give another element set",
            "orbit",
        )

    def _require_true_fall(self, number: int, seconds: float) -> None:
        """A negative drag term brings an orbit down only because SGP4's series diverge."""
        own = self._sets[number]
        if self._satrecs[number].bstar >= 0:
            return
        no_drag = _Sgp4Motion([dataclasses.replace(own, bstar=0.0)], self._clock, math.inf)
        if math.isinf(Trajectory.reentry(no_drag, 1e3 * _FALLING_KM, seconds + DAY_S)):
            raise InputError(
                f"the drag term of {own.label} is negative, {own.bstar:g}, as under thrust, and "
                f"SGP4 diverges by {self._clock.text(seconds)}. That is not a re-entry. End the "
                'run sooner, give another element set, or use model = "mean"',
                "orbit",
            )

    def states(self, seconds: Floats) -> Floats:
        for end in {float(seconds.min()), float(seconds.max())}:
            self._require_in_orbit(end)
        return super().states(seconds)

    def reentry(self, reentry_m: float, until_s: float) -> float:
        self._require_in_orbit(0.0)
        found = super().reentry(reentry_m, until_s)
        if math.isfinite(found):
            just_after = found + 0.01
            number = int(self._nearest_set(np.array(just_after)))
            self._require_decay(number, *(np.array([found, just_after]) - self._epochs[number]))
            self._require_true_fall(number, found)
        first, last = self._nearest_set(np.array([0.0, min(found, until_s)]))
        if any(satrec.bstar < _THRUST_BSTAR for satrec in self._satrecs[first : last + 1]):
            warn_once(
                f"an element set of {self._sets[0].label} has a large negative drag term, as under "
                "thrust, so SGP4 goes on raising its orbit"
            )
        return found
