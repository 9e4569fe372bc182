"""The machine code that reads a spline at a place of each lane's own."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from polhode_engine.compiler._types import VectorType, floats_of, from_floats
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

        downs, alongs = (
            [floats_of(builder, weight) for weight in cgutils.unpack_tuple(builder, weights)]
            for weights in args[3:]
        )

        def weighted(weights: Any, lane: int, values: Sequence[Any]) -> Any:
            total = None
            for weight, value in zip(weights, values, strict=True):
                one = builder.insert_element(wide(ir.Undefined), weight[lane], integer(0))
                spread = builder.shuffle_vector(one, one, ir.VectorType(integer, 4)([0] * 4))
                if total is None:
                    total = builder.fmul(spread, value)
                else:
                    total = builder.call(fused, [spread, value, total])
            return total

        totals = []
        for lane, corner in enumerate(floats_of(builder, args[1])):
            row, rows = builder.gep(nodes, [builder.fptosi(corner, step.type)]), []
            for _ in range(down.count):
                places = (builder.gep(row, [integer(j)]) for j in range(along.count))
                values = [builder.fpext(builder.load(place, align=4), wide) for place in places]
                rows.append(weighted(alongs, lane, values))
                row = builder.gep(row, [step])
            totals.append(weighted(downs, lane, rows))
        components = [
            from_floats(builder, [builder.extract_element(each, integer(axis)) for each in totals])
            for axis in range(3)
        ]
        return cgutils.pack_array(builder, components)

    return VectorType(element, 3)(table, first, types.intp, down, along), generate
