"""A finished result file: its attributes and datasets, which is all that the views read."""

import contextlib
import json
import os
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.core.keys import unknown_key
from polhode_scenarios.store import reading
from polhode_scenarios.store.original import Original
from polhode_scenarios.store.sample import MOST_CASES, GoodCases, decoded
from polhode_scenarios.store.unfinished import Unfinished


class ResultFile(Mapping[str, NDArray[Any]]):
    """The datasets of a result by name, each read when it is asked for."""

    def __init__(
        self, path: str | os.PathLike[str], *, _just_written: bool = False, _image: bytes = b""
    ) -> None:
        self.path = Path(path).absolute()
        self.on_disk = not _image
        if _image:
            self._original = Original(self.path, image=_image)
        elif not self.path.exists() and (run := Unfinished(Path(path))).folder.is_dir():
            raise InputError(run.report())
        else:
            self._original = reading.checked(Path(path), _just_written)
        with self.opened() as file:
            self.attrs: dict[str, Any] = reading.attributes_of(file)
            self._names = list(reading.datasets_of(file))

    @property
    def scenario(self) -> dict[str, Any]:
        """The resolved scenario's tables. Its paths are relative to the scenario's file."""
        return tomllib.loads(self.attrs["scenario"])

    @property
    def swept(self) -> list[str]:
        """The keys that were swept. Each is a dataset."""
        keys: list[str] = json.loads(self.attrs["swept"])
        return keys

    @property
    def warnings(self) -> list[str]:
        """Every warning that the run gave, once each."""
        return reading.stored_warnings(self.attrs)

    def opened(self) -> contextlib.AbstractContextManager[Any]:
        """Within the `with` block, the result as a read-only `h5py.File`."""
        return reading.opened(self._original)

    @contextlib.contextmanager
    def sample(self, most: int = MOST_CASES) -> Iterator[GoodCases]:
        """Within the `with` block, the datasets at no more than `most` random good cases."""
        with self.opened() as file:
            yield GoodCases(reading.datasets_of(file), most)

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._names:
            raise KeyError(f"{name}: {unknown_key(name, self._names)}")
        with self.opened() as file:
            return decoded(file[name][()])

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
