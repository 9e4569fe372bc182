"""The record of the call that made a result in memory, for its plots and its file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from polhode.core.dataset import Dataset, swept_input
from polhode.core.model import Model

Stamp: TypeAlias = tuple[int, int] | None


def stamp(path: Path) -> Stamp:
    """A file's size and time of last change, or None if there is no such file."""
    if not path.is_file():
        return None
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@dataclass(frozen=True)
class Provenance:
    analysis: str = ""
    """As a scenario names it, if one can."""
    tables: Mapping[str, Any] = field(default_factory=dict)
    """The inputs, by the dotted keys of their tables in a scenario."""
    files: Mapping[str, Path] = field(default_factory=dict)
    """The files that they name, by key."""
    stamps: Mapping[str, Stamp] = field(default_factory=dict)
    """The stamps of those files when they were read."""
    selections: tuple[Any, ...] = ()
    """The indices by which cases have since been selected."""
    warnings: tuple[str, ...] = ()

    def selected_tables(self, *more: Any) -> dict[str, Any]:
        """The inputs of the selected cases, after any `more` selections."""
        tables = dict(self.tables)
        for cases in (*self.selections, *more):
            tables = {k: v.select(cases) if isinstance(v, Model) else v for k, v in tables.items()}
        return tables

    def swept(self) -> dict[str, Dataset]:
        """The inputs that are arrays of cases, by dotted key."""
        return {
            f"{table}.{key}": swept_input(key, value)
            for table, model in self.selected_tables().items()
            if isinstance(model, Model)
            for key, marker, value in model.quantities()
            if marker.has_cases(value)
        }
