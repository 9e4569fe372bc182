"""Stops a row at the moment that a function of its state crosses zero, by any method.

The function is the margin R^2 - |h - c|^2 of the momentum's direction h within a cone about c,
whose half angle has the chord R. No step takes more than half the time in which the margin would
run out at the present torque, so the row closes in on the boundary from inside. A path that would
leave and return within one step curves inward, so its tangent meets the boundary first.

An entry's `bounded` is True, or None to compile all of this away.
"""

from polhode_engine.algebra.block import Floats, get, get_vector
from polhode_engine.algebra.lanes import Mask, Real, maximum, sqrt, where
from polhode_engine.algebra.vectors import Vec3, dot, norm
from polhode_engine.attitude.layout import CONE_AXIS, CONE_CHORD
from polhode_engine.compiler.jit import kernel

_SHARE = 0.5  # so the torque may double within a step
_REACHED = 1e-8  # of R^2: some twenty halvings, and too little for a fit's differences to notice
_LEAST_STEP = 1e-12  # relative to the time, so that the clock always moves


@kernel
def _offset(like: Real, constants: Floats, momentum: Vec3) -> tuple[Vec3, Real]:
    """h - c, and R^2."""
    chord = get(like, constants, CONE_CHORD)
    return momentum / norm(momentum) - get_vector(like, constants, CONE_AXIS, 3), chord * chord


@kernel
def has_crossed(like: Real, constants: Floats, momentum: Vec3) -> Mask:
    """Whether the inertial momentum is on or beyond the boundary. A body at rest is not."""
    offset, limit = _offset(like, constants, momentum)
    return dot(offset, offset) >= (1.0 - _REACHED) * limit


@kernel
def step_within(constants: Floats, time: Real, momentum: Vec3, torque: Vec3, step: Real) -> Real:
    """`step`, or less if this inertial torque would take the momentum near the boundary in it."""
    offset, limit = _offset(time, constants, momentum)
    along = dot(torque, momentum) / dot(momentum, momentum)
    velocity = (torque - along * momentum) / norm(momentum)
    margin, outward = limit - dot(offset, offset), dot(offset, velocity)
    left = margin / (outward + sqrt(outward * outward + dot(velocity, velocity) * margin))
    allowed = maximum(_SHARE * left, _LEAST_STEP * (1.0 + time))
    return where((left > 0.0) & (allowed < step), allowed, step)
