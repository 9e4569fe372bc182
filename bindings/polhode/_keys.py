"""Dotted keys such as `spacecraft.body.cm_m[2]`: splitting them, and setting values by them."""

import difflib
import re
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from polhode._model import Model, quantity_of
from polhode.errors import InputError

AnyModel = TypeVar("AnyModel", bound=Model)
Steps = tuple[str | int, ...]

_KEY = re.compile(r"[^.\[\]]+(\.[^.\[\]]+|\[\d+\])*")


def split_key(key: str) -> Steps:
    """`a.b[2]` as ("a", "b", 2)."""
    if not _KEY.fullmatch(key):
        raise InputError("is not a key like table.name or table.name[0]", key)
    return tuple(
        int(index) if index else name for name, index in re.findall(r"([^.\[\]]+)|\[(\d+)\]", key)
    )


def with_values(model: AnyModel, values: Mapping[str, Any]) -> AnyModel:
    """Set all keys at once, so that each table is validated only in its final form."""
    changed: AnyModel = _changed(model, {split_key(key): value for key, value in values.items()})
    return changed


def _changed(node: Any, changes: dict[Steps, Any], shape: tuple[int, ...] | None = None) -> Any:
    if () in changes:
        node, changes = changes[()], {steps: value for steps, value in changes.items() if steps}
    if not changes:
        return node
    if node is None:
        raise InputError("is not set, so a part of it cannot be changed")
    if shape is not None:
        return _changed_elements(node, changes, shape)
    children = _children(node)
    fields = type(node).model_fields if isinstance(node, Model) else {}
    updates = {}
    for step in dict.fromkeys(steps[0] for steps in changes):
        label = f"[{step}]" if isinstance(step, int) else step
        if step not in children:
            known = [str(name) for name in children]
            nearest = difflib.get_close_matches(str(step), known, n=1, cutoff=0.5)
            hint = f"did you mean {nearest[0]}? " if nearest else ""
            raise InputError(f"unknown key; {hint}Allowed: {', '.join(known) or 'none'}", label)
        marker = quantity_of(fields[step]) if isinstance(step, str) and step in fields else None
        inner = {steps[1:]: value for steps, value in changes.items() if steps[0] == step}
        try:
            updates[step] = _changed(children[step], inner, marker.shape if marker else None)
        except InputError as error:
            raise error.under(label) from None
    if isinstance(node, Model):
        return node.replace(**{str(name): value for name, value in updates.items()})
    merged = children | updates
    return merged if isinstance(node, Mapping) else list(merged.values())


def _children(node: Any) -> dict[Any, Any]:
    if isinstance(node, Model):
        return {name: getattr(node, name) for name in type(node).model_fields}
    if isinstance(node, Mapping):
        return dict(node)
    return dict(enumerate(node)) if isinstance(node, list | tuple) else {}


def _changed_elements(array: Any, changes: dict[Steps, Any], shape: tuple[int, ...]) -> Any:
    cases = np.shape(array)[: np.ndim(array) - len(shape)]
    for steps, value in changes.items():
        inside = all(isinstance(i, int) and i < n for i, n in zip(steps, shape, strict=False))
        if len(steps) > len(shape) or not inside:
            raise InputError(
                f"no such element; the shape is {shape}", "".join(f"[{i}]" for i in steps)
            )
        cases = cases or np.shape(value)[: max(np.ndim(value) - len(shape) + len(steps), 0)]
    result = np.array(np.broadcast_to(array, cases + shape), dtype=np.float64)
    for steps, value in changes.items():
        # Square fields are inertia tensors, whose mirrored elements are one number.
        mirrored = len(steps) == 2 and shape[0] == shape[1] and steps[::-1] not in changes
        for place in {steps, steps[::-1]} if mirrored else {steps}:
            index: Any = (slice(None),) * len(cases) + place
            try:
                result[index] = value
            except (TypeError, ValueError):
                label = "".join(f"[{i}]" for i in steps)
                raise InputError(
                    f"= {value!r}: must be a number, or one for each case", label
                ) from None
    return result
