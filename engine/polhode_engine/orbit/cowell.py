"""Cowell's method: an orbit under J2, the Sun, the Moon and drag, integrated by DOP853.

A node is a row of ten numbers: the time, the position, the velocity and the acceleration.
"""

import math
from typing import NamedTuple

from polhode_engine.algebra import dop853_tableau as tableau
from polhode_engine.algebra.block import Floats, get_vector, put
from polhode_engine.algebra.lanes import fma
from polhode_engine.algebra.vectors import Vec3, Vector, dot, norm, section, vector
from polhode_engine.compiler.jit import entry, kernel, subroutine
from polhode_engine.orbit.earth import J2, MOON_MU, MU, RADIUS, ROTATION, SUN_MU

NODE_SIZE = 10
WORK_SIZE = 6 * tableau.STAGES
_TOLERANCE = 1e-13  # of the radius and of the circular speed, in each step


class Cubics(NamedTuple):
    """Piecewise cubics `[row, power, interval]` on even intervals. There may be none."""

    coefficients: Floats
    start_s: float
    step_s: float


@kernel
def _locate(table: Cubics, time: float) -> tuple[int, float]:
    place = (time - table.start_s) * (1.0 / table.step_s)
    interval = min(max(int(place), 0), table.coefficients.shape[2] - 1)
    return interval, place - interval


@kernel
def _value(table: Cubics, row: int, k: int, s: float) -> float:
    c = table.coefficients
    return fma(fma(fma(c[row, 3, k], s, c[row, 2, k]), s, c[row, 1, k]), s, c[row, 0, k])


@kernel
def _triple(table: Cubics, row: int, k: int, s: float) -> Vec3:
    return vector(
        _value(table, row, k, s), _value(table, row + 1, k, s), _value(table, row + 2, k, s)
    )


@kernel
def _attraction(mu: float, offset: Vec3) -> Vec3:
    squared = dot(offset, offset)
    return (mu / (squared * math.sqrt(squared))) * offset


@kernel
def _tide(mu: float, body: Vec3, position: Vec3) -> Vec3:
    """A third body's pull on the spacecraft, less its pull on the Earth."""
    return _attraction(mu, body - position) - _attraction(mu, body)


@kernel
def _derivative(bodies: Cubics, air: Cubics, time: float, state: Vector) -> Vector:
    position, velocity = section(state, 0, 3), section(state, 3, 3)
    inverse = 1.0 / dot(position, position)
    flattening = 1.5 * J2 * RADIUS**2 * inverse
    radial = 1.0 + flattening * (1.0 - 5.0 * position[2] ** 2 * inverse)
    gravity = (-MU * inverse * math.sqrt(inverse)) * position
    total = gravity * vector(radial, radial, radial + 2.0 * flattening)

    k, s = _locate(bodies, time)
    sun, moon = _triple(bodies, 0, k, s), _triple(bodies, 3, k, s)
    total += _tide(SUN_MU, sun, position) + _tide(MOON_MU, moon, position)

    if air.coefficients.shape[2] > 0:
        k, s = _locate(air, time)
        airspeed = velocity + ROTATION * vector(position[1], -position[0], 0.0)
        total -= (0.5 * math.exp(_value(air, 0, k, s)) * norm(airspeed)) * airspeed
    return vector(velocity, total)


@kernel
def _squared_error(error: Vector, radius: float) -> float:
    position, velocity = section(error, 0, 3), section(error, 3, 3)
    return dot(position, position) / radius**2 + dot(velocity, velocity) * radius / MU


@entry
def integrate(
    bodies: Cubics, air: Cubics, stop_s: float, floor_m: float, nodes: Floats, work: Floats
) -> int:
    """Fill `nodes` from the time and state in the first, and return how many there are.

    It ends at `stop_s`, which may be in the past, at a radius under `floor_m`, or when `nodes` is
    full. The rows of `bodies` are the Sun's position and the Moon's. The row of `air` is the
    logarithm of the density over the ballistic coefficient.
    """
    time, state = nodes[0, 0], get_vector(0.0, nodes[0], 1, 6)
    radius = norm(section(state, 0, 3))
    wanted = math.copysign(0.02 * math.sqrt(radius**3 / MU), stop_s - time)
    count = 0
    while True:
        slope = _derivative(bodies, air, time, state)
        put(nodes[count], 0, vector(time, state, section(slope, 3, 3)))
        if time == stop_s or count + 1 == len(nodes) or (count > 0 and not radius > floor_m):
            return count + 1
        end = time + wanted if abs(wanted) < abs(stop_s - time) else stop_s
        step = end - time
        put(work, 0, slope)
        trial = fma(step, tableau.weighted(state, work, 1, 1), state)
        for stage in range(1, tableau.STAGES):
            now = fma(tableau.NODES[stage], step, time)
            put(work, 6 * stage, _derivative(bodies, air, now, trial))
            trial = fma(step, tableau.weighted(state, work, stage + 1, stage + 1), state)
        fifth = tableau.weighted(state, work, tableau.FIFTH_ORDER_ERROR, tableau.SOLUTION)
        third = tableau.weighted(state, work, tableau.THIRD_ORDER_ERROR, tableau.SOLUTION)
        high, low = _squared_error(fifth, radius), _squared_error(third, radius)
        error = abs(step) * high / (math.sqrt(fma(0.01, low, high) + 1e-300) * _TOLERANCE)
        if error <= 1.0:
            time, state, count = end, trial, count + 1
            radius = norm(section(state, 0, 3))
        growth = 0.8 / math.sqrt(math.sqrt(math.sqrt(error)))
        wanted = step * (min(growth, 4.0) if growth > 0.2 else 0.2)  # a NaN shrinks it
        if time + wanted == time and time != stop_s:
            stop_s = time


@subroutine
def _quintic(first: Floats, second: Floats, time: float) -> Vector:
    """The state on the Hermite polynomial that meets two nodes."""
    h = second[0] - first[0]
    s = (time - first[0]) / h
    start, velocity = get_vector(0.0, first, 1, 3), get_vector(0.0, first, 4, 3)
    acceleration = get_vector(0.0, first, 7, 3)
    c1, c2 = h * velocity, (0.5 * h * h) * acceleration
    # What the parabola from the first node misses at the second, with two derivatives by s.
    miss = get_vector(0.0, second, 1, 3) - start - c1 - c2
    slope = h * (get_vector(0.0, second, 4, 3) - velocity) - 2.0 * c2
    bend = (0.5 * h * h) * (get_vector(0.0, second, 7, 3) - acceleration)
    c3 = 10.0 * miss - 4.0 * slope + bend
    c4 = 7.0 * slope - 15.0 * miss - 2.0 * bend
    c5 = 6.0 * miss - 3.0 * slope + bend
    position = start + s * (c1 + s * (c2 + s * (c3 + s * (c4 + s * c5))))
    change = s * (2.0 * c2 + s * (3.0 * c3 + s * (4.0 * c4 + (5.0 * s) * c5)))
    return vector(position, velocity + change / h)


@entry
def interpolate(nodes: Floats, times: Floats, states: Floats) -> None:
    """Fill `states[n, 6]` at times within those of the nodes, which rise. Sorted ones are fast."""
    k = 0
    for index, time in enumerate(times):
        while k < len(nodes) - 2 and nodes[k + 1, 0] <= time:
            k += 1
        while k > 0 and time < nodes[k, 0]:
            k -= 1
        put(states[index], 0, _quintic(nodes[k], nodes[k + 1], time))
