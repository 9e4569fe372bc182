"""The warning about an unlikely value."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polhode.core.warn import warn_once


def warn_if(unlikely: ArrayLike, key: str, problem: str, detail: str = "", *numbers: Any) -> None:
    """Warn if `unlikely`, which is one truth value or one per case.

    `detail` has format fields for `numbers`. Arrays of cases go without it, so that the message
    is the same however they are cut into chunks.
    """
    unlikely = np.asarray(unlikely)
    if not (unlikely.any() if unlikely.ndim else unlikely):
        return
    if unlikely.ndim:
        warn_once(f"{key}, in one case or more: {problem}")
    elif detail:
        warn_once(f"{key}: {detail.format(*numbers)}; {problem}")
    else:
        warn_once(f"{key}: {problem}")


def largest(value: ArrayLike, axes: int = 1) -> Any:
    """The greatest magnitude in each case's vector, or in its matrix with `axes=2`."""
    size = np.abs(value)
    for _ in range(axes):  # several times faster than a reduction along so short an axis
        size = np.maximum(np.maximum(size[..., 0], size[..., 1]), size[..., 2])
    return size
