"""How a user says which column of a table tells the time."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictFloat, model_validator

from polhode.core.errors import require
from polhode.core.model import Model
from polhode.time.instants import Epoch


class TimeColumn(Model):
    """The column that tells the time."""

    column: str
    """Its name."""
    format: Literal["date", "unix", "mjd", "jd", "count"] = "date"
    """Dates as text, Unix time, a (modified) Julian date, or a count from `epoch`."""
    unit: Literal["s", "ms", "us", "ns", "min", "h", "day"] | None = None
    """Of `unix` or `count`. The default is s."""
    epoch: Epoch | None = None
    """When a `count` is zero; it runs through leap seconds. The default is the start."""
    scale: Literal["UTC", "TAI", "GPS", "TT"] | None = None
    """Of any but a `count`. The default is the scale in the column's name, or else UTC."""
    modulus: Annotated[StrictFloat, Field(gt=0)] | None = None
    """At which a `count` wraps to zero, such as 65536. Rows must be in order, and closer together
    than half of it."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        counted = self.format == "count"
        require(counted or not self.epoch, "epoch", self.epoch, 'needs format = "count"')
        require(not (counted and self.scale), "scale", self.scale, "has no effect on a count")
        require(counted or not self.modulus, "modulus", self.modulus, 'needs format = "count"')
        usable = counted or self.format == "unix" or not self.unit
        require(usable, "unit", self.unit, 'needs format = "unix" or "count"')
        return self
