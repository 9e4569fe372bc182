"""The probability of a break within a short stretch of a boom, whatever the uncertain parameters.

The model is linearised about the parameters that best fit a break there, and integrated over them
and the stretch (Laplace's method). Each visit to a cell is one Gauss-Newton step toward them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polhode.anomalies.belief import Belief, Fit
from polhode.anomalies.evidence import Evidence
from polhode.anomalies.lines import match_lines
from polhode.anomalies.uncertainty import deviate_count, uncertain_deviates
from polhode.core.quantity import Floats

_PROBE = 0.45  # of a cell's width, either side of its middle
_STEP = 1e-3  # of a parameter's sigma, for its derivative
_FIRST_DOUBT = 0.2  # of the parameters' whole effect, before a step has shown the true error
_LONGEST_STEP = 2.0
_SETTLED = 0.04
_MOST_VISITS = 10


def new_cells(count: int, parameters: int) -> NDArray[np.void]:
    """A table of cells. The one with `boom` past the last stands for no break, and has no width."""
    whole = [(name, np.intp) for name in ("case", "boom", "visits")]
    flags = [(name, np.bool_) for name in ("settled", "toppled", "brink")]
    numbers = ("start_m", "width_m", "log_prior", "log_mass", "hope", "chi_squared", "sharpness")
    vectors = [(name, float, (parameters,)) for name in ("deviates", "step")]
    return np.zeros(count, [*whole, *flags, *((name, float) for name in numbers), *vectors])


@dataclass(frozen=True)
class Linearised:
    """The predictions of some cells, `[cell, column]`."""

    value: Floats
    effects: Floats
    """`[cell, column, deviate]`: of the place within the cell, and then of each parameter."""
    doubt: Floats
    """The variance that stands for what is not linear."""
    toppled: NDArray[np.bool_]
    """The middle of the cell has no stable equilibrium, or none to spare."""
    brink: NDArray[np.bool_]
    """Some of the cell has one, and some has not."""


def linearise(evidence: Evidence, cells: NDArray[np.void]) -> Linearised:
    """About each cell's middle and its present deviates."""
    active = uncertain_deviates(evidence.spacecraft, evidence.search.uncertain)
    count, variants = len(active), len(active) + 3 + bool(active)
    shares = np.r_[0.5, 0.5 - _PROBE, 0.5 + _PROBE, np.full(variants - 3, 0.5)]
    deviates = np.zeros((len(cells), variants, deviate_count(evidence.spacecraft)))
    deviates[..., active] = cells["deviates"][:, None]
    deviates[:, 3 + np.arange(count), active] += _STEP
    if active:  # halfway back along the last step, to see how far from straight that was
        deviates[:, -1, active] -= cells["step"] / 2
    places = cells["start_m"][:, None] + cells["width_m"][:, None] * shares
    found = evidence.predicted(cells["case"], cells["boom"], places, deviates)

    lost = np.isnan(found[..., 0])
    value = found[:, 0]
    changes = np.nan_to_num(found - value[:, None])
    slopes = changes[:, 3 : 3 + count].mT / _STEP
    along = (changes[:, 2] - changes[:, 1]) / (2 * _PROBE * np.sqrt(12))
    doubt = ((changes[:, 1] + changes[:, 2]) / 2) ** 2
    if active:
        bend = changes[:, -1] + (slopes @ cells["step"][..., None])[..., 0] / 2
        first = _FIRST_DOUBT**2 * np.vecdot(slopes, slopes)
        doubt += np.where(cells["step"].any(axis=1, keepdims=True), (2 * bend) ** 2, first)
    effects = np.concatenate([along[..., None], slopes], axis=-1)
    brink = lost[:, :3].any(axis=1) & ~lost[:, :3].all(axis=1)
    return Linearised(np.nan_to_num(value), effects, doubt, lost[:, 0], np.asarray(brink))


def fit(evidence: Evidence, cells: NDArray[np.void], model: Linearised) -> Fit:
    """Update the prior of the place and the parameters with every observation."""
    count, size = len(cells), model.effects.shape[-1]
    at_zero = model.value - (model.effects[..., 1:] @ cells["deviates"][..., None])[..., 0]
    belief = Belief(
        np.concatenate([at_zero, np.zeros((count, size))], axis=1),
        np.concatenate([model.effects, np.broadcast_to(np.eye(size), (count, size, size))], axis=1),
    )
    log_likelihood, chi_squared, blur = np.zeros((3, count))
    weights, every = np.zeros_like(at_zero), np.arange(count)
    for column, observed in enumerate(evidence.observed[cells["case"]].T):
        noise = 1 + model.doubt[:, column]
        misfit, variance = belief.observe(every, column, observed, noise)
        log_likelihood -= (misfit + np.log(variance)) / 2
        chi_squared += misfit
        blur += np.log(noise) / 2
        weights[:, column] = 1.0
    found = Fit(belief, log_likelihood, chi_squared, blur, weights)
    if evidence.lines is not None:
        modes = slice(evidence.observed.shape[1], at_zero.shape[1])
        match_lines(evidence.lines, cells["case"], found, modes, model.doubt[:, modes])
    return found


def visit(evidence: Evidence, cells: NDArray[np.void]) -> NDArray[np.void]:
    """The same cells, weighed anew and with their parameters one step nearer the best."""
    model = linearise(evidence, cells)
    found, count = fit(evidence, cells, model), cells["deviates"].shape[1]
    log_mass = np.where(model.toppled, -np.inf, cells["log_prior"] + found.log_likelihood)
    step = found.belief.mean[:, found.belief.mean.shape[1] - count :] - cells["deviates"]
    length = np.linalg.norm(step, axis=1, keepdims=True)
    # Steps shorten as visits go by, which ends a swing from one side of the best to the other.
    damping = np.where(cells["visits"] > 3, 0.5, 1.0)[:, None]
    step *= damping * _LONGEST_STEP / np.maximum(length, _LONGEST_STEP)
    step[model.toppled] = -cells["step"][model.toppled] / 2
    tried = cells["step"].any(axis=1)
    with np.errstate(invalid="ignore"):
        steady = tried & (cells["visits"] > 0) & (abs(log_mass - cells["log_mass"]) < _SETTLED)
    steady |= tried & (length[:, 0] < 0.05) & (found.blur < _SETTLED) & ~model.toppled
    stuck = ~step.any(axis=1) & (model.toppled | (count == 0))

    place = found.belief.effects[:, -count - 1]
    new = cells.copy()
    new["visits"] += 1
    new["settled"] = steady | stuck | (new["visits"] >= _MOST_VISITS)
    new["toppled"], new["brink"] = model.toppled, model.brink
    new["log_mass"], new["hope"] = log_mass, log_mass + found.blur
    new["chi_squared"] = np.where(model.toppled, np.inf, found.chi_squared)
    new["sharpness"] = 1 / np.vecdot(place, place) - 1
    new["deviates"] += step
    new["step"] = np.where(model.toppled[:, None], -step, step)
    if count:  # a step of nothing still counts as tried
        new["step"][~model.toppled & ~step.any(axis=1)] = _STEP**2
    return new
