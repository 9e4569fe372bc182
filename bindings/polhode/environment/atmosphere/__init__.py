"""The `[atmosphere]` table: one module for each model."""

from typing import Annotated, TypeAlias

from pydantic import Field

from polhode.environment.atmosphere.exponential import ExponentialAtmosphere
from polhode.environment.atmosphere.msis import MsisAtmosphere

Atmosphere: TypeAlias = Annotated[
    ExponentialAtmosphere | MsisAtmosphere, Field(discriminator="model")
]

__all__ = ["Atmosphere", "ExponentialAtmosphere", "MsisAtmosphere"]
