"""A block is a flat work array of rows, each one `Real` wide, so a row's address is a constant."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from polhode_engine._types import VectorType, common_type, element_of, operation, parts
from polhode_engine.cpu import WIDTH
from polhode_engine.lanes import is_dense

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]

_CACHE_LINE = 64


def new_block(rows: int) -> Floats:
    """Zeroed rows, wide enough for lanes, none of which straddles a cache line."""
    spare = np.zeros(rows * WIDTH + _CACHE_LINE // 8)
    start = -spare.ctypes.data % _CACHE_LINE // 8
    return spare[start : start + rows * WIDTH]


def _rows(context: Any, builder: Any, kinds: Sequence[Any], args: Sequence[Any], of: Any) -> Any:
    data = context.make_array(kinds[0])(context, builder, args[0]).data
    rows = builder.bitcast(data, context.get_value_type(element_of(of)).as_pointer())
    first = builder.gep(rows, [context.cast(builder, args[1], kinds[1], types.intp)])
    return [cgutils.gep(builder, first, row) for row in range(getattr(of, "count", 1))]


@intrinsic
def get(typing: Any, like: Any, block: Any, row: Any) -> Any:
    """One row, as a Real of the same kind as `like`."""
    target = common_type([element_of(like)]) if is_dense(block) else None

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        return builder.load(_rows(context, builder, (block, row), args[1:], target)[0], align=8)

    return operation(target, (like, block, row), generate)


@intrinsic(prefer_literal=True)
def get_vector(typing: Any, like: Any, block: Any, row: Any, count: Any) -> Any:
    """A constant `count` of rows, as a vector."""
    if not (is_dense(block) and isinstance(count, types.IntegerLiteral)):
        return None
    target = VectorType(common_type([element_of(like)]), count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        pointers = _rows(context, builder, (block, row), args[1:], target)
        return cgutils.pack_array(builder, [builder.load(p, align=8) for p in pointers])

    return target(like, block, row, count), generate


@intrinsic
def put(typing: Any, block: Any, row: Any, value: Any) -> Any:
    """Write a Real to one row, or a vector to the rows from there on."""
    target = common_type([value])

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        pointers = _rows(context, builder, (block, row), args, target)
        values = parts(context, builder, args[2], value, target)
        for pointer, part in zip(pointers, values, strict=True):
            builder.store(part, pointer, align=8)
        return context.get_dummy_value()

    return operation(
        types.none if is_dense(block) and target else None, (block, row, value), generate
    )
