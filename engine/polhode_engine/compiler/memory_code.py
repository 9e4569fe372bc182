"""The machine code that moves lanes and vectors to and from arrays and blocks."""

from collections.abc import Sequence
from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic

from polhode_engine.compiler._types import (
    LANES,
    VectorType,
    assemble,
    common_type,
    element_of,
    operation,
    parts,
)


class ArrayFields:
    """Reads an array's `data`, `shape` or `strides`, without Numba's copy of it on the stack."""

    def __init__(self, context: Any, builder: Any, kind: Any, array: Any) -> None:
        self._model, self._builder, self._array = context.data_model_manager[kind], builder, array

    def __getattr__(self, name: str) -> Any:
        return self._model.get(self._builder, self._array, name)


def address(
    context: Any,
    builder: Any,
    kind: Any,
    array: Any,
    index: Any,
    index_kind: Any,
    wraparound: bool = False,
) -> Any:
    """Pointer to `array[index]`, unchecked; the index is an integer or a tuple of them."""
    many = isinstance(index_kind, types.BaseTuple)
    pairs = (
        zip(cgutils.unpack_tuple(builder, index), index_kind, strict=True)
        if many
        else [(index, index_kind)]
    )
    indices = [context.cast(builder, value, source, types.intp) for value, source in pairs]
    view = ArrayFields(context, builder, kind, array)
    return cgutils.get_item_pointer(context, builder, kind, view, indices, wraparound)


def is_dense(array: Any) -> bool:
    """Whether lanes can be read from this Numba type: a C-ordered array of float64."""
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


@intrinsic
def load(typing: Any, like: Any, array: Any, index: Any) -> Any:
    """`array[index]`, and for lanes the values after it: keep cases on the last axis, padded."""
    target = common_type([element_of(like)]) if is_dense(array) else None

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        pointer = address(context, builder, array, args[1], args[2], index)
        kind = context.get_value_type(target)
        return builder.load(builder.bitcast(pointer, kind.as_pointer()), align=8)

    return operation(target, (like, array, index), generate)


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """The inverse of `load`; a plain float fills one element only."""

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        pointer = address(context, builder, array, args[0], args[1], index)
        builder.store(args[2], builder.bitcast(pointer, args[2].type.as_pointer()), align=8)
        return context.get_dummy_value()

    fits = is_dense(array) and value in (LANES, types.float64)
    return operation(types.none if fits else None, (array, index, value), generate)


def _row_pointers(context: Any, builder: Any, kinds: Sequence[Any], args: Any, target: Any) -> Any:
    first = address(context, builder, kinds[0], args[0], args[1], kinds[1])
    view = ArrayFields(context, builder, kinds[0], args[0])
    row_length = builder.extract_value(view.shape, kinds[0].ndim - 1)
    element = context.get_value_type(target.element).as_pointer()
    offsets = (builder.mul(row_length, row_length.type(row)) for row in range(target.count))
    return [builder.bitcast(builder.gep(first, [offset]), element) for offset in offsets]


@intrinsic(prefer_literal=True)
def load_vector(typing: Any, like: Any, array: Any, index: Any, count: Any) -> Any:
    """A constant `count` of rows, from `array[..., row, case]` down, each as `load` reads it."""
    if not (is_dense(array) and isinstance(count, types.IntegerLiteral)):
        return None
    target = VectorType(common_type([element_of(like)]), count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        pointers = _row_pointers(context, builder, (array, index), args[1:], target)
        return assemble(builder, [builder.load(p, align=8) for p in pointers], target)

    return target(like, array, index, count), generate


@intrinsic
def store_vector(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """The inverse of `load_vector`."""

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        for row, pointer in enumerate(_row_pointers(context, builder, (array, index), args, value)):
            builder.store(builder.extract_value(args[2], row), pointer, align=8)
        return context.get_dummy_value()

    fits = is_dense(array) and isinstance(value, VectorType)
    return operation(types.none if fits else None, (array, index, value), generate)


def _rows(context: Any, builder: Any, kinds: Sequence[Any], args: Sequence[Any], of: Any) -> Any:
    data = ArrayFields(context, builder, kinds[0], args[0]).data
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
        return assemble(builder, [builder.load(p, align=8) for p in pointers], target)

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
