"""What every one-step method returns, and the step-size rule of the eighth-order ones."""

from typing import NamedTuple

from polhode_engine.algebra.block import Floats
from polhode_engine.algebra.lanes import Real, maximum, minimum, sqrt, where
from polhode_engine.algebra.vectors import Vector, section
from polhode_engine.attitude.bodies.rigid import body_environment
from polhode_engine.attitude.effectors.composition import smooth_duration
from polhode_engine.attitude.parameters import Parameters
from polhode_engine.attitude.progress import RATE
from polhode_engine.compiler.jit import kernel


class Attempt(NamedTuple):
    """A trial state, the step taken to it (0 if it is rejected), and the step to try next."""

    state: Vector
    taken: Real
    proposed: Real


@kernel
def exact_step(time: Real, wanted: Real, room: Real) -> Real:
    """A step within `room` that adds to `time` without rounding, so the clock never drifts."""
    return where(wanted < room, (time + wanted) - time, room)


@kernel
def smooth_step(
    params: Parameters, interval: Floats, time: Real, y: Vector, wanted: Real, room: Real
) -> Real:
    """An exact step that does not pass a kink in the torque."""
    env, later = body_environment(interval, time, y), body_environment(interval, time + 1.0, y)
    smooth = smooth_duration(params, env, section(y, RATE, 3), later.airspeed)
    return exact_step(time, minimum(wanted, maximum(smooth, 1e-14 * time)), room)


@kernel
def control_step(state: Vector, step: Real, wanted: Real, error: Real) -> Attempt:
    """Accept a step whose error, in tolerances, is at most one. A NaN rejects and shrinks it."""
    accepted = error <= 1.0
    proposed = step * minimum(maximum(0.2, 0.85 / sqrt(sqrt(sqrt(error)))), 4.0)
    # A step cut short to land on an output or a kink says little about the next.
    proposed = where(accepted & (step < 0.9 * wanted), maximum(proposed, wanted), proposed)
    return Attempt(state, where(accepted, step, 0.0), proposed)
