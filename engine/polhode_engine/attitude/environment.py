"""The environment at one instant, read from a table of piecewise cubics."""

import math
from typing import NamedTuple

from polhode_engine.algebra.block import Fields, Floats, get, get_vector, put
from polhode_engine.algebra.lanes import Mask, Real, fma, maximum, minimum, sqrt, where
from polhode_engine.algebra.vectors import Mat3, Vec3, dot, norm, transpose_times
from polhode_engine.attitude.sunlight import sunlight_at
from polhode_engine.channels import AIRSPEED, CHANNELS, FIELD, LOG_DENSITY, POSITION, SUN
from polhode_engine.compiler.jit import kernel
from polhode_engine.orbit import earth

# One table interval in a block: every channel's coefficient for each of four powers, then these.
_interval = Fields(after=4 * CHANNELS)
_START, _PER_SECOND, _MIDDLE_DENSITY = _interval.add(), _interval.add(), _interval.add()
INTERVAL_ROWS = _interval.size
_INTERPOLATION_ERROR = 1.0 / 60.0  # a cubic's error, over the change in its highest coefficient


class Table(NamedTuple):
    """A window of the environment: coefficients[channel, power, interval], between `edges`.

    With no edges there is no environment. A table of `samples` holds only at its edges, which are
    spread round the orbit. `perigee_step` is the interval that perigee needs.
    """

    coefficients: Floats
    edges: Floats
    perigee_step: float
    samples: bool


# The columns of `Tables.spans`.
FIRST_EDGE, LAST_EDGE, END, PERIGEE_STEP = range(4)


class Tables(NamedTuple):
    """Windows of several environments, so that cases with their own can share lanes.

    They follow one another in `joined`. Between two, a spare interval repeats the later one's
    first. `spans[case]` says which edges are the case's own, and the time at which it is to stop.
    """

    joined: Table
    spans: Floats


class Environment(NamedTuple):
    """Position, velocity through the air and its size, density, the field, and the Sun.

    `field_rate` is the field's change along the orbit as seen in space, whatever axes it is in.
    `sunlight` is its pressure, and `gradient` is 3 mu / r^5. Neither depends on the attitude.
    """

    position: Vec3
    airspeed: Vec3
    speed: Real
    density: Real
    field: Vec3
    field_rate: Vec3
    toward_sun: Vec3
    sunlight: Real
    gradient: Real
    radius: Real


@kernel
def _search(edges: Floats, low: int, high: int, time: float) -> int:
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] <= time else (low, middle)
    return low


@kernel
def interval_index(table: Table, time: float) -> int:
    """The interval that holds `time`; the window's last one at its very end."""
    return _search(table.edges, 0, len(table.edges) - 1, time)


@kernel
def joined_index(tables: Tables, case: int, time: float) -> int:
    """The same among the case's own intervals."""
    first, last = int(tables.spans[case, FIRST_EDGE]), int(tables.spans[case, LAST_EDGE])
    return _search(tables.joined.edges, first, last, time)


@kernel
def put_where(chosen: Mask, block: Floats, row: int, value: Real) -> None:
    """Set a row on the chosen lanes alone."""
    put(block, row, where(chosen, value, get(value, block, row)))


@kernel
def broadcast_interval(
    table: Table, index: int, interval: Floats, injected: Real, chosen: Mask
) -> None:
    """Copy an interval to the chosen lanes. The field gets `injected` times its error."""
    cubics, start, like = table.coefficients, table.edges[index], 0.0 * injected
    for power in range(4):
        for channel in range(CHANNELS):
            value = cubics[channel, power, index] + like
            put_where(chosen, interval, power * CHANNELS + channel, value)
    for channel in range(FIELD, FIELD + 3):
        quartic = cubics[channel, 3, index] - cubics[channel, 3, max(index - 1, 0)]
        error = _INTERPOLATION_ERROR * quartic
        put_where(chosen, interval, channel, fma(injected, error, cubics[channel, 0, index]))
    middle = cubics[LOG_DENSITY, 0, index] + 0.5 * cubics[LOG_DENSITY, 1, index]
    put_where(chosen, interval, LOG_DENSITY, (cubics[LOG_DENSITY, 0, index] - middle) + like)
    put_where(chosen, interval, _MIDDLE_DENSITY, math.exp(middle) + like)
    put_where(chosen, interval, _START, start + like)
    put_where(chosen, interval, _PER_SECOND, 1.0 / (table.edges[index + 1] - start) + like)


@kernel
def load_interval(table: Table, index: int, interval: Floats, stride: int, lane: int) -> None:
    """Copy an interval to one lane of a block whose rows are `stride` wide."""
    cubics, start = table.coefficients, table.edges[index]
    for channel in range(CHANNELS):
        for power in range(4):
            interval[(power * CHANNELS + channel) * stride + lane] = cubics[channel, power, index]
    middle = cubics[LOG_DENSITY, 0, index] + 0.5 * cubics[LOG_DENSITY, 1, index]
    interval[LOG_DENSITY * stride + lane] -= middle
    interval[_MIDDLE_DENSITY * stride + lane] = math.exp(middle)
    interval[_START * stride + lane] = start
    interval[_PER_SECOND * stride + lane] = 1.0 / (table.edges[index + 1] - start)


@kernel
def _cubic(interval: Floats, channel: int, s: Real) -> Vec3:
    value = get_vector(s, interval, 3 * CHANNELS + channel, 3)
    value = fma(value, s, get_vector(s, interval, 2 * CHANNELS + channel, 3))
    value = fma(value, s, get_vector(s, interval, CHANNELS + channel, 3))
    return fma(value, s, get_vector(s, interval, channel, 3))


@kernel
def _slope(interval: Floats, channel: int, s: Real) -> Vec3:
    value = 1.5 * s * get_vector(s, interval, 3 * CHANNELS + channel, 3)
    value = value + get_vector(s, interval, 2 * CHANNELS + channel, 3)
    value = fma(value, s + s, get_vector(s, interval, CHANNELS + channel, 3))
    return value * get(s, interval, _PER_SECOND)


@kernel
def _exp_near_zero(x: Real) -> Real:
    """exp(x) to 4e-9 for |x| < 0.5 and 4e-6 for |x| < 2, which covers half an interval."""
    y = minimum(maximum(x, -16.0), 16.0) * 0.0625
    y = fma(y * y, fma(y * y, 1.0 / 24.0, fma(y, 1.0 / 6.0, 0.5)), 1.0 + y)
    y *= y
    y *= y
    y *= y
    return y * y


@kernel
def max_density(interval: Floats, like: Real) -> Real:
    """A bound on the density in the interval."""
    rise = get(like, interval, LOG_DENSITY)
    for power in range(1, 4):
        rise += maximum(get(like, interval, power * CHANNELS + LOG_DENSITY), 0.0)
    return get(like, interval, _MIDDLE_DENSITY) * _exp_near_zero(rise)


@kernel
def environment_at(interval: Floats, time: Real) -> Environment:
    """In inertial axes. The compiler drops whatever the chosen torques do not read."""
    s = (time - get(time, interval, _START)) * get(time, interval, _PER_SECOND)
    rise = _cubic(interval, LOG_DENSITY, s)[0]
    density = get(time, interval, _MIDDLE_DENSITY) * _exp_near_zero(rise)
    position, airspeed = _cubic(interval, POSITION, s), _cubic(interval, AIRSPEED, s)
    field, field_rate = _cubic(interval, FIELD, s), _slope(interval, FIELD, s)
    sun, sunlight = sunlight_at(position, _cubic(interval, SUN, s))
    squared = dot(position, position)
    radius, speed = sqrt(squared), norm(airspeed)
    gradient = 3.0 * earth.MU / (squared * squared * radius)
    return Environment(
        position, airspeed, speed, density, field, field_rate, sun, sunlight, gradient, radius
    )


@kernel
def in_frame(attitude: Mat3, env: Environment) -> Environment:
    """The environment in body axes, given the matrix from those to its present axes."""
    return Environment(
        transpose_times(attitude, env.position),
        transpose_times(attitude, env.airspeed),
        env.speed,
        env.density,
        transpose_times(attitude, env.field),
        transpose_times(attitude, env.field_rate),
        transpose_times(attitude, env.toward_sun),
        env.sunlight,
        env.gradient,
        env.radius,
    )
