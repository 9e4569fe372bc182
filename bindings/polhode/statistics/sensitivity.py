"""Sobol indices from the cases that a sweep already holds.

`scipy.stats.sobol_indices` needs the model run again on a design of its own, which a stored result
cannot give. Here the first-order indices come from an additive, piecewise-linear fit. The total
effect adds the interactions: how much the fit's residuals differ between cases that are nearest
neighbours in all the other inputs (Jansen's estimator). On a whole grid both are exact.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats
from polhode.statistics.sampling_error import Draws, Estimate

LEAST_SHARE = 0.02
"""An input whose effect is less is no driver."""
_FALSE_ALARMS = 1e-3  # the chance that an output which depends on nothing is given a driver
_MOST_INTERVALS, _CASES_PER_INTERVAL = 16, 8
# In more dimensions, or among fewer cases, the nearest neighbour is not near.
_MOST_NEIGHBOUR_INPUTS, _LEAST_NEIGHBOUR_CASES = 6, 256
_NEIGHBOURS = 2
_LEAST_UNEXPLAINED = 0.01  # below this, bounds on the interactions do as well as a search
_MOST_CORRELATION = 0.1


@dataclass(frozen=True)
class Effect:
    """The shares of an output's variance that an input explains, from 0 to 1."""

    first_order: Estimate
    """By itself: Var(E[y | x]) / Var(y)."""
    total: Estimate | None
    """With its interactions. None where the inputs are correlated, which leaves it no meaning."""
    drives: bool
    """Whether it is large enough to name, and more than sampling error could explain."""

    @property
    def size(self) -> float:
        return (self.total or self.first_order).value


NO_EFFECT = Effect(Estimate(0.0), None, False)


def _hat_functions(values: Floats, intervals: int) -> Floats:
    """[case, function]: a centred basis of piecewise-linear functions, with knots at quantiles."""
    knots = np.unique(np.quantile(values, np.linspace(0, 1, intervals + 1), method="nearest"))
    basis = np.clip((values[:, None] - knots[:-1]) / np.diff(knots), 0, 1)
    centred: Floats = basis - basis.mean(axis=0)
    return centred


class Sensitivity:
    """The inputs of some cases, prepared to give their effects on any output."""

    def __init__(
        self,
        inputs: Floats,
        draws: Draws,
        independent: NDArray[np.intp] | None = None,
        correlated: bool = False,
    ) -> None:
        """`inputs` is [input, case]. `independent` picks cases that share no draw, if some do.

        Inputs are `correlated` if that is known, or if their ranks show it.
        """
        self._known_correlated = correlated
        self._inputs, self._draws = inputs, draws
        self._apart = np.arange(inputs.shape[1]) if independent is None else independent
        found = [np.unique(row, return_inverse=True, return_counts=True) for row in inputs]
        self._levels = np.array([level for _, level, _ in found])
        self._shape = [len(counts) for *_, counts in found]
        self._ranks = np.array([(np.cumsum(n) - n / 2)[level] for _, level, n in found])
        self._ranks /= inputs.shape[1]

    def effects(self, output: Floats, noisy: bool = False) -> list[Effect]:
        """One for each input. A `noisy` output also depends on draws that are no input."""
        known = np.isfinite(output)
        if known.sum() < 2 or not np.ptp(output[known]):
            return [NO_EFFECT] * len(self._inputs)
        if not known.all():
            apart = np.flatnonzero(np.isin(np.flatnonzero(known), self._apart))
            part = Sensitivity(
                self._inputs[:, known], self._draws[known], apart, self._known_correlated
            )
            return part.effects(output[known], noisy)
        output = (output - output.mean()) / output.std()
        if self._draws.exact and self._grid_order is not None:
            return self._on_grid(output[self._grid_order].reshape(self._shape))
        return self._fitted(output, noisy)

    @functools.cached_property
    def _grid_order(self) -> NDArray[np.intp] | None:
        """The cases in the order of a grid, if they hold each combination of values once."""
        if math.prod(self._shape) != self._inputs.shape[1]:
            return None
        places = np.ravel_multi_index(tuple(self._levels), self._shape)
        return np.argsort(places) if np.bincount(places).max() == 1 else None

    @staticmethod
    def _on_grid(output: Floats) -> list[Effect]:
        found = []
        for axis in range(output.ndim):
            others = tuple(other for other in range(output.ndim) if other != axis)
            first, total = output.mean(axis=others).var(), output.var(axis=axis).mean()
            found.append(Effect(Estimate(first), Estimate(total), bool(total >= LEAST_SHARE)))
        return found

    @functools.cached_property
    def _correlated(self) -> bool:
        ranks = self._ranks[np.array(self._shape) > 1]
        if len(ranks) < 2 or self._known_correlated:
            return self._known_correlated
        limit = max(_MOST_CORRELATION, 4 / math.sqrt(len(self._apart)))
        return bool(np.abs(np.triu(np.corrcoef(ranks), 1)).max() > limit)

    @functools.cached_property
    def _models(self) -> list[tuple[NDArray[np.intp], Floats, Floats]]:
        """For each fit: the input of each basis function, the basis, and its inverse Gram matrix.

        Independent inputs are fitted together, so that none gets credit for another's effect.
        """
        count = len(self._inputs)
        room = len(self._apart) // (_CASES_PER_INTERVAL * (1 if self._correlated else count))
        intervals = int(np.clip(room, 1, _MOST_INTERVALS))
        bases = [_hat_functions(row, intervals) for row in self._inputs]
        models = []
        for together in np.arange(count).reshape((-1, 1) if self._correlated else (1, -1)):
            owner = np.repeat(together, [bases[index].shape[1] for index in together])
            basis = np.hstack([bases[index] for index in together])
            models.append((owner, basis, np.linalg.pinv(basis.T @ basis, hermitian=True)))
        return models

    def _fitted(self, output: Floats, noisy: bool) -> list[Effect]:
        from scipy.special import fdtrc

        found = [NO_EFFECT] * len(self._inputs)
        for owner, basis, inverse in self._models:
            freedom = len(self._apart) - len(owner) - 1
            if freedom < 2:
                continue
            weights = inverse @ (output @ basis)
            residual = output - basis @ weights
            residual *= math.sqrt(len(output) / (len(output) - len(owner) - 1))
            unexplained = max(float(residual.var()), 1e-30)
            parts = {i: basis[:, owner == i] @ weights[owner == i] for i in np.unique(owner)}
            # Without the parts' chance correlations, the shares cannot add up to more than 1.
            squares = sum(part * (part + 2 * residual) for part in parts.values()) + residual**2
            variance = float(squares.mean())
            steps = {i: self._missed(i, residual) / variance for i in parts}
            interactions = max(unexplained / variance - sum(steps.values()), 0.0)
            for index, part in parts.items():
                own = owner == index
                covariance = inverse[np.ix_(own, own)]
                gain = weights[own] @ np.linalg.lstsq(covariance, weights[own])[0]
                ratio = gain / own.sum() / unexplained * len(self._apart) / len(output)
                chance = fdtrc(own.sum(), freedom, ratio)
                bias = own.sum() * unexplained / len(output) / variance
                share = max(float(part.var()) / variance - bias, 0.0)
                influence = (part * (part + 2 * residual) - share * squares) / variance
                error = self._draws.error_of_mean(influence)
                error = math.hypot(error, bias) if error else 0.0
                missed = steps[index]
                first = Estimate(share + missed, math.hypot(error, missed / 4) if error else 0.0)
                drives = chance < _FALSE_ALARMS / len(found) and share > max(LEAST_SHARE, 2 * error)
                total = None
                if len(parts) == 2 and not noisy and interactions < LEAST_SHARE:
                    # Two inputs share their only interaction, so a small one needs no search.
                    error = math.hypot(first.error, sum(steps.values()) / 4, 2 * bias)
                    total = Estimate(first.value + interactions, error if first.error else 0.0)
                elif len(parts) > 1 and not noisy:
                    total, interacts = self._total(
                        index, Estimate(share, error), residual, squares, influence
                    )
                    total = Estimate(max(total.value, first.value), total.error)
                    drives = drives or interacts
                elif len(found) == 1 and not noisy:
                    total = Estimate(1.0)
                found[index] = Effect(first, total, bool(drives))
        return found

    def _missed(self, index: int, residual: Floats) -> float:
        """The variance of an input's own effect that is too sharp for the fit, such as a step."""
        ranks, residual = self._ranks[index, self._apart], residual[self._apart]
        if self._shape[index] < len(ranks) or self._draws.exact:  # its values repeat, or are few
            return 0.0
        ordered = residual[np.argsort(ranks)]
        shared = float(np.mean(ordered[1:] * ordered[:-1]))
        return shared if shared > 3 * residual.var() / math.sqrt(len(ordered)) else 0.0

    @functools.cached_property
    def _neighbours(self) -> list[tuple[NDArray[np.intp], float]]:
        """Without each input in turn, then with all: each case's neighbours, and how far off."""
        from scipy.spatial import KDTree

        points = self._ranks[:, self._apart].T
        points = points + 1e-6 * np.random.default_rng(0).random(points.shape)  # breaks ties
        found = []
        for space in (*(np.delete(points, i, axis=1) for i in range(points.shape[1])), points):
            distance, nearest = KDTree(space, balanced_tree=False).query(space, _NEIGHBOURS + 1)
            found.append((self._apart[nearest[:, 1:]], float(distance[:, 1:].mean())))
        return found

    def _total(
        self, index: int, first: Estimate, residual: Floats, squares: Floats, influence: Floats
    ) -> tuple[Estimate, bool]:
        """The total effect, and whether the interactions alone make the input a driver."""
        variance, apart, count = float(squares.mean()), self._apart, len(self._inputs)
        most = float(residual.var()) / variance
        searchable = count <= _MOST_NEIGHBOUR_INPUTS and len(apart) >= _LEAST_NEIGHBOUR_CASES
        if most < _LEAST_UNEXPLAINED or not searchable:
            error = math.hypot(first.error, most / 2)
            if self._draws.exact and most < _LEAST_UNEXPLAINED:
                error = 0.0  # it is no sampling error, and less than the digits shown
            return Estimate(first.value + most / 2, error), False

        def unshared(nearest: NDArray[np.intp]) -> Floats:
            halves: Floats = (residual[apart, None] - residual[nearest]) ** 2 / (2 * variance)
            return halves.mean(axis=1)

        (nearest, distance), (overall, overall_distance) = (
            self._neighbours[i] for i in (index, -1)
        )
        jumps, rough = unshared(nearest), float(unshared(overall).mean())
        # Neighbours also differ a little in the other inputs. That adds as the distance across a
        # step, and as its square on a smooth surface; all of the correction counts as error.
        bias = rough * (count - 1) / count * (distance / overall_distance) ** 1.5
        interaction = max(float(jumps.mean()) - bias, 0.0)
        # Neighbours join the replicates, so these errors are those of independent draws.
        each = Draws(np.arange(len(apart)))
        own = residual[apart] ** 2 / variance
        influence = influence[apart] + jumps - interaction * squares[apart] / variance
        error = math.hypot(each.error_of_mean(influence), interaction * each.error_of_mean(own))
        error = math.hypot(error, bias, interaction / math.sqrt(len(apart)))
        least = jumps.mean() - rough - 3 * each.error_of_mean(jumps)
        return Estimate(min(first.value + interaction, 1.0), error), bool(least > LEAST_SHARE)
