"""`@polhode.torque`, and the input that calling such a function makes."""

import functools
import inspect
import tokenize
from collections.abc import Callable, Sequence
from typing import Any, overload

import numpy as np
from pydantic import Field

from polhode.core.errors import InputError, require
from polhode.core.model import Model
from polhode.core.quantity import Matrix3, Number, Quantity, Vector3
from polhode.vectors import Vector

PARTS = "orbit", "air", "field", "sun"
_SHAPES = {"numbers": (), "vectors": (3,), "matrices": (3, 3)}
_ANNOTATED = {"Vector": "vectors", "Matrix": "matrices"}


class UserTorque(Model):
    """A function that `polhode.torque` decorated, with the values of its parameters."""

    name: str
    source: str
    """For the record only. It is never run."""
    reads: tuple[str, ...]
    smooth: bool | None = None
    numbers: dict[str, Number] = Field(default_factory=dict)
    vectors: dict[str, Vector3] = Field(default_factory=dict)
    matrices: dict[str, Matrix3] = Field(default_factory=dict)
    law: Callable[..., Any] = Field(exclude=True)
    """The decorated function, which pickles by its name where the one that it wraps cannot."""


Law = Callable[..., UserTorque]
Reads = str | Sequence[str] | None


@overload
def torque(function: Callable[..., Any], /) -> Law: ...
@overload
def torque(
    *, reads: Reads = (), smooth: bool | None = None
) -> Callable[[Callable[..., Any]], Law]: ...
def torque(function: Any = None, /, *, reads: Reads = (), smooth: bool | None = None) -> Any:
    """Make a torque of a function of (state, parameters...), in SI and along the body's axes.

    Call the result with the parameters, and put that in `Propagation.torques`. A parameter is a
    number, or one for each case, unless it is annotated as a `Vector` or a `Matrix`.

    Args:
        function: Written with the algebra of `polhode.vectors`.
        reads: What it reads of the environment: "orbit", "air", "field", "sun", or several.
        smooth: Whether the fast methods may sample it. By default, its formula decides.
    """
    parts = (reads,) if isinstance(reads, str) else tuple(reads or ())
    require(
        all(part in PARTS for part in parts), "reads", reads, f"must be among {', '.join(PARTS)}"
    )
    if function is None:
        return functools.partial(torque, reads=parts, smooth=smooth)
    if not inspect.isfunction(function):
        problem = f'takes a plain Python function, not {function!r}: write @torque(reads="air")'
        raise InputError(problem, "polhode.torque")
    name, declared = function.__name__, list(inspect.signature(function).parameters.values())
    named = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
    if not declared or any(each.kind not in named for each in declared[1:]):
        raise InputError("must take the state, and then parameters that each have a name", name)
    signature, source = inspect.Signature(declared[1:]), _source_of(function)

    @functools.wraps(function)
    def law(*args: Any, **kwargs: Any) -> UserTorque:
        try:
            bound = signature.bind(*args, **kwargs)
        except TypeError as error:
            raise InputError(f"{error}; its parameters are {signature}", name) from None
        bound.apply_defaults()
        values: dict[str, Any] = {kind: {} for kind in _SHAPES}
        for key, value in bound.arguments.items():
            kind = _kind(signature.parameters[key].annotation, value)
            values[kind][key] = Quantity(_SHAPES[kind]).check(value, f"{name}.{key}")
        return UserTorque(name=name, source=source, reads=parts, smooth=smooth, law=law, **values)

    return law


def _kind(annotation: Any, value: Any) -> str:
    """A flat list holds cases, so only an annotation or `vector` can make it one vector."""
    label = str(getattr(annotation, "__name__", annotation)).rpartition(".")[2]
    if label in _ANNOTATED or isinstance(value, Vector):
        return _ANNOTATED.get(label, "vectors")
    return {2: "vectors", 3: "matrices"}.get(np.array(value, object).ndim, "numbers")


def _source_of(function: Callable[..., Any]) -> str:
    try:
        return inspect.getsource(function)
    except (OSError, SyntaxError, tokenize.TokenError):
        return f"# Python did not keep the source of {function.__name__}.\n"
