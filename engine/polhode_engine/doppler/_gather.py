"""Looking up a different row of a small table on each lane."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from polhode_engine._types import LANES, VectorType
from polhode_engine.cpu import WIDTH
from polhode_engine.lanes import address


@intrinsic
def gather(typing: Any, rows: Any, indices: Any, first: Any) -> Any:
    """The 3-vectors `rows[indices[first + lane]]`, unchecked, from a dense (n, 3) array."""

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        integer = ir.IntType(32)
        picks = address(context, builder, indices, args[1], args[2], first)
        data = context.make_array(rows)(context, builder, args[0]).data
        components = [ir.Constant(context.get_value_type(LANES), ir.Undefined)] * 3
        for lane in range(WIDTH):
            pick = builder.load(builder.gep(picks, [integer(lane)]))
            pick = context.cast(builder, pick, indices.dtype, types.intp)
            row = builder.gep(data, [builder.mul(pick, pick.type(3))])
            for axis in range(3):
                value = builder.load(builder.gep(row, [integer(axis)]))
                components[axis] = builder.insert_element(components[axis], value, integer(lane))
        return cgutils.pack_array(builder, components)

    return VectorType(LANES, 3)(rows, indices, first), generate
