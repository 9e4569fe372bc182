"""Which satellites a simulated receiver follows, and on which antenna."""

import math

from polhode_engine.algebra.lanes import maximum, minimum
from polhode_engine.algebra.rotations import to_body
from polhode_engine.algebra.vectors import Vec3, dot, load_vector, norm, vector
from polhode_engine.compiler.jit import entry, kernel
from polhode_engine.doppler.layout import QUATERNION, SIGHT, Array, Indices


@kernel
def in_view(position: Vec3, satellite: Vec3, blocking_radius: float, beam_cosine: float) -> bool:
    """Whether the line between them clears the Earth and lies in the satellite's downward beam."""
    sight = satellite - position
    share = minimum(maximum(-dot(position, sight) / dot(sight, sight), 0.0), 1.0)
    nearest = position + sight * share
    clear = dot(nearest, nearest) >= minimum(blocking_radius**2, dot(position, position))
    return clear and dot(satellite, sight) >= beam_cosine * norm(satellite) * norm(sight)


@entry
def track_satellites(
    positions: Array,
    satellites: Array,
    blocking_radius: float,
    beam_cosine: float,
    tracked: Indices,
    ranges: Array,
) -> None:
    """Fill each epoch's channels with the nearest satellites in view, and the rest with -1.

    Shapes: `positions` (epoch, 3), `satellites` (epoch, satellite, 3 or more), `tracked` (epoch,
    channel), and the work array `ranges` (channel). A satellite at NaN is never in view.
    """
    channels = tracked.shape[1]
    for epoch in range(len(positions)):
        position = vector(positions[epoch, 0], positions[epoch, 1], positions[epoch, 2])
        for channel in range(channels):
            tracked[epoch, channel], ranges[channel] = -1, math.inf
        for number in range(satellites.shape[1]):
            state = satellites[epoch, number]
            satellite = vector(state[0], state[1], state[2])
            distance, place = norm(satellite - position), channels - 1
            if distance < ranges[place] and in_view(
                position, satellite, blocking_radius, beam_cosine
            ):
                while place > 0 and distance < ranges[place - 1]:
                    tracked[epoch, place] = tracked[epoch, place - 1]
                    ranges[place] = ranges[place - 1]
                    place -= 1
                tracked[epoch, place], ranges[place] = number, distance


@entry
def hand_off(table: Array, count: int, boresights: Array, antenna: Indices) -> None:
    """Give each measurement to the antenna that faces its satellite best; boresights are (3, n)."""
    for column in range(count):
        attitude = load_vector(0.0, table, (QUATERNION, column), 4)
        sight = to_body(attitude, load_vector(0.0, table, (SIGHT, column), 3))
        best, antenna[column] = dot(sight, load_vector(0.0, boresights, (0, 0), 3)), 0
        for number in range(1, boresights.shape[1]):
            facing = dot(sight, load_vector(0.0, boresights, (0, number), 3))
            if facing > best:
                best, antenna[column] = facing, number
