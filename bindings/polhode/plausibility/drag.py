"""The air, and what the orbit says of drag, judged against the Earth and the spacecraft."""

from typing import Any

import numpy as np

from polhode.core.errors import require
from polhode.core.quantity import Floats, floats
from polhode.plausibility.parts import Size
from polhode.plausibility.warning import warn_if
from polhode.spacecraft import Spacecraft
from polhode_engine.orbit.earth import MU, RADIUS

# Round figures for the quietest and the stormiest air, at these heights.
_HEIGHTS_KM = (0, 100, 150, 200, 300, 500, 1000, 2500)
_THINNEST = np.log([1.1, 3e-7, 1.3e-9, 1e-10, 3e-12, 3e-14, 4e-16, 1e-17])
_THICKEST = np.log([1.4, 8e-7, 3e-9, 6e-10, 1e-10, 1e-11, 2e-13, 2e-15])
_MARGIN = np.log(30.0)
_NO_ORBIT_KG_M3 = 1.0
DRAG_COEFFICIENT = 2.2  # the usual figure for a compact body in free-molecular flow
_SCALE_HEIGHTS_KM = (8, 6, 18, 35, 48, 65, 200, 500)


def average_density_kg_m3(height_km: Any) -> Floats:
    """A round figure, midway between the quietest and the stormiest air."""
    return np.asarray(np.exp(np.interp(height_km, _HEIGHTS_KM, (_THINNEST + _THICKEST) / 2)))


def rough_lifetime_s(perigee_km: Any, apogee_km: Any) -> Floats:
    """How long an orbit lasts in average air, for each kg/m2 of ballistic coefficient.

    This is the height to be lost over the first rate of fall. Within a scale height of a circle
    that is the lifetime in exponential air; an eccentric orbit meets the air only near perigee.
    """
    perigee, apogee = floats(perigee_km), floats(apogee_km)
    density = average_density_kg_m3(perigee)
    scale_m = 1e3 * np.interp(perigee, _HEIGHTS_KM, _SCALE_HEIGHTS_KM)
    ae_m = 500.0 * (apogee - perigee)  # the semi-major axis times the eccentricity
    share = 1 / np.sqrt(1 + 2 * np.pi * ae_m / scale_m)  # of the orbit that is in the air
    radius_m = RADIUS + 1e3 * perigee
    fall_m_s = density * share * np.sqrt(MU * radius_m) * (1 + ae_m / radius_m) ** 2
    return np.asarray((scale_m + ae_m / 2) / fall_m_s)


def check_exponential_air(air: Any, orbit: Any) -> None:
    """Warn of a density that is not the Earth's, and refuse one that no orbit can pass through."""
    height, density = floats(air.altitude_km), np.log(air.density_kg_m3)
    if (perigee := getattr(orbit, "perigee_km", None)) is not None:
        lowest = np.maximum(perigee, orbit.reentry_km)
        require(
            density + (height - lowest) / air.scale_height_km < np.log(_NO_ORBIT_KG_M3),
            "atmosphere.density_kg_m3",
            air.density_kg_m3,
            "at altitude_km = {height:g}, that makes the air at perigee as thick as at the ground; "
            "check the exponent, and that the heights are in km",
            height=height,
        )
    least, most = (np.interp(height, _HEIGHTS_KM, edge) for edge in (_THINNEST, _THICKEST))
    # A curve that fits the heights of an orbit may be quoted at the ground, where it is far off.
    unlikely = (height > 0) & ((density > most + _MARGIN) | (density < least - _MARGIN))
    problem = "the Earth's air is nothing like that at altitude_km; is it in kg/m3?"
    detail = "it is {:.3g}, where {:.1g} to {:.1g} is usual"
    usual = np.exp([least, most])
    warn_if(unlikely, "atmosphere.density_kg_m3", problem, detail, air.density_kg_m3, *usual)


def check_ballistic_coefficient(given: Any, spacecraft: Spacecraft, size: Size) -> None:
    """Warn of a coefficient that is far from that of the spacecraft's own mass and surface."""
    if spacecraft.surface is None or spacecraft.surface.box_m is None:
        return  # a few panels need not be the whole surface
    if spacecraft.surface.mesh or spacecraft.surface.cylinders or spacecraft.surface.cones:
        return
    mean_area = sum(floats(panel.area_m2) for panel in spacecraft.surface.all_panels()) / 4
    own = size.mass_kg / (DRAG_COEFFICIENT * mean_area)
    unlikely = np.abs(np.log(given / own)) > np.log(100.0)
    problem = (
        "it is inconsistent with the mass and the surface; is it m / (Cd A), not its inverse or B*?"
    )
    detail = "it is {:.4g}, and the spacecraft's own is about {:.2g}"
    warn_if(unlikely, "orbit.ballistic_coefficient_kg_m2", problem, detail, given, own)


def check_air_at_perigee(perigee_km: Any) -> None:
    """Warn of an aerodynamic torque on what looks like a low orbit given by its radii."""
    perigee = floats(perigee_km)
    problem = "there is no air so high; is it the height, not the distance from the Earth's centre?"
    warn_if((perigee > 6450) & (perigee < 7900), "orbit.perigee_km", problem)
