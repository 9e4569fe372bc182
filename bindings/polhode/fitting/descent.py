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
from polhode.fitting.search import score
from polhode.fitting.starts import distinct
from polhode.fitting.trials import Trials
from polhode.statistics.noise import variance_inflation

_MOST_REWEIGHTINGS = 8
_WEIGHTS_SETTLED = 0.05
_ROUGHLY_CONVERGED = 1.0  # a fall in chi-square that moves no parameter by over its sigma
_LINEAR_STEP = 0.05  # in the cube


def descend(
    trials: Trials,
    arc: Measurements,
    starts: Floats,
    nominal: Floats,
    most_starts: int,
    jumps: bool,
    rough: Trials | None = None,
) -> tuple[list[Solution], Weighting]:
    """The minimum that each start leads to, best first, and the weights that suit the best.

    Args:
        trials: Of the model to be fitted.
        arc: The data, or a first part of them.
        starts: The likeliest first.
        nominal: The scenario's own values, which are a start too if they fit better than the rest.
        most_starts: How many starts to follow.
        jumps: Whether a residual may jump, as when a manoeuvre passes its sample.
        rough: The trials of a cheaper model, which gives the first Jacobian.
    """
    # The first part of the arc may have led every start away from a good first guess.
    solved, misfits = score(trials, arc, np.vstack([starts[:most_starts], nominal]))
    starts = solved[:-1]
    if (best := int(np.nanargmin(misfits))) == len(starts):
        starts, best = np.vstack([solved[-1], starts[: most_starts - 1]]), 0
    weighting, hint = trials.weighting_at(arc, starts[best]), None
    if rough:
        guess = levenberg_marquardt(rough.residuals(arc, weighting), starts[0])
        hint = guess.jacobian if guess.converged else None
    method = across_jumps if jumps else levenberg_marquardt
    tolerance = _tolerance(trials, arc, starts[best], weighting)
    for remaining in reversed(range(_MOST_REWEIGHTINGS)):
        function, part = trials.residuals(arc, weighting), trials.linear_part(arc, weighting)
        minimum = partial(method, function, part=part, tolerance=tolerance)
        first = minimum(starts[0], jacobian=hint)
        from_start = partial(minimum, to_beat=first.chi_square, known=first)
        solutions = [first, *trials.context.run_searches(from_start, starts[1:])]
        solutions.sort(key=lambda each: each.chi_square)
        update = trials.weighting_at(arc, solutions[0].point)
        used, tolerance = tolerance, _tolerance(trials, arc, solutions[0].point, update)
        if not remaining or (_weights_converged(weighting, update) and used <= 2 * tolerance):
            break
        if len(arc.kinds) > 1 and not trials.match:
            update = _reweighted_linearly(trials, arc, solutions[0], weighting, update)
        hint = reweighted(solutions[0].jacobian, arc, weighting, update)
        starts, weighting = distinct(_candidates(solutions)), update
    return solutions, weighting


def _tolerance(trials: Trials, arc: Measurements, point: Floats, weighting: Weighting) -> float:
    """The fall in chi-square that is not worth an iteration.

    A first part of the arc only gives starts, and correlated residuals will widen the sigmas.
    """
    if not trials.model.follow_phase:
        return CONVERGED
    if arc is not trials.data:
        return _ROUGHLY_CONVERGED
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


def _weights_converged(old: Weighting, new: Weighting) -> bool:
    """Whether the same values count, and nearly all of them about as much."""
    moved = np.abs(new.noise / old.noise - 1) > _WEIGHTS_SETTLED
    same = np.array_equal(np.isnan(old.noise), np.isnan(new.noise))
    return same and moved.mean() < _WEIGHTS_SETTLED
