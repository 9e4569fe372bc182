"""How a user says which column of a table tells the time."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictFloat, model_validator

from polhode.core.errors import require
from polhode.core.model import Model
from polhode.time.instants import Epoch


class TimeColumn(Model):
    """The column of times, and how to read it."""

    column: str
    """The name of the column."""
    format: Literal["date", "unix", "mjd", "jd", "count"] = "date"
    """Dates as text, Unix time, a (modified) Julian date, or a count from `epoch`."""
    unit: Literal["s", "ms", "us", "ns", "min", "h", "day"] | None = None
    """The unit of a `unix` time or a `count`. The default is s."""
    epoch: Epoch | None = None
    """The date at which a `count` is zero. The count includes leap seconds. The default is the
    start of the run."""
    scale: Literal["UTC", "TAI", "GPS", "TT"] | None = None
    """The time scale, for any format except `count`. The default is the scale in the column's name,
    or else UTC."""
    modulus: Annotated[StrictFloat, Field(gt=0)] | None = None
    """The value at which a `count` wraps to zero, such as 65536. Rows must be in order, and closer
    together than half of it."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        counted = self.format == "count"
        require(counted or not self.epoch, "epoch", self.epoch, 'needs format = "count"')
        require(not (counted and self.scale), "scale", self.scale, "has no effect on a count")
        require(counted or not self.modulus, "modulus", self.modulus, 'needs format = "count"')
        usable = counted or self.format == "unix" or not self.unit
        require(usable, "unit", self.unit, 'needs format = "unix" or "count"')
        return self
