"""Follows the size of the rate between the outputs, and dates its first crossing of a level.

It applies no torque. Its parameters are a sign, and the level above which the size times that sign
has crossed.
"""

from polhode_engine.algebra.lanes import Real, maximum, minimum, where
from polhode_engine.algebra.vectors import Vec3, Vector, norm, vector
from polhode_engine.attitude.effectors.base import Effector
from polhode_engine.attitude.environment import Environment
from polhode_engine.attitude.parameters import Parameters
from polhode_engine.compiler.jit import kernel

_SIGN, _LEVEL, _NEXT, _TIME, _SPEED, _LEAST, _GREATEST, _CROSSED, _CROSSING = range(9)
FINDINGS = 4  # the last held values: least, greatest, 1 once it has crossed, and when it did

# It looks after each such turn, which finds a peak to 0.5 % of the amplitude of the nutation.
_TURN_RAD = 0.1
_LONGEST_S = 5.0  # a thousandth of a low orbit


@kernel
def _no_torque(params: Parameters, env: Environment, rate: Vec3, own: Vector) -> Vec3:
    return vector(-params.like, -params.like, -params.like)


@kernel
def _next_stop(own: Vector) -> Real:
    return own[_NEXT]


@kernel
def _update(params: Parameters, env: Environment, rate: Vec3, own: Vector, time: Real) -> Vector:
    speed, started = norm(rate), own[_NEXT] > 0.0
    least = where(started, minimum(own[_LEAST], speed), speed)
    greatest = maximum(own[_GREATEST], speed)
    excess = own[_SIGN] * speed - own[_LEVEL]
    share = where(started & (excess > 0.0), excess / abs(speed - own[_SPEED]), 0.0)
    crossing = where(own[_CROSSED] > 0.0, own[_CROSSING], time - share * (time - own[_TIME]))
    crossed = where(excess > 0.0, 1.0, own[_CROSSED])
    wait = _TURN_RAD / maximum(speed, _TURN_RAD / _LONGEST_S)
    return vector(time + wait, time, speed, least, greatest, crossed, crossing)


RATE_WATCH = Effector(_no_torque, held=7, next_stop=_next_stop, update=_update)
