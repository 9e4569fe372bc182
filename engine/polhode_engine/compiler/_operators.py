"""Python's operators on lanes, masks and vectors, emitted in place so that they compile quickly."""

import itertools
import operator
from collections.abc import Callable, Sequence
from typing import Any

from numba.core import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from polhode_engine.compiler._types import (
    MASKS,
    Emit,
    LanesType,
    MaskType,
    VectorType,
    by_register,
    common_type,
    elementwise,
    llvm_function,
)


def _define(
    functions: Sequence[Any],
    operands: Sequence[tuple[Any, ...]],
    result: Callable[[Sequence[Any]], Any],
    generate: Emit,
) -> None:
    def generic(self: Any, args: Sequence[Any], kws: Any) -> Any:
        for kinds in operands:
            if len(args) == len(kinds) and all(map(isinstance, args, kinds)):
                kind = result(args)
                return None if kind is None else kind(*map(types.unliteral, args))
        return None

    for function in functions:
        infer_global(function)(type("LaneOperator", (AbstractTemplate,), {"generic": generic}))
        for kinds in operands:
            lower_builtin(function, *kinds)(generate)


def _pairs(plain: Any, *ours: Any) -> list[tuple[Any, ...]]:
    return [pair for pair in itertools.product((plain, *ours), repeat=2) if pair != (plain, plain)]


def _instruction(name: str, *leading: str) -> Emit:
    return lambda builder, *values: getattr(builder, name)(*leading, *values)


def _on_masks(name: str) -> Emit:
    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        given = zip(args, signature.args, strict=True)
        masks = [context.cast(builder, v, kind, signature.return_type) for v, kind in given]
        return by_register(_instruction(name))(builder, *masks)

    return generate


def _mask_among(kinds: Sequence[Any]) -> Any:
    return next(kind for kind in kinds if isinstance(kind, MaskType))


def _register() -> None:
    numeric = _pairs(types.Number, LanesType, VectorType)
    for name, code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        functions = [getattr(operator, name), getattr(operator, f"i{name}")]
        _define(functions, numeric, common_type, elementwise(_instruction(code)))
    unary = [(LanesType,), (VectorType,)]
    _define([operator.neg], unary, common_type, elementwise(_instruction("fneg")))
    _define([abs], unary, common_type, elementwise(llvm_function("fabs")))

    for name, sign in {
        "lt": "<",
        "le": "<=",
        "gt": ">",
        "ge": ">=",
        "eq": "==",
        "ne": "!=",
    }.items():
        compare = _instruction("fcmp_unordered" if name == "ne" else "fcmp_ordered", sign)
        _define(
            [getattr(operator, name)],
            _pairs(types.Number, LanesType),
            lambda args: MASKS.get(common_type(args)),
            elementwise(compare),
        )

    for name, in_place in {"and_": operator.iand, "or_": operator.ior}.items():
        functions = [getattr(operator, name), in_place]
        _define(functions, _pairs(types.Boolean, MaskType), _mask_among, _on_masks(name))
    _define([operator.invert], [(MaskType,)], _mask_among, _on_masks("not_"))


_register()
