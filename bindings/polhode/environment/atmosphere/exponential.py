"""An isothermal atmosphere over a spherical Earth."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from polhode.core.errors import require
from polhode.core.model import Model
from polhode.core.quantity import Floats, NonNegative, Positive, floats
from polhode.environment.air import Air
from polhode.environment.trajectory import altitude
from polhode.time.clock import Clock

_DENSEST_KG_M3 = 1e3  # water


class ExponentialAtmosphere(Model):
    """Density that falls exponentially with height over a spherical Earth."""

    model: Literal["exponential"] = "exponential"
    """Selects this atmosphere model."""
    density_kg_m3: Positive
    """Density at `altitude_km`."""
    altitude_km: NonNegative
    """Height at which the density is given."""
    scale_height_km: Positive
    """Rise over which the density falls by a factor e."""

    @model_validator(mode="after")
    def _check_density(self) -> Self:
        allowed = "is denser than water; air has 1.2 at the ground and about 2e-11 at 300 km"
        density = floats(self.density_kg_m3)
        require(density <= _DENSEST_KG_M3, "density_kg_m3", density, allowed)
        return self

    def air(self, clock: Clock) -> Air:
        """One case's density."""
        return _ExponentialAir(self)


class _ExponentialAir(Air):
    def __init__(self, model: ExponentialAtmosphere) -> None:
        self.scale_height_m = 1e3 * floats(model.scale_height_km).item()
        rise = 1e3 * floats(model.altitude_km).item() / self.scale_height_m
        self._at_ground = math.log(floats(model.density_kg_m3).item()) + rise

    def log_density(self, seconds: Floats, segment_s: Floats, position: Floats) -> Floats:
        return self._at_ground - np.maximum(altitude(position), 0.0) / self.scale_height_m
