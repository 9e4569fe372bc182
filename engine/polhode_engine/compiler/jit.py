"""How to compile a function: `kernel` inside the engine, `entry` at its edge.

Neither may allocate, so no reference is counted in a loop; callers pass in work and output arrays.
Fast-math stays off: a case must give the same bits alone as on any lane.
"""

from collections.abc import Callable, Collection, Iterable
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload, register_jitable

from polhode_engine.compiler._pipelines import EntryCompiler, KernelCompiler
from polhode_engine.compiler.cache import EngineCache
from polhode_engine.compiler.errors import SettingError

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "_nrt": False, "fastmath": False, "no_cfunc_wrapper": True}
_INNER = {"no_cpython_wrapper": True, "pipeline_class": KernelCompiler, **_OPTIONS}


def kernel(function: Function) -> Function:
    """Compile `function` into each of its callers, for floats or lanes as they need."""
    register_jitable(forceinline=True, **_INNER)(function)
    return function


def subroutine(function: Function) -> Function:
    """A `kernel` too large to be worth copying into its callers."""
    register_jitable(forceinline=False, **_INNER)(function)  # or it would follow its caller
    return function


def specialised(choose: Callable[..., Any]) -> Any:
    """A kernel whose body `choose` picks from the argument types, so that only it is compiled."""

    def stub(*args: Any) -> Any:
        raise NotImplementedError(f"{choose.__name__} runs only in compiled code")

    overload(stub, jit_options={"forceinline": True, **_INNER}, strict=False)(choose)
    return stub


def switches(options: Iterable[str], chosen: Collection[str]) -> tuple[bool | None, ...]:
    """A choice as a value whose type shows it: True for each chosen option, None for the rest."""
    return tuple(option in chosen or None for option in options)


def switched_on(kind: Any) -> list[int]:
    """The positions chosen in the Numba type of a `switches` value."""
    return [index for index, member in enumerate(kind) if isinstance(member, numba.types.Boolean)]


def has_attachment(kind: Any) -> bool:
    """Whether an array comes last in the Numba type of a tuple."""
    return isinstance(kind[-1], numba.types.Array)


def _refuse_to_interpret(*args: Any, **kwargs: Any) -> None:
    raise SettingError("NUMBA_DISABLE_JIT is set, but Polhode runs only compiled: unset it")


def entry(function: Function) -> Function:
    """Compile `function` on its first call from Python, release the GIL, and cache the code."""
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse_to_interpret)
    options = {"nogil": True, "forceinline": False, "pipeline_class": EntryCompiler, **_OPTIONS}
    dispatcher = numba.njit(**options)(function)
    # The cache knows neither other sources nor what a closure holds.
    if function.__module__.startswith("polhode_engine.") and not function.__closure__:
        dispatcher._cache = EngineCache(function)
    return cast(Function, dispatcher)
