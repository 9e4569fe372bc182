"""A long body that turns end over end, with equal or almost equal major moments.

It rolls about its long axis too slowly for the usual limits of averaging. But if the torques hardly
depend on the roll angle, it does not matter whether that angle goes round, librates or stands.
The variable that is integrated is then u = ln(tilt^2), which is regular at the separatrix. The tilt
is the sine of the greatest angle between the momentum and the plane of the major axes.
"""

import math

from polhode_engine.algebra.lanes import maximum, minimum, sqrt
from polhode_engine.algebra.vectors import Vec3, vector
from polhode_engine.attitude.integrators.averaging.free_motion import FreeMotion
from polhode_engine.attitude.integrators.averaging.polhode import Polhode, polhode_at, spacings
from polhode_engine.compiler.jit import kernel

LEAST_LOG = math.log(1e-12)  # below this, the roll's rate of decay would be lost in rounding
_GREATEST_TILT = 0.2
_FASTEST_ROLL = 0.4  # of the spin, which keeps clear of their first resonance at a half


@kernel
def polhode_of_tilt(inverse: Vec3, sense: float, log_tilt: float) -> Polhode:
    """The polhode with the given u, on whichever side of the separatrix that lies."""
    upper, lower = spacings(inverse, 1.0)
    depth = (upper + lower) * math.exp(minimum(maximum(log_tilt, LEAST_LOG), -0.1))
    gap = maximum(abs(upper - depth), 1e-9 * upper)
    if depth < upper:
        return Polhode(inverse, 1.0, vector(sense, 0.0, 0.0), upper, lower, depth, gap)
    return Polhode(inverse, -1.0, vector(0.0, 0.0, sense), lower, upper, lower - gap, gap)


@kernel
def major_depth(polhode: Polhode) -> float:
    """How far d lies from the inverse of the major moment."""
    return polhode.depth if polhode.family > 0.0 else polhode.gap + polhode.g23


@kernel
def tilt(polhode: Polhode) -> float:
    """exp(u / 2)."""
    return sqrt(major_depth(polhode) / (polhode.g12 + polhode.g23))


@kernel
def without_roll(polhode: Polhode) -> Polhode:
    """The spin about the major axis, which stands for that about any axis across the body."""
    return polhode_at(polhode.inverse, 1.0, 1.0, -math.inf)


@kernel
def limits(motion: FreeMotion) -> float:
    """The spin must be nearly flat, and the roll slow."""
    roll = motion.nutation / (_FASTEST_ROLL * motion.spin)
    return maximum(tilt(motion.polhode) / _GREATEST_TILT, roll)


@kernel
def unaveraged_share(motion: FreeMotion, band: float) -> float:
    """The share of the gravity gradient that depends on the roll and may not average out.

    It does average out once the roll is clear of the `band` of the orbit's harmonics.
    """
    inverse = motion.polhode.inverse
    upper, lower = spacings(inverse, 1.0)
    return upper * inverse[2] / (lower * inverse[0] * (1.0 + (2.0 * motion.nutation / band) ** 4))
