"""The rigid core of a spacecraft: body and fuel, as additive moments of mass."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.core.geometry import dot, outer
from polhode.core.quantity import Floats, floats
from polhode.spacecraft import Body, Spacecraft, Tank


def point_inertia(position: Floats) -> Floats:
    """Inertia tensor of a unit mass at `position`."""
    return dot(position, position)[..., None, None] * np.eye(3) - outer(position, position)


@dataclass(frozen=True)
class Moments:
    """Mass, first moment and inertia tensor about some point."""

    mass: Floats
    first: Floats
    inertia: Floats

    @classmethod
    def point(cls, position: Floats) -> "Moments":
        """A unit mass."""
        return cls(floats(1.0), position, point_inertia(position))

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(
            self.mass + other.mass, self.first + other.first, self.inertia + other.inertia
        )

    def __mul__(self, factor: Floats) -> "Moments":
        return Moments(
            self.mass * factor,
            self.first * factor[..., None],
            self.inertia * factor[..., None, None],
        )

    def take(self, cases: NDArray[np.intp]) -> "Moments":
        """Those of these cases. What is not swept stays without a case axis."""
        parts = enumerate((self.mass, self.first, self.inertia))
        return Moments(*(part[cases] if part.ndim > rank else part for rank, part in parts))

    def centred(self) -> tuple[Floats, Floats]:
        """The centre of mass from that point, and the inertia tensor about it."""
        cm = self.first / self.mass[..., None]
        return cm, self.inertia - self.mass[..., None, None] * point_inertia(cm)


_ZERO = Moments(floats(0.0), np.zeros(3), np.zeros((3, 3)))


@dataclass(frozen=True)
class RigidCore:
    """Moments about `origin`: `fixed`, plus `fuel` times the spacecraft's fuel fraction.

    Kept apart, they stay free of a case axis in a sweep over the fuel.
    """

    origin: Floats
    fixed: Moments
    fuel: Moments


def rigid_core(spacecraft: Spacecraft) -> RigidCore:
    """All but the booms, about the body's own centre of mass so that a bare body stays exact."""
    if spacecraft.fuel_table:
        origin = floats(spacecraft.fuel_table[0].cm_m)
        return RigidCore(origin, _from_table(spacecraft, origin), _ZERO)
    if spacecraft.body is None:
        raise InputError("is required, unless spacecraft.fuel_table is given", "spacecraft.body")
    origin = floats(spacecraft.body.cm_m)
    fixed, fuel = body_moments(spacecraft.body, origin), _ZERO
    for tank in spacecraft.tanks.values():
        if tank.fuel_fraction is None:
            fuel += tank_moments(tank, origin)
        else:
            fixed += tank_moments(tank, origin) * floats(tank.fuel_fraction)
    return RigidCore(origin, fixed, fuel)


def _part(mass: Floats, position: Floats, own_inertia: Floats) -> Moments:
    return Moments.point(position) * mass + Moments(_ZERO.mass, _ZERO.first, own_inertia)


def body_moments(body: Body, origin: Floats) -> Moments:
    """Those of a body, or of a row of a fuel table, about `origin`."""
    return _part(floats(body.mass_kg), floats(body.cm_m) - origin, body.rotated_inertia_kg_m2)


def tank_moments(tank: Tank, origin: Floats) -> Moments:
    """Those of the fuel in a full tank, about `origin`."""
    mass, radius = floats(tank.capacity_kg), floats(tank.radius_m)
    ball = (0.4 * mass * radius * radius)[..., None, None] * np.eye(3)
    return _part(mass, floats(tank.position_m) - origin, ball)


def _from_table(spacecraft: Spacecraft, origin: Floats) -> Moments:
    """Moments are linear between rows, which is exact for fuel that drains from fixed places."""
    fuel = floats(spacecraft.fuel_fraction)
    total = body_moments(spacecraft.fuel_table[0], origin)
    for before, row in itertools.pairwise(spacecraft.fuel_table):
        start, end = floats(before.fuel_fraction), floats(row.fuel_fraction)
        change = body_moments(row, origin) + body_moments(before, origin) * floats(-1.0)
        total += change * np.clip((fuel - start) / (end - start), 0.0, 1.0)
    return total
