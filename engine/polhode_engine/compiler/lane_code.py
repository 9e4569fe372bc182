"""The machine code of `algebra.lanes`."""

import functools
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

import polhode_engine.compiler._operators  # noqa: F401
from polhode_engine.compiler._types import (
    LANES,
    MASKS,
    WIDE_LANES,
    Emit,
    MaskType,
    assemble,
    by_register,
    common_type,
    element_of,
    elementwise,
    floats_of,
    from_floats,
    llvm_function,
    operation,
    parts,
    registers_of,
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
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * len(values))
        function = cgutils.insert_pure_function(builder.module, kind, name)
        rows = zip(*(floats_of(builder, value) for value in values), strict=True)
        return from_floats(builder, [builder.call(function, row) for row in rows])

    return emit


@intrinsic
def lanes(typing: Any, value: Any) -> Any:
    """`value` on every lane. `lanes(0.0)`, or plain `0.0`, is the `like` that picks a code path."""
    return LANES(value), lambda context, builder, _, args: context.cast(
        builder, args[0], value, LANES
    )


@intrinsic
def zero_lanes(typing: Any, wide: Any) -> Any:
    """`lanes(0.0)` if `wide` is None. If it is True, a `like` of at least eight lanes.

    Those may take several registers. Where each operation waits for the one before it, they fill
    one another's waits, which is faster than taking them in turn.
    """
    kind = LANES if wide == types.none else WIDE_LANES
    return kind(wide), lambda context, *_: context.get_constant_null(kind)


@intrinsic
def width(typing: Any, like: Any) -> Any:
    """How many cases a value of this kind holds."""
    count = WIDTH * element_of(like).registers if element_of(like) in MASKS else 1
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
    per_lane = isinstance(mask, MaskType)
    target = common_type([if_true, if_false, *(kind for kind in MASKS if MASKS[kind] == mask)])

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        first = parts(context, builder, args[1], if_true, target)
        second = parts(context, builder, args[2], if_false, target)
        select = by_register(ir.IRBuilder.select) if per_lane else ir.IRBuilder.select
        chosen = [select(builder, args[0], a, b) for a, b in zip(first, second, strict=True)]
        return assemble(builder, chosen, target)

    is_mask = per_lane or isinstance(mask, types.Boolean)
    return operation(target if is_mask else None, (mask, if_true, if_false), generate)


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    """Whether the mask holds on some lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        if not isinstance(mask, MaskType):
            return args[0]
        either = functools.reduce(builder.or_, registers_of(builder, args[0]))
        bits = builder.bitcast(either, ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), generate


def _across_lanes(value: Any, combine: Emit) -> Any:
    def by_halves(builder: Any, items: list[Any]) -> Any:
        while len(items) > 1:
            half = len(items) // 2
            items = [combine(builder, items[i], items[i + half]) for i in range(half)]
        return items[0]

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        components = parts(context, builder, args[0], value, value)
        registers = [by_halves(builder, registers_of(builder, each)) for each in components]
        floats = [by_halves(builder, floats_of(builder, each)) for each in registers]
        return assemble(builder, floats, result)

    result = type(value)(types.float64, value.count) if hasattr(value, "count") else types.float64
    return result(value), generate


@intrinsic
def lane_sum(typing: Any, value: Any) -> Any:
    """Sum over the lanes, for kernels whose lanes hold samples of one case."""
    return _across_lanes(value, lambda builder, a, b: builder.fadd(a, b))


@intrinsic
def lane_max(typing: Any, value: Any) -> Any:
    """Largest value over the lanes."""
    return _across_lanes(value, pick(">"))
