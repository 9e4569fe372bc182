"""The second-order mean torque on a body that spins about a principal axis.

The torque's harmonics in the spin angle drive Euler's equations, linearised about the spin n:

    A w1' = T1        B w2' + (A - C) n w3 = T2        C w3' + (B - A) n w2 = T3

The body's small turn x away from uniform spin follows from I w = eta - x x H, with eta the periodic
part of the momentum. The torque averaged over the turned attitudes is right to second order.
"""

from typing import NamedTuple

from polhode_engine.algebra.block import Floats, get_vector, put
from polhode_engine.algebra.lanes import fma, lane_sum, sqrt
from polhode_engine.algebra.vectors import (
    Mat3,
    Vec3,
    Vector,
    cross,
    dot,
    section,
    times,
    transpose_times,
    vector,
)
from polhode_engine.attitude.environment import Environment
from polhode_engine.attitude.integrators.averaging import spin_average
from polhode_engine.attitude.integrators.averaging.polhode import Polhode, third_axis
from polhode_engine.attitude.parameters import Parameters
from polhode_engine.compiler.cpu import WIDE
from polhode_engine.compiler.jit import kernel, subroutine

HARMONICS = 5  # the response falls as the fourth power of the harmonic
HARMONIC_ROWS = 6 * HARMONICS


class ForcedSpin(NamedTuple):
    """The mean torque to first order, what the second adds, and the angle of the turn."""

    first: Vec3
    second: Vec3
    displacement: float


@kernel
def _response(torque: Vector, m: int, moments: Vec3, n: float, rolls: bool) -> Vector:
    """Cosine and sine parts of the turn, from torque harmonic m, in polhode axes."""
    a, b, c = moments[0], moments[1], moments[2]
    t1 = complex(torque[0], -torque[3])
    t2, t3 = complex(torque[1], -torque[4]), complex(torque[2], -torque[5])
    # Nothing holds a rolling body to its axis, so it has no steady deflection from it.
    scale = 0.0 if rolls and m == 0 else 1.0 / (n * ((a - b) * (a - c) - m * m * b * c))
    h2 = (b * scale) * (complex(0.0, m * c) * t2 - (a - c) * t3)
    h3 = (c * scale) * (complex(0.0, m * b) * t3 + (a - b) * t2)
    if m == 1:  # the part that is constant in space is the drift itself, not a ripple
        ripple2 = (complex(0.0, -1.0) * t2 + t3) * (0.25 / n)
        ripple3 = complex(0.0, -1.0) * ripple2
    else:
        ripple2 = (complex(0.0, m) * t2 + t3) * (1.0 / (n * (1 - m * m)))
        ripple3 = (complex(0.0, m) * t3 - t2) * (1.0 / (n * (1 - m * m)))
    x1 = t1 * (-1.0 / (a * (m * n) ** 2) if m else 0.0)
    x2, x3 = (h3 - ripple3) * (1.0 / (a * n)), (ripple2 - h2) * (1.0 / (a * n))
    return vector(x1.real, x2.real, x3.real, -x1.imag, -x2.imag, -x3.imag)


@subroutine
def forced_spin(
    params: Parameters,
    env: Environment,
    polhode: Polhode,
    momentum: float,
    work: Floats,
    count: int,
    offset: float,
    rolls: bool,
) -> ForcedSpin:
    """Average over `count` spin angles, as the body would turn freely and as it is forced."""
    like, spacing = params.like, spin_average.PHASE_GRID // count
    axes: Mat3 = (polhode.axis, vector(0.0, 1.0, 0.0), third_axis(polhode))
    moments = 1.0 / abs(times(axes, polhode.inverse))
    spin = momentum / moments[0]
    first = second = vector(like, like, like)

    for m in range(HARMONICS):
        put(work, 6 * m, vector(first, first))
    for block in range(count // WIDE):
        c, s = spin_average.phasor(like, int(spacing * offset) + spacing * block)
        attitude = spin_average.turned(axes, c, s)
        torque = spin_average.torque_at(params, env, attitude, spin * attitude[0])
        first += times(attitude, torque)
        cm, sm = like + 1.0, like
        for m in range(HARMONICS):
            put(work, 6 * m, get_vector(like, work, 6 * m, 6) + vector(cm * torque, sm * torque))
            cm, sm = cm * c - sm * s, sm * c + cm * s

    squared = 0.0
    for m in range(HARMONICS):
        body = lane_sum(get_vector(like, work, 6 * m, 6)) * ((2.0 if m else 1.0) / count)
        parts = vector(times(axes, section(body, 0, 3)), times(axes, section(body, 3, 3)))
        turn = _response(parts, m, moments, spin, rolls)
        squared += dot(turn, turn)
        cosine, sine = section(turn, 0, 3), section(turn, 3, 3)
        put(work, 6 * m, vector(transpose_times(axes, cosine), transpose_times(axes, sine)) + like)

    for block in range(count // WIDE):
        c, s = spin_average.phasor(like, int(spacing * offset) + spacing * block)
        shift, cm, sm = vector(like, like, like), like + 1.0, like
        for m in range(HARMONICS):
            shift = fma(cm, get_vector(like, work, 6 * m, 3), shift)
            shift = fma(sm, get_vector(like, work, 6 * m + 3, 3), shift)
            cm, sm = cm * c - sm * s, sm * c + cm * s
        x, y, z = spin_average.turned(axes, c, s)
        attitude = (x - cross(shift, x), y - cross(shift, y), z - cross(shift, z))
        second += times(attitude, spin_average.torque_at(params, env, attitude, spin * attitude[0]))

    return ForcedSpin(lane_sum(first) / count, lane_sum(second - first) / count, sqrt(squared))
