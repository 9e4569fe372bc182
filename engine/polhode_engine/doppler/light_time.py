"""What the precise model adds: light time, and the rates of the two clocks."""

from polhode_engine.algebra.lanes import lanes, load, store, where
from polhode_engine.algebra.vectors import dot, load_vector, norm, store_vector, unit, vector
from polhode_engine.compiler.cpu import WIDTH
from polhode_engine.compiler.jit import entry
from polhode_engine.doppler import layout
from polhode_engine.doppler.geometry import LIGHT_SPEED
from polhode_engine.doppler.layout import Array
from polhode_engine.orbit.earth import ROTATION

GEOID_RATE = 6.969290134e-10  # L_G of IAU 2000 resolution B1.9; GPS time runs at the geoid's rate


@entry
def apply_light_time(table: Array, count: int, mu: float, correction: Array) -> None:
    """Move each satellite back to where it sent the signal, in place.

    `correction` is what must then be added to -V . u / c to give the whole shift,
    (1 + satellite rate) (c + u . v) / (c + u . v_satellite) / (1 + receiver rate) - 1.
    """
    like, c = lanes(0.0), LIGHT_SPEED
    for column in range(0, count, WIDTH):
        position = load_vector(like, table, (layout.POSITION, column), 3)
        velocity = load_vector(like, table, (layout.VELOCITY, column), 3)
        sight = load_vector(like, table, (layout.SIGHT, column), 3)
        sight_velocity = load_vector(like, table, (layout.SIGHT_VELOCITY, column), 3)
        satellite, satellite_velocity = position + sight, velocity + sight_velocity
        radius = norm(satellite)
        gravity = satellite * (-mu / (radius * radius * radius))

        sent, delay = sight, like
        for _ in range(3):  # each round gains a factor v / c
            delay = norm(sent) / c
            sent = sight - delay * (satellite_velocity - 0.5 * delay * gravity)
        sent_velocity = sight_velocity - delay * gravity
        store_vector(table, (layout.SIGHT, column), sent)
        store_vector(table, (layout.SIGHT_VELOCITY, column), sent_velocity)

        direction = unit(sent)
        first_order = -dot(direction, sent_velocity) / c
        receding = dot(direction, velocity + sent_velocity) / c
        second_order = -first_order * receding / (1.0 + receding)
        # The rate of -2 r . v / c^2, which GPS clock products leave to the user.
        eccentric = -2.0 * (dot(satellite_velocity, satellite_velocity) - mu / radius) / (c * c)
        receiver = GEOID_RATE - (mu / norm(position) + 0.5 * dot(velocity, velocity)) / (c * c)
        clocks = load(like, table, (layout.SATELLITE_DRIFT, column)) + eccentric - receiver
        store(correction, column, second_order + clocks * (1.0 + first_order))


@entry
def find_accelerations(table: Array, count: int, mu: float, on_ground: float) -> None:
    """How fast each range rate changes: both ends fall, unless one is `on_ground`, which is 1."""
    like = lanes(0.0)
    for column in range(0, count, WIDTH):
        position = load_vector(like, table, (layout.POSITION, column), 3)
        sight = load_vector(like, table, (layout.SIGHT, column), 3)
        velocity = load_vector(like, table, (layout.SIGHT_VELOCITY, column), 3)
        satellite, distance = position + sight, norm(sight)
        far, near = norm(satellite), norm(position)
        own = vector(position[0], position[1], like) * (-ROTATION * ROTATION)
        if not on_ground:
            own = position * (-mu / (near * near * near))
        acceleration = satellite * (-mu / (far * far * far)) - own
        along = dot(sight, velocity) / distance
        change = (dot(sight, acceleration) + dot(velocity, velocity) - along * along) / distance
        store(table, (layout.ACCELERATION, column), where((near > 0.0) & (far > 0.0), change, 0.0))
