"""Reads each input file once, however many cases of a sweep name it."""

import functools
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar, cast

from polhode.core.warn import warn_once, warnings_to

Content = TypeVar("Content")


@functools.lru_cache(maxsize=16)
def _read(reader: Callable[..., Any], path: Path, stamp: Hashable, options: Any) -> Any:
    warnings: list[str] = []
    try:
        with warnings_to(warnings.append):
            return reader(path, *options), warnings
    finally:  # a warning may explain the refusal that follows it
        for message in warnings:
            warn_once(message)


def read_cached(reader: Callable[..., Content], path: Path, *options: Hashable) -> Content:
    """`reader(path, *options)`, cached with its warnings until the file changes."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return reader(path, *options)  # which explains what is wrong
    stamp = (status.st_dev, status.st_ino, status.st_mtime_ns, status.st_ctime_ns, status.st_size)
    content, warnings = _read(reader, path, stamp, options)
    for message in warnings:
        warn_once(message)
    return cast(Content, content)
