"""The spin rate after booms are paid out or wound in, from the momentum, which stays as it was."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from polhode.core.errors import InputError, require
from polhode.core.geometry import norm, times
from polhode.core.quantity import Floats, floats
from polhode.mass.packing import INERTIA_ROWS, Packed, pack
from polhode.mass.solver import Method, solve
from polhode.spacecraft import Spacecraft
from polhode.spacecraft.booms import design_length, require_on_boom

_KEY = "equilibrium.deployed_before_m"


def deployment_ratio(
    spacecraft: Spacecraft, packed: Packed, lengths_m: Mapping[str, ArrayLike], method: Method
) -> Floats:
    """The settled rate of `spacecraft`, as `packed`, over its rate with booms at those lengths."""
    booms = dict(spacecraft.booms)
    for name, length in lengths_m.items():
        require(name in booms, _KEY, name, f"must name a boom ({', '.join(booms) or 'none given'})")
        try:
            require_on_boom(
                name, floats(length), design_length(spacecraft.boom_designs[booms[name].design])
            )
        except InputError as error:
            raise error.under(_KEY) from None
        booms[name] = booms[name].replace(deployed_m=length, deployed_fraction=None)
    before = pack(spacecraft.replace(booms=booms), packed.cases)
    return _spin_moment(before, method) / _spin_moment(packed, method)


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


def _spin_moment(packed: Packed, method: Method) -> Floats:
    found = solve(packed, {"inertia": INERTIA_ROWS}, method)
    return norm(times(found["inertia"], found["spin_axis"]))
