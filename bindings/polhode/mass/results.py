"""The mass properties of a whole spacecraft: as one rigid body, and with its booms at rest."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats
from polhode.core.result import Result, output

TOPPLED_DEG = 45.0


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MassProperties(Result):
    """The spacecraft as one rigid body."""

    mass_kg: Floats = output("kg", "total mass")
    cm_m: Floats = output("m", "centre of mass in the body frame", "xyz")
    inertia_kg_m2: Floats = output(
        "kg m2", "inertia tensor about the centre of mass", "row", "column"
    )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Settled(MassProperties):
    """A spacecraft whose booms have come to rest in the body frame."""

    spin_axis: Floats = output("1", "major principal axis in the body frame", "xyz")
    coning_deg: Floats = output("deg", "angle of the spin axis from the nominal axis")
    spin_rate_deg_s: Floats | None = output(
        "deg/s", "spin rate after any break or deployment", optional=True
    )
    boom_names: NDArray[np.str_] = output("1", "name of each boom", "booms", shared=True)
    boom_root_m: Floats = output("m", "root of each boom", "booms", "xyz")
    boom_direction: Floats = output("1", "unit vector from root to tip", "booms", "xyz")
    boom_length_m: Floats = output("m", "deployed length that remains", "booms")
    boom_mass_kg: Floats = output("kg", "mass that remains, stowed wire included", "booms")
    boom_cm_m: Floats = output("m", "distance of the boom's centre of mass from its root", "booms")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Equilibrium(Settled):
    """The state of least energy at fixed angular momentum."""

    toppled: NDArray[np.int8] = output("1", "1 if it has toppled toward a flat spin")
    outer_iterations: NDArray[np.int32] = output("1", "updates of the spin axis")
    inner_iterations: NDArray[np.int32] = output("1", "updates of the centre of mass, in all")
