"""Copying results from the rows of a block to arrays that keep each case's values together."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from polhode_engine._types import LANES
from polhode_engine.block import get
from polhode_engine.cpu import WIDTH
from polhode_engine.jit import kernel
from polhode_engine.lanes import Real, address, store
from polhode_engine.vectors import vector

# A tap is (offset, stride, four rows). It writes the rows to `found[offset + stride case]` and on;
# with a stride of 1, only the first row. Taps run in order, so one may overwrite another's excess.
TAP_ROWS = 4


@intrinsic
def _store_by_case(typing: Any, array: Any, first: Any, stride: Any, values: Any) -> Any:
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


@kernel
def copy_out(like: Real, block: Any, taps: Any, found: Any, first: int) -> None:
    """Run every tap on the block's cases, whose numbers start at `first`."""
    for tap in range(len(taps)):
        stride = taps[tap, 1]
        place, head = taps[tap, 0] + first * stride, get(like, block, taps[tap, 2])
        if stride == 1:
            store(found, place, head)
        else:
            second, third = get(like, block, taps[tap, 3]), get(like, block, taps[tap, 4])
            values = vector(head, second, third, get(like, block, taps[tap, 5]))
            _store_by_case(found, place, stride, values)
