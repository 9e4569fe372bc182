"""The rigid parts: the central body, its fuel tanks, or a measured table in place of both."""

from typing import Self

import numpy as np
from pydantic import model_validator

from polhode.core.errors import require
from polhode.core.geometry import symmetric, turned
from polhode.core.model import Model
from polhode.core.quantity import Floats, Fraction, Matrix3, NonNegative, Positive, Vector3, floats
from polhode.core.rounding import SINGLE_PRECISION, rounding_error


class Body(Model):
    """The rigid central body, without its wire booms and without the fuel that tanks hold."""

    mass_kg: Positive
    """Mass."""
    cm_m: Vector3 = (0.0, 0.0, 0.0)
    """Centre of mass, from the body frame's origin."""
    inertia_kg_m2: Matrix3
    """Inertia tensor about `cm_m`. Off-diagonal elements are minus the products of inertia."""
    principal_rotation_deg: Vector3 = (0.0, 0.0, 0.0)
    """A rotation vector that turns the tensor's principal axes within the body frame."""

    @model_validator(mode="after")
    def _check_inertia(self) -> Self:
        key, tensor = "inertia_kg_m2", floats(self.inertia_kg_m2)
        skew = np.abs(tensor - tensor.mT).max(axis=(-2, -1))
        size = np.abs(tensor).max(axis=(-2, -1))
        require(skew <= SINGLE_PRECISION * size, key, tensor, "must be symmetric")
        least, middle, most = np.moveaxis(self.principal_moments_kg_m2, -1, 0)
        excess = most - least - middle  # 0 for a plate
        if (excess > 0).any():
            excess = excess - rounding_error(tensor).sum(axis=(-2, -1))
        require(
            (least > 0) & (excess <= 0),
            key,
            tensor,
            "no body has the principal moments {least:.6g}, {middle:.6g} and {most:.6g}; "
            "each must be above 0 and at most the sum of the other two",
            least=least,
            middle=middle,
            most=most,
        )
        return self

    @property
    def principal_moments_kg_m2(self) -> Floats:
        """The principal moments of inertia, smallest first."""
        return floats(np.linalg.eigvalsh(floats(self.inertia_kg_m2)))

    @property
    def rotated_inertia_kg_m2(self) -> Floats:
        """The tensor that the analyses use: `inertia_kg_m2` after `principal_rotation_deg`."""
        tensor = symmetric(floats(self.inertia_kg_m2))
        rotation = np.radians(floats(self.principal_rotation_deg))
        return turned(tensor, rotation) if rotation.any() else tensor


class FuelTableRow(Body):
    """The body with its fuel, without wire booms, as measured at one fuel load."""

    fuel_fraction: Fraction
    """The load at which this row holds."""


class Tank(Model):
    """Fuel as a uniform ball, whose density falls as the tank empties."""

    capacity_kg: NonNegative
    """Fuel in the full tank."""
    position_m: Vector3
    """Centre of the tank."""
    radius_m: NonNegative = 0.0
    """Radius of the ball; 0 makes it a point mass."""
    fuel_fraction: Fraction | None = None
    """This tank's own load, in place of the spacecraft's `fuel_fraction`."""
