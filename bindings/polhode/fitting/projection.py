"""Variable projection: the sensors' errors that enter the readings linearly, solved in closed form.

Each such key multiplies one term in one channel of one sensor, so every channel is a small linear
least-squares problem of its own.
"""

from collections.abc import Iterator

import numpy as np

from polhode.core.quantity import Floats
from polhode.estimation.measurements import Indices, Measurements
from polhode.fitting.model import ForwardModel
from polhode.fitting.space import Space
from polhode.statistics.bounded import bounded_minimum

_RIDGE = 1e-10  # of the largest curvature: what the data leave open stays at the scenario's value
_SPIKE = 5.0  # times the median residual; in the search, a larger one loses weight


class Projection:
    """The linear keys of a fit to one arc, whose present values have these `weights`."""

    def __init__(
        self, model: ForwardModel, space: Space, arc: Measurements, weights: Floats
    ) -> None:
        self._model, self._space, self._arc = model, space, arc
        self._present = np.isfinite(arc.values)
        self._weights = np.zeros_like(arc.values)
        self._weights[self._present] = weights
        self._own = space.point_of(model.tables)

    def solved(self, points: Floats, robust: bool = False) -> Floats:
        """Each point with its best linear keys, followed by its measured minus fitted values."""
        points, errors, first = points.copy(), [], 0
        for prediction in self._model.batches(points, self._arc):
            some = points[first : first + len(prediction.values)]
            residual, first = self._arc.minus(prediction.values), first + len(some)
            for rows, channel, axes, terms in self._channels(prediction.perfect):
                own, weights = residual[:, rows, channel], self._weights[rows, channel]
                for _ in range(2 if robust else 1):
                    step = self._step(some[:, axes], axes, terms, own, weights)
                    some[:, axes] = np.clip(some[:, axes] + step, 0.0, 1.0).round(15)
                    own = own - (step[:, None] @ terms)[:, 0]
                    if robust:
                        size = np.abs(own * weights)
                        limit = _SPIKE * np.median(size, axis=1, keepdims=True) + 1e-300
                        weights = weights * limit / np.maximum(size, limit)
                residual[:, rows, channel] = own
            errors.append(residual[:, self._present])
        return np.hstack([points, np.concatenate(errors)])

    def slopes(self, point: Floats) -> Floats:
        """The Jacobian of the weighted residuals and the priors, in the linear keys."""
        found = np.zeros((*self._present.shape, len(point)))
        perfect = np.zeros((1, *self._present.shape))
        if any(key.startswith("fit.magnetometer.gain") for key in self._space.keys):
            perfect = next(self._model.batches(point[None], self._arc)).perfect
        for rows, channel, axes, terms in self._channels(perfect):
            found[rows[:, None], channel, axes] = -terms[0].T * self._weights[rows, channel, None]
        priors = np.diag(self._space.prior_slopes)[self._space.prior_slopes > 0]
        return np.vstack([found[self._present], priors])[:, self._space.linear]

    def _channels(self, perfect: Floats) -> Iterator[tuple[Indices, int, Indices, Floats]]:
        """Each channel's rows, its axes, and `[case, axis, row]`: its slopes along them."""
        for sensor, rows, _ in self._arc.by_sensor():
            for channel, (axes, places) in self._space.linear_terms(sensor.name).items():
                if len(known := rows[self._present[rows, channel]]):
                    terms = self._model.terms(perfect, self._arc, known, places)
                    yield known, channel, axes, terms * self._space.width[axes, None]

    def _step(
        self, point: Floats, axes: Indices, terms: Floats, residual: Floats, weights: Floats
    ) -> Floats:
        """To the least squares within the bounds. A case that failed stays where it is."""
        weighted = terms * weights[..., None, :] ** 2
        curvature = np.nan_to_num(weighted @ terms.mT)
        descent = np.nan_to_num(weighted @ residual[..., None])[..., 0]
        ridge = _RIDGE * np.maximum(curvature.max(axis=(1, 2)), 1.0)[:, None]
        prior = self._space.prior_slopes[axes] ** 2
        descent += ridge * (self._own[axes] - point)
        descent += prior * (self._space.prior_centre[axes] - point)
        curvature = curvature + (ridge + prior)[..., None] * np.eye(len(axes))
        return bounded_minimum(curvature, descent, -point, 1.0 - point)
