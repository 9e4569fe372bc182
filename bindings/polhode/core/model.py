"""The base of every input: a frozen, validated table whose fields are the scenario file's keys."""

import reprlib
import typing
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from polhode.core.display import as_html, as_text, brief
from polhode.core.errors import InputError
from polhode.core.keys import Steps, children, join_key, leaves, plain, unknown_key, with_values
from polhode.core.quantity import Quantity, markers

_IN_TOML_WORDS = {
    "list_type": "must be a list, in square brackets",
    "dict_type": "must be a table of names and values",
    "model_type": "must be a table of keys and values",
}

_NUMERIC = (float, np.ndarray, tuple, list, int, np.generic)

Selector = Callable[[Any], Any]


class Model(BaseModel):
    """Input to an analysis. Any numeric field may be an array with the cases on its first axis."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        defer_build=True,
        allow_inf_nan=False,
        use_attribute_docstrings=False,
        arbitrary_types_allowed=True,
    )

    if not typing.TYPE_CHECKING:  # type checkers keep the signature made from the fields

        def __init__(self, /, **fields: Any) -> None:
            try:
                super().__init__(**fields)
            except ValidationError as failure:
                raise _input_error(failure, fields) from None

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            known = cls.model_fields
            for key in given:
                if key not in known:
                    problem = f"= {reprlib.repr(given[key])}: {unknown_key(key, known)}"
                    raise InputError(problem, str(key))
            numeric = markers(cls)  # these take NumPy's types as they are
            return {key: item if numeric[key] else plain(item) for key, item in given.items()}
        return given

    def model_post_init(self, context: Any, /) -> None:
        case_count(self)  # before any validator compares arrays of unequal length

    def quantities(self) -> Iterator[tuple[str, Quantity, Any]]:
        """Every numeric field that is set, at any depth: its dotted key, its marker, its value."""
        found: list[tuple[str, Quantity, Any]] = []
        for name, marker in markers(type(self)).items():
            _add_quantities(name, marker, getattr(self, name), found)
        return iter(found)

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        return type(self)(**{name: getattr(self, name) for name in self.model_fields_set} | changes)

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """A validated copy with dotted keys changed, such as `booms.sdp1.break_m` or `cm_m[2]`."""
        changed: Self = with_values(self, values)
        return changed

    def select(self, cases: Any) -> Self:
        """The cases that an index, a slice or a mask picks."""
        selected: Self = selector(self)(cases)
        return selected

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model) or type(other) is not type(self):
            return NotImplemented
        return all(_same(getattr(self, n), getattr(other, n)) for n in type(self).model_fields)

    __hash__ = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        return as_text(type(self).__name__, self._rows())

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return as_html(type(self).__name__, self._rows())

    def _rows(self) -> list[tuple[str, str]]:
        return [(join_key(steps), brief(value)) for steps, value in leaves(self)]


AnyModel = TypeVar("AnyModel", bound=Model)


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, Mapping | list | tuple) and type(a) is type(b):
        own, other = children(a), children(b)
        return own.keys() == other.keys() and all(_same(own[key], other[key]) for key in own)
    numeric = isinstance(a, np.ndarray) or isinstance(b, np.ndarray)
    return bool(np.array_equal(a, b) if numeric else a == b)


def _add_quantities(key: str, marker: Quantity | None, value: Any, found: list[Any]) -> None:
    """Every call of an analysis walks its inputs, so the quick tests come first."""
    if value is None or isinstance(value, str):
        return
    if isinstance(value, dict):
        for name, item in value.items():
            _add_quantities(f"{key}.{name}", marker, item, found)
    elif marker is not None and isinstance(value, _NUMERIC):
        found.append((key, marker, value))
    elif isinstance(value, (list, tuple)):
        for index, item in enumerate(value):
            _add_quantities(f"{key}[{index}]", None, item, found)
    elif isinstance(value, Model):
        for name, inner in markers(type(value)).items():
            if (item := getattr(value, name)) is not None:
                _add_quantities(f"{key}.{name}", inner, item, found)


def require_kind(name: str, value: object, *kinds: type, optional: bool = False) -> None:
    """Raise unless an argument is of one of these classes, which catches swapped arguments."""
    if not (isinstance(value, kinds) or (optional and value is None)):
        allowed = " or ".join(f"polhode.{kind.__name__}" for kind in kinds)
        raise InputError(f"must be a {allowed}, not {type(value).__name__}", name)


def case_count(*models: Model | None) -> int | None:
    """How many cases the models hold between them, or None for a single case with no case axis."""
    first_key, count = "", None
    for model in filter(None, models):
        if not isinstance(model, Model):
            raise InputError(f"{reprlib.repr(model)} is not a Polhode input, such as a Spacecraft")
        for key, marker, value in model.quantities():
            if marker.has_cases(value):
                if count is not None and len(value) != count:
                    raise InputError(f"has {len(value)} cases, but {first_key} has {count}", key)
                first_key, count = key, len(value)
    return count


def _input_error(failure: ValidationError, given: Any) -> InputError:
    """The first of pydantic's errors, under the dotted key that the user wrote."""
    error = failure.errors(include_url=False)[0]
    key, place = "", given
    for position, step in enumerate(error["loc"]):
        if isinstance(step, int) and isinstance(place, list | tuple):
            key, place = f"{key}[{step}]", place[step] if step < len(place) else None
        elif isinstance(place, Mapping) and step in place:
            key, place = f"{key}.{step}", place[step]
        elif error["type"] == "missing" and position == len(error["loc"]) - 1:
            key = f"{key}.{step}"
        # Anything else is pydantic's label for the member of a union.
    key = key.lstrip(".")
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return cause.under(key)
    if error["type"] == "missing":
        return InputError("is required", key)
    if error["type"] == "union_tag_invalid":
        about, selector = error["ctx"], error["ctx"]["discriminator"].strip("'")
        problem = f"= {about['tag']!r}: must be one of {about['expected_tags']}"
        return InputError(problem, selector).under(key)
    if error["type"] == "union_tag_not_found":
        return InputError("is required", error["ctx"]["discriminator"].strip("'")).under(key)
    message = str(cause or error["msg"]).replace("Input should", "must")
    message = _IN_TOML_WORDS.get(error["type"], message)
    return InputError(f"= {error['input']!r}: {message}", key)


def selector(model: BaseModel | None) -> Selector:
    """`model.select`, with the swept keys looked up once. It validates no table again."""
    return _selector(model, None, ()) or (lambda cases: model)


def _selector(node: Any, marker: Quantity | None, steps: Steps) -> Selector | None:
    """None if nothing in `node` is swept."""
    if isinstance(node, np.ndarray):
        return _array_selector(node, marker, steps) if marker and marker.has_cases(node) else None
    parts = children(node)
    own = markers(type(node)) if isinstance(node, BaseModel) else dict.fromkeys(parts, marker)
    swept = {
        step: pick
        for step, part in parts.items()
        if (pick := _selector(part, own[step], (*steps, step)))
    }

    def rebuilt(cases: Any) -> Any:
        picked = parts | {step: pick(cases) for step, pick in swept.items()}
        if isinstance(node, BaseModel):
            return node.model_construct(node.model_fields_set, **picked)
        return picked if isinstance(node, Mapping) else type(node)(picked.values())

    return rebuilt if swept else None


def _array_selector(values: Any, marker: Quantity, steps: Steps) -> Selector:
    def pick(cases: Any) -> Any:
        if type(cases) is not int:  # a mask may pick nothing, or add an axis
            return marker.check(values[cases], join_key(steps))
        return values[cases] if marker.shape else values[cases].item()

    return pick
