"""When the next panel turns edge-on to the flow.

The torque has a kink there, which costs a high-order step its order and escapes its error estimate.
Ending steps on the kinks is both cheaper and more accurate than shrinking steps around them.
"""

import math

from polhode_engine.attitude.craft import (
    INVERSE_SHELL,
    NORMAL,
    PANEL_ROWS,
    PANELS,
    PRESSURE_ARM,
    SHEAR_ARM,
    TOLERANCE,
    Craft,
    constant,
    triple,
)
from polhode_engine.attitude.sky import Sky
from polhode_engine.jit import kernel
from polhode_engine.lanes import Real, any_lane, copysign, minimum, sqrt, where
from polhode_engine.vectors import Vec3, cross, dot

_PASSED = 1e-5  # half the angle within which a kink counts as reached
_CLOSE = 0.03  # beyond this half angle, stop a little short and aim again
_KINK_ERROR = 1e-3  # of stepping over one, relative to the panel's impulse in a radian of spin


@kernel
def time_to_kink(craft: Craft, sky: Sky, rate: Vec3) -> Real:
    """Under a constant rate, n . u = a + b cos(x) + d sin(x): a quadratic in t = tan(x / 2)."""
    flow, spin_squared = sky.airspeed, dot(rate, rate)
    load = sky.density * dot(flow, flow) * constant(craft, INVERSE_SHELL + 2) * _KINK_ERROR
    least_arm = constant(craft, TOLERANCE) * spin_squared / load
    spin = sqrt(spin_squared)
    along, turning = rate * (dot(rate, flow) / spin_squared), cross(flow, rate) * (1.0 / spin)
    nearest = craft.like + 1.0
    for panel in range(PANELS, craft.panel_end, PANEL_ROWS):
        shear, pressure = triple(craft, panel + SHEAR_ARM), triple(craft, panel + PRESSURE_ARM)
        matters = dot(shear, shear) + dot(pressure, pressure) > least_arm * least_arm
        if any_lane(matters):
            normal = triple(craft, panel + NORMAL)
            now, slope = dot(normal, flow), dot(normal, turning)
            opposite = 2.0 * dot(normal, along) - now
            pivot = -slope - copysign(sqrt(slope * slope - opposite * now), slope)
            near, far = now / pivot, pivot / opposite
            nearest = where(matters & (near > _PASSED), minimum(nearest, near), nearest)
            nearest = where(matters & (far > _PASSED), minimum(nearest, far), nearest)
    square = nearest * nearest
    angle = 2.0 * nearest * (15.0 + 4.0 * square) / (15.0 + 9.0 * square)  # 2 atan(t)
    return where(nearest < 1.0, where(nearest > _CLOSE, 0.96, 1.0) * angle / spin, math.inf)
