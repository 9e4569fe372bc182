"""The equations of motion of the state (w, sigma, q), which any states of the effectors follow:

    (I - J) w' = T + delta sigma - w x I w
    sigma' = -w' - (delta / J) sigma - w x sigma
    q' = q (w / 2)

They come in two parts, the products with w and a linear map, because a Taylor series needs them so.
"""

from polhode_engine.algebra.block import Floats
from polhode_engine.algebra.lanes import Mask, Real, any_lane, fma, where
from polhode_engine.algebra.rotations import rotation_matrix
from polhode_engine.algebra.vectors import Vec3, Vector, after, dot, section, vector
from polhode_engine.attitude import layout
from polhode_engine.attitude.effectors.composition import stored_momentum, total_torque
from polhode_engine.attitude.environment import Environment, environment_at, in_frame
from polhode_engine.attitude.parameters import Parameters, constant, triple
from polhode_engine.attitude.progress import ATTITUDE, RATE, SLUG_RATE, STATE_SIZE
from polhode_engine.compiler.jit import kernel


@kernel
def _add_cross(a: Vec3, b: Vec3, total: Vec3) -> Vec3:
    total = fma(vector(a[1], a[2], a[0]), vector(b[2], b[0], b[1]), total)
    return fma(-vector(a[2], a[0], a[1]), vector(b[1], b[2], b[0]), total)


@kernel
def add_products(w: Vec3, y: Vector, total: Vector) -> Vector:
    """total + (w2 w3 and so on round, sigma x w, q w), with the other factor of each from y."""
    gyroscopic = fma(vector(w[1], w[2], w[0]), vector(y[2], y[0], y[1]), section(total, RATE, 3))
    slug = _add_cross(section(y, SLUG_RATE, 3), w, section(total, SLUG_RATE, 3))
    axis = section(y, ATTITUDE, 3)
    turning = fma(y[9], w, _add_cross(axis, w, section(total, ATTITUDE, 3)))
    return vector(gyroscopic, slug, turning, total[9] - dot(axis, w))


@kernel
def rates(params: Parameters, y: Vector, products: Vector, torque: Vec3) -> Vector:
    """The derivative of the state, given its products and the torque."""
    slug_rate = section(y, SLUG_RATE, 3)
    torque = fma(constant(params, layout.VISCOSITY), slug_rate, torque)
    torque = fma(triple(params, layout.GYROSCOPIC), section(products, RATE, 3), torque)
    body = torque * triple(params, layout.INVERSE_SHELL)
    slug = fma(-constant(params, layout.RELAXATION), slug_rate, section(products, SLUG_RATE, 3))
    slug = fma(-constant(params, layout.HAS_SLUG), body, slug)
    return vector(body, slug, 0.5 * section(products, ATTITUDE, 4))


@kernel
def no_products(like: Real) -> Vector:
    """The zero that sums of products start from. Adding -0.0 is free, adding 0.0 is not."""
    zero = -like
    return vector(zero, zero, zero, zero, zero, zero, zero, zero, zero, zero)


@kernel
def body_momentum(params: Parameters, y: Vector) -> Vec3:
    """I w + J sigma, and what the effectors store."""
    rate, slug = section(y, RATE, 3), constant(params, layout.SLUG) * section(y, SLUG_RATE, 3)
    stored = stored_momentum(params, vector(rate, after(y, STATE_SIZE)))
    return triple(params, layout.INERTIA) * rate + slug + stored


@kernel
def body_environment(interval: Floats, time: Real, y: Vector) -> Environment:
    """The environment in the body frame."""
    return in_frame(rotation_matrix(section(y, ATTITUDE, 4)), environment_at(interval, time))


@kernel
def derivative(active: Mask, params: Parameters, interval: Floats, time: Real, y: Vector) -> Vector:
    """The derivative of the state, with the torques on the `active` lanes alone."""
    rate, states = section(y, RATE, 3), after(y, STATE_SIZE)
    effect = vector(params.like, params.like, params.like, 0.0 * states)
    if any_lane(active):
        env = body_environment(interval, time, y)
        effect = where(active, total_torque(params, env, vector(rate, states)), effect)
    products = add_products(rate, y, no_products(params.like))
    return vector(rates(params, y, products, section(effect, 0, 3)), after(effect, 3))


@kernel
def squared_error(error: Vector, y: Vector) -> Real:
    """Squared size of an error in y: its rates relative to the body's, the rest as it is."""
    rate = section(y, RATE, 3)
    turning = section(error, RATE, 6)
    attitude = after(error, ATTITUDE)
    relative = dot(turning, turning) / (dot(rate, rate) + layout.RATE_FLOOR**2)
    return fma(layout.RATE_WEIGHT**2, relative, dot(attitude, attitude))
