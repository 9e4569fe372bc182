"""Robust weights, from a group's own residuals."""

import math

from polhode_engine.algebra.lanes import (
    Real,
    any_lane,
    lane_sum,
    lanes,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)
from polhode_engine.algebra.vectors import Vector
from polhode_engine.compiler.cpu import WIDTH
from polhode_engine.compiler.jit import kernel, subroutine
from polhode_engine.doppler.epochs import about_medians, centre_epochs, find_errors
from polhode_engine.doppler.information import estimate, group_sums, squares_explained, squares_left
from polhode_engine.doppler.layout import COLUMN, ERROR, NOISE, SPARE, WEIGHT, WEIGHTS, Array
from polhode_engine.doppler.medians import spare_median

FULL_WEIGHT_SIGMAS, NO_WEIGHT_SIGMAS = 3.0, 6.0
SIGMA_PER_MEDIAN = 1.482602218505602  # for the absolute value of a Gaussian
LEAST_NOISE = 1e-6  # m/s; keeps the weights of noiseless data finite
MEMORY = 32.0  # a group with fewer residuals makes them up with the noise of the group before
ROUNDS = 20
_RMS_CHANGE = 0.01  # of the spread: residuals that move less, rms, need no further round


@kernel
def hampel_weight(sigmas: Real) -> Real:
    """A measurement's influence grows with its residual, then falls linearly to nothing."""
    falling = (NO_WEIGHT_SIGMAS - sigmas) / (NO_WEIGHT_SIGMAS - FULL_WEIGHT_SIGMAS)
    return minimum(maximum(falling * FULL_WEIGHT_SIGMAS / sigmas, 0.0), 1.0)


@kernel
def median_spread(work: Array, count: int, noise_before: float) -> float:
    """Sigma from the median absolute residual, leaving out the zero at each epoch's own median."""
    like = counted = lanes(0.0)
    for column in range(0, count, WIDTH):
        size = abs(load(like, work, (ERROR, column)))
        counts = (size > 0.0) & (load(like, work, (COLUMN, column)) < count)
        counted += where(counts, 1.0, 0.0)
        store(work, (SPARE, column), where(counts, size, math.inf))
    found = int(lane_sum(counted))
    if found == 0 or (found < MEMORY and noise_before > 0.0):
        return maximum(noise_before, LEAST_NOISE)
    guess = maximum(noise_before, LEAST_NOISE) / SIGMA_PER_MEDIAN
    return maximum(SIGMA_PER_MEDIAN * spare_median(work, count, found, guess), LEAST_NOISE)


@subroutine
def reweight_robustly(
    work: Array,
    times: Array,
    before: Vector,
    priors: tuple[float, float],
    clock: bool,
    tallies: Array,
) -> None:
    """Reweight a group until its spread settles, and take its noise from its own residuals."""
    like, count, x = lanes(0.0), len(times), estimate(before, priors)[0]
    sums, spread, clocks = before, 0.0, 0
    for _ in range(ROUNDS):
        find_errors(work, 0, count, x)
        if clock:
            about_medians(work, times, 0, count)
        spread, spread_before = median_spread(work, count, tallies[NOISE]), spread
        for column in range(0, count, WIDTH):
            size, weight = abs(load(like, work, (ERROR, column))), like + 1.0
            if any_lane(size > FULL_WEIGHT_SIGMAS * spread):
                weight = hampel_weight(size / spread)
            store(work, (WEIGHT, column), weight)
        clocks = centre_epochs(work, times, 0, count) if clock else 0
        sums = group_sums(work, count)
        x, x_before = estimate(before + sums / (spread * spread), priors)[0], x
        converged = (
            squares_explained(sums, x - x_before) < sums[WEIGHTS] * (_RMS_CHANGE * spread) ** 2
        )
        if converged or abs(spread - spread_before) < 0.02 * spread:
            break

    freedom = sums[WEIGHTS] - clocks
    borrowed = maximum(MEMORY - freedom, 0.0)
    freedom += borrowed if tallies[NOISE] > 0.0 else -3.0  # the first group also fixes the CM
    if freedom >= 1.0:
        variance = (squares_left(sums, x) + borrowed * tallies[NOISE] * tallies[NOISE]) / freedom
        tallies[NOISE] = maximum(sqrt(variance), LEAST_NOISE)
    # Too few measurements to tell the noise count for nothing.
    scale = 1.0 / (tallies[NOISE] * tallies[NOISE]) if freedom >= 1.0 else 0.0
    for column in range(0, count, WIDTH):
        store(work, (WEIGHT, column), scale * load(like, work, (WEIGHT, column)))
