"""What is not known about the spacecraft, and the spacecraft that this leaves possible."""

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

    @property
    def any(self) -> bool:
        """Whether anything is uncertain."""
        return any(np.any(sigma) for _, _, sigma in self.quantities())


def deviate_count(spacecraft: Spacecraft) -> int:
    """How many standard normal deviates `drawn` takes: fuel, height, density, then the roots."""
    return 3 + 3 * len(spacecraft.booms)


def deviate_sources(spacecraft: Spacecraft) -> list[str]:
    """What each deviate stands for."""
    return ["fuel_fraction", "cm_height", "wire_density", *["root"] * 3 * len(spacecraft.booms)]


def uncertain_deviates(spacecraft: Spacecraft, uncertain: ModelUncertainty) -> list[int]:
    """Which deviates count. A swept sigma always does, so that all its cases go the same way."""
    sigmas = [uncertain.fuel_fraction_sigma, uncertain.cm_height_sigma_m]
    sigmas += [uncertain.wire_density_sigma, *[uncertain.root_sigma_m] * 3 * len(spacecraft.booms)]
    return [index for index, sigma in enumerate(sigmas) if np.ndim(sigma) or np.any(sigma)]


def drawn(spacecraft: Spacecraft, uncertain: ModelUncertainty, deviates: Floats) -> Spacecraft:
    """The true spacecraft of each trial, from its row of standard normal deviates."""
    fuel = floats(spacecraft.fuel_fraction)
    if np.any(uncertain.fuel_fraction_sigma):
        from scipy.special import ndtr, ndtri

        sigma, low, high = _fuel_limits(spacecraft, uncertain)
        level = ndtr(low) + (ndtr(high) - ndtr(low)) * ndtr(deviates[:, 0])
        fuel = fuel + sigma * np.clip(ndtri(level), low, high)
    return _varied(spacecraft, uncertain, fuel, deviates)


def linearised(spacecraft: Spacecraft, uncertain: ModelUncertainty) -> list[Spacecraft]:
    """The mean spacecraft, then one with each uncertain parameter a standard deviation higher."""
    fuel, fuel_sigma = floats(spacecraft.fuel_fraction), floats(0.0)
    if np.any(uncertain.fuel_fraction_sigma):
        from scipy.special import ndtr

        sigma, low, high = _fuel_limits(spacecraft, uncertain)
        inside = (ndtr(high) - ndtr(low)) * np.sqrt(2 * np.pi)
        at_low, at_high = np.exp(-(low**2) / 2) / inside, np.exp(-(high**2) / 2) / inside
        variance = 1 + low * at_low - high * at_high - (at_low - at_high) ** 2
        fuel, fuel_sigma = fuel + sigma * (at_low - at_high), sigma * np.sqrt(np.abs(variance))
    sigmas = [fuel_sigma, uncertain.cm_height_sigma_m, uncertain.wire_density_sigma]
    sigmas += [uncertain.root_sigma_m] * 3 * len(spacecraft.booms)
    steps = [step for step, sigma in zip(np.eye(len(sigmas)), sigmas, strict=True) if np.any(sigma)]
    return [
        _varied(spacecraft, uncertain, fuel + step[0] * fuel_sigma, step)
        for step in (np.zeros(len(sigmas)), *steps)
    ]


def _fuel_range(spacecraft: Spacecraft) -> tuple[Floats, Floats]:
    table = spacecraft.fuel_table
    ends = (table[0].fuel_fraction, table[-1].fuel_fraction) if table else (0.0, 1.0)
    return np.minimum(*ends), np.maximum(*ends)


def _fuel_limits(spacecraft: Spacecraft, uncertain: ModelUncertainty) -> tuple[Floats, ...]:
    """The standard deviation, and how many of them away empty and full are."""
    sigma, fuel = floats(uncertain.fuel_fraction_sigma), floats(spacecraft.fuel_fraction)
    return sigma, *((end - fuel) / np.maximum(sigma, 1e-100) for end in _fuel_range(spacecraft))


def _varied(
    spacecraft: Spacecraft, uncertain: ModelUncertainty, fuel: Floats, deviates: Floats
) -> Spacecraft:
    changes: dict[str, Any] = {}
    if np.any(uncertain.fuel_fraction_sigma):
        changes["fuel_fraction"] = np.clip(fuel, *_fuel_range(spacecraft))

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
