"""The equilibria of a packed spacecraft, as a result."""

import numpy as np
from numpy.typing import ArrayLike

from polhode.core.model import case_count
from polhode.core.quantity import floats, per_case
from polhode.core.remembered import remembered
from polhode.mass.packing import Packed, pack
from polhode.mass.results import TOPPLED_DEG, Equilibrium
from polhode.mass.solver import Method, solve
from polhode.mass.spin_rate import spin_rate_ratio
from polhode.spacecraft import Spacecraft

OUTPUTS = ["mass_kg", "cm_m", "inertia_kg_m2", "coning_tangent"]
OUTPUTS += ["boom_direction", "boom_length_m", "boom_mass_kg", "boom_cm_m"]


@remembered
def at_rest(spacecraft: Spacecraft) -> tuple[Packed, Equilibrium]:
    """The spacecraft's rows and its equilibrium, with its own cases alone."""
    packed = pack(spacecraft, case_count(spacecraft) or 1)
    return packed, settle(spacecraft, packed)


def settle(
    spacecraft: Spacecraft,
    packed: Packed,
    method: Method = "accelerated",
    *,
    unbroken: Packed | None = None,
    spin_rate_deg_s: ArrayLike | None = None,
) -> Equilibrium:
    """The equilibria, with a case axis. Given `unbroken` and its spin rate, the new rate too."""
    booms = len(spacecraft.booms)
    if unbroken is None or spin_rate_deg_s is None:
        found = solve(packed, *OUTPUTS, method=method)
    else:
        found = solve(packed, *OUTPUTS, "boom_moments", method=method)
        ratio = spin_rate_ratio(unbroken, found, method)
        found["spin_rate_deg_s"] = floats(spin_rate_deg_s) * ratio
        del found["boom_moments"]
    coning = found.pop("coning_tangent")
    found["coning_deg"] = np.multiply(np.arctan(coning, out=coning), 180 / np.pi, out=coning)
    roots = np.broadcast_arrays(*(floats(boom.attach_m) for boom in spacecraft.booms.values()))
    stacked = np.stack(roots, axis=-2) if roots else np.empty((0, 3))
    return Equilibrium(
        status=found.pop("status").astype(np.int8),
        toppled=(coning > TOPPLED_DEG).astype(np.int8),
        outer_iterations=found.pop("outer_iterations").astype(np.int32),
        inner_iterations=found.pop("inner_iterations").astype(np.int32),
        boom_names=np.array(list(spacecraft.booms), np.str_),
        boom_root_m=per_case(stacked, packed.cases, (booms, 3)),
        **found,
    )
