"""Points in the unit cube, made block by block: any sample is reached in constant memory.

Each coordinate is made from the seed and its own name, so it does not depend on the others.
"""

import hashlib
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats

Words: TypeAlias = NDArray[np.uint64]

BLOCK = 2**14
_STREAM = 0x5357454550  # keeps the draws apart from an analysis's own use of the seed
_INDEX_BITS, _DIGITS = 30, 52
_FEISTEL_ROUNDS = 8


def replicate_count(method: str, samples: int) -> int:
    """How many independent designs share the samples. Sample s belongs to design s % count."""
    if method == "random" or samples < 128:
        return 1
    return 32 if samples >= 1024 else 16


def generator(seed: int, name: str, *purpose: int) -> np.random.Generator:
    """The random numbers that a seed gives to one name."""
    label = int.from_bytes(hashlib.sha256(name.encode()).digest()[:16])
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAM, label, *purpose)))


class Sampler:
    """`samples` points strictly inside the unit cube, with a coordinate for each name."""

    def __init__(self, method: str, samples: int, names: Sequence[str], seed: int) -> None:
        self._method, self._samples, self._names, self._seed = method, samples, names, seed
        self._replicates = replicate_count(method, samples)
        self._sequences: dict[str, _SobolCoordinate] = {}

    def block(self, number: int) -> Floats:
        """The points from `number * BLOCK` on, as rows."""
        count = min(BLOCK, self._samples - number * BLOCK)
        columns = np.empty((len(self._names), count))
        for column, name in zip(columns, self._names, strict=True):
            column[:] = self._coordinate(name, number, count)
        return np.clip(columns, 2.0**-53, 1 - 2.0**-53, out=columns).T

    def _coordinate(self, name: str, number: int, count: int) -> Floats:
        replicates = self._replicates
        # One short Sobol sequence may have two coordinates nearly alike, so a hypercube stands in.
        if self._method == "sobol" and replicates > 1:
            if name not in self._sequences:
                rng, length = generator(self._seed, name, 0), self._samples // replicates
                self._sequences[name] = _SobolCoordinate(rng, replicates, length)
            return self._sequences[name].block(number)[:count]
        points = generator(self._seed, name, 1, number).random(count)
        if self._method == "random":
            return points
        index, replicate = np.divmod(number * BLOCK + np.arange(count), replicates)
        sizes = (self._samples - replicate + replicates - 1) // replicates
        rng = generator(self._seed, name, 2)
        keys = rng.integers(2**63, size=(_FEISTEL_ROUNDS, replicates), dtype=np.uint64)
        return (_shuffled(index, sizes, keys[:, replicate]) + points) / sizes


class _SobolCoordinate:
    """One coordinate of several Sobol sequences, with a linear matrix scramble and a shift.

    A table of direction numbers, such as SciPy's, gives them out by a coordinate's place among the
    others. Here they are drawn, and afresh for each sequence, so that no two names are always
    a poor pair.
    """

    def __init__(self, rng: np.random.Generator, replicates: int, length: int) -> None:
        shape = (replicates, _INDEX_BITS, _INDEX_BITS)
        own = np.eye(_INDEX_BITS, dtype=bool)
        leading = np.uint64(1) << np.arange(_DIGITS - 1, _DIGITS - 1 - _INDEX_BITS, -1).astype("u8")
        scramble = leading | rng.integers(leading, size=shape[:2], dtype=np.uint64)
        directions = _combined(scramble, np.triu(rng.integers(2, size=shape, dtype=bool)) | own)
        # Reordering the points within runs that are used whole makes poor pairs half as likely.
        whole = np.arange(_INDEX_BITS) < (length & -length).bit_length() - 1
        order = np.tril(rng.integers(2, size=shape, dtype=bool)) & whole[:, None]
        self._directions = _combined(directions, order | own).T

        self._first_block = rng.integers(2**_DIGITS, size=(1, replicates), dtype=np.uint64)
        self._block_bits = (BLOCK // replicates).bit_length() - 1
        for direction in self._directions[: self._block_bits]:
            self._first_block = np.vstack([self._first_block, self._first_block ^ direction])

    def block(self, number: int) -> Floats:
        """`BLOCK` values, which take the sequences in turn."""
        later = self._directions[self._block_bits :]
        chosen = (number >> np.arange(len(later))) & 1 == 1
        digits = self._first_block ^ np.bitwise_xor.reduce(later[chosen], axis=0)
        return np.asarray((digits.ravel() + 0.5) * 2.0**-_DIGITS)


def _combined(columns: Words, matrix: NDArray[np.bool_]) -> Words:
    """Products of binary matrices, modulo 2. A word holds one column of the first."""
    return np.asarray(np.bitwise_xor.reduce(columns[:, :, None] * matrix, axis=1))


def _shuffled(index: NDArray[np.int64], sizes: NDArray[np.int64], keys: Words) -> Words:
    """Where a keyed permutation of range(size) sends each index, without storing the permutation.

    A Feistel network permutes the next power of four; values past the size go through it again.
    """
    halves = (np.maximum(np.frexp(sizes - 1)[1] + 1, 4) // 2).astype(np.uint64)
    values, outside = index.astype(np.uint64), np.arange(len(index))
    while outside.size:
        half = halves[outside]
        left, right = values[outside] >> half, values[outside] & ((np.uint64(1) << half) - 1)
        for key in keys[:, outside]:
            mixed = (right + key) * np.uint64(0x9E3779B97F4A7C15)
            mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
            left, right = right, left ^ (mixed >> (np.uint64(64) - half))
        values[outside] = (left << half) | right
        outside = outside[values[outside] >= sizes[outside]]
    return values
