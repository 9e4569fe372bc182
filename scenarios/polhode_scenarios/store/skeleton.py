"""The bytes of a result file other than its cases, worked out in memory.

Datasets are contiguous and placed when they are created, so each case has a fixed offset. Cases are
then written with plain file calls. The HDF5 library never holds the file open for writing: a kill
or a full disk cannot leave its structure half-changed, and no HDF5 lock is taken on NFS.
"""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from polhode._results import Dataset, with_distinct_axes

_PURE_AXIS = "This is a netCDF dimension but not a netCDF variable.{:10d}"  # netCDF-4's own mark


@dataclass(frozen=True)
class Skeleton:
    size: int
    patches: list[tuple[int, bytes]]
    """Offsets and bytes, to be written in this order."""
    offsets: dict[str, int]
    """Where the first case of each dataset goes."""


class _Recorder(io.RawIOBase):
    """A sparse file in memory."""

    def __init__(self) -> None:
        self.patches: list[tuple[int, bytes]] = []
        self.size = self._position = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def truncate(self, size: int | None = None, /) -> int:
        self.size = self._position if size is None else size
        return self.size

    def write(self, data: Any, /) -> int:
        self.patches.append((self._position, bytes(data)))
        count = len(self.patches[-1][1])
        self.size = max(self.size, self.seek(count, io.SEEK_CUR))
        return count

    def readinto(self, buffer: Any, /) -> int:
        start, found = self._position, bytearray(len(buffer))
        for offset, data in self.patches:
            low, high = max(offset, start), min(offset + len(data), start + len(found))
            if low < high:
                found[low - start : high - start] = data[low - offset : high - offset]
        memoryview(buffer).cast("B")[:] = found
        self._position += len(found)
        return len(found)


def build(datasets: Mapping[str, Dataset], cases: int, attributes: Mapping[str, Any]) -> Skeleton:
    """Lay out a file for `cases` cases shaped like `datasets`. Attributes move no offset."""
    recorder, datasets = _Recorder(), with_distinct_axes(datasets)
    with h5py.File(recorder, "w", track_order=True) as file:
        stored = {name: _create(file, name, dataset, cases) for name, dataset in datasets.items()}
        offsets = {
            name: stored[name].id.get_offset() or 0 for name in stored if datasets[name].per_case
        }
        axes: dict[str, Any] = {}
        for name, dataset in datasets.items():
            for index, dim in enumerate(dataset.dims):
                if dim not in axes:
                    axes[dim] = _axis(file, dim, stored[name].shape[index], stored.get(dim))
                if dim != name:
                    h5py.h5ds.attach_scale(stored[name].id, axes[dim].id, index)
        file.attrs.update(attributes)
    return Skeleton(recorder.size, recorder.patches, offsets)


def _create(file: Any, name: str, dataset: Dataset, cases: int) -> Any:
    values = dataset.values
    shape = (cases, *values.shape[1:]) if dataset.per_case else values.shape
    text = values.dtype.kind == "S"
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    settings.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    dtype = h5py.string_dtype("utf-8", values.itemsize) if text else values.dtype
    stored = file.create_dataset(name, shape, dtype, dcpl=settings)
    if not dataset.per_case:
        stored[()] = values.astype(dtype)
    stored.attrs.update(units=dataset.units, description=dataset.description)
    if text:
        stored.attrs["_Encoding"] = "utf-8"  # has xarray give str, not bytes
    return stored


def _axis(file: Any, name: str, size: int, coordinate: Any) -> Any:
    if coordinate is not None:
        coordinate.make_scale(name)
        return coordinate
    axis = file.create_dataset(name, (size,), np.int8)
    axis.attrs.update(units="1", description="An axis, which holds no values")
    axis.make_scale(_PURE_AXIS.format(size))
    return axis
