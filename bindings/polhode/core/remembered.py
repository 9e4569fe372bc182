"""Spares a fit or a search the work on an input that is the same in thousands of calls."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

from polhode.core.model import Model, case_count
from polhode.core.warn import warn_once, warnings_to

Function = TypeVar("Function", bound=Callable[..., Any])


def remembered(function: Function) -> Function:
    """Keep the last answer, with its warnings, of a function of a model without cases.

    The function must read no file, and its callers must not change what it returns.
    """
    last: tuple[Hashable, Any, list[str]] = None, None, []

    @functools.wraps(function)
    def recalled(model: Model) -> Any:
        nonlocal last
        if case_count(model):
            return function(model)
        try:
            key = type(model), model.model_dump_json(warnings=False)
        except ValueError:  # a path that is not UTF-8
            return function(model)
        found = last  # another thread may replace it
        if found[0] != key:
            messages: list[str] = []
            with warnings_to(messages.append):
                found = last = key, function(model), messages
        for message in found[2]:
            warn_once(message)
        return found[1]

    return cast(Function, recalled)
