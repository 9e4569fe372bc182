"""What every analysis checks before it starts: unlikely values, and a flat spin."""

from typing import Any

import numpy as np

from polhode.core.geometry import dot, unit
from polhode.core.status import Status
from polhode.core.warn import warn_once
from polhode.mass.properties import mass_properties
from polhode.mass.results import TOPPLED_DEG, MassProperties
from polhode.plausibility.tables import check_values
from polhode.plausibility.warning import warn_if
from polhode.spacecraft import Spacecraft

UNSTABLE = (
    "The spin is not stable about the nominal axis, and there is no single other axis on which "
    "it would settle. Any wire booms follow the axis, so they steady it far less than their "
    "share of the inertia suggests."
)


def check_plausible(
    spacecraft: Spacecraft, mass: MassProperties | None = None, **tables: Any
) -> None:
    """`check_values`, and a warning if the analysis would start from a flat spin.

    `mass` spares computing the mass properties again.
    """
    check_values(spacecraft, **tables)
    spin, doppler, search = map(tables.get, ("propagate", "doppler", "locate_break"))
    uses_booms = spacecraft.booms and (spin or search or (doppler and doppler.fuel))
    about_major_axis = spin and spin.rate_deg_s is None and spin.spin_axis is None
    about_major_axis = about_major_axis and "nominal_axis" not in spacecraft.model_fields_set
    if (spacecraft.body or spacecraft.fuel_table) and (uses_booms or about_major_axis):
        _check_upright(spacecraft, mass_properties(spacecraft) if mass is None else mass)


def _check_upright(spacecraft: Spacecraft, mass: MassProperties) -> None:
    """Warn if the major axis, with any booms at rest, is far from the nominal one."""
    if (mass.status == Status.UNSTABLE).any():
        warn_once(UNSTABLE)
    moments, axes = np.linalg.eigh(np.nan_to_num(mass.inertia_kg_m2))
    cosine = np.abs(dot(axes[..., 2], unit(spacecraft.nominal_axis)))
    angle = np.degrees(np.arccos(np.minimum(cosine, 1.0)))
    toppled = (mass.status == Status.OK) & (angle > TOPPLED_DEG) & (moments[:, 2] > 0)
    if not toppled.any():
        return
    swept = any(marker.has_cases(value) for _, marker, value in spacecraft.quantities())
    warn_if(
        toppled if swept else toppled[0],
        "spacecraft.nominal_axis",
        "the spacecraft topples toward a flat spin, and this analysis starts from that state"
        if spacecraft.booms
        else "spin_rate_deg_s and spin_period_s are about the major axis, so this is a flat spin; "
        "for a spin about the nominal axis, give propagate.spin_axis or rate_deg_s",
        "the spin axis settles {:.3g} deg from it",
        angle[0],
    )
