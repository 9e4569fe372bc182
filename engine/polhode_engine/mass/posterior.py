"""The posterior of a break, on a grid that closes in on wherever the likelihood is not negligible.

Segments (see `likelihood`) run boom by boom, and a last one stands for no break.
"""

import math
from typing import Any, NamedTuple

from polhode_engine.algebra.lanes import maximum, minimum, sqrt
from polhode_engine.compiler.jit import entry, kernel, subroutine
from polhode_engine.mass.likelihood import CHI_SQUARED, NEAREST, RESIDUAL, Evidence, whiten

PROBES = 8
POINTS = 125
PADDED_POINTS = 128
SHOWN_EVERY = 4
SHOWN_POINTS = (POINTS - 1) // SHOWN_EVERY + 1
_MOST_NARROWINGS = 60

# Excess chi-squared beyond which a place within a segment, and a whole segment, count for nothing.
_POINT_CUTOFF = 36.0
_SEGMENT_CUTOFF = 100.0

# Columns of `state[segment]`, and then the unnormalised density at each point.
_LOW, _HIGH, _LEAST, _WEIGHT, _MASS, _DENSITY = range(6)
STATE_COLUMNS = _DENSITY + POINTS


class Problems(NamedTuple):
    """`series` and `spans_m` have one entry for each case, or one for all."""

    series: Any
    spans_m: Any
    """`[case, segment]`: its inner and outer end, from the root."""
    prior: Any
    """`[case, segment]`: its probability beforehand."""
    observed: Any
    whitening: Any


class Posteriors(NamedTuple):
    """By case. Grid and density are `[case, segment, point]`, or empty if they are not wanted."""

    probability: Any
    """Of each boom, and last of no break."""
    quantiles_m: Any
    """2.5, 50 and 97.5 % along the likeliest boom."""
    misfit: Any
    grid_m: Any
    density_per_m: Any


@kernel
def _cell_distances(work: Any, size: int, cell: int) -> tuple[float, float]:
    """Bounds on the shortest residual between two probes: the chord's, within the sagitta."""
    middle = min(max(cell, 1), PROBES - 2)
    along = chord = sagitta = 0.0
    for row in range(RESIDUAL, RESIDUAL + size):
        step = work[row, cell + 1] - work[row, cell]
        bend = work[row, middle - 1] - 2.0 * work[row, middle] + work[row, middle + 1]
        along -= step * work[row, cell]
        chord += step * step
        sagitta += bend * bend
    t = minimum(maximum(0.0, along / chord), 1.0)
    nearest = sqrt(maximum(work[CHI_SQUARED, cell] - t * (2.0 * along - t * chord), 0.0))
    slack = 0.3 * sqrt(sagitta) + 1e-7 * sqrt(chord)
    return maximum(nearest - slack, 0.0), nearest + slack


@subroutine
def _narrow_window(evidence: Evidence, segment: int, state: Any, work: Any) -> tuple[float, bool]:
    """Drop the improbable ends of a segment's window.

    Returns a chi-squared that the segment reaches, and whether the window shrank by much.
    """
    low, high = state[segment, _LOW], state[segment, _HIGH]
    whiten(evidence, segment, low, high, PROBES, work)
    least = reached = math.inf
    for cell in range(PROBES - 1):
        nearest, farthest = _cell_distances(work, len(evidence.observed), cell)
        work[NEAREST, cell] = nearest * nearest
        least, reached = minimum(least, nearest * nearest), minimum(reached, farthest * farthest)
    first, last = 0, PROBES - 2
    while first < last and work[NEAREST, first] > reached + _POINT_CUTOFF:
        first += 1
    while first < last and work[NEAREST, last] > reached + _POINT_CUTOFF:
        last -= 1
    step = (high - low) / (PROBES - 1)
    state[segment, _LOW] = low + first * step
    state[segment, _HIGH] = high - (PROBES - 2 - last) * step
    state[segment, _LEAST] = least
    return reached, last - first < PROBES - 3


@kernel
def _integrate(evidence: Evidence, segment: int, state: Any, work: Any) -> None:
    """The likelihood at each point, relative to the segment's best, and its integral over u."""
    for _ in range(_MOST_NARROWINGS):
        if not _narrow_window(evidence, segment, state, work)[1]:
            break
    low, high = state[segment, _LOW], state[segment, _HIGH]
    whiten(evidence, segment, low, high, POINTS, work)
    least, total = math.inf, 0.0
    for point in range(POINTS):
        least = minimum(least, work[CHI_SQUARED, point])
    for point in range(POINTS):
        density = math.exp(0.5 * (least - work[CHI_SQUARED, point]))
        state[segment, _DENSITY + point] = density
        total += density if 0 < point < POINTS - 1 else 0.5 * density
    state[segment, _LEAST], state[segment, _MASS] = least, total * (high - low) / (POINTS - 1)


@kernel
def _weigh_segments(evidence: Evidence, prior: Any, state: Any, work: Any) -> float:
    """Set weights, which times the masses are probabilities; return the least chi-squared."""
    reached = best = math.inf
    for segment in range(len(state)):
        state[segment, _LOW], state[segment, _HIGH], state[segment, _MASS] = -1.0, 1.0, 0.0
        if prior[segment] > 0.0:
            reached = minimum(reached, _narrow_window(evidence, segment, state, work)[0])
    for segment in range(len(state)):
        if prior[segment] > 0.0 and state[segment, _LEAST] < reached + _SEGMENT_CUTOFF:
            _integrate(evidence, segment, state, work)
            best = minimum(best, state[segment, _LEAST])
        else:
            state[segment, _LOW], state[segment, _HIGH] = -1.0, 1.0
    total = 0.0
    for segment in range(len(state)):
        state[segment, _WEIGHT] = 0.0
        if state[segment, _MASS] > 0.0:
            likelihood = math.exp(0.5 * (best - state[segment, _LEAST]))
            state[segment, _WEIGHT] = prior[segment] * likelihood
            total += state[segment, _WEIGHT] * state[segment, _MASS]
    for segment in range(len(state)):
        state[segment, _WEIGHT] /= total
    return best


@kernel
def _distance(state: Any, spans_m: Any, segment: int, point: float) -> float:
    low, high = state[segment, _LOW], state[segment, _HIGH]
    outward = 0.5 * (1.0 + low + (high - low) * (point * (1.0 / (POINTS - 1))))
    return float(spans_m[segment, 0] + (spans_m[segment, 1] - spans_m[segment, 0]) * outward)


@subroutine
def _quantile(state: Any, spans_m: Any, first: int, segments: int, left: float) -> float:
    """The distance at which the probability, summed from segment `first` on, reaches `left`."""
    for segment in range(first, first + segments):
        if state[segment, _MASS] > 0.0:
            width = (state[segment, _HIGH] - state[segment, _LOW]) / (POINTS - 1)
            for point in range(POINTS - 1):
                ends = state[segment, _DENSITY + point] + state[segment, _DENSITY + point + 1]
                cell = 0.5 * ends * width * state[segment, _WEIGHT]
                if cell >= left:
                    return _distance(state, spans_m, segment, point + left / cell)
                left -= cell
    return math.nan


@entry
def break_posteriors(problems: Problems, found: Posteriors, state: Any, work: Any) -> None:
    """For all cases. `state` is `[segment, STATE_COLUMNS]`; `work` has PADDED_POINTS columns."""
    booms = found.probability.shape[1] - 1
    per_boom = (len(state) - 1) // booms
    for case in range(len(problems.observed)):
        model = min(case, len(problems.series) - 1)
        evidence = Evidence(
            problems.series[model], problems.observed[case], problems.whitening[case]
        )
        spans_m, probability = problems.spans_m[model], found.probability[case]
        found.misfit[case] = sqrt(_weigh_segments(evidence, problems.prior[case], state, work))

        likeliest = 0
        for boom in range(booms + 1):
            probability[boom] = 0.0
            for segment in range(boom * per_boom, min((boom + 1) * per_boom, len(state))):
                probability[boom] += state[segment, _WEIGHT] * state[segment, _MASS]
            if boom < booms and probability[boom] > probability[likeliest]:
                likeliest = boom
        for index, level in enumerate((0.025, 0.5, 0.975)):
            found.quantiles_m[case, index] = _quantile(
                state, spans_m, likeliest * per_boom, per_boom, level * probability[likeliest]
            )

        for segment in range(found.grid_m.shape[1]):
            per_m = 2.0 * state[segment, _WEIGHT] / (spans_m[segment, 1] - spans_m[segment, 0])
            for shown in range(SHOWN_POINTS):
                point = shown * SHOWN_EVERY
                found.grid_m[case, segment, shown] = _distance(
                    state, spans_m, segment, float(point)
                )
                density = per_m * state[segment, _DENSITY + point]
                found.density_per_m[case, segment, shown] = density if per_m > 0.0 else 0.0
