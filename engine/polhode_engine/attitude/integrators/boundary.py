"""Stops a row at the moment that a function of its state crosses zero, by any method.

The function is the margin R^2 - |h - c|^2 of the momentum's direction h within a cone about c,
whose half angle has the chord R. No step takes more than half the time in which the margin would
run out at the present torque, so the row closes in on the boundary from inside. A path that would
leave and return within one step curves inward, so its tangent meets the boundary first.

An entry's `bounded` is True, or None to compile all of this away.
"""

from polhode_engine.algebra.block import Floats, get, get_vector
from polhode_engine.algebra.lanes import Mask, Real, any_lane, maximum, sqrt, where
from polhode_engine.algebra.vectors import Vec3, dot, norm
from polhode_engine.attitude.layout import CONE_AXIS, CONE_CHORD
from polhode_engine.compiler.jit import kernel

_SHARE = 0.5  # so the torque may double within a step
_REACHED = 1e-8  # of R^2: some twenty halvings, and too little for a fit's differences to notice
_LEAST_STEP = 1e-12  # relative to the time, so that the clock always moves


@kernel
def _offset(like: Real, constants: Floats, momentum: Vec3) -> tuple[Vec3, Real, Real]:
    """h - c, R^2, and one over the size of the momentum."""
    chord, inverse = get(like, constants, CONE_CHORD), 1.0 / norm(momentum)
    return inverse * momentum - get_vector(like, constants, CONE_AXIS, 3), chord * chord, inverse


@kernel
def has_crossed(like: Real, constants: Floats, momentum: Vec3) -> Mask:
    """Whether the inertial momentum is on or beyond the boundary. A body at rest is not."""
    offset, limit, _ = _offset(like, constants, momentum)
    return dot(offset, offset) >= (1.0 - _REACHED) * limit


@kernel
def step_within(constants: Floats, time: Real, momentum: Vec3, torque: Vec3, step: Real) -> Real:
    """`step`, or less if this inertial torque would take the momentum near the boundary in it."""
    offset, limit, inverse = _offset(time, constants, momentum)
    margin, reach = limit - dot(offset, offset), step * inverse / _SHARE
    # The boundary is at least margin / 2 R away, which settles nearly every step.
    near = 4.0 * limit * reach * reach * dot(torque, torque) > margin * margin
    if not any_lane(near):
        return step
    velocity = inverse * (torque - (inverse * inverse * dot(torque, momentum)) * momentum)
    outward = dot(offset, velocity)
    left = margin / (outward + sqrt(outward * outward + dot(velocity, velocity) * margin))
    allowed = maximum(_SHARE * left, _LEAST_STEP * (1.0 + time))
    return where(near & (left > 0.0) & (allowed < step), allowed, step)
