"""Where the Sun is."""

from typing import Any

import erfa

from polhode.core.quantity import Floats, floats
from polhode.environment.time_grid import interpolated
from polhode.time.instants import as_instants


def _geocentric(*tt: Any) -> Floats:
    # The bare ufunc does not warn outside 1900 to 2100, where the error grows only slowly.
    return floats(-erfa.DAU * erfa.ufunc.epv00(*tt)[0]["p"])


def sun_position(instants: Any) -> Floats:
    """The geometric vector `[..., 3]` from the Earth to the Sun, in metres and GCRS axes."""
    return interpolated(_geocentric, as_instants(instants))
