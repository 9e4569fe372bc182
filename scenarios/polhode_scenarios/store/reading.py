"""Opening a result file with h5py, as plain data."""

import contextlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from polhode.core.dataset import COMPONENTS, Dataset
from polhode.core.errors import InputError
from polhode.core.warn import warn_once
from polhode_scenarios.store.pinned_file import UNREADABLE, PinnedFile

FORMAT_VERSION = 3
_JSON_ATTRIBUTES = {"swept": list, "headline": list, "out_of_range": dict, "input_files": dict}


def _arrays_of(file: Any, path: Path) -> dict[str, Any]:
    """Every h5py dataset of a file. A link to another file is refused."""
    found = {}
    for name in file:
        # The low-level calls take a fraction of the time of `file[name]` and its properties.
        link = name.encode() if isinstance(name, str) else name
        is_hard = file.id.links.get_info(link).type == h5py.h5l.TYPE_HARD
        stored = h5py.h5o.open(file.id, link) if is_hard else None
        if not isinstance(stored, h5py.h5d.DatasetID) or _is_elsewhere(stored):
            raise InputError(f"{path}: {name} is not a plain dataset of this file")
        found[name] = h5py.Dataset(stored, readonly=True)
    return found


def dataset_of(array: Any) -> Dataset:
    """An h5py dataset with its labels. An axis without a scale is named after the dataset."""
    dims = tuple((dim[0] if len(dim) else array).name.lstrip("/") for dim in array.dims)
    units, description = array.attrs.get("units", "1"), array.attrs.get("description", "")
    return Dataset(array, str(units), str(description), dims)


def _is_elsewhere(stored: Any) -> bool:
    settings = stored.get_create_plist()
    return bool(settings.get_layout() == h5py.h5d.VIRTUAL or settings.get_external_count())


def _is_only_axis(array: Any) -> bool:
    if not array.is_scale:
        return False
    unlabelled = array.attrs["NAME"].startswith(b"This is a netCDF dimension")
    return bool(unlabelled or array.attrs.get("description") == COMPONENTS)


def _attributes_of(file: Any, path: Path) -> dict[str, Any]:
    items = file.attrs.items()
    found = {name: item.item() if isinstance(item, np.generic) else item for name, item in items}
    for name, kind in _JSON_ATTRIBUTES.items():
        with contextlib.suppress(KeyError, TypeError, ValueError):
            if isinstance(json.loads(found[name]), kind):
                continue
        raise InputError(f"{path}: the attribute {name} is missing or damaged")
    return found


def stored_warnings(attributes: Mapping[str, Any]) -> list[str]:
    """The warnings of the run. Results of format 1 may have no record of them."""
    return [str(message) for message in json.loads(attributes.get("warnings", "[]"))]


def read_header(path: Path, just_written: bool) -> tuple[PinnedFile, dict[str, Any], list[str]]:
    """A result's file, attributes and dataset names, if its format is known and it is undamaged."""
    if not path.is_file():
        raise InputError(f"{path}: {'is not a file' if path.exists() else 'no such file'}")
    try:
        pinned = PinnedFile(path, just_written)
    except OSError as failure:
        raise InputError(f"{path}: cannot be read: {failure.strerror}") from None
    try:
        with h5py.File(pinned.reader(), "r") as file:
            version = _version(file, path)
            arrays = _arrays_of(file, path)
            if not pinned.has_checksum:
                _read_structure(arrays)
            names = [name for name, array in arrays.items() if not _is_only_axis(array)]
            attributes = _attributes_of(file, path)
    except InputError:
        raise
    except Exception as failure:  # damage can fail in any way that h5py can
        kind = "it is damaged, or another kind of file"
        raise InputError(f"{path}: {UNREADABLE}: {kind} ({failure})") from None
    if version > 1 and not pinned.has_checksum:
        warn_once(f"{path} was written to by another program, so it cannot be checked for damage")
    return pinned, attributes, names


def _version(file: Any, path: Path) -> int:
    found = dict(file.attrs).get("format_version")
    if not isinstance(found, np.integer) or "status" not in list(file):
        raise InputError(f"{path}: is an HDF5 file, but not a Polhode result")
    if found > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format_version {found}, but this Polhode reads up to "
            f"{FORMAT_VERSION}; upgrade Polhode"
        )
    return int(found)


def _read_structure(arrays: Mapping[str, Any]) -> None:
    """Read all metadata of a file without a checksum, so that damage is found on opening."""
    for item in arrays.values():
        dict(item.attrs)
        for size, axis in zip(item.shape, item.dims, strict=True):
            if any(scale.shape != (size,) or not scale.name for scale in axis.values()):
                raise ValueError(f"{item.name[1:]} does not have the shape of its axes")


def fingerprint_of(path: Path) -> str | None:
    """The fingerprint of the run that wrote a result, or None if there is no such result."""
    with contextlib.suppress(InputError):
        return read_header(path, just_written=False)[1].get("fingerprint")
    return None
