"""What may have happened to a boom, and the spacecraft that it leaves."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polhode.anomalies.search import BreakSearch
from polhode.core.errors import InputError, require
from polhode.core.quantity import Floats, floats, per_case
from polhode.mass.packing import Packed
from polhode.mass.solver import solve
from polhode.mass.spin_rate import spin_moment, spin_rate_ratio
from polhode.spacecraft import Spacecraft
from polhode.spacecraft.booms import segment_length
from polhode_engine.mass import rows
from polhode_engine.mass.assembly import boom_row

BREAK, STUCK, INTACT = range(3)
KIND_NAMES = ("break", "stuck", "none")
RATE_OUTPUTS = ("mass_kg", "cm_m", "inertia_kg_m2", "boom_moments")


class Damage(NamedTuple):
    """One for each case."""

    kind: NDArray[np.intp]
    boom: NDArray[np.intp]
    place_m: Floats
    """The length that stands out afterwards."""

    def take(self, cases: NDArray[np.intp]) -> "Damage":
        """The cases with these numbers, which may repeat."""
        return Damage(self.kind[cases], self.boom[cases], self.place_m[cases])

    def applied(self, packed: Packed) -> Packed:
        """A broken boom loses the rest of its length, and a stuck one keeps it at the root."""
        changes = {}
        for index in range(len(packed.segment_rows)):
            length, stowed = boom_row(index) + rows.LENGTH, boom_row(index) + rows.STOWED
            whole, own = packed.values[length], (self.boom == index) & (self.kind != INTACT)
            changes[length] = np.where(own, np.minimum(self.place_m, whole), whole)
            if (self.kind == STUCK).any():
                kept = np.where(self.kind == STUCK, whole - changes[length], 0.0)
                changes[stowed] = packed.values[stowed] + kept
        return packed.with_rows(changes)

    def rate_ratio(self, before: Packed, after: Mapping[str, Floats]) -> Floats:
        """The settled rate over that of the spacecraft as described; `after` has `RATE_OUTPUTS`.

        A stuck boom takes no momentum away.
        """
        ratio = spin_rate_ratio(before, after)
        if not (self.kind == STUCK).any():
            return ratio
        kept = spin_moment(solve(before, "inertia_kg_m2")) / spin_moment(after)
        return np.where(self.kind == STUCK, kept, ratio)


def candidates(spacecraft: Spacecraft, search: BreakSearch) -> list[bool]:
    """For each boom, whether it may have broken."""
    if not spacecraft.booms:
        raise InputError("is required to locate a break", "spacecraft.booms")
    allowed = f"must be one of the spacecraft's booms ({', '.join(spacecraft.booms)})"
    for index, name in enumerate(search.booms or []):
        require(name in spacecraft.booms, f"booms[{index}]", name, allowed)
    return [search.booms is None or name in search.booms for name in spacecraft.booms]


def segment_spans(spacecraft: Spacecraft, cases: int) -> Floats:
    """`[case, boom, segment, end]`: where each segment lies. A stowed one has no length."""
    designs = [spacecraft.boom_designs[boom.design] for boom in spacecraft.booms.values()]
    edges = np.zeros((cases, len(designs), max(map(len, designs)) + 1))
    for index, (boom, design) in enumerate(zip(spacecraft.booms.values(), designs, strict=True)):
        stowed, length = boom.extent(design)
        edge = -stowed
        for place, segment in enumerate(design, start=1):
            edge = edge + segment_length(segment)
            edges[:, index, place:] = np.clip(edge, 0.0, length)[..., None]
    return np.stack([edges[..., :-1], edges[..., 1:]], axis=-1)


def prior_per_m(spacecraft: Spacecraft, search: BreakSearch, cases: int) -> Floats:
    """`[case, boom]`: the density beforehand of each kind of anomaly, along the suspects."""
    possible = np.array(candidates(spacecraft, search))
    total = (segment_spans(spacecraft, cases)[:, :, -1, 1] * possible).sum(axis=1)
    require(
        (total > 0).all(),
        "spacecraft.booms",
        0.0,
        "no boom has any deployed length that could break",
    )
    anomaly = (1 - per_case(search.no_break_prior, cases)) / len(set(search.anomalies))
    return floats((anomaly / total)[:, None] * possible)
