"""The equations of a hub with hinged booms, in momenta, so that paying out adds no term.

With W = V + w x r the velocity of a root, and f = p v + p' u, the momenta are

    0 = M V + sum f        h = I w + J s + sum (r x f + l)        l = u x (p W + Q v)

and, seen from space, h' = T and l' = f x W + (the torque at the hinge and those from outside).
Each boom's v is eliminated, which leaves six equations for V and w however many booms there are.
"""

from typing import NamedTuple

from polhode_engine.algebra.block import Floats, Integers, get, get_vector, put
from polhode_engine.algebra.lanes import Real, any_lane, fma, sqrt, where
from polhode_engine.algebra.rotations import quaternion_rate, rotation_matrix
from polhode_engine.algebra.vectors import (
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
    return rows.HUB_STATE + boom * rows.BOOM_STATE


@kernel
def has_slug(model: MultibodyModel) -> bool:
    """Every case has one, or none has. Without one, the slug's rows of the state stay zero."""
    return any_lane(get(model.like, model.rows, rows.SLUG) > 0.0)


@kernel
def _add_outer(a: Vec3, b: Vec3, six: Vector) -> Vector:
    """Add a b' to a symmetric tensor. The term, or the finished sum, must be symmetric."""
    return fma(vector(a, a[1], a[0], a[0]), vector(b, b[2], b[2], b[1]), six)


@kernel
def _add_cross(a: Vec3, b: Vec3, c: Vec3) -> Vec3:
    """a x b + c, in six operations rather than nine."""
    c = fma(-vector(a[2], a[0], a[1]), vector(b[1], b[2], b[0]), c)
    return fma(vector(a[1], a[2], a[0]), vector(b[2], b[0], b[1]), c)


@kernel
def _inverse(six: Vector) -> Vector:
    """The cofactors, and last their factor, so that work with them need not await the division."""
    a, b, c = as_matrix(six)
    first, second, third = cross(b, c), cross(c, a), cross(a, b)
    cofactors = vector(first[0], second[1], third[2], second[2], first[2], first[1])
    return vector(cofactors, 1.0 / dot(a, first))


@kernel
def deployed_moments(whole: Vector, inner: Vector, stowed: Real) -> Vector:
    """Of what stands out, about the root, from those of the whole and of the stowed part."""
    return translated(whole - inner, -stowed)


@subroutine
def prepare(model: MultibodyModel, time: Real) -> None:
    """Update the moments of the booms that are deploying, and the rows that follow from them."""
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
        put(block, row + rows.LAG, vector(moments[0] * moments[4], sqrt(reduced)))
        mass -= reduced
        first = fma(reduced, root, first)
        inertia = _add_outer(reduced * root, root, inertia)
        diagonal += 2.0 * moments[2] - reduced * dot(root, root)
    inertia = vector(section(inertia, 0, 3) + diagonal, section(inertia, 3, 3))
    put(block, rows.BASE_MASS, vector(mass, first, inertia))


@kernel
def _factor_mass(like: Real, model: Floats, booms: int, y: Floats, motion: Floats) -> None:
    """The factors go through memory, or the compiler would put off their long chain of work."""
    mass, s = get(like, model, rows.BASE_MASS), get_vector(like, model, rows.BASE_FIRST, 3)
    linear = vector(mass, mass, mass, like, like, like)
    angular = get_vector(like, model, rows.BASE_INERTIA, 6)
    # The columns of the block that couples the two.
    bx, by, bz = vector(like, s[2], -s[1]), vector(-s[2], like, s[0]), vector(s[1], -s[0], like)
    for boom in range(booms):
        row, u = boom_row(boom), get_vector(like, y, state_row(boom), 3)
        weighted = get(like, model, row + rows.SQRT_REDUCED) * u
        lever = cross(get_vector(like, model, row + rows.ROOT, 3), weighted)
        linear, angular = _add_outer(weighted, weighted, linear), _add_outer(lever, lever, angular)
        bx, by = fma(lever[0], weighted, bx), fma(lever[1], weighted, by)
        bz = fma(lever[2], weighted, bz)
    inverse = _inverse(linear)
    cofactors = as_matrix(inverse)
    cx, cy, cz = times(cofactors, bx), times(cofactors, by), times(cofactors, bz)
    coupled = vector(dot(bx, cx), dot(by, cy), dot(bz, cz), dot(by, cz), dot(bx, cz), dot(bx, cy))
    put(motion, rows.INVERSE_LINEAR, inverse)
    put(motion, rows.COUPLING, vector(cx, cy, cz))
    put(motion, rows.INVERSE_ANGULAR, _inverse(fma(-inverse[6], coupled, angular)))


@subroutine
def solve_hub(
    like: Real, model: Floats, booms: int, deploying: bool, y: Floats, motion: Floats
) -> None:
    """The hub's velocities that have these momenta. Each boom's v is left as if W were zero."""
    _factor_mass(like, model, booms, y, motion)
    linear_rhs, slug = vector(like, like, like), get_vector(like, y, rows.SLUG_RATE, 3)
    angular_rhs = fma(-get(like, model, rows.SLUG), slug, get_vector(like, y, rows.MOMENTUM, 3))
    for boom in range(booms):
        row, own = boom_row(boom), state_row(boom)
        u = get_vector(like, y, own, 3)
        boom_momentum = get_vector(like, y, own + rows.BOOM_MOMENTUM, 3)
        unforced = get(like, model, row + rows.INVERSE_SECOND) * cross(boom_momentum, u)
        put(motion, rows.HUB_MOTION + 3 * boom, unforced)
        f = get(like, model, row + rows.FIRST) * unforced
        if deploying:
            f = fma(get(like, model, row + rows.FIRST_RATE), u, f)
        linear_rhs -= f
        angular_rhs -= _add_cross(get_vector(like, model, row + rows.ROOT, 3), f, boom_momentum)
    linear = get_vector(like, motion, rows.INVERSE_LINEAR, 7)
    angular = get_vector(like, motion, rows.INVERSE_ANGULAR, 7)
    columns = get_vector(like, motion, rows.COUPLING, 9)
    coupling = section(columns, 0, 3), section(columns, 3, 3), section(columns, 6, 3)
    linear_rhs *= linear[6]
    rate = angular[6] * times(as_matrix(angular), angular_rhs - times(coupling, linear_rhs))
    velocity = times(as_matrix(linear), linear_rhs)
    velocity = fma(-linear[6], transpose_times(coupling, rate), velocity)
    put(motion, rows.RATE, vector(rate, velocity))


@kernel
def solve_boom(model: Floats, boom: int, u: Vec3, hub: Vector, motion: Floats) -> tuple[Vec3, Vec3]:
    """Once after `solve_hub`, which gives `hub`: finish a boom's v, and give it with its W."""
    like, row, own = hub[0], boom_row(boom), rows.HUB_MOTION + 3 * boom
    root = get_vector(like, model, row + rows.ROOT, 3)
    at_root = _add_cross(section(hub, 0, 3), root, after(hub, 3))
    across = fma(-dot(u, at_root), u, at_root)
    v = fma(-get(like, model, row + rows.LAG), across, get_vector(like, motion, own, 3))
    put(motion, own, v)
    return v, at_root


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
    deploying: bool,
    interval: Floats,
    time: Real,
    y: Floats,
    states: Vector,
    motion: Floats,
    slopes: Floats,
    first: int,
) -> Vector:
    """Write the state's rate of change in the body to `slopes`, from the row `first` on.

    It follows `solve_hub`, finishes the `motion`, and returns the rate of the effectors' `states`.
    The inertia in `params` is zero, which leaves all that depends on it to `act_on_booms`.
    """
    like, block = model.like, model.rows
    hub = get_vector(like, motion, rows.RATE, 6)
    rate = section(hub, 0, 3)
    attitude = get_vector(like, y, rows.ATTITUDE, 4)
    env = in_frame(rotation_matrix(attitude), environment_at(interval, time))
    effect = total_torque(params, env, vector(rate, states))
    h_rate = section(effect, 0, 3) + cross(get_vector(like, y, rows.MOMENTUM, 3), rate)
    put(slopes, first, vector(h_rate, quaternion_rate(attitude, rate)))
    if has_slug(model):
        slug = get_vector(like, y, rows.SLUG_RATE, 3)
        acceleration = fma(get(like, block, rows.RELAXATION), rate - slug, cross(slug, rate))
        put(slopes, first + rows.SLUG_RATE, acceleration)
    for boom in range(len(model.designs)):
        row, own = boom_row(boom), state_row(boom)
        u = get_vector(like, y, own, 3)
        boom_momentum = get_vector(like, y, own + rows.BOOM_MOMENTUM, 3)
        v, at_root = solve_boom(block, boom, u, hub, motion)
        moments = get_vector(like, block, row + rows.FIRST, 4)
        in_body = where(moments[1] > 0.0, _add_cross(u, rate, v), like)
        f = moments[0] * v
        if deploying:
            f = fma(moments[3], u, f)
        torque = _add_cross(f, at_root, cross(boom_momentum, rate))
        damping = get(like, block, row + rows.DAMPING)
        if any_lane(damping > 0.0):
            torque = _add_cross(damping * in_body, u, torque)
        put(slopes, first + own, vector(in_body, torque))
    act_on_booms(params, model, env, time, y, motion, slopes, first)
    return after(effect, 3)
