"""The residuals of trial points. They are counted, and cached so that a stopped fit can resume."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np

from polhode.core.quantity import Floats
from polhode.estimation.least_squares import LinearPart, Residuals
from polhode.estimation.measurements import Measurements
from polhode.fitting.context import FitContext
from polhode.fitting.model import ForwardModel
from polhode.fitting.noise import Weighting, initial_weighting, weigh
from polhode.fitting.prediction import Prediction
from polhode.fitting.projection import Projection
from polhode.fitting.settings import Fit


class Trials:
    """Compares one model with arcs of `data`, which are the samples to be fitted.

    Attributes:
        name: The start of each key in the cache.
        linear: Which keys are solved for at each trial, and so need no search.
        match: Whether a gyro's reading is compared with the nearest point of the polhode.
    """

    def __init__(
        self, model: ForwardModel, fit: Fit, data: Measurements, context: FitContext
    ) -> None:
        self.model, self.fit, self.data, self.context = model, fit, data, context
        # Without the phase, a gyro's bias also moves the point of the polhode that it matches.
        self.linear = model.space.linear & model.follow_phase
        self._instantaneous = not fit.averaged and fit.bin_s is None
        self.match = self._instantaneous and not model.follow_phase and "gyro" in data.kinds
        self.name: tuple[Any, ...] = context.case, data.time_s[-1]
        self._counts: list[int] = []  # appended to by several threads

    def with_model(self, model: ForwardModel, name: str) -> Self:
        """The trials of another model, which are cached apart but counted together."""
        other = copy.copy(self)
        other.model, other.name = model, (*self.name, name)
        return other

    @property
    def count(self) -> int:
        """How many points have been tried."""
        return sum(self._counts)

    @count.setter
    def count(self, count: int) -> None:
        self._counts[:] = [count]

    def cached(self, key: tuple[Any, ...], compute: Callable[[], Floats], lasting: bool) -> Floats:
        """`FitContext.cached`, under a key that also names the case, the model and its space."""
        space = self.model.space
        key = *self.name, space.origin, space.reference, *key
        return self.context.cached(key, compute, lasting)

    def misfits(self, arc: Measurements, points: Floats) -> Floats:
        """Each point, and then its mean absolute residual, which a few spikes cannot mislead."""
        weights = 1 / arc.sigma[np.isfinite(arc.values)]

        def compute() -> Floats:
            if self.linear.any():
                projection = Projection(self.model, self.model.space, arc, weights)
                solved, errors = np.hsplit(projection.solved(points, True), [points.shape[1]])
            else:
                weighting = initial_weighting(arc, self.match)
                solved, errors = points, self._errors(arc, weighting, points)
            return np.column_stack([solved, np.average(np.abs(errors), 1, weights)])

        key = "misfits", len(arc.time_s), self.model.drop_divergent, points
        found = self.cached(key, compute, lasting=True)
        self._counts.append(len(points))
        return found

    def residuals(self, arc: Measurements, weighting: Weighting) -> Residuals:
        """The function that least squares minimises: weighted residuals, then those of priors."""
        weights = np.nan_to_num(1 / weighting.noise)[np.isfinite(arc.values)]
        key = "residuals", self.model.drop_divergent, *weighting

        def function(points: Floats) -> Floats:
            compute = partial(self._errors, arc, weighting, points)
            errors = self.cached((*key, points), compute, lasting=False)
            self._counts.append(len(points))
            return np.hstack([errors * weights, self.model.space.prior_residuals(points)])

        return function

    def linear_part(self, arc: Measurements, weighting: Weighting) -> LinearPart | None:
        """How least squares solves for the linear keys, if there are any."""
        if not self.linear.any():
            return None
        weights = np.nan_to_num(1 / weighting.noise)[np.isfinite(arc.values)]
        projection = Projection(self.model, self.model.space, arc, weights)

        def solved(points: Floats) -> tuple[Floats, Floats]:
            compute = partial(projection.solved, points)
            found = self.cached(("solved", weights, points), compute, lasting=False)
            points, errors = np.hsplit(found, [points.shape[1]])
            self._counts.append(len(points))
            return points, np.hstack([errors * weights, self.model.space.prior_residuals(points)])

        return LinearPart(self.linear, solved, projection.slopes)

    def weighting_at(self, arc: Measurements, point: Floats) -> Weighting:
        """The weights that suit the residuals of this point."""
        prediction = self.prediction(arc, point)
        return weigh(arc, prediction, self.match, len(point), self.fit.outlier_sigma)

    def prediction(self, arc: Measurements, point: Floats) -> Prediction:
        """Telemetry that is already averaged does not scatter with the nutation."""
        prediction = self.model.at(point, arc)
        if self._instantaneous:
            return prediction
        return prediction._replace(swing=np.zeros_like(prediction.swing))

    def _errors(self, arc: Measurements, weighting: Weighting, points: Floats) -> Floats:
        """Measured minus fitted, as `[case, value]` without the blanks."""
        batches, present = self.model.batches(points, arc, may_drop=True), np.isfinite(arc.values)
        return np.concatenate([weighting.residual(arc, each)[:, present] for each in batches])
