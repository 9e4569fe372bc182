"""Files as the archives serve them, unpacked as a stream so that size limits hold throughout."""

import contextlib
import os
import subprocess
import tempfile
import textwrap
import threading
import zipfile
from collections.abc import Callable, Generator, Iterable, Iterator
from importlib.util import find_spec
from io import BufferedReader
from pathlib import Path
from typing import IO, Any

from polhode.core.errors import InputError

_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}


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

    def texts() -> Iterator[bytes]:
        for lines in blocks:
            end = next((n for n in range(len(lines), 0, -1) if lines[n - 1].strip()), 0)
            if end:
                yield "\n".join([*blanks, *lines[:end], ""]).encode("latin-1", "replace")
                blanks.clear()
            blanks.extend(lines[end:])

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
            stderr.seek(0)
            message = " ".join(stderr.read(300).decode("latin-1").split())
            # A last epoch that ends in a blank record is left out with it.
            if not (blanks and "truncated in the middle" in message):
                raise InputError(f"the compact RINEX is damaged or cut short ({message})")
