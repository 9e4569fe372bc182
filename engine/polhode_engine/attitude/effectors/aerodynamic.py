"""Free-molecular flow on flat panels. With u the velocity through the air and c = max(n . u, 0),

F = -rho A c [sigma_t u + (sigma_n S |u| + (2 - sigma_n - sigma_t) c) n]
"""

from dataclasses import replace

from polhode_engine.algebra.lanes import Real, fma, maximum, where
from polhode_engine.algebra.vectors import Vec3, Vector, cross, dot, norm, vector
from polhode_engine.attitude import layout
from polhode_engine.attitude.effectors import kinks, tabulated, thin_air
from polhode_engine.attitude.effectors.base import FAST_METHODS, Effector
from polhode_engine.attitude.environment import Environment
from polhode_engine.attitude.parameters import Parameters, constant, panel_end, triple
from polhode_engine.compiler.jit import kernel


@kernel
def _if_exposed(params: Parameters, panel: int, facing: Real, inflow: Real) -> Real:
    return where(facing > constant(params, panel + layout.LEAST_INFLOW), inflow, 0.0)


@kernel
def _pressure(params: Parameters, panel: int, inflow: Real, speed: Real) -> Real:
    reemitted = constant(params, panel + layout.REEMISSION) * speed
    return inflow * fma(constant(params, panel + layout.REFLECTION), inflow, reemitted)


@kernel
def _on_all_panels(params: Parameters, env: Environment, stepped: bool) -> Vec3:
    speed = env.speed
    shear = pressure = vector(params.like, params.like, params.like)
    for panel in range(layout.PANELS, panel_end(params), layout.PANEL_ROWS):
        facing = dot(triple(params, panel + layout.NORMAL), env.airspeed)
        inflow = _if_exposed(params, panel, facing, speed if stepped else facing)
        shear = fma(inflow, triple(params, panel + layout.SHEAR_ARM), shear)
        normal_load = _pressure(params, panel, inflow, speed)
        pressure = fma(normal_load, triple(params, panel + layout.PRESSURE_ARM), pressure)
    return -env.density * (cross(shear, env.airspeed) + pressure)


@kernel
def _free_molecular(params: Parameters, env: Environment, rate: Vec3, own: Vector) -> Vec3:
    """The sum of r x F, with every panel moving as the centre of mass does."""
    return _on_all_panels(params, env, False)


@kernel
def _as_printed(params: Parameters, env: Environment, rate: Vec3, own: Vector) -> Vec3:
    """Eq. 10 of Hosonuma et al., which has a step function where the cosine belongs."""
    return _on_all_panels(params, env, True)


@kernel
def _on_one_panel(params: Parameters, panel: int, airspeed: Vec3) -> Vec3:
    facing = dot(triple(params, panel + layout.NORMAL), airspeed)
    inflow = _if_exposed(params, panel, facing, facing)
    shear = inflow * cross(triple(params, panel + layout.SHEAR_ARM), airspeed)
    normal_load = _pressure(params, panel, inflow, norm(airspeed))
    return fma(normal_load, triple(params, panel + layout.PRESSURE_ARM), shear)


@kernel
def _along_edge(params: Parameters, panel: int, env: Environment, rate: Vec3, edge: Vec3) -> Vec3:
    """e x (dF/du) (w x e) over -rho: the couple from the change of velocity across a panel."""
    normal, change = triple(params, panel + layout.NORMAL), cross(rate, edge)
    facing, more_inflow = dot(normal, env.airspeed), dot(normal, change)
    more_speed = dot(env.airspeed, change) / maximum(env.speed, 1e-300)
    shear = constant(params, panel + layout.SHEAR) * fma(more_inflow, env.airspeed, facing * change)
    normal_load = constant(params, panel + layout.REEMISSION) * fma(
        more_inflow, env.speed, facing * more_speed
    )
    normal_load += 2.0 * constant(params, panel + layout.REFLECTION) * facing * more_inflow
    # Edge-on, the half of the panel that moves into the flow is struck.
    share = where(facing == 0.0, 0.5, _if_exposed(params, panel, facing, params.like + 1.0))
    return share * cross(edge, fma(normal_load, normal, shear))


@kernel
def _spin_damping(params: Parameters, env: Environment, rate: Vec3, own: Vector) -> Vec3:
    """What the velocity w x r of each point of the surface adds to the free-molecular torque."""
    change = vector(params.like, params.like, params.like)
    for panel in range(layout.PANELS, panel_end(params), layout.PANEL_ROWS):
        moving = env.airspeed + cross(rate, triple(params, panel + layout.ARM))
        change += _on_one_panel(params, panel, moving) - _on_one_panel(params, panel, env.airspeed)
        for edge in range(panel + layout.SCALED_EDGES, panel + layout.SCALED_EDGES + 6, 3):
            change += _along_edge(params, panel, env, rate, triple(params, edge))
    return -env.density * change


FREE_MOLECULAR = Effector(
    _free_molecular,
    reads=("air",),
    methods=FAST_METHODS,
    surface="force",
    on_tables=tabulated.STEPPING | {"torque": tabulated.in_air},
    smooth_for=kinks.hold_until_kink,
    significant=thin_air.air_is_significant,
)
# The kicks of splitting sample a torque, which fails for one that jumps as a panel enters the flow.
AS_PRINTED = replace(FREE_MOLECULAR, torque=_as_printed, methods=("averaging",), on_tables=None)
SPIN_DAMPING = replace(
    FREE_MOLECULAR,
    torque=_spin_damping,
    surface="damping",
    on_tables=tabulated.STEPPING | {"torque": tabulated.spin_damping},
)
