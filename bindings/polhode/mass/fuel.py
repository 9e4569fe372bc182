"""The fuel that a spacecraft holds, and its rigid core once some of that is used."""

import functools
import itertools
import operator
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats, floats, per_case
from polhode.mass.rigid import Moments, body_moments, rigid_core, tank_moments
from polhode.spacecraft import Spacecraft


def _table_intervals(spacecraft: Spacecraft) -> Iterator[tuple[Floats, Floats]]:
    """Between two rows: the fuel that is there, and that below it."""
    load, table = floats(spacecraft.fuel_fraction), spacecraft.fuel_table
    driest = np.minimum(table[0].mass_kg, table[-1].mass_kg)
    for row, other in itertools.pairwise(table):
        ends = floats(row.fuel_fraction), floats(other.fuel_fraction)
        low, high = np.minimum(*ends), np.maximum(*ends)
        slope = np.abs(floats(row.mass_kg) - floats(other.mass_kg)) / (high - low)
        below = np.minimum(row.mass_kg, other.mass_kg) - driest
        yield slope * (np.clip(load, low, high) - low), below


def _tank_loads(spacecraft: Spacecraft) -> Iterator[Floats]:
    for tank in spacecraft.tanks.values():
        yield floats(spacecraft.fuel_fraction if tank.fuel_fraction is None else tank.fuel_fraction)


def usable_fuel_kg(spacecraft: Spacecraft) -> Floats:
    """What the tanks hold, or the mass above the emptiest row of a `fuel_table`."""
    if spacecraft.fuel_table:
        return floats(sum(held for held, _ in _table_intervals(spacecraft)))
    tanks = zip(spacecraft.tanks.values(), _tank_loads(spacecraft), strict=True)
    return floats(sum(floats(tank.capacity_kg) * load for tank, load in tanks))


def _portions(spacecraft: Spacecraft, origin: Floats) -> Iterator[tuple[Floats, Floats, Moments]]:
    """Of each portion of the fuel: the mass used before it, its own, and moments in proportion."""
    fuel, table = usable_fuel_kg(spacecraft), spacecraft.fuel_table
    if table:
        pairs = itertools.pairwise(body_moments(row, origin) for row in table)
        for (held, below), (row, other) in zip(_table_intervals(spacecraft), pairs, strict=True):
            yield np.maximum(fuel - (below + held), 0.0), held, row + other * floats(-1.0)
    elif spacecraft.tanks:
        tanks = zip(spacecraft.tanks.values(), _tank_loads(spacecraft), strict=True)
        parts = (tank_moments(tank, origin) * load for tank, load in tanks)
        yield floats(0.0), fuel, functools.reduce(operator.add, parts)


class Drain:
    """Each case's rigid core as its fuel is used. Each tank gives the same share of its load."""

    def __init__(self, spacecraft: Spacecraft, cases: int) -> None:
        core = rigid_core(spacecraft)
        self._origin, self._fixed = per_case(core.origin, cases, (3,)), core.fixed
        self._loaded = core.fixed + core.fuel * floats(spacecraft.fuel_fraction)
        self._portions = [
            (per_case(before, cases), per_case(held, cases), _per_kg_used(moments))
            for before, held, moments in _portions(spacecraft, core.origin)
        ]

    def _less(self, moments: Moments, cases: NDArray[np.intp], used_kg: Floats) -> Moments:
        moments = moments.take(cases)
        for before, held, change in self._portions:
            taken = np.minimum(np.maximum(used_kg - before[cases], 0.0), held[cases])
            moments += change.take(cases) * taken
        return moments

    def fixed(self, cases: NDArray[np.intp], used_kg: Floats) -> Moments:
        """`RigidCore.fixed` of these cases, which may repeat, less all the fuel that is used."""
        return self._less(self._fixed, cases, used_kg)

    def centred(self, cases: NDArray[np.intp], used_kg: Floats) -> tuple[Floats, Floats]:
        """The centre of mass and the inertia tensor of a spacecraft that is only its core."""
        offset, inertia = self._less(self._loaded, cases, used_kg).centred()
        return self._origin[cases] + offset, inertia


def _per_kg_used(moments: Moments) -> Moments:
    return moments * (-1.0 / np.where(moments.mass == 0.0, np.inf, moments.mass))
