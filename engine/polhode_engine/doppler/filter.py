"""The sequential filter: linearise a group of measurements, screen it, and add it to the sums."""

import math

from polhode_engine.algebra.lanes import Real, fma, gather, lane_sum, lanes, load, where, width
from polhode_engine.algebra.vectors import Vector, load_vector, store_vector, vector
from polhode_engine.compiler.cpu import WIDTH
from polhode_engine.compiler.jit import entry, kernel
from polhode_engine.doppler.epochs import remove_clock
from polhode_engine.doppler.geometry import LIGHT_SPEED, instant_rate, mean_rate
from polhode_engine.doppler.information import add_to_totals, group_sums, total
from polhode_engine.doppler.layout import (
    COLUMN,
    GRADIENT,
    GROUP,
    LONGEST_GROUP,
    MARK_MEASUREMENT,
    MARK_SUMS,
    MARK_TIME,
    OWN_GRADIENT,
    RESIDUAL,
    SCREENED,
    SEEN,
    TIME,
    WEIGHT,
    Array,
    Indices,
)
from polhode_engine.doppler.screening import reweight_robustly
from polhode_engine.doppler.sigma_edit import edit_by_sigma


@kernel
def linearise(
    like: Real,
    data: tuple[Array, Array, Indices],
    start: int,
    count: int,
    arms: Array,
    weight: float,
    with_z: float,
    work: Array,
    intervals: bool | None = None,
) -> None:
    """Residuals and gradients at the prior. Over 10 cm, what is not linear is below 1e-9 m/s."""
    table, doppler, antenna = data
    for column in range(0, count, width(like)):
        source = start + column
        arm = gather(like, arms, antenna, source)
        if intervals is None:
            along, h, t = instant_rate(table, source, arm)
        else:
            along, h, t = mean_rate(table, source, arm)
        y = fma(load(like, doppler, source), -LIGHT_SPEED, -along)
        store_vector(work, (RESIDUAL, column), vector(y, h[0], h[1], h[2] * with_z, t, weight))


@entry
def linearise_all(
    data: tuple[Array, Array, Indices], count: int, arms: Array, work: Array, intervals: bool | None
) -> None:
    """The same for a whole block, from Python."""
    linearise(lanes(0.0), data, 0, count, arms, 1.0, 1.0, work, intervals)


@kernel
def unweighted(work: Array, count: int) -> float:
    """How many of a group's measurements have no weight."""
    like = found = lanes(0.0)
    for column in range(0, count, WIDTH):
        inside = load(like, work, (COLUMN, column)) < count
        found += where(inside & (load(like, work, (WEIGHT, column)) == 0.0), 1.0, 0.0)
    return lane_sum(found)


@kernel
def mark_history(
    work: Array, times: Array, seen: int, before: Vector, sums: Vector, stride: int, history: Array
) -> None:
    """Record the state after every measurement whose number is a multiple of `stride`."""
    for taken in range(stride - seen % stride, len(times) + 1, stride):
        point = (seen + taken) // stride - 1
        history[MARK_TIME, point] = times[taken - 1]
        measurement = load_vector(0.0, work, (RESIDUAL, taken - 1), 6)
        store_vector(history, (MARK_MEASUREMENT, point), measurement)
        so_far = sums if taken == len(times) else group_sums(work, taken)
        store_vector(history, (MARK_SUMS, point), before + so_far)


@kernel
def add_antenna_coupling(work: Array, antenna: Indices, coupling: Array) -> None:
    """Sum w h g' by antenna, where g is the gradient before any clock was removed."""
    for column in range(len(antenna)):
        for row in range(coupling.shape[1]):
            weighted = work[WEIGHT, column] * work[GRADIENT + row, column]
            for axis in range(3):
                coupling[antenna[column], row, axis] += weighted * work[OWN_GRADIENT + axis, column]


@entry
def filter_doppler(
    data: tuple[Array, Array, Indices],
    start: int,
    stop: int,
    flush: bool,
    arms: Array,
    weight: float,
    prior: float,
    with_z: float,
    sigma_limit: float | None,
    robust: bool | None,
    clock: bool | None,
    coupling: Array | None,
    totals: Array,
    tallies: Array,
    stride: int,
    history: Array,
    work: Array,
    time_prior: float = math.inf,
    intervals: bool | None = None,
) -> int:
    """Take in whole groups from `start` on, or with `flush` everything; return the first left over.

    `data` is the table, the Doppler shifts and the antenna numbers. `weight`, `prior` and
    `time_prior` are inverse variances, of a range rate, of the CM and of the offset of the time
    tags. With `intervals`, the table is of changes of range. An option of None is not compiled.
    """
    table, _, antenna = data
    keep_z = with_z if coupling is None else 1.0  # an antenna may be off in z, solved for or not
    while start < stop:
        end = start + GROUP
        if clock is not None:
            while end < stop and end - start < LONGEST_GROUP:
                if table[TIME, end] != table[TIME, end - 1]:
                    break
                end += 1
        if end >= stop:
            if not flush:
                break
            end = stop
        count, times, before = end - start, table[TIME, start:end], total(totals)

        linearise(lanes(0.0), data, start, count, arms, weight, keep_z, work, intervals)
        zero = lanes(0.0)  # over whatever the last lanes overran
        store_vector(work, (RESIDUAL, count), vector(zero, zero, zero, zero, zero))
        if coupling is not None:
            for column in range(count):
                own = load_vector(0.0, work, (GRADIENT, column), 3)
                store_vector(work, (OWN_GRADIENT, column), own)
                work[GRADIENT + 2, column] *= with_z
        if sigma_limit is not None:
            edit_by_sigma(work, times, before, (prior, time_prior), sigma_limit, clock is not None)
        if robust is not None:
            reweight_robustly(work, times, before, (prior, time_prior), clock is not None, tallies)
        if sigma_limit is not None or robust is not None:
            tallies[SCREENED] += unweighted(work, count)
        if clock is not None:
            remove_clock(work, times, tallies)
        if coupling is not None:
            add_antenna_coupling(work, antenna[start:end], coupling)

        sums = group_sums(work, count)
        mark_history(work, times, int(tallies[SEEN]), before, sums, stride, history)
        add_to_totals(totals, sums)
        tallies[SEEN] += count
        start = end
    return start
