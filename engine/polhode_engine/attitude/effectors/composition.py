"""Composes the effectors that act into single kernels, at compile time.

A `motion` is the body rate, followed by every effector's states and held values. Those are the last
columns of a case's `progress`, and while it is on a lane, the last rows of the lane's constants.
"""

import functools
import math
from typing import Any, NamedTuple

from polhode_engine.algebra.block import get_vector, put
from polhode_engine.algebra.lanes import Mask, Real, maximum, minimum, where
from polhode_engine.algebra.rotations import rotation_matrix
from polhode_engine.algebra.vectors import Vec3, Vector, after, cross, length, norm, section, vector
from polhode_engine.attitude.effectors.base import Effector, Kernel
from polhode_engine.attitude.environment import Environment, environment_at, in_frame
from polhode_engine.attitude.layout import TOLERANCE
from polhode_engine.attitude.parameters import Parameters, constant
from polhode_engine.attitude.progress import ATTITUDE, RATE
from polhode_engine.compiler.jit import kernel, specialised
from polhode_engine.compiler.static import value_of


class Member(NamedTuple):
    """An effector with its bit in the mask, its rows among the constants, and its first state.

    With a bit of 0 it is always on, so that no branch keeps its work inside a loop.
    """

    effector: Effector
    bit: int
    rows_from_end: int
    rows: int
    first_state: int


def members(params: Any) -> tuple[Member, ...]:
    """From the Numba type of a `Parameters`."""
    found: tuple[Member, ...] = value_of(params[Parameters._fields.index("effectors")][0])
    return found


def _own(member: Member) -> Kernel:
    effector, _, from_end, rows, first = member
    start, count = 3 + first, effector.size

    @kernel
    def own(params: Parameters, motion: Vector) -> Vector:
        given = get_vector(params.like, params.rows, params.size - from_end, rows)
        return vector(given, section(motion, start, count))

    return own


@kernel
def _nothing(params: Parameters, env: Environment, motion: Vector) -> Vec3:
    return vector(params.like, params.like, params.like)


def _plus_torque(earlier: Kernel, member: Member) -> Kernel:
    effector, bit, from_end, rows, first = member
    start, count, applied = 3 + first, effector.size, effector.torque
    law, stored = applied, effector.momentum
    if stored:
        law = kernel(lambda p, env, w, own: applied(p, env, w, own) + cross(stored(own), w))

    @kernel
    def total(params: Parameters, env: Environment, motion: Vector) -> Any:
        torque = earlier(params, env, motion)
        if params.effectors[1] & bit == bit:
            # Without `_own`, since each further kernel lengthens a first run.
            given = get_vector(params.like, params.rows, params.size - from_end, rows)
            own = vector(given, section(motion, start, count))
            torque += law(params, env, section(motion, 0, 3), own)
        return torque

    return total


def _then_derivative(earlier: Kernel, member: Member) -> Kernel:
    own, held = _own(member), member.effector.held
    derivative = member.effector.derivative or kernel(lambda p, env, w, own: section(own, 0, 0))

    @kernel
    def total(params: Parameters, env: Environment, motion: Vector) -> Vector:
        slope = derivative(params, env, section(motion, 0, 3), own(params, motion))
        unchanged = where(False, get_vector(params.like, params.rows, 0, held), 0.0)
        return vector(earlier(params, env, motion), slope, unchanged)

    return total


@specialised
def total_torque(params: Any, env: Any, motion: Any) -> Any:
    """The sum of the torques, followed by the derivative of the rest of `motion`."""
    nothing: Kernel = _nothing
    total = functools.reduce(_plus_torque, members(params), nothing)
    stateful = [each for each in members(params) if each.effector.size]
    return functools.reduce(_then_derivative, stateful, total)


def _plus_momentum(earlier: Kernel, member: Member) -> Kernel:
    own, stored = _own(member), member.effector.momentum
    if stored is None:
        return earlier
    return kernel(lambda params, motion: earlier(params, motion) + stored(own(params, motion)))


@specialised
def stored_momentum(params: Any, motion: Any) -> Any:
    """The sum of what the effectors store."""
    nothing: Kernel = kernel(lambda params, motion: 0.0)
    return functools.reduce(_plus_momentum, members(params), nothing)


@specialised
def load_states(params: Any, block: Any, end: Any) -> Any:
    """All states and held values, from the rows before `end`."""
    count = sum(each.effector.size for each in members(params))
    return lambda params, block, end: get_vector(params.like, block, end - count, count)


def _then_update(earlier: Kernel, member: Member) -> Kernel:
    own, next_stop, update = _own(member), member.effector.next_stop, member.effector.update
    if next_stop is None or update is None:
        return earlier
    start = 3 + member.first_state
    end = start + member.effector.size

    @kernel
    def total(params: Parameters, env: Environment, motion: Vector, time: Real, due: Mask) -> Any:
        motion, stop = earlier(params, env, motion, time, due)
        before = own(params, motion)
        new = update(params, env, section(motion, 0, 3), before, time)
        new = vector(section(motion, 0, start), new, after(motion, end))
        motion = where(due & (next_stop(before) <= time), new, motion)
        return motion, minimum(stop, next_stop(own(params, motion)))

    return total


@specialised
def updated(params: Any, env: Any, motion: Any, time: Any, due: Any) -> Any:
    """The motion after this time's updates on the `due` lanes, and the next stop."""
    unchanged: Kernel = kernel(lambda params, env, motion, time, due: (motion, math.inf))
    return functools.reduce(_then_update, members(params), unchanged)


@specialised
def sample(params: Any, interval: Any, progress: Any, time: Any, stop: Any) -> Any:
    """Make the updates that are due on lanes short of `stop`, and give each lane's next stop."""
    if not any(each.effector.update for each in members(params)):
        return lambda params, interval, progress, time, stop: stop

    def sampled(params: Any, interval: Any, progress: Any, time: Any, stop: Any) -> Any:
        attitude = rotation_matrix(get_vector(time, progress, ATTITUDE, 4))
        env = in_frame(attitude, environment_at(interval, time))
        states = load_states(params, params.rows, params.size)
        motion = vector(get_vector(time, progress, RATE, 3), states)
        motion, earliest = updated(params, env, motion, time, time < stop)
        put(params.rows, params.size - length(states), after(motion, 3))
        return minimum(stop, earliest)

    return sampled


def _then_begin(earlier: Kernel, member: Member) -> Kernel:
    own, begin = _own(member), member.effector.begin_step
    if begin is None:
        return earlier
    start = 3 + member.first_state
    end = start + member.effector.size

    @kernel
    def begun(params: Parameters, env: Environment, motion: Vector, time: Real, step: Real) -> Any:
        motion, longest = earlier(params, env, motion, time, step)
        new, smooth = begin(params, env, section(motion, 0, 3), own(params, motion), time, step)
        return vector(section(motion, 0, start), new, after(motion, end)), minimum(longest, smooth)

    return begun


def begins_steps(params: Any) -> bool:
    """Whether any effector has a `begin_step`, from the Numba type of a `Parameters`."""
    return any(each.effector.begin_step for each in members(params))


@specialised
def begin_step(params: Any, env: Any, motion: Any, time: Any, wanted: Any) -> Any:
    """The motion after every `begin_step`, and the time to the first kink."""
    unchanged: Kernel = kernel(lambda params, env, motion, time, step: (motion, math.inf))
    begun = functools.reduce(_then_begin, members(params), unchanged)
    return lambda params, env, motion, time, wanted: begun(params, env, motion, time, wanted)


@specialised
def without_held(params: Any, y: Any) -> Any:
    """A vector that ends in the effectors' states, less the held values after the last state."""
    held = 0
    for each in members(params):
        held = each.effector.held + (0 if each.effector.states else held)
    count = y.count - held
    return lambda params, y: section(y, 0, count)


def _hook(params: Any, name: str, combine: Kernel) -> Kernel | None:
    """The distinct kernels that the effectors declare under this name, as one."""

    def both(first: Kernel, second: Kernel) -> Kernel:
        return kernel(lambda *args: combine(first(*args), second(*args)))

    declared = dict.fromkeys(getattr(each.effector, name) for each in members(params))
    hooks = [hook for hook in declared if hook]
    return functools.reduce(both, hooks) if hooks else None


@specialised
def smooth_duration(params: Any, env: Any, rate: Any, next_airspeed: Any) -> Any:
    """Ready the torques for a step, and say how long they stay smooth."""
    return _hook(params, "smooth_for", minimum) or (lambda params, env, rate, later: math.inf)


@specialised
def limited_step(params: Any, rate: Any, step: Any) -> Any:
    """The step, within every `longest_turn`."""
    turn = min((each.effector.longest_turn for each in members(params)), default=math.inf)
    if turn < math.inf:
        return lambda params, rate, step: minimum(step, turn / norm(rate))
    return lambda params, rate, step: step


@specialised
def step_tolerance(params: Any, interval: Any, time: Any, rate: Any, step: Any) -> Any:
    """The error that a direct step may make."""
    return _hook(params, "tolerance", maximum) or (
        lambda params, interval, time, rate, step: constant(params, TOLERANCE)
    )


@specialised
def torque_is_significant(params: Any, interval: Any, rate: Any, step: Any) -> Any:
    """Whether the torques matter in a step."""
    tests = {each.effector.significant for each in members(params)}
    shared = tests.pop() if len(tests) == 1 else None
    return shared or (lambda params, interval, rate, step: params.like == 0.0)


@specialised
def act_on_booms(params: Any, *args: Any) -> Any:
    """Apply every `on_booms`."""
    if hook := _hook(params, "on_booms", kernel(lambda first, second: None)):
        return lambda params, *args: hook(params, *args)
    return lambda params, *args: None


def _plus_on_recorded(earlier: Kernel, member: Member) -> Kernel:
    law, bit = member.effector.on_recorded, member.bit
    if law is None:
        return earlier
    return kernel(
        lambda params, env, rate, outputs: (
            earlier(params, env, rate, outputs)
            + where(params.effectors[1] & bit == bit, law(params, env, rate, outputs), 0.0)
        )
    )


@specialised
def torque_on_recorded(params: Any, env: Any, rate: Any, outputs: Any) -> Any:
    """The sum of every `on_recorded`, given a hinged body's own columns of an output."""
    nothing: Kernel = kernel(lambda params, env, rate, outputs: vector(0.0, 0.0, 0.0))
    return functools.reduce(_plus_on_recorded, members(params), nothing)
