"""A rigid body for `direct`. Its state is in `progress`, and in registers from step to step."""

from typing import Any, NamedTuple

from polhode_engine.algebra.block import Floats, get_vector, put
from polhode_engine.algebra.lanes import Real, where
from polhode_engine.algebra.rotations import to_inertial
from polhode_engine.algebra.vectors import Vec3, Vector, after, length, section, unit, vector
from polhode_engine.attitude.batch import FLUSH, Workspace
from polhode_engine.attitude.bodies.rigid import body_environment, body_momentum
from polhode_engine.attitude.effectors.composition import (
    begin_step,
    begins_steps,
    limited_step,
    load_states,
)
from polhode_engine.attitude.integrators import dop853, extrapolation, taylor
from polhode_engine.attitude.integrators.control import exact_step
from polhode_engine.attitude.parameters import Parameters
from polhode_engine.attitude.progress import ATTITUDE, RATE, STATE_SIZE
from polhode_engine.compiler.jit import specialised, switched_on

METHODS = {"taylor": taylor.attempt, "dop853": dop853.attempt, "stiff": extrapolation.attempt}


def stage_rows(states: int) -> int:
    """Of the scratch that any method needs, given how many states the effectors have."""
    return taylor.ORDER * (STATE_SIZE + states)


class RigidBody(NamedTuple):
    """The `switches` of one of the METHODS."""

    method: Any
    step_cost: float = 1.0


@specialised
def _attempt(method: Any, *args: Any) -> Any:
    chosen = list(METHODS.values())[switched_on(method)[0]]
    return lambda method, *args: chosen(*args)


@specialised
def _begin(params: Any, interval: Any, y: Any, time: Any, wanted: Any, room: Any) -> Any:
    """The state once the effectors are ready for a step, and the room until their next kink."""
    if not begins_steps(params):
        return lambda params, interval, y, time, wanted, room: (y, room)

    def begun(params: Any, interval: Any, y: Any, time: Any, wanted: Any, room: Any) -> Any:
        motion = vector(section(y, RATE, 3), after(y, STATE_SIZE))
        env = body_environment(interval, time, y)
        motion, smooth = begin_step(params, env, motion, time, wanted)
        return vector(section(y, 0, STATE_SIZE), after(motion, 3)), exact_step(time, smooth, room)

    return begun


def load(body: RigidBody, case: int, stride: int, lane: int) -> None:
    """There is nothing beyond the row of `progress`."""


unload = load


def record(body: RigidBody, progress: Floats, block: Floats, stride: int, lane: int) -> None:
    """The state itself."""
    for column in range(STATE_SIZE):
        progress[column] = block[column * stride + lane]


def resume(body: RigidBody, params: Parameters, block: Floats) -> Vector:
    """Take up the state."""
    states = load_states(params, params.rows, params.size)
    return vector(get_vector(params.like, block, RATE, STATE_SIZE), states)


def momentum(body: RigidBody, params: Parameters, y: Vector) -> Vec3:
    """In inertial axes."""
    return to_inertial(section(y, ATTITUDE, 4), body_momentum(params, y))


def step(
    body: RigidBody,
    params: Parameters,
    work: Workspace,
    y: Vector,
    time: Real,
    wanted: Real,
    room: Real,
) -> tuple[Vector, Real, Real]:
    """The state, the step taken and the step to try next."""
    y, room = _begin(params, work.interval, y, time, wanted, room)
    state, taken, wanted = _attempt(
        body.method, params, work.interval, work.stages, time, y, wanted, room
    )
    rates = (section(state, RATE, 6) + FLUSH) - FLUSH
    state = vector(rates, unit(section(state, ATTITUDE, 4)), after(state, STATE_SIZE))
    return where(taken > 0.0, state, y), taken, limited_step(params, section(y, RATE, 3), wanted)


def pause(body: RigidBody, params: Parameters, block: Floats, y: Vector, time: Real) -> None:
    """Put the state down."""
    put(block, RATE, section(y, RATE, STATE_SIZE))
    put(params.rows, params.size + STATE_SIZE - length(y), after(y, STATE_SIZE))
