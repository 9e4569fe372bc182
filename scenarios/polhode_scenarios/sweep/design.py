"""How the cases of a stored result were sampled, which sets the errors of their statistics."""

import json
import tomllib
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

CASE_NAME = "case_name"
"""The dataset of the names that a cases file gives."""


class Design(NamedTuple):
    """How a sweep was sampled. Case c is sample `c % samples` of point `c // samples`."""

    samples: int = 1
    replicates: int = 1
    """Sample s belongs to the independent replicate `s % replicates`. With 1, each sample does."""
    points: int = 1
    """The combinations of a listed case and a grid point. Older results do not record it."""
    drawn: bool = False
    """Whether the cases of a point are a random sample."""
    posterior: bool = False
    """Whether inputs are drawn jointly from a posterior, and so are correlated."""
    distinct: int | None = None
    """How many draws that posterior stores. Further samples repeat them, and add no certainty."""

    @property
    def groups(self) -> int:
        """Sample s belongs to group `s % groups`, and the groups are independent."""
        return self.replicates if self.replicates > 1 else self.distinct or self.samples

    @classmethod
    def of(cls, attributes: Mapping[str, Any]) -> Self:
        if "sampling" in attributes:
            return cls(**json.loads(attributes["sampling"]))
        # An older result has no replicates. Taking its draws as independent overstates the errors.
        try:
            samples = tomllib.loads(attributes["scenario"])["sweep"]["samples"]
        except (KeyError, TypeError, tomllib.TOMLDecodeError):
            return cls()
        return cls(samples=samples, drawn=samples > 1)
