"""What a result in memory remembers of the call that made it, for its plots and its file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from polhode.core.axes import Dataset
from polhode.core.model import Model
from polhode.core.units import units_of

Stamp: TypeAlias = tuple[int, int] | None


def stamp(path: Path) -> Stamp:
    """A file's size and time of last change, or None if there is no such file."""
    if not path.is_file():
        return None
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@dataclass(frozen=True)
class Origin:
    analysis: str = ""
    """As a scenario names it, if one can."""
    tables: Mapping[str, Any] = field(default_factory=dict)
    """The inputs, by the dotted keys of their tables in a scenario."""
    files: Mapping[str, Path] = field(default_factory=dict)
    """The files that they name, by key."""
    stamps: Mapping[str, Stamp] = field(default_factory=dict)
    """How those files stood when they were read."""
    picks: tuple[Any, ...] = ()
    """The indices by which cases have since been picked."""
    warnings: tuple[str, ...] = ()

    def picked(self, *more: Any) -> dict[str, Any]:
        """The tables of the cases that are left."""
        tables = dict(self.tables)
        for pick in (*self.picks, *more):
            tables = {k: v.select(pick) if isinstance(v, Model) else v for k, v in tables.items()}
        return tables

    def swept(self) -> dict[str, Dataset]:
        """The inputs that are arrays of cases, by dotted key."""
        return {
            f"{table}.{key}": swept_input(key, value)
            for table, model in self.picked().items()
            if isinstance(model, Model)
            for key, marker, value in model.quantities()
            if marker.has_cases(value)
        }


def case_numbers(numbers: Any) -> Dataset:
    return Dataset(numbers, "1", "The case's number in the sweep", ("case",))


def swept_input(key: str, values: Any) -> Dataset:
    dims = ("case", *["element"] * (values.ndim - 1))
    return Dataset(values, units_of(key), "Swept input", dims)
