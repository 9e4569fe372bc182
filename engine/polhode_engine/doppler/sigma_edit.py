"""Sigma editing: each measurement, or with a clock each epoch, is tested on the estimate so far.

That order makes it sequential. But one group moves the estimate by little, so lanes settle every
residual that is clear of the limit by more than that, and only the others are tested one by one.
"""

from polhode_engine.algebra.lanes import (
    any_lane,
    lane_max,
    lane_sum,
    lanes,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)
from polhode_engine.algebra.vectors import Vector, load_vector
from polhode_engine.compiler.cpu import WIDTH
from polhode_engine.compiler.jit import kernel, subroutine
from polhode_engine.doppler import epochs
from polhode_engine.doppler.information import (
    add_measurement,
    estimate,
    group_sums,
    predicted_variance,
)
from polhode_engine.doppler.layout import COLUMN, ERROR, GRADIENT, WEIGHT, Array

_MAX_UNDECIDED_BAND = 0.3  # in sigmas; beyond it, so many are undecided that lanes gain nothing
_UNDECIDED = -1.0  # as a weight


@subroutine
def _edit_one(
    work: Array,
    times: Array,
    span: tuple[int, int],
    sums: Vector,
    priors: tuple[float, float],
    limits: tuple[float, float],
    clock: bool,
) -> None:
    """Accept or reject one measurement or epoch. `limits` are the sigmas and the full weight."""
    (first, last), (limit, weight), found = span, limits, estimate(sums, priors)
    epochs.find_errors(work, first, last, found[0])
    if clock:
        epochs.about_medians(work, times, first, last)
    for column in range(first, last):
        variance = predicted_variance(found, load_vector(0.0, work, (GRADIENT, column), 4))
        far = work[ERROR, column] * work[ERROR, column] > limit * limit * (variance + 1.0 / weight)
        work[WEIGHT, column] = 0.0 if far else weight
    if clock:
        epochs.centre(work, first, last)


@kernel
def _undecided_band(
    work: Array,
    times: Array,
    before: Vector,
    priors: tuple[float, float],
    limit: float,
    clock: bool,
) -> tuple[float, float]:
    """Find the errors at the group's start, and the sigmas between which they are undecided.

    By Cauchy and Schwarz, the accepted errors move any other by no more than `shift`.
    """
    like, count, weight = lanes(0.0), len(times), work[WEIGHT, 0]
    found = estimate(before, priors)
    epochs.find_errors(work, 0, count, found[0])
    if clock:
        epochs.about_medians(work, times, 0, count)
    greatest = variances = squares = like
    for column in range(0, count, WIDTH):  # gradients past the end are zero
        variance = predicted_variance(found, load_vector(like, work, (GRADIENT, column), 4))
        error = load(like, work, (ERROR, column))
        greatest, variances = maximum(greatest, variance), variances + variance
        squares += minimum(error * error, (limit + _MAX_UNDECIDED_BAND) ** 2 / weight)
    most = weight * lane_max(greatest)
    shift = weight * sqrt(most * lane_sum(variances) * lane_sum(squares))
    shift = shift * (2.0 if clock else 1.0) + 1e-9 * limit
    return limit - shift, limit * sqrt(1.0 + most) + shift


@subroutine
def edit_by_sigma(
    work: Array, times: Array, sums: Vector, priors: tuple[float, float], limit: float, clock: bool
) -> None:
    """Give no weight to residuals over `limit` times their predicted spread, sqrt(H P H' + R)."""
    like, count, weight, first = lanes(0.0), len(times), work[WEIGHT, 0], 0
    inner, outer = _undecided_band(work, times, sums, priors, limit, clock)
    if not outer - limit < _MAX_UNDECIDED_BAND:
        while first < count:
            last = epochs.epoch_end(times, first, count) if clock else first + 1
            _edit_one(work, times, (first, last), sums, priors, (limit, weight), clock)
            for column in range(first, last):
                sums = add_measurement(sums, 0.0, work, column, work[WEIGHT, column])
            first = last
        return

    inner, outer, least_weight = inner / sqrt(weight), outer / sqrt(weight), like
    for column in range(0, count, WIDTH):
        size = abs(load(like, work, (ERROR, column)))
        new_weight = where(size < inner, weight, where(size > outer, 0.0, _UNDECIDED))
        new_weight = where(load(like, work, (COLUMN, column)) < count, new_weight, 0.0)
        least_weight = minimum(least_weight, new_weight)
        store(work, (WEIGHT, column), new_weight)
    for column in range(count if any_lane(least_weight < 0.0) else 0):
        if work[WEIGHT, column] == _UNDECIDED:
            start = column
            while clock and start > first and times[start - 1] == times[column]:
                start -= 1
            if clock:
                epochs.centre_epochs(work, times, first, start)
            first = epochs.epoch_end(times, start, count) if clock else column + 1
            so_far = sums + group_sums(work, start)
            _edit_one(work, times, (start, first), so_far, priors, (limit, weight), clock)
