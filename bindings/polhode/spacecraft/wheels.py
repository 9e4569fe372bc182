"""Momentum wheels, held at a steady momentum or following a logged speed."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, StrictFloat, model_validator

from polhode.core.errors import InputError, require
from polhode.core.geometry import require_direction, unit
from polhode.core.model import Model
from polhode.core.quantity import Floats, Number, Positive, Vector3, floats
from polhode.formats.tables.time_column import TimeColumn


class WheelLog(Model):
    """A wheel's speed relative to the body, from a table. It is linear between the samples."""

    file: Path
    """The table, as CSV or a similar delimited text."""
    time: TimeColumn | None = None
    """The column of times. By default it is a column of dates, or `time_s`."""
    column: str
    """The name of the speed's column."""
    unit: Literal["rpm", "rad/s", "deg/s"]
    """The unit of the speed."""
    fill: list[StrictFloat] | StrictFloat | None = None
    """Fill values, which mark a missing reading, as they are written in the file."""
    max_gap_s: Annotated[StrictFloat, Field(gt=0)] | None = None
    """The longest interval to interpolate across. The default is ten times the median one."""


class Wheel(Model):
    """A rotor on an axis that is fixed in the body. The body's inertia includes it as if locked."""

    axis: Vector3
    """The wheel's axis, in the body frame. A positive momentum or speed is right-handed about it.
    Its length does not matter."""
    momentum_n_m_s: Number | None = None
    """A steady momentum relative to the body, which the motor holds."""
    log: WheelLog | None = None
    """In place of `momentum_n_m_s`: the speed that the wheel follows."""
    inertia_kg_m2: Positive | None = None
    """With `log`: the rotor's moment of inertia about its axis."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_direction(self.axis, "axis")
        if self.log is None:
            if self.momentum_n_m_s is None:
                raise InputError(
                    "is required, unless log and inertia_kg_m2 are given", "momentum_n_m_s"
                )
            allowed = "applies only with log; a steady wheel needs only momentum_n_m_s"
            require(self.inertia_kg_m2 is None, "inertia_kg_m2", self.inertia_kg_m2, allowed)
        elif self.momentum_n_m_s is not None:
            raise InputError("give this or log, not both", "momentum_n_m_s")
        elif self.inertia_kg_m2 is None:
            raise InputError("is required with log", "inertia_kg_m2")
        return self

    @property
    def momentum_scale(self) -> Floats:
        """The steady momentum as a vector or, with a log, the momentum at 1 rad/s."""
        size = self.momentum_n_m_s if self.inertia_kg_m2 is None else self.inertia_kg_m2
        assert size is not None
        return floats(size)[..., None] * unit(self.axis)


def require_wheels_at_rest(wheels: dict[str, Wheel], analysis: str) -> None:
    """Refuse stored momentum in an analysis whose steady spin is about a principal axis."""
    for name, wheel in wheels.items():
        if wheel.momentum_scale.any():
            raise InputError(
                f"stores momentum, which {analysis} does not allow for: leave the wheel out if it "
                "is at rest, or else use propagate",
                f"spacecraft.wheels.{name}",
            )
