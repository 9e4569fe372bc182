"""The drag on the orbit that a spacecraft's own mass, surface and booms imply."""

import numpy as np

from polhode.attitude.boom_surfaces import mean_boom_area_m2, require_diameters
from polhode.core.constants import DAY_S
from polhode.core.errors import InputError, require
from polhode.core.model import case_count
from polhode.core.quantity import Floats, per_case
from polhode.environment.atmosphere import Atmosphere
from polhode.environment.orbits import Orbit
from polhode.environment.orbits.base import ElementOrbit, PerturbedOrbit
from polhode.mass.properties import mass_properties
from polhode.plausibility.drag import DRAG_COEFFICIENT, rough_lifetime_s
from polhode.shape.directions import nodes
from polhode.shape.torques import shapes
from polhode.spacecraft import Spacecraft
from polhode.spacecraft.surface import Surface

_LIFETIME_MARGIN = 2.0  # for the roughness of the estimate
_LIGHTEST_KG_M2 = 0.1  # a drag sail; if even that outlasts the span, any spacecraft does


def mean_projected_area_m2(surface: Surface) -> Floats:
    """The area that meets the flow, averaged over all directions, for each case of the surface."""
    cases = case_count(surface) or 1
    if not surface.is_tabulated:  # Cauchy's formula
        return np.sum([per_case(panel.area_m2, cases) for panel in surface.all_panels()], 0) / 4
    directions, solid_angles = nodes()
    area = np.empty(cases)
    for members, shape in shapes(surface, cases):
        # The first part of the force is the projected area, along the flow.
        projected = (shape().parts[:, 0, :3].sum(axis=0) * directions.T).sum(axis=0)
        area[members] = np.average(projected, weights=solid_angles)
    return area


def ballistic_coefficient_kg_m2(spacecraft: Spacecraft, surface: Surface) -> Floats | float:
    """m / (Cd A); one number if all cases share it."""
    mass = mass_properties(spacecraft).mass_kg
    area = mean_projected_area_m2(surface) + mean_boom_area_m2(spacecraft)
    # Booms without an equilibrium may leave no mass. Such a case never starts.
    own = np.nan_to_num(mass, nan=1.0) / (DRAG_COEFFICIENT * area)
    return own if np.ptp(own) else float(own[0])


def takes_own_drag(orbit: Orbit | None, atmosphere: Atmosphere | None) -> bool:
    """Whether the orbit decays at a pace that the spacecraft's mass and surface set."""
    if not isinstance(orbit, PerturbedOrbit) or atmosphere is None:
        return False
    return orbit.decay is not False and orbit.ballistic_coefficient_kg_m2 is None


def with_drag(
    spacecraft: Spacecraft, orbit: Orbit | None, atmosphere: Atmosphere | None, span_s: float
) -> Orbit | None:
    """The orbit, with the spacecraft's own ballistic coefficient if it needs one.

    Raises:
        InputError: The orbit cannot decay as described, though it would not last the span.
    """
    if not isinstance(orbit, ElementOrbit):
        return orbit  # element sets and ephemerides hold their own drag
    if takes_own_drag(orbit, atmosphere):
        if spacecraft.surface is None:
            problem = (
                "is required for an orbit in air, unless spacecraft.surface gives the area; to "
                "ignore the decay, give orbit.decay = false"
            )
            raise InputError(problem, "orbit.ballistic_coefficient_kg_m2")
        require_diameters(spacecraft, "the drag on the orbit")
        own = ballistic_coefficient_kg_m2(spacecraft, spacecraft.surface)
        return orbit.replace(ballistic_coefficient_kg_m2=own)
    if orbit.decay is None and not (isinstance(orbit, PerturbedOrbit) and orbit.decays):
        _require_lasting(spacecraft, orbit, span_s)
    return orbit


def _require_lasting(spacecraft: Spacecraft, orbit: ElementOrbit, span_s: float) -> None:
    per_kg_m2 = rough_lifetime_s(orbit.perigee_km, orbit.apogee_km)
    # An orbit that dips under the re-entry height ends by itself.
    per_kg_m2 = np.where(np.greater(orbit.perigee_km, orbit.reentry_km), per_kg_m2, np.inf)
    if spacecraft.surface is None or _LIGHTEST_KG_M2 * per_kg_m2.min() > span_s:
        return
    lifetime = per_kg_m2 * ballistic_coefficient_kg_m2(spacecraft, spacecraft.surface)
    require(
        _LIFETIME_MARGIN * lifetime > span_s,
        "orbit.perigee_km",
        orbit.perigee_km,
        "in average air this spacecraft re-enters after roughly {days:.2g} days, long before the "
        'span ends. For its decay, give orbit.model = "mean" and an [atmosphere]. To ignore the '
        "decay, give orbit.decay = false",
        days=lifetime / DAY_S,
    )
