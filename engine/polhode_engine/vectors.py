"""Short vectors of `Real`, held in registers, and 3 x 3 matrices as three rows.

`+`, `-`, `*` and `/` act on each component and broadcast a `Real`. `v[0]` needs a constant index.
"""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer
from numba.extending import intrinsic, lower_builtin

from polhode_engine._types import (
    VectorType,
    common_type,
    element_of,
    llvm_function,
    operation,
    parts,
)
from polhode_engine.jit import kernel
from polhode_engine.lanes import Real, address, fma, is_dense, sqrt


class Vector(Protocol):
    """What a compiled vector can do, for type checkers."""

    def __getitem__(self, index: int) -> Real: ...
    def __neg__(self) -> "Vector": ...
    def __abs__(self) -> "Vector": ...
    def __add__(self, other: "Vector | Real") -> "Vector": ...
    def __sub__(self, other: "Vector | Real") -> "Vector": ...
    def __mul__(self, other: "Vector | Real") -> "Vector": ...
    def __truediv__(self, other: "Vector | Real") -> "Vector": ...
    def __radd__(self, other: Real) -> "Vector": ...
    def __rsub__(self, other: Real) -> "Vector": ...
    def __rmul__(self, other: Real) -> "Vector": ...
    def __rtruediv__(self, other: Real) -> "Vector": ...


Vec3: TypeAlias = Vector
Mat3: TypeAlias = tuple[Vec3, Vec3, Vec3]

_multiply_add = llvm_function("fmuladd")


@infer
class _Component(AbstractTemplate):
    key = "static_getitem"

    def generic(self, args: Sequence[Any], kws: Any) -> Any:
        kind, index = args
        if isinstance(kind, VectorType) and isinstance(index, int) and 0 <= index < kind.count:
            return kind.element(kind, types.literal(index))
        return None


@lower_builtin("static_getitem", VectorType, types.IntegerLiteral)
def _component(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
    return builder.extract_value(args[0], signature.args[1].literal_value)


@intrinsic
def vector(typing: Any, *items: Any) -> Any:
    """A vector of the given values; a vector among them gives all its components."""
    element = common_type([element_of(item) for item in items])
    if element is None:
        return None
    kinds = [VectorType(element, getattr(item, "count", 1)) for item in items]

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        given = zip(cgutils.unpack_tuple(builder, args[0]), items, kinds, strict=True)
        values = [part for triple in given for part in parts(context, builder, *triple)]
        return cgutils.pack_array(builder, values)

    result = VectorType(element, sum(kind.count for kind in kinds))
    return result(types.StarArgTuple.from_types(items)), generate


@intrinsic(prefer_literal=True)
def section(typing: Any, whole: Any, start: Any, count: Any) -> Any:
    """`count` components from `start` on; both are constants."""
    if not all(isinstance(kind, types.IntegerLiteral) for kind in (start, count)):
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        values = cgutils.unpack_tuple(builder, args[0], whole.count)
        return cgutils.pack_array(builder, values[start.literal_value :][: count.literal_value])

    return VectorType(whole.element, count.literal_value)(whole, start, count), generate


def _operands(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> list[list[Any]]:
    target = common_type(signature.args)
    return [
        parts(context, builder, v, k, target) for v, k in zip(args, signature.args, strict=True)
    ]


@intrinsic
def dot(typing: Any, a: Any, b: Any) -> Any:
    """Scalar product."""

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        left, right = _operands(context, builder, signature, args)
        total = builder.fmul(left[0], right[0])
        for x, y in zip(left[1:], right[1:], strict=True):
            total = _multiply_add(builder, x, y, total)
        return total

    return operation(element_of(common_type([a, b])), (a, b), generate)


@intrinsic
def cross(typing: Any, a: Any, b: Any) -> Any:
    """Vector product."""

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        u, v = _operands(context, builder, signature, args)
        values = [
            _multiply_add(builder, u[j], v[k], builder.fneg(builder.fmul(u[k], v[j])))
            for j, k in ((1, 2), (2, 0), (0, 1))
        ]
        return cgutils.pack_array(builder, values)

    return operation(common_type([a, b]), (a, b), generate)


def _row_pointers(context: Any, builder: Any, kinds: Sequence[Any], args: Any, target: Any) -> Any:
    first = address(context, builder, kinds[0], args[0], args[1], kinds[1])
    view = context.make_array(kinds[0])(context, builder, args[0])
    row_length = builder.extract_value(view.shape, kinds[0].ndim - 1)
    element = context.get_value_type(target.element).as_pointer()
    offsets = (builder.mul(row_length, row_length.type(row)) for row in range(target.count))
    return [builder.bitcast(builder.gep(first, [offset]), element) for offset in offsets]


@intrinsic(prefer_literal=True)
def load_vector(typing: Any, like: Any, array: Any, index: Any, count: Any) -> Any:
    """A constant `count` of rows, from `array[..., row, case]` down, each as `load` reads it."""
    if not (is_dense(array) and isinstance(count, types.IntegerLiteral)):
        return None
    target = VectorType(common_type([element_of(like)]), count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        pointers = _row_pointers(context, builder, (array, index), args[1:], target)
        return cgutils.pack_array(builder, [builder.load(p, align=8) for p in pointers])

    return target(like, array, index, count), generate


@intrinsic
def store_vector(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """The inverse of `load_vector`."""

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        for row, pointer in enumerate(_row_pointers(context, builder, (array, index), args, value)):
            builder.store(builder.extract_value(args[2], row), pointer, align=8)
        return context.get_dummy_value()

    fits = is_dense(array) and isinstance(value, VectorType)
    return operation(types.none if fits else None, (array, index, value), generate)


@kernel
def norm(v: Vector) -> Real:
    """Euclidean length."""
    return sqrt(dot(v, v))


@kernel
def unit(v: Vector) -> Vector:
    """v scaled to length one."""
    return v * (1.0 / sqrt(dot(v, v)))


@kernel
def times(matrix: Mat3, v: Vec3) -> Vec3:
    """M v."""
    return vector(dot(matrix[0], v), dot(matrix[1], v), dot(matrix[2], v))


@kernel
def transpose_times(matrix: Mat3, v: Vec3) -> Vec3:
    """M' v."""
    return fma(matrix[2], v[2], fma(matrix[1], v[1], matrix[0] * v[0]))
