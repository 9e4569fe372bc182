"""Dotted keys such as `spacecraft.body.cm_m[2]`: splitting them, and setting values by them."""

import difflib
import functools
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from polhode.core.errors import InputError
from polhode.core.quantity import Names, Quantity, markers

Steps = tuple[str | int, ...]

_NO_PATHS = (float, str, np.ndarray, type(None))
_KEY = re.compile(r"[^.\[\]]+(\.[^.\[\]]+|\[\d+\])*")


@functools.lru_cache(maxsize=1024)  # a fit sets the same keys in every batch
def split_key(key: str) -> Steps:
    """`a.b[2]` as ("a", "b", 2)."""
    if not _KEY.fullmatch(key):
        raise InputError("is not a key like table.name or table.name[0]", key)
    return tuple(
        int(index) if index else name for name, index in re.findall(r"([^.\[\]]+)|\[(\d+)\]", key)
    )


def join_key(steps: Steps) -> str:
    """("a", "b", 2) as `a.b[2]`."""
    return "".join(f"[{s}]" if isinstance(s, int) else f".{s}" for s in steps).removeprefix(".")


def unknown_key(key: object, known: Iterable[object], kind: str = "key") -> str:
    """The message for an unknown key or other name, which suggests the nearest known one."""
    names = [str(name) for name in known]
    nearest = difflib.get_close_matches(str(key), names, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]}? " if nearest else ""
    return f"unknown {kind}; {hint}Allowed: {', '.join(names) or 'none'}"


def within(steps: Steps, whole: Steps) -> bool:
    """Whether a key is `whole`, or a part of it."""
    return steps[: len(whole)] == whole


def leaves(node: Any, steps: Steps = ()) -> Iterator[tuple[Steps, Any]]:
    """Every value that is set, at any depth. A list of plain numbers or names is one value."""
    flat = isinstance(node, list | tuple) and all(isinstance(i, str | float | int) for i in node)
    if isinstance(node, BaseModel | Mapping | list | tuple) and not flat:
        for step, child in children(node).items():
            yield from leaves(child, (*steps, step))
    elif node is not None:
        yield steps, node


def paths_in(model: Any, steps: Steps = ()) -> Iterator[tuple[Steps, Path]]:
    """Every file that a model, or a tuple of models, names."""
    if isinstance(model, Path):
        yield steps, model
    for step, child in children(model).items():
        if not isinstance(child, _NO_PATHS):
            yield from paths_in(child, (*steps, step))


def swept_shape(model: BaseModel, key: str) -> tuple[int, ...]:
    """The shape of one case's value of a key, set or not. Raises unless it can hold many cases."""
    steps = split_key(key)
    node: Any = model
    marker = None
    for depth, step in enumerate(steps):
        if marker is not None and not isinstance(node, Mapping):
            _require_element(steps[depth:], marker.shape, join_key(steps[:depth]))
            return marker.shape[len(steps) - depth :]
        if node is None:
            raise InputError("is not set, so a part of it cannot be swept", join_key(steps[:depth]))
        members = children(node)
        if step not in members:
            raise InputError(unknown_key(step, members), join_key(steps[: depth + 1]))
        node, marker = members[step], _child_marker(node, step, marker)
    if marker is None or isinstance(node, Mapping):
        raise InputError("cannot be swept, because it must be the same in every case", key)
    return marker.shape


def with_values(model: Any, values: Mapping[str, Any], *, validate: bool = True) -> Any:
    """Set all keys at once, so that each table is validated only in its final form, if at all."""
    return _changed(model, {split_key(key): value for key, value in values.items()}, validate)


def _changed(
    node: Any, changes: dict[Steps, Any], validate: bool, marker: Quantity | None = None
) -> Any:
    if () in changes:
        node, changes = changes[()], {steps: value for steps, value in changes.items() if steps}
    if not changes:
        return node
    if node is None:
        raise InputError("is not set, so a part of it cannot be changed")
    if marker is not None and not isinstance(node, Mapping):
        return _changed_elements(node, changes, marker)
    members = children(node)
    updates, by_member = {}, dict[str | int, dict[Steps, Any]]()
    for steps, value in changes.items():
        by_member.setdefault(steps[0], {})[steps[1:]] = value
    for step, inner in by_member.items():
        if step not in members:
            raise InputError(unknown_key(step, members), join_key((step,)))
        try:
            updates[step] = _changed(
                members[step], inner, validate, _child_marker(node, step, marker)
            )
        except InputError as error:
            raise error.under(join_key((step,))) from None
    if isinstance(node, Mapping | list | tuple):
        merged = members | updates
        return merged if isinstance(node, Mapping) else list(merged.values())
    fields = {str(name): value for name, value in updates.items()}
    return node.replace(**fields) if validate else node.model_copy(update=fields)


def children(node: Any) -> dict[Any, Any]:
    """The fields of a model, the members of a table or the items of a list, by their steps."""
    if isinstance(node, BaseModel):
        return {name: getattr(node, name) for name in markers(type(node))}
    if isinstance(node, Mapping):
        return dict(node)
    return dict(enumerate(node)) if isinstance(node, list | tuple) else {}


def _child_marker(node: Any, step: str | int, parent: Quantity | None) -> Quantity | None:
    """A field declares its own shape; the values of a table have that of the table's field."""
    if not isinstance(node, BaseModel):
        return parent
    marker = markers(type(node))[str(step)]
    return None if isinstance(marker, Names) else marker


def _require_element(steps: Steps, shape: tuple[int, ...], key: str = "") -> None:
    inside = all(isinstance(i, int) and i < n for i, n in zip(steps, shape, strict=False))
    if len(steps) > len(shape) or not inside:
        size = f"the shape is {shape}, counted from 0" if shape else "this is a single number"
        raise InputError(f"no such element; {size}", join_key(steps)).under(key)


def _changed_elements(array: Any, changes: dict[Steps, Any], marker: Quantity) -> Any:
    shape = marker.shape
    cases = np.shape(array)[: np.ndim(array) - len(shape)]
    for steps, value in changes.items():
        _require_element(steps, shape)
        cases = cases or np.shape(value)[: max(np.ndim(value) - len(shape) + len(steps), 0)]
    result = np.array(np.broadcast_to(array, cases + shape), dtype=np.float64)
    for steps, value in changes.items():
        mirrored = len(steps) == 2 and marker.is_symmetric and steps[::-1] not in changes
        for place in {steps, steps[::-1]} if mirrored else {steps}:
            index: Any = (slice(None),) * len(cases) + place
            try:
                result[index] = value
            except (TypeError, ValueError):
                raise InputError(
                    f"= {value!r}: must be a number, or one for each case", join_key(steps)
                ) from None
    return result


def plain(value: Any, arrays: bool = False) -> Any:
    """`value` in Python's own types, at any depth. With `arrays`, arrays become lists too."""
    if isinstance(value, np.generic | np.ndarray):
        convertible = value.dtype.kind in "biufU" and (arrays or not value.ndim)
        return value.tolist() if convertible else value
    if isinstance(value, os.PathLike):
        return Path(value)
    if type(value) in (list, tuple):
        return type(value)(plain(item, arrays) for item in value)
    if isinstance(value, dict) or (arrays and isinstance(value, Mapping)):
        return {key: plain(item, arrays) for key, item in value.items()}
    return value


def short_names(keys: list[str]) -> list[str]:
    """The shortest ending of each dotted key that no other has."""
    names = []
    for key in keys:
        parts = key.split(".")
        # Without "body", these would read as the outputs for the whole spacecraft.
        least = 2 if re.search(r"\.body\.(mass_kg|cm_m|inertia_kg_m2)\b", key) else 1
        endings = (".".join(parts[-length:]) for length in range(least, len(parts)))
        endings = (end for end in endings if end != "*")
        unique = (end for end in endings if sum(k.endswith(f".{end}") for k in keys) == 1)
        names.append("boom" if key.endswith(".booms.*") else next(unique, key))
    return names
