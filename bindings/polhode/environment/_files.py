"""Reads each input file once, however many cases of a sweep name it."""

import functools
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar, cast

Content = TypeVar("Content")


@functools.lru_cache(maxsize=16)
def _read(reader: Callable[..., Any], path: Path, stamp: Hashable, options: Any) -> Any:
    return reader(path, *options)


def read_once(reader: Callable[..., Content], path: Path, *options: Hashable) -> Content:
    """`reader(path, *options)`, remembered until the file changes."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return reader(path, *options)  # which explains what is wrong
    stamp = (status.st_dev, status.st_ino, status.st_mtime_ns, status.st_size)
    return cast(Content, _read(reader, path, stamp, options))
