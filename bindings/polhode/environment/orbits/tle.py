"""Element sets, as TLE or OMM, propagated by SGP4."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import StrictInt, model_validator

from polhode.core.constants import DAY_S
from polhode.core.errors import InputError
from polhode.core.quantity import Floats, Positive, floats
from polhode.environment.air import Air
from polhode.environment.coverage import Coverage
from polhode.environment.orbits._records import one_satellite, read_all
from polhode.environment.orbits.base import OrbitModel
from polhode.environment.trajectory import Trajectory
from polhode.formats import read_elements
from polhode.formats.elements.tle import parse
from polhode.time.clock import Clock
from polhode.time.instants import Instant

if TYPE_CHECKING:
    from polhode.formats import ElementSet

_GREATEST_RISE = 1.15  # over a round orbit's radius: drag takes no satellite down from so high
_RUNAWAY = "its drag term puts the satellite far above its orbit"


class TleOrbit(OrbitModel):
    """One element set, or a history of them from which each moment takes the nearest."""

    model: Literal["tle", "omm"] = "tle"
    """Selects this orbit model. Either name takes either format."""
    file: Path | list[Path] | None = None
    """One or more TLE or OMM files."""
    lines: str | list[str] | None = None
    """One or more TLEs, as one text or line by line, in place of a file."""
    satellite: str | StrictInt | None = None
    """Catalogue number, international designator or name, where there are several objects."""
    max_age_days: Positive = 14.0
    """How far from its epoch, either way, an element set may be used."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if (self.file is None) == (self.lines is None):
            raise InputError("give either this or lines, the text of a TLE", "file")
        return self

    def element_sets(self) -> "list[ElementSet]":
        """The satellite's sets in order of epoch. Of two with one epoch, the later given counts."""
        if self.file is None:
            text = self.lines if isinstance(self.lines, str) else "\n".join(self.lines or [])
            sets = parse(text.splitlines(), "orbit.lines")
        else:
            sets = read_all(read_elements, self.file)
        by_epoch = {each.epoch: each for each in one_satellite(sets, self.satellite)}
        return [by_epoch[epoch] for epoch in sorted(by_epoch)]

    def own_epoch(self) -> Instant:
        return self.element_sets()[0].epoch

    def trajectory(self, clock: Clock, air: Air | None, until_s: float) -> Trajectory:
        return _Sgp4Motion(self.element_sets(), clock, floats(self.max_age_days).item())


class _Sgp4Motion(Trajectory):
    exact_velocity = False

    def __init__(self, sets: "list[ElementSet]", clock: Clock, max_age_days: float) -> None:
        self._clock, self._satrecs = clock, [each.satrec() for each in sets]
        self._epochs = clock.seconds([each.epoch for each in sets])
        self._handovers = (self._epochs[:-1] + self._epochs[1:]) / 2
        age = min(max_age_days, 36525.0) * DAY_S  # a century, so that its ends are still dates
        self.coverage = Coverage(
            ((epoch - age, epoch + age) for epoch in self._epochs),
            f"{sets[0].label}, with max_age_days = {max_age_days:g},",
            'add element sets, raise that limit, or use model = "mean"',
        )

    def jumps(self, start_s: float, stop_s: float) -> Floats:
        return floats(self._handovers[(self._handovers > start_s) & (self._handovers < stop_s)])

    def piece(self, seconds: Floats) -> NDArray[np.int64]:
        return np.searchsorted(self._handovers, seconds)

    def evaluate(self, seconds: Floats, chosen_at: Floats) -> Floats:
        from polhode.environment.frames import rotate, rotation

        teme = self._teme(seconds, chosen_at)
        gcrs = rotate(rotation("TEME", self._clock.instants(seconds)), teme)
        return gcrs.transpose(0, 2, 1).reshape(6, -1)

    def roughly(self, seconds: Floats, chosen_at: Floats) -> Floats:
        from polhode.environment.rough import since_1970, teme_to_gcrs

        teme = np.ascontiguousarray(self._teme(seconds, chosen_at).transpose(0, 2, 1))
        return teme_to_gcrs(since_1970(self._clock, seconds), teme).reshape(6, -1)

    def _teme(self, seconds: Floats, chosen_at: Floats) -> Floats:
        """Positions and velocities `[2, n, 3]`."""
        pieces = self.piece(chosen_at)
        used = np.flatnonzero(np.bincount(pieces)).tolist()
        if len(used) == 1:
            return 1e3 * self._propagate(used[0], seconds - self._epochs[used[0]])
        teme = np.empty((2, len(seconds), 3))
        for piece in used:
            these = pieces == piece
            teme[:, these] = self._propagate(piece, seconds[these] - self._epochs[piece])
        return 1e3 * teme

    def _propagate(self, piece: int, age_s: Floats) -> Floats:
        from sgp4.api import SGP4_ERRORS

        satrec = self._satrecs[piece]
        midnight = np.full(len(age_s), satrec.jdsatepoch)
        errors, *teme = satrec.sgp4_array(midnight, satrec.jdsatepochF + age_s / DAY_S)
        states = np.array(teme)
        # Its drag terms are polynomials in time, which run away with no error code.
        furthest_km = (1 + satrec.alta) * satrec.radiusearthkm * (_GREATEST_RISE + 2 * satrec.ecco)
        failed = (errors != 0) | (np.linalg.norm(states[0], axis=-1) > furthest_km)
        # Forward in time a failure is the orbit's decay. Backward it is only the theory's limit.
        if (early := failed & (age_s <= 0)).any():
            when = self._clock.text(self._epochs[piece] + age_s[early][0])
            cause = SGP4_ERRORS.get(errors[early][0], _RUNAWAY)
            cause += ". That is before the element set's epoch, so use an earlier set"
            raise InputError(f"SGP4 fails at {when}: {cause}", "orbit")
        states[:, failed] = np.nan
        return states

    def _require_alive(self, seconds: float) -> None:
        """Long after they fail, SGP4's polynomials bring the satellite back with no error."""
        piece = int(self.piece(np.array(seconds)))
        ages = np.linspace(0.0, seconds - self._epochs[piece], 1000)
        failed = np.isnan(self._propagate(piece, ages)[0, :, 0])
        if failed.any():
            end = self._clock.text(self._epochs[piece] + ages[np.argmax(failed)])
            raise InputError(f"has decayed by {end}, before {self._clock.text(seconds)}", "orbit")

    def states(self, seconds: Floats) -> Floats:
        for end in {float(seconds.min()), float(seconds.max())}:
            self._require_alive(end)
        return super().states(seconds)

    def reentry(self, floor_m: float, until_s: float) -> float:
        self._require_alive(0.0)
        return super().reentry(floor_m, until_s)
