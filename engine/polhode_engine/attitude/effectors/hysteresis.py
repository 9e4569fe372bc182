"""Hysteresis rods, by the law of Flatley and Henretty with exponent 2.

Here the field along a rod is x = H / Hc, and S = k Hc (x - lag). The lag stays within -1 and 1.
While the field moves one way it has a closed form, so it is not integrated: a rod holds one point
of its present branch, the anchor, and steps end where the field reverses.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from polhode_engine.algebra.lanes import Real, copysign, fma, maximum, minimum, where
from polhode_engine.algebra.vectors import Vec3, Vector, cross, dot, section, vector
from polhode_engine.attitude.effectors.base import NUMBER, VECTOR, Effector
from polhode_engine.attitude.effectors.kinks import next_root
from polhode_engine.attitude.environment import Environment
from polhode_engine.attitude.parameters import Parameters
from polhode_engine.compiler.jit import kernel

# In `own`, after the axis. The last five are the field's Taylor series at the start of the step.
_STEEPNESS, _MOMENT, _ANCHOR, _LAG, _BEGUN, _TIME, _FIELD, _SLOPE, _CURVE, _JERK = range(3, 13)
_NEAR = 0.05  # a reversal within this share of a step counts as reached

_EXP = tuple(0.125**power / math.factorial(power) for power in range(8))  # exp(x / 8)
_ARCTAN: tuple[Any, ...] = tuple(  # atan(t) / t in powers of t^2, to 2e-7 for t up to 1
    Chebyshev.interpolate(lambda s: np.arctan(np.sqrt(s)) / np.sqrt(s), 7, domain=[0, 1])
    .convert(kind=Polynomial)
    .coef.round(10)
    .tolist()
)


@kernel
def _polynomial(c: tuple[float, ...], x: Real) -> Real:
    """Of degree 7, by Estrin's scheme, since a stage waits for the result."""
    square = x * x
    low = fma(fma(c[3], x, c[2]), square, fma(c[1], x, c[0]))
    high = fma(fma(c[7], x, c[6]), square, fma(c[5], x, c[4]))
    return fma(high, square * square, low)


@kernel
def _arctan(above: Real, below: Real) -> Real:
    """Of a fraction whose denominator is positive."""
    size = abs(above)
    t = minimum(size, below) / maximum(size, below)
    angle = t * _polynomial(_ARCTAN, t * t)
    return copysign(where(size > below, 0.5 * math.pi - angle, angle), above)


@kernel
def _lag(own: Vector, field: Real) -> tuple[Real, Real]:
    """As a fraction, once the field has moved one way from the anchor: f = tanh(|dx| / 2 + c)."""
    moved = fma(field, own[_BEGUN], -own[_ANCHOR])
    sense = copysign(1.0, moved)
    growth = _polynomial(_EXP, minimum(abs(moved), 50.0))
    growth *= growth
    growth *= growth
    growth *= growth
    ahead, behind = 3.0 + sense * own[_LAG], 1.0 - sense * own[_LAG]
    return fma(sense * ahead, growth, -3.0 * sense * behind), fma(ahead, growth, behind)


@kernel
def _torque(params: Parameters, env: Environment, rate: Vec3, own: Vector) -> Vec3:
    """m x B, where m is proportional to atan(S)."""
    axis = section(own, 0, 3)
    field = dot(axis, env.field)
    above, below = _lag(own, field)
    flux = _arctan(own[_STEEPNESS] * fma(field, below, -above), below)
    return flux * (own[_MOMENT] * cross(axis, env.field))


@kernel
def _begin_step(
    params: Parameters, env: Environment, rate: Vec3, own: Vector, time: Real, wanted: Real
) -> tuple[Vector, Real]:
    """Move the anchor here, or to a reversal nearby, and foresee the next one."""
    axis, elapsed = section(own, 0, 3), time - own[_TIME]
    field, slope = dot(axis, env.field), dot(axis, env.field_rate - cross(rate, env.field))

    # Hermite's cubic through both ends of the last step. A rejected step leaves it as it was.
    stepped, per_second = (elapsed > 0.0) & (own[_BEGUN] > 0.0), 1.0 / elapsed
    excess = slope + own[_SLOPE] - 2.0 * (field - own[_FIELD]) * per_second
    curve = where(stepped, fma(3.0, excess, slope - own[_SLOPE]) * per_second, own[_CURVE])
    jerk = where(stepped, 6.0 * excess * per_second * per_second, own[_JERK])

    near, to_reversal = _NEAR * wanted, -slope / curve
    reverses = (to_reversal > -maximum(elapsed, near)) & (to_reversal < near)
    anchor = where(reverses, fma(0.5 * slope, to_reversal, field), field)
    above, below = _lag(own, anchor)
    held = vector(anchor, above / below, params.like + 1.0, time, field, slope, curve, jerk)
    return held, next_root(slope, 0.5 * curve, 0.5 * jerk, near, params.like + math.inf)


HYSTERESIS = Effector(
    _torque,
    ("field",),
    {"rods.*.scaled_axis": VECTOR, "rods.*.steepness": NUMBER, "rods.*.scaled_moment": NUMBER},
    held=8,
    begin_step=_begin_step,
)
