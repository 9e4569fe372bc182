"""The Doppler shift at an antenna on a spinning body, and its sensitivity to the centre of mass."""

from polhode_engine.algebra.lanes import Real, fma, gather, lanes, load, store
from polhode_engine.algebra.rotations import to_body
from polhode_engine.algebra.vectors import Vec3, cross, dot, load_vector, norm
from polhode_engine.compiler.cpu import WIDTH
from polhode_engine.compiler.jit import entry, kernel
from polhode_engine.doppler import layout
from polhode_engine.doppler.layout import Array, Indices

LIGHT_SPEED = 299_792_458.0  # m/s, by definition


@kernel
def instant_rate(table: Array, column: int, arm: Vec3) -> tuple[Real, Vec3, Real]:
    """V . R / |R| at the end of `arm` = antenna - CM, and its slopes with the CM and with time.

    The fractional Doppler shift and its sensitivity matrix are these times -1 / c.
    """
    like = arm[0]
    attitude = load_vector(like, table, (layout.QUATERNION, column), 4)
    rate = load_vector(like, table, (layout.RATE_BODY, column), 3)
    sight = to_body(attitude, load_vector(like, table, (layout.SIGHT, column), 3)) - arm
    velocity = to_body(attitude, load_vector(like, table, (layout.SIGHT_VELOCITY, column), 3))
    antenna_velocity = cross(rate, arm)
    velocity = velocity - antenna_velocity
    inverse_range = 1.0 / norm(sight)
    direction = sight * inverse_range
    along, turning = dot(velocity, direction), cross(direction, rate)
    across = fma(-along, direction, velocity)
    change = load(like, table, (layout.ACCELERATION, column)) - dot(turning, antenna_velocity)
    return along, fma(across, inverse_range, turning), change


@kernel
def mean_rate(table: Array, column: int, arm: Vec3) -> tuple[Real, Vec3, Real]:
    """The same three for a change of range over an interval, which is linear in the arm."""
    like = arm[0]
    gradient = load_vector(like, table, (layout.MEAN_GRADIENT, column), 3)
    turning = dot(load_vector(like, table, (layout.GRADIENT_RATE, column), 3), arm)
    along = load(like, table, (layout.MEAN_RATE, column)) - dot(gradient, arm)
    return along, gradient, load(like, table, (layout.ACCELERATION, column)) - turning


@entry
def predict_doppler(table: Array, antenna: Indices, arms: Array, count: int, shift: Array) -> None:
    """The fractional Doppler shift of each measurement."""
    for column in range(0, count, WIDTH):
        along, _, _ = instant_rate(table, column, gather(lanes(0.0), arms, antenna, column))
        store(shift, column, along * (-1.0 / LIGHT_SPEED))
