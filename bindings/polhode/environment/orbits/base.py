"""What orbit tables share: their keys, and the choice of one satellite's records from files."""

import functools
import re
from abc import abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import StrictBool, model_validator

from polhode.core.errors import InputError, require
from polhode.core.model import Model
from polhode.core.quantity import Number, Positive, Quantity, floats
from polhode.environment.air import Air
from polhode.environment.file_cache import read_cached
from polhode.environment.trajectory import Trajectory
from polhode.formats.elements.element_set import ALPHA_5
from polhode.time.clock import Clock
from polhode.time.instants import Epoch, Instant, parse_time
from polhode_engine.orbit.earth import RADIUS

Record = TypeVar("Record")

_parsed = functools.lru_cache(maxsize=16)(parse_time)  # each case of a sweep asks several times


class OrbitModel(Model):
    """One way to describe an orbit."""

    reentry_km: Annotated[ArrayLike, Quantity(at_least=50, at_most=200)] = 100.0
    """A case ends as re-entered on falling to this height over the equatorial radius."""

    @property
    def reentry_m(self) -> float:
        """One case's re-entry altitude."""
        return 1e3 * floats(self.reentry_km).item()

    @abstractmethod
    def own_epoch(self) -> Instant | None:
        """When a run starts unless it names a time itself."""

    @abstractmethod
    def trajectory(self, clock: Clock, air: Air | None, until_s: float) -> Trajectory:
        """One case's motion, good at least to `until_s` if the orbit lasts and has the data."""


class ElementOrbit(OrbitModel):
    """An orbit given by classical elements in GCRS."""

    perigee_km: Positive
    """Height of perigee over the equatorial radius, 6378.137 km."""
    apogee_km: Annotated[ArrayLike, Quantity(above=0, at_most=1.5e6)]
    """Height of apogee over the equatorial radius."""
    inclination_deg: Annotated[ArrayLike, Quantity(at_least=0, at_most=180)]
    """Inclination to the equator."""
    raan_deg: Number = 0.0
    """Right ascension of the ascending node."""
    arg_perigee_deg: Number = 0.0
    """Argument of perigee."""
    mean_anomaly_deg: Number = 0.0
    """Mean anomaly at the orbit's epoch; 0 is perigee."""
    epoch: Epoch | None = None
    """When the elements hold. Without it, they hold at the start of the run."""
    decay: StrictBool | None = None
    """`false` describes an orbit that its operator maintains: its size, shape and inclination stay
    fixed, so neither the air nor the Sun and the Moon change it. For a `numerical` orbit, it only
    turns drag off. By default, a `mean` or `numerical` orbit decays if there is an atmosphere. An
    orbit that cannot decay is then refused if the spacecraft would clearly re-enter within the
    span."""

    @model_validator(mode="after")
    def _check_apsides(self) -> Self:
        ordered = floats(self.apogee_km) >= floats(self.perigee_km)
        allowed = "must be at least perigee_km, {perigee:g}"
        require(ordered, "apogee_km", self.apogee_km, allowed, perigee=self.perigee_km)
        return self

    def own_epoch(self) -> Instant | None:
        return None if self.epoch is None else _parsed(self.epoch)

    def epoch_s(self, clock: Clock) -> float:
        """When the elements hold, in seconds from time zero."""
        return 0.0 if self.epoch is None else float(clock.seconds(self.own_epoch()))

    def ellipse(self) -> tuple[float, float]:
        """One case's semi-major axis in metres, and its eccentricity."""
        low, high = (
            RADIUS + 1e3 * floats(height).item() for height in (self.perigee_km, self.apogee_km)
        )
        return (low + high) / 2, (high - low) / (high + low)

    def angles(self) -> list[float]:
        """One case's inclination, node, argument of perigee and mean anomaly, in radians."""
        degrees = (self.inclination_deg, self.raan_deg, self.arg_perigee_deg, self.mean_anomaly_deg)
        return [np.radians(floats(angle)).item() for angle in degrees]


class Drag(NamedTuple):
    """What makes one case's orbit decay."""

    air: Air
    ballistic_kg_m2: float


class PerturbedOrbit(ElementOrbit):
    """An orbit given by elements, which precesses and can decay."""

    ballistic_coefficient_kg_m2: Positive | None = None
    """Mass over the product of drag coefficient and mean area. By default, a propagation takes
    it from the spacecraft's mass and surface."""

    @property
    def decays(self) -> bool:
        """Whether it has a ballistic coefficient, and is not held up."""
        return self.decay is not False and self.ballistic_coefficient_kg_m2 is not None

    def drag(self, clock: Clock, air: Air | None) -> Drag | None:
        """One case's drag, or None if there is none. Raises if what it needs is missing."""
        in_vacuum = air is None and not (self.decay or self.decays)
        if self.decay is False or in_vacuum:
            return None
        if air is None:
            key = "ballistic_coefficient_kg_m2" if self.decays else "decay"
            raise InputError("needs an [atmosphere] to decay in", f"orbit.{key}")
        if self.ballistic_coefficient_kg_m2 is None:
            problem = (
                "is required for an orbit in air; to ignore the decay, give orbit.decay = false"
            )
            raise InputError(problem, "orbit.ballistic_coefficient_kg_m2")
        if (start_s := self.epoch_s(clock)) > 0:
            problem = (
                f"= {self.epoch!r}: a decaying orbit cannot be propagated back to {clock.text(0)}"
            )
            raise InputError(
                f"{problem}; to ignore the decay, give orbit.decay = false", "orbit.epoch"
            )
        air.require(start_s, start_s)
        return Drag(air, floats(self.ballistic_coefficient_kg_m2).item())


def time_zero(epoch: Epoch | None, orbit: OrbitModel | None) -> Instant | None:
    """The epoch that was given, or else the orbit's own."""
    if epoch is not None:
        return parse_time(epoch)
    return None if orbit is None else orbit.own_epoch()


def read_all(reader: Callable[[Path], list[Record]], files: Path | list[Path]) -> list[Record]:
    """The records of one file or of several, in order."""
    paths = files if isinstance(files, list) else [files]
    if not paths:
        raise InputError("= []: must name at least one file", "orbit.file")
    return [record for path in paths for record in read_cached(reader, path)]


def _normalised(name: object) -> str:
    """Words and numbers, without punctuation, letter case or leading zeros."""
    words = re.findall(r"\d+|[^\W\d_]+", "" if name is None else str(name).casefold())
    return " ".join(word.lstrip("0") or "0" for word in words)


def _names(record: Any) -> list[str]:
    """The identifiers of the record's object, the most reliable first."""
    number = getattr(record, "catalog_number", None)
    names = [_normalised(name) for name in (number, record.object_id, record.name)]
    if number is not None and 100_000 <= number < 340_000:  # as a TLE spells it, in Alpha-5
        names.append(_normalised(f"{ALPHA_5[number // 10_000]}{number % 10_000}"))
    return [name for name in names if name and name != "unknown"] or [""]


def one_satellite(records: Sequence[Any], satellite: str | int | None) -> list[Any]:
    """The records of the satellite with that number, designator, name or part of a name."""
    objects: dict[str, list[Any]] = {}
    for record in records:
        objects.setdefault(_names(record)[0], []).append(record)
    found, wanted = list(objects.values()), _normalised(satellite)
    if satellite is not None:
        exact = [own for own in found if any(wanted in _names(record) for record in own)]
        found = exact or [
            own for own in found if any(f" {wanted} " in f" {_normalised(r.name)} " for r in own)
        ]
    if len(found) == 1:
        return found[0]
    choices = [own[0].label for own in found or objects.values()]
    listed = ", ".join(choices[:8]) + (f" and {len(choices) - 8} more" if choices[8:] else "")
    if satellite is None:
        raise InputError(f"is required to choose among {listed}", "orbit.satellite")
    problem = "fits several:" if found else "is not there; found"
    raise InputError(f"= {satellite!r}: {problem} {listed}", "orbit.satellite")
