"""The covariance of the parameters, and which of them the data determine."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from polhode.core.quantity import Floats
from polhode.estimation.least_squares import Solution
from polhode.fitting.space import Space

_BOUNDS_SHARE = 0.25  # of a variance, above which the data do not determine the parameter
_CONFOUNDED = 0.3  # correlation
_NOT_REJECTED = 9.0  # a solution within this chi-square of the best is not ruled out
_FAR_SIGMAS = 5.0
SIGMAS_95 = 1.96


def cube_covariance(space: Space, jacobian: Floats, information: Floats | None = None) -> Floats:
    """The covariance within the unit cube, whose bounds count as a weak prior by default."""
    prior = space.bounds_information if information is None else information
    system = np.vstack([jacobian, np.diag(np.sqrt(prior))])
    _, singular_values, axes = np.linalg.svd(system, full_matrices=False)
    return np.asarray(axes.T / singular_values**2 @ axes)


def uncertainty(
    space: Space,
    best: Solution,
    solutions: list[Solution],
    covariance: Floats,
    sigma_factor: float,
    shift: Floats,
    reach: Floats,
) -> dict[str, Any]:
    """The outputs for each parameter. `best` is the first of the solutions, once refined.

    `covariance` is that within the cube, and `sigma_factor` how far the noise is exceeded.
    `shift` and `reach` are those of its `Overshoot`.
    """
    formal = cube_covariance(space, best.jacobian / sigma_factor)
    determined = formal**2 @ space.bounds_information < _BOUNDS_SHARE * formal.diagonal()
    sigma = np.sqrt(covariance.diagonal())

    points = np.array([each.point for each in solutions])
    excess = np.array([each.chi_square for each in solutions]) / sigma_factor**2
    excess -= excess[0]
    alternatives = points[excess < _NOT_REJECTED] - points[0]
    far = np.abs(alternatives) > _FAR_SIGMAS * sigma
    for offset in alternatives[far.any(axis=1)]:  # the interval must include each of these
        if (np.abs(offset) > SIGMAS_95 * sigma).any():
            covariance = covariance + np.outer(offset, offset) / SIGMAS_95**2
            sigma = np.sqrt(covariance.diagonal())
    ends = _interval(best.point, sigma, shift, reach, determined)
    covariance = covariance + np.outer(shift, shift)
    sigma = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(sigma, sigma)
    slopes, estimate = space.slopes(best.point), space.values(best.point)
    covariance = covariance * np.outer(slopes, slopes)
    at_bound = (best.point >= 1).astype(np.int8) - (best.point <= 0).astype(np.int8)
    own, others = slice(space.fitted), slice(space.fitted, None)
    found = {
        "estimate": estimate[own],
        "sigma": (slopes * sigma)[own],
        "interval": space.interval(best.point, ends)[own],
        "covariance": covariance[own, own],
        "correlation": correlation[own, own],
        "at_bound": at_bound[own],
        "determined": determined[own].astype(np.int8),
        "confounded": _groups(correlation[own, own], ~determined[own]),
        "ambiguous": far.any(axis=0)[own].astype(np.int8),
        "solution_value": space.values(points)[:, own],
        "solution_excess": excess,
    }
    if space.keys[others]:
        found["uncertain_estimate"] = estimate[others]
        found["uncertain_sigma"] = (slopes * sigma)[others]
        found["uncertain_prior_sigma"] = space.prior_sigmas(best.point)[others]
        found["joint_covariance"] = covariance
    return found


def _interval(
    point: Floats, sigma: Floats, shift: Floats, reach: Floats, determined: Any
) -> Floats:
    """`[end, key]` in the cube, or past it. That of an undetermined key is at least its bounds."""
    low = point + np.minimum(shift, 0.0) - SIGMAS_95 * sigma
    high = point + np.maximum(shift, 0.0) + SIGMAS_95 * sigma
    farthest = point + reach
    return np.where(determined, [low, high], [np.minimum(farthest, 0), np.maximum(farthest, 1)])


def _groups(correlation: Floats, undetermined: Any) -> Any:
    """A number from 1 for each set of undetermined parameters that are correlated; else 0."""
    links = (np.abs(correlation) > _CONFOUNDED) & np.outer(undetermined, undetermined)
    labels = connected_components(links, directed=False)[1]
    shared = np.bincount(labels) > 1
    return (np.cumsum(shared) * shared)[labels].astype(np.int8)
