"""A checksum over every byte of an HDF5 file, in a line that follows HDF5's own end of file.

HDF5's checksums leave out contiguous datasets and the heaps that hold text, and the library can
hang on a damaged heap. So a file is checked whole before the library sees it. Every reader of HDF5
ignores the line, and the library drops it from a file that it opens for writing.
"""

import io
from collections.abc import Iterable
from typing import IO

from zlib_ng.zlib_ng import crc32, crc32_combine

from polhode.core.errors import InputError

_MARK = b"\nPolhode CRC-32 "
_LINE = _MARK + b"%08x\n"
_LINE_BYTES = len(_LINE % 0)
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_BLOCK_BYTES = 2**18  # stays in the processor's cache between the read and the sum


def _damaged(refusal: str, cause: str) -> InputError:
    return InputError(f"{refusal}: it is damaged ({cause}); restore a copy, or make it again")


def append_checksum(file: IO[bytes], known: Iterable[tuple[int, int, int]] = ()) -> None:
    """Add the line to a finished file. Parts `known` by offset, size and CRC-32 are not read."""
    checksum = position = 0
    for offset, size, part in [*sorted(known), (file.seek(0, io.SEEK_END), 0, 0)]:
        checksum = _checksum(file, offset - position, position, checksum)
        checksum, position = crc32_combine(checksum, part, size), offset + size
    line = _LINE % checksum
    while line:
        line = line[file.write(line) :]


def verify_checksum(file: IO[bytes], refusal: str) -> bool:
    """Whether the file has a checksum. Damage raises an InputError that starts with `refusal`."""
    size = file.seek(0, io.SEEK_END)
    if (line := _last_line(file)).startswith(_MARK):
        if line != _LINE % _checksum(file, size - _LINE_BYTES):
            raise _damaged(refusal, "its bytes do not match their checksum")
        return True
    if (end := _stated_end(file)) is None or end == size:
        return False
    if size < end:
        raise _damaged(refusal, f"cut short, to {size:,} of {end:,} bytes")
    file.seek(end)
    if size <= end + _LINE_BYTES or file.read(len(_MARK)) == _MARK:
        raise _damaged(refusal, "it does not end in its checksum")
    return False


def content_checksum(file: IO[bytes], trust_stored: bool = False) -> bytes:
    """The checksum line of the content. Trusting a stored one saves reading the file."""
    size, line = file.seek(0, io.SEEK_END), _last_line(file)
    if not line.startswith(_MARK):
        return _LINE % _checksum(file, size)
    return line if trust_stored else _LINE % _checksum(file, size - _LINE_BYTES)


def _last_line(file: IO[bytes]) -> bytes:
    file.seek(max(file.seek(0, io.SEEK_END) - _LINE_BYTES, 0))
    return file.read(_LINE_BYTES)


def _checksum(file: IO[bytes], size: int, start: int = 0, checksum: int = 0) -> int:
    file.seek(start)
    while size > 0 and (block := file.read(min(size, _BLOCK_BYTES))):
        checksum, size = crc32(block, checksum), size - len(block)
    return checksum


def _stated_end(file: IO[bytes]) -> int | None:
    """The end-of-file address in the superblock, or None if the file does not start with one."""
    file.seek(0)
    head = file.read(64).ljust(64, b"\xff")
    if not head.startswith(_SIGNATURE):
        return None
    addresses, width = {0: (24, head[13]), 1: (28, head[13])}.get(head[8], (12, head[9]))
    return int.from_bytes(head[addresses + 2 * width :][:width], "little")
