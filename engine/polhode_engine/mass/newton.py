"""The accelerated iteration: Newton's method on the axis and the centre of mass together.

With radial booms, the moment of inertia about an axis s through `hub.cm + c` is

    J(s, c) = s' I s + M |c|^2 + 2 sum(p rho) + constant,

where I and M are the hub's, p is a boom's first moment and rho its root's distance from the axis.
The centre of mass minimises J over c, and the state of least energy maximises that over s.
Everything is worked in a frame (x, y, s) that turns with the axis.
"""

from typing import Any, NamedTuple

from polhode_engine.block import get, get_vector
from polhode_engine.jit import kernel
from polhode_engine.lanes import Mask, Real, any_lane, copysign, fma, sqrt, where
from polhode_engine.mass import rows
from polhode_engine.mass.assembly import Hub, boom_row
from polhode_engine.mass.tensors import Vec2, as_matrix, plane_inverse, plane_times
from polhode_engine.status import Status
from polhode_engine.vectors import Mat3, Vec3, dot, section, times, vector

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

    # Derivatives of J / 2: `torque` and -`stiffness` by tilt, `force` and `drag` by shift.
    torque, force = vector(dot(momentum, x), dot(momentum, y)), hub.mass * shift
    stiffness = vector(spin_moment - xx, spin_moment - yy, -dot(about_x, y))
    drag, coupling = vector(hub.mass, hub.mass, 0.0), vector(0.0, 0.0, 0.0)
    for boom in range(booms):
        row = boom_row(boom)
        arm = times(frame, get_vector(hub.mass, block, row + rows.ARM, 3))
        radial, height = section(arm, 0, 2) - shift, arm[2]
        per_square = 1.0 / dot(radial, radial)
        tension = get(hub.mass, block, row + rows.FIRST_MOMENT) * sqrt(per_square)
        pull = tension * radial
        swing = vector(pull[1] * radial[1], pull[0] * radial[0], -pull[0] * radial[1]) * per_square
        force -= pull
        torque = fma(-height, pull, torque)
        drag += swing
        coupling = fma(height, swing, coupling)
        stiffness = fma(vector(pull, pull[0]), vector(arm[0], arm[1], arm[1]), stiffness)
        stiffness = fma(-height * height, swing, stiffness)

    # Eliminating the shift lets the centre of mass follow the tilt, as the inner iteration does.
    compliance = plane_inverse(drag)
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
def iterate_newton(block: Any, booms: int, hub: Hub, start: Vec3, most_rounds: int) -> Solution:
    """Iterate while J curves as about a maximum; a case where it does not is left unconverged."""
    frame, shift = frame_about(start), vector(0.0, 0.0)
    per_square_size = hub.mass / (hub.inertia[0] + hub.inertia[1] + hub.inertia[2])
    rounds, status, active = 0.0, NOT_CONVERGED, hub.mass > 0.0
    for _ in range(most_rounds):
        tilt, move, stable = newton_step(block, booms, hub, frame, shift)
        step_squared = fma(per_square_size, dot(move, move), dot(tilt, tilt))
        rounds += where(active, 1.0, 0.0)
        active &= stable & (step_squared < LONGEST_STEP**2)
        frame = tilted(frame, where(active, tilt, 0.0))
        shift += where(active, move, 0.0)
        status = where(active & (step_squared <= LAST_STEP**2), OK, status)
        active &= step_squared > LAST_STEP**2
        if not any_lane(active):
            break
    return Solution(frame[2], fma(shift[0], frame[0], shift[1] * frame[1]), rounds, rounds, status)
