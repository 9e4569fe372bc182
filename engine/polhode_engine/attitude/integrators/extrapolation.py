"""Extrapolated linearly implicit Euler steps, for a slug so viscous that the system is stiff.

Only the viscous terms are implicit. They are diagonal in principal axes, so nothing is solved, and
the step follows the spin however large the viscosity is.
"""

import math

import numpy as np

from polhode_engine.algebra.block import Floats
from polhode_engine.algebra.lanes import Real, fma, sqrt
from polhode_engine.algebra.vectors import Vector, after, section, vector
from polhode_engine.attitude.bodies.rigid import derivative, no_products, squared_error
from polhode_engine.attitude.effectors.composition import step_tolerance
from polhode_engine.attitude.integrators.control import Attempt, control_step, smooth_step
from polhode_engine.attitude.layout import INERTIA, INVERSE_SHELL, RELAXATION, SLUG, VISCOSITY
from polhode_engine.attitude.parameters import Parameters, constant, triple
from polhode_engine.attitude.progress import ATTITUDE, RATE, SLUG_RATE, STATE_SIZE
from polhode_engine.compiler.jit import kernel

_ORDER = 8
_ROUGHNESS_FACTOR = 2.5  # than an explicit step's, this error estimate on a rough torque
_TRANSIENT_WEIGHT = 1e-4  # the weight of an error that does not accumulate


def _weights(counts: range) -> list[float]:
    """Weights that extrapolate runs of these many substeps to infinitely many."""
    return [math.prod(n / (n - other) for other in counts if other != n) for n in counts]


_SOLUTION = np.array(_weights(range(1, _ORDER + 1)))
_ERROR = _SOLUTION - np.array([0.0, *_weights(range(2, _ORDER + 1))])


@kernel
def _persistent_error(params: Parameters, error: Vector) -> Vector:
    """An error in the slug's rate dies away within the step, and its momentum goes to the body."""
    slug = section(error, SLUG_RATE, 3)
    body = fma(constant(params, SLUG) / triple(params, INERTIA), slug, section(error, RATE, 3))
    return vector(body, _TRANSIENT_WEIGHT * slug, after(error, ATTITUDE))


@kernel
def attempt(
    params: Parameters,
    interval: Floats,
    work: Floats,
    time: Real,
    y: Vector,
    wanted: Real,
    room: Real,
) -> Attempt:
    """One step, crossed in 1, 2, ... 8 substeps."""
    step = smooth_step(params, interval, time, y, wanted, room)
    drag = constant(params, VISCOSITY) * triple(params, INVERSE_SHELL)
    decay = drag + constant(params, RELAXATION)
    change = error = first_slope = zero = vector(
        no_products(params.like), 0.0 * after(y, STATE_SIZE)
    )
    for level in range(_ORDER):
        substep = step * (1.0 / (level + 1))
        implicit = substep / fma(substep, decay, 1.0)
        increment = zero
        for index in range(level + 1):
            slope = first_slope
            if index > 0 or level == 0:
                now = fma(index, substep, time)
                slope = derivative(True, params, interval, now, y + increment)
            if level == 0:
                first_slope = slope
            slug = implicit * section(slope, SLUG_RATE, 3)
            body = substep * fma(drag, slug, section(slope, RATE, 3))
            increment += vector(body, slug, substep * after(slope, ATTITUDE))
        change = fma(_SOLUTION[level], increment, change)
        error = fma(_ERROR[level], increment, error)
    size = sqrt(squared_error(_persistent_error(params, error), y + change))
    tolerance = step_tolerance(
        params, interval, time, section(y, RATE, 3), _ROUGHNESS_FACTOR * step
    )
    return control_step(y + change, step, wanted, size / tolerance)
