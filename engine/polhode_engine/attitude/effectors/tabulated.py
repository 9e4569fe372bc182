"""Air and light on a surface of any shape, from the case's splines over all directions.

A spline is only piecewise smooth, and good to a few thousandths. So the error of a direct step may
be a small share of the torque's impulse, or the step would shrink to follow every knot.
"""

from typing import Any

from polhode_engine.algebra.block import Floats
from polhode_engine.algebra.lanes import Real, minimum, sqrt
from polhode_engine.algebra.vectors import Vec3, Vector, dot, norm, transpose_times
from polhode_engine.attitude import layout
from polhode_engine.attitude.environment import Environment, environment_at
from polhode_engine.attitude.parameters import Parameters, constant, triple
from polhode_engine.compiler.jit import has_attachment, kernel
from polhode_engine.shape.cube import TERMS, spline_at

_IMPULSE_SHARE = 4e6  # times the tolerance; by default, it errs about as much as the tables do
_MOST_SHARE = 1e-2
_LONGEST_TURN = 0.6  # rad in a step, so that the free motion stays as accurate


def is_tabulated(params: Any) -> bool:
    """Of the Numba type of a `Parameters`."""
    return has_attachment(params[Parameters._fields.index("effectors")])


@kernel
def _look_up(params: Parameters, first: Real, direction: Vec3) -> Vec3:
    axes = (
        triple(params, layout.AXES),
        triple(params, layout.AXES + 3),
        triple(params, layout.AXES + 6),
    )
    return spline_at(params.effectors[-1], first, transpose_times(axes, direction))


@kernel
def in_air(params: Parameters, env: Environment, rate: Vec3, own: Vector) -> Vec3:
    """The free-molecular torque."""
    pressure = env.density * env.speed * env.speed * constant(params, layout.AIR_GAIN)
    return pressure * _look_up(params, constant(params, layout.AIR_SPLINE), env.airspeed)


@kernel
def spin_damping(params: Parameters, env: Environment, rate: Vec3, own: Vector) -> Vec3:
    """That torque's derivative with respect to the body rate, times the rate."""
    first = constant(params, layout.AIR_SPLINE)
    torque = rate[0] * _look_up(params, first + float(TERMS), env.airspeed)
    torque += rate[1] * _look_up(params, first + 2.0 * TERMS, env.airspeed)
    torque += rate[2] * _look_up(params, first + 3.0 * TERMS, env.airspeed)
    return (env.density * env.speed * constant(params, layout.AIR_GAIN)) * torque


@kernel
def per_pressure(params: Parameters, toward: Vec3) -> Vec3:
    """The torque of light from one direction, for each unit of its pressure."""
    return _look_up(params, constant(params, layout.LIGHT_SPLINE), toward)


@kernel
def _tolerance(params: Parameters, interval: Floats, time: Real, rate: Vec3, step: Real) -> Real:
    env = environment_at(interval, time)
    air = env.density * env.speed * env.speed * constant(params, layout.AIR_GAIN)
    acceleration = air * constant(params, layout.AIR_RESPONSE)
    acceleration += env.sunlight * constant(params, layout.LIGHT_RESPONSE)
    tolerance = constant(params, layout.TOLERANCE)
    share = minimum(_IMPULSE_SHARE * tolerance, _MOST_SHARE)
    return tolerance + layout.RATE_WEIGHT * share * acceleration * step / sqrt(
        dot(rate, rate) + layout.RATE_FLOOR**2
    )


@kernel
def _longest_step(params: Parameters, env: Environment, rate: Vec3, next_airspeed: Vec3) -> Real:
    return _LONGEST_TURN / norm(rate)


STEPPING = {"smooth_for": _longest_step, "tolerance": _tolerance}
