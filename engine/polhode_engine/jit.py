"""The two ways to compile a function: `kernel` inside the engine, `entry` at its edge.

Neither may allocate, so no reference is counted in a loop; callers pass in work and output arrays.
Fast-math stays off: a case must give the same bits alone as on any lane.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from polhode_engine.cache import EngineCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile `function` into each of its callers, for floats or lanes as they need."""
    register_jitable(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
    return function


def subroutine(function: Function) -> Function:
    """A `kernel` too large to be worth copying into its callers."""
    register_jitable(no_cpython_wrapper=True, **_OPTIONS)(function)
    return function


def entry(function: Function) -> Function:
    """Compile `function` on its first call from Python, release the GIL, and cache the code."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    if function.__module__.startswith("polhode_engine."):  # the cache key covers no other source
        dispatcher._cache = EngineCache(function)
    return cast(Function, dispatcher)
