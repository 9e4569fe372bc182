"""What a polhode's torque-free motion amounts to on average: its frequencies and its dissipation.

In inertial axes the slug is a low-pass filter of the body's rate, with corner k = delta / J. The
rate across the momentum turns at a frequency f, so the slug slips f^2 / (k^2 + f^2) of its square.
"""

from typing import NamedTuple

from polhode_engine.algebra.block import Floats
from polhode_engine.algebra.lanes import maximum, sqrt
from polhode_engine.algebra.vectors import cross, dot
from polhode_engine.attitude.integrators.averaging.polhode import (
    Polhode,
    amplitude,
    inverse_moment,
    modulus,
    node,
    trace,
    transverse_rate,
)
from polhode_engine.compiler.jit import kernel, subroutine

# Rates of log nutation are found at this amplitude when the real one is too small to resolve.
SMALLEST_AMPLITUDE = 1e-4


class FreeMotion(NamedTuple):
    """Angular frequencies, and the mean square of the rate across the momentum."""

    polhode: Polhode
    nodes: int
    spin: float
    nutation: float
    transverse_frequency: float
    transverse_squared: float


@kernel
def _node_count(polhode: Polhode) -> int:
    if modulus(polhode) > 0.9:
        return 32
    size = amplitude(polhode)
    return 16 if size > 0.25 else 8 if size > 0.02 else 4


@subroutine
def free_motion(
    exact: Polhode, momentum: float, offset: float, nodes: Floats, sampled: bool
) -> FreeMotion:
    """Trace the polhode into `nodes` and average over it, or take the one point at `offset`."""
    depth = maximum(exact.depth, exact.g12 * SMALLEST_AMPLITUDE**2)
    gap = exact.gap - (depth - exact.depth)
    polhode = Polhode(exact.inverse, exact.family, exact.axis, exact.g12, exact.g23, depth, gap)
    count, offset = (2, 2.0 * offset) if sampled else (_node_count(polhode), offset)
    nutation = momentum * trace(polhode, count, offset, nodes)

    across = change = spin = 0.0
    for index in range(count // 2):
        direction = node(nodes, index)
        transverse = transverse_rate(polhode, direction)
        acceleration = polhode.inverse * cross(direction, transverse)
        across += dot(transverse, transverse)
        change += dot(acceleration, acceleration)
        spin += dot(transverse, polhode.axis) / (1.0 + dot(direction, polhode.axis))
    share = 2.0 / count
    spin = momentum * (inverse_moment(polhode) + share * spin)
    frequency = momentum * sqrt(change / across)
    return FreeMotion(polhode, count, spin, nutation, frequency, share * across * momentum**2)


@kernel
def slip(motion: FreeMotion, relaxation: float) -> float:
    """The mean square of the slug's relative rate, over that of the rate across the momentum."""
    ratio = relaxation / motion.transverse_frequency
    return 1.0 / (1.0 + ratio * ratio)
