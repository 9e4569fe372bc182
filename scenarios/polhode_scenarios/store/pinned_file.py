"""The bytes that a file had when it was opened, whatever is put at its path afterwards.

An open `h5py.File` would not do: it reads the new bytes of a file that is written over in place,
cannot be pickled, and keeps its own process from opening the file for writing.
"""

import contextlib
import io
import os
import sys
import threading
import weakref
from pathlib import Path
from typing import IO, Any

from polhode.core.checksum import content_checksum, verify_checksum
from polhode.core.errors import InputError

UNREADABLE = "is not a readable HDF5 result"
_MOST_COPIED_BYTES = 2**20
# Processes may open few files, and Windows cannot replace one that is open.
_MOST_HELD = 0 if sys.platform == "win32" else 128
_held: "weakref.WeakSet[PinnedFile]" = weakref.WeakSet()
_lock = threading.Lock()


class PinnedFile:
    """A small file is copied to memory and a larger one held open, which outlasts a rename.

    A read is refused if the bytes are gone, as after a copy over the file.
    """

    def __init__(self, path: Path, just_written: bool = False) -> None:
        self.path = path.absolute()
        self._copy: bytes | None = None
        self._file: IO[bytes] | None = None
        with contextlib.ExitStack() as stack:
            file: IO[bytes] = stack.enter_context(path.open("rb", buffering=0))
            self._stamp, self.size = _stamp(file), os.fstat(file.fileno()).st_size
            if self.size <= _MOST_COPIED_BYTES:
                self._copy = file.read()
                file = io.BytesIO(self._copy)
            self.has_checksum = just_written or verify_checksum(file, f"{path}: {UNREADABLE}")
            self._checksum = content_checksum(file, trust_stored=True)
            if self._copy is None and len(_held) < _MOST_HELD:
                self._file = file
                _held.add(self)
                weakref.finalize(self, stack.pop_all().close)

    def reader(self) -> Any:
        """A file object for h5py, which then shares no lock or cache with other readers."""
        return _Reader(self) if self._copy is None else io.BytesIO(self._copy)

    def read_into(self, buffer: Any, offset: int) -> int:
        view, count = memoryview(buffer).cast("B"), 0
        with _lock, contextlib.ExitStack() as stack:
            file = self._file or stack.enter_context(self.path.open("rb", buffering=0))
            while count < len(view) and (more := _read_at(file, view[count:], offset + count)):
                count += more
            if (stamp := _stamp(file)) != self._stamp:
                if content_checksum(file) != self._checksum:
                    raise InputError(f"{self.path}: has changed since it was opened; open it again")
                self._stamp = stamp
        return count

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_file": None}


class _Reader(io.RawIOBase):
    mode = "rb"

    def __init__(self, pinned: PinnedFile) -> None:
        self._pinned, self._position = pinned, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        self._position = offset + (0, self._position, self._pinned.size)[whence]
        return self._position

    def readinto(self, buffer: Any, /) -> int:
        count = self._pinned.read_into(buffer, self._position)
        self._position += count
        return count

    def __reduce__(self) -> tuple[Any, ...]:
        return _Reader, (self._pinned,)


def _read_at(file: Any, view: memoryview, offset: int) -> int:
    if hasattr(os, "preadv"):  # forked processes share a position
        return os.preadv(file.fileno(), [view], offset)
    file.seek(offset)
    return int(file.readinto(view))


def _stamp(file: IO[bytes]) -> tuple[int, ...]:
    status = os.fstat(file.fileno())
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
