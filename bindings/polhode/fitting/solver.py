"""The stages of one case's fit, in order: the search, the descents, a direct step, the outputs."""

from fnmatch import fnmatch
from itertools import pairwise
from typing import Any

import numpy as np

from polhode.core.quantity import Floats
from polhode.estimation.least_squares import Solution
from polhode.estimation.measurements import Measurements
from polhode.fitting.brackets import bracketed
from polhode.fitting.context import FitContext
from polhode.fitting.descent import descend
from polhode.fitting.direct_step import (
    DIRECT_SPAN_S,
    is_resolved,
    refined,
    refines,
    starts_averaged,
)
from polhode.fitting.misfit import explains_nothing, is_gross_misfit
from polhode.fitting.model import ForwardModel, Tables
from polhode.fitting.noise import Weighting
from polhode.fitting.outputs import case_outputs
from polhode.fitting.search import rescored, score, search_points
from polhode.fitting.sensitivities import DisplacedRuns, displaced_runs
from polhode.fitting.settings import Fit
from polhode.fitting.space import Space
from polhode.fitting.starts import Starts, distinct, doubling_arcs, growing_arcs, spread_starts
from polhode.fitting.trials import Trials

SEARCH_TOLERANCE = 0.1  # keeps poor trials averaged; the fit ends without its error
_SEARCH_SAMPLES, _COSTLY_SEARCH_SAMPLES = 64, 16  # for each parameter
_MANY_KEYS, _MOST_EXTRA_STARTS = 10, 2  # the second is a factor
_SEARCH_SHARE, _LEAST_SQUARES_END = 0.25, 0.9  # of the progress
_SEAM_SIGMAS = 5.0
_EVENT_TIME = "propagate.events.*.time_s"
_USUAL_TRIALS = 25  # in a stage, for each parameter


class Solver:
    """Fits the case that `context` names."""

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
        self._tables, self._fit, self._data, self._context = tables, fit, data, context
        self._model = ForwardModel(tables, space, follow_phase, context)
        self._trials = Trials(self._model, fit, data, context)
        costly = bool(tables.propagate.torques) and data.time_s[-1] > DIRECT_SPAN_S
        samples_each = _COSTLY_SEARCH_SAMPLES if costly else _SEARCH_SAMPLES
        self._searched = np.flatnonzero(~self._trials.linear[: space.fitted])
        self._search_samples = fit.search_samples or max(samples_each * len(self._searched), 1)
        self._timed = [axis for axis, key in enumerate(space.keys) if fnmatch(key, _EVENT_TIME)]
        self._jumps = bool(self._timed) or tables.propagate.deadband is not None
        self._refine = not follow_phase and refines(tables.propagate, fit, data)
        self._follow_phase, self._arcs = follow_phase, [data]
        if follow_phase or tables.propagate.torques:
            arcs = growing_arcs if follow_phase else doubling_arcs
            self._arcs = list(arcs(data, max(space.fitted, space.unknowns)))
        self._nominal = space.point_of(tables)
        self._stage = (0.0, _SEARCH_SHARE, 0, self._search_samples)
        context.progress = self._progress

    def solve(self) -> dict[str, Any]:
        """The outputs of a `SpinFit` that differ between cases.

        If an angle comes out near bounds that span a whole turn, the fit is repeated with its axis
        centred there, so that the two sides of the seam are one solution.
        """
        found, space = self.solve_in_cube(), self._model.space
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
        trials, rough = self._trials, self._cheaper_trials()
        # A cheaper model goes through the whole arc, which leaves the accurate one a last descent.
        stages = [(rough, arc) for arc in self._arcs] if rough else []
        stages += [(trials, arc) for arc in ([self._data] if rough else self._arcs)]
        design = self._searched, self._search_samples, self._fit.seed
        points, misfits = score(
            *stages[0], search_points(self._model.space, self._nominal, *design)
        )
        starts = Starts(spread_starts(points, misfits, self._starts_on(self._arcs[0])))

        lengths = np.cumsum([0.0, *(arc.time_s[-1] for _, arc in stages)])
        ends = np.interp(lengths, lengths[[0, -1]], [_SEARCH_SHARE, _LEAST_SQUARES_END])
        for index, ((earlier, arc), (later, following)) in enumerate(pairwise(stages)):
            self._begin_stage(*ends[index : index + 2])
            starts = self._starts_after(earlier, arc, starts, following)
            later.model.drop_divergent = earlier.model.drop_divergent
            starts = rescored(later, following, starts, self._nominal, self._starts_on(following))
        self._begin_stage(*ends[-2:])
        solutions, weighting = self._fit_all(starts)
        if len(self._model.space.attitude):
            solutions, points = self._about_best(solutions, points)

        data, best, runs = self._data, solutions[0], None
        self._begin_stage(_LEAST_SQUARES_END, 1.0)
        if self._refine and not starts_averaged(trials, best.point):
            runs = displaced_runs(self._model, best.point, self._whole)  # the band needs them too
        if self._refine and not (runs and is_resolved(runs, data, weighting)):
            data, best, weighting = refined(trials, best, weighting, self._jumps)
            runs = None
        if self._timed:
            function = trials.residuals(data, weighting)
            best = bracketed(function, self._model.space, best, self._timed)
        runs = runs or displaced_runs(self._model, best.point, self._whole)
        found = self._outputs(runs, data, best, weighting, solutions)
        return found | self._search_outputs(points, misfits)

    def _cheaper_trials(self) -> Trials | None:
        """Those at the search's tolerance, if it averages the scenario's own values further."""
        settings = self._tables.propagate
        chooses = settings.method == "auto" and settings.averaging_tolerance is None
        if self._follow_phase or not settings.torques or not chooses:
            return None
        rough = self._model.with_values({"propagate.averaging_tolerance": SEARCH_TOLERANCE})
        depth = rough.averaging_depth(self._nominal, self._arcs[0])
        if depth == 0 or depth <= self._model.averaging_depth(self._nominal, self._arcs[0]):
            return None
        return self._trials.with_model(rough, "rough")

    def _starts_on(self, arc: Measurements) -> int:
        """Many keys leave many minima, and a short first part of the arc affords more starts."""
        if not self._follow_phase or len(self._searched) < _MANY_KEYS:
            return self._fit.starts
        shortness = len(self._data.time_s) / len(arc.time_s)
        return round(self._fit.starts * min(shortness, _MOST_EXTRA_STARTS))

    def _starts_after(
        self, trials: Trials, arc: Measurements, starts: Starts, following: Measurements
    ) -> Starts:
        """Refine the starting points on one arc, for the one that follows."""
        model, space, before = trials.model, trials.model.space, trials.count

        def compute() -> Floats:
            solutions = descend(trials, arc, starts, self._jumps)[0]
            points = distinct(solutions)
            if len(space.attitude):  # back from the bounds, by the shortest rotation
                points = space.with_attitudes(points, space.quaternions(points))
            self._context.clear_temporary()
            triangle = np.linalg.qr(solutions[0].jacobian, "r")
            return np.append(np.vstack([triangle, points]), [trials.count, model.drop_divergent])

        *found, count, dropping = trials.cached(("starts", len(arc.time_s)), compute, lasting=True)
        trials.count, model.drop_divergent = max(before, int(count)), bool(dropping)
        keys = len(space.keys)
        triangle, points = np.split(np.reshape(found, (-1, keys)), [keys])
        if self._follow_phase:  # the phase makes the slopes grow too unevenly to be extrapolated
            return Starts(points)
        # The effect of a torque grows with the time, and so does the number of samples.
        return Starts(points, jacobian=triangle * (following.time_s[-1] / arc.time_s[-1]) ** 1.5)

    def _fit_all(self, starts: Starts) -> tuple[list[Solution], Weighting]:
        """The fit to all the data, which is never worse than the scenario's own values."""
        trials, data, nominal = self._trials, self._data, self._nominal[None]
        solutions, weighting = descend(trials, data, starts, self._jumps)
        if np.sum(trials.residuals(data, weighting)(nominal) ** 2) < solutions[0].chi_square:
            return descend(trials, data, Starts(score(trials, data, nominal)[0]), self._jumps)
        return solutions, weighting

    def _about_best(
        self, solutions: list[Solution], points: Floats
    ) -> tuple[list[Solution], Floats]:
        """Count rotations from the best attitude, so that their sigmas are about body axes."""
        tried = self._model.space.quaternions(points)
        space, solutions = self._model.space.about_best(solutions)
        self._model.use_space(space)
        return solutions, space.with_attitudes(points, tried)

    def _outputs(
        self,
        runs: DisplacedRuns,
        data: Measurements,
        best: Solution,
        weighting: Weighting,
        solutions: list[Solution],
    ) -> dict[str, Any]:
        """`best` is the first of the solutions, once refined."""
        space, match = self._model.space, self._trials.match
        solutions = solutions + solutions[:1] * (self._fit.starts - len(solutions))
        found = case_outputs(
            self._model, runs, self._whole, data, best, weighting, solutions, match
        )
        if len(space.attitude):
            found["quaternion"] = space.quaternions(best.point)
        unrefined = space.values(solutions[0].point)[: space.fitted]
        return found | {
            "averaging_shift": found["estimate"] - unrefined,
            **self._failures(data, best, weighting),
            "converged": np.int8(best.converged),
            "propagations": np.int64(self._trials.count),
        }

    def _search_outputs(self, points: Floats, misfits: Floats) -> dict[str, Any]:
        space, arc = self._model.space, self._arcs[0]
        found = {"search_value": space.values(points)[:, : space.fitted]}
        if set(self._data.kinds) <= {"gyro", "spin_rate"}:
            return found | {"search_misfit_deg_s": misfits}
        return found | {"search_misfit": misfits * np.mean(1 / arc.sigma[np.isfinite(arc.values)])}

    def _failures(self, data: Measurements, best: Solution, weighting: Weighting) -> dict[str, Any]:
        prediction = self._trials.prediction(data, best.point)
        residual = np.where(np.isnan(weighting.noise), np.nan, weighting.residual(data, prediction))
        swing = np.where(weighting.matched[:, None], 0.0, prediction.swing)
        spin = max(data.peak_rate_deg_s, np.abs(self._tables.propagate.given_rate_deg_s).max())
        return {
            "gross_misfit": is_gross_misfit(data, residual, swing, spin, self._follow_phase),
            "explains_nothing": np.int8(explains_nothing(data, residual, swing)),
        }

    def _begin_stage(self, start: float, end: float) -> None:
        self._stage = start, end, self._trials.count, _USUAL_TRIALS * len(self._nominal)

    def _progress(self) -> float:
        """Within a stage this is an estimate, since the number of iterations is unknown."""
        start, end, before, usual = self._stage
        return float(end - (end - start) * np.exp(-2 * (self._trials.count - before) / usual))
