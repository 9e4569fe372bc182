"""When the next panel turns edge-on to the flow.

The torque has a kink there, which costs a high-order step its order and escapes its error estimate.
So steps end on the kinks, and a panel stays in or out of the flow for a whole step. Missing a kink
by a small angle then costs only that angle's square.
"""

import math

from polhode_engine.algebra.block import put
from polhode_engine.algebra.lanes import (
    Real,
    any_lane,
    copysign,
    fma,
    maximum,
    minimum,
    sqrt,
    where,
)
from polhode_engine.algebra.vectors import Vec3, cross, dot, norm, pair_products
from polhode_engine.attitude import layout
from polhode_engine.attitude.environment import Environment
from polhode_engine.attitude.parameters import Parameters, constant, panel_end, triple
from polhode_engine.compiler.jit import kernel

_KINK_ERROR = 2e-2  # of stepping over one, relative to the panel's impulse in a radian of spin
_MAX_HALF_TANGENT = 2.4  # the tangent of half the angle that a step may turn while a panel is held
_MAX_OVERSHOOT = 0.02  # rad


@kernel
def _twice_arctan(t: Real) -> Real:
    """To 2e-5, up to _MAX_HALF_TANGENT."""
    half = t / (1.0 + sqrt(fma(t, t, 1.0)))
    s = half * half
    return 4.0 * half * fma(s, fma(s, 64.0, 735.0), 945.0) / fma(s, fma(s, 225.0, 1050.0), 945.0)


@kernel
def next_root(a: Real, half_b: Real, c: Real, after: Real, nearest: Real) -> Real:
    """The least root of a + b t + c t^2 beyond `after`, if it comes before `nearest`."""
    pivot = -half_b - copysign(sqrt(half_b * half_b - a * c), half_b)
    near, far = a / pivot, pivot / c
    nearest = where(near > after, minimum(nearest, near), nearest)
    return where(far > after, minimum(nearest, far), nearest)


@kernel
def hold_until_kink(params: Parameters, env: Environment, rate: Vec3, next_airspeed: Vec3) -> Real:
    """Hold each panel whose kinks matter on its side of the flow, and say for how long.

    Under a constant rate relative to the flow, n . u = a + b cos(x) + d sin(x): a quadratic in
    t = tan(x / 2).
    """
    flow, per_flow = env.airspeed, 1.0 / fma(env.speed, env.speed, 1e-100)
    flow_rate = cross(flow, next_airspeed) * per_flow
    relative = rate - flow_rate
    per_square = 1.0 / (dot(relative, relative) + layout.RATE_FLOOR**2)
    strongest = params.like
    for panel in range(layout.PANELS, panel_end(params), layout.PANEL_ROWS):
        strongest = maximum(strongest, constant(params, panel + layout.AREA_MOMENT))
    # The relative change of rate in a radian of spin, for each unit of arm.
    load = env.density * dot(flow, flow) * constant(params, layout.INVERSE_SHELL + 2) * per_square
    allowed = constant(params, layout.TOLERANCE) / (layout.RATE_WEIGHT * load)
    least_arm = allowed * (1.0 / _KINK_ERROR)
    any_held = strongest > least_arm
    if not any_lane(any_held):
        for panel in range(layout.PANELS, panel_end(params), layout.PANEL_ROWS):
            put(params.rows, panel + layout.LEAST_INFLOW, params.like)
        return params.like + math.inf

    overshoot = minimum(3.0 * sqrt(allowed / strongest), _MAX_OVERSHOOT)
    per_radian = sqrt(per_square)
    along = relative * (dot(relative, flow) * per_square)
    turning = cross(flow, relative) * per_radian
    # The rate does change, which bends n . u by at most this much times t^2.
    nutating = norm(
        triple(params, layout.GYROSCOPIC)
        * triple(params, layout.INVERSE_SHELL)
        * pair_products(rate)
    )
    flow_curvature = sqrt(dot(flow_rate, flow_rate) * (dot(rate, rate) + dot(flow_rate, flow_rate)))
    change = fma(nutating + flow_curvature, per_square, load * strongest)
    bend, t = 2.0 * change * env.speed, 0.5 * overshoot
    likely = possible = params.like + _MAX_HALF_TANGENT
    for panel in range(layout.PANELS, panel_end(params), layout.PANEL_ROWS):
        held, least = constant(params, panel + layout.AREA_MOMENT) > least_arm, params.like
        if any_lane(held):
            normal = triple(params, panel + layout.NORMAL)
            now, slope = dot(normal, flow), dot(normal, turning)
            opposite = 2.0 * dot(normal, along) - now
            soon = fma(t, fma(t, opposite, 2.0 * slope), now)
            likely = next_root(now, slope, opposite, where(held, t, math.inf), likely)
            worst = opposite - copysign(bend, soon)
            possible = next_root(now, slope, worst, where(held, t, math.inf), possible)
            least = where(held, copysign(math.inf, -soon), least)
        put(params.rows, panel + layout.LEAST_INFLOW, least)

    # Within about the cube root of this, the bend does no harm.
    harmless = t * t / change
    harmless = sqrt(sqrt(harmless * sqrt(harmless)))
    angle = _twice_arctan(minimum(likely, maximum(possible, harmless)))
    return where(any_held, angle * per_radian, math.inf)
