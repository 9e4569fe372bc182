"""The base classes of results: named arrays that declare their units and axes."""

import abc
import dataclasses
import functools
import os
import pkgutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from polhode.core.dataset import Dataset as Dataset
from polhode.core.dataset import case_numbers, with_component_labels, with_distinct_axes
from polhode.core.display import as_html, as_text, brief
from polhode.core.errors import require
from polhode.core.keys import join_key, paths_in, unknown_key
from polhode.core.provenance import Provenance, stamp
from polhode.core.warn import WarningLog, listener, warnings_to

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.figure import Figure

# The plug-ins that save, summarise and plot a result. They are imported on first use.
VIEWS = "polhode_scenarios.views"
STORE = "polhode_scenarios.running:as_stored"


class AnyResult(Mapping[str, NDArray[Any]]):
    """Named arrays, with the cases on the first axis.

    `result["cm_m"]` always has that axis, as in a file. `result.cm_m` has it only if the input had
    cases. Two results are equal if they hold the same arrays, with NaN equal to NaN.
    """

    @property
    @abc.abstractmethod
    def warnings(self) -> list[str]:
        """Every warning that the computation gave, once each."""

    @property
    @abc.abstractmethod
    def swept(self) -> list[str]:
        """The keys of the inputs that vary between cases. Each is a dataset."""

    @abc.abstractmethod
    def case(self, index: int) -> Self:
        """The case at this position, whose attributes have no case axis."""

    @abc.abstractmethod
    def to_xarray(self) -> "xarray.Dataset":
        """Every array, with its units and labelled axes."""

    def to_dataframe(
        self, datasets: str | Sequence[str] = (), *, along: str | None = None
    ) -> "pandas.DataFrame":
        """The table of `polhode export`: a row for each case, or for each case at each time.

        Args:
            datasets: Only these, beside `case`, `status` and the rows' labels. By default, all
                that take no more than 36 columns.
            along: The axis of the rows. By default `time_s`, or else `case`.
        """
        return self._view("export.frame:data_frame", _names(datasets), along)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the HDF5 file that `open_result` and the `polhode` command read, and give its path.

        Args:
            path: The file, which appears only once it is whole. It is never one of the inputs.
            overwrite: Replace an existing file.
        """
        return Path(self._view("destinations:save", path, overwrite))

    def summary(
        self,
        every_output: bool = False,
        *,
        datasets: str | Sequence[str] = (),
        inputs: str | Sequence[str] = (),
    ) -> str:
        """The text that ends a run.

        Args:
            every_output: Give the longer text of `polhode show`.
            datasets: Of a sweep, show only these outputs, or elements such as "cm_m[2]".
            inputs: Show only these swept keys, each whole or by its ending.
        """
        return str(self._view("summary:summary", every_output, _names(datasets), _names(inputs)))

    def plot(
        self,
        output: str | os.PathLike[str] | None = None,
        *,
        figures: str | Sequence[str] = (),
        datasets: str | Sequence[str] = (),
        inputs: str | Sequence[str] = (),
        case: int | None = None,
        format: str | None = None,
        overwrite: bool = False,
    ) -> "dict[str, Figure]":
        """The Matplotlib figures that suit this result, by name. A notebook shows them.

        Args:
            output: One .png, .svg or .pdf file for all of them, or a folder for a file of each.
                By default, nothing is written.
            figures: Draw only the figures of these names.
            datasets: Of a sweep, show only these outputs, or elements such as "cm_m[2]".
            inputs: Show only these swept keys, each whole or by its ending.
            case: Draw this case of a sweep, instead of the sweep.
            format: "png", "svg" or "pdf", for a folder's files.
            overwrite: Replace existing files.
        """
        choice = _names(datasets), _names(inputs)
        drawn: dict[str, Figure] = self._view(
            "plots.drawing:plot", output, _names(figures), case, format, overwrite, *choice
        )
        return drawn

    def _view(self, function: str, *arguments: Any) -> Any:
        return pkgutil.resolve_name(f"{VIEWS}.{function}")(self._stored(), *arguments)

    def _stored(self) -> Any:
        """This result as the views read it."""
        return self

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, AnyResult):
            return NotImplemented
        return self is other or (
            set(self) == set(other) and all(_same(self[name], other[name]) for name in self)
        )

    def __hash__(self) -> int:
        return hash(frozenset(self))

    def _ipython_key_completions_(self) -> list[str]:
        return list(self)


def _names(given: str | Sequence[str]) -> Sequence[str]:
    return [given] if isinstance(given, str) else given


def _same(a: NDArray[Any], b: NDArray[Any]) -> bool:
    return bool(np.array_equal(a, b, equal_nan=a.dtype.kind == b.dtype.kind == "f"))


def output(
    units: str, description: str, *dims: str, shared: bool = False, optional: bool = False
) -> Any:
    """Declare a result field. `dims` names the axes after the case axis, which `shared` lacks."""
    metadata = {"units": units, "description": description, "dims": dims, "shared": shared}
    default = None if optional else dataclasses.MISSING
    return dataclasses.field(default=default, metadata=metadata)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(AnyResult):
    """A result in memory. A subclass declares its arrays with `output`, and inherits every view."""

    status: NDArray[np.int8] = output("1", "0 for a good case, else a polhode.Status")
    provenance = Provenance()  # not a field, so that the fields stay the outputs

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in ("__eq__", "__hash__", "__repr__"):  # so that `dataclass` does not replace them
            if name not in vars(cls):
                setattr(cls, name, getattr(cls, name))

    def with_inputs(self, analysis: str, tables: Mapping[str, Any]) -> Self:
        """The same result, knowing its analysis and its inputs as a scenario's tables."""
        files = {join_key(steps): path.absolute() for steps, path in paths_in(tables)}
        stamps = {key: stamp(path) for key, path in files.items()}
        return _with_provenance(self, Provenance(analysis, tables, files, stamps))

    @property
    def warnings(self) -> list[str]:
        return list(self.provenance.warnings)

    @property
    def swept(self) -> list[str]:
        return list(self.provenance.swept())

    def _outputs(self) -> Iterator[tuple[str, Any, Any]]:
        """The name, value and declaration of each output that was computed."""
        for field in dataclasses.fields(self):
            if field.metadata and (value := getattr(self, field.name)) is not None:
                yield field.name, value, field.metadata

    def datasets(self) -> dict[str, Dataset]:
        """Every output by name, always with its case axis. A dict gives `field_key` arrays."""
        found = {}
        for name, value, about in self._outputs():
            members = value.items() if isinstance(value, dict) else [("", value)]
            for member, item in members:
                values, dims = np.asarray(item), about["dims"]
                if not about["shared"]:
                    values = values if np.ndim(self.status) else values[None]
                    dims = ("case", *dims)
                description = about["description"] + (f": {member}" if member else "")
                label = f"{name}_{member}" if member else name
                found[label] = Dataset(values, about["units"], description, dims)
        return found

    def case(self, index: int) -> Self:
        """One case of many, without the case axis."""
        require(bool(np.ndim(self.status)), "index", index, "this result is a single case already")
        outputs = {}
        for name, value, about in self._outputs():
            if about["shared"]:
                continue
            if isinstance(value, dict):
                outputs[name] = {member: values[index] for member, values in value.items()}
            else:
                outputs[name] = value[index]
        selections = (*self.provenance.selections, index)
        provenance = dataclasses.replace(self.provenance, selections=selections)
        return _with_provenance(self, provenance, **outputs)

    def contents(self) -> dict[str, Dataset]:
        """All that a file of this result holds: case numbers, swept inputs and outputs."""
        numbers = case_numbers(np.arange(np.size(self.status)))
        return {"case": numbers} | self.provenance.swept() | self.datasets()

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in (contents := self.contents()):
            raise KeyError(f"{name}: {unknown_key(str(name), contents)}")
        return np.asarray(contents[name].values)

    def __iter__(self) -> Iterator[str]:
        return iter(self.contents())

    def __len__(self) -> int:
        return len(self.contents())

    def to_xarray(self) -> "xarray.Dataset":
        """The same arrays, named and labelled as in a result file."""
        import xarray

        dataset = xarray.Dataset()
        for name, item in with_distinct_axes(self.contents()).items():
            labels = {"units": item.units, "description": item.description}
            dataset[name] = (item.dims, item.values, labels)
        return with_component_labels(dataset)

    def _stored(self) -> Any:
        return pkgutil.resolve_name(STORE)(self)

    def _rows(self) -> Iterator[tuple[str, str, str]]:
        for name, item in self.datasets().items():
            values = item[0] if item.per_case and not np.ndim(self.status) else item.values
            yield name, brief(values), item.description

    def __repr__(self) -> str:
        return as_text(type(self).__name__, [row[:2] for row in self._rows()])

    def _repr_html_(self) -> str:
        return as_html(type(self).__name__, self._rows())


Arguments = ParamSpec("Arguments")
Computed = TypeVar("Computed", bound=Result)


def _with_provenance(result: Computed, provenance: Provenance, **changes: Any) -> Computed:
    copy = dataclasses.replace(result, **changes)
    object.__setattr__(copy, "provenance", provenance)
    return copy


def keeping_warnings(function: Callable[Arguments, Computed]) -> Callable[Arguments, Computed]:
    """Have a function's result hold the warnings that it gave, so that a saved file does too."""

    @functools.wraps(function)
    def kept(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Computed:
        with warnings_to(log := WarningLog(listener.get())):
            result = function(*arguments, **keywords)
        provenance = dataclasses.replace(result.provenance, warnings=tuple(sorted(log.messages)))
        return _with_provenance(result, provenance)

    return kept
