"""The record of finished chunks: a line is added once a chunk's bytes are in the file."""

import json
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple


class Entry(NamedTuple):
    start: int
    stop: int
    checksum: int
    """Of the chunk's bytes, and the run's fingerprint."""
    rejected: dict[str, int]


def append(path: Path, entry: Entry) -> None:
    text = json.dumps(entry).encode()
    with path.open("ab") as file:  # the line end comes first, to close a line torn by a kill
        file.write(b"\n%08x %s" % (zlib.crc32(text), text))


def read(path: Path) -> Iterator[Entry]:
    """The entries that are intact."""
    for line in path.read_bytes().split(b"\n") if path.exists() else ():
        checksum, _, text = line.partition(b" ")
        if text and checksum == b"%08x" % zlib.crc32(text):
            yield Entry(*json.loads(text))


def gaps(whole: range, covered: Iterable[range]) -> Iterator[range]:
    """The parts of `whole` outside the covered ranges."""
    position = whole.start
    for span in sorted(covered, key=lambda span: span.start):
        if span.start > position:
            yield range(position, span.start)
        position = max(position, span.stop)
    if position < whole.stop:
        yield range(position, whole.stop)
