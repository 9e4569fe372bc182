"""The accelerated iteration: Newton's method on the axis and the centre of mass together.

With radial booms, the moment of inertia about an axis s through `hub.cm + c` is

    J(s, c) = s' I s + M |c|^2 + 2 sum(p rho) + constant,

where I and M are the hub's, p is a boom's first moment and rho its root's distance from the axis.
The centre of mass minimises J over c, and the state of least energy maximises that over s.
Everything is worked in a frame (x, y, s) that turns with the axis.
"""

from typing import Any, NamedTuple

from polhode_engine.algebra.block import get, get_vector, put
from polhode_engine.algebra.lanes import Mask, Real, any_lane, copysign, fma, sqrt, where
from polhode_engine.algebra.vectors import Mat3, Vec3, dot, section, times, vector
from polhode_engine.compiler.jit import kernel
from polhode_engine.mass import rows
from polhode_engine.mass.assembly import Hub, boom_row, hub_of
from polhode_engine.mass.tensors import Vec2, as_matrix, plane_inverse, plane_times
from polhode_engine.status import Status

OK, NOT_CONVERGED = float(Status.OK), float(Status.NOT_CONVERGED)

LAST_STEP = 1e-7  # rad; the error that remains is of the order of its square
LONGEST_STEP = 0.5  # rad; a longer one might leave the basin that the plain iteration stays in
LEAST_STIFFNESS = 1e-9  # of the spin moment; below it the axis is neutral and not determined


class Solution(NamedTuple):
    """Where an iteration ended. `shift` is the centre of mass from the hub's."""

    axis: Vec3
    shift: Vec3
    outer_rounds: Real
    inner_rounds: Real
    status: Real


@kernel
def frame_about(axis: Vec3) -> Mat3:
    """A right-handed frame whose third row is the unit `axis`."""
    sign = copysign(1.0, axis[2])
    mirror = vector(axis[0], axis[1], axis[2] + sign) * (-1.0 / (axis[2] + sign))
    x = fma(sign * axis[0], mirror, vector(1.0, 0.0, 0.0))
    y = fma(axis[1], mirror, vector(0.0, sign, 0.0))
    return x, y, axis


@kernel
def tilted(frame: Mat3, tilt: Vec2) -> Mat3:
    """The frame with its axis tilted toward x and y, by Cayley's exactly orthogonal map."""
    x, y, axis = frame
    half = 0.5 * tilt
    chord = fma(half[0], x, fma(half[1], y, axis)) * (2.0 / (1.0 + dot(half, half)))
    return fma(-half[0], chord, x), fma(-half[1], chord, y), chord - axis


@kernel
def newton_step(
    block: Any, booms: int, hub: Hub, frame: Mat3, shift: Vec2
) -> tuple[Vec2, Vec2, Mask]:
    """The tilt and the change of shift that make J stationary, and whether J has a maximum."""
    x, y, axis = frame
    inertia = as_matrix(hub.inertia)
    momentum, about_x = times(inertia, axis), times(inertia, x)
    spin_moment, xx = dot(momentum, axis), dot(about_x, x)
    yy = hub.inertia[0] + hub.inertia[1] + hub.inertia[2] - spin_moment - xx

    # Derivatives of J / 2: `torque` and -`stiffness` by tilt, `force` and its Hessian by shift.
    torque, force = vector(dot(momentum, x), dot(momentum, y)), hub.mass * shift
    stiffness = vector(spin_moment - xx, spin_moment - yy, -dot(about_x, y))
    shift_hessian, coupling = vector(hub.mass, hub.mass, 0.0), vector(0.0, 0.0, 0.0)
    for boom in range(booms):
        row = boom_row(boom)
        arm = times(frame, get_vector(hub.mass, block, row + rows.ARM, 3))
        radial, height = section(arm, 0, 2) - shift, arm[2]
        per_square = 1.0 / dot(radial, radial)
        load = get(hub.mass, block, row + rows.FIRST_MOMENT) * sqrt(per_square) * radial
        turn = radial * per_square
        curvature = vector(load[1] * turn[1], load[0] * turn[0], -load[0] * turn[1])
        force -= load
        torque = fma(-height, load, torque)
        shift_hessian += curvature
        coupling = fma(height, curvature, coupling)
        stiffness = fma(vector(load, load[0]), vector(arm[0], arm[1], arm[1]), stiffness)
        stiffness = fma(-height * height, curvature, stiffness)

    # Eliminating the shift lets the centre of mass follow the tilt, as the inner iteration does.
    compliance = plane_inverse(shift_hessian)
    along_x, along_y = vector(coupling[0], coupling[2]), vector(coupling[2], coupling[1])
    follow_x, follow_y = plane_times(compliance, along_x), plane_times(compliance, along_y)
    stiffness += vector(dot(along_x, follow_x), dot(along_y, follow_y), dot(along_x, follow_y))
    torque -= vector(dot(follow_x, force), dot(follow_y, force))
    tilt = plane_times(plane_inverse(stiffness), torque)
    move = -fma(tilt[0], follow_x, fma(tilt[1], follow_y, plane_times(compliance, force)))

    margin = section(stiffness, 0, 2) - LEAST_STIFFNESS * spin_moment
    stable = (margin[0] > 0.0) & (margin[0] * margin[1] > stiffness[2] * stiffness[2])
    return tilt, move, stable


@kernel
def start_newton(like: Real, block: Any) -> None:
    """Begin at the start axis, with the centre of mass at the hub's."""
    x, y, axis = frame_about(get_vector(like, block, rows.START_AXIS, 3))
    put(block, rows.FRAME, vector(x, y, axis, 0.0, 0.0, 1.0))
    put(block, rows.OUTER_ROUNDS, section(vector(0.0, 0.0, NOT_CONVERGED, x), 0, 3))


@kernel
def _state(like: Real, block: Any) -> tuple[Mat3, Vec2]:
    state = get_vector(like, block, rows.FRAME, 11)
    return (section(state, 0, 3), section(state, 3, 3), section(state, 6, 3)), section(state, 9, 2)


@kernel
def newton_round(like: Real, block: Any, booms: int) -> bool:
    """Step while J curves as about a maximum, or give a case up. Returns whether any goes on."""
    active = get(like, block, rows.ACTIVE) > 0.0
    hub, (frame, shift) = hub_of(like, block), _state(like, block)
    tilt, move, stable = newton_step(block, booms, hub, frame, shift)
    per_square_size = hub.mass / (hub.inertia[0] + hub.inertia[1] + hub.inertia[2])
    step_squared = fma(per_square_size, dot(move, move), dot(tilt, tilt))
    rounds = get(like, block, rows.OUTER_ROUNDS) + get(like, block, rows.ACTIVE)
    active &= stable & (step_squared < LONGEST_STEP**2)
    x, y, axis = tilted(frame, where(active, tilt, 0.0))
    shift += where(active, move, 0.0)
    status = where(active & (step_squared <= LAST_STEP**2), OK, get(like, block, rows.STATUS))
    active &= step_squared > LAST_STEP**2
    put(block, rows.FRAME, vector(x, y, axis, shift, where(active, 1.0, 0.0)))
    put(block, rows.OUTER_ROUNDS, vector(rounds, rounds, status))
    return any_lane(active)


@kernel
def newton_solution(like: Real, block: Any) -> Solution:
    """Where the rounds so far have led."""
    (x, y, axis), shift = _state(like, block)
    outcome = get_vector(like, block, rows.OUTER_ROUNDS, 3)
    return Solution(axis, fma(shift[0], x, shift[1] * y), outcome[0], outcome[1], outcome[2])
