"""The attitudes that share one body-frame momentum: a ring of turns about it, sampled on lanes.

Torques here are in the momentum frame, whose first axis is the momentum.
"""

import math
from typing import NamedTuple

import numpy as np

from polhode_engine.attitude.averaging.free_motion import FreeMotion
from polhode_engine.attitude.averaging.polhode import Polhode, frame_at, node, wobble
from polhode_engine.attitude.craft import Craft
from polhode_engine.attitude.sky import Sky, seen_from
from polhode_engine.attitude.torques import total_torque
from polhode_engine.block import Floats, get
from polhode_engine.cpu import WIDTH
from polhode_engine.jit import kernel, subroutine
from polhode_engine.lanes import Real, lane_sum, sqrt
from polhode_engine.vectors import Mat3, Vec3, cross, dot, times, unit, vector

_LANE_ANGLES = 2.0 * np.pi * np.arange(WIDTH) / WIDTH
_LANE_PHASORS = np.concatenate([np.cos(_LANE_ANGLES), np.sin(_LANE_ANGLES)])
GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0


class MeanTorque(NamedTuple):
    """The mean torque, the mean power across the momentum per unit of it, and the rms torque."""

    torque: Vec3
    wobble_power: float
    rms: float


@kernel
def momentum_frame(direction: Vec3) -> Mat3:
    """Inertial axes of the momentum frame, as the matrix that takes it to the inertial frame."""
    helper = vector(1.0, 0.0, 0.0) if abs(direction[0]) < 0.7 else vector(0.0, 1.0, 0.0)
    a = unit(cross(direction, helper))
    b = cross(direction, a)
    return (
        vector(direction[0], a[0], b[0]),
        vector(direction[1], a[1], b[1]),
        vector(direction[2], a[2], b[2]),
    )


@kernel
def phasor(like: Real, position: float, count: int) -> tuple[Real, Real]:
    """Cosine and sine of sample `position` of `count`, with the lanes spread round the ring."""
    angle = position * (2.0 * math.pi / count)
    c, s = math.cos(angle), math.sin(angle)
    lane_c, lane_s = get(like, _LANE_PHASORS, 0), get(like, _LANE_PHASORS, 1)
    return lane_c * c - lane_s * s, lane_s * c + lane_c * s


@kernel
def turned(frame: Mat3, c: Real, s: Real) -> Mat3:
    """The matrix from body to momentum frame, after a turn about the momentum."""
    return frame[0] + 0.0 * c, c * frame[1] - s * frame[2], s * frame[1] + c * frame[2]


@subroutine
def torque_at(craft: Craft, sky: Sky, attitude: Mat3, rate: Vec3) -> Vec3:
    """The body-frame torque."""
    return total_torque(craft, seen_from(attitude, sky), rate)


@subroutine
def average_torque(
    craft: Craft,
    sky: Sky,
    motion: FreeMotion,
    momentum: float,
    nodes: Floats,
    count: int,
    offset: float,
) -> MeanTorque:
    """First-order average over the polhode's nodes and a ring of `count` attitudes at each."""
    like = craft.like
    polhode: Polhode = motion.polhode
    total, power, square = vector(like, like, like), like, like
    for index in range(motion.nodes):
        direction = node(nodes, index)
        frame, across = frame_at(polhode, direction), wobble(polhode, direction)
        rate = momentum * polhode.inverse * direction + like
        # Opposite nodes share their ring's samples, so that its error cancels in the power.
        shift = offset + GOLDEN * (index % (motion.nodes // 2))
        for block in range(count // WIDTH):
            c, s = phasor(like, block + shift, count)
            attitude = turned(frame, c, s)
            torque = torque_at(craft, sky, attitude, rate)
            total += times(attitude, torque)
            power += dot(torque, across)
            square += dot(torque, torque)
    share = 1.0 / (motion.nodes * count)
    return MeanTorque(
        share * lane_sum(total), share * lane_sum(power), sqrt(share * lane_sum(square))
    )
