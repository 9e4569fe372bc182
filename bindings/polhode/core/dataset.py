"""Named arrays, and the names and labels of their axes."""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from polhode.core.units import units_of

if TYPE_CHECKING:
    import xarray

COMPONENTS = "The components along an axis"
_LABELS = dict.fromkeys(["xyz", "row", "column"], ("x", "y", "z")) | {
    "xyzw": ("x", "y", "z", "w"),
    "bound": ("lower", "upper"),
    "principal": ("major", "intermediate", "minor"),
}


@dataclass(frozen=True)
class Dataset:
    """One named array of a result. `dims` starts with "case" unless all cases share the values."""

    values: Any
    """A NumPy array, or an h5py dataset, which is read only where it is indexed."""
    units: str
    description: str
    dims: tuple[str, ...]

    @property
    def per_case(self) -> bool:
        return self.dims[:1] == ("case",)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.values.shape)

    def __getitem__(self, index: Any) -> Any:
        return self.values[index]

    def __len__(self) -> int:
        return self.shape[0]


def case_numbers(numbers: Any) -> Dataset:
    return Dataset(numbers, "1", "The case's number in the sweep", ("case",))


def swept_input(key: str, values: Any) -> Dataset:
    dims = ("case", *["element"] * (values.ndim - 1))
    return Dataset(values, units_of(key), "Swept input", dims)


def component_labels(axis: str, size: int) -> list[str]:
    """The labels along an axis of components, bounds or principal axes, and none for any other."""
    labels = _LABELS.get(re.sub(r"_?\d+$", "", axis), ())
    return list(labels) if len(labels) == size else []


def with_component_labels(dataset: "xarray.Dataset") -> "xarray.Dataset":
    """The same dataset with labelled components, for `.sel(xyz="z")`."""
    for axis, size in dict(dataset.sizes).items():
        if axis not in dataset.coords and (labels := component_labels(str(axis), size)):
            dataset.coords[axis] = (axis, labels, {"units": "1", "description": COMPONENTS})
    return dataset


def with_distinct_axes(datasets: Mapping[str, Dataset]) -> dict[str, Dataset]:
    """The datasets with axis names that netCDF and xarray accept.

    An axis takes the name of the shared dataset that runs along it, as `time` does of `time_s`.
    A name that is repeated within a dataset, or taken by something else, gets a number.
    """
    coordinates: dict[tuple[str, int], str] = {}
    for name, item in datasets.items():
        if len(item.dims) == 1 and (not item.per_case or name == "case"):
            coordinates.setdefault((item.dims[0], len(item.values)), name)
    sizes = {name: size for (_, size), name in coordinates.items()}
    sizes |= {name: -1 for name in datasets if name not in sizes}
    renamed = {}
    for name, item in datasets.items():
        dims: list[str] = []
        for dim, size in zip(item.dims, item.values.shape, strict=True):
            label, number = coordinates.get((dim, size), dim), 1
            while label in dims or sizes.setdefault(label, size) != size:
                number += 1
                label = f"{dim}_{number}"
            dims.append(label)
        renamed[name] = dataclasses.replace(item, dims=tuple(dims))
    return renamed
