"""A result file as users hold it, with its views as methods."""

import html
import json
import operator
import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from polhode.core.any_result import AnyResult
from polhode.core.axes import Dataset, with_component_labels
from polhode.core.display import as_html
from polhode.core.keys import unknown_key
from polhode.formats.output import writing
from polhode_scenarios.store import reading, whole
from polhode_scenarios.store.files import require_hdf5_name
from polhode_scenarios.store.original import Reader
from polhode_scenarios.store.result_file import ResultFile
from polhode_scenarios.store.sample import GoodCases, decoded, per_case
from polhode_scenarios.store.shareable import shareable
from polhode_scenarios.views.destinations import require_free_of
from polhode_scenarios.views.export.table import data_frame
from polhode_scenarios.views.series import axes_of
from polhode_scenarios.views.summary import summarise

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.figure import Figure


class StoredResult(ResultFile, AnyResult):
    """A result on disk. `result["cm_m"]` or `result.cm_m` reads one dataset.

    It stays the result that was opened, also when a later run replaces the file.

    Attributes:
        path: The HDF5 file.
        attrs: Its attributes: the analysis, the resolved scenario, the seed and so on.
    """

    def _stored(self) -> Self:
        return self

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "_names" not in vars(self):
            raise AttributeError(name)
        traits = json.loads(self.attrs.get("fields", "{}"))
        if name in self:
            values = self._as_in_memory(name)
            return values.astype(bool) if name in traits.get("boolean", ()) else values
        longer = tuple(f"{t}_" for t in traits.get("table", ()) if t.startswith(f"{name}_"))
        members = [key for key in self if key.startswith(f"{name}_") and not key.startswith(longer)]
        members = [key for key in members if key not in traits.get("apart", ())]
        if members and name in traits.get("table", ()):
            return {key[len(name) + 1 :]: self._as_in_memory(key) for key in members}
        chosen = self.scenario.get("output", {})  # what was not kept is not the same as None
        if name in traits.get("optional", ()) and not ("keep" in chosen or chosen.get("reduce")):
            return None
        raise AttributeError(f"{name}: {unknown_key(name, self._names)}")

    def _as_in_memory(self, name: str) -> Any:
        with self.opened() as file:
            cases = self.attrs.get("case_axis", len(file["status"]) > 1)
            values = decoded(file[name][()])
            return values[0] if per_case(file[name]) and not cases else values

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *filter(str.isidentifier, self)]

    def case(self, index: int) -> Self:
        with self.opened() as file:
            row = range(len(file["status"]))[operator.index(index)]
            datasets = {
                name: Dataset(
                    decoded(item[row : row + 1] if per_case(item) else item[()]),
                    item.attrs["units"],
                    item.attrs["description"],
                    tuple(axes_of(item)),
                )
                for name, item in reading.datasets_of(file).items()
            }
        of_all = ("summary", "finding", "fingerprint")
        attributes = {
            name: value for name, value in shareable(self.attrs).items() if name not in of_all
        }
        image = whole.image(datasets, attributes | {"case_axis": 0, "out_of_range": "{}"})
        one = type(self)(self.path, _image=image)
        one.on_disk = self.on_disk  # so that nothing is saved over the whole result
        return one

    def to_dataframe(
        self, datasets: str | Sequence[str] = (), *, along: str | None = None
    ) -> "pandas.DataFrame":
        return data_frame(self, [datasets] if isinstance(datasets, str) else datasets, along)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        target = Path(path).expanduser()
        require_hdf5_name(target)
        require_free_of(self, target, overwrite)
        with writing(target, overwrite) as stream:
            shutil.copyfileobj(Reader(self._original), stream.buffer, 2**20)
        return target

    def to_xarray(self) -> "xarray.Dataset":
        """The whole result, read lazily."""
        import xarray

        dataset = xarray.open_dataset(Reader(self._original), engine="h5netcdf")
        dataset.encoding["source"] = str(self.path)
        return with_component_labels(dataset)  # which format 1 lacks

    def summary(self, every_output: bool = False) -> str:
        if not every_output and "summary" in self.attrs:
            return str(self.attrs["summary"])
        with self.opened() as file:
            datasets = reading.datasets_of(file)
            return "\n".join(summarise(datasets, self.attrs, GoodCases(datasets), every_output))

    def plot(
        self,
        output: str | os.PathLike[str] | None = None,
        *,
        figures: str | Sequence[str] = (),
        case: int | None = None,
        format: str | None = None,
        overwrite: bool = False,
    ) -> "dict[str, Figure]":
        from polhode_scenarios.views.plots.drawing import plot  # which loads Matplotlib

        names = [figures] if isinstance(figures, str) else figures
        return plot(self, output, names, case, format, overwrite)

    def __repr__(self) -> str:
        return f"{self.summary()}\nDatasets in {self.path.name}: {', '.join(self._names)}"

    def _repr_html_(self) -> str:
        with self.opened() as file:
            rows = [
                (name, f"{item.shape}", str(item.attrs.get("description", "")))
                for name, item in reading.datasets_of(file).items()
            ]
        return f"<pre>{html.escape(self.summary())}</pre>{as_html(self.path.name, rows)}"


def open_result(path: str | os.PathLike[str]) -> StoredResult:
    """Open a result file. Raises InputError if it is unfinished, damaged or something else."""
    return StoredResult(path)
