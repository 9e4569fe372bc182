"""Steps the slow variables by the two-point Gauss method, and hands a case over where it must.

The drift changes quickly with time, through a perigee pass, but slowly with the state. So one sweep
over the two nodes usually solves the method's implicit equations; more follow only where needed.
"""

import math
from typing import Any

from polhode_engine.attitude.averaging.drift import (
    Case,
    Drift,
    Workspace,
    drift_at,
    working_tolerance,
)
from polhode_engine.attitude.averaging.mean_state import from_mean, moved, relative_speed, to_mean
from polhode_engine.attitude.craft import AVERAGING_TOLERANCE, Craft
from polhode_engine.attitude.integrators.direct import Fleet
from polhode_engine.attitude.progress import (
    AVERAGED_STEPS,
    AVERAGED_TIME,
    AVERAGING,
    AVERAGING_ERROR,
    DIRECT_UNTIL,
    DRIFT,
    HANDOVER_DEBT,
    HANDOVERS,
    MEAN,
    PATH,
    PHASE_ERROR,
    RATE,
    START_AGAIN,
    STATUS,
    TIME,
    next_stop,
    output_due,
    record,
)
from polhode_engine.attitude.sky import Table, interval_at
from polhode_engine.block import Floats, Integers, get_vector, put
from polhode_engine.channels import LOG_DENSITY, POSITION
from polhode_engine.jit import entry, kernel, subroutine
from polhode_engine.lanes import lanes, maximum, minimum, sqrt, where
from polhode_engine.orbit import earth
from polhode_engine.vectors import Vector, dot, norm, vector

_EARLY = 0.5 - math.sqrt(3.0) / 6.0
_LATE = 1.0 - _EARLY
_REACH = 0.04  # how far a step may move the state; more could pass a resonance unseen
_SETTLED = 0.2  # of the tolerance, by which a node's state may miss
_MOST_SWEEPS = 5
_FEWEST_RADIANS = 10.0  # of spin in a step; a shorter one neither averages nor saves time
_DIRECT_RADIANS = 600.0  # of spin before averaging is tried again
_BLIND_SHARE = 0.02  # of what a torque does where averaging fails, which depends on the phase
_ADVANCE = 0.1  # of the tolerance, allowed from the start
_BURST_STEPS = 20.0
_MARGIN = 0.5  # of the limits, to begin averaging, so that a case does not flit between methods


@subroutine
def _sky_scale(table: Table, time: float, orbit_angle: float) -> float:
    """A step that resolves the orbit and the pulse of air at perigee."""
    if table.step == 0.0:
        return math.inf
    cubics, column = table.coefficients, interval_at(table, time) - table.first
    radius = speed = 0.0
    for axis in range(POSITION, POSITION + 3):
        radius += cubics[axis, 0, column] ** 2
        speed += (cubics[axis, 1, column] / table.step) ** 2
    turning = sqrt(maximum(speed, earth.MU / sqrt(radius)) / radius)
    pulse = sqrt(2.0 * abs(cubics[LOG_DENSITY, 2, column])) / table.step
    return maximum(1.0 / maximum(turning / orbit_angle, pulse / 1.3), 0.5 * table.step)


@kernel
def _speed(mean: Vector, rates: Vector) -> float:
    """How fast the slow variables move. Faint nutation counts for less: its rate is steady."""
    faint = minimum(100.0 * math.exp(minimum(mean[3], 0.0)), 1.0)
    if rates[3] > 0.0:
        faint = maximum(faint, _REACH)
    return maximum(relative_speed(mean, rates), faint * abs(rates[3]))


@kernel
def _allowed_error(case: Case, mean: Vector, rates: Vector, span: float) -> float:
    """The allowance grows with time and with the path covered. What is saved pays for bursts."""
    progress, tolerance = case.progress, case.constants[AVERAGING_TOLERANCE]
    pace = 1.0 / case.duration + relative_speed(mean, rates) / (1.0 + progress[PATH])
    earned = tolerance * (_ADVANCE + progress[TIME] / case.duration + math.log1p(progress[PATH]))
    saved = maximum(earned - progress[AVERAGING_ERROR], 0.0)
    return tolerance * pace + saved / (_BURST_STEPS * span)


@kernel
def _switching_time(case: Case, drift: Drift) -> float:
    """Each change of method errs by the ripple, at random. This is its share of the whole span."""
    return case.duration * (drift.ripple / case.constants[AVERAGING_TOLERANCE]) ** 2


@kernel
def _strain(case: Case, mean: Vector, drift: Drift, scale: float) -> float:
    """The worst of all limits."""
    span = minimum(scale, _REACH / _speed(mean, drift.rates))
    strain = maximum(drift.strain, drift.error / _allowed_error(case, mean, drift.rates, span))
    strain = maximum(strain, _FEWEST_RADIANS / (drift.spin * span))
    return strain if math.isfinite(dot(drift.rates, drift.rates) + drift.error) else math.inf


@kernel
def _slope_to(node: float, here: Vector, other: Vector) -> Vector:
    """The mean, from the step's start to a node, of the line through the rates at both nodes."""
    return other + (0.25 / node) * (here - other)


@subroutine
def _probe(case: Case, slope: Vector, lead: float, scale: float, node: int) -> tuple[Drift, float]:
    """The drift and the strain `lead` seconds on, if the state gets there along `slope`."""
    constants, progress = case.constants, case.progress
    there = moved(constants, progress, get_vector(0.0, progress, MEAN, 7), slope, lead)
    drift = drift_at(case, progress[TIME] + lead, there, scale, node)
    strain = _strain(case, there, drift, scale)
    if progress[AVERAGING] and not strain < 1.0:  # hand-overs spread over phase, and mostly cancel
        progress[HANDOVER_DEBT] = progress[TIME] + 0.05 * _switching_time(case, drift)
    return drift, strain


@kernel
def _begin(case: Case, scale: float) -> bool:
    """Find the mean state and its rates, and say whether averaging may take the case."""
    progress = case.progress
    before = get_vector(0.0, progress, MEAN, 3)
    to_mean(case.constants, progress)
    if progress[HANDOVERS]:
        after = get_vector(0.0, progress, MEAN, 3)
        progress[PHASE_ERROR] += _BLIND_SHARE * norm(after - before) / norm(after)
        if progress[PHASE_ERROR] > case.constants[AVERAGING_TOLERANCE]:
            progress[STATUS] = START_AGAIN
            return False
    drift, strain = _probe(case, get_vector(0.0, progress, DRIFT, 4), 0.0, scale, -1)
    paid_off = progress[TIME] >= progress[HANDOVER_DEBT] + _switching_time(case, drift)
    ready = strain < _MARGIN and (paid_off or not progress[HANDOVERS])
    put(progress, DRIFT, where(ready, drift.rates, 0.0))
    return ready


@subroutine
def _step(case: Case, stop: float, scale: float) -> bool:
    """Take one step toward `stop`, unless averaging does not hold over it."""
    constants, progress = case.constants, case.progress
    if not (progress[AVERAGING] or _begin(case, scale)):
        return False
    time, limit = progress[TIME], 1.0 if progress[AVERAGING] else _MARGIN
    mean, to_early = get_vector(0.0, progress, MEAN, 7), get_vector(0.0, progress, DRIFT, 4)
    span = minimum(minimum(scale, _REACH / _speed(mean, to_early)), stop - time)
    rates, total, error, sweeps = to_early, to_early, 0.0, 0
    while sweeps < _MOST_SWEEPS:
        early, strain = _probe(case, to_early, span * _EARLY, scale, 0)
        if not strain < limit:
            return False
        if span * _speed(mean, early.rates) > 2.0 * _REACH:  # it has grown since the last step
            span, to_early, sweeps = _REACH / _speed(mean, early.rates), early.rates, 0
            continue
        to_late = _slope_to(_LATE, rates if sweeps else early.rates, early.rates)
        late, strain = _probe(case, to_late, span * _LATE, scale, 1)
        if not strain < limit:
            return False
        rates, sweeps = late.rates, sweeps + 1
        total, error = 0.5 * (early.rates + rates), 0.5 * (early.error + late.error)
        missed = _LATE * _speed(mean, _slope_to(_LATE, rates, early.rates) - to_late)
        missed += _EARLY * _speed(mean, _slope_to(_EARLY, early.rates, rates) - to_early)
        to_early = _slope_to(_EARLY, early.rates, rates)
        if span * missed * (1.0 + progress[PATH]) < _SETTLED * working_tolerance(case):
            break

    put(progress, MEAN, vector(moved(constants, progress, mean, total, span), rates))
    progress[PATH] += span * relative_speed(mean, total)
    progress[TIME] = stop if span == stop - time else time + span
    progress[AVERAGED_TIME] += span
    progress[AVERAGING_ERROR] += span * error
    progress[AVERAGED_STEPS] += 1.0
    progress[AVERAGING] = 1.0
    return True


@entry
def average_long_spans(
    torques: Any,
    fleet: Fleet,
    queue: Integers,
    table: Table,
    end: float,
    duration: float,
    orbit_angle: float,
    work: Workspace,
    budget: int,
) -> None:
    """Take each queued case to `end`, or to where it must be integrated directly for a while.

    It then has a DIRECT_UNTIL. A step covers at most `orbit_angle` of the orbit.
    """
    like = lanes(0.0)
    craft = Craft(like, work.constants, fleet.constants.shape[1], torques)
    for index in queue:
        constants, progress = fleet.constants[index], fleet.progress[index]
        case = Case(craft, constants, progress, table, work, duration)
        for row in range(len(constants)):
            put(work.constants, row, constants[row] + like)
        while progress[STATUS] == 0 and progress[DIRECT_UNTIL] <= progress[TIME] and budget > 0:
            record(progress, fleet.times, fleet.history[index])
            if progress[TIME] >= end:
                break
            budget -= 1
            scale = _sky_scale(table, progress[TIME], orbit_angle)
            stepped = _step(case, next_stop(progress, fleet.times, end), scale)
            if progress[AVERAGING] and (not stepped or output_due(progress, fleet.times)):
                from_mean(constants, progress, work.nodes)
            if stepped:
                record(progress, fleet.times, fleet.history[index])
            else:
                _hand_over(progress, scale)


@kernel
def _hand_over(progress: Floats, scale: float) -> None:
    rate = maximum(norm(get_vector(0.0, progress, RATE, 3)), 1e-3)
    span = _DIRECT_RADIANS / rate
    progress[HANDOVERS] += progress[AVERAGING]
    progress[AVERAGING] = 0.0
    progress[DIRECT_UNTIL] = progress[TIME] + (maximum(span, scale) if scale < math.inf else span)
