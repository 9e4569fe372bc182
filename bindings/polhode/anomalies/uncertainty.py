"""What is not known about the spacecraft, and random draws of it."""

from typing import Any

import numpy as np

from polhode.core.geometry import unit
from polhode.core.model import Model
from polhode.core.quantity import Floats, NonNegative, floats
from polhode.spacecraft import Spacecraft, Wire


class ModelUncertainty(Model):
    """Standard deviations of the spacecraft's description, which a break search integrates out."""

    fuel_fraction_sigma: NonNegative = 0.0
    """Of `spacecraft.fuel_fraction`; the normal is cut off at empty and at full."""
    cm_height_sigma_m: NonNegative = 0.0
    """Of the height of body and fuel together, along the nominal axis."""
    root_sigma_m: NonNegative = 0.0
    """Of each coordinate of each boom's root, independently."""
    wire_density_sigma: NonNegative = 0.0
    """Of the wires' density, as a fraction of it: one log-normal factor for all wires."""


def deviate_count(spacecraft: Spacecraft) -> int:
    """How many standard normal deviates `drawn` takes: fuel, height, density, then the roots."""
    return 3 + 3 * len(spacecraft.booms)


def deviate_sources(spacecraft: Spacecraft) -> list[str]:
    """What each deviate stands for."""
    return ["fuel_fraction", "cm_height", "wire_density", *["root"] * 3 * len(spacecraft.booms)]


def uncertain_deviates(spacecraft: Spacecraft, uncertain: ModelUncertainty) -> list[int]:
    """Those with a sigma. A swept one always counts, so that all its cases take one method."""
    sigmas = [uncertain.fuel_fraction_sigma, uncertain.cm_height_sigma_m]
    sigmas += [uncertain.wire_density_sigma, *[uncertain.root_sigma_m] * 3 * len(spacecraft.booms)]
    return [index for index, sigma in enumerate(sigmas) if np.ndim(sigma) or np.any(sigma)]


def drawn(spacecraft: Spacecraft, uncertain: ModelUncertainty, deviates: Floats) -> Spacecraft:
    """The true spacecraft of each trial, from its row of standard normal deviates."""
    changes: dict[str, Any] = {}
    if np.any(uncertain.fuel_fraction_sigma):
        sigma = floats(uncertain.fuel_fraction_sigma)
        changes["fuel_fraction"] = _drawn_fuel(spacecraft, sigma, deviates[:, 0])

    # Lowering every root is raising the body and its fuel: only their distance counts.
    height = floats(uncertain.cm_height_sigma_m) * deviates[..., 1]
    drop = height[..., None] * unit(spacecraft.nominal_axis)
    for index, (name, boom) in enumerate(spacecraft.booms.items()):
        own = deviates[..., 3 * index + 3 : 3 * index + 6]
        if (move := floats(uncertain.root_sigma_m)[..., None] * own - drop).any():
            changes[f"booms.{name}.attach_m"] = floats(boom.attach_m) + move

    if (exponent := floats(uncertain.wire_density_sigma) * deviates[..., 2]).any():
        for name, design in spacecraft.boom_designs.items():
            for index, segment in enumerate(design):
                if isinstance(segment, Wire):
                    density = floats(segment.density_kg_m) * np.exp(exponent)
                    changes[f"boom_designs.{name}[{index}].density_kg_m"] = density
    return spacecraft.with_values(changes) if changes else spacecraft


def _drawn_fuel(spacecraft: Spacecraft, sigma: Floats, deviate: Floats) -> Floats:
    """From a normal distribution that is truncated at empty and at full."""
    from scipy.special import ndtr, ndtri

    fuel, table = floats(spacecraft.fuel_fraction), spacecraft.fuel_table
    ends = (table[0].fuel_fraction, table[-1].fuel_fraction) if table else (0.0, 1.0)
    empty, full = np.minimum(*ends), np.maximum(*ends)
    low, high = ((end - fuel) / np.maximum(sigma, 1e-100) for end in (empty, full))
    level = ndtr(low) + (ndtr(high) - ndtr(low)) * ndtr(deviate)
    return floats(np.clip(fuel + sigma * np.clip(ndtri(level), low, high), empty, full))
