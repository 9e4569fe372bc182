"""One case's fit: a global search, then least squares from its best points."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.stats.qmc import Sobol

from polhode._quantity import Floats
from polhode.attitude.table_store import TableStore
from polhode.errors import InputError
from polhode.fitting.descent import Residuals, Solution, descend
from polhode.fitting.measurements import Measurements
from polhode.fitting.model import RateModel, Tables
from polhode.fitting.noise import Weighing, autocorrelation, rough_weighing, weigh, widening
from polhode.fitting.settings import Fit
from polhode.fitting.space import Space
from polhode.fitting.uncertainty import uncertainty

_SAMPLES_PER_PARAMETER = 64
_APART = 0.2  # along some axis of the cube, between two starts
_ARC_GROWTH = 4.0
_FIRST_ARC_DEG = 720.0
_MOST_REWEIGHTINGS = 8
_WEIGHTS_SETTLED = 0.05
_FINER = 4.0


class NoTrialSurvives(InputError):
    """Nothing within the bounds can be propagated to the last sample."""


class Solver:
    """`report` hears the fraction done, and may raise to stop the work."""

    def __init__(
        self,
        tables: Tables,
        fit: Fit,
        space: Space,
        data: Measurements,
        follow_phase: bool,
        store: TableStore,
        report: Callable[[float], None],
    ) -> None:
        self._tables, self._fit, self._space, self._data = tables, fit, space, data
        self._done, self._instants = 0.0, not fit.averaged and fit.bin_s is None
        self._match = self._instants and not follow_phase and len(data.channels) == 3
        self._model = RateModel(
            tables, space, len(data.channels), follow_phase, store, lambda: report(self._done)
        )
        self._arcs = list(_growing_arcs(data, len(space.keys))) if follow_phase else [data]

    def solve(self) -> dict[str, Any]:
        """The outputs of a `SpinFit` that differ between cases."""
        points = self._search_points()
        misfits = self._misfits(self._arcs[0], points)
        starts = _spread_starts(points, misfits, self._fit.starts)
        for arc in self._arcs:
            solutions, weighing = self._fit_arc(arc, starts)
            starts = _distinct(solutions)
        outputs = self._residual_outputs(solutions[0], weighing)
        error = self._numerical_error(solutions[0], weighing)
        solutions += solutions[:1] * (self._fit.starts - len(solutions))
        outputs |= uncertainty(self._space, solutions, outputs["sigma_factor"], error)
        return outputs | {
            "search_value": self._space.values(points),
            "search_misfit_deg_s": misfits,
            "converged": np.int8(solutions[0].converged),
            "propagations": np.int64(self._model.propagations),
        }

    def _search_points(self) -> Floats:
        """The scenario's own values, then a Sobol sequence."""
        size = len(self._space.keys)
        count = self._fit.search_samples or _SAMPLES_PER_PARAMETER * size
        with warnings.catch_warnings(action="ignore"):  # about counts that are no power of two
            points = Sobol(size, rng=self._fit.seed).random(count - 1)
        return np.vstack([self._space.point_of(self._tables), points])

    def _errors(self, arc: Measurements, weighing: Weighing, points: Floats) -> Iterator[Floats]:
        """Measured minus fitted, as `[case, value]` without the blanks, a batch at a time."""
        for prediction in self._model.batches(points, arc.time_s):
            yield weighing.residual(arc, prediction)[:, np.isfinite(arc.rate_deg_s)]

    def _misfits(self, arc: Measurements, points: Floats) -> Floats:
        """Mean absolute residuals, which a few spikes cannot mislead."""
        weights = 1 / arc.sigma_deg_s[np.isfinite(arc.rate_deg_s)]
        batches = self._errors(arc, rough_weighing(arc, self._match), points)
        misfits = np.concatenate([np.average(np.abs(each), 1, weights) for each in batches])
        if np.isnan(misfits).all():
            problem = f"no trial within the bounds reaches the last sample: {self._model.failure}"
            raise NoTrialSurvives(problem, "fit.parameters")
        return misfits

    def _weighing_at(self, arc: Measurements, point: Floats) -> Weighing:
        prediction = self._model.at(point, arc.time_s)
        prediction = prediction._replace(swing=prediction.swing * self._instants)
        return weigh(arc, prediction, self._match, len(point), self._fit.outlier_sigma)

    def _residuals(self, arc: Measurements, weighing: Weighing) -> Residuals:
        weights = np.nan_to_num(1 / weighing.noise)[np.isfinite(arc.rate_deg_s)]
        return lambda points: np.concatenate(list(self._errors(arc, weighing, points))) * weights

    def _fit_arc(self, arc: Measurements, starts: Floats) -> tuple[list[Solution], Weighing]:
        """Solutions, the best first, and their weights. These follow the best until they settle."""
        weighing = self._weighing_at(arc, starts[np.nanargmin(self._misfits(arc, starts))])
        found: list[tuple[Floats, Floats | None]] = [(start, None) for start in starts]
        for remaining in reversed(range(_MOST_REWEIGHTINGS)):
            solve = partial(descend, self._residuals(arc, weighing))
            solutions = sorted((solve(*each) for each in found), key=lambda each: each.chi_square)
            self._done += (1 - self._done) / (2 + len(self._arcs))
            update = self._weighing_at(arc, solutions[0].point)
            if not remaining or _alike(weighing, update):
                break
            rescale = np.nan_to_num(weighing.noise / update.noise)[np.isfinite(arc.rate_deg_s)]
            found = [(each.point, each.jacobian * rescale[:, None]) for each in _apart(solutions)]
            weighing = update
        return solutions, weighing

    def _numerical_error(self, best: Solution, weighing: Weighing) -> Floats:
        """How much of each residual, in sigmas, comes from the integration's own error."""
        data = self._data
        finer = weighing.residual(data, self._model.finer(_FINER).at(best.point, data.time_s))
        change = best.residuals - (finer / weighing.noise)[np.isfinite(data.rate_deg_s)]
        return np.nan_to_num(change) * _FINER / (_FINER - 1)

    def _residual_outputs(self, best: Solution, weighing: Weighing) -> dict[str, Any]:
        data, used = self._data, np.isfinite(weighing.noise)
        residual = weighing.residual(data, self._model.at(best.point, data.time_s))
        reduced = best.chi_square / max(weighing.freedom.sum() - len(best.point), 1.0)
        correlation = autocorrelation(residual / weighing.noise)
        times = self._tables.propagate._times()
        nearest = np.searchsorted((data.time_s[1:] + data.time_s[:-1]) / 2, times)
        return {
            "fitted_deg_s": data.rate_deg_s - residual,
            "residual_deg_s": residual,
            "noise_deg_s": weighing.noise,
            "residual_rms_deg_s": np.sqrt(np.mean(residual[used] ** 2)),
            "reduced_chi_square": reduced,
            "residual_autocorrelation": correlation,
            "sigma_factor": widening(reduced, correlation, used.sum()),
            "values_used": used.sum(),
            "outliers": np.isfinite(data.rate_deg_s).sum() - used.sum(),
            "curve_deg_s": self._model.at(best.point, times).facing(data.rate_deg_s[nearest]),
        }


def _alike(old: Weighing, new: Weighing) -> bool:
    """Whether the same values count, and nearly all of them about as much."""
    moved = np.abs(new.noise / old.noise - 1) > _WEIGHTS_SETTLED
    same = np.array_equal(np.isnan(old.noise), np.isnan(new.noise))
    return same and moved.mean() < _WEIGHTS_SETTLED


def _growing_arcs(data: Measurements, unknowns: int) -> Iterator[Measurements]:
    """Ever longer beginnings of the data, so that no whole turn is gained or lost on the way."""
    turned = np.nanmax(np.abs(data.rate_deg_s)) * data.time_s
    values = np.cumsum(np.isfinite(data.rate_deg_s).sum(axis=1))
    last = max(np.searchsorted(turned, _FIRST_ARC_DEG), np.searchsorted(values, 8 * unknowns))
    while last < len(turned) / 2:
        yield data.rows(slice(last + 1))
        last = np.searchsorted(turned, _ARC_GROWTH * turned[last])
    yield data


def _spread_starts(points: Floats, misfits: Floats, count: int) -> Floats:
    """The best points that are not close to a better one."""
    left, starts = points[np.argsort(misfits)[: np.isfinite(misfits).sum()]], []
    while len(left) and len(starts) < count:
        starts.append(left[0])
        left = left[np.abs(left - left[0]).max(axis=1) > _APART]
    return np.array(starts)


def _apart(solutions: list[Solution]) -> list[Solution]:
    """The solutions without those that have met a better one."""
    kept: list[Solution] = []
    for each in solutions:
        moves = ((each.point - other.point, other.jacobian) for other in kept)
        if all(np.linalg.norm(j @ move) > 1 or np.abs(move).max() > _APART for move, j in moves):
            kept.append(each)
    return kept


def _distinct(solutions: list[Solution]) -> Floats:
    return np.array([each.point for each in _apart(solutions)])
