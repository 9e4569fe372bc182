"""Magnetorquers, and the B-dot law that drives them."""

from typing import Annotated, Self

from numpy.typing import ArrayLike
from pydantic import model_validator

from polhode.core.geometry import require_direction, unit
from polhode.core.model import Model
from polhode.core.quantity import Floats, NonNegative, Positive, Quantity, Vector3


class Magnetorquer(Model):
    """A coil that is fixed in the body."""

    axis: Vector3
    """The direction of its dipole, in body axes. Its length does not matter."""
    max_dipole_a_m2: NonNegative
    """The greatest dipole that it gives, in either sense. A coil that has failed has 0."""

    @model_validator(mode="after")
    def _check_axis(self) -> Self:
        require_direction(self.axis, "axis")
        return self

    @property
    def direction(self) -> Floats:
        """The axis, with a length of one."""
        return unit(self.axis)


class BDot(Model):
    """The controller that commands a dipole against the change of the field in body axes."""

    gain_a_m2_s_t: NonNegative
    """The dipole commanded for each tesla per second of that change."""
    period_s: Positive
    """The time between readings of the field."""
    duty: Annotated[ArrayLike, Quantity(above=0, at_most=1)] = 1.0
    """The share of each period, from its start, for which the coils are on."""
