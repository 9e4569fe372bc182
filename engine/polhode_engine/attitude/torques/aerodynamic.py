"""Free-molecular flow on flat panels. With u the velocity through the air and c = max(n . u, 0),

F = -rho A c [sigma_t u + (sigma_n S |u| + (2 - sigma_n - sigma_t) c) n]
"""

from typing import Any

from polhode_engine.algebra.lanes import Real, fma, maximum, where
from polhode_engine.algebra.vectors import Vec3, cross, dot, norm, vector
from polhode_engine.attitude.craft import (
    ARM,
    LEAST_INFLOW,
    NORMAL,
    PANEL_ROWS,
    PANELS,
    PRESSURE_ARM,
    REEMISSION,
    REFLECTION,
    SHEAR,
    SHEAR_ARM,
    SPREAD,
    Craft,
    constant,
    triple,
)
from polhode_engine.attitude.sky import Sky
from polhode_engine.attitude.torques import tabulated
from polhode_engine.compiler.jit import kernel, specialised


@kernel
def _if_exposed(craft: Craft, panel: int, facing: Real, inflow: Real) -> Real:
    return where(facing > constant(craft, panel + LEAST_INFLOW), inflow, 0.0)


@kernel
def _pressure(craft: Craft, panel: int, inflow: Real, speed: Real) -> Real:
    reemitted = constant(craft, panel + REEMISSION) * speed
    return inflow * fma(constant(craft, panel + REFLECTION), inflow, reemitted)


@kernel
def _on_all_panels(craft: Craft, sky: Sky, stepped: bool) -> Vec3:
    speed = sky.speed
    shear = pressure = vector(craft.like, craft.like, craft.like)
    for panel in range(PANELS, craft.panel_end, PANEL_ROWS):
        facing = dot(triple(craft, panel + NORMAL), sky.airspeed)
        inflow = _if_exposed(craft, panel, facing, speed if stepped else facing)
        shear = fma(inflow, triple(craft, panel + SHEAR_ARM), shear)
        push = _pressure(craft, panel, inflow, speed)
        pressure = fma(push, triple(craft, panel + PRESSURE_ARM), pressure)
    return -sky.density * (cross(shear, sky.airspeed) + pressure)


@specialised
def _on_the_surface(craft: Any, sky: Any) -> Any:
    if tabulated.is_tabulated(craft):
        return lambda craft, sky: tabulated.in_air(craft, sky)
    return lambda craft, sky: _on_all_panels(craft, sky, False)


@kernel
def free_molecular(craft: Craft, sky: Sky, rate: Vec3) -> Vec3:
    """The sum of r x F, with every panel moving as the centre of mass does."""
    torque: Vec3 = _on_the_surface(craft, sky)
    return torque


@kernel
def as_printed(craft: Craft, sky: Sky, rate: Vec3) -> Vec3:
    """Eq. 10 of Hosonuma et al., which has a step function where the cosine belongs."""
    return _on_all_panels(craft, sky, True)


@kernel
def _on_one_panel(craft: Craft, panel: int, airspeed: Vec3) -> Vec3:
    facing = dot(triple(craft, panel + NORMAL), airspeed)
    inflow = _if_exposed(craft, panel, facing, facing)
    shear = inflow * cross(triple(craft, panel + SHEAR_ARM), airspeed)
    push = _pressure(craft, panel, inflow, norm(airspeed))
    return fma(push, triple(craft, panel + PRESSURE_ARM), shear)


@kernel
def _along_edge(craft: Craft, panel: int, sky: Sky, rate: Vec3, edge: Vec3) -> Vec3:
    """e x (dF/du) (w x e) over -rho: the couple from the change of velocity across a panel."""
    normal, change = triple(craft, panel + NORMAL), cross(rate, edge)
    facing, more_inflow = dot(normal, sky.airspeed), dot(normal, change)
    more_speed = dot(sky.airspeed, change) / maximum(sky.speed, 1e-300)
    shear = constant(craft, panel + SHEAR) * fma(more_inflow, sky.airspeed, facing * change)
    push = constant(craft, panel + REEMISSION) * fma(more_inflow, sky.speed, facing * more_speed)
    push += 2.0 * constant(craft, panel + REFLECTION) * facing * more_inflow
    # Edge-on, the half of the panel that moves into the flow is struck.
    share = where(facing == 0.0, 0.5, _if_exposed(craft, panel, facing, craft.like + 1.0))
    return share * cross(edge, fma(push, normal, shear))


@kernel
def _damping_on_panels(craft: Craft, sky: Sky, rate: Vec3) -> Vec3:
    change = vector(craft.like, craft.like, craft.like)
    for panel in range(PANELS, craft.panel_end, PANEL_ROWS):
        moving = sky.airspeed + cross(rate, triple(craft, panel + ARM))
        change += _on_one_panel(craft, panel, moving) - _on_one_panel(craft, panel, sky.airspeed)
        for edge in range(panel + SPREAD, panel + SPREAD + 6, 3):
            change += _along_edge(craft, panel, sky, rate, triple(craft, edge))
    return -sky.density * change


@specialised
def _damping(craft: Any, sky: Any, rate: Any) -> Any:
    law = tabulated.spin_damping if tabulated.is_tabulated(craft) else _damping_on_panels
    return lambda craft, sky, rate: law(craft, sky, rate)


@kernel
def spin_damping(craft: Craft, sky: Sky, rate: Vec3) -> Vec3:
    """What the velocity w x r of each point of the surface adds to the free-molecular torque."""
    torque: Vec3 = _damping(craft, sky, rate)
    return torque
