"""The torque averaged over the spin phase, which is the rotation about the momentum.

Torques here are in the momentum frame, whose first axis is the momentum.
"""

import math
from typing import NamedTuple

import numpy as np

from polhode_engine.algebra.block import Floats, get
from polhode_engine.algebra.lanes import Real, lane_sum, sqrt
from polhode_engine.algebra.vectors import (
    Mat3,
    Vec3,
    Vector,
    cross,
    dot,
    section,
    times,
    unit,
    vector,
)
from polhode_engine.attitude.effectors.composition import total_torque
from polhode_engine.attitude.environment import Environment, in_frame
from polhode_engine.attitude.integrators.averaging.polhode import (
    Polhode,
    frame_at,
    node,
    transverse_rate,
)
from polhode_engine.attitude.parameters import Parameters
from polhode_engine.compiler.cpu import WIDE
from polhode_engine.compiler.jit import kernel, subroutine

PHASE_GRID = 2048  # points in a turn, on which all sampled phases lie
_ANGLES = 2.0 * np.pi / PHASE_GRID * np.arange(PHASE_GRID).reshape(WIDE, -1).T
_PHASORS = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1).ravel()
GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0


class MeanTorque(NamedTuple):
    """The mean torque, the mean power across the momentum per unit of it, and the rms torque."""

    torque: Vec3
    transverse_power: float
    rms: float


@kernel
def momentum_frame(direction: Vec3, flow: Vec3) -> Mat3:
    """The matrix from the momentum frame to the inertial one.

    Its third axis lies in the plane of `flow`, so that the samples keep their places relative
    to the kinks in the aerodynamic torque, and shifting them cancels the error that those cause.
    """
    across = cross(direction, flow)
    if not dot(across, across) > 1e-12 * dot(flow, flow):
        helper = vector(1.0, 0.0, 0.0) if abs(direction[0]) < 0.7 else vector(0.0, 1.0, 0.0)
        across = cross(direction, helper)
    a = unit(across)
    b = cross(direction, a)
    return (
        vector(direction[0], a[0], b[0]),
        vector(direction[1], a[1], b[1]),
        vector(direction[2], a[2], b[2]),
    )


@kernel
def phasor(like: Real, index: int) -> tuple[Real, Real]:
    """Cosine and sine of `index` / PHASE_GRID of a turn, with the lanes spread evenly in phase."""
    row = 2 * (index % (PHASE_GRID // WIDE))
    return get(like, _PHASORS, row), get(like, _PHASORS, row + 1)


@kernel
def turned(frame: Mat3, c: Real, s: Real) -> Mat3:
    """The matrix from body to momentum frame, after a turn about the momentum."""
    return frame[0] + 0.0 * c, c * frame[1] - s * frame[2], s * frame[1] + c * frame[2]


@subroutine
def torque_at(params: Parameters, env: Environment, attitude: Mat3, motion: Vector) -> Vec3:
    """The body-frame torque."""
    return section(total_torque(params, in_frame(attitude, env), motion), 0, 3)


@subroutine
def average_torque(
    params: Parameters,
    env: Environment,
    polhode: Polhode,
    momentum: float,
    nodes: Floats,
    used_nodes: int,
    count: int,
    offset: float,
) -> MeanTorque:
    """First-order average over the first `used_nodes` nodes, with `count` attitudes at each."""
    like, spacing = params.like, PHASE_GRID // count
    total, power, square = vector(like, like, like), like, like
    for index in range(used_nodes):
        direction = node(nodes, index)
        frame, across = frame_at(polhode, direction), transverse_rate(polhode, direction)
        rate = momentum * polhode.inverse * direction + like
        # Opposite nodes share their phases, so that the quadrature error cancels in the power.
        pair = index - used_nodes // 2 if 2 * index >= used_nodes else index
        first = int(spacing * (offset + GOLDEN * pair))
        for block in range(count // WIDE):
            c, s = phasor(like, first + spacing * block)
            attitude = turned(frame, c, s)
            torque = torque_at(params, env, attitude, rate)
            total += times(attitude, torque)
            power += dot(torque, across)
            square += dot(torque, torque)
    share = 1.0 / (used_nodes * count)
    rms = sqrt(share * lane_sum(square))
    return MeanTorque(share * lane_sum(total), share * lane_sum(power), rms)
