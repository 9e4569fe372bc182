"""The Numba types behind lanes and small vectors, and the element-wise code generator for both."""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.extending import lower_cast, models, register_model

from polhode_engine.compiler.cpu import WIDTH

Emit = Callable[..., Any]


class Packed(types.Type):
    """One value per lane. A plain value converts to it by being repeated."""

    def __init__(self, name: str, scalar: Any, accepts: Any) -> None:
        self.scalar, self.accepts = scalar, accepts
        super().__init__(name)

    def can_convert_from(self, typingctx: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, self.accepts) else None

    def unify(self, typingctx: Any, other: Any) -> Any:
        return self if isinstance(other, self.accepts) else None


class LanesType(Packed):
    """A float per lane."""


class MaskType(Packed):
    """A truth value per lane."""


class VectorType(types.Type):
    """A fixed number of floats, or of lanes, held in registers."""

    def __init__(self, element: Any, count: int) -> None:
        self.element, self.count = element, count
        super().__init__(f"Vector{count}({element})")

    def unify(self, typingctx: Any, other: Any) -> Any:
        if isinstance(other, VectorType) and other.count == self.count:
            return common_type([self, other])
        return None


NUMBER = (types.Float, types.Integer)
LANES = LanesType(f"Lanes{WIDTH}", types.float64, NUMBER)
MASK = MaskType(f"Mask{WIDTH}", types.boolean, types.Boolean)


@register_model(LanesType)
@register_model(MaskType)
class _PackedModel(models.PrimitiveModel):
    def __init__(self, dmm: Any, fe_type: Packed) -> None:
        lane = ir.DoubleType() if fe_type == LANES else ir.IntType(1)
        super().__init__(dmm, fe_type, ir.VectorType(lane, WIDTH))


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, dmm: Any, fe_type: VectorType) -> None:
        element = dmm.lookup(fe_type.element if fe_type.count else types.float64).get_value_type()
        super().__init__(dmm, fe_type, ir.ArrayType(element, fe_type.count))


def element_of(kind: Any) -> Any:
    """The type of a vector's components; any other type itself."""
    return kind.element if isinstance(kind, VectorType) else kind


def common_type(kinds: Sequence[Any]) -> Any:
    """What numbers, lanes and vectors broadcast to, or None if they do not."""
    if not all(isinstance(kind, (*NUMBER, LanesType, VectorType)) for kind in kinds):
        return None
    element = LANES if any(element_of(kind) == LANES for kind in kinds) else types.float64
    counts = {kind.count for kind in kinds if isinstance(kind, VectorType)}
    if len(counts) > 1:
        return None
    return VectorType(element, counts.pop()) if counts else element


@lower_cast(types.Number, LanesType)
@lower_cast(types.Boolean, MaskType)
def _repeat(context: Any, builder: Any, source: Any, target: Packed, value: Any) -> Any:
    value = context.cast(builder, value, source, target.scalar)
    empty = ir.Constant(context.get_value_type(target), ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    return builder.shuffle_vector(first, empty, zeros)


@lower_cast(VectorType, VectorType)
def _widen(context: Any, builder: Any, source: Any, target: VectorType, value: Any) -> Any:
    return assemble(builder, parts(context, builder, value, source, target), target)


def parts(context: Any, builder: Any, value: Any, source: Any, target: Any) -> list[Any]:
    """The components of `value` once broadcast to `target`."""
    if isinstance(source, VectorType):
        values = cgutils.unpack_tuple(builder, value, source.count)
    else:
        values = [value] * (target.count if isinstance(target, VectorType) else 1)
    return [context.cast(builder, v, element_of(source), element_of(target)) for v in values]


def assemble(builder: Any, values: list[Any], target: Any) -> Any:
    """The inverse of `parts`."""
    if not isinstance(target, VectorType):
        return values[0]
    return cgutils.pack_array(builder, values, None if values else ir.DoubleType())


def elementwise(emit: Emit) -> Emit:
    """A code generator that broadcasts its arguments and applies `emit` to each component."""

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        target = common_type(signature.args)
        columns = [
            parts(context, builder, value, kind, target)
            for value, kind in zip(args, signature.args, strict=True)
        ]
        results = [emit(builder, *row) for row in zip(*columns, strict=True)]
        return assemble(builder, results, target)

    return generate


def llvm_function(name: str) -> Emit:
    """An emitter for the LLVM intrinsic `name`, on doubles or vectors of them."""

    def emit(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        suffix = f"v{WIDTH}f64" if isinstance(kind, ir.VectorType) else "f64"
        signature = ir.FunctionType(kind, [kind] * len(values))
        function = cgutils.get_or_insert_function(
            builder.module, signature, f"llvm.{name}.{suffix}"
        )
        return builder.call(function, values)

    return emit


def operation(result_type: Any, args: Sequence[Any], generate: Emit) -> Any:
    """What an intrinsic returns: its signature and generator, or None for the wrong types."""
    return None if result_type is None else (result_type(*args), generate)
