"""Cuts the booms into cells, and splits those that matter until the model is linear in each."""

import numpy as np
from numpy.typing import NDArray

from polhode.anomalies.cells import Cells, evaluated, new_cells, stepped
from polhode.anomalies.damage import BREAK, INTACT, KIND_NAMES, STUCK, prior_per_m, segment_spans
from polhode.anomalies.observation_model import ObservationModel
from polhode.core.quantity import Floats, floats, per_case

_FIRST_CELLS = 4  # along a boom
_MOST_ROUNDS = 100
_MOST_CELLS = 5000  # of a case
_MOST_UNSTABLE = 3000  # equilibria of a case near instability, each of which is slow to solve
_MOST_ITERATIONS = 10
_LINEAR = 0.03  # an error of linearisation that is small enough, in standard deviations
_SHORT_STEP, _LONG_STEP = 0.2, 1.5
_NEGLIGIBLE = 1e-3  # of the probability of its kind: what refining a cell must be able to add
_BEYOND_FIT = 3.0  # standard deviations past the largest misfit that counts as a fit
_FINEST_M = 1e-9
_FINEST_BOUNDARY_M = 1e-4  # between places with a stable equilibrium and places without
_OPTIMUM_SIGMAS = 8.0


def refined_cells(problem: ObservationModel, cases: int) -> tuple[Cells, NDArray[np.bool_]]:
    """The cells, in the order of their cases, and which cases are unfinished."""
    cells = _first_cells(problem, cases)
    cells["log_mass"], cells["misfit"] = -np.inf, np.inf
    cells["low"], cells["high"] = -1.0, 1.0
    far = per_case(problem.search.max_misfit_sigma, cases) + _BEYOND_FIT
    due, crowded = np.ones(len(cells), bool), np.zeros(cases, bool)
    unstable = np.zeros(cases)
    for _ in range(_MOST_ROUNDS):
        cells[due] = new = evaluated(problem, cells[due])
        marginal = (new["error"] == np.inf) | (new["step"] == np.inf)
        marginal |= (new["log_mass"] == -np.inf) & (new["log_prior"] > -np.inf)
        unstable += np.bincount(new["case"], marginal, cases) * (problem.deviate_count + 3)
        crowded |= np.bincount(cells["case"], minlength=cases) > _MOST_CELLS
        crowded |= unstable > _MOST_UNSTABLE
        matters = _matters(cells, far[cells["case"]]) & ~crowded[cells["case"]]
        moving = np.where(cells["iterations"] < _MOST_ITERATIONS, cells["step"], 0.0)
        finest = np.where(cells["error"] == np.inf, _FINEST_BOUNDARY_M, _FINEST_M)
        curved = (
            (cells["error"] > _LINEAR) & (cells["width_m"] > finest) & (cells["kind"] != INTACT)
        )
        split = matters & curved & ((moving < _LONG_STEP) | (cells["bend"] > 1))
        parts = np.where(split, np.where(cells["error"] > 8 * _LINEAR, 4, 2), 1)
        due = np.repeat(split | (matters & (moving > _SHORT_STEP)), parts)
        cells = _divided(cells, parts)
        if not due.any():
            break
    return cells, crowded | np.isin(np.arange(cases), cells["case"][due])


def log_totals(log_mass: Floats, group: NDArray[np.intp]) -> Floats:
    """For each cell, the logarithm of the whole mass of its group."""
    best = np.full(group.max() + 1, -1e300)
    np.maximum.at(best, group, log_mass)
    total = np.bincount(group, np.exp(log_mass - best[group]))
    return floats(best + np.log(np.maximum(total, 1e-300)))[group]


def _matters(cells: Cells, far: Floats) -> NDArray[np.bool_]:
    """Whether a better model of each cell could change the posterior of its kind of anomaly."""
    total = log_totals(cells["log_mass"], cells["case"] * len(KIND_NAMES) + cells["kind"])
    misfit, error = cells["misfit"], cells["error"]
    with np.errstate(invalid="ignore", over="ignore"):
        # Deviates that have gone so far, and must go further, are a misfit themselves.
        gone = np.minimum(np.linalg.norm(cells["stable"], axis=1), misfit) - 2 * cells["bend"]
        hoped = np.maximum(np.maximum(misfit - 2 * error, gone), 0.0)
        gain = (misfit**2 - hoped**2) / 2 + np.minimum(error + cells["step"] / 4, 2.0)
        added = np.exp(cells["log_mass"] + gain - total) * -np.expm1(-gain)
    void = cells["log_mass"] == -np.inf
    return np.asarray(void | ((added > _NEGLIGIBLE) & (hoped < far)))


def _first_cells(problem: ObservationModel, cases: int) -> Cells:
    """Cells that end where segments do, since the model has a kink there."""
    spacecraft, search, optima = problem.prior.spacecraft, problem.search, problem.optima
    density, spans = prior_per_m(spacecraft, search, cases), segment_spans(spacecraft, cases)
    tips = spans[:, :, -1, 1]
    if optima is None:
        kinds = [BREAK, STUCK] if "stuck" in search.anomalies else [BREAK]
        case, kind, boom = np.indices((cases, len(kinds), tips.shape[1])).reshape(3, -1)
        window = np.array([0.0, np.inf])
    else:
        case, kind, boom = optima.case, optima.kind, optima.boom
        reach = optima.sigma_m[:, None] * [-_OPTIMUM_SIGMAS, _OPTIMUM_SIGMAS]
        window = optima.place_m[:, None] + reach
        if problem.sources:  # which may pull the place further
            window += reach
    ends = spans[case, boom]
    # A stuck boom's segments come out tip first.
    ends = np.where(
        kind[:, None, None] == STUCK, tips[case, boom, None, None] - ends[:, ::-1, ::-1], ends
    )
    ends = np.clip(ends, window[..., :1, None], window[..., 1:, None])
    lengths = np.diff(ends)[..., 0] * ((density[case, boom] > 0) & (kind != INTACT))[:, None]
    row, segment = np.nonzero(lengths)

    damaged = new_cells(len(row), problem)
    for name, values in (("case", case), ("kind", kind), ("boom", boom)):
        damaged[name] = values[row]
    damaged["optimum"], damaged["start_m"] = row, ends[row, segment, 0]
    damaged["width_m"] = lengths[row, segment]
    damaged["log_prior"] = np.log(density[case, boom][row] * damaged["width_m"])
    parts = np.ceil(_FIRST_CELLS * damaged["width_m"] / tips[case, boom][row]).astype(np.intp)

    whole = np.arange(cases) if optima is None else np.flatnonzero(kind == INTACT)
    intact = new_cells(len(whole), problem)
    intact["case"] = whole if optima is None else case[whole]
    intact["kind"], intact["optimum"], intact["width_m"] = INTACT, whole, 1.0
    with np.errstate(divide="ignore"):
        intact["log_prior"] = np.log(per_case(search.no_break_prior, cases)[intact["case"]])
    cells = np.concatenate([_divided(damaged, parts), intact])
    if optima is not None:
        cells["log_prior"] += optima.log_peak[cells["optimum"]]
    return cells[np.argsort(cells["case"], kind="stable")]


def _divided(cells: Cells, parts: NDArray[np.intp]) -> Cells:
    """Each part starts from the deviates that its parent expects there."""
    new, count = np.repeat(cells, parts), np.repeat(parts, parts)
    number = np.arange(len(new)) - np.repeat(parts.cumsum() - parts, parts)
    split = count > 1
    own, count, number = new[split], count[split], number[split]
    own["iterations"] = 0
    own["deviates"] = stepped(own, (number + 0.5) / count - 0.5)
    own["width_m"] /= count
    own["start_m"] += own["width_m"] * number
    own["log_prior"] -= np.log(count)
    own["log_mass"], own["misfit"] = -np.inf, np.inf
    new[split] = own
    return new
