"""The probability of a break within a cell of a boom, marginalised over the uncertain parameters.

The model is linearised about the parameters that best fit a break there, and integrated over them
and the cell (Laplace's method). Each iteration is one Gauss-Newton step toward them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polhode.anomalies.gaussian_state import CellFit, GaussianState
from polhode.anomalies.lines import match_lines
from polhode.anomalies.observation_model import ObservationModel
from polhode.anomalies.uncertainty import deviate_count, uncertain_deviates
from polhode.core.quantity import Floats

_OFFSET = 0.45  # of a cell's width, either side of its middle
_STEP = 1e-3  # of a parameter's sigma, for its derivative
_FIRST_MODEL_ERROR = 0.2  # of the parameters' whole effect, before a step has shown the true error
_LONGEST_STEP = 2.0
_TOLERANCE = 0.04
_MOST_ITERATIONS = 10


def new_cells(count: int, parameters: int) -> NDArray[np.void]:
    """A table of cells. The one with `boom` past the last stands for no break, and has no width."""
    whole = [(name, np.intp) for name in ("case", "boom", "iterations")]
    flags = [(name, np.bool_) for name in ("converged", "unstable", "partly_unstable")]
    numbers = ["start_m", "width_m", "log_prior", "log_mass", "log_mass_bound"]
    numbers += ["chi_squared", "information"]
    vectors = [(name, float, (parameters,)) for name in ("deviates", "step")]
    return np.zeros(count, [*whole, *flags, *((name, float) for name in numbers), *vectors])


@dataclass(frozen=True)
class Linearised:
    """The predictions of some cells, `[cell, column]`."""

    value: Floats
    effects: Floats
    """`[cell, column, deviate]`: of the place within the cell, and then of each parameter."""
    model_variance: Floats
    """The variance of the error of linearisation."""
    unstable: NDArray[np.bool_]
    """The middle of the cell has no stable equilibrium."""
    partly_unstable: NDArray[np.bool_]
    """Some of the cell has one, and some has not."""


def linearise(problem: ObservationModel, cells: NDArray[np.void]) -> Linearised:
    """About each cell's middle and its present deviates."""
    active = uncertain_deviates(problem.spacecraft, problem.search.uncertain)
    count = len(active)
    variants = count + 4 if active else 3
    shares = np.r_[0.5, 0.5 - _OFFSET, 0.5 + _OFFSET, np.full(variants - 3, 0.5)]
    deviates = np.zeros((len(cells), variants, deviate_count(problem.spacecraft)))
    deviates[..., active] = cells["deviates"][:, None]
    deviates[:, 3 + np.arange(count), active] += _STEP
    if active:  # halfway back along the last step, to measure the curvature
        deviates[:, -1, active] -= cells["step"] / 2
    places = cells["start_m"][:, None] + cells["width_m"][:, None] * shares
    found = problem.predicted(cells["case"], cells["boom"], places, deviates)

    lost = np.isnan(found[..., 0])
    value = found[:, 0]
    changes = np.nan_to_num(found - value[:, None])
    slopes = changes[:, 3 : 3 + count].mT / _STEP
    along = (changes[:, 2] - changes[:, 1]) / (2 * _OFFSET * np.sqrt(12))
    variance = ((changes[:, 1] + changes[:, 2]) / 2) ** 2
    if active:
        curvature = changes[:, -1] + (slopes @ cells["step"][..., None])[..., 0] / 2
        first = _FIRST_MODEL_ERROR**2 * np.vecdot(slopes, slopes)
        variance += np.where(cells["step"].any(axis=1, keepdims=True), (2 * curvature) ** 2, first)
    effects = np.concatenate([along[..., None], slopes], axis=-1)
    boundary = lost[:, :3].any(axis=1) & ~lost[:, :3].all(axis=1)
    return Linearised(np.nan_to_num(value), effects, variance, lost[:, 0], np.asarray(boundary))


def fit(problem: ObservationModel, cells: NDArray[np.void], model: Linearised) -> CellFit:
    """Update the prior of the place and the parameters with every observation."""
    count, size = len(cells), model.effects.shape[-1]
    at_zero = model.value - (model.effects[..., 1:] @ cells["deviates"][..., None])[..., 0]
    state = GaussianState(
        np.concatenate([at_zero, np.zeros((count, size))], axis=1),
        np.concatenate([model.effects, np.broadcast_to(np.eye(size), (count, size, size))], axis=1),
    )
    log_likelihood, chi_squared, loss = np.zeros((3, count))
    weights, every = np.zeros_like(at_zero), np.arange(count)
    for column, observed in enumerate(problem.observed[cells["case"]].T):
        noise = 1 + model.model_variance[:, column]
        misfit, variance = state.update(every, column, observed, noise)
        log_likelihood -= (misfit + np.log(variance)) / 2
        chi_squared += misfit
        loss += np.log(noise) / 2
        weights[:, column] = 1.0
    found = CellFit(state, log_likelihood, chi_squared, loss, weights)
    if problem.lines is not None:
        modes = slice(problem.observed.shape[1], at_zero.shape[1])
        match_lines(problem.lines, cells["case"], found, modes, model.model_variance[:, modes])
    return found


def iterate(problem: ObservationModel, cells: NDArray[np.void]) -> NDArray[np.void]:
    """The same cells, with new probabilities and their parameters one step nearer the optimum."""
    model = linearise(problem, cells)
    found, count = fit(problem, cells, model), cells["deviates"].shape[1]
    log_mass = np.where(model.unstable, -np.inf, cells["log_prior"] + found.log_likelihood)
    step = found.state.mean[:, found.state.mean.shape[1] - count :] - cells["deviates"]
    length = np.linalg.norm(step, axis=1, keepdims=True)
    # Later steps are damped, so that they cannot oscillate about the optimum.
    damping = np.where(cells["iterations"] > 3, 0.5, 1.0)[:, None]
    step *= damping * _LONGEST_STEP / np.maximum(length, _LONGEST_STEP)
    step[model.unstable] = -cells["step"][model.unstable] / 2
    tried = cells["step"].any(axis=1)
    with np.errstate(invalid="ignore"):
        steady = (
            tried & (cells["iterations"] > 0) & (abs(log_mass - cells["log_mass"]) < _TOLERANCE)
        )
    steady |= tried & (length[:, 0] < 0.05) & (found.nonlinear_loss < _TOLERANCE) & ~model.unstable
    stuck = ~step.any(axis=1) & (model.unstable | (count == 0))

    place = found.state.effects[:, -count - 1]
    new = cells.copy()
    new["iterations"] += 1
    new["converged"] = steady | stuck | (new["iterations"] >= _MOST_ITERATIONS)
    new["unstable"], new["partly_unstable"] = model.unstable, model.partly_unstable
    new["log_mass"], new["log_mass_bound"] = log_mass, log_mass + found.nonlinear_loss
    new["chi_squared"] = np.where(model.unstable, np.inf, found.chi_squared)
    new["information"] = 1 / np.vecdot(place, place) - 1
    new["deviates"] += step
    new["step"] = np.where(model.unstable[:, None], -step, step)
    if count:  # a zero step must still mark the cell as tried
        new["step"][~model.unstable & ~step.any(axis=1)] = _STEP**2
    return new
