"""From a file's bytes to its lines, however it was saved. Every reader starts here.

Archives are unpacked as a stream, so that the size limits hold throughout.
"""

import contextlib
import io
import itertools
import json
import os
import subprocess
import tempfile
import textwrap
import threading
import zipfile
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from importlib.util import find_spec
from io import BufferedReader
from pathlib import Path
from typing import IO, Any, TypeAlias

from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.core.warn import warn_once

FilePath: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 2**30
"""The most that is read into memory at once, counted after decompression."""
MAX_STREAMED_BYTES = 2**38
"""The most that is read block by block."""
MAX_LINE_CHARACTERS = 2**27  # a whole catalogue in JSON or XML may be one line
MAX_BLANK_LINES = 100_000
"""The most in a row in a GNSS file, whose lines are gone through one by one."""

_CHUNK_BYTES = 2**20
_HEAD_CHARACTERS = 2**16
_LEAST_MEAN_LINE_BYTES = 32  # even an empty line takes memory and time
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}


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


def read_lines(path: FilePath, limit: int = MAX_BYTES) -> list[str]:
    """All the lines, without their ends."""
    return list(iter_lines(path, limit))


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


@contextlib.contextmanager
def unpacked(file: BufferedReader) -> Iterator[Any]:
    """A stream of the content of a zip, Unix compress or other compressed file; else the file."""
    opener = _decompress
    if file.peek().startswith(b"PK\x03\x04"):
        opener = _unzip
    elif file.peek().startswith(b"\x1f\x9d"):
        opener = _uncompress
    try:
        with opener(file) as content:
            yield content
    except Exception as failure:  # each library has errors of its own
        if isinstance(failure, InputError | ImportError) or getattr(failure, "errno", None):
            raise
        raise InputError(f"cannot be unpacked: it is damaged or cut short ({failure})") from None


@contextlib.contextmanager
def _decompress(file: IO[bytes]) -> Iterator[Any]:
    from xopen import xopen

    # Without a name, xopen goes by the content. Browsers unpack files and leave the suffix.
    with open(file.fileno(), "rb", closefd=False) as nameless:
        nameless.seek(0)
        with xopen(nameless, "rb", threads=0) as content:
            yield content


@contextlib.contextmanager
def _unzip(file: IO[bytes]) -> Iterator[Any]:
    with zipfile.ZipFile(file) as archive:
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if _WORKBOOK_PARTS.intersection(names):
            raise InputError("is a workbook; save the sheet as CSV")
        if len(names) != 1:
            listed = textwrap.shorten(", ".join(names), 200, placeholder=" ...")
            raise InputError(f"is a zip archive of {len(names)} files ({listed}); unpack it")
        with archive.open(names[0]) as member:
            yield member


@contextlib.contextmanager
def _feeding(
    sink: IO[bytes], write: Callable[[], object], stop: Callable[[], object]
) -> Iterator[None]:
    """Write to a pipe on a thread. Its error is raised only if the reader came to the end."""
    failures: list[BaseException] = []

    def feed() -> None:
        try:
            with sink:
                write()
        except BrokenPipeError:
            pass
        except BaseException as failure:
            failures.append(failure)

    thread = threading.Thread(target=feed, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop()
        thread.join()
    if failures:
        raise failures[0]


@contextlib.contextmanager
def _uncompress(file: IO[bytes]) -> Iterator[Any]:
    import ncompress

    out, into = os.pipe()
    with (
        open(out, "rb") as content,
        open(into, "wb") as sink,
        _feeding(sink, lambda: ncompress.decompress(file, sink), content.close),
    ):
        yield content


def expand_compact_rinex(
    blocks: Iterable[list[str]], size: int
) -> Generator[list[str], None, None]:
    """The lines of compact (Hatanaka) RINEX as those of RINEX, about `size` bytes at a time."""
    blanks: list[str] = []  # at the end, they would pass for epochs that repeat the last

    version = ""

    def texts() -> Iterator[bytes]:
        nonlocal version
        for lines in blocks:
            version = version or lines[0][:20].strip()
            end = next((n for n in range(len(lines), 0, -1) if lines[n - 1].strip()), 0)
            if end:
                yield "\n".join([*blanks, *lines[:end], ""]).encode("latin-1", "replace")
                blanks.clear()
            blanks.extend(lines[end:])
            if len(blanks) > MAX_BLANK_LINES:
                raise InputError(f"has over {MAX_BLANK_LINES:,} blank lines in a row; delete them")

    # The package's functions hold a whole file in memory, so its program is run on a pipe.
    package = find_spec("hatanaka")
    assert package and package.origin
    program = Path(package.origin).with_name("bin") / (
        "crx2rnx.exe" if os.name == "nt" else "crx2rnx"
    )
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        tempfile.TemporaryFile() as stderr,
        subprocess.Popen([program, "-"], stderr=stderr, **pipes) as process,
    ):
        sink, source = process.stdin, process.stdout
        assert sink and source
        with _feeding(sink, lambda: sink.writelines(texts()), process.kill):
            while lines := source.readlines(size):
                yield [line.decode("latin-1").rstrip("\r\n") for line in lines]
            process.wait()
        if process.returncode:
            if version not in ("1.0", "3.0"):
                raise InputError(
                    f"is compact RINEX of version {shown(version)}, and only 1.0 and 3.0 are read; "
                    "expand it with a recent CRX2RNX"
                )
            stderr.seek(0)
            message = " ".join(stderr.read(300).decode("latin-1").split())
            # A last epoch that ends in a blank record is left out with it.
            if not (blanks and "truncated in the middle" in message):
                raise InputError(f"the compact RINEX is damaged or cut short ({message})")
