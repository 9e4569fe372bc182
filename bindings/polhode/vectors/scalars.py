"""Numbers that record the arithmetic done on them, so that it can be compiled.

A user's torque is called once with these. Whatever else it reads or calls has by then become plain
numbers and recorded operations, so the record is all that the compiled code depends on.
"""

import itertools
import math
import numbers
from collections.abc import Callable
from typing import Any, ClassVar, NoReturn, TypeAlias

import numpy as np

# The same operations as the engine's, for values that do not change during a run.
OPERATIONS: dict[str, Callable[..., Any]] = {
    name: getattr(np, name)
    for name in (
        *("add", "subtract", "multiply", "divide", "negative", "abs", "sqrt", "floor", "pow"),
        *("minimum", "maximum", "less", "less_equal", "equal", "where", "exp", "log"),
        *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh"),
    )
} | {"fma": lambda a, b, c: a * b + c, "erf": np.vectorize(math.erf)}

_MOST_MULTIPLIED = 64  # a higher power goes to the library
_serial_numbers = itertools.count()


class NotCompilableError(TypeError):
    """The function did something that cannot be recorded. The message says what to write."""


class Recorded:
    """Refuses what needs an actual value."""

    # NumPy's scalars and arrays then leave their operators to the reflected ones here.
    __array_ufunc__ = None

    def __bool__(self) -> NoReturn:
        raise NotCompilableError(
            "many cases run at once, so `if`, `while`, `and`, `or`, `not`, `min` and `max` cannot "
            "test this value: write where(condition, a, b), minimum or maximum from "
            "polhode.vectors, and join conditions with & and |"
        )

    def __float__(self) -> NoReturn:
        raise NotCompilableError(
            "`math` and NumPy cannot take this value: use the functions of polhode.vectors, such "
            "as sqrt, sin, dot, cross and vector(x, y, z)"
        )

    def __array__(self, *args: Any, **kwargs: Any) -> NoReturn:
        self.__float__()

    __int__ = __index__ = __float__


def _operator(name: str, reflected: bool = False) -> Callable[["Scalar", Any], Any]:
    def method(self: "Scalar", other: Any) -> Any:
        if type(other) in (list, tuple, np.ndarray) and not is_number(other):
            return Scalar.gathered([method(self, each) for each in other])
        if not is_number(other):
            return NotImplemented
        return apply(name, other, self) if reflected else apply(name, self, other)

    return method


class Scalar(Recorded):
    """The result of an operation, or else a "state", an "axis" or a "parameter" with its `given`.

    It `varies` if it can change during a run, and is `invariant` if no turn of the body changes it.
    A truth value is 1 or 0.
    """

    gathered: ClassVar[Callable[[list[Any]], Any]]
    """Makes a vector or a matrix of the results of an operation with an array."""

    def __init__(self, operation: str, *operands: "Number", given: Any = None) -> None:
        self.operation, self.operands, self.given = operation, operands, given
        self.varies: bool = operation == "state" or any(map(varies, operands))
        self.invariant: bool = operation != "state" and all(map(is_invariant, operands))
        self.serial_number = next(_serial_numbers)

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __lt__, __gt__ = _operator("less"), _operator("less", True)
    __le__, __ge__ = _operator("less_equal"), _operator("less_equal", True)
    __and__ = __rand__ = _operator("minimum")
    __or__ = __ror__ = _operator("maximum")
    __rpow__ = _operator("pow", True)
    __eq__ = _operator("equal")
    __hash__ = None  # type: ignore[assignment]

    def __ne__(self, other: object) -> Any:
        return ~(self == other)

    def __invert__(self) -> Any:
        return self == 0.0

    def __neg__(self) -> Any:
        return apply("negative", self)

    def __pos__(self) -> "Scalar":
        return self

    def __abs__(self) -> Any:
        return apply("abs", self)

    def __mod__(self, period: "Number") -> Any:
        return self - period * apply("floor", self / period)

    def __pow__(self, exponent: "Number") -> Any:
        if isinstance(exponent, Scalar) or exponent % 0.5 or abs(exponent) > _MOST_MULTIPLIED:
            return apply("pow", self, exponent)
        if exponent <= 0:
            return 1.0 / self**-exponent if exponent else 1.0
        if exponent % 1:
            return apply("sqrt", self) * self ** (exponent - 0.5)
        if exponent % 2:
            return self * self ** (exponent - 1)
        half = self ** (exponent // 2)
        return half * half

    def __getitem__(self, index: Any) -> NoReturn:
        raise NotCompilableError(NOT_A_VECTOR)

    def __repr__(self) -> str:
        return "<a number that is known only during the run>"


Number: TypeAlias = Scalar | float

NOT_A_VECTOR = (
    "this is one number, not a vector. A parameter given as a list is one number for each case, "
    "unless it is annotated as in `dipole: Vector` or `inertia: Matrix`, from polhode.vectors"
)


def is_number(value: Any) -> bool:
    """Whether this is one number, recorded or plain."""
    plain = isinstance(value, numbers.Real | np.bool_)
    return plain or isinstance(value, Scalar) or (type(value) is np.ndarray and not value.ndim)


def varies(value: Number) -> bool:
    """Whether this can change during a run."""
    return isinstance(value, Scalar) and value.varies


def is_invariant(value: Number) -> bool:
    """Whether this stays the same if the body is turned."""
    return not isinstance(value, Scalar) or value.invariant


def is_plain(value: Number, equal_to: float) -> bool:
    """Whether this is a plain number of that value."""
    return not isinstance(value, Scalar) and bool(value == equal_to)


def apply(operation: str, *operands: Number) -> Any:
    """Record an operation, or do it if all its operands are plain."""
    operands = tuple(each if isinstance(each, Scalar) else float(each) for each in operands)
    if not any(isinstance(each, Scalar) for each in operands):
        return float(OPERATIONS[operation](*operands))
    if operation == "fma":
        a, b, c = operands
        if any(is_plain(each, 0.0) for each in operands) or not (varies(a) or varies(b)):
            return apply("add", apply("multiply", a, b), c)
    if operation in ("add", "multiply"):
        for one, other in operands, operands[::-1]:
            if is_plain(one, 0.0):
                return other if operation == "add" else 0.0
            if is_plain(one, 1.0) and operation == "multiply":
                return other
    return Scalar(operation, *operands)
