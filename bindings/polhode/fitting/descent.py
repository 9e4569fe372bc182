"""Levenberg-Marquardt in the unit cube, for a model that runs in batches and is slightly rough.

An adaptive integrator's result jumps by up to its tolerance between nearby inputs, so small
differences give a useless Jacobian. These are taken along the axes of the confidence ellipsoid
and across its width: far enough to rise above the roughness, and no further than the linear model
has to hold.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import lsq_linear

from polhode._quantity import Floats

Residuals: TypeAlias = Callable[[Floats], Floats]
"""From `points[case, parameter]` to residuals in sigmas, `[case, value]`; NaN for a failed case."""

_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 1e-3, 0.1, 1e-10
_STEP_SIGMAS = 2.0
_STEP_SHARE = 0.02  # of the residuals' length, far from the minimum
_DAMPINGS = np.array([1e-2, 1e-1, 1.0, 1e1])  # tried together, relative to the last good one
_SETTLED = 0.01  # a gain in chi-square that moves no parameter by over a tenth of its sigma
_MOST_ITERATIONS = 60
_MOST_REFUSALS = 3


class Solution(NamedTuple):
    point: Floats
    residuals: Floats
    jacobian: Floats
    converged: bool

    @property
    def chi_square(self) -> float:
        return float(_squares(self.residuals))


def _squares(residuals: Floats) -> Floats:
    return np.nan_to_num((residuals**2).sum(axis=-1), nan=np.inf, posinf=np.inf)


def _difference_steps(jacobian: Floats, residuals: Floats) -> Floats:
    """Rows along which the residuals change independently, each by a few sigmas."""
    _, strengths, directions = np.linalg.svd(jacobian, full_matrices=False)
    change = max(_STEP_SIGMAS, _STEP_SHARE * _excess(residuals))
    lengths = change / np.maximum(strengths, change / _LONGEST_STEP)
    return np.maximum(lengths, _SHORTEST_STEP)[:, None] * directions


def _excess(residuals: Floats) -> float:
    """The length of the residuals beyond what noise explains."""
    return float(np.sqrt(max(_squares(residuals) - len(residuals), 0.0)))


def _jacobian(function: Residuals, point: Floats, residuals: Floats, steps: Floats) -> Floats:
    """Central differences; one-sided where the other side fails, or lies beyond a bound."""
    wanted = point + np.array([steps, -steps])
    ends = np.clip(wanted, 0.0, 1.0)
    found = function(ends.reshape(-1, len(point))).reshape(2, len(steps), -1)
    good = np.isfinite(found).all(axis=-1)
    whole = good & (np.abs(ends - wanted).max(axis=-1) <= 1e-3 * np.abs(steps).max(axis=-1))
    unused = ~np.where(whole.any(axis=0), whole, good)
    ends[unused], found[unused] = point, residuals
    lengths = np.linalg.norm(steps, axis=1, keepdims=True)
    moves, changes = (ends[0] - ends[1]) / lengths, (found[0] - found[1]) / lengths
    return np.asarray(np.linalg.lstsq(moves, changes, rcond=1e-9)[0].T)


def _step_to(point: Floats, triangle: Floats, target: Floats, damping: float) -> Floats:
    """The damped least-squares point within the cube; exactly on a bound that holds it."""
    system = np.vstack([triangle, np.sqrt(damping) * np.eye(len(point))])
    wanted = np.concatenate([target, np.zeros(len(point))])
    step = lsq_linear(system, wanted, (-point, 1.0 - point), method="bvls", max_iter=100)
    return np.where(step.active_mask, step.active_mask > 0, np.clip(point + step.x, 0.0, 1.0))


def descend(function: Residuals, point: Floats, guess: Floats | None = None) -> Solution:
    """The nearest minimum. `guess` is a rough Jacobian, which sizes the first differences."""
    residuals, damping = function(point[None])[0], 0.0
    if not np.isfinite(residuals).all():
        return Solution(point, residuals, np.zeros((len(residuals), len(point))), False)
    jacobian = guess
    if jacobian is None:
        jacobian = _jacobian(function, point, residuals, _FIRST_STEP * np.eye(len(point)))
    for _ in range(_MOST_ITERATIONS):
        jacobian = _jacobian(function, point, residuals, _difference_steps(jacobian, residuals))
        basis, triangle = np.linalg.qr(jacobian)
        target, before = -residuals @ basis, _squares(residuals)
        boldest = _step_to(point, triangle, target, 1.0)
        promise = _squares(target) - _squares(target - triangle @ (boldest - point))
        enough = _SETTLED * max(before / len(residuals), 1.0)
        if promise < enough:
            return Solution(point, residuals, jacobian, True)
        damping = damping or 100.0 * promise
        for _ in range(_MOST_REFUSALS):
            dampings = np.maximum(damping * _DAMPINGS, 1e-2)
            trials = np.array([_step_to(point, triangle, target, each) for each in dampings])
            found = function(trials)
            best = np.argmin(_squares(found))
            if _squares(found[best]) < before:
                point, residuals, damping = trials[best], found[best], dampings[best]
                break
            damping = dampings[-1] * 1e3
        else:
            return Solution(point, residuals, jacobian, True)
        if before - _squares(residuals) < enough and promise < 100 * enough:
            return Solution(point, residuals, jacobian, True)
    assert jacobian is not None
    return Solution(point, residuals, jacobian, False)
