"""Opening a result file with h5py, as plain data."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from polhode.errors import InputError

FORMAT_VERSION = 1
_JSON_ATTRIBUTES = {"swept": list, "headline": list, "out_of_range": dict, "input_files": dict}


def datasets_of(file: Any) -> dict[str, Any]:
    """The datasets that hold values. Nothing that leads to another file is followed."""
    found = {}
    for name in file:
        item = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
        if not isinstance(item, h5py.Dataset) or item.is_virtual or item.external:
            raise InputError(f"{file.filename}: {name} is not a plain dataset of this file")
        if not (item.is_scale and item.attrs["NAME"].startswith(b"This is a netCDF dimension")):
            found[name] = item
    return found


def attributes_of(file: Any) -> dict[str, Any]:
    items = file.attrs.items()
    found = {name: item.item() if isinstance(item, np.generic) else item for name, item in items}
    for name, kind in _JSON_ATTRIBUTES.items():
        with contextlib.suppress(KeyError, TypeError, ValueError):
            if isinstance(json.loads(found[name]), kind):
                continue
        raise InputError(f"{file.filename}: the attribute {name} is missing or damaged")
    return found


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Any]:
    """A finished result of a known format."""
    if not path.is_file():
        raise InputError(f"{path}: {'is not a file' if path.exists() else 'no such file'}")
    try:
        with h5py.File(path, "r", locking=False) as file:
            found = file.attrs.get("format_version")
            if not isinstance(found, np.integer) or "status" not in file:
                raise InputError(f"{path}: is an HDF5 file, but not a Polhode result")
            if found > FORMAT_VERSION:
                raise InputError(
                    f"{path}: has format_version {found}, but this Polhode reads up to "
                    f"{FORMAT_VERSION}; upgrade Polhode"
                )
            yield file
    except OSError as failure:
        raise InputError(f"{path}: is not a readable HDF5 result ({failure})") from None


def fingerprint_of(path: Path) -> str | None:
    """The fingerprint of the run that wrote a result, or None if there is no such result."""
    with contextlib.suppress(InputError), opened(path) as file:
        return str(file.attrs.get("fingerprint"))
    return None
