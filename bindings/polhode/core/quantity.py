"""Numeric fields that hold one value, or an array of them with the cases on the first axis."""

import functools
import typing
from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import core_schema

from polhode.core.errors import InputError, require

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]


def _holds_truth_value(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_truth_value, value))
    return isinstance(value, bool)


@dataclass(frozen=True)
class Quantity:
    """Marks a field as numeric, and so sweepable: the shape of one case, and its bounds."""

    shape: tuple[int, ...] = ()
    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    below: float | None = None
    tensor: bool = True
    """If the field is square, its mirrored elements are one number, as in an inertia tensor."""

    @property
    def is_symmetric(self) -> bool:
        return self.tensor and len(self.shape) == 2 and self.shape[0] == self.shape[1]

    def _bounds(self) -> list[tuple[str, str, Any, float]]:
        rules = [
            ("above", "exclusiveMinimum", np.greater, self.above),
            ("at least", "minimum", np.greater_equal, self.at_least),
            ("at most", "maximum", np.less_equal, self.at_most),
            ("below", "exclusiveMaximum", np.less, self.below),
        ]
        return [
            (words, name, test, limit) for words, name, test, limit in rules if limit is not None
        ]

    @property
    def form(self) -> str:
        """One case's shape, in words."""
        return " x ".join(map(str, self.shape)) + " numbers" if self.shape else "a number"

    @property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest number that is allowed."""
        low = -np.inf if self.at_least is None else self.at_least
        high = np.inf if self.at_most is None else self.at_most
        if self.above is not None:
            low = float(np.nextafter(self.above, np.inf))
        if self.below is not None:
            high = float(np.nextafter(self.below, -np.inf))
        return low, high

    def has_cases(self, value: Any) -> bool:
        """Whether `value` has an axis of cases before this quantity's own."""
        if isinstance(value, np.ndarray):
            return value.ndim > len(self.shape)
        return not isinstance(value, float) and np.ndim(value) > len(self.shape)

    def check(self, value: Any, key: str = "") -> Any:
        """`value` as a float or a read-only array, if it has the shape and keeps the bounds."""
        try:
            array = np.array(value)
        except ValueError:
            array = np.array(None)
        leading = array.ndim - len(self.shape)
        numeric = array.dtype.kind in "iuf" and not _holds_truth_value(value)
        if (
            not numeric
            or leading not in (0, 1)
            or array.shape[leading:] != self.shape
            or not array.size
        ):
            raise InputError(f"= {value!r}: must be {self.form}", key)
        array = array.astype(np.float64, copy=False)
        good = np.isfinite(array)
        for _, _, test, limit in self._bounds():
            good &= test(array, limit)
        if not good.all():
            bounds = (f"{words} {limit:g}" for words, _, _, limit in self._bounds())
            rule = " and ".join(["finite", *bounds])
            require(good.all(axis=tuple(range(leading, array.ndim))), key, array, f"must be {rule}")
        array.flags.writeable = False
        return array if array.ndim else float(array)

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(
            self.check,
            serialization=core_schema.plain_serializer_function_ser_schema(
                lambda value: np.asarray(value).tolist(), when_used="json"
            ),
        )

    def __get_pydantic_json_schema__(self, source: Any, handler: Any) -> dict[str, Any]:
        schema: dict[str, Any] = {"type": "number"}
        schema |= {name: limit for _, name, _, limit in self._bounds()}
        for length in reversed(self.shape):
            schema = {"type": "array", "items": schema, "minItems": length, "maxItems": length}
        return schema


@dataclass(frozen=True)
class Names(Quantity):
    """Marks a field that holds a name, or one for each case."""

    @property
    def form(self) -> str:
        return "a name"

    def check(self, value: Any, key: str = "") -> Any:
        if isinstance(value, str):
            return str(value)
        listed = isinstance(value, list | tuple) or (
            isinstance(value, np.ndarray) and value.ndim == 1
        )
        if not (listed and len(value) and all(isinstance(name, str) for name in value)):
            raise InputError(f"= {value!r}: must be {self.form}", key)
        names = np.array(value, str)
        names.flags.writeable = False
        return names

    def __get_pydantic_json_schema__(self, source: Any, handler: Any) -> dict[str, Any]:
        return {"type": "string"}


Name: TypeAlias = Annotated[ArrayLike, Names()]
# Write an optional field as Annotated[ArrayLike, Quantity(...)] | None, or as `Positive | None`.
Number: TypeAlias = Annotated[ArrayLike, Quantity()]
Positive: TypeAlias = Annotated[ArrayLike, Quantity(above=0)]
NonNegative: TypeAlias = Annotated[ArrayLike, Quantity(at_least=0)]
Fraction: TypeAlias = Annotated[ArrayLike, Quantity(at_least=0, at_most=1)]
Vector3: TypeAlias = Annotated[ArrayLike, Quantity((3,))]
Matrix3: TypeAlias = Annotated[ArrayLike, Quantity((3, 3))]


def quantity_of(field: FieldInfo) -> Quantity | None:
    """The numeric marker of a field: also of an optional one, or of the values of a table."""
    pending = [*field.metadata, field.annotation]
    for item in pending:
        if isinstance(item, Quantity):
            return item
        pending += getattr(item, "__metadata__", None) or typing.get_args(item)
    return None


@functools.cache
def markers(model: type[BaseModel]) -> dict[str, Quantity | None]:
    """The `quantity_of` each field of a model."""
    return {name: quantity_of(field) for name, field in model.model_fields.items()}


def floats(value: ArrayLike) -> Floats:
    """A field as an array, with or without its case axis."""
    return np.asarray(value, dtype=np.float64)


def per_case(value: ArrayLike, cases: int, shape: tuple[int, ...] = ()) -> Floats:
    """A field as a read-only view of shape (cases, *shape)."""
    return np.broadcast_to(floats(value), (cases, *shape))
