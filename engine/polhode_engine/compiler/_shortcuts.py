"""Changes to Numba and Python that hold while an entry compiles, under Numba's compiler lock."""

import contextlib
import functools
import gc
from collections.abc import Iterator
from types import BuiltinFunctionType, FunctionType
from typing import Any

from llvmlite.ir import InsertValue, IRBuilder
from numba.core import base, transforms, types
from numba.core.postproc import PostProcessor, VariableLifetime
from numba.core.typing.context import BaseContext

_find_call_type = types.BaseFunction.get_call_type
_find_value_type = BaseContext.resolve_value_type
_extract = IRBuilder.extract_value
_post_process = PostProcessor.run
_takes_location = functools.cache(base._has_loc)  # or a signature is inspected for each operation
_CALLS: dict[Any, tuple[Any, Any, Any]] = {}


def _call_type(function: Any, context: Any, args: Any, kws: Any) -> Any:
    """The signature of a call, found once.

    Numba would try dozens of templates at every `+` in every round of inference, and compile a
    kernel again for each caller whose options differ.
    """
    if kws or not all(isinstance(kind, types.Type) for kind in args):
        return _find_call_type(function, context, args, kws)
    key = id(function), *args  # the function is kept with the answer, so its id is not used again
    if key not in _CALLS:
        signature = _find_call_type(function, context, args, kws)
        _CALLS[key] = function, signature, function.get_impl_key(signature)
    _, signature, implementation = _CALLS[key]
    # Code from outside the engine may since have chosen another, such as one with fast-math.
    function._impl_keys[signature.args] = implementation
    return signature


def _value_type(context: Any, value: Any) -> Any:
    """The type of a global. Numba words an error message before it looks up a function."""
    is_function = isinstance(value, FunctionType | BuiltinFunctionType)
    known = context._get_global_type(value) if is_function else None
    return _find_value_type(context, value) if known is None else known


def _member(builder: Any, whole: Any, index: Any, name: str = "") -> Any:
    """A member of a vector or tuple, without an instruction if it is known what was put there."""
    while isinstance(whole, InsertValue) and isinstance(index, int) and len(whole.indices) == 1:
        if whole.indices[0] == index:
            return whole.value
        whole = whole.aggregate
    return _extract(builder, whole, index, name)


def _tidy(processor: Any, emit_dels: bool = False, extend_lifetimes: bool = False) -> None:
    """What follows a pass, without finding the live variables where nothing will read them."""
    function = processor.func_ir
    if emit_dels or function.is_generator:
        _post_process(processor, emit_dels, extend_lifetimes)
    else:
        function.blocks = transforms.canonicalize_cfg(function.blocks)
        function.variable_lifetime = VariableLifetime(function.blocks)
        function.generator_info = None


@contextlib.contextmanager
def _replaced(owner: Any, name: str, method: Any) -> Iterator[None]:
    usual = getattr(owner, name)
    setattr(owner, name, method)
    try:
        yield
    finally:
        setattr(owner, name, usual)


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """The garbage collector would take a tenth of the time to free almost nothing."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # this ages all objects unseen, or they are visited thrice
            gc.freeze()
            gc.unfreeze()
        if collecting:
            gc.enable()


@contextlib.contextmanager
def shortcuts() -> Iterator[None]:
    """Compile sooner, to the same code."""
    with (
        _collector_paused(),
        _replaced(types.BaseFunction, "get_call_type", _call_type),
        _replaced(BaseContext, "resolve_value_type", _value_type),
        _replaced(PostProcessor, "run", _tidy),
        _replaced(base, "_has_loc", _takes_location),
        _replaced(IRBuilder, "extract_value", _member),
    ):
        yield
