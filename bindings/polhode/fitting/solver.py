"""One case's fit: a global search, then least squares from its best points."""

import dataclasses
import warnings
from fnmatch import fnmatch
from functools import partial
from typing import Any

import numpy as np
from scipy.stats.qmc import Sobol

from polhode.attitude.methods import is_short
from polhode.attitude.settings import Propagation
from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode.estimation.least_squares import (
    CONVERGED,
    LinearPart,
    Residuals,
    Solution,
    across_jumps,
    gauss_newton,
    levenberg_marquardt,
)
from polhode.estimation.measurements import Measurements
from polhode.estimation.unknown_attitude import uniform_quaternions
from polhode.fitting.brackets import bracketed
from polhode.fitting.context import FitContext
from polhode.fitting.misfit import explains_nothing, is_gross_misfit
from polhode.fitting.model import ForwardModel, Tables, batch_size
from polhode.fitting.noise import Weighting, initial_weighting, weigh
from polhode.fitting.outputs import case_outputs
from polhode.fitting.prediction import Prediction
from polhode.fitting.projection import Projection
from polhode.fitting.settings import Fit
from polhode.fitting.space import Space
from polhode.fitting.starts import distinct, doubling_arcs, growing_arcs, spread_starts
from polhode.statistics.noise import variance_inflation

SEARCH_TOLERANCE = 0.1  # keeps poor trials averaged; the fit ends without its error
_SEARCH_SAMPLES, _COSTLY_SEARCH_SAMPLES = 64, 16  # for each parameter
_MANY_KEYS, _MOST_EXTRA_STARTS = 10, 2  # the second is a factor
_MOST_REWEIGHTINGS = 8
_WEIGHTS_SETTLED = 0.05
_ROUGHLY_CONVERGED = 1.0  # a fall in chi-square that moves no parameter by over its sigma
_LINEAR_STEP = 0.05  # in the cube
_DIRECT_SPAN_S, _DIRECT_TURNS = 120 * 86400.0, 5e6  # under torque, about a minute a batch
_SEARCH_SHARE, _LEAST_SQUARES_END = 0.25, 0.9  # of the progress
_SEAM_SIGMAS = 5.0
_EVENT_TIME = "propagate.events.*.time_s"
_USUAL_TRIALS = 25  # in a stage, for each parameter


class NoTrialSurvives(InputError):
    """Nothing within the bounds can be propagated to the last sample."""


class Solver:
    """Fits the case that `context` names."""

    _name: tuple[Any, ...]  # the start of each key in the cache

    def __init__(
        self,
        tables: Tables,
        fit: Fit,
        space: Space,
        follow_phase: bool,
        context: FitContext,
        data: Measurements,
    ) -> None:
        self._whole = data
        data = self._whole.to_fit()
        self._tables, self._fit, self._space, self._data = tables, fit, space, data
        self._context = context
        self._name = context.case, self._whole.until_s, space.origin, space.reference
        costly = bool(tables.propagate.torques) and data.time_s[-1] > _DIRECT_SPAN_S
        samples_each = _COSTLY_SEARCH_SAMPLES if costly else _SEARCH_SAMPLES
        # Without the phase, a gyro's bias also moves the point of the polhode that it matches.
        self._linear = space.linear & follow_phase
        self._searched = np.flatnonzero(~self._linear[: space.fitted])
        self._search_samples = fit.search_samples or max(samples_each * len(self._searched), 1)
        self._timed = [axis for axis, key in enumerate(space.keys) if fnmatch(key, _EVENT_TIME)]
        self._jumps = bool(self._timed) or tables.propagate.deadband is not None
        self._instantaneous = not fit.averaged and fit.bin_s is None
        self._match = self._instantaneous and not follow_phase and "gyro" in data.kinds
        self._refine = not follow_phase and refines(tables.propagate, fit, data)
        self._model = ForwardModel(tables, space, follow_phase, context)
        self._rough: ForwardModel | None = None
        self._follow_phase, self._arcs = follow_phase, [data]
        if follow_phase or tables.propagate.torques:
            arcs = growing_arcs if follow_phase else doubling_arcs
            self._arcs = list(arcs(data, max(space.fitted, space.unknowns)))
        self._nominal = space.point_of(tables)
        self._trials: list[int] = []  # appended to by several threads
        self._stage = (0.0, _SEARCH_SHARE, 0, self._search_samples)
        context.progress = self._progress

    def solve(self) -> dict[str, Any]:
        """The outputs of a `SpinFit` that differ between cases.

        If an angle comes out near bounds that span a whole turn, the fit is repeated with its axis
        centred there, so that the two sides of the seam are one solution.
        """
        found, space = self.solve_in_cube(), self._space
        others = np.full(len(space.keys) - space.fitted, np.nan)
        estimate = np.append(found["estimate"], found.get("uncertain_estimate", others))
        sigma = np.append(found["sigma"], found.get("uncertain_sigma", others))
        margin = np.abs(estimate[:, None] - space.bounds).min(axis=1)
        if not (space.periodic & (margin <= _SEAM_SIGMAS * sigma)).any():
            return found
        angles = {space.keys[index]: estimate[index] for index in np.flatnonzero(space.periodic)}
        settings = (
            self._tables.with_values(angles),
            self._fit,
            space.centred_on(estimate),
            self._follow_phase,
        )
        self._context.clear_temporary()
        again = Solver(*settings, self._context, self._whole).solve_in_cube()
        return again | {"propagations": again["propagations"] + found["propagations"]}

    def solve_in_cube(self) -> dict[str, Any]:
        """The same, with every bound taken as a limit."""
        accurate, name, arcs = self._model, self._name, self._arcs[:-1]
        self._rough = self._cheaper_model()
        if self._rough:  # it goes through the whole arc, which leaves the accurate one a last step
            self._model, self._name, arcs = self._rough, ("rough", *name), self._arcs
        points, misfits = self._search(self._arcs[0], self._search_points())
        starts = spread_starts(points, misfits, self._starts_on(self._arcs[0]))
        lengths = np.cumsum([0.0, *(arc.time_s[-1] for arc in (*arcs, self._data))])
        ends = np.interp(lengths, lengths[[0, -1]], [_SEARCH_SHARE, _LEAST_SQUARES_END])
        for index, arc in enumerate(arcs):
            self._begin_stage(*ends[index : index + 2])
            starts = self._starts_after(arc, starts)
        accurate.drop_divergent = self._model.drop_divergent
        self._model, self._name = accurate, name
        self._begin_stage(*ends[-2:])
        solutions, weighting = self._fit_all(starts)
        if len(self._space.attitude):
            solutions, points = self._about_best(solutions, points)
        data, best = self._data, solutions[0]
        self._begin_stage(_LEAST_SQUARES_END, 1.0)
        if self._refine and not self._is_resolved(best.point, weighting):
            data, best, weighting = self._refined(best, weighting)
        if self._timed:
            function = self._residuals(self._model, data, weighting)
            best = bracketed(function, self._space, best, self._timed)
        solutions += solutions[:1] * (self._fit.starts - len(solutions))
        outputs = case_outputs(
            self._model, self._space, self._whole, data, best, weighting, solutions, self._match
        )
        if set(data.kinds) <= {"gyro", "spin_rate"}:
            outputs["search_misfit_deg_s"] = misfits
        else:
            weight = np.mean(1 / self._arcs[0].sigma[np.isfinite(self._arcs[0].values)])
            outputs["search_misfit"] = misfits * weight
        if len(self._space.attitude):
            outputs["quaternion"] = self._space.quaternions(best.point)
        fitted, rough = self._space.fitted, self._space.values(solutions[0].point)
        return outputs | {
            "search_value": self._space.values(points)[:, :fitted],
            "averaging_shift": outputs["estimate"] - rough[:fitted],
            **self._failures(data, best, weighting),
            "converged": np.int8(best.converged),
            "propagations": np.int64(sum(self._trials)),
        }

    def _cheaper_model(self) -> ForwardModel | None:
        """That at the search's tolerance, if it averages the scenario's own values further."""
        settings = self._tables.propagate
        chooses = settings.method == "auto" and settings.averaging_tolerance is None
        if self._follow_phase or not settings.torques or not chooses:
            return None
        rough = self._model.with_values({"propagate.averaging_tolerance": SEARCH_TOLERANCE})
        usual, loose = (
            each.averaging_depth(self._nominal, self._arcs[0]) for each in (self._model, rough)
        )
        return rough if loose > usual else None

    def _is_resolved(self, point: Floats, weighting: Weighting) -> bool:
        """Whether the spin was followed throughout, too closely for a direct step to move a key."""
        if not self._tables.propagate.torques:
            return False
        runs, motion = self._model.varied(point, self._data, {}, 2)
        own, coarse = (weighting.residual(self._data, runs.case(case)) for case in range(2))
        error = ((own - coarse) / weighting.noise)[np.isfinite(weighting.noise)]
        return bool(motion["averaged_s"][0] == 0 and np.sum(error**2) < CONVERGED)

    def _starts_on(self, arc: Measurements) -> int:
        """Many keys leave many minima, and a short first part of the arc affords more starts."""
        if not self._follow_phase or len(self._searched) < _MANY_KEYS:
            return self._fit.starts
        shortness = len(self._data.time_s) / len(arc.time_s)
        return round(self._fit.starts * min(shortness, _MOST_EXTRA_STARTS))

    def _about_best(
        self, solutions: list[Solution], points: Floats
    ) -> tuple[list[Solution], Floats]:
        """Count rotations from the best attitude, so that their sigmas are about body axes."""
        tried = self._space.quaternions(points)
        self._space, solutions = self._space.about_best(solutions)
        self._name = (*self._name[:-1], self._space.reference)
        self._model.use_space(self._space)
        return solutions, self._space.with_attitudes(points, tried)

    def _failures(self, data: Measurements, best: Solution, weighting: Weighting) -> dict[str, Any]:
        prediction = self._prediction(data, best.point)
        residual = np.where(np.isnan(weighting.noise), np.nan, weighting.residual(data, prediction))
        swing = np.where(weighting.matched[:, None], 0.0, prediction.swing)
        spin = max(data.peak_rate_deg_s, np.abs(self._tables.propagate.given_rate_deg_s).max())
        return {
            "gross_misfit": is_gross_misfit(data, residual, swing, spin, self._follow_phase),
            "explains_nothing": np.int8(explains_nothing(data, residual, swing)),
        }

    def _begin_stage(self, start: float, end: float) -> None:
        self._stage = start, end, sum(self._trials), _USUAL_TRIALS * len(self._nominal)

    def _progress(self) -> float:
        """Within a stage this is an estimate, since the number of iterations is unknown."""
        start, end, before, usual = self._stage
        return float(end - (end - start) * np.exp(-2 * (sum(self._trials) - before) / usual))

    def _search_points(self) -> Floats:
        """The scenario's own values, then a Sobol sequence in the keys that need a search."""
        points = np.tile(self._nominal, (self._search_samples, 1))
        sobol = Sobol(len(self._searched), rng=self._fit.seed)
        with warnings.catch_warnings(action="ignore"):  # about counts that are no power of two
            points[1:, self._searched] = sobol.random(self._search_samples - 1)
        if len(attitude := self._space.attitude) and len(others := points[1:]):
            others[:] = self._space.with_attitudes(others, uniform_quaternions(others[:, attitude]))
        return points

    def _search(self, arc: Measurements, points: Floats) -> tuple[Floats, Floats]:
        """The points with their linear keys solved, and their misfits."""
        size = batch_size(arc)
        batches = (points[first : first + size] for first in range(0, len(points), size))
        found = np.concatenate(self._context.run_searches(partial(self._misfits, arc), batches))
        misfits = found[:, -1]
        if np.isnan(misfits).all() and self._model.drop_divergent:
            self._model.drop_divergent = False
            return self._search(arc, points)
        if np.isnan(misfits).all():
            problem = f"no trial within the bounds reaches the last sample: {self._model.failure}"
            raise NoTrialSurvives(problem, "fit.parameters")
        return found[:, :-1], misfits

    def _misfits(self, arc: Measurements, points: Floats) -> Floats:
        """Each point, and then its mean absolute residual, which a few spikes cannot mislead."""
        weights = 1 / arc.sigma[np.isfinite(arc.values)]

        def compute() -> Floats:
            if self._linear.any():
                projection = Projection(self._model, self._space, arc, weights)
                solved, errors = np.hsplit(projection.solved(points, True), [points.shape[1]])
            else:
                weighting = initial_weighting(arc, self._match)
                solved, errors = points, _errors(self._model, arc, weighting, points)
            return np.column_stack([solved, np.average(np.abs(errors), 1, weights)])

        key = *self._name, "trials", len(arc.time_s), self._model.drop_divergent, points
        found = self._context.cached(key, compute, lasting=True)
        self._trials.append(len(points))
        return found

    def _residuals(self, model: ForwardModel, arc: Measurements, weighting: Weighting) -> Residuals:
        weights = np.nan_to_num(1 / weighting.noise)[np.isfinite(arc.values)]
        key = *self._name, model is self._model, model.drop_divergent, *weighting

        def function(points: Floats) -> Floats:
            compute = partial(_errors, model, arc, weighting, points)
            errors = self._context.cached((*key, points), compute, lasting=False)
            self._trials.append(len(points))
            return np.hstack([errors * weights, self._space.prior_residuals(points)])

        return function

    def _linear_part(self, arc: Measurements, weighting: Weighting) -> LinearPart | None:
        if not self._linear.any():
            return None
        weights = np.nan_to_num(1 / weighting.noise)[np.isfinite(arc.values)]
        projection = Projection(self._model, self._space, arc, weights)

        def solved(points: Floats) -> tuple[Floats, Floats]:
            key, compute = (*self._name, "solved", weights), partial(projection.solved, points)
            found = self._context.cached((*key, points), compute, lasting=False)
            points, errors = np.hsplit(found, [points.shape[1]])
            self._trials.append(len(points))
            return points, np.hstack([errors * weights, self._space.prior_residuals(points)])

        return LinearPart(self._linear, solved, projection.slopes)

    def _weighting_at(self, arc: Measurements, point: Floats) -> Weighting:
        prediction = self._prediction(arc, point)
        return weigh(arc, prediction, self._match, len(point), self._fit.outlier_sigma)

    def _prediction(self, arc: Measurements, point: Floats) -> Prediction:
        """Telemetry that is already averaged does not scatter with the nutation."""
        prediction = self._model.at(point, arc)
        if self._instantaneous:
            return prediction
        return prediction._replace(swing=np.zeros_like(prediction.swing))

    def _starts_after(self, arc: Measurements, starts: Floats) -> Floats:
        """Refine the starting points on the first part of the arc."""
        before = sum(self._trials)

        def compute() -> Floats:
            found = distinct(self._fit_arc(arc, starts)[0])
            if len(self._space.attitude):  # back from the bounds, by the shortest rotation
                found = self._space.with_attitudes(found, self._space.quaternions(found))
            self._context.clear_temporary()
            return np.append(found, [sum(self._trials), self._model.drop_divergent])

        key = *self._name, len(arc.time_s)
        *found, trials, dropping = self._context.cached(key, compute, lasting=True)
        self._trials, self._model.drop_divergent = [max(before, int(trials))], bool(dropping)
        return np.reshape(found, (-1, len(self._nominal)))

    def _fit_all(self, starts: Floats) -> tuple[list[Solution], Weighting]:
        """The fit to all the data, which is never worse than the scenario's own values."""
        solutions, weighting = self._fit_arc(self._data, starts)
        function = self._residuals(self._model, self._data, weighting)
        if np.sum(function(self._nominal[None]) ** 2) < solutions[0].chi_square:
            return self._fit_arc(self._data, self._nominal[None])
        return solutions, weighting

    def _fit_arc(self, arc: Measurements, starts: Floats) -> tuple[list[Solution], Weighting]:
        """Iteratively reweighted least squares: the solutions, best first, and the weights."""
        # The first part of the arc may have led every start away from a good first guess.
        count = self._starts_on(arc)
        starts = starts[:count]
        solved, misfits = self._search(arc, np.vstack([starts, self._nominal]))
        starts = solved[:-1]
        if (best := int(np.nanargmin(misfits))) == len(starts):
            starts, best = np.vstack([solved[-1], starts[: count - 1]]), 0
        weighting, hint = self._weighting_at(arc, starts[best]), None
        if self._rough and self._rough is not self._model:
            guess = levenberg_marquardt(self._residuals(self._rough, arc, weighting), starts[0])
            hint = guess.jacobian if guess.converged else None
        descend = across_jumps if self._jumps else levenberg_marquardt
        tolerance = self._tolerance(arc, starts[best], weighting)
        for remaining in reversed(range(_MOST_REWEIGHTINGS)):
            function = self._residuals(self._model, arc, weighting)
            part = self._linear_part(arc, weighting)
            minimum = partial(descend, function, part=part, tolerance=tolerance)
            first = minimum(starts[0], jacobian=hint)
            from_start = partial(minimum, to_beat=first.chi_square, known=first)
            solutions = [first, *self._context.run_searches(from_start, starts[1:])]
            solutions.sort(key=lambda each: each.chi_square)
            update = self._weighting_at(arc, solutions[0].point)
            used, tolerance = tolerance, self._tolerance(arc, solutions[0].point, update)
            if not remaining or (_weights_converged(weighting, update) and used <= 2 * tolerance):
                break
            if len(arc.kinds) > 1 and not self._match:
                update = self._reweighted_linearly(arc, solutions[0], weighting, update)
            hint = _reweighted(solutions[0].jacobian, arc, weighting, update)
            starts, weighting = distinct(_candidates(solutions)), update
        return solutions, weighting

    def _tolerance(self, arc: Measurements, point: Floats, weighting: Weighting) -> float:
        """The fall in chi-square that is not worth an iteration.

        A first part of the arc only gives starts, and correlated residuals will widen the sigmas.
        """
        if not self._follow_phase:
            return CONVERGED
        if arc is not self._data:
            return _ROUGHLY_CONVERGED
        scaled = weighting.residual(arc, self._prediction(arc, point)) / weighting.noise
        series = (scaled[rows] for rows, _ in arc.by_series() if np.isfinite(scaled[rows]).any())
        inflation = max(map(variance_inflation, series), default=1.0)
        return min(CONVERGED * inflation, _ROUGHLY_CONVERGED / 4)

    def _reweighted_linearly(
        self, arc: Measurements, best: Solution, old: Weighting, new: Weighting
    ) -> Weighting:
        """One noise level per series converges slowly, so iterate on the linearised model."""
        present = np.isfinite(arc.values)
        noise = np.nan_to_num(old.noise)[present]
        slopes = best.jacobian[: len(noise)] * noise[:, None]
        system = np.column_stack([best.jacobian, best.residuals])
        for _ in range(_MOST_REWEIGHTINGS):
            weighted = _reweighted(system, arc, old, new)
            step = np.linalg.lstsq(weighted[:, :-1], -weighted[:, -1])[0]
            if np.abs(step).max() > _LINEAR_STEP:
                break
            offset = np.zeros_like(arc.values)
            offset[present] = slopes @ (np.clip(best.point + step, 0.0, 1.0) - best.point)
            new = self._weighting_at(dataclasses.replace(arc, offset=offset), best.point)
        return new

    def _refined(self, rough: Solution, old: Weighting) -> tuple[Measurements, Solution, Weighting]:
        """The solution by direct integration, with the averaging's error as the data's offset."""
        data, present = self._data, np.isfinite(self._data.values)
        direct = self._model.direct(self._model.at(rough.point, data).sense_known)
        best = gauss_newton(self._residuals(direct, data, old), rough, self._jumps)
        averaged, offset = self._model.at(best.point, data), np.zeros_like(data.values)
        measured, prior = np.split(best.residuals, [present.sum()])
        error = measured * old.noise[present] - old.residual(data, averaged)[present]
        offset[present] = np.nan_to_num(error)
        data = dataclasses.replace(data, offset=offset)
        new = self._weighting_at(data, best.point)
        jacobian = _reweighted(best.jacobian, data, old, new)
        residuals = np.nan_to_num(new.residual(data, averaged) / new.noise)[present]
        return data, best._replace(residuals=np.append(residuals, prior), jacobian=jacobian), new


def refines(settings: Propagation, fit: Fit, data: Measurements) -> bool:
    """Whether trials are averaged, and direct integration can then be afforded."""
    span = data.time_s[-1]
    turns = max(data.peak_rate_deg_s, np.abs(settings.given_rate_deg_s).max()) * span / 360
    affordable = not settings.torques or (span <= _DIRECT_SPAN_S and turns <= _DIRECT_TURNS)
    averaged = settings.method == "auto" and not is_short(settings, 2 * np.pi * turns)
    return bool(fit.refine_directly and averaged and affordable)


def _errors(model: ForwardModel, arc: Measurements, weighting: Weighting, points: Floats) -> Floats:
    """Measured minus fitted, as `[case, value]` without the blanks."""
    batches, present = model.batches(points, arc, may_drop=True), np.isfinite(arc.values)
    return np.concatenate([weighting.residual(arc, each)[:, present] for each in batches])


def _reweighted(rows: Floats, arc: Measurements, old: Weighting, new: Weighting) -> Floats:
    """A Jacobian under other weights. Its last rows may be those of priors, which stay."""
    change = np.nan_to_num(old.noise / new.noise)[np.isfinite(arc.values)]
    return rows * np.append(change, np.ones(len(rows) - len(change)))[:, None]


def _candidates(solutions: list[Solution]) -> list[Solution]:
    """Those that new weights could still make the best."""
    limit = 2 * solutions[0].chi_square + len(solutions[0].residuals)
    return [each for each in solutions if each.chi_square <= limit]


def _weights_converged(old: Weighting, new: Weighting) -> bool:
    """Whether the same values count, and nearly all of them about as much."""
    moved = np.abs(new.noise / old.noise - 1) > _WEIGHTS_SETTLED
    same = np.array_equal(np.isnan(old.noise), np.isnan(new.noise))
    return same and moved.mean() < _WEIGHTS_SETTLED
