"""Levenberg-Marquardt in the unit cube, for a model that runs in batches and is slightly rough.

An adaptive integrator's result jumps by up to its tolerance between nearby inputs, so small
differences give a useless Jacobian. These are taken along the axes of the confidence ellipsoid
and across its width: far enough to rise above the roughness, and no further than the linear model
has to hold.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats

Residuals: TypeAlias = Callable[[Floats], Floats]
"""From `points[case, parameter]` to residuals in sigmas, `[case, value]`; NaN for a failed case."""

_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 1e-3, 0.1, 1e-10  # of a difference, in the unit cube
_STEP_SIGMAS = 2.0  # by which a difference changes the residuals, near the minimum
_STEP_SHARE = 0.02  # of the residuals' length, far from the minimum
_DAMPINGS = np.array([1e-2, 1e-1, 1.0, 1e1])  # tried together, relative to the last good one
_LEAST_DAMPING = 1e-2
_GOOD_GAIN = 0.75  # of the promised fall in chi-square; a step that gains less is corrected
_FEWEST_TO_CORRECT = 6  # differenced axes, whose Jacobian then costs three batches of trials
_ALIKE = 0.02  # of a step: within this, two steps are alike, and a linear prediction holds
_SAME_BASIN = 0.2  # a point that a minimum's linear model predicts to this share would end there
CONVERGED = 0.01  # a fall in chi-square that moves no parameter by over a tenth of its sigma
_MOST_ITERATIONS = 60
_MOST_REJECTIONS = 3
_PATIENCE = 5  # iterations at the present progress, within which a start must catch up
_MOST_REFINEMENTS = 5
_LINEAR_SHARE = 0.3  # a step this far within the differences is trusted without another batch
_JUMP_SIGMAS = 0.5  # by which the two halves of a difference disagree, if one holds a jump
_FAR_SIGMAS, _FAR_FACTOR = 5.0, 10.0  # beyond nine tenths of the differences between two methods
_UNOBSERVABLE = 6.0  # a direction with fewer sigmas across the cube is not moved along


class LinearPart(NamedTuple):
    """The axes along which the residuals are linear, so that they need no search."""

    axes: NDArray[np.bool_]
    solved: Callable[[Floats], tuple[Floats, Floats]]
    """From points to those that are best along these axes, and their residuals."""
    slopes: Callable[[Floats], Floats]
    """From a point to the columns of its Jacobian for these axes."""


class Solution(NamedTuple):
    point: Floats
    residuals: Floats
    jacobian: Floats
    converged: bool
    width: float = 1.0
    """How many times wider than intended the Jacobian's widest difference proved to be."""

    @property
    def chi_square(self) -> float:
        return float(_squares(self.residuals))


def _squares(residuals: Floats) -> Floats:
    return np.nan_to_num((residuals**2).sum(axis=-1), nan=np.inf, posinf=np.inf)


def _difference_steps(jacobian: Floats, change: float) -> Floats:
    """Rows along which the residuals move independently, each by about `change` sigmas."""
    _, singular_values, directions = np.linalg.svd(
        np.linalg.qr(jacobian, mode="r"), full_matrices=False
    )
    lengths = change / np.maximum(singular_values, change / _LONGEST_STEP)
    return np.maximum(lengths, _SHORTEST_STEP)[:, None] * directions


def _excess(residuals: Floats) -> float:
    """The length of the residuals beyond what noise explains."""
    return float(np.sqrt(max(float(_squares(residuals)) - len(residuals), 0.0)))


def _linearised(
    function: Residuals, point: Floats, steps: Floats, known: Floats | None = None
) -> tuple[Floats, Floats]:
    """The residuals, unless they are `known`, and their Jacobian, from one batch.

    Differences are central; one-sided where the other side fails, or lies beyond a bound.
    """
    wanted = point + np.array([steps, -steps])
    ends = np.clip(wanted, 0.0, 1.0)
    batch = function(np.vstack([point, *ends] if known is None else [*ends]))
    residuals = batch[0] if known is None else known
    found = batch[-2 * len(steps) :].reshape(2, len(steps), -1)
    if not np.isfinite(residuals).all():
        return residuals, np.zeros((len(residuals), len(point)))
    good = np.isfinite(found).all(axis=-1)
    whole = good & (np.abs(ends - wanted).max(axis=-1) <= 1e-3 * np.abs(steps).max(axis=-1))
    unused = ~np.where(whole.any(axis=0), whole, good)
    ends[unused], found[unused] = point, residuals
    lengths = np.linalg.norm(steps, axis=1, keepdims=True)
    moves, changes = (ends[0] - ends[1]) / lengths, (found[0] - found[1]) / lengths
    return residuals, (np.linalg.pinv(moves, rcond=1e-9) @ changes).T


def _linearised_between_jumps(
    function: Residuals, point: Floats, steps: Floats, known: Floats
) -> tuple[Floats, Floats]:
    """The same for discontinuous residuals, as when a slew moves past a sample.

    Each difference is taken in two halves. If a jump makes them disagree, the smaller counts.
    """
    middles = np.clip(point, np.abs(steps), 1.0 - np.abs(steps))
    points = np.clip(np.vstack([middles - steps, middles, middles + steps]), 0.0, 1.0)
    points, places = np.unique(points, axis=0, return_inverse=True)
    first, second = np.diff(function(points)[places].reshape(3, len(steps), -1), axis=0)
    smaller = np.where(np.isnan(second) | (np.abs(first) < np.abs(second)), first, second)
    changes = np.where(np.abs(first - second) < _JUMP_SIGMAS, (first + second) / 2, smaller)
    return known, np.linalg.solve(steps, np.nan_to_num(changes)).T


def _step_to(point: Floats, triangle: Floats, target: Floats, damping: Floats | float) -> Floats:
    """The damped least-squares point within the cube; exactly on a bound that holds it."""
    system = np.vstack([triangle, np.sqrt(damping) * np.eye(len(point))])
    wanted = np.concatenate([target, np.zeros(len(point))])
    free = point + np.linalg.lstsq(system, wanted, rcond=-1)[0]
    if ((free >= 0.0) & (free <= 1.0)).all():
        return np.asarray(free)
    from scipy.optimize import lsq_linear  # which takes longer to import than a small fit takes

    step = lsq_linear(system, wanted, (-point, 1.0 - point), method="bvls", max_iter=100)
    return np.where(step.active_mask, step.active_mask > 0, np.clip(point + step.x, 0.0, 1.0))


def _predicted_reduction(point: Floats, triangle: Floats, target: Floats) -> float:
    """By how much the linear model's least damped step would lower chi-square."""
    step = _step_to(point, triangle, target, 1.0) - point
    return float(_squares(target) - _squares(target - triangle @ step))


def _best_trial(
    part: LinearPart, start: Solution, basis: Floats, triangle: Floats, dampings: Floats
) -> tuple[int, Floats, Floats]:
    """The best damping's number, point and residuals. Of nearly equal steps, one is run.

    A long step leaves a curved valley along its tangent. Where the Jacobian costs far more than a
    trial, a second step takes out what the linear model missed, as geodesic acceleration does.
    """
    by_axis = np.where(part.axes, _LEAST_DAMPING, dampings[:, None])
    target = -start.residuals @ basis
    trials = np.array([_step_to(start.point, triangle, target, each) for each in by_axis])
    moves, kept = (trials - start.point) @ triangle.T, [0]
    for index in range(1, len(moves)):
        if _squares(moves[index] - moves[kept[-1]]) > _ALIKE**2 * _squares(moves[index]):
            kept.append(index)
    points, found = part.solved(trials[kept])
    promised = _squares(target) - _squares(target - moves[0])
    curved = start.chi_square - _squares(found[0]) < _GOOD_GAIN * promised
    if curved and (~part.axes).sum() >= _FEWEST_TO_CORRECT:
        missed = (found - start.residuals) @ basis - (points - start.point) @ triangle.T
        steps = zip(points, np.nan_to_num(-missed), by_axis[kept], strict=True)
        corrected = part.solved(np.array([_step_to(p, triangle, t, d) for p, t, d in steps]))
        points, found = np.vstack([points, corrected[0]]), np.vstack([found, corrected[1]])
        kept += kept
    best = np.argmin(_squares(found))
    return kept[best], points[best], found[best]


def _predicts(about: Solution, point: Floats, residuals: Floats, tolerance: float) -> bool:
    """Whether the linear model `about` a point gives the change of the residuals to another."""
    predicted = about.jacobian @ (point - about.point)
    error = residuals - about.residuals - predicted
    return bool(_squares(error) < tolerance**2 * _squares(predicted))


def levenberg_marquardt(
    function: Residuals,
    point: Floats,
    to_beat: float = np.inf,
    jacobian: Floats | None = None,
    known: Solution | None = None,
    between_jumps: bool = False,
    part: LinearPart | None = None,
    tolerance: float = CONVERGED,
) -> Solution:
    """The nearest minimum, unless the progress shows that it will stay far above `to_beat`.

    A rough `jacobian`, as from other weights, saves the first batch. The iteration stops early once
    it is in the basin of a `known` minimum, and returns that. A linear `part` is solved at every
    trial, and is neither damped nor differenced. A fall in chi-square below `tolerance` ends it.
    """
    linearised = _linearised_between_jumps if between_jumps else _linearised
    part = part or LinearPart(
        np.zeros(len(point), bool), lambda points: (points, function(points)), np.asarray
    )
    searched = int((~part.axes).sum())

    def along_searched(some: Floats) -> Floats:
        points = np.tile(point, (len(some), 1))
        points[:, ~part.axes] = some
        return function(points)

    def slopes(steps: Floats) -> Floats:
        found = np.zeros((len(residuals), len(point)))
        if part.axes.any():
            found[:, part.axes] = part.slopes(point)
        if len(steps):
            _, columns = linearised(along_searched, point[~part.axes], steps, residuals)
            found[:, ~part.axes] = columns
        return found

    (point,), (residuals,) = part.solved(point[None])
    if not np.isfinite(residuals).all():
        return Solution(point, residuals, np.zeros((len(residuals), len(point))), False)
    linear = jacobian is not None  # while the linear model holds, one damping is tried at a time
    if jacobian is None:
        jacobian = slopes(_FIRST_STEP * np.eye(searched))
    damping = 0.0
    for iteration in range(_MOST_ITERATIONS):
        chi_square = float(_squares(residuals))
        worse_than_known = known and iteration > 0 and chi_square > known.chi_square
        if known and worse_than_known and _predicts(known, point, residuals, _SAME_BASIN):
            return known
        change = max(_STEP_SIGMAS, _STEP_SHARE * _excess(residuals))
        steps = _difference_steps(jacobian[:, ~part.axes], change)
        jacobian = slopes(steps)
        changes = np.linalg.norm(jacobian[:, ~part.axes] @ steps.T, axis=0)
        width = float(changes.max(initial=0.0)) / change
        current = Solution(point, residuals, jacobian, True, width)
        basis, triangle = np.linalg.qr(jacobian)
        predicted = _predicted_reduction(point, triangle, -residuals @ basis)
        # A looser tolerance counts in the residuals' own variance, since the weights may be stale.
        variance = chi_square / len(residuals)
        strict = CONVERGED * max(variance, 1.0)
        negligible = max(strict, tolerance * min(variance, 1.0))
        if predicted < negligible:
            return current
        if not damping:
            damping = predicted if linear else 100.0 * predicted
        for _ in range(_MOST_REJECTIONS):
            dampings = np.maximum(
                damping * (_DAMPINGS[:1] if linear else _DAMPINGS), _LEAST_DAMPING
            )
            best, trial, found = _best_trial(part, current, basis, triangle, dampings)
            if _squares(found) < chi_square:
                break
            damping = 100.0 * max(predicted, damping) if linear else 1e3 * dampings[-1]
            linear = False
        else:
            return current
        point, residuals, damping = trial, found, dampings[best]
        linear = _predicts(current, point, residuals, _ALIKE)
        reduction = chi_square - float(_squares(residuals))
        stalled = reduction < negligible and predicted < max(100 * strict, 4 * negligible)
        exhausted = (
            linear and _predicted_reduction(point, triangle, -residuals @ basis) < negligible
        )
        if stalled or exhausted:
            return Solution(point, residuals, jacobian, True, width)
        extrapolated = chi_square - _PATIENCE * reduction
        if iteration >= _PATIENCE and extrapolated > 2 * to_beat + len(residuals):
            break
    return Solution(point, residuals, jacobian, False)


def across_jumps(function: Residuals, point: Floats, **options: Any) -> Solution:
    """`levenberg_marquardt` for discontinuous residuals.

    Differences across the jumps lead to the minimum, but would understate the sigmas. So a second
    pass leaves the jumps out of the Jacobian.
    """
    near = levenberg_marquardt(function, point, **options)
    if near is options.get("known"):
        return near
    return levenberg_marquardt(function, near.point, **options, between_jumps=True)


def _on_same_sides(function: Residuals, point: Floats, rough: Solution) -> tuple[Floats, Floats]:
    """The residuals without the jumps that part them from `rough`, and its Jacobian."""
    expected = rough.residuals + rough.jacobian @ (point - rough.point)
    change = function(point[None])[0] - expected
    jumped = np.abs(change) > _FAR_SIGMAS + _FAR_FACTOR * np.quantile(np.abs(change), 0.9)
    return expected + np.where(jumped, 0.0, change), rough.jacobian


def gauss_newton(function: Residuals, rough: Solution, jumps: bool = False) -> Solution:
    """Gauss-Newton on a costly function, from the minimum of a cheap one; often in one batch.

    Its wide differences would span any `jumps`, so the cheap function's Jacobian then serves.
    """
    point, best = rough.point, None
    # The spin phase at each perigee adds noise to every residual, so the differences are wide.
    width = _STEP_SIGMAS * float(np.sqrt(len(rough.residuals)))
    for _ in range(_MOST_REFINEMENTS):
        steps = _difference_steps((best or rough).jacobian, width)
        if jumps:
            here = Solution(point, *_on_same_sides(function, point, rough), False)
        else:
            here = Solution(point, *_linearised(function, point, steps), False)
        if here.chi_square >= (best.chi_square if best else np.inf):
            if best is None:
                break
            point = (point + best.point) / 2
            continue
        best = here
        basis, singular_values, directions = np.linalg.svd(here.jacobian, full_matrices=False)
        held = singular_values < _UNOBSERVABLE
        system = np.where(held, 1e3, singular_values)[:, None] * directions
        point = _step_to(point, system, np.where(held, 0.0, -here.residuals @ basis), 0.0)
        change = here.jacobian @ (point - here.point)
        if _squares(change) < (_LINEAR_SHARE * width) ** 2:
            return Solution(point, here.residuals + change, here.jacobian, rough.converged)
    return best or rough._replace(converged=False)
