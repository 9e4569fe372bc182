"""Integrates hubs with hinged booms by Dormand-Prince 8(5,3), a case on each lane.

Each keeps its own clock and step, so its bits do not depend on its neighbours.
"""

from typing import Any, NamedTuple

from polhode_engine.algebra.block import Floats, Integers, get, get_vector, new_block, put
from polhode_engine.algebra.lanes import Mask, Real, any_lane, fma, lanes, sqrt, where, width
from polhode_engine.algebra.vectors import Vector, dot, section, unit, vector
from polhode_engine.attitude.batch import is_progressing
from polhode_engine.attitude.bodies import rows
from polhode_engine.attitude.bodies.hinged_booms import (
    MultibodyModel,
    boom_row,
    derivative,
    energy,
    prepare,
    solve_velocities,
    state_row,
)
from polhode_engine.attitude.bodies.rows import GROUP
from polhode_engine.attitude.environment import INTERVAL_ROWS, Table, interval_index, load_interval
from polhode_engine.attitude.integrators import dop853_tableau as tableau
from polhode_engine.attitude.integrators.control import control_step, exact_step
from polhode_engine.attitude.layout import RATE_FLOOR, RATE_WEIGHT, TOLERANCE
from polhode_engine.attitude.parameters import Parameters, constant
from polhode_engine.compiler.jit import entry, kernel, subroutine
from polhode_engine.status import Status

_STEP_COST = 10.0  # in steps of a rigid body
_FLUSH = 1e-100  # adding and removing this zeroes what has decayed before it turns subnormal


class MultibodyBatch(NamedTuple):
    """The parameters, and the `rows`: arrays with the cases first, or blocks for the lanes."""

    constants: Floats
    model: Floats
    clock: Floats
    state: Floats
    motion: Floats


class Workspace(NamedTuple):
    """Scratch for one thread."""

    own: MultibodyBatch
    interval: Floats
    trial: Floats
    slopes: Floats
    energy: Floats


def workspace(cases: MultibodyBatch) -> Workspace:
    """Blocks that fit these cases."""
    own, size = MultibodyBatch._make(new_block(a.shape[1]) for a in cases), cases.state.shape[1]
    return Workspace(own, *map(new_block, (INTERVAL_ROWS, size, _slot(tableau.STAGES) * size, 1)))


@kernel
def _slot(stage: int) -> int:
    """Stages 3 and 4 overwrite 1 and 2, which are done with, so that all fit the first cache."""
    return stage - 2 if stage > 2 else stage


@kernel
def _weighted(like: Real, slopes: Floats, size: int, group: int, row: int, count: int) -> Vector:
    total = tableau.WEIGHTS[row, 0] * get_vector(like, slopes, group, GROUP)
    for stage in range(tableau.FIRST_USED[row], count):
        slope = get_vector(like, slopes, _slot(stage) * size + group, GROUP)
        total = fma(tableau.WEIGHTS[row, stage], slope, total)
    return total


@kernel
def _error(model: MultibodyModel, work: Workspace, size: int) -> Real:
    """Of a unit step: directions as they are, momenta relative to the spin's."""
    like, motion = model.like, work.own.motion
    rate, momentum = get_vector(like, motion, rows.RATE, 3), get_vector(like, work.trial, 0, 3)
    spin = dot(rate, rate) + RATE_FLOOR**2
    least = RATE_FLOOR * get(like, model.rows, rows.INERTIA)
    fifth = third = like
    for group in range(0, size, GROUP):
        front = back = like + 1.0
        if group == 0:
            front = RATE_WEIGHT**2 / fma(least, least, dot(momentum, momentum))
            back = where(get(like, model.rows, rows.SLUG) > 0.0, 1.0 / spin, like)
        elif group >= rows.HUB_STATE:
            boom = (group - rows.HUB_STATE) // GROUP
            inverse = get(like, model.rows, boom_row(boom) + rows.INVERSE_SECOND)
            v = get_vector(like, motion, rows.HUB_MOTION + 3 * boom, 3)
            back = inverse * inverse / (spin + dot(v, v))
        weights = vector(front, front, front, back, back, back)
        error = _weighted(like, work.slopes, size, group, tableau.FIFTH_ORDER_ERROR, tableau.STAGES)
        fifth += dot(weights * error, error)
        error = _weighted(like, work.slopes, size, group, tableau.THIRD_ORDER_ERROR, tableau.STAGES)
        third += dot(weights * error, error)
    return fifth / sqrt(fma(0.01, third, fifth) + 1e-300)


@kernel
def _accept(like: Real, accepted: Mask, trial: Floats, y: Floats, size: int) -> None:
    """Take the trial state, with unit directions and no boom twisting about itself."""
    attitude = unit(get_vector(like, trial, rows.ATTITUDE, 4))
    hub = vector((get_vector(like, trial, 0, GROUP) + _FLUSH) - _FLUSH, attitude)
    put(y, 0, where(accepted, hub, get_vector(like, y, 0, 10)))
    for group in range(rows.HUB_STATE, size, GROUP):
        boom = (get_vector(like, trial, group, GROUP) + _FLUSH) - _FLUSH
        u, boom_momentum = unit(section(boom, 0, 3)), section(boom, 3, 3)
        boom = vector(u, fma(-dot(u, boom_momentum), u, boom_momentum))
        put(y, group, where(accepted, boom, get_vector(like, y, group, GROUP)))


@kernel
def _step(
    params: Parameters, model: MultibodyModel, work: Workspace, deploying: bool, going: Mask
) -> None:
    like, own, booms = model.like, work.own, len(model.designs)
    time, wanted = get(like, own.clock, rows.TIME), get(like, own.clock, rows.STEP)
    stop, size = get(like, own.clock, rows.STOP), state_row(booms)
    step = where(going, exact_step(time, wanted, stop - time), like)
    for stage in range(tableau.STAGES):
        y, now = work.trial if stage else own.state, fma(tableau.NODES[stage], step, time)
        if deploying:
            prepare(model, now)
        solve_velocities(like, model.rows, booms, y, own.motion)
        derivative(
            params, model, work.interval, now, y, own.motion, work.slopes, _slot(stage) * size
        )
        for group in range(0, size, GROUP):
            slope = _weighted(like, work.slopes, size, group, stage + 1, stage + 1)
            put(work.trial, group, fma(step, slope, get_vector(like, own.state, group, GROUP)))
    error = step * _error(model, work, size) / constant(params, TOLERANCE)
    _, taken, proposed = control_step(vector(like, like), step, wanted, error)
    _accept(like, taken > 0.0, work.trial, own.state, size)
    time = where(going & (taken == stop - time), stop, time + taken)
    steps = get(like, own.clock, rows.STEPS) + where(going, like + 1.0, like)
    put(own.clock, rows.TIME, vector(time, where(going, proposed, wanted), steps))


@subroutine
def _record(work: Workspace, booms: int, stride: int, lane: int, output: Floats) -> None:
    own = work.own
    for row in range(rows.OUTPUT_RATE):
        output[row] = own.state[row * stride + lane]
    for axis in range(3):
        output[rows.OUTPUT_RATE + axis] = own.motion[(rows.RATE + axis) * stride + lane]
    output[rows.OUTPUT_ENERGY] = work.energy[lane]
    for boom in range(booms):
        first, row = rows.HUB_OUTPUTS + boom * rows.BOOM_OUTPUTS, boom_row(boom) * stride + lane
        for axis in range(3):
            output[first + axis] = own.state[(state_row(boom) + axis) * stride + lane]
        since = own.clock[rows.TIME * stride + lane] - own.model[row + rows.SINCE * stride]
        paid = own.model[row + rows.SPEED * stride] * since
        output[first + rows.OUTPUT_STOWED] = own.model[row + rows.STOWED * stride] - paid
        output[first + rows.OUTPUT_REMAINING] = own.model[row + rows.REMAINING * stride]


@subroutine
def _schedule(
    work: Workspace,
    booms: int,
    stride: int,
    lane: int,
    history: Floats,
    times: Floats,
    table: Table,
    end: float,
) -> None:
    """Record a lane's output if one is due, and set its next stop."""
    clock = work.own.clock
    time, step = clock[rows.TIME * stride + lane], clock[rows.STEP * stride + lane]
    output, status = int(clock[rows.NEXT_OUTPUT * stride + lane]), rows.STATUS * stride + lane
    if not abs(work.energy[lane]) < 1e200:
        clock[status] = Status.NOT_FINITE.value
    elif not is_progressing(
        time, step, _STEP_COST * clock[rows.STEPS * stride + lane], times[len(times) - 1]
    ):
        clock[status] = Status.STEP_TOO_SMALL.value
    stop = time
    if clock[status] == 0.0:
        while output < len(times) and times[output] <= time:
            _record(work, booms, stride, lane, history[output])
            output += 1
        stop = min(clock[rows.UNTIL * stride + lane], end, times[min(output, len(times) - 1)])
        if len(table.edges):
            index = interval_index(table, time)
            load_interval(table, index, work.interval, stride, lane)
            stop = min(stop, table.edges[index + 1])
    clock[rows.NEXT_OUTPUT * stride + lane], clock[rows.STOP * stride + lane] = output, stop


@subroutine
def _copy(cases: Floats, case: int, block: Floats, stride: int, lane: int, back: bool) -> None:
    for row in range(cases.shape[1]):
        if back:
            cases[case, row] = block[row * stride + lane]
        else:
            block[row * stride + lane] = cases[case, row]


@kernel
def _advance(
    like: Real,
    torques: Any,
    cases: MultibodyBatch,
    designs: Integers,
    queue: Integers,
    history: Floats,
    times: Floats,
    table: Table,
    end: float,
    work: Workspace,
    budget: int,
) -> None:
    own, booms = work.own, len(designs)
    params = Parameters(like, own.constants, cases.constants.shape[1], torques)
    model = MultibodyModel(like, own.model, designs)
    stride = width(like)
    span = times[len(times) - 1]
    for first in range(0, len(queue), stride):
        count, deploying = min(stride, len(queue) - first), False
        for lane in range(stride):
            for part in range(len(cases)):  # spare lanes repeat the last case
                _copy(
                    cases[part], queue[first + min(lane, count - 1)], own[part], stride, lane, False
                )
        for boom in range(booms):
            deploying |= any_lane(abs(get(like, own.model, boom_row(boom) + rows.SPEED)) > 0.0)
        while True:
            prepare(model, get(like, own.clock, rows.TIME))
            solve_velocities(like, own.model, booms, own.state, own.motion)
            put(work.energy, 0, energy(model, own.state, own.motion))
            for lane in range(stride):
                case = queue[first + min(lane, count - 1)]
                _schedule(work, booms, stride, lane, history[case], times, table, end)
            stop = get(like, own.clock, rows.STOP)
            going = get(like, own.clock, rows.TIME) < stop
            if budget <= 0 or not any_lane(going):
                break
            while budget > 0:
                _step(params, model, work, deploying, going)
                budget -= 1
                now = get_vector(like, own.clock, rows.TIME, 3)
                under_way = (now[0] < stop) & is_progressing(
                    now[0], now[1], _STEP_COST * now[2], span
                )
                if any_lane(going & ~under_way):
                    break
        for lane in range(count):
            for part in range(1, len(cases)):
                _copy(cases[part], queue[first + lane], own[part], stride, lane, True)
        if budget <= 0:
            return


@entry
def integrate_one_case(
    torques: Any,
    cases: MultibodyBatch,
    designs: Integers,
    queue: Integers,
    history: Floats,
    times: Floats,
    table: Table,
    end: float,
    work: Workspace,
    budget: int,
) -> None:
    """Take the queued cases in turn to `end` or their UNTIL, in at most `budget` steps."""
    _advance(0.0, torques, cases, designs, queue, history, times, table, end, work, budget)


@entry
def integrate_on_lanes(
    torques: Any,
    cases: MultibodyBatch,
    designs: Integers,
    queue: Integers,
    history: Floats,
    times: Floats,
    table: Table,
    end: float,
    work: Workspace,
    budget: int,
) -> None:
    """The same, to the same bits, with a case on every lane."""
    _advance(lanes(0.0), torques, cases, designs, queue, history, times, table, end, work, budget)
