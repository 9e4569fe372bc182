"""What the samples on the two sides of an event tell of its time, where no slope does."""

from collections.abc import Collection

import numpy as np

from polhode.estimation.least_squares import Residuals, Solution
from polhode.fitting.space import Space
from polhode.fitting.uncertainty import cube_covariance

_TRIED_SIGMAS = 2.0 ** -np.arange(1.0, 11.0, 0.5)
_RULED_OUT = 25.0  # a rise in chi-square


def bracketed(function: Residuals, space: Space, best: Solution, axes: Collection[int]) -> Solution:
    """With a prior for each of these axes on which jumps rule out both sides within a sigma."""
    sigmas = np.sqrt(cube_covariance(space, best.jacobian).diagonal())
    limit = _RULED_OUT * max(best.chi_square / len(best.residuals), 1.0)
    rows = []
    for axis in axes:
        along, distances = np.eye(len(sigmas))[axis], sigmas[axis] * _TRIED_SIGMAS
        steps = np.concatenate([[0.0], distances, -distances])[:, None] * along
        found = function(np.clip(best.point + steps, 0.0, 1.0))
        changes = np.nan_to_num(found[1:] - found[0]).T  # a trial that fails rules out nothing
        others = np.delete(best.jacobian, axis, axis=1)
        changes -= others @ np.linalg.lstsq(others, changes)[0]
        rise = (changes * (changes + 2 * best.residuals[:, None])).sum(axis=0)
        ruled_out = np.logical_and.accumulate((rise.reshape(2, -1) > limit).all(axis=0))
        if ruled_out.any():  # as for a value that is uniform within this distance
            rows.append(along * np.sqrt(3.0) / distances[ruled_out].min())
    residuals = np.append(best.residuals, np.zeros(len(rows)))
    return best._replace(residuals=residuals, jacobian=np.vstack([best.jacobian, *rows]))
