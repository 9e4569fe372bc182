"""A block is a flat work array of rows, each one `Real` wide, so a row's address is a constant."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from polhode_engine.compiler.cpu import WIDTH
from polhode_engine.compiler.memory_code import get, get_vector, put

__all__ = ["Fields", "Floats", "Integers", "get", "get_vector", "new_block", "put"]

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]

_CACHE_LINE = 64


class Fields:
    """Lays named fields side by side: `RATE = fields.add(3)` is the first of three places."""

    def __init__(self, after: int = 0) -> None:
        self.size = after

    def add(self, width: int = 1) -> int:
        """Where the next field starts."""
        self.size += width
        return self.size - width


def new_block(rows: int, width: int = WIDTH) -> Floats:
    """Zeroed rows, wide enough for lanes, none of which straddles a cache line."""
    spare = np.zeros(rows * width + _CACHE_LINE // 8)
    start = -spare.ctypes.data % _CACHE_LINE // 8
    return spare[start : start + rows * width]
