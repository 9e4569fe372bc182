"""A last step by direct integration, which takes the error of averaging out of the estimate."""

import dataclasses

import numpy as np

from polhode.attitude.methods import is_short
from polhode.attitude.settings import Propagation
from polhode.core.quantity import Floats
from polhode.estimation.least_squares import CONVERGED, Solution, gauss_newton
from polhode.estimation.measurements import Measurements
from polhode.fitting.noise import Weighting, reweighted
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


def is_resolved(trials: Trials, point: Floats, weighting: Weighting) -> bool:
    """Whether the spin was followed throughout, too closely for a direct step to move a key."""
    if not trials.model.tables.propagate.torques:
        return False
    runs, motion = trials.model.varied(point, trials.data, {}, 2)
    own, coarse = (weighting.residual(trials.data, runs.case(case)) for case in range(2))
    error = ((own - coarse) / weighting.noise)[np.isfinite(weighting.noise)]
    return bool(motion["averaged_s"][0] == 0 and np.sum(error**2) < CONVERGED)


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
