"""The posterior from any observations, on cells that are split wherever the break may be."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.anomalies.cells import fit, iterate, linearise, new_cells
from polhode.anomalies.observation_model import ObservationModel, observation_model
from polhode.anomalies.prediction import candidates, segment_spans
from polhode.anomalies.search import BreakSearch
from polhode.anomalies.uncertainty import deviate_sources, uncertain_deviates
from polhode.core.errors import require
from polhode.core.quantity import Floats, floats, per_case
from polhode.core.status import Status
from polhode.estimation.ringing import Lines
from polhode.spacecraft import Spacecraft
from polhode_engine.mass.posterior import SHOWN_POINTS

_FIRST_CELLS = 12  # along a boom
_MOST_ROUNDS = 200
_FINEST_M = 1e-10
_SMALL_M = 0.1
_FINEST_BOUNDARY_M = 1e-4
_FAR_OFF = 20.0  # times the largest misfit that counts as a fit
# Logarithms of a cell's share of the probability, above which it is refined further.
_NEGLIGIBLE, _MINOR, _MAJOR = -20.0, -8.0, -3.0
# A cell's variance over the posterior's: 0.005 is a width of a quarter of a standard deviation.
_COARSE, _FINE = 0.5, 0.005


def refine(
    spacecraft: Spacecraft,
    search: BreakSearch,
    cases: int,
    ringing: Sequence[Lines] | None,
    keep_grid: bool,
) -> dict[str, NDArray[Any]]:
    """As `posterior.infer` for one block, and each source's `share_` of the variance."""
    problem = observation_model(spacecraft, search, cases, ringing)
    spans = segment_spans(spacecraft, cases)
    cells = _first_cells(problem, spans)
    for _ in range(_MOST_ROUNDS):
        due = (cells["iterations"] == 0) | (
            ~cells["converged"] & (_log_share_bound(cells, cases) > _NEGLIGIBLE)
        )
        due |= ~cells["converged"] & cells["unstable"]
        if not due.any():
            break
        cells[due] = iterate(problem, cells[due])
        cells = _split(cells, cases)
    unfinished = np.isin(np.arange(cases), cells["case"][due])

    found, middles = _summarise(cells, spans, keep_grid)
    fits = found["misfit"] <= floats(search.max_misfit_sigma)
    # Without ringing, finer cells cannot remove so large a misfit.
    no_fit = (found["misfit"] > _FAR_OFF * floats(search.max_misfit_sigma)) & (ringing is None)
    failures = [problem.status != 0, unfinished & ~no_fit, ~fits]
    status = np.select(failures, [problem.status, Status.NOT_CONVERGED, Status.NO_FIT])
    return found | _variance_shares(problem, cells[middles]) | {"status": status.astype(np.int8)}


def _first_cells(problem: ObservationModel, spans: Floats) -> NDArray[np.void]:
    spacecraft, search = problem.spacecraft, problem.search
    cases, booms, _, _ = spans.shape
    lengths = np.diff(spans)[..., 0] * np.array(candidates(spacecraft, search))[:, None]
    total = lengths.sum(axis=(1, 2))
    require((total > 0).all(), "spacecraft.booms", 0.0, "no length of boom stands out to break")
    no_break = per_case(floats(search.no_break_prior), cases, ())
    case, boom, segment = np.nonzero(lengths)
    parameters = len(uncertain_deviates(spacecraft, search.uncertain))

    broken, intact = new_cells(len(case), parameters), new_cells(cases, parameters)
    broken["case"], broken["boom"] = case, boom
    broken["start_m"], broken["width_m"] = spans[case, boom, segment, 0], lengths[lengths > 0]
    broken["log_prior"] = np.log((1 - no_break[case]) * broken["width_m"] / total[case])
    intact["case"], intact["boom"] = np.arange(cases), booms
    with np.errstate(divide="ignore"):
        intact["log_prior"] = np.log(no_break)
    parts = np.ceil(_FIRST_CELLS * broken["width_m"] / spans[case, boom, -1, 1]).astype(np.intp)
    cells = np.concatenate([_divided(broken, np.maximum(parts, 2)), intact])
    return cells[np.argsort(cells["case"], kind="stable")]


def _shares(cells: NDArray[np.void], cases: int) -> tuple[Floats, Floats]:
    """Each cell's probability, and the logarithm of its case's whole mass."""
    best = np.full(cases, -1e300)
    np.maximum.at(best, cells["case"], cells["log_mass"])
    mass = np.exp(cells["log_mass"] - best[cells["case"]])
    total = np.maximum(np.bincount(cells["case"], mass, cases), 1e-300)
    return mass / total[cells["case"]], (best + np.log(total))[cells["case"]]


def _log_share_bound(cells: NDArray[np.void], cases: int) -> Floats:
    return floats(cells["log_mass_bound"] - _shares(cells, cases)[1])


def _split(cells: NDArray[np.void], cases: int) -> NDArray[np.void]:
    bound, information = _log_share_bound(cells, cases), cells["information"]
    with np.errstate(invalid="ignore"):
        loss = cells["log_mass_bound"] - cells["log_mass"]
    mass = np.log(np.maximum(_shares(cells, cases)[0], 1e-300))
    coarse = (bound > _NEGLIGIBLE) & ((information > _COARSE) | (loss > 1))
    significant = ((bound > _MINOR) & ((information > _FINE) | (loss > 0.05))) | (mass > _MAJOR)
    # In a small cell only the parameters are nonlinear, so splitting cannot help.
    helped = (information > _FINE) | (cells["width_m"] > _SMALL_M) | (mass > _MAJOR)
    parts = np.where(coarse | (information > 8 * _FINE), 4, 2)
    wanted = (coarse | significant) & helped & (cells["width_m"] > _FINEST_M)
    wanted |= cells["partly_unstable"] & (cells["width_m"] > _FINEST_BOUNDARY_M)
    return _divided(cells, np.where(wanted & cells["converged"], parts, 1))


def _divided(cells: NDArray[np.void], parts: NDArray[np.intp]) -> NDArray[np.void]:
    new, each = np.repeat(cells, parts), np.repeat(parts, parts)
    new["width_m"] /= each
    new["start_m"] += new["width_m"] * (
        np.arange(len(new)) - np.repeat(parts.cumsum() - parts, parts)
    )
    for name in ("log_prior", "log_mass", "log_mass_bound"):
        new[name] -= np.log(each)
    new["iterations"][each > 1], new["converged"][each > 1] = 0, False
    return new


def _summarise(
    cells: NDArray[np.void], spans: Floats, keep_grid: bool
) -> tuple[dict[str, NDArray[Any]], NDArray[np.intp]]:
    """The outputs, and the cell of each case's median. Cells run by case, boom and place."""
    cases, booms, segments, _ = spans.shape
    share = _shares(cells, cases)[0]
    group = cells["case"] * (booms + 1) + cells["boom"]
    probability = np.bincount(group, share, cases * (booms + 1)).reshape(cases, -1)
    firsts = np.searchsorted(group, np.arange(cases * (booms + 1) + 1))
    least = np.full(cases, np.inf)
    np.minimum.at(least, cells["case"], cells["chi_squared"])
    quantiles, middles = np.full((cases, 3), np.nan), firsts[: -1 : booms + 1].copy()
    points = segments * SHOWN_POINTS
    grid, density = np.zeros((2, cases, booms if keep_grid else 0, points))
    levels = 1 / (1 + np.exp(np.linspace(10, -10, points * 3 // 4)))
    for case, likeliest in enumerate(probability[:, :-1].argmax(axis=1)):
        for boom in range(booms) if keep_grid else [likeliest]:
            own = slice(*firsts[case * (booms + 1) + boom :][:2])
            tip = spans[case, boom, -1, 1]
            start, width = cells["start_m"][own], cells["width_m"][own]
            if probability[case, boom] < 1e-200:
                if keep_grid:
                    grid[case, boom] = np.linspace(0, tip, points)
                continue
            edges, below = np.r_[start, tip], np.r_[0, share[own].cumsum()] / share[own].sum()
            if boom == likeliest:
                quantiles[case] = np.interp([0.025, 0.5, 0.975], below, edges)
                middles[case] = own.start + np.searchsorted(below, 0.5) - 1
            if keep_grid:
                peak = np.interp(levels, below, edges)
                shown = np.sort(np.r_[peak, np.linspace(0, tip, points - len(peak))])
                grid[case, boom] = shown
                density[case, boom] = np.interp(shown, start + width / 2, share[own] / width)
    found = {"probability": probability, "quantiles_m": quantiles, "misfit": np.sqrt(least)}
    return found | {"grid_m": grid, "density_per_m": density}, middles


def _variance_shares(problem: ObservationModel, cells: NDArray[np.void]) -> dict[str, Floats]:
    """Each source's share of the variance of the best linear estimate, at these cells."""
    model = linearise(problem, cells)
    effects = model.effects * np.sqrt(fit(problem, cells, model).weights)[..., None]
    along, slopes = effects[..., :1], effects[..., 1:]
    gain = np.linalg.pinv(np.eye(slopes.shape[1]) + slopes @ slopes.mT, hermitian=True) @ along
    parts = np.concatenate([gain, slopes.mT @ gain], axis=1)[..., 0] ** 2
    parts /= np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)
    named = deviate_sources(problem.spacecraft)
    active = uncertain_deviates(problem.spacecraft, problem.search.uncertain)
    sources = [*problem.sources, *(named[index] for index in active)]
    return {
        f"share_{name}": parts[:, np.equal(sources, name)].sum(axis=1)
        for name in dict.fromkeys(sources)
    }
