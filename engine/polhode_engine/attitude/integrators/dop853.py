"""Explicit eighth-order Runge-Kutta, for motion under torque."""

from polhode_engine.algebra.block import Floats, put
from polhode_engine.algebra.dop853_tableau import (
    FIFTH_ORDER_ERROR,
    NODES,
    SOLUTION,
    STAGES,
    THIRD_ORDER_ERROR,
    weighted,
)
from polhode_engine.algebra.lanes import Real, any_lane, fma, minimum, sqrt, where
from polhode_engine.algebra.vectors import Vector, after, length, section, vector
from polhode_engine.attitude.bodies.rigid import derivative, squared_error
from polhode_engine.attitude.effectors.composition import (
    step_tolerance,
    torque_is_significant,
    without_held,
)
from polhode_engine.attitude.integrators import control
from polhode_engine.attitude.integrators.control import Attempt
from polhode_engine.attitude.parameters import Parameters
from polhode_engine.attitude.progress import RATE
from polhode_engine.compiler.jit import kernel


@kernel
def attempt(
    params: Parameters,
    interval: Floats,
    slopes: Floats,
    time: Real,
    y: Vector,
    wanted: Real,
    room: Real,
) -> Attempt:
    """One step of twelve stages."""
    active = torque_is_significant(params, interval, section(y, RATE, 3), minimum(wanted, room))
    step = control.exact_step(time, wanted, room)
    if any_lane(active):
        step = where(active, control.smooth_step(params, interval, time, y, wanted, room), step)
    trial, moving = y, without_held(params, y)
    held = after(y, length(moving))
    for stage in range(STAGES):
        slope = derivative(active, params, interval, fma(NODES[stage], step, time), trial)
        put(slopes, stage * length(moving), without_held(params, slope))
        trial = vector(fma(step, weighted(moving, slopes, stage + 1, stage + 1), moving), held)
    fifth = squared_error(weighted(moving, slopes, FIFTH_ORDER_ERROR, SOLUTION), trial)
    third = squared_error(weighted(moving, slopes, THIRD_ORDER_ERROR, SOLUTION), trial)
    error = step * fifth / sqrt(fma(0.01, third, fifth) + 1e-300)
    tolerance = step_tolerance(params, interval, time, section(y, RATE, 3), step)
    return control.control_step(trial, step, wanted, error / tolerance)
