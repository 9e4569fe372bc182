"""Sums over the parts of a spacecraft, which both iterations share."""

from typing import Any, NamedTuple

from polhode_engine.algebra.block import get, get_vector, put
from polhode_engine.algebra.lanes import Real, fma
from polhode_engine.algebra.vectors import Vec3, dot, section, unit, vector
from polhode_engine.compiler.jit import kernel
from polhode_engine.mass import rows
from polhode_engine.mass.tensors import Tensor, inertia_product


class Hub(NamedTuple):
    """The spacecraft with each boom's mass at its root: all that the directions cannot change."""

    mass: Real
    cm: Vec3
    inertia: Tensor


@kernel
def boom_row(boom: int) -> int:
    """Where a boom's rows start."""
    return rows.FIRST_BOOM + boom * rows.BOOM_ROWS


@kernel
def assemble_hub(like: Real, block: Any, booms: int) -> None:
    """Add up body, fuel and roots, and note each root's arm from their centre of mass."""
    origin = get_vector(like, block, rows.ORIGIN, 3)
    moments = fma(
        get(like, block, rows.FUEL_FRACTION),
        get_vector(like, block, rows.FUEL_MOMENTS, 10),
        get_vector(like, block, rows.FIXED_MOMENTS, 10),
    )
    radial = 0.0
    for boom in range(booms):
        row = boom_row(boom)
        root = get_vector(like, block, row + rows.ROOT, 3) - origin
        mass = get(like, block, row + rows.BOOM_MASS)
        moments += vector(mass, mass * root, inertia_product(mass * root, root))
        radial += 2.0 * get(like, block, row + rows.RADIAL_MOMENT)
    first = section(moments, 1, 3)
    offset = first * (1.0 / moments[0])
    cm = origin + offset
    for boom in range(booms):
        row = boom_row(boom)
        arm = get_vector(like, block, row + rows.ROOT, 3) - cm
        put(block, row + rows.ARM, arm)
    inertia = section(moments, 4, 6) - inertia_product(first, offset)
    inertia += vector(radial, radial, radial, 0.0, 0.0, 0.0)
    put(block, rows.HUB, vector(moments[0], cm, inertia))


@kernel
def hub_of(like: Real, block: Any) -> Hub:
    """The hub, as last assembled."""
    hub = get_vector(like, block, rows.HUB, 10)
    return Hub(hub[0], section(hub, 1, 3), section(hub, 4, 6))


@kernel
def point_booms(block: Any, booms: int, hub: Hub, axis: Vec3, shift: Vec3) -> Vec3:
    """Point each boom away from `axis` through `hub.cm + shift`; return the shift that results."""
    first_moment = vector(0.0, 0.0, 0.0)
    for boom in range(booms):
        row = boom_row(boom)
        arm = get_vector(hub.mass, block, row + rows.ARM, 3) - shift
        direction = unit(fma(-dot(arm, axis), axis, arm))
        put(block, row + rows.DIRECTION, direction)
        first_moment = fma(get(hub.mass, block, row + rows.FIRST_MOMENT), direction, first_moment)
    return first_moment * (1.0 / hub.mass)


@kernel
def total_inertia(block: Any, booms: int, hub: Hub, shift: Vec3) -> Tensor:
    """The tensor about the centre of mass, `hub.cm + shift`, with the booms as last pointed."""
    inertia = hub.inertia - inertia_product(hub.mass * shift, shift)
    for boom in range(booms):
        row = boom_row(boom)
        arm = get_vector(hub.mass, block, row + rows.ARM, 3)
        direction = get_vector(hub.mass, block, row + rows.DIRECTION, 3)
        moments = get_vector(hub.mass, block, row + rows.FIRST_MOMENT, 3)
        lever = fma(2.0 * moments[0], arm, (moments[1] - moments[2]) * direction)
        inertia += inertia_product(lever, direction)
    return inertia
