"""Writing the HDF5 structure of a result file, around its cases.

Datasets are contiguous and placed when they are created, so each case has a fixed offset. Cases are
then written with plain file calls. The HDF5 library never opens the file itself for writing, so no
HDF5 lock is taken on NFS, and what a kill or a full disk leaves is mended by writing it again.

Text has a fixed width in a draft. netCDF cannot read that, so `finish` gives it a variable length.
"""

import io
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from polhode.core.checksum import append_checksum
from polhode.core.dataset import COMPONENTS, Dataset, component_labels, with_distinct_axes
from polhode.core.errors import InputError
from polhode_scenarios.store.sample import blocks, is_text

_PURE_AXIS = "This is a netCDF dimension but not a netCDF variable.{:10d}"  # netCDF-4's own mark
_TEXT, _SCALAR = h5py.string_dtype(), h5py.h5s.create(h5py.h5s.SCALAR)
_TEXT_IN_FILE, _TEXT_IN_MEMORY = h5py.h5t.py_create(_TEXT, logical=True), h5py.h5t.py_create(_TEXT)
_OTHER_FORMATS = {"csv", "txt", "json", "toml", "xlsx", "aem", "html", "png", "svg", "pdf"}


def require_hdf5_name(path: Path) -> None:
    """Refuse a name that promises another format."""
    if path.suffix.lower()[1:] in _OTHER_FORMATS:
        remedy = f"name it {path.stem}.h5, and convert it with `polhode export`, `plot` or `report`"
        raise InputError(f"cannot write {path}: a result is an HDF5 file; {remedy}")


class Recorder(io.RawIOBase):
    """A sparse file in memory, which records what the HDF5 library writes."""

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
        data = bytes(data)
        self._keep(self._position, data)
        self.size = max(self.size, self.seek(len(data), io.SEEK_CUR))
        return len(data)

    def readinto(self, buffer: Any, /) -> int:
        start, found = self._position, self._read_file(self._position, len(buffer))
        for offset, data in self.patches:
            low, high = max(offset, start), min(offset + len(data), start + len(found))
            if low < high:
                found[low - start : high - start] = data[low - offset : high - offset]
        memoryview(buffer).cast("B")[:] = found
        self._position += len(found)
        return len(found)

    def _keep(self, offset: int, data: bytes) -> None:
        self.patches.append((offset, data))

    def _read_file(self, offset: int, count: int) -> bytearray:
        return bytearray(count)


class Overlay(Recorder):
    """Passes writes on to a file. It defers a failure, after which HDF5 could not close."""

    def __init__(self, file: IO[bytes], write: Callable[[int, memoryview], None]) -> None:
        super().__init__()
        self._file, self._write = file, write
        self._failure: OSError | None = None

    def raise_failure(self) -> None:
        if self._failure:
            raise self._failure

    def _keep(self, offset: int, data: bytes) -> None:
        if not self._failure:
            try:
                return self._write(offset, memoryview(data))
            except OSError as failure:
                self._failure = failure
        super()._keep(offset, data)

    def _read_file(self, offset: int, count: int) -> bytearray:
        self._file.seek(offset)
        return bytearray(self._file.read(count).ljust(count, b"\0"))


@dataclass(frozen=True)
class Skeleton:
    size: int
    patches: list[tuple[int, bytes]]
    """Offsets and bytes, to be written in this order."""
    offsets: dict[str, int]
    """Where the first case of each dataset goes."""


def build(datasets: Mapping[str, Dataset], cases: int, unwritten: Collection[str] = ()) -> Skeleton:
    """Lay out a draft for `cases` cases shaped like `datasets`.

    Shared datasets get their values, unless they are among the `unwritten`.
    """
    recorder, datasets = Recorder(), with_distinct_axes(datasets)
    with h5py.File(recorder, "w", track_order=True) as file:
        stored = _create_all(file, datasets, cases, unwritten)
        left = (name for name in stored if datasets[name].per_case or name in unwritten)
        offsets = {name: stored[name].id.get_offset() or 0 for name in left}
        _attach_axes(file, datasets, stored)
    return Skeleton(recorder.size, recorder.patches, offsets)


def finish(
    draft: Overlay,
    datasets: Mapping[str, Dataset],
    cases: int,
    attributes: Mapping[str, Any],
    unwritten: Collection[str] = (),
) -> None:
    """Turn a full draft into a result. Its cases stay where they are, so this can be redone."""
    datasets = with_distinct_axes(datasets)
    with h5py.File(draft, "w", track_order=True) as file:
        drafted = _create_all(file, datasets, cases, unwritten)
        stored = dict(drafted)  # while `drafted` is open, its space is not reused
        for name, item in drafted.items():
            del file[name]  # each is linked anew, to keep their order
            if item.dtype.kind == "S":
                stored[name] = _variable_text(file, name, item, draft)
            else:
                file[name] = item
        _attach_axes(file, datasets, stored)
        file.attrs.update(attributes)
        file.flush()
    draft.raise_failure()


def in_memory(datasets: Mapping[str, Dataset], attributes: Mapping[str, Any]) -> IO[bytes]:
    """The bytes of a result file with its checksum, from datasets that hold all their cases."""
    target, stored = io.BytesIO(), {}
    with h5py.File(target, "w", track_order=True) as file:
        for name, dataset in datasets.items():
            values = dataset.values.astype(_TEXT) if is_text(dataset) else dataset.values
            stored[name] = file.create_dataset(name, data=values)
            _label(stored[name], units=dataset.units, description=dataset.description)
        _attach_axes(file, datasets, stored)
        file.attrs.update(attributes)
    append_checksum(target)
    target.seek(0)
    return target


def _variable_text(file: Any, name: str, fixed: Any, draft: Overlay) -> Any:
    text = file.create_dataset(name, fixed.shape, h5py.string_dtype())
    text.attrs.update({key: fixed.attrs[key] for key in ("units", "description")})
    if not fixed.shape:
        text[()] = bytes(fixed[()])
    elif fixed.size:
        for block in blocks(fixed):
            text[block] = fixed[block].astype(object)
            draft.raise_failure()
    return text


def _create_all(
    file: Any, datasets: Mapping[str, Dataset], cases: int, unwritten: Collection[str]
) -> dict[str, Any]:
    return {
        name: _create(file, name, dataset, cases, not (dataset.per_case or name in unwritten))
        for name, dataset in datasets.items()
    }


def _create(file: Any, name: str, dataset: Dataset, cases: int, with_values: bool) -> Any:
    """Any change here moves the cases, and stopped runs would have to compute them again."""
    values = dataset.values
    shape = (cases, *values.shape[1:]) if dataset.per_case else values.shape
    text = values.dtype.kind == "S"
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    settings.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    dtype = h5py.string_dtype("utf-8", values.itemsize) if text else values.dtype
    stored = file.create_dataset(name, shape, dtype, dcpl=settings)
    if with_values:
        stored[()] = values.astype(dtype)
    _label(stored, units=dataset.units, description=dataset.description)
    if text:
        _label(stored, _Encoding="utf-8")
    return stored


def _label(item: Any, **texts: str) -> None:
    """Add text attributes as `item.attrs.update` would, but faster."""
    for name, text in texts.items():
        attribute = h5py.h5a.create(item.id, name.encode(), _TEXT_IN_FILE, _SCALAR)
        attribute.write(np.array(text, _TEXT), mtype=_TEXT_IN_MEMORY)
        attribute.close()


def _attach_axes(file: Any, datasets: Mapping[str, Dataset], stored: Mapping[str, Any]) -> None:
    axes: dict[str, Any] = {}
    for name, dataset in datasets.items():
        for index, dim in enumerate(dataset.dims):
            if dim not in axes:
                axes[dim] = _axis(file, dim, stored[name].shape[index], stored.get(dim))
            if dim != name:
                h5py.h5ds.attach_scale(stored[name].id, axes[dim].id, index)


def _axis(file: Any, name: str, size: int, coordinate: Any) -> Any:
    if coordinate is None and (labels := component_labels(name, size)):
        coordinate = file.create_dataset(name, data=labels, dtype=h5py.string_dtype())
        _label(coordinate, units="1", description=COMPONENTS)
    if coordinate is not None:
        coordinate.make_scale(name)
        return coordinate
    axis = file.create_dataset(name, (size,), np.int8)
    _label(axis, units="1", description="An axis, which holds no values")
    axis.make_scale(_PURE_AXIS.format(size))
    return axis
