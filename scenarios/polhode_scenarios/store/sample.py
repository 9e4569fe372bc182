"""A bounded sample of a result's good cases, so that any size of file is summarised quickly."""

import copy
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.dataset import Dataset
from polhode.core.display import brief
from polhode.core.keys import short_names
from polhode.core.windows import TIME
from polhode.statistics.sampling_error import Draws
from polhode_scenarios.sweep.design import CASE_NAME, Design

MOST_CASES = 100_000
MOST_POINTS = 8
"""A short summary gives this many points of a grid their own statistics."""
MOST_OUTPUTS = 2**16
"""A longer history is thinned to this many outputs."""
_LEAST_PEAK_SPACING = 1024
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


def _extremes(history: Any, row: int, length: int) -> Iterator[NDArray[np.intp]]:
    """Where each component of one case is least and greatest in each `length` outputs, and ends."""
    if not history.size:
        return
    width = min(length, MOST_OUTPUTS)
    step = MOST_OUTPUTS // width * width
    places, peaks = [], []
    for first in range(0, history.shape[1], step):
        values = history[row, first : first + step]
        values = _in_runs(values.reshape(len(values), -1).T.astype(float, order="C"), width)
        starts, missing = first + width * np.arange(values.shape[1]), np.isnan(values)
        ending = missing.any(axis=(0, 2)) & ~missing[..., 0].all(axis=0)
        gaps = (starts + missing.argmax(axis=-1))[:, ending]
        yield np.maximum(np.append(gaps, gaps - 1), 0)
        signed = np.where(missing, -np.inf, [values, -values])
        places.append(starts + signed.argmax(axis=-1))
        peaks.append(signed.max(axis=-1))
    where, height = (_in_runs(np.dstack(each), -(-length // width)) for each in (places, peaks))
    yield np.take_along_axis(where, height.argmax(axis=-1, keepdims=True), axis=-1).ravel()


def _in_runs(values: NDArray[Any], width: int) -> NDArray[Any]:
    """The last axis cut into runs of one width. The last value fills the last run."""
    padding = [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % width)]
    return np.pad(values, padding, "edge").reshape(*values.shape[:-1], -1, width)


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
        self.output_count = len(datasets[TIME]) if self._is_history(TIME) else 0
        """How many outputs each history has in the file."""
        self.outputs: NDArray[np.intp] | None = None
        """The positions of the sampled outputs in the file, unless they are all there."""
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
        self.design = Design()
        self._swept: list[str] = []
        self._partial = generator is not None

    def drawn_as(self, attributes: Mapping[str, Any]) -> "GoodCases":
        """The same cases, knowing from a result's attributes how they were swept."""
        known = copy.copy(self)
        known.design = Design.of(attributes)
        known._swept = json.loads(attributes["swept"])  # noqa: SLF001
        return known

    @property
    def draws(self) -> Draws:
        """For statistics of these cases. A grid has no sampling error, unless it is thinned."""
        samples = self.design.samples
        if samples == 1:
            return Draws(self.rows if self._partial else None)
        return Draws(self.rows % samples % self.design.groups)

    @property
    def is_whole_run(self) -> bool:
        return len(self.counts) == 1

    @property
    def point_count(self) -> int:
        """How many Monte Carlos the result holds: one at each point of its grid, or just one."""
        cases = len(self._datasets["status"])
        return max(cases // self.design.samples, 1) if self.design.samples > 1 else 1

    def point_labels(self, most: int) -> dict[int, str]:
        """What sets each point apart, for at most this many, evenly from the first to the last."""
        if self.point_count == 1:
            return {0: ""}
        samples, count = self.design.samples, min(most, self.point_count)
        points = np.linspace(0, self.point_count - 1, count).round().astype(int).tolist()
        parts: list[list[str]] = [[] for _ in points]
        keys = [key for key in (CASE_NAME, *self._swept) if key in self]
        for key, name in zip(keys, short_names(keys), strict=True):
            # A key that is drawn differs between a point's first two cases.
            firsts = (self._datasets[key][i * samples : i * samples + 2] for i in points)
            cells = [[brief(value) for value in decoded(pair)] for pair in firsts]
            distinct = len({pair[0] for pair in cells})
            if distinct > 1 and all(first == second for first, second in cells):
                for part, (text, _) in zip(parts, cells, strict=True):
                    part.append(text if key == CASE_NAME else f"{name} = {text}")
                if key == CASE_NAME and distinct == count:
                    break
        labels = {point: ", ".join(part) for point, part in zip(points, parts, strict=True)}
        if len(set(labels.values())) < count:
            return {point: f"point {point} {label}".rstrip() for point, label in labels.items()}
        return labels

    def by_point(self) -> Iterator[tuple[str, "GoodCases"]]:
        """The label and the cases of each of a few points that has any."""
        if self.point_count == 1:
            yield "", self
            return
        for point, label in self.point_labels(MOST_POINTS).items():
            part = copy.copy(self)
            part.rows = self.rows[self.rows // self.design.samples == point]
            part._loaded = {}  # noqa: SLF001
            if len(part.rows):
                yield label, part

    def _is_history(self, name: str) -> bool:
        return name in self._datasets and TIME in self._datasets[name].dims[:2]

    def thinned(self) -> "GoodCases":
        """The same cases, with a long history at evenly spaced outputs from first to last."""
        if self.output_count <= MOST_OUTPUTS or self.outputs is not None:
            return self
        places = np.linspace(0, self.output_count - 1, MOST_OUTPUTS)
        return self.at_outputs(places.round().astype(np.intp))

    def at_outputs(self, outputs: NDArray[np.intp]) -> "GoodCases":
        """The same cases, at these rising positions along time."""
        part = copy.copy(self)
        part.outputs, part._loaded = outputs, {}  # noqa: SLF001
        return part

    def windows(self) -> Iterator["GoodCases"]:
        """The same cases with every output, in windows that overlap by one output."""
        if self.outputs is None:
            yield self
            return
        size = MOST_OUTPUTS // 4
        for first in range(0, self.output_count - 1, size):
            yield self.at_outputs(np.arange(first, min(first + size + 1, self.output_count)))

    def with_extremes(self) -> "GoodCases":
        """Thinned cases, at outputs that include each history's peaks and its end."""
        if self.outputs is None:
            return self
        names = [name for name in self if name != TIME and self._is_history(name)]
        columns = len(self.rows) * sum(math.prod(self._datasets[n].shape[2:]) for n in names)
        length = max(2 * columns * self.output_count // MOST_OUTPUTS, _LEAST_PEAK_SPACING)
        picked = [self.outputs[::2], self.outputs[-1:]]
        for name in names:
            for row in self.rows:
                picked += _extremes(self._datasets[name].values, row, length)
        return self.at_outputs(np.unique(np.concatenate(picked)))

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._loaded:
            dataset = self._datasets[name]
            if self.outputs is not None and self._is_history(name):
                values = self._at(dataset, self.outputs)
            else:
                values = self._sampled(dataset.values) if dataset.per_case else dataset[()]
            self._loaded[name] = decoded(values)
        return self._loaded[name]

    def _at(self, dataset: Dataset, outputs: NDArray[np.intp]) -> NDArray[Any]:
        places = [(row,) for row in self.rows] if dataset.per_case else [()]
        cell, dtype = dataset.shape[2:], dataset.values.dtype
        values = np.empty((len(places), len(outputs), *cell), dtype)
        step = max(_BLOCK_BYTES // max(dtype.itemsize * math.prod(cell), 1), 1)
        cuts = np.flatnonzero(np.diff(outputs // step)) + 1
        for place, found in zip(places, values, strict=True):
            for some, part in zip(np.split(outputs, cuts), np.split(found, cuts), strict=True):
                part[...] = dataset[*place, some[0] : some[-1] + 1][some - some[0]]
        return values if dataset.per_case else values[0]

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
