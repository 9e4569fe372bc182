"""From a file's bytes to its lines, however it was saved. Every reader starts here."""

import contextlib
import io
import itertools
import json
import os
from collections.abc import Generator, Iterable, Iterator, Sequence
from typing import Any, TypeAlias

from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.core.warn import warn_once
from polhode.formats.unpacking import expand_compact_rinex, unpacked

FilePath: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 2**30
"""The most that is read into memory at once, counted after decompression."""
MAX_STREAMED_BYTES = 2**38
"""The most that is read block by block."""
MAX_LINE_CHARACTERS = 2**27  # a whole catalogue in JSON or XML may be one line

_CHUNK_BYTES = 2**20
_HEAD_CHARACTERS = 2**16
_LEAST_MEAN_LINE_BYTES = 32  # even an empty line takes memory and time


def file_error(path: FilePath, line: int | None, cause: str) -> InputError:
    """The error for a damaged or ambiguous file. Lines count from 1."""
    place = f", line {line}" if line else ""
    return InputError(f"{os.fspath(path)}{place}: {cause}")


def file_warning(path: FilePath, line: int | None, cause: str) -> None:
    """Warn of something in a file, in the form of `file_error`."""
    warn_once(str(file_error(path, line, cause)))


def shown(text: str) -> str:
    """A piece of a file, quoted and cut to fit in a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _require_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"holds more than the limit of {limit:,} bytes")


@contextlib.contextmanager
def _opened(path: FilePath, limit: int) -> Iterator[io.BufferedReader]:
    """The unpacked content. Errors within the block are given the file's name."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe could be read only once
            raise file_error(path, None, "cannot be read: it is a folder, a pipe or a device")
        with located(path, 0), open(path, "rb") as file, unpacked(file) as content:
            _require_size(os.path.getsize(path), limit)
            yield io.BufferedReader(content, _CHUNK_BYTES)
    except OSError as failure:
        raise file_error(path, None, f"cannot be read: {failure.strerror}") from None


def _as_text(path: FilePath, content: io.BufferedReader) -> io.TextIOWrapper:
    """The content in the encoding that its first megabyte has."""
    from bs4.dammit import EncodingDetector, UnicodeDammit

    start = content.peek()
    if len(start) == _CHUNK_BYTES:  # do not end inside a character
        start = start[: next((n for n in range(len(start), 0, -4) if start[n - 1] < 128), 0)]
    unicode = json.detect_encoding(start)  # UTF-8, or UTF-16 that lacks its byte-order mark
    declared = EncodingDetector.find_declared_encoding(start) or unicode  # by XML
    decoded = UnicodeDammit(start, user_encodings=[unicode, declared, "windows-1252", "latin-1"])
    if decoded.original_encoding in ("windows-1252", "latin-1") and b"\0" not in start:
        cause = "is not UTF-8, and is read as Windows-1252; for other scripts, save as UTF-8"
        file_warning(path, None, cause)
    content.read(len(start) - len(decoded.markup))  # the byte-order mark
    return io.TextIOWrapper(content, decoded.original_encoding, errors="replace")


def _split(path: FilePath, stream: io.TextIOWrapper) -> Iterator[list[str]]:
    first_line = 1
    while text := stream.read(_CHUNK_BYTES):
        rest_of_line = stream.readline(MAX_LINE_CHARACTERS)
        if len(rest_of_line) == MAX_LINE_CHARACTERS:
            raise InputError(f"has a line over {MAX_LINE_CHARACTERS:,} characters")
        # Joined files keep their byte-order marks, and DOS ends a file with Ctrl-Z.
        text = (text + rest_of_line).replace("\ufeff", "").rstrip("\x1a")
        if "\0" in text:
            line = first_line + text.count("\n", 0, text.index("\0"))
            raise InputError(f"line {line} holds zero bytes: the file is binary or damaged")
        if "\ufffd" in text:
            file_warning(path, None, "some characters cannot be decoded; save the file as UTF-8")
        lines = text.split("\n")
        if not lines[-1]:
            lines.pop()
        first_line += len(lines)
        yield lines


def _limited(blocks: Iterable[list[str]], limit: int) -> Iterator[list[str]]:
    most_lines = max(limit // _LEAST_MEAN_LINE_BYTES, 2**20)
    size = count = 0
    for lines in blocks:
        count += len(lines)
        size += sum(map(len, lines))
        _require_size(size + count, limit)
        if count > most_lines:
            raise InputError(f"has more than the limit of {most_lines:,} lines")
        yield lines


def line_blocks(
    path: FilePath, limit: int = MAX_STREAMED_BYTES
) -> Generator[list[str], None, None]:
    """The lines without their ends, about a megabyte at a time. Compact RINEX is expanded."""
    with _opened(path, limit) as content, _as_text(path, content) as stream:
        blocks = _limited(_split(path, stream), limit)
        if not (first := next(blocks, None)):
            return
        blocks = itertools.chain([first], blocks)
        if "CRINEX VERS" in first[0][:100].upper():
            with contextlib.closing(expand_compact_rinex(blocks, _CHUNK_BYTES)) as expanded:
                yield from _limited(expanded, limit)
        else:
            yield from blocks


def iter_lines(path: FilePath, limit: int = MAX_STREAMED_BYTES) -> Iterator[str]:
    """The lines one by one, in constant memory."""
    return itertools.chain.from_iterable(line_blocks(path, limit))


def read_lines(path: FilePath) -> list[str]:
    """All the lines, without their ends."""
    return list(iter_lines(path, MAX_BYTES))


def read_text(path: FilePath, limit: int = MAX_BYTES) -> str:
    """The whole file, with every line ended by a line feed."""
    return "".join("\n".join(lines) + "\n" for lines in line_blocks(path, limit))


def read_bytes(path: FilePath, limit: int = MAX_BYTES, most: int | None = None) -> bytes:
    """The unpacked content of a binary file, or only its first `most` bytes."""
    with _opened(path, limit) as stream:
        content = stream.read(most or limit + 1)
        _require_size(len(content), limit)
        return content


def read_head(path: FilePath) -> str:
    """The first lines, enough to tell the format."""
    head = ""
    with contextlib.closing(line_blocks(path)) as blocks:
        while len(head) < _HEAD_CHARACTERS and (lines := next(blocks, None)):
            head += "\n".join(lines) + "\n"
    return head[:_HEAD_CHARACTERS].removesuffix("\n")


@contextlib.contextmanager
def located(
    path: FilePath, lines: int | Sequence[int] | NDArray[Any], key: str = ""
) -> Iterator[None]:
    """Give the errors of a parser their file and line. `lines` has one entry, or one per case."""
    try:
        yield
    except InputError as failure:
        row = 0 if failure.cases is None else int(failure.cases.argmax())
        line = lines if isinstance(lines, int) else int(lines[row])
        raise file_error(path, line, str(failure.under(key))) from None
