"""Where the writers write: an open stream, or a file that appears only once it is complete."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO, TypeAlias

from polhode.formats.text import FilePath, file_error

Destination: TypeAlias = FilePath | TextIO


@contextlib.contextmanager
def writing(destination: Destination) -> Iterator[TextIO]:
    """A UTF-8 stream. A failure leaves any earlier file of that name as it was."""
    if not isinstance(destination, str | os.PathLike):
        yield destination
        return
    path = Path(destination)
    in_place = path.exists() and not path.is_file()  # a pipe or a device cannot be replaced
    path = path if in_place else path.resolve()
    partial = path if in_place else path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        stream = partial.open("w", encoding="utf-8", errors="replace", newline="")
    except OSError as failure:
        raise file_error(destination, None, f"cannot be written: {failure.strerror}") from None
    try:
        with stream:
            yield stream
        if not in_place:
            partial.replace(path)
    finally:
        if not in_place:
            partial.unlink(missing_ok=True)
