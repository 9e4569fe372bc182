"""Air and light on a surface of any shape, from the case's splines over all directions.

A spline is only piecewise smooth, and good to a few thousandths. So the error of a direct step may
be a small share of the torque's impulse, or the step would shrink to follow every knot.
"""

from typing import Any

from polhode_engine.algebra.lanes import Real, minimum, sqrt
from polhode_engine.algebra.vectors import Vec3, dot, norm, transpose_times
from polhode_engine.attitude.craft import (
    AIR_GAIN,
    AIR_PUSH,
    AIR_SPLINE,
    AXES,
    LIGHT_PUSH,
    LIGHT_SPLINE,
    RATE_FLOOR,
    RATE_WEIGHT,
    TOLERANCE,
    Craft,
    constant,
    triple,
)
from polhode_engine.attitude.sky import Sky
from polhode_engine.compiler.jit import has_attachment, kernel
from polhode_engine.shape.cube import TERMS, spline_at

_IMPULSE_SHARE = 4e6  # times the tolerance; by default, it errs about as much as the tables do
_MOST_SHARE = 1e-2
_LONGEST_TURN = 0.6  # rad in a step, so that the free motion gains no slack from that


def is_tabulated(craft: Any) -> bool:
    """Of the Numba type of a `Craft`."""
    return has_attachment(craft[Craft._fields.index("torques")])


@kernel
def _from(craft: Craft, first: Real, direction: Vec3) -> Vec3:
    axes = triple(craft, AXES), triple(craft, AXES + 3), triple(craft, AXES + 6)
    return spline_at(craft.torques[-1], first, transpose_times(axes, direction))


@kernel
def in_air(craft: Craft, sky: Sky) -> Vec3:
    """The free-molecular torque."""
    pressure = sky.density * sky.speed * sky.speed * constant(craft, AIR_GAIN)
    return pressure * _from(craft, constant(craft, AIR_SPLINE), sky.airspeed)


@kernel
def spin_damping(craft: Craft, sky: Sky, rate: Vec3) -> Vec3:
    """That torque's derivative with respect to the body rate, times the rate."""
    first = constant(craft, AIR_SPLINE)
    torque = rate[0] * _from(craft, first + float(TERMS), sky.airspeed)
    torque += rate[1] * _from(craft, first + 2.0 * TERMS, sky.airspeed)
    torque += rate[2] * _from(craft, first + 3.0 * TERMS, sky.airspeed)
    return (sky.density * sky.speed * constant(craft, AIR_GAIN)) * torque


@kernel
def per_pressure(craft: Craft, toward: Vec3) -> Vec3:
    """The torque of light from one direction, for each unit of its pressure."""
    return _from(craft, constant(craft, LIGHT_SPLINE), toward)


@kernel
def tolerance_for(craft: Craft, sky: Sky, rate: Vec3, step: Real) -> Real:
    """The error that a direct step may make."""
    air = sky.density * sky.speed * sky.speed * constant(craft, AIR_GAIN)
    push = air * constant(craft, AIR_PUSH) + sky.sunlight * constant(craft, LIGHT_PUSH)
    tolerance = constant(craft, TOLERANCE)
    share = minimum(_IMPULSE_SHARE * tolerance, _MOST_SHARE)
    return tolerance + RATE_WEIGHT * share * push * step / sqrt(dot(rate, rate) + RATE_FLOOR**2)


@kernel
def longest_step(craft: Craft, sky: Sky, rate: Vec3, flow_in_a_second: Vec3) -> Real:
    """In seconds."""
    return _LONGEST_TURN / norm(rate)
