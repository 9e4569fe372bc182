"""Iteratively reweighted least squares on one arc, from several starting points."""

import dataclasses
from functools import partial

import numpy as np

from polhode.core.quantity import Floats
from polhode.estimation.least_squares import (
    CONVERGED,
    Solution,
    across_jumps,
    levenberg_marquardt,
)
from polhode.estimation.measurements import Measurements
from polhode.fitting.noise import Weighting, reweighted
from polhode.fitting.starts import Starts, distinct
from polhode.fitting.trials import Trials
from polhode.statistics.noise import variance_inflation

_MOST_REWEIGHTINGS = 8
_SETTLED, _ROUGHLY_SETTLED = 1.05, 10.0  # the factor by which a weight may still change
_UNSETTLED_SHARE = 0.05  # of the weights, which may change by more
_ROUGHLY_CONVERGED = 1.0  # a fall in chi-square that moves no parameter by over its sigma
_LINEAR_STEP = 0.05  # in the cube
_NARROWEST, _WIDEST = 0.25, 2.0  # the `width` of a solution whose sigmas still hold


def descend(
    trials: Trials, arc: Measurements, starts: Starts, jumps: bool
) -> tuple[list[Solution], Weighting]:
    """The minimum that each start leads to, best first, and the weights that suit the best.

    With `jumps`, a residual may jump, as when a manoeuvre passes its sample.
    """
    points, jacobian = starts.points, starts.jacobian
    weighting = trials.weighting_at(arc, points[starts.best])
    method = across_jumps if jumps else levenberg_marquardt
    tolerance = _tolerance(trials, arc, points[starts.best], weighting)
    # The next arc has weights of its own, but a phase leaves no room for a poor start.
    rough = arc is not trials.data and not trials.model.follow_phase
    settled_within = _ROUGHLY_SETTLED if rough else _SETTLED
    for repeat in range(_MOST_REWEIGHTINGS):
        function, part = trials.residuals(arc, weighting), trials.linear_part(arc, weighting)
        minimum = partial(method, function, part=part, tolerance=tolerance)
        first = minimum(points[0], jacobian=jacobian)
        from_start = partial(minimum, to_beat=first.chi_square, known=first)
        solutions = [first, *trials.context.run_searches(from_start, points[1:])]
        solutions.sort(key=lambda each: each.chi_square)
        best = solutions[0]
        if repeat and np.array_equal(best.point, points[0]):
            break  # the next weights would be the present ones
        update = trials.weighting_at(arc, best.point)
        used, tolerance = tolerance, _tolerance(trials, arc, best.point, update)
        settled = _weights_converged(weighting, update, settled_within) and used <= 2 * tolerance
        if not repeat and jacobian is not None and not _NARROWEST < best.width < _WIDEST:
            settled = False  # the Jacobian of another arc has misjudged the differences
        if settled or repeat == _MOST_REWEIGHTINGS - 1:
            break
        if len(arc.kinds) > 1 and not trials.match:
            update = _reweighted_linearly(trials, arc, best, weighting, update)
        jacobian = reweighted(best.jacobian, arc, weighting, update)
        points, weighting = distinct(_candidates(solutions)), update
    return solutions, weighting


def _tolerance(trials: Trials, arc: Measurements, point: Floats, weighting: Weighting) -> float:
    """The fall in chi-square that is not worth an iteration.

    A first part of the arc only gives starts, and correlated residuals will widen the sigmas.
    """
    if arc is not trials.data:
        return _ROUGHLY_CONVERGED
    if not trials.model.follow_phase:
        return CONVERGED
    scaled = weighting.residual(arc, trials.prediction(arc, point)) / weighting.noise
    series = (scaled[rows] for rows, _ in arc.by_series() if np.isfinite(scaled[rows]).any())
    inflation = max(map(variance_inflation, series), default=1.0)
    return min(CONVERGED * inflation, _ROUGHLY_CONVERGED / 4)


def _reweighted_linearly(
    trials: Trials, arc: Measurements, best: Solution, old: Weighting, new: Weighting
) -> Weighting:
    """One noise level per series converges slowly, so iterate on the linearised model."""
    present = np.isfinite(arc.values)
    noise = np.nan_to_num(old.noise)[present]
    slopes = best.jacobian[: len(noise)] * noise[:, None]
    system = np.column_stack([best.jacobian, best.residuals])
    for _ in range(_MOST_REWEIGHTINGS):
        weighted = reweighted(system, arc, old, new)
        step = np.linalg.lstsq(weighted[:, :-1], -weighted[:, -1])[0]
        if np.abs(step).max() > _LINEAR_STEP:
            break
        offset = np.zeros_like(arc.values)
        offset[present] = slopes @ (np.clip(best.point + step, 0.0, 1.0) - best.point)
        new = trials.weighting_at(dataclasses.replace(arc, offset=offset), best.point)
    return new


def _candidates(solutions: list[Solution]) -> list[Solution]:
    """Those that new weights could still make the best."""
    limit = 2 * solutions[0].chi_square + len(solutions[0].residuals)
    return [each for each in solutions if each.chi_square <= limit]


def _weights_converged(old: Weighting, new: Weighting, factor: float) -> bool:
    """Whether the same values count, and nearly all of them about as much."""
    moved = np.abs(np.log(new.noise / old.noise)) > np.log(factor)
    same = np.array_equal(np.isnan(old.noise), np.isnan(new.noise))
    return same and moved.mean() < _UNSETTLED_SHARE
