"""Where the writers write: an open stream, or a file that appears only once it is complete."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TextIO, TypeAlias

from polhode.core.replacing import replacing
from polhode.formats.text import FilePath, file_error

Destination: TypeAlias = FilePath | TextIO


def require_free(
    destination: Destination,
    inputs: Iterable[Path] | Mapping[Path, str],
    overwrite: bool = False,
    note: str = "",
) -> None:
    """Refuse to write over an input under any of its names, or over another file unasked.

    Args:
        destination: What is about to be written. A stream, a pipe or a device is always free.
        inputs: The files that were read. A mapping also says what each one is.
        overwrite: Whether a file that is no input may be replaced.
        note: Follows "exists" in the refusal of such a file.
    """
    if not isinstance(destination, str | os.PathLike):
        return
    target = Path(os.path.realpath(destination))  # `absent/../a.csv` is written as `a.csv`
    if target.is_dir():
        raise file_error(destination, None, "is a folder; name a file")
    if not target.is_file():
        return
    for path in inputs:
        if os.path.exists(path) and target.samefile(path):
            what = inputs[path] if isinstance(inputs, Mapping) else "an input of this run"
            cause = f"is {what}, which is never written over; choose another name for the output"
            raise file_error(destination, None, cause)
    if not overwrite:
        raise file_error(destination, None, f"exists{note}; `overwrite=True` replaces it")


@contextlib.contextmanager
def writing(destination: Destination, overwrite: bool = False) -> Iterator[TextIO]:
    """A UTF-8 stream. A failure leaves any earlier file of that name as it was."""
    if not isinstance(destination, str | os.PathLike):
        yield destination
        return
    require_free(destination, (), overwrite)
    with contextlib.ExitStack() as stack:
        draft = Path(destination)
        if os.path.isfile(draft) or not os.path.exists(draft):  # not a pipe or a device
            draft = stack.enter_context(replacing(Path(os.path.realpath(draft))))
        try:
            stream = draft.open("w", encoding="utf-8", errors="replace", newline="")
        except OSError as failure:
            raise file_error(destination, None, f"cannot be written: {failure.strerror}") from None
        with stream:
            yield stream
        require_free(destination, (), overwrite)  # another program may have made it meanwhile
