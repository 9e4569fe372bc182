"""The base of every result: arrays that know their units, so that storing them needs no list."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Dataset:
    """One named array of a result. `dims` starts with "case" unless all cases share the values."""

    values: NDArray[Any]
    units: str
    description: str
    dims: tuple[str, ...]


def output(
    units: str, description: str, *dims: str, shared: bool = False, optional: bool = False
) -> Any:
    """Declare a result field. `dims` names the axes after the case axis, which `shared` lacks."""
    metadata = {"units": units, "description": description, "dims": dims, "shared": shared}
    default = None if optional else dataclasses.MISSING
    return dataclasses.field(default=default, metadata=metadata)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """Arrays with the cases on the first axis; for input without a case axis, they have none."""

    status: NDArray[np.int8] = output("1", "0 for a good case, else a polhode.Status")

    def _outputs(self) -> list[tuple[str, Any, Any]]:
        fields = ((f.name, getattr(self, f.name), f.metadata) for f in dataclasses.fields(self))
        return [
            (name, value, about) for name, value, about in fields if about and value is not None
        ]

    def datasets(self) -> dict[str, Dataset]:
        """Every array by name, always with its case axis. A dict field gives `field_key` arrays."""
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

        def pick(value: Any) -> Any:
            return (
                {k: v[index] for k, v in value.items()} if isinstance(value, dict) else value[index]
            )

        picked = {
            name: pick(value) for name, value, about in self._outputs() if not about["shared"]
        }
        return dataclasses.replace(self, **picked)

    def __repr__(self) -> str:
        lines = [type(self).__name__]
        for name, dataset in self.datasets().items():
            single = dataset.dims[:1] == ("case",) and not np.ndim(self.status)
            values = dataset.values[0] if single else dataset.values
            text = f"array {np.shape(values)}"
            if np.size(values) <= 9:
                text = " ".join(
                    np.array2string(np.asarray(values), precision=6, suppress_small=True).split()
                )
            lines.append(f"  {name:<26} {text}")
        return "\n".join(lines)
