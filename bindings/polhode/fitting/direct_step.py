"""A last step by direct integration, which takes the error of averaging out of the estimate."""

import dataclasses

import numpy as np

from polhode.attitude.methods import is_short
from polhode.attitude.settings import Propagation
from polhode.core.quantity import Floats
from polhode.estimation.least_squares import CONVERGED, Solution, gauss_newton
from polhode.estimation.measurements import Measurements
from polhode.fitting.noise import Weighting, reweighted
from polhode.fitting.sensitivities import DisplacedRuns
from polhode.fitting.settings import Fit
from polhode.fitting.trials import Trials

DIRECT_SPAN_S, _DIRECT_TURNS = 120 * 86400.0, 5e6  # under torque, about a minute a batch


def refines(settings: Propagation, fit: Fit, data: Measurements) -> bool:
    """Whether trials are averaged, and direct integration can then be afforded."""
    span = data.time_s[-1]
    turns = max(data.peak_rate_deg_s, np.abs(settings.given_rate_deg_s).max()) * span / 360
    affordable = not settings.torques or (span <= DIRECT_SPAN_S and turns <= _DIRECT_TURNS)
    averaged = settings.method == "auto" and not is_short(settings, 2 * np.pi * turns)
    return bool(fit.refine_directly and averaged and affordable)


def starts_averaged(trials: Trials, point: Floats) -> bool:
    """Whether this point is averaged from the start, which a short run tells."""
    if not trials.model.tables.propagate.torques:
        return True
    first = np.searchsorted(trials.data.time_s, 0.0, "right")
    return trials.model.averaging_depth(point, trials.data.rows(slice(first + 1))) > 0


def is_resolved(runs: DisplacedRuns, data: Measurements, weighting: Weighting) -> bool:
    """Whether the spin was followed throughout, too closely for a direct step to move a key."""
    readings = runs.readings.rows(runs.samples[: len(data.time_s)])
    own, coarse = (weighting.residual(data, readings.case(case)) for case in range(2))
    error = ((own - coarse) / weighting.noise)[np.isfinite(weighting.noise)]
    averaged_s = runs.motion["averaged_so_far_s"][0, runs.motion["time_s"] <= data.time_s[-1]]
    return bool(not averaged_s.any() and np.sum(error**2) < CONVERGED)


def refined(
    trials: Trials, rough: Solution, old: Weighting, jumps: bool
) -> tuple[Measurements, Solution, Weighting]:
    """The solution by direct integration, with the averaging's error as the data's offset."""
    model, data, present = trials.model, trials.data, np.isfinite(trials.data.values)
    direct = trials.with_model(model.direct(model.at(rough.point, data).sense_known), "direct")
    best = gauss_newton(direct.residuals(data, old), rough, jumps)
    averaged, offset = model.at(best.point, data), np.zeros_like(data.values)
    measured, prior = np.split(best.residuals, [present.sum()])
    error = measured * old.noise[present] - old.residual(data, averaged)[present]
    offset[present] = np.nan_to_num(error)
    data = dataclasses.replace(data, offset=offset)
    new = trials.weighting_at(data, best.point)
    jacobian = reweighted(best.jacobian, data, old, new)
    residuals = np.nan_to_num(new.residual(data, averaged) / new.noise)[present]
    return data, best._replace(residuals=np.append(residuals, prior), jacobian=jacobian), new
