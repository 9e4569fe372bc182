"""The fuel that a spacecraft holds, and the spacecraft once some of it is used."""

import itertools
from collections.abc import Iterator

import numpy as np

from polhode.core.quantity import Floats, floats
from polhode.spacecraft import Spacecraft


def _table_intervals(spacecraft: Spacecraft) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Between two rows: the fuel that is there, its mass for a unit of load, and that below it."""
    load, table = floats(spacecraft.fuel_fraction), spacecraft.fuel_table
    driest = np.minimum(table[0].mass_kg, table[-1].mass_kg)
    for row, other in itertools.pairwise(table):
        ends = floats(row.fuel_fraction), floats(other.fuel_fraction)
        low, high = np.minimum(*ends), np.maximum(*ends)
        slope = np.abs(floats(row.mass_kg) - floats(other.mass_kg)) / (high - low)
        below = np.minimum(row.mass_kg, other.mass_kg) - driest
        yield slope * (np.clip(load, low, high) - low), slope, below


def usable_fuel_kg(spacecraft: Spacecraft) -> Floats:
    """What the tanks hold, or the mass above the emptiest row of a `fuel_table`."""
    if spacecraft.fuel_table:
        return floats(sum(held for held, _, _ in _table_intervals(spacecraft)))
    total = floats(0.0)
    for tank in spacecraft.tanks.values():
        load = spacecraft.fuel_fraction if tank.fuel_fraction is None else tank.fuel_fraction
        total = total + floats(tank.capacity_kg) * floats(load)
    return total


def drained(spacecraft: Spacecraft, used_kg: Floats) -> Spacecraft:
    """The spacecraft with so much less fuel. Each tank gives the same share of what it holds."""
    fuel, load = usable_fuel_kg(spacecraft), floats(spacecraft.fuel_fraction)
    if spacecraft.fuel_table:
        for held, slope, below in _table_intervals(spacecraft):
            taken = np.clip(below + held - (fuel - used_kg), 0.0, held) * (used_kg > 0.0)
            load = load - taken / np.where(slope > 0.0, slope, 1.0)
        return spacecraft.model_copy(update={"fuel_fraction": load})
    share = 1.0 - used_kg / np.where(fuel > 0.0, fuel, 1.0)
    tanks = {
        name: tank.model_copy(update={"fuel_fraction": share * floats(tank.fuel_fraction)})
        for name, tank in spacecraft.tanks.items()
        if tank.fuel_fraction is not None
    }
    changes = {"fuel_fraction": share * load, "tanks": spacecraft.tanks | tanks}
    return spacecraft.model_copy(update=changes)
