"""The `[atmosphere]` table."""

from typing import Literal, TypeAlias

import numpy as np

from polhode._model import Model
from polhode._quantity import Floats, NonNegative, Positive, floats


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

    def log_density(self, altitude_m: Floats) -> Floats:
        """Natural logarithm of the density in kg/m3."""
        rise_km = 1e-3 * altitude_m - floats(self.altitude_km)
        return np.log(floats(self.density_kg_m3)) - rise_km / floats(self.scale_height_km)


Atmosphere: TypeAlias = ExponentialAtmosphere
