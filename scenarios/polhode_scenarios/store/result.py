"""A result as the views read it: the attributes and datasets of a result file."""

import contextlib
import dataclasses
import html
import json
import operator
import os
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from polhode.core.dataset import Dataset, with_component_labels
from polhode.core.display import as_html
from polhode.core.errors import InputError
from polhode.core.keys import unknown_key
from polhode.core.result import AnyResult
from polhode_scenarios.store import writing
from polhode_scenarios.store.pinned_file import UNREADABLE, PinnedFile
from polhode_scenarios.store.reading import dataset_of, read_header, stored_warnings
from polhode_scenarios.store.sample import MOST_CASES, GoodCases, decoded
from polhode_scenarios.store.shareable import shareable
from polhode_scenarios.store.unfinished import Unfinished

if TYPE_CHECKING:
    import xarray


@dataclasses.dataclass(eq=False, repr=False)
class StoredResult(AnyResult):
    """What `run` and `open_result` give. `result["cm_m"]` or `result.cm_m` reads one dataset.

    It stays the result that was opened, also when a later run replaces the file.
    """

    path: Path
    """The HDF5 file."""
    attrs: dict[str, Any]
    """Its attributes: the analysis, the resolved scenario, the seed and so on."""
    _names: list[str]
    _source: PinnedFile | dict[str, Dataset]
    on_disk: bool = True
    """Whether `path` is a real file, over which nothing may be saved."""

    @classmethod
    def read(cls, path: Path, just_written: bool = False) -> Self:
        source, attributes, names = read_header(path, just_written)
        return cls(source.path, attributes, names, source)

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
        return stored_warnings(self.attrs)

    @contextlib.contextmanager
    def opened(self, *names: str) -> Iterator[dict[str, Dataset]]:
        """Within the `with` block, these datasets or else all. They are read where indexed."""
        if isinstance(self._source, dict):
            yield self._source
            return
        try:
            with h5py.File(self._source.reader(), "r") as file:
                yield {name: dataset_of(file[name]) for name in names or self}
        except OSError as failure:
            raise InputError(f"{self.path}: {UNREADABLE} ({failure})") from None

    @contextlib.contextmanager
    def sample(self, most: int = MOST_CASES) -> Iterator[GoodCases]:
        """Within the `with` block, the datasets at no more than `most` random good cases."""
        with self.opened() as datasets:
            yield GoodCases(datasets, most)

    def as_file(self) -> Any:
        """A file object that reads the result file from its start."""
        if isinstance(self._source, dict):
            return writing.in_memory(self._source, self.attrs)
        return self._source.reader()

    def case(self, index: int) -> Self:
        one = {}
        with self.opened() as datasets:
            row = range(len(datasets["status"]))[operator.index(index)]
            for name, item in datasets.items():
                values = item[row : row + 1] if item.per_case else item[...]
                one[name] = dataclasses.replace(item, values=np.asarray(values))
        attributes = shareable(self.attrs) | {"case_axis": 0, "out_of_range": "{}"}
        for name in ("summary", "finding", "fingerprint"):  # these describe all the cases
            attributes.pop(name, None)
        return dataclasses.replace(self, attrs=attributes, _source=one)

    def to_xarray(self) -> "xarray.Dataset":
        """The whole result, read lazily."""
        import xarray

        dataset = xarray.open_dataset(self.as_file(), engine="h5netcdf")
        dataset.encoding["source"] = str(self.path)
        return with_component_labels(dataset)  # format 1 lacks them

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self:
            raise KeyError(f"{name}: {unknown_key(name, self)}")
        with self.opened(name) as datasets:
            return decoded(datasets[name][()])

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __getattr__(self, name: str) -> Any:
        """An output in the form that the analysis's own function gives it."""
        if name.startswith("_") or "_names" not in vars(self):
            raise AttributeError(name)
        fields = json.loads(self.attrs.get("fields", "{}"))
        if name in self:
            values = self._output(name)
            return values.astype(bool) if name in fields.get("boolean", ()) else values
        if name in fields.get("table", ()) and (members := self._members(name, fields)):
            return {key.removeprefix(f"{name}_"): self._output(key) for key in members}
        output = self.scenario.get("output", {})  # None means not computed, never left out
        if name in fields.get("optional", ()) and not ("keep" in output or output.get("reduce")):
            return None
        raise AttributeError(f"{name}: {unknown_key(name, self)}")

    def _members(self, table: str, fields: dict[str, list[str]]) -> list[str]:
        """The datasets `table_member`, without other outputs whose names begin alike."""
        others = tuple(f"{name}_" for name in fields["table"] if name.startswith(f"{table}_"))
        found = (key for key in self if key.startswith(f"{table}_") and not key.startswith(others))
        return [key for key in found if key not in fields.get("apart", ())]

    def _output(self, name: str) -> Any:
        with self.opened(name, "status") as datasets:
            has_cases = self.attrs.get("case_axis", len(datasets["status"]) > 1)
            values = decoded(datasets[name][()])
            return values[0] if datasets[name].per_case and not has_cases else values

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *filter(str.isidentifier, self)]

    def __repr__(self) -> str:
        return f"{self.summary()}\nDatasets in {self.path.name}: {', '.join(self)}"

    def _repr_html_(self) -> str:
        with self.opened() as datasets:
            rows = [(name, str(item.shape), item.description) for name, item in datasets.items()]
        return f"<pre>{html.escape(self.summary())}</pre>{as_html(self.path.name, rows)}"


def open_result(path: str | os.PathLike[str]) -> StoredResult:
    """Open a result file. Raises InputError if it is unfinished, damaged or something else."""
    path = Path(path)
    if not path.exists() and (run := Unfinished(path)).folder.is_dir():
        raise InputError(run.report())
    return StoredResult.read(path)
