"""The one exception that bad input raises."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # the command's help needs this module, and starts without NumPy
    import numpy as np
    from numpy.typing import ArrayLike, NDArray


class Argument(str):
    """The key of an error that is a function's argument. A command line names its flag instead.

    Within a message, an argument stands in backticks, as in `overwrite=True`.
    """


class InputError(ValueError):
    """Bad input. The message names the key or the file, the value, and what is allowed.

    Attributes:
        problem: The message without the key.
        key: The dotted key at fault, if there is one.
        cases: For input given as arrays of cases, which of them are at fault.
    """

    def __init__(self, problem: str, key: str = "", cases: NDArray[np.bool_] | None = None) -> None:
        super().__init__(problem, key, cases)
        self.problem, self.key, self.cases = problem, key, cases

    def __str__(self) -> str:
        joint = " " if self.problem.startswith("=") else ": "
        return f"{self.key}{joint}{self.problem}" if self.key else self.problem

    def under(self, prefix: str) -> InputError:
        """The same error, with its key inside the table `prefix`."""
        joint = "." if prefix and self.key and not self.key.startswith("[") else ""
        return InputError(self.problem, f"{prefix}{joint}{self.key}", self.cases)


def require(ok: ArrayLike, key: str, value: Any, allowed: str, **limits: ArrayLike) -> None:
    """Raise unless `ok`, which is one truth value or one per case.

    `allowed` may hold format fields, filled from `limits` at the first bad case.
    """
    import numpy as np

    good = np.asarray(ok, dtype=bool)
    if good.all():
        return

    def at_fault(item: Any) -> Any:
        array = np.asarray(item)
        per_case = good.ndim and array.ndim and len(array) == len(good)
        return (array[np.argmin(good)] if per_case else array).tolist()

    if limits:
        allowed = allowed.format(**{name: at_fault(limit) for name, limit in limits.items()})
    raise InputError(f"= {at_fault(value)!r}: {allowed}", key, ~good if good.ndim else None)
