"""Looking up a different row of a small table on each lane."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from polhode_engine._types import LANES, VectorType, element_of
from polhode_engine.cpu import WIDTH
from polhode_engine.lanes import address


@intrinsic
def gather(typing: Any, like: Any, rows: Any, indices: Any, first: Any) -> Any:
    """The 3-vectors `rows[indices[first + lane]]`, unchecked, from a dense (n, 3) array."""
    element = element_of(like)

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        integer = ir.IntType(32)
        picks = address(context, builder, indices, args[2], args[3], first)
        data = context.make_array(rows)(context, builder, args[1]).data
        components = [ir.Constant(context.get_value_type(element), ir.Undefined)] * 3
        for lane in range(WIDTH if element == LANES else 1):
            pick = builder.load(builder.gep(picks, [integer(lane)]))
            pick = context.cast(builder, pick, indices.dtype, types.intp)
            row = builder.gep(data, [builder.mul(pick, pick.type(3))])
            for axis in range(3):
                value = builder.load(builder.gep(row, [integer(axis)]))
                if element == LANES:
                    value = builder.insert_element(components[axis], value, integer(lane))
                components[axis] = value
        return cgutils.pack_array(builder, components)

    return VectorType(element, 3)(like, rows, indices, first), generate
