"""Steps the slow variables by two-point Gauss quadrature, and hands a case over where it must.

The drift changes quickly with time, through a perigee pass, but slowly with the state. So the rule
is of fourth order in time, and each step moves the state too little to need more than second.
"""

import math
from typing import Any

from polhode_engine.attitude.averaging.drift import Case, Drift, Workspace, drift_at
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
    RATE,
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
from polhode_engine.lanes import lanes, maximum, minimum, sqrt
from polhode_engine.orbit import earth
from polhode_engine.vectors import Vector, dot, norm, vector

_EARLY = 0.5 - math.sqrt(3.0) / 6.0
_FEWEST_RADIANS = 10.0  # of spin in a step; a shorter one neither averages nor saves time
_DIRECT_RADIANS = 600.0  # of spin before averaging is tried again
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
def _state_scale(case: Case, mean: Vector, rates: Vector) -> float:
    """A step that moves the slow variables little. Faint nutation changes at a steady rate."""
    reach = sqrt(0.08 * case.constants[AVERAGING_TOLERANCE] / (1.0 + case.progress[PATH]))
    faint = minimum(100.0 * math.exp(minimum(mean[3], 0.0)), 1.0)
    if rates[3] > 0.0:
        faint = maximum(faint, reach)
    return reach / maximum(relative_speed(mean, rates), faint * abs(rates[3]))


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
    span = minimum(scale, _state_scale(case, mean, drift.rates))
    strain = maximum(drift.strain, drift.error / _allowed_error(case, mean, drift.rates, span))
    strain = maximum(strain, _FEWEST_RADIANS / (drift.spin * span))
    return strain if math.isfinite(dot(drift.rates, drift.rates) + drift.error) else math.inf


@subroutine
def _step(case: Case, stop: float, scale: float) -> bool:
    """Take one step toward `stop`, unless averaging does not hold over it."""
    constants, progress = case.constants, case.progress
    time, limit = progress[TIME], 1.0
    if not progress[AVERAGING]:
        to_mean(constants, progress)
        limit = _MARGIN
    mean, rates = get_vector(0.0, progress, MEAN, 7), get_vector(0.0, progress, DRIFT, 4)
    node, span, total, error = (0 if progress[AVERAGING] else -1), -1.0, 0.0 * rates, 0.0
    while node < 2:  # node -1 is the start, for a case that has no rates yet
        longest = minimum(minimum(scale, _state_scale(case, mean, rates)), stop - time)
        if node == 0 and span < 0.0:
            span = longest
        elif node == 1 and longest < 0.5 * span:  # the drift has grown since the last step
            node, span, total, error = 0, longest, 0.0 * rates, 0.0
        lead = 0.0 if node < 0 else span * (_EARLY if node == 0 else 1.0 - _EARLY)
        there = moved(constants, progress, mean, rates, lead)
        drift = drift_at(case, time + lead, there, scale, node)
        if not _strain(case, there, drift, scale) < limit:
            if progress[AVERAGING]:  # its phases are spread, so most of this error cancels
                progress[HANDOVER_DEBT] = time + 0.05 * _switching_time(case, drift)
            return False
        if (
            node < 0
            and progress[HANDOVERS]
            and time < progress[HANDOVER_DEBT] + _switching_time(case, drift)
        ):
            return False
        rates = drift.rates
        if node >= 0:
            total, error = total + 0.5 * rates, error + 0.5 * drift.error
        node += 1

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
