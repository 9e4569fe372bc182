"""Room on Python's stack of frames, for deep work such as importing and compiling."""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


def with_deep_stack(function: Function) -> Function:
    """Give a function so large a frame that the block which holds it has room for all its calls.

    Python keeps frames in blocks of 16 kB, and maps and unmaps one at every call that crosses the
    end of the last. A loop that happens to lie at that depth can add 0.1 s to an import.
    """
    function.__code__ = function.__code__.replace(co_stacksize=2**15)
    return function
