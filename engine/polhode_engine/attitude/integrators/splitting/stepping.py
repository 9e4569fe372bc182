"""Takes cases through their tables together, an interval at a time, each with its clock and step.

The step changes only gradually, from almost nothing at the start: what a splitting method conserves
depends on its step, and a slow change leaves that as it was. So an output is reached by a separate
step, from which the run does not continue.
"""

import math
from typing import Any

from polhode_engine.algebra.block import Floats, Integers, get, get_vector, put
from polhode_engine.algebra.lanes import (
    Mask,
    Real,
    any_lane,
    fma,
    maximum,
    minimum,
    sqrt,
    where,
    width,
    zero_lanes,
)
from polhode_engine.algebra.rotations import to_body
from polhode_engine.algebra.vectors import Vector, dot, section, vector
from polhode_engine.attitude.batch import Batch, Workspace, is_progressing
from polhode_engine.attitude.environment import (
    END,
    FIRST_EDGE,
    PERIGEE_STEP,
    Tables,
    broadcast_interval,
    joined_index,
    put_where,
)
from polhode_engine.attitude.integrators import boundary
from polhode_engine.attitude.integrators.splitting import kick
from polhode_engine.attitude.integrators.splitting.free_rotation import greatest_rate_squared
from polhode_engine.attitude.integrators.splitting.kick import Lead, SplitState
from polhode_engine.attitude.layout import INJECT_ERROR, INVERSE_SPLIT, RELAXATION, SPLIT_ANGLE
from polhode_engine.attitude.parameters import Parameters, constant, triple
from polhode_engine.attitude.progress import (
    COLUMNS,
    CROSSED,
    NEXT_OUTPUT,
    PEAK_ACCELERATION,
    RATE,
    REACHED,
    RECORDED,
    RESOLVE_UNTIL,
    SPLIT_STATE,
    SPLIT_STATE_SIZE,
    SPLIT_STEP,
    SPLIT_STEPS,
    STATE_SIZE,
    STATUS,
    TIME,
    UNTIL,
    next_stop,
    record_own,
)
from polhode_engine.compiler.jit import entry, kernel, subroutine
from polhode_engine.status import Status

# A torque whose acceleration is this small beside the rate squared halves the step's square.
_STRONG_TORQUE = 1.0 / 300.0
_STEP_RELAXATION = 0.05  # of the way to the wanted step, in one step
_FIRST_STEP = 1e-3  # of the wanted one
# Chaos multiplies the first errors most, and this many steps take only hundredths of a second.
_INITIAL_STEPS = 125_000
_INITIAL_REFINEMENT = 8.0  # times as many steps a turn
_CORRECTION_PERIOD = 3.0  # the torque's correction is small, so one step in three applies it
_STEPS_PER_UPDATE = 255  # at most, before the wanted step is computed again
# A lane's notes, after the time of its next output: its interval, the time at which it leaves that,
# its place in the correction's period, where its table ends, and the rate that its orbit needs.
_INDEX, _EDGE, _CYCLE, _END, _ORBIT_RATE = range(1, 6)


@kernel
def _packed(y: SplitState) -> Vector:
    return vector(y.attitude, y.momentum, y.torque, y.slip, y.slug, y.slug_curvature)


@kernel
def _unpacked(v: Vector) -> SplitState:
    slug = section(v, 10, 3), section(v, 13, 3), section(v, 16, 3)
    return SplitState(section(v, 0, 4), section(v, 4, 3), section(v, 7, 3), *slug)


@kernel
def _step_rate(params: Parameters, y: SplitState, peak: Real, steps: Real, orbit: Real) -> Real:
    """A step turns by SPLIT_ANGLE at most, less under strong torque, and resolves the orbit."""
    rate = greatest_rate_squared(triple(params, INVERSE_SPLIT), to_body(y.attitude, y.momentum))
    squared = fma(sqrt(peak), 1.0 / _STRONG_TORQUE, rate) + orbit * orbit
    refinement = where(steps < _INITIAL_STEPS, _INITIAL_REFINEMENT, 1.0)
    return refinement * sqrt(squared) / constant(params, SPLIT_ANGLE)


@subroutine
def _record(batch: Batch, lane_cases: Integers, work: Workspace, stride: int) -> None:
    """Of the lanes whose output time has been cleared, copy out the state, and set the next."""
    for lane, case in enumerate(lane_cases):
        if work.cases[lane] < 0.0:
            row = batch.history[case, int(batch.progress[case, NEXT_OUTPUT])]
            for column in range(RECORDED):
                row[column] = work.progress[column * stride + lane]
            record_own(batch.progress[case], row)
            work.cases[lane] = next_stop(batch.progress[case], batch.times, math.inf)


@kernel
def _advance(
    params: Parameters,
    bounded: bool | None,
    damped: Any,
    batch: Batch,
    lane_cases: Integers,
    work: Workspace,
) -> tuple[int, Mask]:
    """Step until no lane can without passing its edge. Gives the steps, and the lanes not done."""
    like, block = params.like, work.progress
    y = _unpacked(get_vector(like, block, SPLIT_STATE, SPLIT_STATE_SIZE))
    time, step = get(like, block, TIME), get(like, block, SPLIT_STEP)
    peak, steps = get(like, block, PEAK_ACCELERATION), get(like, block, SPLIT_STEPS)
    step_rate = _step_rate(params, y, peak, steps, get(like, work.cases, _ORBIT_RATE))
    least = _FIRST_STEP / fma(3.0 * _FIRST_STEP, constant(params, RELAXATION), step_rate)
    healthy = is_progressing(time, 1.0 / step_rate, steps, batch.times[len(batch.times) - 1])
    stop, output = get(like, block, UNTIL), get(like, work.cases, 0)
    until = where(healthy, minimum(get(like, block, RESOLVE_UNTIL), stop), 0.0)
    edge, cycle = get(like, work.cases, _EDGE), get(like, work.cases, _CYCLE)
    longest = 2.0 / step_rate
    allowed = minimum(1.0 + steps, float(_STEPS_PER_UPDATE))  # fewer until the torque is known
    for taken in range(_STEPS_PER_UPDATE + 1):
        reach = step
        if bounded is not None:
            momentum, torque = kick.total_momentum(params, y)
            crossed = boundary.has_crossed(like, params.rows, momentum) & (time < until)
            if any_lane(crossed):
                stop, until = where(crossed, time, stop), where(crossed, time, until)
                put(block, UNTIL, stop)
                put(block, CROSSED, where(crossed, 1.0, get(like, block, CROSSED)))
            reach = boundary.step_within(params.rows, time, momentum, torque, step)
        unfinished = (minimum(minimum(time + reach, output), stop) <= edge) & (time < until)
        going = unfinished & (allowed > float(taken))
        if not any_lane(going):
            break
        step = where(going, minimum(step, longest), step)
        reach = step if bounded is None else minimum(reach, step)
        end = minimum(minimum(time + reach, output), stop)
        side_step = going & (end == output)
        weight = where(steps < _INITIAL_STEPS, 1.0, where(cycle == 0.0, _CORRECTION_PERIOD, 0.0))
        lead = Lead(reach * reach * (1.0 / 12.0), where(going, weight, 0.0))
        after = kick.take_step(damped, params, work.interval, y, end, end - time, lead)
        if any_lane(side_step):
            put(block, RATE, kick.from_split_state(params, after))
            put(work.cases, 0, where(side_step, -1.0, output))
            _record(batch, lane_cases, work, width(like))
            output = get(like, work.cases, 0)
        moves = going & ~side_step
        y = _unpacked(where(moves, _packed(after), _packed(y)))
        steps = where(moves, steps + 1.0, steps)
        cycle = where(moves, where(cycle == 0.0, _CORRECTION_PERIOD, cycle) - 1.0, cycle)
        next_step = maximum(step / fma(_STEP_RELAXATION, fma(step, step_rate, -1.0), 1.0), least)
        time, step = where(moves, end, time), where(moves, next_step, step)

    acceleration = triple(params, INVERSE_SPLIT) * to_body(y.attitude, y.torque)
    peak = maximum(peak, dot(acceleration, acceleration))
    put(block, SPLIT_STATE, _packed(y))
    put(block, TIME, time)
    put(block, SPLIT_STEP, vector(step, steps, peak))
    reached = where(unfinished | (time >= until), time, edge)
    put(block, REACHED, maximum(get(like, block, REACHED), reached))
    if any_lane(~healthy):
        failure = where(step_rate < 1e100, Status.STEP_TOO_SMALL.value, Status.NOT_FINITE.value)
        put(block, STATUS, where(healthy, 0.0, failure))
    return taken, unfinished


@subroutine
def _load(batch: Batch, lane_cases: Integers, tables: Tables, work: Workspace, stride: int) -> None:
    """Put the cases on the lanes, and the last on any that are spare."""
    for lane in range(stride):
        case = lane_cases[min(lane, len(lane_cases) - 1)]
        progress = batch.progress[case]
        for row in range(batch.constants.shape[1]):
            work.constants[row * stride + lane] = batch.constants[case, row]
        for row in range(COLUMNS):
            work.progress[row * stride + lane] = progress[row]
        if lane >= len(lane_cases):
            work.progress[RESOLVE_UNTIL * stride + lane] = 0.0
        work.cases[lane] = next_stop(batch.progress[case], batch.times, math.inf)
        reached = max(progress[TIME], progress[REACHED])
        work.cases[_INDEX * stride + lane] = joined_index(tables, case, reached)
        work.cases[_END * stride + lane] = tables.spans[case, END]
        work.cases[_ORBIT_RATE * stride + lane] = 2.0 / tables.spans[case, PERIGEE_STEP]


@kernel
def _enter_intervals(
    params: Parameters, lane_cases: Integers, tables: Tables, work: Workspace
) -> None:
    """Give each lane its interval. Neighbours that have the same one get it in one copy."""
    like, notes, copied = params.like, work.cases, -1
    for lane, case in enumerate(lane_cases):
        index = int(notes[_INDEX * width(like) + lane])
        if index != copied:
            chosen, copied = get(like, notes, _INDEX) == float(index), index
            injected = constant(params, INJECT_ERROR)
            broadcast_interval(tables.joined, index, work.interval, injected, chosen)
            edge = min(tables.joined.edges[index + 1], tables.spans[case, END])
            put_where(chosen, notes, _EDGE, like + edge)
            cycle = (index - int(tables.spans[case, FIRST_EDGE])) % int(_CORRECTION_PERIOD)
            put_where(chosen, notes, _CYCLE, like + float(cycle))


@subroutine
def _unload(batch: Batch, lane_cases: Integers, block: Floats, stride: int) -> None:
    for lane, case in enumerate(lane_cases):
        for row in range(COLUMNS):
            if row != NEXT_OUTPUT:
                batch.progress[case, row] = block[row * stride + lane]


@entry
def split_long_spans(
    effectors: Any,
    bounded: bool | None,
    damped: Any,
    wide: bool | None,
    batch: Batch,
    queue: Integers,
    tables: Tables,
    work: Workspace,
    budget: int,
) -> None:
    """Take the queued cases to their END, UNTIL or past RESOLVE_UNTIL, in about `budget` steps.

    `wide` is True to step eight cases at once even where a register holds fewer, or else None.
    """
    like, block = zero_lanes(wide), work.progress
    params = Parameters(like, work.constants, batch.constants.shape[1], effectors)
    stride = width(like)
    for first in range(0, len(queue), stride):
        lane_cases = queue[first : first + stride]
        _load(batch, lane_cases, tables, work, stride)
        fresh = _packed(kick.to_split_state(params, get_vector(like, block, RATE, STATE_SIZE)))
        kept = get_vector(like, block, SPLIT_STATE, SPLIT_STATE_SIZE)
        put(block, SPLIT_STATE, where(get(like, block, SPLIT_STEP) == 0.0, fresh, kept))
        entering = True
        while budget > 0:
            if entering:
                _enter_intervals(params, lane_cases, tables, work)
            taken, going = _advance(params, bounded, damped, batch, lane_cases, work)
            budget -= taken + 1
            entering = not any_lane(going)
            if entering:
                until = minimum(get(like, block, RESOLVE_UNTIL), get(like, block, UNTIL))
                waiting = (get(like, block, TIME) < until) & (get(like, block, STATUS) == 0.0)
                has_next = get(like, work.cases, _EDGE) < get(like, work.cases, _END)
                if not any_lane(waiting & has_next):
                    break
                put_where(has_next, work.cases, _INDEX, get(like, work.cases, _INDEX) + 1.0)
        last = _unpacked(get_vector(like, block, SPLIT_STATE, SPLIT_STATE_SIZE))
        put(block, RATE, kick.from_split_state(params, last))
        _unload(batch, lane_cases, block, stride)
        if budget <= 0:
            return
