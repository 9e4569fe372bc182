"""The global search: points spread evenly within the bounds, and how well each of them fits."""

import warnings
from functools import partial

import numpy as np

from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode.estimation.measurements import Indices, Measurements
from polhode.estimation.unknown_attitude import uniform_quaternions
from polhode.fitting.model import batch_size
from polhode.fitting.space import Space
from polhode.fitting.starts import Starts
from polhode.fitting.trials import Trials
from polhode.statistics.halton import halton

_SOBOL_KEYS = 8  # from which Sobol's points are more even than Halton's, and worth a slow import


class NoTrialSurvives(InputError):
    """Nothing within the bounds can be propagated to the last sample."""


def search_points(space: Space, nominal: Floats, axes: Indices, count: int, seed: int) -> Floats:
    """The scenario's own values, then evenly spread ones along the axes that need a search."""
    points = np.tile(nominal, (count, 1))
    points[1:, axes] = _even_points(count - 1, len(axes), seed)
    if len(attitude := space.attitude) and len(others := points[1:]):
        others[:] = space.with_attitudes(others, uniform_quaternions(others[:, attitude]))
    return points


def _even_points(count: int, keys: int, seed: int) -> Floats:
    if keys < _SOBOL_KEYS:
        return halton(count, keys, seed)
    from scipy.stats.qmc import Sobol

    with warnings.catch_warnings(action="ignore"):  # about counts that are no power of two
        return np.asarray(Sobol(keys, rng=seed).random(count))


def score(trials: Trials, arc: Measurements, points: Floats) -> tuple[Floats, Floats]:
    """The points with their linear keys solved, and their misfits."""
    size, model = batch_size(arc), trials.model
    batches = (points[first : first + size] for first in range(0, len(points), size))
    found = np.concatenate(trials.context.run_searches(partial(trials.misfits, arc), batches))
    misfits = found[:, -1]
    if np.isnan(misfits).all() and model.drop_divergent:
        model.drop_divergent = False
        return score(trials, arc, points)
    if np.isnan(misfits).all():
        problem = f"no trial within the bounds reaches the last sample: {model.failure}"
        raise NoTrialSurvives(problem, "fit.parameters")
    return found[:, :-1], misfits


def rescored(
    trials: Trials, arc: Measurements, starts: Starts, nominal: Floats, most: int
) -> Starts:
    """At most so many starts for another arc, led by the scenario's own values if those fit best.

    The first part of the arc may have led every start away from a good first guess.
    """
    solved, misfits = score(trials, arc, np.vstack([starts.points[:most], nominal]))
    points, best = solved[:-1], int(np.nanargmin(misfits))
    if best == len(points):
        return Starts(np.vstack([solved[-1], points[: most - 1]]), 0, starts.jacobian)
    return Starts(points, best, starts.jacobian)
