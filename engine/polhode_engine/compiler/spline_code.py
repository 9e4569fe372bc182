"""The machine code that reads a spline at a place of each lane's own."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from polhode_engine.compiler._types import LANES, VectorType
from polhode_engine.compiler.cpu import WIDTH
from polhode_engine.compiler.memory_code import ArrayFields


@intrinsic
def weighted_patch(typing: Any, table: Any, first: Any, stride: Any, down: Any, along: Any) -> Any:
    """The sum of `down[i] along[j] table[first + i stride + j, :3]`, unchecked.

    The table is a dense float32 array of (n, 4), so that one load takes a whole node.
    """
    element = down.element

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        integer, narrow = ir.IntType(32), ir.VectorType(ir.FloatType(), 4)
        wide = ir.VectorType(ir.DoubleType(), 4)
        kind = ir.FunctionType(wide, [wide] * 3)
        fused = cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.v4f64")
        data = ArrayFields(context, builder, table, args[0]).data
        nodes, step = builder.bitcast(data, narrow.as_pointer()), args[2]

        def own(value: Any, lane: int) -> Any:
            return builder.extract_element(value, integer(lane)) if element == LANES else value

        def weighted(weights: Any, lane: int, values: Sequence[Any]) -> Any:
            total = None
            for weight, value in zip(cgutils.unpack_tuple(builder, weights), values, strict=True):
                one = builder.insert_element(wide(ir.Undefined), own(weight, lane), integer(0))
                spread = builder.shuffle_vector(one, one, ir.VectorType(integer, 4)([0] * 4))
                if total is None:
                    total = builder.fmul(spread, value)
                else:
                    total = builder.call(fused, [spread, value, total])
            return total

        components = [context.get_value_type(element)(ir.Undefined)] * 3
        for lane in range(WIDTH if element == LANES else 1):
            row, rows = builder.gep(nodes, [builder.fptosi(own(args[1], lane), step.type)]), []
            for _ in range(down.count):
                places = (builder.gep(row, [integer(j)]) for j in range(along.count))
                values = [builder.fpext(builder.load(place, align=4), wide) for place in places]
                rows.append(weighted(args[4], lane, values))
                row = builder.gep(row, [step])
            total = weighted(args[3], lane, rows)
            for axis in range(3):
                value = builder.extract_element(total, integer(axis))
                if element == LANES:
                    value = builder.insert_element(components[axis], value, integer(lane))
                components[axis] = value
        return cgutils.pack_array(builder, components)

    return VectorType(element, 3)(table, first, types.intp, down, along), generate
