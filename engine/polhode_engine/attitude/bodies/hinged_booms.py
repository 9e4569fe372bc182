"""The equations of a hub with hinged booms, in momenta, so that paying out adds no term.

With W = V + w x r the velocity of a root, and f = p v + p' u, the momenta are

    0 = M V + sum f        h = I w + J s + sum (r x f + l)        l = u x (p W + Q v)

and, seen from space, h' = T and l' = f x W + (the torque at the hinge and those from outside).
Each boom's v is eliminated, which leaves six equations for V and w however many booms there are.
"""

from typing import NamedTuple

from polhode_engine.algebra.block import Floats, Integers, get, get_vector, put
from polhode_engine.algebra.lanes import Real, any_lane, fma, where
from polhode_engine.algebra.rotations import quaternion_rate, rotation_matrix
from polhode_engine.algebra.vectors import (
    Mat3,
    Vec3,
    Vector,
    after,
    cross,
    dot,
    section,
    times,
    transpose_times,
    vector,
)
from polhode_engine.attitude.bodies import rows
from polhode_engine.attitude.effectors.composition import act_on_booms, total_torque
from polhode_engine.attitude.environment import environment_at, in_frame
from polhode_engine.attitude.parameters import Parameters
from polhode_engine.compiler.jit import kernel, subroutine
from polhode_engine.mass.booms import chain_moments, translated
from polhode_engine.mass.tensors import as_matrix


class MultibodyModel(NamedTuple):
    """A block of the model's rows, and each boom's first row of segments and their number."""

    like: Real
    rows: Floats
    designs: Integers


@kernel
def boom_row(boom: int) -> int:
    """Where a boom's rows start in the model."""
    return rows.FIRST_BOOM + boom * rows.BOOM_ROWS


@kernel
def state_row(boom: int) -> int:
    """Where a boom's rows start in the state."""
    return rows.HUB_STATE + boom * rows.GROUP


@kernel
def _add_outer(a: Vec3, b: Vec3, six: Vector) -> Vector:
    """Add a b' to a symmetric tensor. The term, or the finished sum, must be symmetric."""
    return fma(vector(a, a[1], a[0], a[0]), vector(b, b[2], b[2], b[1]), six)


@kernel
def _inverse(six: Vector) -> Mat3:
    a, b, c = as_matrix(six)
    first, second, third = cross(b, c), cross(c, a), cross(a, b)
    cofactors = vector(first[0], second[1], third[2], second[2], first[2], first[1])
    return as_matrix(cofactors * (1.0 / dot(a, first)))


@kernel
def deployed_moments(whole: Vector, inner: Vector, stowed: Real) -> Vector:
    """Of what stands out, about the root, from those of the whole and of the stowed part."""
    return translated(whole - inner, -stowed)


@subroutine
def prepare(model: MultibodyModel, time: Real) -> None:
    """Update the moments of the booms that are deploying, and sum the BASE rows."""
    like, block = model.like, model.rows
    mass, first = get(like, block, rows.MASS), vector(like, like, like)
    inertia, diagonal = get_vector(like, block, rows.INERTIA, 6), like
    for boom in range(len(model.designs)):
        row = boom_row(boom)
        moments = get_vector(like, block, row + rows.FIRST, 5)
        speed = get(like, block, row + rows.SPEED)
        if any_lane(abs(speed) > 0.0):
            since = time - get(like, block, row + rows.SINCE)
            stowed = get(like, block, row + rows.STOWED) - speed * since
            inner = chain_moments(block, model.designs[boom, 0], model.designs[boom, 1], stowed)
            out = deployed_moments(get_vector(like, block, row + rows.WHOLE, 4), inner, stowed)
            second = out[2] - out[3]
            now = vector(out[1], second, out[3], speed * out[0], 1.0 / second)
            moments = where(abs(speed) > 0.0, now, moments)
            put(block, row + rows.FIRST, moments)
        root = get_vector(like, block, row + rows.ROOT, 3)
        reduced = moments[0] * moments[0] * moments[4]
        mass -= reduced
        first = fma(reduced, root, first)
        inertia = _add_outer(reduced * root, root, inertia)
        diagonal += 2.0 * moments[2] - reduced * dot(root, root)
    inertia = vector(section(inertia, 0, 3) + diagonal, section(inertia, 3, 3))
    put(block, rows.BASE_MASS, vector(mass, first, inertia))


@subroutine
def solve_velocities(like: Real, model: Floats, booms: int, y: Floats, motion: Floats) -> None:
    """The velocities that have these momenta."""
    mass, s = get(like, model, rows.BASE_MASS), get_vector(like, model, rows.BASE_FIRST, 3)
    linear = vector(mass, mass, mass, like, like, like)
    angular = get_vector(like, model, rows.BASE_INERTIA, 6)
    # The columns of the block that couples the two.
    bx, by, bz = vector(like, s[2], -s[1]), vector(-s[2], like, s[0]), vector(s[1], -s[0], like)
    linear_rhs, slug = vector(like, like, like), get_vector(like, y, rows.SLUG_RATE, 3)
    angular_rhs = fma(-get(like, model, rows.SLUG), slug, get_vector(like, y, rows.MOMENTUM, 3))
    for boom in range(booms):
        row, own = boom_row(boom), state_row(boom)
        u = get_vector(like, y, own, 3)
        boom_momentum = get_vector(like, y, own + rows.BOOM_MOMENTUM, 3)
        root, p = get_vector(like, model, row + rows.ROOT, 3), get(like, model, row + rows.FIRST)
        inverse = get(like, model, row + rows.INVERSE_SECOND)
        unforced = inverse * cross(boom_momentum, u)
        put(motion, rows.HUB_MOTION + 3 * boom, unforced)
        f = fma(p, unforced, get(like, model, row + rows.FIRST_RATE) * u)
        linear_rhs -= f
        angular_rhs -= boom_momentum + cross(root, f)
        weighted, lever = (p * p * inverse) * u, cross(root, u)
        linear = _add_outer(weighted, u, linear)
        angular = _add_outer((p * p * inverse) * lever, lever, angular)
        bx, by = fma(lever[0], weighted, bx), fma(lever[1], weighted, by)
        bz = fma(lever[2], weighted, bz)

    inverse_mass = _inverse(linear)
    cx, cy, cz = times(inverse_mass, bx), times(inverse_mass, by), times(inverse_mass, bz)
    angular -= vector(dot(bx, cx), dot(by, cy), dot(bz, cz), dot(by, cz), dot(bx, cz), dot(bx, cy))
    rate = times(_inverse(angular), angular_rhs - times((cx, cy, cz), linear_rhs))
    velocity = times(inverse_mass, linear_rhs) - transpose_times((cx, cy, cz), rate)
    put(motion, rows.RATE, vector(rate, velocity))
    for boom in range(booms):
        row, own = boom_row(boom), rows.HUB_MOTION + 3 * boom
        u = get_vector(like, y, state_row(boom), 3)
        at_root = velocity + cross(rate, get_vector(like, model, row + rows.ROOT, 3))
        lag = get(like, model, row + rows.FIRST) * get(like, model, row + rows.INVERSE_SECOND)
        across = fma(-dot(u, at_root), u, at_root)
        put(motion, own, fma(-lag, across, get_vector(like, motion, own, 3)))


@kernel
def energy(model: MultibodyModel, y: Floats, motion: Floats) -> Real:
    """The kinetic energy about the centre of mass."""
    like, block = model.like, model.rows
    rate = get_vector(like, motion, rows.RATE, 3)
    velocity = get_vector(like, motion, rows.VELOCITY, 3)
    slug = get_vector(like, y, rows.SLUG_RATE, 3)
    twice = dot(rate, times(as_matrix(get_vector(like, block, rows.INERTIA, 6)), rate))
    twice += get(like, block, rows.SLUG) * dot(slug, slug)
    twice -= get(like, block, rows.MASS) * dot(velocity, velocity)
    for boom in range(len(model.designs)):
        row, v = boom_row(boom), get_vector(like, motion, rows.HUB_MOTION + 3 * boom, 3)
        moments = get_vector(like, block, row + rows.FIRST, 4)
        f = moments[0] * v + moments[3] * get_vector(like, y, state_row(boom), 3)
        twice += 2.0 * dot(cross(rate, get_vector(like, block, row + rows.ROOT, 3)), f)
        twice += moments[1] * dot(v, v) + 2.0 * moments[2] * dot(rate, rate)
        twice += moments[3] * get(like, block, row + rows.SPEED)
    return 0.5 * twice


@kernel
def tidal_inertia(model: MultibodyModel, y: Floats) -> Vector:
    """The inertia as it now stands, but for a multiple of the identity, which feels no tide."""
    like, block = model.like, model.rows
    inertia, first = get_vector(like, block, rows.INERTIA, 6), vector(like, like, like)
    for boom in range(len(model.designs)):
        row, u = boom_row(boom), get_vector(like, y, state_row(boom), 3)
        root, p = get_vector(like, block, row + rows.ROOT, 3), get(like, block, row + rows.FIRST)
        spread = fma(p, root, get(like, block, row + rows.SECOND) * u)
        inertia = _add_outer(-spread, u, _add_outer(-p * u, root, inertia))
        first = fma(p, u, first)
    return _add_outer(first / get(like, block, rows.MASS), first, inertia)


@kernel
def derivative(
    params: Parameters,
    model: MultibodyModel,
    interval: Floats,
    time: Real,
    y: Floats,
    states: Vector,
    motion: Floats,
    slopes: Floats,
    first: int,
) -> Vector:
    """Write the state's rate of change in the body to `slopes`, from the row `first` on.

    That of the effectors' `states` is returned. The inertia in `params` is zero, which leaves all
    that depends on it to `act_on_booms`.
    """
    like, block = model.like, model.rows
    rate = get_vector(like, motion, rows.RATE, 3)
    velocity = get_vector(like, motion, rows.VELOCITY, 3)
    attitude, slug = get_vector(like, y, rows.ATTITUDE, 4), get_vector(like, y, rows.SLUG_RATE, 3)
    env = in_frame(rotation_matrix(attitude), environment_at(interval, time))
    effect = total_torque(params, env, vector(rate, states))
    h_rate = section(effect, 0, 3) + cross(get_vector(like, y, rows.MOMENTUM, 3), rate)
    slug_acceleration = fma(get(like, block, rows.RELAXATION), rate - slug, cross(slug, rate))
    put(slopes, first, vector(h_rate, slug_acceleration, quaternion_rate(attitude, rate)))
    for boom in range(len(model.designs)):
        row, own = boom_row(boom), state_row(boom)
        u = get_vector(like, y, own, 3)
        boom_momentum = get_vector(like, y, own + rows.BOOM_MOMENTUM, 3)
        v = get_vector(like, motion, rows.HUB_MOTION + 3 * boom, 3)
        moments = get_vector(like, block, row + rows.FIRST, 4)
        at_root = velocity + cross(rate, get_vector(like, block, row + rows.ROOT, 3))
        in_body = where(moments[1] > 0.0, v + cross(u, rate), like)
        torque = cross(fma(moments[0], v, moments[3] * u), at_root) + cross(boom_momentum, rate)
        torque = fma(get(like, block, row + rows.DAMPING), cross(in_body, u), torque)
        put(slopes, first + own, vector(in_body, torque))
    act_on_booms(params, model, env, time, y, motion, slopes, first)
    return after(effect, 3)
