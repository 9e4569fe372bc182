"""The Numba types behind lanes and small vectors, and the element-wise code generator for both."""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.extending import lower_cast, models, register_model

from polhode_engine.compiler.cpu import WIDE, WIDTH

Emit = Callable[..., Any]


class Packed(types.Type):
    """One value per lane of some registers. A plain value converts to it by being repeated."""

    def __init__(self, name: str, scalar: Any, accepts: Any, registers: int) -> None:
        self.scalar, self.accepts, self.registers = scalar, accepts, registers
        super().__init__(f"{name}{WIDTH}x{registers}")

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
LANES = LanesType("Lanes", types.float64, NUMBER, 1)
WIDE_LANES = LanesType("Lanes", types.float64, NUMBER, WIDE // WIDTH)
MASKS = {
    kind: MaskType("Mask", types.boolean, types.Boolean, kind.registers)
    for kind in (LANES, WIDE_LANES)
}


@register_model(LanesType)
@register_model(MaskType)
class _PackedModel(models.PrimitiveModel):
    def __init__(self, dmm: Any, fe_type: Packed) -> None:
        lane = ir.DoubleType() if isinstance(fe_type, LanesType) else ir.IntType(1)
        register, count = ir.VectorType(lane, WIDTH), fe_type.registers
        super().__init__(dmm, fe_type, ir.ArrayType(register, count) if count > 1 else register)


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
    element = next((each for each in map(element_of, kinds) if each in MASKS), types.float64)
    counts = {kind.count for kind in kinds if isinstance(kind, VectorType)}
    if len(counts) > 1:
        return None
    return VectorType(element, counts.pop()) if counts else element


def registers_of(builder: Any, value: Any) -> list[Any]:
    """The registers of wide lanes; any other lanes, or a float, alone."""
    several = isinstance(value.type, ir.ArrayType)
    return cgutils.unpack_tuple(builder, value) if several else [value]


def from_registers(builder: Any, registers: Sequence[Any]) -> Any:
    """The inverse of `registers_of`."""
    return cgutils.pack_array(builder, registers) if len(registers) > 1 else registers[0]


def by_register(emit: Emit) -> Emit:
    """An emitter for one register, made to serve several too."""

    def each(builder: Any, *values: Any) -> Any:
        rows = zip(*(registers_of(builder, value) for value in values), strict=True)
        return from_registers(builder, [emit(builder, *row) for row in rows])

    return each


def floats_of(builder: Any, value: Any) -> list[Any]:
    """The float on each lane; a plain float alone."""
    if isinstance(value.type, ir.DoubleType):
        return [value]
    lanes = list(map(ir.IntType(32), range(WIDTH)))
    registers = registers_of(builder, value)
    return [builder.extract_element(register, lane) for register in registers for lane in lanes]


def from_floats(builder: Any, floats: Sequence[Any]) -> Any:
    """The inverse of `floats_of`."""
    if len(floats) == 1:
        return floats[0]
    registers = [ir.VectorType(ir.DoubleType(), WIDTH)(ir.Undefined)] * (len(floats) // WIDTH)
    for index, value in enumerate(floats):
        which, lane = divmod(index, WIDTH)
        registers[which] = builder.insert_element(registers[which], value, ir.IntType(32)(lane))
    return from_registers(builder, registers)


@lower_cast(types.Number, LanesType)
@lower_cast(types.Boolean, MaskType)
def _repeat(context: Any, builder: Any, source: Any, target: Packed, value: Any) -> Any:
    value = context.cast(builder, value, source, target.scalar)
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    return from_registers(builder, [builder.shuffle_vector(first, empty, zeros)] * target.registers)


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
        results = [by_register(emit)(builder, *row) for row in zip(*columns, strict=True)]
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
