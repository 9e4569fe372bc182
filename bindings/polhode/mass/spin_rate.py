"""The spin rate after a break or a deployment, from the conservation of angular momentum."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from polhode.core.errors import InputError, require
from polhode.core.geometry import across, dot, norm, times
from polhode.core.quantity import Floats, floats
from polhode.mass.packing import Packed, pack
from polhode.mass.rigid import point_inertia
from polhode.mass.solver import Method, solve
from polhode.spacecraft import Spacecraft
from polhode.spacecraft.booms import design_length, require_on_boom

_KEY = "equilibrium.deployed_before_m"


def spin_rate_ratio(
    before: Packed, after: Mapping[str, Floats], method: Method = "accelerated"
) -> Floats:
    """The settled rate over the rate before the booms were cut. `after` is the solved state.

    The cut gives no impulse: what remains keeps its velocities, and so its angular
    momentum about its own centre of mass.
    """
    names = "cm_m", "inertia_kg_m2", "boom_root_m", "boom_direction", "boom_moments"
    old = solve(before, *names, method=method)
    axis, lost = old["spin_axis"], old["boom_moments"] - after["boom_moments"]
    momentum, lost_first_moment = times(old["inertia_kg_m2"], axis), np.zeros(3)
    for boom in range(len(before.segment_rows)):
        mass, first, second, radial = lost[:, boom].T[..., None]
        arm, direction = old["boom_root_m"][:, boom] - old["cm_m"], old["boom_direction"][:, boom]
        height, radius = dot(arm, axis)[:, None], norm(across(arm, axis))[:, None]
        along_axis = (mass * radius + 2 * first) * radius + second + radial
        momentum = momentum - along_axis * axis + height * (mass * radius + first) * direction
        lost_first_moment = lost_first_moment + mass * arm + first * direction
    momentum -= times(point_inertia(lost_first_moment), axis) / after["mass_kg"][:, None]
    return norm(momentum) / spin_moment(after)


def deployment_ratio(
    spacecraft: Spacecraft, packed: Packed, lengths_m: Mapping[str, ArrayLike], method: Method
) -> Floats:
    """The settled rate of `spacecraft`, as `packed`, over its rate with booms at those lengths."""
    booms = dict(spacecraft.booms)
    for name, length in lengths_m.items():
        require(name in booms, _KEY, name, f"must name a boom ({', '.join(booms) or 'none given'})")
        whole_length = design_length(spacecraft.boom_designs[booms[name].design])
        require_on_boom(f"{_KEY}.{name}", floats(length), whole_length)
        booms[name] = booms[name].replace(deployed_m=length, deployed_fraction=None)
    before = pack(spacecraft.replace(booms=booms), packed.cases)
    old, new = (solve(each, "inertia_kg_m2", method=method) for each in (before, packed))
    return spin_moment(old) / spin_moment(new)


def require_lengths_before(spacecraft: Spacecraft, lengths_m: Mapping[str, ArrayLike]) -> None:
    """Refuse a spin rate unless it is clear at which deployed lengths it holds."""
    for name, boom in spacecraft.booms.items():
        length = boom.deployed_fraction if boom.deployed_m is None else boom.deployed_m
        if length is None or name in lengths_m:
            continue
        if not lengths_m or floats(length).ndim:
            raise InputError(
                f"must give the length of {name} at spin_rate_deg_s, since paying a boom out "
                f"changes the rate. Write deployed_before_m = {{ {name} = LENGTH }}, with its "
                "present length if it has not moved",
                _KEY,
            )


def spin_moment(state: Mapping[str, Floats]) -> Floats:
    """The moment of inertia of a solved state about its spin axis."""
    return norm(times(state["inertia_kg_m2"], state["spin_axis"]))
