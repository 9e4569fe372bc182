"""Free-molecular flow on flat panels. With u the velocity through the air and c = max(n . u, 0),

F = -rho A c [sigma_t u + (sigma_n S |u| + (2 - sigma_n - sigma_t) c) n]
"""

from dataclasses import replace

from polhode_engine.algebra.lanes import Real, any_lane, fma, maximum, where
from polhode_engine.algebra.vectors import Vec3, Vector, cross, dot, norm, vector
from polhode_engine.attitude import layout
from polhode_engine.attitude.effectors import cylinders, kinks, tabulated, thin_air
from polhode_engine.attitude.effectors.base import FAST_METHODS, Effector
from polhode_engine.attitude.effectors.booms import boom_effector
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
def _across_panel(params: Parameters, panel: int, env: Environment, rate: Vec3) -> Vec3:
    """The sum of e x (dF/du) (w x e) over -rho, for both edges e: the velocity varies on them."""
    normal = triple(params, panel + layout.NORMAL)
    facing, per_speed = dot(normal, env.airspeed), 1.0 / maximum(env.speed, 1e-300)
    reemission = constant(params, panel + layout.REEMISSION)
    per_inflow = 2.0 * constant(params, panel + layout.REFLECTION) * facing + reemission * env.speed
    # The gradients over the panel of the inflow, of the speed and of the normal load.
    of_inflow, of_speed = cross(normal, rate), cross(env.airspeed, rate) * per_speed
    of_load = fma(per_inflow, of_inflow, reemission * facing * of_speed)
    inflow_arm = load_arm = twist = vector(params.like, params.like, params.like)
    for row in range(panel + layout.SCALED_EDGES, panel + layout.SCALED_EDGES + 6, 3):
        edge = triple(params, row)
        inflow_arm = fma(dot(edge, of_inflow), edge, inflow_arm)
        load_arm = fma(dot(edge, of_load), edge, load_arm)
        twist = fma(dot(edge, edge), rate, fma(-dot(edge, rate), edge, twist))
    shear = fma(facing, twist, cross(inflow_arm, env.airspeed))
    # Edge-on, the half of the panel that moves into the flow is struck.
    share = where(facing == 0.0, 0.5, _if_exposed(params, panel, facing, params.like + 1.0))
    return share * fma(constant(params, panel + layout.SHEAR), shear, cross(load_arm, normal))


@kernel
def _spin_damping(params: Parameters, env: Environment, rate: Vec3, own: Vector) -> Vec3:
    """What the velocity w x r of each point of the surface adds to the free-molecular torque."""
    change = vector(params.like, params.like, params.like)
    for panel in range(layout.PANELS, panel_end(params), layout.PANEL_ROWS):
        moving = env.airspeed + cross(rate, triple(params, panel + layout.ARM))
        normal = triple(params, panel + layout.NORMAL)
        facing, least = dot(normal, env.airspeed), constant(params, panel + layout.LEAST_INFLOW)
        if any_lane((maximum(facing, dot(normal, moving)) > least) | (facing == 0.0)):
            at_rest = _on_one_panel(params, panel, env.airspeed)
            change += _on_one_panel(params, panel, moving) - at_rest
            change += _across_panel(params, panel, env, rate)
    return -env.density * change


FREE_MOLECULAR = Effector(
    _free_molecular,
    reads=("air",),
    methods=FAST_METHODS,
    surface="force",
    on_tables=tabulated.STEPPING | {"torque": tabulated.in_air},
    for_booms=boom_effector(cylinders.air_load, "air", significant=thin_air.air_is_significant),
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
    for_booms=boom_effector(cylinders.damping_load, "air", significant=thin_air.air_is_significant),
)
