"""Feeds cases to lanes. Each keeps its own clock and step, and takes the next case when done.

The state is the body's business. A body is a named tuple, whose module has these kernels:

    load, unload    copy a case to a lane, and back once it leaves
    record          write what an output needs of a lane to the case's row of `progress`
    resume, pause   come before and after a run of steps, which hand on what `resume` gives
    step            try one step on every lane
    momentum        gives the inertial momentum, for `boundary`
"""

from typing import Any

from polhode_engine.algebra.block import Floats, Integers, get, put
from polhode_engine.algebra.lanes import any_lane, lanes, where, width
from polhode_engine.algebra.vectors import length, vector
from polhode_engine.attitude.batch import Batch, Workspace, is_progressing
from polhode_engine.attitude.effectors.composition import load_states, sample
from polhode_engine.attitude.environment import END, Tables, joined_index, load_interval
from polhode_engine.attitude.integrators import boundary, direct_booms, direct_rigid
from polhode_engine.attitude.parameters import Parameters
from polhode_engine.attitude.progress import (
    CROSSED,
    DIRECT_STEPS,
    RECORDED,
    RESOLVE_UNTIL,
    STATUS,
    STEP,
    TIME,
    UNTIL,
    next_stop,
    record,
)
from polhode_engine.compiler.jit import entry, kernel, specialised
from polhode_engine.status import Status

_BODIES = {direct_rigid.RigidBody: direct_rigid, direct_booms.HingedBody: direct_booms}

# In the lanes' block of `progress`, UNTIL holds the next stop of any kind.
_STOP = UNTIL
_IDLE = -1.0


def _supplied(name: str) -> Any:
    """The body's own kernel of this name."""
    return specialised(lambda body, *args: getattr(_BODIES[body.instance_class], name))


_load, _unload, _record = map(_supplied, ("load", "unload", "record"))
_resume, _step, _pause, _momentum = map(_supplied, ("resume", "step", "pause", "momentum"))


@kernel
def _arrive(progress: Floats, history: Floats, times: Floats, step_cost: float) -> bool:
    """Record any output that is due, unless the case has failed."""
    size, steps = 0.0, step_cost * progress[DIRECT_STEPS]
    for column in range(RECORDED):
        size += abs(progress[column])
    if not size < 1e100:
        progress[STATUS] = Status.NOT_FINITE.value
    elif not is_progressing(progress[TIME], progress[STEP], steps, times[len(times) - 1]):
        progress[STATUS] = Status.STEP_TOO_SMALL.value
    else:
        record(progress, times, history)
    return bool(progress[STATUS] == 0)


@kernel
def _schedule(
    body: Any,
    batch: Batch,
    queue: Integers,
    waiting: int,
    tables: Tables,
    end: float,
    work: Workspace,
    stride: int,
    states: int,
    leaving: bool,
) -> int:
    """Record the lanes that have stopped, and send each on its way or give it the next case."""
    block, last_row, last_column = work.progress, batch.constants.shape[1], batch.progress.shape[1]
    for lane in range(stride):
        case, time, stop = int(work.cases[lane]), block[TIME * stride + lane], _IDLE
        if case >= 0:
            if time < block[_STOP * stride + lane] and not leaving:
                continue
            progress = batch.progress[case]
            progress[TIME], progress[STEP] = time, block[STEP * stride + lane]
            progress[DIRECT_STEPS] = block[DIRECT_STEPS * stride + lane]
            for back in range(1, states + 1):
                progress[last_column - back] = work.constants[(last_row - back) * stride + lane]
            _record(body, progress, block, stride, lane)
            if block[CROSSED * stride + lane]:
                progress[CROSSED], progress[UNTIL] = 1.0, time
            if _arrive(progress, batch.history[case], batch.times, body.step_cost):
                limit = min(end, tables.spans[case, END], progress[RESOLVE_UNTIL], progress[UNTIL])
                stop = next_stop(progress, batch.times, limit)
            if leaving or not time < stop:
                _unload(body, case, stride, lane)
                case, stop = -1, _IDLE
            elif len(tables.joined.edges):
                index = joined_index(tables, case, time)
                load_interval(tables.joined, index, work.interval, stride, lane)
                stop = min(stop, tables.joined.edges[index + 1])
        if case < 0 and waiting < len(queue) and not leaving:
            case, waiting = queue[waiting], waiting + 1
            for row in range(last_row):
                work.constants[row * stride + lane] = batch.constants[case, row]
            for back in range(1, states + 1):
                value = batch.progress[case, last_column - back]
                work.constants[(last_row - back) * stride + lane] = value
            for row in range(DIRECT_STEPS + 1):
                block[row * stride + lane] = batch.progress[case, row]
            _load(body, case, stride, lane)
            stop = batch.progress[case, TIME]  # it stops at once, since an output may be due
        work.cases[lane], block[_STOP * stride + lane] = case, stop
    return waiting


@kernel
def _advance(
    params: Parameters,
    bounded: bool | None,
    body: Any,
    batch: Batch,
    queue: Integers,
    tables: Tables,
    end: float,
    work: Workspace,
    budget: int,
) -> None:
    like, block = params.like, work.progress
    put(work.cases, 0, like - 1.0)
    waiting, span = 0, batch.times[len(batch.times) - 1]
    stride, states = width(like), length(load_states(params, params.rows, params.size))
    while True:
        waiting = _schedule(
            body, batch, queue, waiting, tables, end, work, stride, states, budget <= 0
        )
        scheduled = get(like, block, _STOP)
        active = scheduled > _IDLE
        if not any_lane(active):
            return
        time, wanted = get(like, block, TIME), get(like, block, STEP)
        stop = sample(params, work.interval, block, time, scheduled)
        steps, held = get(like, block, DIRECT_STEPS), _resume(body, params, block)
        while True:
            healthy = is_progressing(time, wanted, body.step_cost * steps, span)
            if bounded is not None:
                before = _momentum(body, params, held)
                crossed = boundary.has_crossed(like, params.rows, before)
                put(block, CROSSED, where(crossed, 1.0, like))
                healthy &= ~crossed
            if budget <= 0 or any_lane(active & ~((time < stop) & healthy)):
                break
            room = stop - time
            held, taken, wanted = _step(body, params, work, held, time, wanted, room)
            time = where(taken == room, stop, time + taken)
            if bounded is not None:
                after = _momentum(body, params, held)
                torque = (after - before) / taken
                wanted = boundary.step_within(params.rows, time, after, torque, wanted)
            steps += 1.0
            budget -= 1
        _pause(body, params, block, held, time)
        put(block, TIME, vector(time, wanted))
        put(block, DIRECT_STEPS, steps)
        put(block, _STOP, where(healthy, scheduled, time))


@entry
def integrate_one_case(
    effectors: Any,
    bounded: bool | None,
    body: Any,
    batch: Batch,
    queue: Integers,
    tables: Tables,
    end: float,
    work: Workspace,
    budget: int,
) -> None:
    """Take the queued cases in turn to `end`, END, UNTIL or RESOLVE_UNTIL, in `budget` steps."""
    params = Parameters(0.0, work.constants, batch.constants.shape[1], effectors)
    _advance(params, bounded, body, batch, queue, tables, end, work, budget)


@entry
def integrate_on_lanes(
    effectors: Any,
    bounded: bool | None,
    body: Any,
    batch: Batch,
    queue: Integers,
    tables: Tables,
    end: float,
    work: Workspace,
    budget: int,
) -> None:
    """The same, to the same bits, with a case on every lane."""
    params = Parameters(lanes(0.0), work.constants, batch.constants.shape[1], effectors)
    _advance(params, bounded, body, batch, queue, tables, end, work, budget)
