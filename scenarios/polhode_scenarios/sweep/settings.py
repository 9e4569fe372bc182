"""The `[sweep]` table, and the distributions that a key can be drawn from."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, StrictFloat, field_validator, model_validator

from polhode.core.errors import InputError, require
from polhode.core.model import Model
from polhode.core.quantity import Floats
from polhode_scenarios.scenario.limits import MAX_CASES

Pair = Annotated[list[StrictFloat], Field(min_length=2, max_length=2)]
Four = Annotated[list[StrictFloat], Field(min_length=4, max_length=4)]


class Distribution(Model):
    """How one key is drawn. Give exactly one of these."""

    uniform: Pair | None = None
    """[low, high]."""
    log_uniform: Pair | None = None
    """[low, high], both above 0: every decade is as likely as the next."""
    normal: Pair | None = None
    """[mean, sigma]."""
    truncated_normal: Four | None = None
    """[mean, sigma, low, high]: a normal, with its tails cut off and not piled on the bounds."""
    choice: list[object] | None = None
    """Values that are equally likely. Repeat one to weight it."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [name for name, value in self if value is not None]
        if len(given) != 1:
            raise InputError(f"must give exactly one of {', '.join(type(self).model_fields)}")
        key, values = given[0], getattr(self, given[0])
        require(len(values) > 0, key, values, "must hold at least one value")
        if self.normal or self.truncated_normal:
            require(values[1] > 0, key, values, "sigma, the second number, must be above 0")
        if bounds := self.bounds:
            ordered = 0 < bounds[1] - bounds[0] < np.inf
            require(ordered, key, values, "the low bound must be below the high bound")
            require(bounds[0] > 0 or not self.log_uniform, key, values, "must be above 0")
        return self

    @property
    def bounds(self) -> list[float] | None:
        """The ends of a continuous distribution's range, if it has any."""
        return self.uniform or self.log_uniform or (self.truncated_normal or [])[2:] or None

    def quantile(self, probability: Floats) -> Floats:
        if self.choice:
            return np.array(self.choice, float)[(probability * len(self.choice)).astype(np.intp)]
        if self.uniform:
            low, high = self.uniform
            values = low + (high - low) * probability
        elif self.log_uniform:
            low, high = np.log(self.log_uniform)
            values = np.exp(low + (high - low) * probability)
        elif self.truncated_normal:
            from scipy.stats import truncnorm

            mean, sigma, low, high = self.truncated_normal
            values = truncnorm.ppf(
                probability, (low - mean) / sigma, (high - mean) / sigma, mean, sigma
            )
        else:
            from scipy.special import ndtri

            assert self.normal
            mean, sigma = self.normal
            values = mean + sigma * ndtri(probability)
        # Only rounding can pass a bound.
        return np.clip(values, bounds[0], bounds[1]) if (bounds := self.bounds) else values


class Sweep(Model):
    """Many cases from one scenario: rows of `cases`, then the grid, with the samples innermost."""

    samples: int | None = Field(None, ge=1, le=MAX_CASES, strict=True)
    """Random draws at each grid point; every point gets the same draws. Required with `random`."""
    seed: int = Field(0, ge=0, lt=2**63, strict=True)
    """Fixes the draws, and any noise that an analysis simulates."""
    method: Literal["sobol", "latin-hypercube", "random"] = "sobol"
    """How the draws fill their space."""
    random: dict[str, Distribution] = Field(default_factory=dict)
    """The distribution of each dotted key that is drawn. The draws depend on the keys' order."""
    grid: dict[str, list[object]] = Field(default_factory=dict)
    """The values of each dotted key on the grid. The last key changes fastest."""
    cases: Path | None = None
    """A CSV file with a row for each case, and dotted keys as its header. `name` names them."""

    @field_validator("samples", "seed", mode="before")
    @classmethod
    def _allow_exponent(cls, value: Any) -> Any:
        return int(value) if isinstance(value, float) and value.is_integer() else value
