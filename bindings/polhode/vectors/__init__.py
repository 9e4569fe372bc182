"""The algebra for a user's own torque. It also works on plain numbers, so a law can be tested.

The functions of one number act on each component of a vector. Angles are in radians.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from polhode.vectors.geometry import Matrix, Vector, as_vector, cross, dot, each_component, times
from polhode.vectors.scalars import apply, is_number

__all__ = [
    "Matrix",
    "Vector",
    "acos",
    "asin",
    "atan",
    "atan2",
    "clip",
    "cos",
    "cosh",
    "cross",
    "dot",
    "erf",
    "exp",
    "floor",
    "log",
    "maximum",
    "minimum",
    "norm",
    "sign",
    "sin",
    "sinh",
    "sqrt",
    "tan",
    "tanh",
    "times",
    "unit",
    "vector",
    "where",
]

LEAST_LENGTH = 1e-150  # that `unit` divides by


def vector(x: Any, y: Any, z: Any) -> Vector:
    """The vector with these components along the body's axes."""
    return as_vector([x, y, z])


def norm(v: Any) -> Any:
    """The length of a vector."""
    v = as_vector(v)
    return sqrt(dot(v, v)) if v.size is None else v.size


def unit(v: Any) -> Vector:
    """The vector scaled to length 1. Zero stays zero."""
    return as_vector(v) / maximum(norm(v), LEAST_LENGTH)


def where(condition: Any, a: Any, b: Any) -> Any:
    """`a` where the condition holds, and otherwise `b`. Both are computed."""
    return each_component(partial(apply, "where"), condition, a, b)


def clip(x: Any, least: Any, greatest: Any) -> Any:
    """`x`, kept within two limits."""
    return minimum(maximum(x, least), greatest)


def sign(x: Any) -> Any:
    """-1, 0 or 1."""
    if not is_number(x):
        return each_component(sign, x)
    return apply("less", 0.0, x) - apply("less", x, 0.0)


def _elementary(name: str, count: int = 1) -> Callable[..., Any]:
    def function(*operands: Any) -> Any:
        if len(operands) != count:
            raise TypeError(f"{name} takes {count} argument(s), not {len(operands)}")
        return each_component(partial(apply, name), *operands)

    function.__name__ = function.__qualname__ = name
    return function


minimum = _elementary("minimum", 2)
maximum = _elementary("maximum", 2)
atan2 = _elementary("atan2", 2)
floor = _elementary("floor")
sqrt = _elementary("sqrt")
exp = _elementary("exp")
log = _elementary("log")
erf = _elementary("erf")
sin = _elementary("sin")
cos = _elementary("cos")
tan = _elementary("tan")
asin = _elementary("asin")
acos = _elementary("acos")
atan = _elementary("atan")
sinh = _elementary("sinh")
cosh = _elementary("cosh")
tanh = _elementary("tanh")
