"""The machine code that gives each lane a place of its own in an array."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from polhode_engine.compiler._types import (
    LANES,
    VectorType,
    element_of,
    floats_of,
    from_floats,
)
from polhode_engine.compiler.cpu import WIDTH
from polhode_engine.compiler.memory_code import ArrayFields, address


def _load_rows(builder: Any, data: Any, numbers: Sequence[Any]) -> Any:
    """A 3-vector that has, on each lane, the row with that lane's number."""
    rows = [builder.gep(data, [builder.mul(number, number.type(3))]) for number in numbers]
    components = [
        from_floats(builder, [builder.load(cgutils.gep(builder, row, axis)) for row in rows])
        for axis in range(3)
    ]
    return cgutils.pack_array(builder, components)


@intrinsic
def gather(typing: Any, like: Any, rows: Any, indices: Any, first: Any) -> Any:
    """The 3-vectors `rows[indices[first + lane]]`, unchecked, from a dense (n, 3) array."""
    element = element_of(like)

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        integer = ir.IntType(32)
        picks = address(context, builder, indices, args[2], args[3], first)
        lanes = range(WIDTH if element == LANES else 1)
        loaded = [builder.load(builder.gep(picks, [integer(lane)])) for lane in lanes]
        numbers = [context.cast(builder, each, indices.dtype, types.intp) for each in loaded]
        data = ArrayFields(context, builder, rows, args[1]).data
        return _load_rows(builder, data, numbers)

    return VectorType(element, 3)(like, rows, indices, first), generate


@intrinsic
def row_at(typing: Any, rows: Any, index: Any) -> Any:
    """Each lane's 3-vector `rows[int(index)]`, unchecked, from a dense (n, 3) array."""
    element = element_of(index)

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        numbers = [builder.fptosi(each, ir.IntType(64)) for each in floats_of(builder, args[1])]
        data = ArrayFields(context, builder, rows, args[0]).data
        return _load_rows(builder, data, numbers)

    return VectorType(element, 3)(rows, index), generate


@intrinsic
def store_by_case(typing: Any, array: Any, first: Any, stride: Any, values: Any) -> Any:
    """Each lane's four values side by side at `array[first + stride lane]`, lane after lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        def shuffle(a: Any, b: Any, picks: Sequence[int]) -> Any:
            return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(picks))(picks))

        start = address(context, builder, array, args[0], args[1], first)
        a, b, c, d = rows = cgutils.unpack_tuple(builder, args[3])
        if values.element != LANES:
            for index, value in enumerate(rows):
                builder.store(value, cgutils.gep(builder, start, index))
            return context.get_dummy_value()
        for odd in (0, 1):
            pairs = [lane + side for lane in range(odd, WIDTH, 2) for side in (0, WIDTH)]
            rows += [shuffle(a, b, pairs), shuffle(c, d, pairs)]
        for lane in range(WIDTH):
            pair, (left, right) = lane - lane % 2, rows[4 + 2 * (lane % 2) :][:2]
            four = shuffle(left, right, [pair, pair + 1, WIDTH + pair, WIDTH + pair + 1])
            place = builder.gep(start, [builder.mul(args[2], args[2].type(lane))])
            builder.store(four, builder.bitcast(place, four.type.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(array, first, stride, values), generate
