"""The datasets of a result, as the first computed piece shows them."""

import dataclasses
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.dataset import case_numbers, swept_input
from polhode.core.errors import InputError
from polhode.core.result import Dataset
from polhode_scenarios.store.files import load_arrays, save_arrays
from polhode_scenarios.store.pieces import Piece, spread
from polhode_scenarios.sweep.cases import CASE_NAME

_LEAST_TEXT_BYTES = 64


def _storable(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind == "b":
        return values.astype(np.int8)
    if values.dtype.kind in "UOMT":
        return np.char.encode(np.array(values.astype(str).tolist(), str), "utf-8").reshape(
            values.shape
        )
    return values


def _inputs(piece: Piece) -> dict[str, Dataset]:
    span = piece.chunk.span
    numbers = np.arange(span.start, span.stop)
    datasets = {"case": case_numbers(numbers)}
    if (names := piece.chunk.names) is not None:
        datasets[CASE_NAME] = Dataset(names, "1", "The case's name in the cases file", ("case",))
    for key, values in piece.chunk.columns.items():
        datasets[key] = swept_input(key, values)
    return datasets


def stored_name(name: str) -> str:
    """A slash in a name that a user chose would make an HDF5 group."""
    return name.replace("/", "_")


def storable_datasets(datasets: Mapping[str, Dataset]) -> dict[str, Dataset]:
    """The datasets with the names and types that they have in a file."""
    return {
        stored_name(name): dataclasses.replace(item, values=_storable(item.values))
        for name, item in datasets.items()
    }


def _datasets(piece: Piece) -> dict[str, Dataset]:
    return {stored_name(name): item for name, item in (_inputs(piece) | piece.datasets).items()}


@dataclasses.dataclass(frozen=True)
class Layout:
    datasets: dict[str, Dataset]
    """Shared datasets in full, and the others with no cases."""

    @classmethod
    def of(cls, piece: Piece) -> "Layout":
        datasets = {}
        for name, dataset in _datasets(piece).items():
            values = _storable(dataset.values[:0].copy() if dataset.per_case else dataset.values)
            if values.dtype.kind == "S":
                width = max(dataset.values.itemsize, values.itemsize, _LEAST_TEXT_BYTES)
                values = values.astype(f"S{width}")
            datasets[name] = dataclasses.replace(dataset, values=values)
        return cls(datasets)

    @classmethod
    def load(cls, path: Path, fingerprint: str) -> "Layout | None":
        arrays, about = load_arrays(path) or ({}, {})
        if about.get("fingerprint") != fingerprint:
            return None
        labels = about["labels"].items()
        found = {
            n: Dataset(arrays[n], units, text, tuple(dims)) for n, (units, text, dims) in labels
        }
        return cls(found)

    def save(self, path: Path, fingerprint: str) -> None:
        labels = {name: (d.units, d.description, d.dims) for name, d in self.datasets.items()}
        arrays = {name: dataset.values for name, dataset in self.datasets.items()}
        save_arrays(path, arrays, {"fingerprint": fingerprint, "labels": labels})

    def row_bytes(self) -> dict[str, int]:
        """The size of one case in each dataset that has cases."""
        return {
            name: dataset.values.itemsize * math.prod(dataset.values.shape[1:])
            for name, dataset in self.datasets.items()
            if dataset.per_case
        }

    def rows(self, piece: Piece) -> dict[str, NDArray[Any]]:
        """A piece's arrays exactly as they lie in the file."""
        given, rows = _datasets(piece), {}
        if piece.datasets and given.keys() != self.datasets.keys():
            raise _varies(min(given.keys() ^ self.datasets.keys()))
        for name, model in self.datasets.items():
            if (dataset := given.get(name)) is None:
                dataset = spread(name, model, np.arange(0), len(piece.chunk.span))
            values = _storable(dataset.values)
            if model.per_case:
                cut = values.dtype.kind == "S" and values.itemsize > model.values.itemsize
                if values.shape[1:] != model.values.shape[1:] or cut:
                    raise _varies(name)
                rows[name] = np.ascontiguousarray(values, model.values.dtype)
            elif not np.array_equal(values, model.values, equal_nan=values.dtype.kind == "f"):
                raise _varies(name)
        return rows


def _varies(name: str) -> InputError:
    return InputError(f"changes the layout of {name}, which all cases must share", "sweep")
