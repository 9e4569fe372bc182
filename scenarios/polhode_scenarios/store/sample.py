"""A bounded sample of a result's good cases, so that any size of file is summarised quickly."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.dataset import Dataset

MOST_CASES = 100_000
_MOST_BYTES = 2**26
_BLOCK_BYTES = 2**22
_STATUS_BLOCK = 2**18
_TEXT_BYTES = 64  # about what a short string takes in memory


def is_text(dataset: Dataset) -> bool:
    """Text has a variable length, but a fixed one in format 1 and in a draft."""
    return dataset.values.dtype.kind in "SO"


def decoded(values: Any) -> NDArray[Any]:
    array = np.asarray(values)
    if array.dtype.kind not in "SO":
        return array
    return np.char.decode(array.astype(bytes, copy=False), "utf-8", "replace")


def _row_bytes(array: Any) -> int:
    item_bytes = _TEXT_BYTES if array.dtype.kind == "O" else array.dtype.itemsize
    return max(int(item_bytes * math.prod(array.shape[1:])), 1)


def blocks(array: Any) -> Iterator[slice]:
    """Slices of the first axis that each take little memory."""
    step = max(_BLOCK_BYTES // _row_bytes(array), 1)
    return (slice(start, start + step) for start in range(0, len(array), step))


def _status_counts(status: Any) -> dict[int, int]:
    counts = np.zeros(256, np.int64)
    for start in range(0, len(status), _STATUS_BLOCK):
        counts += np.bincount(status[start : start + _STATUS_BLOCK].astype(np.uint8), minlength=256)
    return {int(code): int(counts[code]) for code in np.flatnonzero(counts)}


class GoodCases(Mapping[str, NDArray[Any]]):
    """Datasets by name, read on first use, at the same good cases of a result.

    Past `most` cases they are picked at random, since a stride would alias with grids and with
    Sobol points. With a `code`, they are the cases of that status instead.
    """

    def __init__(
        self, datasets: Mapping[str, Dataset], most: int = MOST_CASES, code: int = 0
    ) -> None:
        self._datasets = datasets
        self._loaded: dict[str, NDArray[Any]] = {}
        status = datasets["status"]
        self.counts = _status_counts(status)
        """How many cases in the whole file have each status."""
        widest = max(_row_bytes(item.values) for item in datasets.values() if item.per_case)
        good = self.counts.get(code, 0)
        wanted = min(good, most, max(_MOST_BYTES // widest, 16))
        generator = np.random.default_rng(0) if wanted < good else None
        picked = [np.arange(0)]
        for start in range(0, len(status), _STATUS_BLOCK):
            rows = start + np.flatnonzero(status[start : start + _STATUS_BLOCK] == code)
            if generator and len(rows):
                share = round(wanted * len(rows) / good)
                good, wanted = good - len(rows), wanted - share
                rows = np.sort(generator.choice(rows, share, replace=False, shuffle=False))
            picked.append(rows)
        self.rows = np.concatenate(picked)
        """The positions of the sampled cases in the file."""

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._loaded:
            dataset = self._datasets[name]
            values = self._sampled(dataset.values) if dataset.per_case else dataset[()]
            self._loaded[name] = decoded(values)
        return self._loaded[name]

    def _sampled(self, array: Any) -> NDArray[Any]:
        values = np.empty((len(self.rows), *array.shape[1:]), array.dtype)
        for block in blocks(array):
            first, last = np.searchsorted(self.rows, [block.start, block.stop])
            if first < last:
                rows = self.rows[first:last]
                values[first:last] = array[rows[0] : rows[-1] + 1][rows - rows[0]]
        return values

    def __contains__(self, name: object) -> bool:
        return name in self._datasets

    def __iter__(self) -> Iterator[str]:
        return iter(self._datasets)

    def __len__(self) -> int:
        return len(self._datasets)
