"""The machine code of `algebra.vectors`."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer
from numba.extending import intrinsic, lower_builtin

from polhode_engine.compiler._types import (
    VectorType,
    assemble,
    by_register,
    common_type,
    element_of,
    llvm_function,
    operation,
    parts,
)

_multiply_add = by_register(llvm_function("fmuladd"))
_multiply, _negate = by_register(ir.IRBuilder.fmul), by_register(ir.IRBuilder.fneg)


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
        return assemble(builder, values, result)

    result = VectorType(element, sum(kind.count for kind in kinds))
    return result(types.StarArgTuple.from_types(items)), generate


def _slice(whole: Any, start: int, count: int, *args: Any) -> Any:
    target = VectorType(whole.element, count)

    def generate(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
        chosen = [builder.extract_value(values[0], start + index) for index in range(count)]
        return assemble(builder, chosen, target)

    return target(whole, *args), generate


@intrinsic(prefer_literal=True)
def section(typing: Any, whole: Any, start: Any, count: Any) -> Any:
    """`count` components from `start` on; both are constants."""
    if not all(isinstance(kind, types.IntegerLiteral) for kind in (start, count)):
        return None
    return _slice(whole, start.literal_value, count.literal_value, start, count)


@intrinsic(prefer_literal=True)
def after(typing: Any, whole: Any, start: Any) -> Any:
    """All components from a constant `start` on, which may be none."""
    if not isinstance(start, types.IntegerLiteral):
        return None
    return _slice(whole, start.literal_value, whole.count - start.literal_value, start)


@intrinsic
def length(typing: Any, whole: Any) -> Any:
    """The number of components, as a constant."""
    count = whole.count
    return types.literal(count)(whole), lambda context, *_: context.get_constant(types.intp, count)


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
        total = _multiply(builder, left[0], right[0])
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
            _multiply_add(builder, u[j], v[k], _negate(builder, _multiply(builder, u[k], v[j])))
            for j, k in ((1, 2), (2, 0), (0, 1))
        ]
        return cgutils.pack_array(builder, values)

    return operation(common_type([a, b]), (a, b), generate)
