"""The `[sweep]` table."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, StrictFloat, field_validator, model_validator

from polhode.core.errors import InputError, require
from polhode.core.model import Model
from polhode.estimation.uncertain import Distribution
from polhode_scenarios.scenario.limits import MAX_CASES

_Ends = Annotated[list[StrictFloat], Field(min_length=2, max_length=2)]
_MOST_STEPS = 10**7


class GridAxis(Model):
    """The values of one key on the grid. Give exactly one of `values`, `range` and `log_range`."""

    values: list[object] | None = None
    """The values themselves."""
    range: _Ends | None = None
    """[first, last], in equal steps."""
    log_range: _Ends | None = None
    """[first, last], both above 0, in equal ratios."""
    count: int | None = Field(None, ge=2, le=_MOST_STEPS, strict=True)
    """How many values a range has, with both its ends."""
    factor: StrictBool = False
    """Each value is one number, which multiplies the key's whole value."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if [self.values, self.range, self.log_range].count(None) != 2:
            raise InputError("must give exactly one of values, range, log_range")
        if (self.count is None) == (self.values is None):
            raise InputError("is required with a range, and not allowed without one", "count")
        require(self.values != [], "values", self.values, "must hold at least one value")
        require(min(self.log_range or [1]) > 0, "log_range", self.log_range, "must be above 0")
        return self

    def listed(self) -> list[Any]:
        """The values, or the factors."""
        if self.values:
            return self.values
        ends: Any = self.log_range or self.range
        spaced = np.geomspace if self.log_range else np.linspace
        return list(spaced(ends[0], ends[1], self.count or 2).tolist())


class Sweep(Model):
    """Many cases from one scenario. The samples vary fastest, then the grid, and then `cases`."""

    samples: int | None = Field(None, ge=1, le=MAX_CASES, strict=True)
    """The number of random draws at each grid point. Every point gets the same draws. It is
    required if any key is drawn."""
    seed: int = Field(0, ge=0, lt=2**63, strict=True)
    """Fixes the draws, and any noise that an analysis simulates."""
    method: Literal["sobol", "latin-hypercube", "random"] = "sobol"
    """The sampling method of the draws."""
    random: dict[str, Distribution] = Field(default_factory=dict)
    """The distribution of each dotted key that is drawn."""
    grid: dict[str, list[object] | GridAxis] = Field(default_factory=dict)
    """The values of each dotted key on the grid. The last key changes fastest."""
    cases: Path | None = None
    """A CSV file with a row for each case, and dotted keys as its header. A column called `name`
    gives the cases' names."""
    posterior: Path | None = None
    """The result of a `locate-break` or a `fit`, from whose joint posterior samples are drawn."""

    @field_validator("grid", mode="before")
    @classmethod
    def _read_tables(cls, grid: Any) -> Any:
        """Here, since a union would report only that a table is no list."""
        if not isinstance(grid, dict):
            return grid
        axes = dict(grid)
        for key, given in grid.items():
            try:
                axes[key] = GridAxis(**given) if isinstance(given, dict) else given
            except InputError as error:
                raise error.under(f'"{key}"') from None
        return axes

    @property
    def draws(self) -> bool:
        """Whether any key is drawn at random."""
        return bool(self.random or self.posterior)

    @field_validator("samples", "seed", mode="before")
    @classmethod
    def _allow_exponent(cls, value: Any) -> Any:
        return int(value) if isinstance(value, float) and value.is_integer() else value
