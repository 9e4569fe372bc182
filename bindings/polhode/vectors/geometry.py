"""Vectors and matrices of recorded numbers.

A user sees components along the body's axes, while the engine works along the principal axes. Most
vector algebra holds in either, so components are turned only when they are asked for, and those
that stay the same during a run are turned before it.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from polhode.vectors.scalars import (
    NOT_A_VECTOR,
    NotCompilableError,
    Number,
    Recorded,
    Scalar,
    apply,
    is_invariant,
    is_number,
    varies,
)

Triple: TypeAlias = Sequence[Number]

# Each of the engine's axes, in the body frame.
_AXES = [[Scalar("axis", given=(row, column)) for column in range(3)] for row in range(3)]


def _dot(a: Triple, b: Triple) -> Any:
    return apply("fma", a[2], b[2], apply("fma", a[1], b[1], apply("multiply", a[0], b[0])))


def _times(rows: Sequence[Triple], v: Triple) -> Triple:
    return [_dot(row, v) for row in rows]


def _operator(name: str, reflected: bool = False) -> Callable[["Vector", Any], "Vector"]:
    def method(self: "Vector", other: Any) -> "Vector":
        a, b = (other, self) if reflected else (self, other)
        if name in ("add", "subtract") and not is_number(other):
            return _in_any_axes(partial(map, partial(apply, name)), as_vector(a), as_vector(b))
        if is_number(other) and (name == "multiply" or (name == "divide" and not reflected)):
            factor = other if name == "multiply" else apply("divide", 1.0, other)
            scaled = _in_any_axes(lambda v: [each * factor for each in v], self)
            scaled.in_space &= is_invariant(factor)
            return scaled
        if name == "multiply":
            for diagonal, v in (as_vector(other), self), (self, as_vector(other)):
                if v.turned and not diagonal.varies:
                    x, y, z = diagonal
                    return times([[x, 0.0, 0.0], [0.0, y, 0.0], [0.0, 0.0, z]], v)
        found: Vector = each_component(partial(apply, name), a, b)
        return found

    return method


class Vector(Recorded):
    """Three components along the body's axes: `v[0]`, or `x, y, z = v`.

    `+`, `-`, `*`, `/`, `**` and `abs` act on each component, and `@` is a scalar or matrix product.
    """

    def __init__(self, components: Triple, turned: bool = False, size: Any = None) -> None:
        self.turned = turned  # whether it was computed along the engine's axes
        self.size = size  # its length, if that is at hand
        self.varies = any(map(varies, components))
        self.in_space = False  # whether it is made of the state's vectors alone
        self._components = {turned: tuple(components)}

    def along(self, turned: bool) -> Triple:
        """The components along the engine's axes, or else the body's."""
        if turned not in self._components:
            rows = _AXES if turned else list(zip(*_AXES, strict=True))
            self._components[turned] = tuple(_times(rows, self._components[self.turned]))
        return self._components[turned]

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)

    def __neg__(self) -> "Vector":
        return _in_any_axes(lambda v: [-each for each in v], self)

    def __abs__(self) -> "Vector":
        return Vector([abs(each) for each in self])

    def __pow__(self, exponent: Any) -> "Vector":
        return Vector([each**exponent for each in self])

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Matrix) or (isinstance(other, np.ndarray) and other.ndim == 2):
            return times(list(zip(*other, strict=True)), self)
        return dot(self, other)

    def __rmatmul__(self, other: Any) -> Any:
        return dot(other, self) if is_number(other[0]) else times(other, self)

    def __lt__(self, other: Any) -> Any:
        raise NotCompilableError("vectors cannot be compared: compare norm(v), or a component v[0]")

    __le__ = __gt__ = __ge__ = __eq__ = __ne__ = __lt__
    __hash__ = None  # type: ignore[assignment]

    def __getitem__(self, index: int) -> Any:
        return self.along(False)[index]

    def __setitem__(self, index: int, value: Any) -> None:
        raise NotCompilableError("a vector cannot be changed: make another with vector(x, y, z)")

    def __iter__(self) -> Iterator[Any]:
        return iter(self.along(False))

    def __len__(self) -> int:
        return 3

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array([float(each) for each in self], dtype)

    def __repr__(self) -> str:
        return f"vector{self.along(False)}"


class Matrix(tuple[Vector, Vector, Vector]):
    """Three rows, along the body's axes: `m @ v`, or `m[0][1]`."""

    def __matmul__(self, v: Any) -> Vector:
        return times(self, v)

    def __mul__(self, factor: Any) -> Any:
        return Matrix(row * factor for row in self)

    __rmul__ = __mul__

    def __neg__(self) -> Any:
        return self * -1.0

    def __add__(self, other: Any) -> Any:
        return Matrix(row + more for row, more in zip(self, other, strict=True))

    def __sub__(self, other: Any) -> Any:
        return self + -other


def as_vector(value: Any) -> Vector:
    """A vector, or a list, tuple or array of three numbers."""
    if isinstance(value, Vector):
        return value
    if is_number(value):
        raise NotCompilableError(NOT_A_VECTOR)
    listed = isinstance(value, list | tuple | np.ndarray)
    if not (listed and len(value) == 3 and all(map(is_number, value))):
        raise NotCompilableError(f"{value!r} is not three numbers: write vector(x, y, z)")
    return Vector([each if isinstance(each, Scalar) else float(each) for each in value])


def _gathered(parts: list[Any]) -> Vector | Matrix:
    return Matrix(parts) if parts and isinstance(parts[0], Vector) else as_vector(parts)


Scalar.gathered = _gathered


def each_component(function: Callable[..., Any], *operands: Any) -> Any:
    """A function of numbers, applied to them or to each component of the vectors among them."""
    if all(map(is_number, operands)):
        return function(*operands)
    columns = [[each] * 3 if is_number(each) else as_vector(each) for each in operands]
    return Vector(list(map(function, *columns)))


def _cheaper_axes(*vectors: Vector) -> bool:
    """The engine's, unless a vector that varies was computed along the body's, or all were."""
    deciding = [v for v in vectors if v.varies]
    return all(v.turned for v in deciding) if deciding else any(v.turned for v in vectors)


def _in_any_axes(function: Callable[..., Any], *vectors: Vector) -> Vector:
    turned = _cheaper_axes(*vectors)
    found = Vector(list(function(*(v.along(turned) for v in vectors))), turned)
    found.in_space = all(v.in_space for v in vectors)
    return found


def dot(a: Any, b: Any) -> Any:
    """The scalar product."""
    a, b = as_vector(a), as_vector(b)
    if a is b and a.size is not None:
        return a.size * a.size
    turned = _cheaper_axes(a, b)
    found = _dot(a.along(turned), b.along(turned))
    if isinstance(found, Scalar) and a.in_space and b.in_space:
        found.invariant = True
    return found


def cross(a: Any, b: Any) -> Vector:
    """The vector product."""

    def product(u: Triple, v: Triple) -> Triple:
        return [apply("fma", u[j], v[k], -(u[k] * v[j])) for j, k in ((1, 2), (2, 0), (0, 1))]

    return _in_any_axes(product, as_vector(a), as_vector(b))


def times(matrix: Any, v: Any) -> Vector:
    """A matrix times a vector. The matrix is three rows, such as a 3 x 3 array."""
    if is_number(matrix) or isinstance(matrix, Vector) or len(matrix) != 3:
        raise NotCompilableError("this is no matrix: annotate a parameter as in `inertia: Matrix`")
    rows, v = [as_vector(row) for row in matrix], as_vector(v)
    if not v.turned or any(row.varies for row in rows):
        return Vector([dot(row, v) for row in rows])
    columns = list(zip(*(row.along(True) for row in rows), strict=True))
    return Vector(_times([_times(columns, axis) for axis in _AXES], v.along(True)), turned=True)
