"""The machine code of `algebra.lanes`."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

import polhode_engine.compiler._operators  # noqa: F401
from polhode_engine.compiler._types import (
    LANES,
    MASK,
    Emit,
    assemble,
    common_type,
    element_of,
    elementwise,
    llvm_function,
    operation,
    parts,
)
from polhode_engine.compiler.cpu import WIDTH


def _mapped(emit: Emit, *args: Any) -> Any:
    return operation(common_type(args), args, elementwise(emit))


def pick(sign: str) -> Emit:
    """An emitter that takes the second value if it compares so with the first."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, b, a), b, a)


def library_function(name: str) -> Emit:
    """An emitter for a function of the C library, called for each lane so that all round alike."""

    def emit(builder: Any, *values: Any) -> Any:
        if isinstance(values[0].type, ir.VectorType):
            found = values[0]
            for lane in map(ir.IntType(32), range(WIDTH)):
                own = emit(builder, *(builder.extract_element(value, lane) for value in values))
                found = builder.insert_element(found, own, lane)
            return found
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * len(values))
        return builder.call(cgutils.insert_pure_function(builder.module, kind, name), values)

    return emit


@intrinsic
def lanes(typing: Any, value: Any) -> Any:
    """`value` on every lane. `lanes(0.0)`, or plain `0.0`, is the `like` that picks a code path."""
    return LANES(value), lambda context, builder, _, args: context.cast(
        builder, args[0], value, LANES
    )


@intrinsic
def width(typing: Any, like: Any) -> Any:
    """How many cases a value of this kind holds."""
    count = WIDTH if element_of(like) == LANES else 1
    return types.intp(like), lambda context, *_: context.get_constant(types.intp, count)


@intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    """Square root."""
    return _mapped(llvm_function("sqrt"), x)


@intrinsic
def floor(typing: Any, x: Any) -> Any:
    """Largest whole number not above x, as a Real."""
    return _mapped(llvm_function("floor"), x)


@intrinsic
def copysign(typing: Any, x: Any, sign: Any) -> Any:
    """|x| with the sign of `sign`."""
    return _mapped(llvm_function("copysign"), x, sign)


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one instruction where the processor has it. Nothing is fused unasked."""
    return _mapped(llvm_function("fmuladd"), a, b, c)


@intrinsic
def minimum(typing: Any, a: Any, b: Any) -> Any:
    """The smaller value; `a` if either is NaN."""
    return _mapped(pick("<"), a, b)


@intrinsic
def maximum(typing: Any, a: Any, b: Any) -> Any:
    """The larger value; `a` if either is NaN."""
    return _mapped(pick(">"), a, b)


@intrinsic
def where(typing: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    """Choose lane by lane."""
    target = common_type([if_true, if_false, LANES if mask == MASK else types.float64])

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        first = parts(context, builder, args[1], if_true, target)
        second = parts(context, builder, args[2], if_false, target)
        chosen = [builder.select(args[0], a, b) for a, b in zip(first, second, strict=True)]
        return assemble(builder, chosen, target)

    is_mask = mask == MASK or isinstance(mask, types.Boolean)
    return operation(target if is_mask else None, (mask, if_true, if_false), generate)


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    """Whether the mask holds on some lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        if mask != MASK:
            return args[0]
        bits = builder.bitcast(args[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), generate


def _across_lanes(value: Any, combine: Emit) -> Any:
    def over_one(builder: Any, packed: Any) -> Any:
        if not isinstance(packed.type, ir.VectorType):
            return packed
        items = [builder.extract_element(packed, ir.IntType(32)(i)) for i in range(WIDTH)]
        while len(items) > 1:
            half = len(items) // 2
            items = [combine(builder, items[i], items[i + half]) for i in range(half)]
        return items[0]

    result = type(value)(types.float64, value.count) if hasattr(value, "count") else types.float64
    return result(value), elementwise(over_one)


@intrinsic
def lane_sum(typing: Any, value: Any) -> Any:
    """Sum over the lanes, for kernels whose lanes hold samples of one case."""
    return _across_lanes(value, lambda builder, a, b: builder.fadd(a, b))


@intrinsic
def lane_max(typing: Any, value: Any) -> Any:
    """Largest value over the lanes."""
    return _across_lanes(value, pick(">"))
