"""Joint draws of several keys, from the posterior of an earlier result."""

from dataclasses import dataclass

import numpy as np

from polhode.core.errors import InputError
from polhode.core.keys import split_key, with_values, within
from polhode.core.model import Model
from polhode.core.quantity import Floats, floats
from polhode.estimation.uncertain import value_at
from polhode.estimation.unknown_attitude import QUATERNION, ROTATION_KEYS, turned_by
from polhode_scenarios.scenario.swept_keys import Columns
from polhode_scenarios.sweep.sampling import BLOCK, generator

KEY = "sweep.posterior"
_MOST_TRIES = 1000


@dataclass(frozen=True)
class StoredDraws:
    """Equally likely draws, which are taken in a random order and without replacement."""

    columns: Columns
    count: int

    @property
    def keys(self) -> list[str]:
        return list(self.columns)

    def distinct(self, replicates: int) -> int | None:
        """After so many samples the draws repeat, each within its own replicate."""
        return self.count - self.count % replicates

    def block(self, number: int, count: int, seed: int, replicates: int) -> Columns:
        order = generator(seed, KEY).permutation(self.count)[: self.distinct(replicates)]
        rows = order[(number * BLOCK + np.arange(count)) % len(order)]
        return {key: values[rows] for key, values in self.columns.items()}


@dataclass(frozen=True)
class GaussianDraws:
    """A fit's normal distribution, cut off at the bounds. It is in the logarithm of some keys."""

    scenario: Model
    """The one whose values the factors multiply."""
    names: list[str]
    used: list[str]
    """Those of the names that can change the scenario's result, in the order of setting them."""
    factors: set[str]
    estimate: Floats
    covariance: Floats
    bounds: Floats
    log: Floats
    attitude: Floats | None = None
    """The quaternion of an unknown attitude, from which three of the numbers are a rotation."""

    @property
    def keys(self) -> list[str]:
        """A factor on a whole takes in the keys of its elements."""
        steps = {key: split_key(key) for key in self.used}
        return [
            key
            for key in self.used
            if not any(key != other and within(steps[key], steps[other]) for other in steps)
        ]

    def distinct(self, replicates: int) -> int | None:
        """The draws never repeat."""
        return None

    def block(self, number: int, count: int, seed: int, replicates: int) -> Columns:
        numbers, drawn = self._numbers(generator(seed, KEY, number), count), self.scenario
        for key in self.used:
            if key == QUATERNION and self.attitude is not None:
                rotation = numbers[:, [self.names.index(name) for name in ROTATION_KEYS]]
                column = turned_by(self.attitude, rotation)
            else:
                column = numbers[:, self.names.index(key)]
            if key in self.factors:
                own, marker = value_at(drawn, key)
                column = column.reshape(-1, *[1] * len(marker.shape)) * floats(own)
            drawn = with_values(drawn, {key: column}, validate=False)
        return {key: floats(value_at(drawn, key)[0]) for key in self.keys}

    def _numbers(self, rng: np.random.Generator, count: int) -> Floats:
        sigma = np.sqrt(self.covariance.diagonal())
        squares, axes = np.linalg.eigh(self.covariance / np.outer(sigma, sigma))
        root = (axes * np.sqrt(np.maximum(squares, 0.0))) @ axes.T * sigma
        log, (low, high), kept = self.log > 0, self.bounds.T, []
        for _ in range(_MOST_TRIES):
            offsets = rng.standard_normal((BLOCK, len(sigma))) @ root
            numbers = self.estimate + offsets
            numbers[:, log] = self.estimate[log] * np.exp(offsets[:, log] / self.estimate[log])
            kept.append(numbers[((low <= numbers) & (numbers <= high)).all(axis=1)])
            if sum(map(len, kept)) >= count:
                return np.concatenate(kept)[:count]
        raise InputError("has almost no probability within the fit's bounds; widen them", KEY)


Posterior = StoredDraws | GaussianDraws
