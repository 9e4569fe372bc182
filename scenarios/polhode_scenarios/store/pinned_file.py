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
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from polhode.core.checksum import content_checksum, verify_checksum
from polhode.core.errors import InputError

UNREADABLE = "is not a readable HDF5 result"
_MOST_COPIED_BYTES = 2**20
# Processes may open few files, and Windows cannot replace one that is open.
_MOST_HELD = 0 if sys.platform == "win32" else 128
_held: "weakref.WeakSet[PinnedFile]" = weakref.WeakSet()


class PinnedFile:
    """A small file is copied to memory and a larger one held open, which outlasts a rename.

    A read is refused if the bytes are gone, as after a copy over the file.
    """

    def __init__(self, path: Path, just_written: bool = False) -> None:
        self.path = path.absolute()
        self._lock = threading.Lock()
        self._file: IO[bytes] | None = None
        with contextlib.ExitStack() as stack:
            file: IO[bytes] = stack.enter_context(path.open("rb", buffering=0))
            self._stamp, self.size = _stamp(file), file.seek(0, io.SEEK_END)
            if self.size <= _MOST_COPIED_BYTES:
                file.seek(0)
                self._file = file = io.BytesIO(file.read())
            self.has_checksum = just_written or verify_checksum(file, f"{path}: {UNREADABLE}")
            self._checksum = content_checksum(file, trust_stored=True)
            if self._file is None and len(_held) < _MOST_HELD:
                self._file = file
                _held.add(self)
                weakref.finalize(self, stack.pop_all().close)

    def read_into(self, buffer: Any, offset: int) -> int:
        view, count = memoryview(buffer).cast("B"), 0
        with self._lock, self._opened() as file:
            while count < len(view) and (more := _read_at(file, view[count:], offset + count)):
                count += more
            if not isinstance(file, io.BytesIO) and (stamp := _stamp(file)) != self._stamp:
                if content_checksum(file) != self._checksum:
                    raise InputError(f"{self.path}: has changed since it was opened; open it again")
                self._stamp = stamp
        return count

    @contextlib.contextmanager
    def _opened(self) -> Iterator[IO[bytes]]:
        if self._file is not None:
            yield self._file
        else:
            with self.path.open("rb", buffering=0) as file:
                yield file

    def __getstate__(self) -> dict[str, Any]:
        copied = self._file if isinstance(self._file, io.BytesIO) else None
        return vars(self) | {"_file": copied, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())


class Reader(io.RawIOBase):
    """A file object for h5py, which then shares no lock or cache with other users of the path."""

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
        return Reader, (self._pinned,)

    def __repr__(self) -> str:
        """h5py takes this for the file's name."""
        return str(self._pinned.path).encode(errors="replace").decode()


def _read_at(file: Any, view: memoryview, offset: int) -> int:
    if isinstance(file, io.FileIO) and hasattr(os, "preadv"):  # forked processes share a position
        return os.preadv(file.fileno(), [view], offset)
    file.seek(offset)
    return int(file.readinto(view))


def _stamp(file: IO[bytes]) -> tuple[int, ...]:
    status = os.fstat(file.fileno())
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
