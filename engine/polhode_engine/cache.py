"""The on-disk cache of compiled kernels, keyed by a hash of every engine source.

Numba's own key misses an edit to a callee in another file.
"""

import contextlib
import functools
import hashlib
import logging
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import caching

from polhode_engine.cpu import WIDTH

log = logging.getLogger("polhode.compile")


@functools.cache
def source_hash() -> str:
    """Digest of the engine's sources and the lane width."""
    digest = hashlib.sha256(str(WIDTH).encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:20]


def cache_folder() -> Path:
    """POLHODE_CACHE_DIR, or else the user's cache folder."""
    if chosen := os.environ.get("POLHODE_CACHE_DIR"):
        return Path(chosen, source_hash())
    usual = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(usual or os.path.expanduser("~/.cache"), "polhode", source_hash())


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., Any], source: str) -> None:
        self._module = function.__module__
        self._py_file = source

    @classmethod
    def from_function(cls, py_func: Callable[..., Any], py_file: str) -> "_Locator":
        return cls(py_func, py_file)

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def get_source_stamp(self) -> str:
        return source_hash()

    def get_disambiguator(self) -> str:
        return self._module


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012


class EngineCache(caching.FunctionCache):
    """A cache that only ever saves time: if it is unwritable or damaged, the kernel is compiled."""

    _impl_class = _Storage

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba's own method first imports all that compiling needs, which is half of a small
            # run's time. Code that does not allocate links against none of it.
            compiled = self._load_overload(sig, target_context)
        except Exception:  # a damaged file can fail in any way that unpickling can
            compiled = None
            with contextlib.suppress(OSError):
                self.flush()
        if compiled is None:
            log.info("compiling %s (first use only)", self._py_func.__name__.replace("_", " "))
        return compiled

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)
