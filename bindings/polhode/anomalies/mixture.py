"""The joint posterior of the damage and the deviates, as a mixture of its cells' distributions."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from polhode.anomalies.cells import (
    Cells,
    best_deviates,
    density_per_m,
    linearisation_error,
    quantile_m,
    share_below,
)
from polhode.anomalies.damage import INTACT, KIND_NAMES, Damage, segment_spans
from polhode.anomalies.observation_model import ObservationModel
from polhode.anomalies.refinement import log_totals, refined_cells
from polhode.core.quantity import Floats, floats
from polhode.core.status import Status
from polhode_engine.mass.posterior import SHOWN_POINTS

LEVELS = np.array([0.025, 0.5, 0.975])
_BISECTIONS = 40
_LEAST_SHARE = 1e-9
_CORRECTIONS = 2


@dataclass(frozen=True)
class Estimate:
    """For each case, given one kind of damage to one boom. The places are NaN if there is none."""

    kind: NDArray[np.intp]
    boom: NDArray[np.intp]
    quantiles_m: Floats
    """`[case, level]`, at the `LEVELS`."""
    z: Floats
    """`[case, level, deviate]`: the mean of the prior's deviates, given each of those places."""
    spread: Floats
    """`[case, direction, deviate]`: independent errors of 1 sigma about that, at the median."""
    shares: dict[str, Floats]
    """Each source's share of the variance of the place."""


@dataclass(frozen=True)
class Mixture:
    """For a block of cases."""

    problem: ObservationModel
    cells: Cells
    share: Floats
    """Each cell's probability."""
    misfit: Floats
    """`[case, kind]`: the least residual, in standard deviations."""
    status: NDArray[np.int8]

    @classmethod
    def of(cls, problem: ObservationModel) -> Self:
        """Search along the booms."""
        cases = len(problem.status)
        cells, unfinished = refined_cells(problem, cases)
        squares = np.where(cells["log_mass"] > -np.inf, cells["misfit"] ** 2, np.inf)
        if problem.optima is not None:  # a poor optimum of the waveform is no fit
            squares += 2 * problem.optima.log_deficit[cells["optimum"]]
        least = np.full((cases, len(KIND_NAMES)), np.inf)
        np.minimum.at(least, (cells["case"], cells["kind"]), squares)
        misfit = np.sqrt(least)
        fits = misfit.min(axis=1) <= floats(problem.search.max_misfit_sigma)
        failures = [problem.status != 0, unfinished, ~fits]
        status = np.select(failures, [problem.status, Status.NOT_CONVERGED, Status.NO_FIT])
        share = np.exp(cells["log_mass"] - log_totals(cells["log_mass"], cells["case"]))
        return cls(problem, cells, share, misfit, status.astype(np.int8))

    def probability(self) -> Floats:
        """`[case, kind, boom]`. That of an intact spacecraft stands under the first boom."""
        found = np.zeros((*self.misfit.shape, len(self.problem.prior.spacecraft.booms)))
        np.add.at(found, tuple(self.cells[key] for key in ("case", "kind", "boom")), self.share)
        return found

    def estimate(self, kind: NDArray[np.intp], boom: NDArray[np.intp]) -> Estimate:
        """The posterior of each case, given this damage."""
        cases, case = len(kind), self.cells["case"]
        own = (self.cells["kind"] == kind[case]) & (self.cells["log_mass"] > -np.inf)
        own &= (self.cells["boom"] == boom[case]) | (kind[case] == INTACT)
        count = len(self.problem.prior)
        quantiles, z = np.full((cases, 3), np.nan), np.zeros((cases, 3, count))
        spread = np.zeros((cases, self.problem.deviate_count, count))
        shares = {name: np.full(cases, np.nan) for name in self._source_names()}
        if own.any():
            cells = self.cells[own]
            share = np.exp(cells["log_mass"] - log_totals(cells["log_mass"], cells["case"]))
            cells, share = cells[share > _LEAST_SHARE], share[share > _LEAST_SHARE]
            present, index = np.unique(cells["case"], return_inverse=True)
            places = _quantiles(cells, share, index)
            quantiles[present] = places.T
            for level, place in enumerate(places):
                weight = share * density_per_m(cells, place[index])
                last = np.flatnonzero(np.diff(index, append=-1))
                densest = cells[np.lexsort((share, weight, index))[last]]
                deviates = self._corrected(densest, place, np.zeros_like(densest["deviates"]))
                z[present, level] = self._prior_deviates(densest, place, deviates[:, None])[:, 0]
                if LEVELS[level] == 0.5:
                    moved = self._prior_deviates(densest, place, deviates[:, None] + _root(densest))
                    spread[present] = moved - z[present, level, None]
                    for name, values in self._variance_shares(densest).items():
                        shares[name][present] = values
        return Estimate(kind, boom, quantiles, z, spread, shares)

    def density(self, kind: int) -> tuple[Floats, Floats]:
        """`[case, boom, point]`: places that crowd where the damage may be, and its density."""
        spans = segment_spans(self.problem.prior.spacecraft, len(self.status))
        tips, points = spans[:, :, -1, 1], spans.shape[2] * SHOWN_POINTS
        places = tips[..., None] * np.linspace(0, 1, points)
        density = np.zeros_like(places)
        levels = 1 / (1 + np.exp(np.linspace(10, -10, points * 3 // 4)))
        shown = np.flatnonzero((self.cells["kind"] == kind) & (self.share > _LEAST_SHARE**2))
        group = self.cells["case"][shown] * tips.shape[1] + self.cells["boom"][shown]
        for number in np.unique(group):
            own, where = shown[group == number], divmod(number, tips.shape[1])
            cells, share = self.cells[own], self.share[own]
            knots = np.sort(quantile_m(cells, levels[::4, None]), axis=None)
            below = share_below(cells, knots[:, None]) @ share / share.sum()
            even = np.linspace(0, tips[where], points - len(levels))
            places[where] = np.sort(np.r_[np.interp(levels, below, knots), even])
            inside = np.minimum(places[where], tips[where] * (1 - 1e-12))
            each = density_per_m(cells, inside[:, None])
            if self.problem.optima is None:  # a cell's scale holds at its middle, not all along it
                middles, scales = cells["start_m"] + cells["width_m"] / 2, cells["log_scale"]
                each *= np.exp(np.interp(inside, middles, scales)[:, None] - scales)
            density[where] = each @ share
        return places, density

    def draws(self, count: int) -> tuple[Damage, Floats]:
        """Equally likely draws of a single case's damage and of the prior's deviates."""
        rng = np.random.default_rng(0)
        levels = rng.permutation((np.arange(count) + 0.5) / count)
        drawn = np.searchsorted(self.share.cumsum(), levels * self.share.sum())
        cells = self.cells[drawn]
        place = quantile_m(cells, rng.uniform(_LEAST_SHARE, 1 - _LEAST_SHARE, count))
        scatter = rng.normal(size=cells["deviates"].shape)
        for cell in np.unique(drawn):  # far fewer than the draws
            scatter[drawn == cell] @= _root(self.cells[np.array([cell])])[0].T
        deviates = self._corrected(cells, place, scatter)
        z = self._prior_deviates(cells, place, deviates[:, None])[:, 0]
        return Damage(cells["kind"], cells["boom"], place), z

    def _corrected(self, cells: Cells, place_m: Floats, scatter: Floats) -> Floats:
        """Deviates about the best, moved until the model fits as well as the linear one does."""
        offsets = ((place_m - cells["start_m"]) / cells["width_m"] - 0.5)[:, None]
        linear = deviates = best_deviates(cells, offsets) + scatter[:, None]
        for _ in range(_CORRECTIONS if self.problem.deviate_count else 0):
            error = linearisation_error(self.problem, cells, offsets, deviates)
            deviates = linear + np.clip(np.nan_to_num(error), -1, 1) @ cells["effects"]
        return floats(deviates[:, 0])

    def _prior_deviates(self, cells: Cells, place_m: Floats, deviates: Floats) -> Floats:
        return self.problem.prior_deviates(cells, place_m[:, None], deviates)

    def _source_names(self) -> list[str]:
        problem = self.problem
        groups = problem.prior.groups if problem.optima is None else problem.optima.groups
        own = [] if problem.optima is None else ["telemetry"]
        return list(dict.fromkeys([*problem.sources, *groups, *own]))

    def _variance_shares(self, cells: Cells) -> dict[str, Floats]:
        """Each source's share of the variance of the best linear estimate of the place."""
        problem, optima = self.problem, self.problem.optima
        gain = np.matvec(cells["whitening"].mT, cells["along"])[:, : len(problem.sources)]
        drift, groups = -np.matvec(cells["effects"].mT, cells["along"]), problem.prior.groups
        if optima is not None:
            own, groups = cells["optimum"], optima.groups
            drift = (
                np.matvec(optima.root[own], drift) + optima.drift[own] * cells["width_m"][:, None]
            )
        whole = np.maximum(np.vecdot(cells["along"], cells["along"]), 1e-300)
        parts = np.concatenate([gain, drift], axis=1) ** 2 / whole[:, None]
        sources = np.array([*problem.sources, *groups])
        found = {
            name: parts[:, sources == name].sum(axis=1) for name in dict.fromkeys(sources.tolist())
        }
        if optima is not None:
            found["telemetry"] = np.maximum(1 - parts.sum(axis=1), 0.0)
        return found


def _quantiles(cells: Cells, share: Floats, case: NDArray[np.intp]) -> Floats:
    """`[level, case]`, by bisection, since the cells of two optima of a waveform may overlap."""
    firsts = np.flatnonzero(np.diff(case, prepend=-1))
    own = quantile_m(cells, LEVELS[:, None])
    low, high = np.minimum.reduceat(own, firsts, axis=1), np.maximum.reduceat(own, firsts, axis=1)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        below = np.add.reduceat(share * share_below(cells, middle[:, case]), firsts, axis=1)
        short = below < LEVELS[:, None]
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return floats((low + high) / 2)


def _root(cells: Cells) -> Floats:
    """The symmetric root of I - effects' effects: the deviates' covariance, given the place."""
    effects = cells["effects"]
    squares, axes = np.linalg.eigh(effects @ effects.mT)
    turned = axes.mT @ effects
    shrink = 1 / (1 + np.sqrt(np.maximum(1 - squares, 0.0)))
    return floats(np.eye(effects.shape[2]) - turned.mT @ (shrink[..., None] * turned))
