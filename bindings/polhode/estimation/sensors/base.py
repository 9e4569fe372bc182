"""What a sensor declares, and the units that several share."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from polhode.core.quantity import Floats
from polhode.formats.tables.units import unit_key

Units: TypeAlias = Mapping[str, float]
"""Each unit's factor to the first, which is Polhode's."""
Spellings: TypeAlias = dict[tuple[str, ...], float]
"""The sets of column names that may hold a quantity, each with the factor of its unit."""


DEGREES = {"deg": 1.0, "rad": 180 / math.pi, "arcmin": 1 / 60, "arcsec": 1 / 3600}


@dataclass(frozen=True, eq=False)
class Observable:
    """A quantity as a table holds it, in one column or several."""

    units: Units
    spellings: Spellings
    sigma_spellings: Spellings
    keywords: str
    """A pattern for one word of a column's name, by which `inspect` guesses the quantity."""
    impossible: Callable[[Floats], Any] = lambda values: False
    """Which rows of `values[row, column]` no motion can give."""
    to_channels: Callable[[Floats], Floats] = np.asarray
    bounded: bool = False
    """Its values may lie anywhere in their range, so an isolated one is no fill value."""
    saturates: bool = False
    """Its sensor has a range, and reads the end of that range for anything beyond it."""
    dimensionless: bool = False
    """`units` are those of its sigma alone."""

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(next(iter(self.spellings)))

    def factor(self, unit: str) -> float | None:
        """The factor of a unit in any spelling, such as `deg/s` or `°/s`; None if it is unknown."""
        known = {unit_key(name): factor for name, factor in self.units.items()}
        return known.get(unit_key(unit))


@dataclass(frozen=True, eq=False)
class Sensor:
    """A measurement model. Values are arrays of `[..., sample, channel]`."""

    name: str
    channels: tuple[str, ...]
    """Their names in a result, each with its unit."""
    observables: Mapping[str, Observable]
    """By their keys in a mapping, in the order of the channels."""
    predict: Callable[[Mapping[str, Any]], Floats]
    """What a perfect sensor reads, from the outputs of a propagation."""
    records: tuple[str, ...] = ()
    """What `propagate.record` must hold for `predict`."""
    difference: Callable[[Floats, Floats], Floats] = np.subtract
    """Measured minus predicted."""
    spin_deg_s: Callable[[Floats], Floats] | None = None
    """The spin rate that each sample shows, if it does."""
    turn_deg: Callable[[Floats], Floats] | None = None
    """The turn from each sample to the next, if the readings depend on the spin phase."""

    @property
    def needs_phase(self) -> bool:
        return self.turn_deg is not None

    @property
    def is_linear(self) -> bool:
        """Whether its values can be subtracted and averaged, as directions cannot."""
        return self.difference is np.subtract


def spellings(units: Units, *stems: str, axes: str = "") -> Spellings:
    """The names of each stem in each unit, such as `wx_rpm` to `wz_rpm` for the stem `w`."""
    return {
        tuple(f"{stem}{axis}_{unit}" for axis in axes or [""]): factor
        for stem in stems
        for unit, factor in units.items()
    }


def sigma_spellings(units: Units, *stems: str) -> Spellings:
    """Names such as `ra_sigma_deg`, `sigma_ra_deg` and `sigma_deg`."""
    own = (name for stem in stems for name in (f"{stem}_sigma", f"sigma_{stem}"))
    return spellings(units, *own, "sigma")
