"""Keeps the latest environment tables, for a sweep's chunks or a fit's rounds to share."""

import contextlib
import io
import pickle
import shutil
import tempfile
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import IO, Any, TypeVar

Value = TypeVar("Value")

_MOST_SPILLED_BYTES = 2**31
_SHARE_OF_FREE_SPACE = 0.25


class _SpillFile:
    """Values in a temporary file that has no name. What finds no room is left out."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._places: dict[Hashable, int] = {}
        self._room, self._lock = 0.0, threading.Lock()

    def put(self, key: Hashable, value: Any) -> None:
        with self._lock, contextlib.suppress(OSError):
            if self._file is None:
                free = shutil.disk_usage(tempfile.gettempdir()).free
                self._room = min(_MOST_SPILLED_BYTES, _SHARE_OF_FREE_SPACE * free)
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            if (place := self._file.seek(0, io.SEEK_END)) < self._room:
                data = pickle.dumps(value, protocol=4)  # whose arrays own aligned memory
                if self._file.write(data) == len(data):
                    self._places[key] = place

    def take(self, key: Hashable) -> Any:
        with self._lock:
            if self._file is None or key not in self._places:
                return None
            self._file.seek(self._places[key])
            return pickle.load(self._file)


class LruCache:
    """The values last asked for, by key. While one thread makes a value, the others wait for it."""

    def __init__(self, limit: int, spill: bool = False) -> None:
        self._limit, self._spill_file = limit, _SpillFile() if spill else None
        self._kept: OrderedDict[Hashable, Any] = OrderedDict()
        self._in_progress: set[Hashable] = set()
        self._changed = threading.Condition()
        self._to_spill: set[Hashable] = set()

    def get(self, key: Hashable, make: Callable[[], Value], lasting: bool = True) -> Value:
        """What is kept under `key`, or else `make()`. Only `lasting` values spill to disk."""
        with self._changed:
            self._changed.wait_for(lambda: key not in self._in_progress)
            if key in self._kept:
                self._kept.move_to_end(key)
                kept: Value = self._kept[key]
                return kept
            self._in_progress.add(key)
        try:
            value: Value | None = self._spill_file.take(key) if self._spill_file else None
            is_new = value is None
            if value is None:
                value = make()
            self._keep(key, value, is_new and lasting)
            return value
        finally:
            with self._changed:
                self._in_progress.remove(key)
                self._changed.notify_all()

    def _keep(self, key: Hashable, value: Any, spill: bool) -> None:
        with self._changed:
            self._kept[key] = value
            if spill:
                self._to_spill.add(key)
            if len(self._kept) > self._limit:
                oldest, its_value = self._kept.popitem(last=False)
                if self._spill_file and oldest in self._to_spill:
                    self._spill_file.put(oldest, its_value)
                self._to_spill.discard(oldest)


class TableStore:
    """Must not outlive a change to the files that an orbit or an atmosphere names.

    Attributes:
        windows: Tables. With `revisited`, those that memory cannot hold go to a temporary file.
        along_orbits: What a window is made from apart from the air, for a sweep over the air.
    """

    def __init__(self, windows: int = 64, revisited: bool = False) -> None:  # at most 110 MB
        self.tabulators, self.windows = LruCache(8), LruCache(windows, spill=revisited)
        self.along_orbits = LruCache(32, spill=True)
