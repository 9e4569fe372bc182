"""Feeds cases to lanes. Each keeps its own clock and step, and takes the next case when done."""

from typing import Any

from polhode_engine.algebra.block import Floats, Integers, get, get_vector, put
from polhode_engine.algebra.lanes import any_lane, lanes, minimum, where, width
from polhode_engine.algebra.vectors import section, unit, vector
from polhode_engine.attitude.batch import Batch, Workspace, is_progressing
from polhode_engine.attitude.environment import Table, interval_index, load_interval
from polhode_engine.attitude.integrators import dop853, extrapolation, taylor
from polhode_engine.attitude.parameters import Parameters
from polhode_engine.attitude.progress import (
    ATTITUDE,
    DIRECT_STEPS,
    RATE,
    RESOLVE_UNTIL,
    STATE_SIZE,
    STATUS,
    STEP,
    TIME,
    next_stop,
    record,
)
from polhode_engine.compiler.jit import entry, kernel, specialised, switched_on
from polhode_engine.status import Status

METHODS = {"taylor": taylor.attempt, "dop853": dop853.attempt, "stiff": extrapolation.attempt}
STAGE_ROWS = taylor.ORDER * STATE_SIZE

# The lanes' block holds the columns of `progress` up to DIRECT_STEPS, with the next stop in place
# of RESOLVE_UNTIL. An idle lane's stop is _IDLE.
_STOP = RESOLVE_UNTIL
_IDLE = -1.0
_FLUSH = 1e-100  # adding and removing this zeroes a decayed rate before it turns subnormal and slow


@specialised
def _attempt(method: Any, *args: Any) -> Any:
    chosen = list(METHODS.values())[switched_on(method)[0]]
    return lambda method, *args: chosen(*args)


@kernel
def _unload(progress: Floats, block: Floats, stride: int, lane: int, span: float) -> None:
    size = 0.0
    for column in range(STATE_SIZE):
        progress[column] = block[column * stride + lane]
        size += abs(progress[column])
    progress[TIME] = block[TIME * stride + lane]
    progress[STEP] = block[STEP * stride + lane]
    progress[DIRECT_STEPS] = block[DIRECT_STEPS * stride + lane]
    if not size < 1e100:
        progress[STATUS] = Status.NOT_FINITE.value
    elif not is_progressing(progress[TIME], progress[STEP], progress[DIRECT_STEPS], span):
        progress[STATUS] = Status.STEP_TOO_SMALL.value


@kernel
def _schedule(
    batch: Batch,
    queue: Integers,
    waiting: int,
    table: Table,
    end: float,
    work: Workspace,
    stride: int,
) -> int:
    """Record the lanes that have stopped, and send each on its way or give it the next case."""
    for lane in range(stride):
        case, block = int(work.cases[lane]), work.progress
        if case >= 0:
            _unload(batch.progress[case], block, stride, lane, batch.times[len(batch.times) - 1])
            under_way = block[TIME * stride + lane] < block[_STOP * stride + lane]
            if under_way and batch.progress[case, STATUS] == 0:
                continue
        while case >= 0 or waiting < len(queue):
            if case < 0:
                case, waiting = queue[waiting], waiting + 1
                for row in range(batch.constants.shape[1]):
                    work.constants[row * stride + lane] = batch.constants[case, row]
                for row in range(DIRECT_STEPS + 1):
                    block[row * stride + lane] = batch.progress[case, row]
            progress = batch.progress[case]
            if progress[STATUS] == 0:
                record(progress, batch.times, batch.history[case])
                stop = next_stop(progress, batch.times, minimum(end, progress[RESOLVE_UNTIL]))
                if progress[TIME] < stop:
                    if len(table.edges):
                        index = interval_index(table, progress[TIME])
                        load_interval(table, index, work.interval, stride, lane)
                        stop = minimum(stop, table.edges[index + 1])
                    block[_STOP * stride + lane] = stop
                    break
            case = -1
        work.cases[lane] = case
        if case < 0:
            block[_STOP * stride + lane] = _IDLE
    return waiting


@kernel
def _advance(
    params: Parameters,
    method: Any,
    batch: Batch,
    queue: Integers,
    table: Table,
    end: float,
    work: Workspace,
    budget: int,
) -> None:
    like, block = params.like, work.progress
    put(work.cases, 0, like - 1.0)
    waiting, span = 0, batch.times[len(batch.times) - 1]
    while True:
        waiting = _schedule(batch, queue, waiting, table, end, work, width(like))
        stop = get(like, block, _STOP)
        active = stop > _IDLE
        if budget <= 0 or not any_lane(active):
            return
        time, wanted = get(like, block, TIME), get(like, block, STEP)
        y, steps = get_vector(like, block, RATE, STATE_SIZE), get(like, block, DIRECT_STEPS)
        while budget > 0:
            room = stop - time
            state, taken, wanted = _attempt(
                method, params, work.interval, work.stages, time, y, wanted, room
            )
            rates = (section(state, RATE, 6) + _FLUSH) - _FLUSH
            y = where(taken > 0.0, vector(rates, unit(section(state, ATTITUDE, 4))), y)
            time = where(taken == room, stop, time + taken)
            steps += 1.0
            budget -= 1
            if any_lane(active & ~((time < stop) & is_progressing(time, wanted, steps, span))):
                break
        put(block, RATE, y)
        put(block, TIME, vector(time, wanted))
        put(block, DIRECT_STEPS, steps)


@entry
def integrate_one_case(
    torques: Any,
    method: Any,
    batch: Batch,
    queue: Integers,
    table: Table,
    end: float,
    work: Workspace,
    budget: int,
) -> None:
    """Take the queued cases in turn to `end` or their RESOLVE_UNTIL, in at most `budget` steps."""
    params = Parameters(0.0, work.constants, batch.constants.shape[1], torques)
    _advance(params, method, batch, queue, table, end, work, budget)


@entry
def integrate_on_lanes(
    torques: Any,
    method: Any,
    batch: Batch,
    queue: Integers,
    table: Table,
    end: float,
    work: Workspace,
    budget: int,
) -> None:
    """The same, to the same bits, with a case on every lane."""
    params = Parameters(lanes(0.0), work.constants, batch.constants.shape[1], torques)
    _advance(params, method, batch, queue, table, end, work, budget)
