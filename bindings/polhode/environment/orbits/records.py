"""Gathering one satellite's records from files that may hold several."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from polhode.core.errors import InputError
from polhode.environment.file_cache import read_cached
from polhode.formats.elements.element_set import ALPHA_5

Record = TypeVar("Record")


def read_all(reader: Callable[[Path], list[Record]], files: Path | list[Path]) -> list[Record]:
    """The records of one file or of several, in order."""
    paths = files if isinstance(files, list) else [files]
    if not paths:
        raise InputError("= []: must name at least one file", "orbit.file")
    return [record for path in paths for record in read_cached(reader, path)]


def _normalised(name: object) -> str:
    """Words and numbers, without punctuation, letter case or leading zeros."""
    words = re.findall(r"\d+|[^\W\d_]+", "" if name is None else str(name).casefold())
    return " ".join(word.lstrip("0") or "0" for word in words)


def _names(record: Any) -> list[str]:
    """The identifiers of the record's object, the most reliable first."""
    number = getattr(record, "catalog_number", None)
    names = [_normalised(name) for name in (number, record.object_id, record.name)]
    if number is not None and 100_000 <= number < 340_000:  # as a TLE spells it, in Alpha-5
        names.append(_normalised(f"{ALPHA_5[number // 10_000]}{number % 10_000}"))
    return [name for name in names if name and name != "unknown"] or [""]


def one_satellite(records: Sequence[Any], satellite: str | int | None) -> list[Any]:
    """The records of the satellite with that number, designator, name or part of a name."""
    objects: dict[str, list[Any]] = {}
    for record in records:
        objects.setdefault(_names(record)[0], []).append(record)
    found, wanted = list(objects.values()), _normalised(satellite)
    if satellite is not None:
        exact = [own for own in found if any(wanted in _names(record) for record in own)]
        found = exact or [
            own for own in found if any(f" {wanted} " in f" {_normalised(r.name)} " for r in own)
        ]
    if len(found) == 1:
        return found[0]
    choices = [own[0].label for own in found or objects.values()]
    listed = ", ".join(choices[:8]) + (f" and {len(choices) - 8} more" if choices[8:] else "")
    if satellite is None:
        raise InputError(f"is required to choose among {listed}", "orbit.satellite")
    problem = "fits several:" if found else "is not there; found"
    raise InputError(f"= {satellite!r}: {problem} {listed}", "orbit.satellite")
