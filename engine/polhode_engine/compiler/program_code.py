"""The machine code of a program without branches, which is what a user's torque is traced to."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from polhode_engine.compiler._types import Emit, VectorType, by_register, llvm_function
from polhode_engine.compiler.lane_code import library_function, pick


class Program(NamedTuple):
    """Each step appends to the inputs one value: an operation on those at the given places."""

    steps: tuple[tuple[str, tuple[int, ...]], ...]
    results: tuple[int, ...]


def _number(like: Any, value: float) -> Any:
    many = isinstance(like.type, ir.VectorType)
    return ir.Constant(like.type, [value] * like.type.count if many else value)


def _comparison(sign: str) -> Emit:
    """A truth value is 1 or 0."""
    return lambda builder, a, b: builder.select(
        builder.fcmp_ordered(sign, a, b), _number(a, 1.0), _number(a, 0.0)
    )


def _where(builder: Any, condition: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_unordered("!=", condition, _number(a, 0.0)), a, b)


# Any other operation is the C library's function of that name.
_OPERATIONS: dict[str, Emit] = {
    "add": ir.IRBuilder.fadd,
    "subtract": ir.IRBuilder.fsub,
    "multiply": ir.IRBuilder.fmul,
    "divide": ir.IRBuilder.fdiv,
    "negative": ir.IRBuilder.fneg,
    "fma": llvm_function("fmuladd"),
    "abs": llvm_function("fabs"),
    "sqrt": llvm_function("sqrt"),
    "floor": llvm_function("floor"),
    "minimum": pick("<"),
    "maximum": pick(">"),
    "less": _comparison("<"),
    "less_equal": _comparison("<="),
    "equal": _comparison("=="),
    "where": _where,
}


def compiled(program: Program) -> Any:
    """A function, for kernels, from the vector of the inputs to that of the results."""

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        values = cgutils.unpack_tuple(builder, args[0], signature.args[0].count)
        for name, places in program.steps:
            emit = _OPERATIONS.get(name) or library_function(name)
            values.append(by_register(emit)(builder, *(values[place] for place in places)))
        return cgutils.pack_array(builder, [values[place] for place in program.results])

    @intrinsic
    def run(typing: Any, inputs: Any) -> Any:
        return VectorType(inputs.element, len(program.results))(inputs), generate

    return run
