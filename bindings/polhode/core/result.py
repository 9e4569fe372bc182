"""The base of every result: arrays that know their units, so that storing them needs no list."""

import dataclasses
import functools
import pkgutil
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ParamSpec, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from polhode.core.any_result import AnyResult
from polhode.core.axes import Dataset as Dataset
from polhode.core.axes import with_component_labels, with_distinct_axes
from polhode.core.display import as_html, as_text, brief
from polhode.core.errors import require
from polhode.core.keys import join_key, paths_in, unknown_key
from polhode.core.origin import Origin, case_numbers, stamp
from polhode.core.warn import warn_once, warnings_to

if TYPE_CHECKING:
    import xarray

STORE = "polhode_scenarios.running:as_stored"
"""The plug-in that gives a result the form of a file. It is loaded by the first view asked for."""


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
    provenance = Origin()  # not a field, so that the fields stay the outputs

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in ("__eq__", "__hash__", "__repr__"):  # which `dataclass` then leaves alone
            if name not in vars(cls):
                setattr(cls, name, getattr(cls, name))

    def with_inputs(self, analysis: str, tables: Mapping[str, Any]) -> Self:
        """The same result, knowing its analysis and its inputs as a scenario's tables."""
        files = {join_key(steps): path.absolute() for steps, path in paths_in(tables)}
        stamps = {key: stamp(path) for key, path in files.items()}
        return _with_origin(self, Origin(analysis, tables, files, stamps))

    @property
    def warnings(self) -> list[str]:
        return list(self.provenance.warnings)

    @property
    def swept(self) -> list[str]:
        return list(self.provenance.swept())

    def _outputs(self) -> list[tuple[str, Any, Any]]:
        fields = ((f.name, getattr(self, f.name), f.metadata) for f in dataclasses.fields(self))
        return [
            (name, value, about) for name, value, about in fields if about and value is not None
        ]

    def datasets(self) -> dict[str, Dataset]:
        """Every output by name, always with its case axis. A dict gives `field_key` arrays."""
        found = {}
        for name, value, about in self._outputs():
            members = value.items() if isinstance(value, dict) else [("", value)]
            for member, item in members:
                values, dims = np.asarray(item), about["dims"]
                if not about["shared"]:
                    values, dims = values if np.ndim(self.status) else values[None], ("case", *dims)
                description = about["description"] + (f": {member}" if member else "")
                label = f"{name}_{member}" if member else name
                found[label] = Dataset(values, about["units"], description, dims)
        return found

    def case(self, index: int) -> Self:
        """One case of many, without the case axis."""

        require(bool(np.ndim(self.status)), "index", index, "this result is a single case already")

        def pick(value: Any) -> Any:
            return (
                {k: v[index] for k, v in value.items()} if isinstance(value, dict) else value[index]
            )

        picked = {
            name: pick(value) for name, value, about in self._outputs() if not about["shared"]
        }
        origin = dataclasses.replace(self.provenance, picks=(*self.provenance.picks, index))
        return _with_origin(self, origin, **picked)

    def contents(self) -> dict[str, Dataset]:
        """All that a file of this result holds: case numbers, swept inputs and outputs."""
        numbers = case_numbers(np.arange(np.size(self.status)))
        return {"case": numbers} | self.provenance.swept() | self.datasets()

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in (contents := self.contents()):
            raise KeyError(f"{name}: {unknown_key(str(name), contents)}")
        return contents[name].values

    def __iter__(self) -> Iterator[str]:
        return iter(self.contents())

    def __len__(self) -> int:
        return len(self.contents())

    def _stored(self) -> AnyResult:
        stored: AnyResult = pkgutil.resolve_name(STORE)(self)
        return stored

    def to_xarray(self) -> "xarray.Dataset":
        """The same arrays, named and labelled as in a result file."""
        import xarray

        dataset = xarray.Dataset(
            {
                name: (
                    item.dims,
                    item.values,
                    {"units": item.units, "description": item.description},
                )
                for name, item in with_distinct_axes(self.contents()).items()
            }
        )
        return with_component_labels(dataset)

    def _rows(self) -> list[tuple[str, str, str]]:
        single = not np.ndim(self.status)
        return [
            (
                name,
                brief(item.values[0] if single and item.per_case else item.values),
                item.description,
            )
            for name, item in self.datasets().items()
        ]

    def __repr__(self) -> str:
        return as_text(type(self).__name__, [row[:2] for row in self._rows()])

    def _repr_html_(self) -> str:
        return as_html(type(self).__name__, self._rows())


Arguments = ParamSpec("Arguments")
Computed = TypeVar("Computed", bound=Result)


def _with_origin(result: Computed, origin: Origin, **changes: Any) -> Computed:
    copy = dataclasses.replace(result, **changes)
    object.__setattr__(copy, "provenance", origin)
    return copy


def keeping_warnings(function: Callable[Arguments, Computed]) -> Callable[Arguments, Computed]:
    """Have a function's result hold the warnings that it gave, so that a saved file does too."""

    @functools.wraps(function)
    def kept(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Computed:
        tell, heard = warn_once.listener(), set()

        def hear(message: str) -> None:
            heard.add(message)
            tell(message)

        with warnings_to(hear):
            result = function(*arguments, **keywords)
        origin = dataclasses.replace(result.provenance, warnings=tuple(sorted(heard)))
        return _with_origin(result, origin)

    return kept
