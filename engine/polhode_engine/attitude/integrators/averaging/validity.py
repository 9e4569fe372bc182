"""Where averaging fails, and how large its error is elsewhere.

Each limit is returned as a ratio that must stay under one. The constants are set against direct
integration of random bodies; see tests/attitude/test_long_span.py.
"""

import math

from polhode_engine.algebra.lanes import maximum, minimum, sqrt
from polhode_engine.attitude.integrators.averaging.free_motion import FreeMotion
from polhode_engine.attitude.integrators.averaging.polhode import Polhode, amplitude, modulus
from polhode_engine.compiler.jit import kernel, subroutine

_SPIN_HARMONICS = 4
_NUTATION_HARMONICS = 6
_LARGEST_DISPLACEMENT = 0.03  # rad
_STRICT_NUTATION = 0.45
_STRICT_RIPPLE = 1e-3


@kernel
def separatrix(motion: FreeMotion, log_rate: float, strength: float, momentum: float) -> float:
    """The gap to the separatrix must change little in one turn of the polhode.

    `strength` is the rms torque over the momentum.
    """
    polhode = motion.polhode
    drift = abs(log_rate) * polhode.depth / polhode.g12 * 2.0 * math.pi
    ripple = 2.0 * strength * sqrt(motion.transverse_squared) / (momentum * polhode.gap)
    return 5.0 * (modulus(polhode) * drift + ripple) / motion.nutation


@kernel
def too_few_periods(motion: FreeMotion, duration: float) -> float:
    """Averaging needs at least two periods of the polhode in the span."""
    return 4.0 * math.pi / (motion.nutation * duration)


@kernel
def strict_limits(size: float, ripple: float) -> float:
    """Large nutation crosses resonances with the spin, each of which changes it at random."""
    return maximum((size / _STRICT_NUTATION) ** 4, ripple / _STRICT_RIPPLE)


@kernel
def slug_coupling(
    motion: FreeMotion, size: float, relaxation: float, free: float, slug: float, growing: bool
) -> float:
    """The error from a slug that is neither free nor locked, which must be within the tolerance."""
    polhode, ratio = motion.polhode, relaxation / motion.transverse_frequency
    coupling = minimum(ratio if free > 0.0 else 1.0 / ratio, 1.0)
    share = slug * polhode.inverse[2]
    error = coupling * (0.5 * coupling + share) if slug > 0.0 else 0.0
    # Round the minor axis an error in the rate of growth compounds.
    return error * (3.0 if growing else minimum(10.0 * size, 1.0))


@kernel
def forcing(
    polhode: Polhode,
    motion: FreeMotion,
    strength: float,
    displacement: float,
    growing: bool,
    tolerance: float,
) -> float:
    """The ripple must be small, and far smaller than a nutation that grows from it."""
    ripple = strength / motion.spin
    worst = maximum(ripple / (2.0 * tolerance), displacement / _LARGEST_DISPLACEMENT)
    if growing and ripple > 0.0:
        worst = maximum(worst, 30.0 * maximum(ripple, displacement) / amplitude(polhode))
    return worst


@subroutine
def neglected_drift(motion: FreeMotion, size: float, strength: float, band: float) -> float:
    """Estimated relative drift from the second-order terms that nutation of amplitude `size` adds.

    The torque's harmonic j spin + r nutation has a share near size^|r|. It drives a drift of its
    square over its frequency, more where its own ripple detunes it. The orbit spreads each harmonic
    over a `band`.
    """
    total, share = 0.0, size * size
    for r in range(_NUTATION_HARMONICS + 1):
        for j in range(-_SPIN_HARMONICS if r else 1, _SPIN_HARMONICS + 1):
            period = 1.0 / (maximum(abs(j * motion.spin + r * motion.nutation) - band, 0.1 * band))
            falloff = 1.0 + 0.25 * (j * j + r * r)
            total += share * period * (1.0 + motion.spin * size * size * period) / falloff**3
        share *= size * size if r else 1.0
        if share < 1e-12:
            break
    return strength * strength * total


@kernel
def resonance(motion: FreeMotion, strength: float, damping: float, band: float) -> float:
    """Even the faintest nutation is driven at its own frequency, and pumped at twice that.

    The torque changes with the orbit at up to `band`, and the spin carries that to its harmonics.
    """
    detuning = minimum(
        abs(motion.spin - 2.0 * motion.nutation), 2.0 * abs(motion.spin - motion.nutation)
    )
    clearance = minimum(detuning, motion.nutation) + maximum(damping, 0.0)
    return (band + 2.0 * strength) / (clearance + 1e-300)
