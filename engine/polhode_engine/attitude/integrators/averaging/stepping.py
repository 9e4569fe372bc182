"""Steps the slow variables by the two-point Gauss method, and hands a case over where it must.

The drift changes quickly with time, through a perigee pass, but slowly with the state. So one pass
over the two nodes usually solves the method's implicit equations; more follow only where needed.
"""

import math
from typing import Any

from polhode_engine.algebra.block import Floats, Integers, get_vector, put
from polhode_engine.algebra.lanes import maximum, minimum, where, zero_lanes
from polhode_engine.algebra.vectors import Vector, norm, section, vector
from polhode_engine.attitude.batch import Batch
from polhode_engine.attitude.environment import Table, interval_index
from polhode_engine.attitude.integrators import boundary
from polhode_engine.attitude.integrators.averaging import orbit_average
from polhode_engine.attitude.integrators.averaging.drift import (
    Case,
    Drift,
    Workspace,
    drift_at,
    working_tolerance,
)
from polhode_engine.attitude.integrators.averaging.mean_state import (
    advanced,
    flatten,
    from_mean,
    relative_speed,
    to_mean,
)
from polhode_engine.attitude.integrators.averaging.step_limits import (
    MAX_CHANGE,
    state_speed,
    stretch,
    time_scale,
    whole_path,
    worst_violation,
)
from polhode_engine.attitude.layout import (
    CONE_CHORD,
    DEFERRED_COPIES,
    INJECT_ERROR,
    ROLL_IGNORED,
    STEP_FACTOR,
    STRICT_LIMITS,
)
from polhode_engine.attitude.parameters import Parameters
from polhode_engine.attitude.progress import (
    AVERAGED_STEPS,
    AVERAGED_TIME,
    AVERAGING,
    AVERAGING_ERROR,
    CROSSED,
    DEFERRED,
    DRIFT,
    FLAT,
    HANDED_OVER,
    HANDOVERS,
    MEAN,
    OVER_ORBIT,
    PATH,
    RATE,
    RESOLVE_UNTIL,
    RIPPLE,
    SPLIT_STEP,
    STATUS,
    TIME,
    UNTIL,
    next_stop,
    output_due,
    record,
)
from polhode_engine.compiler.jit import entry, kernel, subroutine

_EARLY = 0.5 - math.sqrt(3.0) / 6.0
_LATE = 1.0 - _EARLY
_NODE_TOLERANCE = 0.2  # of the tolerance, by which a node's state may miss
_MAX_ITERATIONS = 5
_OVERREACH = 1.9  # times the step that the boundary allows, which is half the way to it
_APPROACH = 1.8  # times that step, once it is so short that the drift hardly changes in it:
_SHORT = 0.05  # of the step that could be taken without a boundary
_RETRY_SPIN_ANGLE = 600.0  # of spin before averaging is tried again
_RETRY_SHARE = 0.25  # or this share of the time since it last held, if that is longer
_RETRY_BACKOFF = 2.0  # times as long after each hand-over, since each adds an error
BREAK_EVEN_ANGLE = 55.0  # of spin in a step, for averaging to be well ahead of splitting
ENTRY_MARGIN = 0.5  # of the limits, to begin averaging, so that the methods do not alternate


@kernel
def _slope_to(node: float, here: Vector, other: Vector) -> Vector:
    """The mean, from the step's start to a node, of the line through the rates at both nodes."""
    return other + (0.25 / node) * (here - other)


@subroutine
def _evaluate(
    case: Case, slope: Vector, span: float, scale: float, node: int
) -> tuple[Drift, float]:
    """The drift and worst violation at a node of a step, which the state reaches along `slope`."""
    constants, progress = case.constants, case.progress
    lead = span * (_LATE if node else _EARLY)
    there = advanced(constants, progress, get_vector(0.0, progress, MEAN, 7), slope, lead)
    if case.table.samples:
        drift = orbit_average.drift_over_orbit(case, span, there, scale, node)
    else:
        drift = drift_at(case, progress[TIME] + lead, there, scale, node)
    return drift, worst_violation(case, there, drift, scale)


@kernel
def _begin(case: Case, scale: float) -> bool:
    """Find the mean state and its rates, and say whether averaging may take the case."""
    progress = case.progress
    flat = case.constants[ROLL_IGNORED] > 0.0
    while True:
        to_mean(case.constants, progress)
        if flat:
            flatten(case.constants, progress)
        drift, violation = _evaluate(case, get_vector(0.0, progress, DRIFT, 4), 0.0, scale, 0)
        if violation < ENTRY_MARGIN or not flat:
            break
        flat = False
    if case.constants[STRICT_LIMITS]:
        violation = maximum(violation, ENTRY_MARGIN * BREAK_EVEN_ANGLE / (drift.spin * scale))
    put(progress, DRIFT, where(violation < ENTRY_MARGIN, drift.rates, 0.0))
    # The state is taken for its mean, though it is off by the ripple.
    uncertainty = case.constants[INJECT_ERROR] * drift.ripple
    put(progress, MEAN, (1.0 + uncertainty) * get_vector(0.0, progress, MEAN, 3))
    return violation < ENTRY_MARGIN


@kernel
def _longest_step(case: Case, scale: float) -> float:
    table = case.table
    if table.samples:
        sample = interval_index(table, case.progress[TIME])
        return orbit_average.SAMPLES_PER_STEP * (table.edges[sample + 1] - table.edges[sample])
    return scale * case.constants[STEP_FACTOR] * stretch(case, scale)


@subroutine
def _within_cone(case: Case, rates: Vector, span: float) -> float:
    """`span`, or less if these rates lead to the boundary."""
    if not case.constants[CONE_CHORD]:
        return span
    time, momentum = case.progress[TIME], get_vector(0.0, case.progress, MEAN, 3)
    return boundary.step_within(case.constants, time, momentum, section(rates, 0, 3), span)


@subroutine
def _step(case: Case, stop: float, scale: float) -> bool:
    """Take one step toward `stop`, or stop at the boundary, unless averaging does not hold."""
    constants, progress = case.constants, case.progress
    if not (progress[AVERAGING] or _begin(case, scale)):
        return False
    time = progress[TIME]
    limit = 1.0 if progress[AVERAGING] else ENTRY_MARGIN
    mean, to_early = get_vector(0.0, progress, MEAN, 7), get_vector(0.0, progress, DRIFT, 4)
    if constants[CONE_CHORD] and boundary.has_crossed(0.0, constants, section(mean, 0, 3)):
        progress[CROSSED], progress[UNTIL] = 1.0, time
        return True
    longest = minimum(_longest_step(case, scale), stop - time)
    longest = minimum(longest, MAX_CHANGE / state_speed(mean, to_early))
    span = _within_cone(case, to_early, longest)
    if span < _SHORT * longest:
        span *= _APPROACH
    # An error in the momentum's size goes on changing its precession, and long steps make more.
    path = whole_path(case) if progress[FLAT] else progress[PATH]
    rates, total, error, ripple, iterations = to_early, to_early, 0.0, 0.0, 0
    while iterations < _MAX_ITERATIONS:
        early, violation = _evaluate(case, to_early, span, scale, 0)
        if not violation < limit:
            return False
        if span * state_speed(mean, early.rates) > 2.0 * MAX_CHANGE:  # faster than expected
            span, to_early, iterations = MAX_CHANGE / state_speed(mean, early.rates), early.rates, 0
            continue
        to_late = _slope_to(_LATE, rates if iterations else early.rates, early.rates)
        late, violation = _evaluate(case, to_late, span, scale, 1)
        if not violation < limit:
            return False
        rates, ripple, iterations = late.rates, late.ripple, iterations + 1
        total, error = 0.5 * (early.rates + rates), 0.5 * (early.error + late.error)
        allowed = minimum(_within_cone(case, early.rates, span), _within_cone(case, total, span))
        if span > _OVERREACH * allowed:
            span, to_early, iterations = allowed, early.rates, 0
            continue
        residual = _LATE * state_speed(mean, _slope_to(_LATE, rates, early.rates) - to_late)
        residual += _EARLY * state_speed(mean, _slope_to(_EARLY, early.rates, rates) - to_early)
        to_early = _slope_to(_EARLY, early.rates, rates)
        if span * residual * (1.0 + path) < _NODE_TOLERANCE * working_tolerance(case):
            break

    put(progress, MEAN, vector(advanced(constants, progress, mean, total, span), rates))
    progress[PATH] += span * relative_speed(mean, total)
    progress[TIME] = stop if span == stop - time else time + span
    progress[AVERAGED_TIME] += span
    progress[AVERAGING_ERROR] += span * error
    progress[AVERAGED_STEPS] += 1.0
    progress[AVERAGING], progress[RIPPLE] = 1.0, ripple
    return True


@entry
def average_long_spans(
    effectors: Any,
    batch: Batch,
    queue: Integers,
    table: Table,
    end: float,
    duration: float,
    orbit_angle: float,
    work: Workspace,
    budget: int,
) -> None:
    """Take each queued case to `end` or its UNTIL, or to where averaging fails.

    It then has a RESOLVE_UNTIL or, if the table is of samples, no OVER_ORBIT. A step covers at
    most `orbit_angle` of the orbit.
    """
    like = zero_lanes(True)  # so that samples are summed in one order with 2, 4 or 8 lanes
    params = Parameters(like, work.constants, batch.constants.shape[1], effectors)
    for index in queue:
        constants, progress = batch.constants[index], batch.progress[index]
        case = Case(params, constants, progress, table, work, duration)
        for row in range(len(constants)):
            put(work.constants, row, constants[row] + like)
        while progress[STATUS] == 0 and progress[RESOLVE_UNTIL] <= progress[TIME] and budget > 0:
            record(progress, batch.times, batch.history[index])
            limit = min(end, progress[UNTIL])
            if progress[TIME] >= limit:
                break
            budget -= 1
            scale = time_scale(table, progress[TIME], orbit_angle)
            stepped = _step(case, next_stop(progress, batch.times, limit), scale)
            if not stepped and table.samples:
                progress[OVER_ORBIT] = 0.0
                break
            if not stepped:
                _hand_over(batch, index, scale, work.nodes)
            elif progress[AVERAGING] and (
                output_due(progress, batch.times) or progress[TIME] >= progress[UNTIL]
            ):
                from_mean(constants, progress, work.nodes)
                record(progress, batch.times, batch.history[index])


@subroutine
def _hand_over(batch: Batch, leader: int, scale: float, nodes: Floats) -> None:
    """Pass a case to a method that resolves the spin, and start its deferred copies."""
    leading = batch.progress[leader]
    for index in range(leader + int(batch.constants[leader, DEFERRED_COPIES]), leader - 1, -1):
        progress = batch.progress[index]
        if index > leader:
            if progress[STATUS] != DEFERRED:
                continue
            progress[STATUS] = 0.0
            if leading[AVERAGING]:
                for column in range(len(progress)):
                    progress[column] = leading[column]
        time = progress[TIME]
        if progress[AVERAGING]:
            from_mean(batch.constants[index], progress, nodes)
            progress[HANDOVERS] += 1.0
            progress[AVERAGING], progress[SPLIT_STEP], progress[HANDED_OVER] = 0.0, 0.0, time
        span = _RETRY_SPIN_ANGLE / maximum(norm(get_vector(0.0, progress, RATE, 3)), 1e-3)
        span *= _RETRY_BACKOFF ** minimum(progress[HANDOVERS], 60.0)
        span = maximum(span, _RETRY_SHARE * (time - progress[HANDED_OVER]))
        span = maximum(span, scale) if scale < math.inf else span
        progress[RESOLVE_UNTIL] = math.inf if batch.constants[index, STRICT_LIMITS] else time + span
