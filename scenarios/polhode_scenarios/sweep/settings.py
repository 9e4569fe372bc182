"""The `[sweep]` table."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

from polhode.core.model import Model
from polhode.estimation.uncertain import Distribution
from polhode_scenarios.scenario.limits import MAX_CASES


class Sweep(Model):
    """Many cases from one scenario: rows of `cases`, then the grid, with the samples innermost."""

    samples: int | None = Field(None, ge=1, le=MAX_CASES, strict=True)
    """Random draws at each grid point; every point gets the same draws. Required with `random`."""
    seed: int = Field(0, ge=0, lt=2**63, strict=True)
    """Fixes the draws, and any noise that an analysis simulates."""
    method: Literal["sobol", "latin-hypercube", "random"] = "sobol"
    """How the draws fill their space."""
    random: dict[str, Distribution] = Field(default_factory=dict)
    """The distribution of each dotted key that is drawn."""
    grid: dict[str, list[object]] = Field(default_factory=dict)
    """The values of each dotted key on the grid. The last key changes fastest."""
    cases: Path | None = None
    """A CSV file with a row for each case, and dotted keys as its header. `name` names them."""

    @field_validator("samples", "seed", mode="before")
    @classmethod
    def _allow_exponent(cls, value: Any) -> Any:
        return int(value) if isinstance(value, float) and value.is_integer() else value
