"""One step: half a kick, the free turn, half a kick. The state's momenta and torque are inertial.

The torque is read where its own acceleration would have turned the body in step / sqrt(6) seconds
(Takahashi and Imada, 1984). That takes the error of the slow motion from second order to fourth.

A share L of the slug's moment J turns with the body in the free motion, whose momentum is then
M = (I - J + L) w + L sigma. What the slug does besides is small whether it is free or locked:

    M' = T + (1 - L / J) delta sigma        w = (M - L sigma) / (I - J + L)

Its own rate W = w + sigma follows W' = -k sigma, with k = delta / J. The two-point Hermite rule
that steps it is implicit, so a stiff slug costs nothing more.
"""

from typing import Any, NamedTuple

from polhode_engine.algebra.block import Floats
from polhode_engine.algebra.lanes import Real, any_lane, fma, where
from polhode_engine.algebra.rotations import (
    Quaternion,
    compose,
    rotation_matrix,
    to_body,
    to_inertial,
)
from polhode_engine.algebra.vectors import (
    Vec3,
    Vector,
    cross,
    dot,
    pair_products,
    section,
    times,
    transpose_times,
    vector,
)
from polhode_engine.attitude import layout
from polhode_engine.attitude.effectors.composition import total_torque
from polhode_engine.attitude.environment import Environment, environment_at, in_frame
from polhode_engine.attitude.integrators.splitting.free_rotation import free_rotation
from polhode_engine.attitude.parameters import Parameters, constant, triple
from polhode_engine.compiler.jit import kernel, specialised, switched_on


class SplitState(NamedTuple):
    """The attitude, M and M'; and of the slug, sigma in body axes, W and W''."""

    attitude: Quaternion
    momentum: Vec3
    torque: Vec3
    slip: Vec3
    slug: Vec3
    slug_curvature: Vec3


class Lead(NamedTuple):
    """Half the square of the time by which the torque is read ahead, and that reading's weight."""

    squared: Real
    weight: Real


@kernel
def _small_rotation(v: Vec3, turn: Vec3) -> Vec3:
    """v as a body sees it after a small turn."""
    return v + cross(v, turn)


@kernel
def _torque_after(params: Parameters, env: Environment, turn: Vec3, rate: Vec3) -> Vec3:
    """The torque after a small turn, in the axes from before it."""
    turned = Environment(
        _small_rotation(env.position, turn),
        _small_rotation(env.airspeed, turn),
        env.speed,
        env.density,
        _small_rotation(env.field, turn),
        _small_rotation(env.field_rate, turn),
        _small_rotation(env.toward_sun, turn),
        env.sunlight,
        env.gradient,
        env.radius,
    )
    return _small_rotation(total_torque(params, turned, rate), -turn)


@kernel
def _corrected(
    params: Parameters, env: Environment, torque: Vec3, weight: Real, turn: Vec3, rate: Vec3
) -> Vec3:
    if any_lane(weight > 0.0):
        change = _torque_after(params, env, turn, rate) - torque
        torque = where(weight > 0.0, fma(weight, change, torque), torque)
    return constant(params, layout.TORQUE_FACTOR) * torque


@kernel
def _rotated_freely(
    params: Parameters, attitude: Quaternion, momentum: Vec3, half: Real
) -> Quaternion:
    turn, scale = free_rotation(
        triple(params, layout.INVERSE_SPLIT), to_body(attitude, momentum), half
    )
    return compose(fma(-0.5, dot(attitude, attitude), 1.5) * attitude, turn) * scale


@kernel
def _rigid_step(
    params: Parameters, interval: Floats, y: SplitState, end: Real, step: Real, lead: Lead
) -> SplitState:
    half, inverse = 0.5 * step, triple(params, layout.INVERSE_SPLIT)
    momentum = fma(half, y.torque, y.momentum)
    attitude = _rotated_freely(params, y.attitude, momentum, half)
    matrix = rotation_matrix(attitude)
    env = in_frame(matrix, environment_at(interval, end))
    rate = inverse * transpose_times(matrix, momentum)
    torque = total_torque(params, env, rate)
    acceleration = inverse * torque
    turn, rate = lead.squared * acceleration, fma(half, acceleration, rate)
    torque = _corrected(params, env, torque, lead.weight, turn, rate)
    torque = times(matrix, torque)
    return SplitState(
        attitude, fma(half, torque, momentum), torque, y.slip, y.slug, y.slug_curvature
    )


@kernel
def _slipped(attitude: Quaternion, half_turn: Vec3) -> Quaternion:
    return compose(attitude, vector(half_turn, 1.0 - 0.5 * dot(half_turn, half_turn)))


@kernel
def _acceleration(params: Parameters, rate: Vec3, torque: Vec3) -> Vec3:
    """w' without the slug's drag."""
    net = fma(triple(params, layout.GYROSCOPIC), pair_products(rate), torque)
    return net * triple(params, layout.INVERSE_SHELL)


@kernel
def _damped_step(
    params: Parameters, interval: Floats, y: SplitState, end: Real, step: Real, lead: Lead
) -> SplitState:
    half, inverse = 0.5 * step, triple(params, layout.INVERSE_SPLIT)
    k, locked = constant(params, layout.RELAXATION), constant(params, layout.LOCKED_SLUG)
    drag, lag = constant(params, layout.VISCOSITY) - k * locked, -locked * inverse
    decay = k * triple(params, layout.INERTIA) * triple(params, layout.INVERSE_SHELL)
    twelfth = step * step * (1.0 / 12.0)
    per_slip = 1.0 / ((1.0 + lag) + half * fma(drag, inverse, k) + (twelfth * k) * decay)

    momentum = fma(half, y.torque, y.momentum)
    slug = fma(-half * k, to_inertial(y.attitude, y.slip), fma(twelfth, y.slug_curvature, y.slug))
    attitude = _slipped(y.attitude, (0.5 * half) * lag * y.slip)
    attitude = _rotated_freely(params, attitude, momentum, half)
    matrix = rotation_matrix(attitude)
    env = in_frame(matrix, environment_at(interval, end))
    own, slug = transpose_times(matrix, momentum), transpose_times(matrix, slug)

    # The last half kick depends on where it ends: once roughly, and then again from there.
    torque = total_torque(params, env, inverse * own)
    rate = inverse * fma(half, torque, own)
    slip = per_slip * (slug - fma(twelfth * k, _acceleration(params, rate, torque), rate))
    turn = half * lag * slip
    rate = inverse * fma(half, torque, _small_rotation(own, turn))
    whole_rate = fma(fma(half * drag, inverse, lag), slip, rate)
    acceleration = _acceleration(params, whole_rate, torque)
    slip = per_slip * (_small_rotation(slug, turn) - fma(twelfth * k, acceleration, rate))
    turn = fma(lead.squared * inverse, torque, turn)
    torque = _corrected(params, env, torque, lead.weight, turn, whole_rate)

    attitude = _slipped(attitude, (0.5 * half) * lag * slip)
    torque = fma(drag, to_inertial(attitude, slip), times(matrix, torque))
    slug = to_inertial(attitude, rate + (1.0 + fma(half * drag, inverse, lag)) * slip)
    curvature = to_inertial(attitude, k * fma(decay, slip, acceleration))
    return SplitState(attitude, fma(half, torque, momentum), torque, slip, slug, curvature)


@specialised
def take_step(damped: Any, *args: Any) -> Any:
    """One step, damped or rigid, of (params, interval, y, end, step, lead)."""
    chosen = _damped_step if switched_on(damped) else _rigid_step
    return lambda damped, *args: chosen(*args)


@kernel
def to_split_state(params: Parameters, state: Vector) -> SplitState:
    """From a state (w, sigma, q). A step of no length then finds the derivatives."""
    rate, slip, attitude = section(state, 0, 3), section(state, 3, 3), section(state, 6, 4)
    momentum = fma(
        constant(params, layout.LOCKED_SLUG), slip, rate / triple(params, layout.INVERSE_SPLIT)
    )
    slug, zero = to_inertial(attitude, rate + slip), 0.0 * rate
    return SplitState(attitude, to_inertial(attitude, momentum), zero, slip, slug, zero)


@kernel
def total_momentum(params: Parameters, y: SplitState) -> tuple[Vec3, Vec3]:
    """M + (J - L) W, and its derivative, which lacks the slug's drag."""
    free = constant(params, layout.SLUG) - constant(params, layout.LOCKED_SLUG)
    drag = free * constant(params, layout.RELAXATION) * to_inertial(y.attitude, y.slip)
    return fma(free, y.slug, y.momentum), y.torque - drag


@kernel
def from_split_state(params: Parameters, y: SplitState) -> Vector:
    """The inverse of `to_split_state`."""
    momentum = fma(-constant(params, layout.LOCKED_SLUG), y.slip, to_body(y.attitude, y.momentum))
    return vector(triple(params, layout.INVERSE_SPLIT) * momentum, y.slip, y.attitude)
