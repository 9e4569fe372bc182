"""Keeps the latest environment tables, for a sweep's chunks or a fit's rounds to share."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Kept = TypeVar("Kept")


class Recent:
    """The values last asked for, by key."""

    def __init__(self, limit: int) -> None:
        self._limit, self._lock = limit, threading.Lock()
        self._kept: OrderedDict[Hashable, Any] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """What is kept under `key`, or else `make()`."""
        with self._lock:
            value = self._kept.get(key)
        if value is None:
            value = make()
        with self._lock:
            self._kept[key] = value
            self._kept.move_to_end(key)
            while len(self._kept) > self._limit:
                self._kept.popitem(last=False)
        return value


class TableStore:
    """Must not outlive a change to the files that an orbit or an atmosphere names."""

    def __init__(self, windows: int = 64) -> None:  # at most 110 MB
        self.tabulators, self.windows = Recent(8), Recent(windows)
