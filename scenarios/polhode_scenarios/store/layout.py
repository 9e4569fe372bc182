"""Chunks of cases, and the layout of the datasets that they fill."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.dataset import case_numbers, swept_input
from polhode.core.errors import InputError
from polhode.core.result import Dataset
from polhode.core.status import Status
from polhode.core.windows import TIME, TimeAxis
from polhode_scenarios.scenario.exceedance import UNJUDGED
from polhode_scenarios.store.checkpoints import load_arrays, save_arrays
from polhode_scenarios.store.chunk_state import ChunkState
from polhode_scenarios.sweep.design import CASE_NAME

_LEAST_TEXT_BYTES = 64


@dataclass(frozen=True)
class Chunk:
    span: range
    columns: dict[str, NDArray[Any]]
    names: NDArray[np.bytes_] | None = None


@dataclass(frozen=True)
class ComputedChunk:
    """A computed chunk, or a window of it. It has no datasets if no case of it was in range."""

    chunk: Chunk
    datasets: dict[str, Dataset]
    state: ChunkState
    """What the next window starts from. Its checksums still lack this window."""
    window: range | None = None
    """The outputs in its histories, if they come in windows."""
    is_last: bool = True
    warnings: tuple[str, ...] = ()
    """The warnings of a worker in another process."""


def with_rejected_cases(
    name: str, dataset: Dataset, rows: NDArray[np.int64], count: int
) -> Dataset:
    """The dataset at `rows` of `count` cases, with the other cases marked as out of range."""
    values: NDArray[Any] = dataset.values
    if not dataset.per_case or len(values) == len(rows) == count:
        return dataset
    whole = np.zeros((count, *values.shape[1:]), values.dtype)
    if name == "status":
        whole[...] = Status.OUT_OF_RANGE
    elif name in UNJUDGED:
        whole[...] = UNJUDGED[name]
    elif values.dtype.kind == "f":
        whole[...] = np.nan
    whole[rows] = values
    return dataclasses.replace(dataset, values=whole)


def _storable(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind == "b":
        return values.astype(np.int8)
    if values.dtype.kind in "UOMT":
        return np.char.encode(np.array(values.astype(str).tolist(), str), "utf-8").reshape(
            values.shape
        )
    return values


def stored_name(name: str) -> str:
    """A slash in a name that a user chose would make an HDF5 group."""
    return name.replace("/", "_")


def storable_datasets(datasets: Mapping[str, Dataset]) -> dict[str, Dataset]:
    """The datasets with the names and types that they have in a file."""
    return {
        stored_name(name): dataclasses.replace(item, values=_storable(item.values))
        for name, item in datasets.items()
    }


def _datasets(computed: ComputedChunk) -> dict[str, Dataset]:
    """The inputs and outputs of a chunk, under their stored names."""
    chunk = computed.chunk
    datasets = {"case": case_numbers(np.arange(chunk.span.start, chunk.span.stop))}
    if (names := chunk.names) is not None:
        datasets[CASE_NAME] = Dataset(names, "1", "The case's name in the cases file", ("case",))
    for key, values in chunk.columns.items():
        datasets[key] = swept_input(key, values)
    return {stored_name(name): item for name, item in (datasets | computed.datasets).items()}


@dataclass(frozen=True)
class Layout:
    """The datasets of a result, as the first computed chunk shows them."""

    datasets: dict[str, Dataset]
    """Shared datasets in full, and the others with no cases."""
    axis: TimeAxis | None
    """Given if histories come in windows. The values of `time_s` are then taken from it alone."""

    @classmethod
    def of(cls, computed: ComputedChunk, axis: TimeAxis | None) -> "Layout":
        datasets = {}
        for name, dataset in _datasets(computed).items():
            values = _storable(dataset.values[:0].copy() if dataset.per_case else dataset.values)
            if values.dtype.kind == "S":
                width = max(dataset.values.itemsize, values.itemsize, _LEAST_TEXT_BYTES)
                values = values.astype(f"S{width}")
            datasets[name] = dataclasses.replace(dataset, values=values)
        return cls(datasets, axis).with_outputs(axis.size if axis else 0)

    @classmethod
    def load(cls, path: Path, fingerprint: str, axis: TimeAxis | None) -> "Layout | None":
        arrays, about = load_arrays(path, fingerprint)
        if not about:
            return None
        labels = about["labels"].items()
        found = {
            n: Dataset(arrays[n], units, text, tuple(dims)) for n, (units, text, dims) in labels
        }
        return cls(found, axis).with_outputs(axis.size if axis else 0)

    def with_outputs(self, count: int) -> "Layout":
        """The layout with this many outputs, if it has windows. They take no memory."""
        datasets = dict(self.datasets)
        for name in (*self.histories, *self.times):
            item = datasets[name]
            shape = (0, count, *item.shape[2:]) if item.per_case else (count,)
            values = np.broadcast_to(np.zeros((), item.values.dtype), shape)
            datasets[name] = dataclasses.replace(item, values=values)
        return Layout(datasets, self.axis)

    @property
    def times(self) -> list[str]:
        """`time_s`, if it is kept and is written from `axis`."""
        return [TIME] if self.axis and TIME in self.datasets else []

    @property
    def histories(self) -> list[str]:
        """The datasets that are written a window at a time."""
        along = ("case", *self.datasets[TIME].dims) if self.times else None
        return [name for name, item in self.datasets.items() if item.dims[:2] == along]

    def save(self, path: Path, fingerprint: str) -> None:
        labels = {name: (d.units, d.description, d.dims) for name, d in self.datasets.items()}
        arrays = {name: item.values for name, item in self.with_outputs(0).datasets.items()}
        save_arrays(path, arrays, {"fingerprint": fingerprint, "labels": labels})

    def row_bytes(self) -> dict[str, int]:
        """The size of one case in each dataset that has cases."""
        return {
            name: dataset.values.itemsize * math.prod(dataset.values.shape[1:])
            for name, dataset in self.datasets.items()
            if dataset.per_case
        }

    def rows(self, computed: ComputedChunk) -> dict[str, NDArray[Any]]:
        """A chunk's arrays exactly as they lie in the file. Histories span the chunk's window."""
        given, rows = _datasets(computed), {}
        count = len(computed.chunk.span)
        if computed.datasets and given.keys() != self.datasets.keys():
            raise _varies(min(given.keys() ^ self.datasets.keys()))
        layout = self.with_outputs(len(computed.window)) if computed.window else self
        for name, template in layout.datasets.items():
            if name in self.times:
                continue
            if (dataset := given.get(name)) is None:
                dataset = with_rejected_cases(name, template, np.arange(0), count)
            values = _storable(dataset.values)
            if template.per_case:
                cut = values.dtype.kind == "S" and values.itemsize > template.values.itemsize
                if values.shape[1:] != template.values.shape[1:] or cut:
                    raise _varies(name)
                rows[name] = np.ascontiguousarray(values, template.values.dtype)
            elif not np.array_equal(values, template.values, equal_nan=values.dtype.kind == "f"):
                raise _varies(name)
        return rows


def _varies(name: str) -> InputError:
    return InputError(f"changes the shape of {name}, which must be the same in all cases", "sweep")
