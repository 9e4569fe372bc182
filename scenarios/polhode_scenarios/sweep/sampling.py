"""Points in the unit cube, made block by block: any sample is reached in constant memory."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats

BLOCK = 2**14
_STREAM = 0x5357454550  # keeps the draws apart from an analysis's own use of the seed
_SOBOL_BITS = 30
_FEISTEL_ROUNDS = 8


class Sampler:
    """`samples` points strictly inside the unit cube, which depend on the seed alone."""

    def __init__(self, method: str, samples: int, dimensions: int, seed: int) -> None:
        self._method, self._samples, self._dimensions = method, samples, dimensions
        self._seed = seed
        self._engine: Any = None

    def block(self, number: int) -> Floats:
        """The points from `number * BLOCK` on, as rows."""
        start = number * BLOCK
        count = min(BLOCK, self._samples - start)
        if self._method == "sobol":
            return self._sobol(start, count)
        points = self._generator(1, number).random((count, self._dimensions))
        if self._method == "latin-hypercube":
            keys = self._generator(2).integers(2**63, size=(self._dimensions, _FEISTEL_ROUNDS))
            index = np.arange(start, start + count)
            strata = [_shuffled(index, self._samples, row) for row in keys]
            points = (np.stack(strata, axis=1) + points) / self._samples
        return np.clip(points, 2.0**-53, 1 - 2.0**-53)

    def _generator(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng(
            np.random.SeedSequence(self._seed, spawn_key=(_STREAM, *purpose))
        )

    def _sobol(self, start: int, count: int) -> Floats:
        if self._engine is None:
            from scipy.stats.qmc import Sobol

            # Not on the main thread: SciPy swallows a Ctrl-C that comes while it loads its tables,
            # and from then on makes every point the same.
            with ThreadPoolExecutor(1) as pool:
                options = {"bits": _SOBOL_BITS, "rng": self._generator(0)}
                self._engine = pool.submit(Sobol, self._dimensions, **options).result()
        if self._engine.num_generated > start:
            self._engine.reset()
        while skipped := min(start - self._engine.num_generated, 2**24):  # so that Ctrl-C works
            self._engine.fast_forward(skipped)
        with warnings.catch_warnings(action="ignore"):  # about counts that are no power of two
            points: Floats = self._engine.random(count)
        return points + 0.5 ** (_SOBOL_BITS + 1)


def _shuffled(index: NDArray[np.int64], size: int, keys: NDArray[np.int64]) -> NDArray[np.uint64]:
    """Where a keyed permutation of range(size) sends each index, without storing the permutation.

    A Feistel network permutes the next power of four; values past `size` go through it again.
    """
    half = np.uint64(max((size - 1).bit_length() + 1, 4) // 2)
    mask = (np.uint64(1) << half) - np.uint64(1)
    values, outside = index.astype(np.uint64), np.ones(len(index), bool)
    while outside.any():
        left, right = values[outside] >> half, values[outside] & mask
        for key in keys.astype(np.uint64):
            mixed = (right + key) * np.uint64(0x9E3779B97F4A7C15)
            mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
            left, right = right, left ^ (mixed >> (np.uint64(64) - half))
        values[outside] = (left << half) | right
        outside = values >= size
    return values
