"""The result file while it is filled, with the journal that says which cases it holds."""

import collections
import contextlib
import os
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray
from zlib_ng.zlib_ng import crc32, crc32_combine  # the same sums as zlib, ten times as fast

from polhode.core.checksum import append_checksum
from polhode.core.dataset import Dataset, with_distinct_axes
from polhode.core.errors import InputError
from polhode.core.windows import TimeAxis, window_from
from polhode_scenarios.scenario import limits
from polhode_scenarios.store import journal, writing
from polhode_scenarios.store.chunk_state import ChunkState
from polhode_scenarios.store.layout import ComputedChunk, Layout

DATA, JOURNAL, LAYOUT = "data", "journal", "layout.npz"
_READ_BYTES = 2**22
_LEAST_SUMMED_BYTES = 2**14  # a smaller part is cheaper to read again than to remember


class Draft:
    """Takes chunks in any order. On opening, it keeps those that match their checksums."""

    def __init__(
        self, folder: Path, span: range, fingerprint: str, axis: TimeAxis | None = None
    ) -> None:
        """With an `axis`, histories come a window at a time."""
        self.path, self.span, self.axis = folder / DATA, span, axis
        self.cases_done = 0
        self._folder, self._fingerprint = folder, fingerprint
        self._entries: dict[range, journal.Entry] = {}
        self._layout = Layout.load(folder / LAYOUT, fingerprint, axis)
        self._offsets: dict[str, int] = {}
        self._summed: list[tuple[int, int, int]] = []
        self.path.touch()
        self._file = self.path.open("r+b", buffering=0)

    def recover(self) -> None:
        if self._layout:
            self._write_skeleton()
            for entry in reversed(list(journal.read(self._folder / JOURNAL))):
                span = range(entry.start, entry.stop)
                if span not in self._entries and self._stored_checksum(span) == entry.checksum:
                    self._entries[span] = entry
            # Chunks overlap if one was damaged, and its cases were recomputed in other chunks.
            position = self.span.start
            for span in sorted(self._entries, key=lambda span: span.start):
                if span.start < position:
                    del self._entries[span]
                else:
                    position = span.stop
            self.cases_done = sum(map(len, self._entries))

    @property
    def has_layout(self) -> bool:
        return self._layout is not None

    def missing(self) -> list[range]:
        return list(journal.gaps(self.span, self._entries))

    def rejected(self) -> dict[str, int]:
        """How many cases each key put out of range."""
        counts: collections.Counter[str] = collections.Counter()
        for entry in self._entries.values():
            counts.update(entry.rejected)
        return dict(sorted(counts.items()))

    def add(self, computed: ComputedChunk) -> ChunkState:
        """Store a chunk or its next window, and give its state with the checksums up to date.

        A chunk without datasets is skipped until the layout is known.
        """
        if self._layout is None and computed.datasets:
            self._set_layout(Layout.of(computed, self.axis))
        if self._layout is None:
            return computed.state
        if computed.datasets or not self.axis:
            return self._store(computed)
        state = computed.state
        for window in self._windows(len(computed.chunk.span)):
            is_last = window.stop == self.axis.size
            state = self._store(replace(computed, state=state, window=window, is_last=is_last))
        return state

    def holds(self, span: range, state: ChunkState) -> bool:
        """Whether the windows that a chunk's checkpoint counts as finished are in the file."""
        if not state.outputs_done:
            return True
        if self._layout is None or self.axis is None:
            return False
        row_bytes, found = self._layout.row_bytes(), []
        for name in self._layout.histories:
            size = row_bytes[name] // self.axis.size * state.outputs_done
            places = (self._offset(name, row_bytes[name], case) for case in span)
            found.append([self._read_checksum(place, size) for place in places])
        return bool(found == state.checksums.tolist())

    def _windows(self, cases: int) -> Iterator[range]:
        first = 0
        while self.axis and (window := window_from(first, self.axis.size, cases)):
            yield window
            first = window.stop

    def _store(self, computed: ComputedChunk) -> ChunkState:
        assert self._layout is not None
        span, rows = computed.chunk.span, self._layout.rows(computed)
        state = replace(computed.state, checksums=self._write_window(computed, rows))
        if not computed.is_last:
            return state
        checksum = self._initial_checksum(span)
        histories = dict(zip(self._layout.histories, state.checksums.tolist(), strict=True))
        for name, row_bytes in self._layout.row_bytes().items():
            offset, size = self._offset(name, row_bytes, span.start), row_bytes * len(span)
            if name in histories:
                part = 0
                for of_case in histories[name]:
                    part = crc32_combine(part, of_case, row_bytes)
            else:
                part = crc32(data := _bytes_of(rows[name]))
                self._write(offset, data)
            checksum = crc32_combine(checksum, part, size)
            if size >= _LEAST_SUMMED_BYTES and rows[name].dtype.kind != "S":  # `finish` moves text
                self._summed.append((offset, size, part))
        entry = journal.Entry(span.start, span.stop, checksum, state.rejected)
        journal.append(self._folder / JOURNAL, entry)
        self._entries[span] = entry
        self.cases_done += len(span)
        return state

    def _write_window(
        self, computed: ComputedChunk, rows: Mapping[str, NDArray[Any]]
    ) -> NDArray[np.uint32]:
        """Write a window of each history, and give their checksums up to its end."""
        assert self._layout is not None
        span, histories = computed.chunk.span, self._layout.histories
        first, row_bytes = computed.window.start if computed.window else 0, self._layout.row_bytes()
        checksums = np.zeros((len(histories), len(span)), np.uint32)
        if first:
            checksums[...] = computed.state.checksums
        for name, sums in zip(histories, checksums, strict=True):
            for row, values in enumerate(rows[name]):
                data = _bytes_of(values)
                offset = self._offset(name, row_bytes[name], span[row]) + first * values[0].nbytes
                self._write(offset, data)
                sums[row] = crc32(data, int(sums[row]))
        return checksums

    @contextlib.contextmanager
    def opened(self) -> Iterator[dict[str, Dataset]]:
        """Within the `with` block, the datasets of a full draft."""
        assert self._layout is not None
        with h5py.File(self.path, "r", locking=False) as file:
            datasets = self._layout.datasets.items()
            yield with_distinct_axes({name: replace(d, values=file[name]) for name, d in datasets})

    def finish(self, attributes: Mapping[str, Any]) -> None:
        """Make a full draft into a finished result. If that is cut short, `recover` undoes it."""
        assert self._layout is not None
        overlay = writing.Overlay(self._file, self._write)
        layout = self._layout
        writing.finish(overlay, layout.datasets, len(self.span), attributes, layout.times)
        self._file.truncate(overlay.size)
        append_checksum(self._file, self._summed)

    def _write_skeleton(self) -> None:
        """Write all but the cases, which mends any damage there."""
        assert self._layout is not None
        built = writing.build(self._layout.datasets, len(self.span), self._layout.times)
        if self._offsets and built.offsets != self._offsets:
            raise RuntimeError("this HDF5 library does not place datasets reproducibly")
        self._offsets = built.offsets
        self._file.truncate(built.size)
        for offset, data in built.patches:
            self._write(offset, memoryview(data))
        for name in self._layout.times:
            assert self.axis
            for window in self._windows(1):
                times = self.axis.times(window).astype(self._layout.datasets[name].values.dtype)
                self._write(self._offsets[name] + window.start * times.itemsize, _bytes_of(times))

    def flush(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()

    def _set_layout(self, layout: Layout) -> None:
        size = sum(layout.row_bytes().values()) * len(self.span)
        limits.require_result_size(size)
        if size > (free := shutil.disk_usage(self._folder).free):
            raise InputError(
                f"the result would take {limits.size_text(size)}, but only "
                f"{limits.size_text(free)} of the disk is free; run fewer cases, name fewer "
                "datasets in output.keep, or write it elsewhere"
            )
        (self._folder / JOURNAL).unlink(missing_ok=True)
        layout.save(self._folder / LAYOUT, self._fingerprint)
        self._layout = layout
        try:
            self._write_skeleton()
        except BaseException:
            self._layout = None
            raise

    def _offset(self, name: str, row_bytes: int, case: int) -> int:
        return self._offsets[name] + row_bytes * (case - self.span.start)

    def _write(self, offset: int, data: memoryview) -> None:
        self._file.seek(offset)
        while data:
            data = data[self._file.write(data) :]

    def _initial_checksum(self, span: range) -> int:
        return crc32(f"{self._fingerprint} {span}".encode())

    def _stored_checksum(self, span: range) -> int | None:
        if self._layout is None or span.start < self.span.start or span.stop > self.span.stop:
            return None
        checksum = self._initial_checksum(span)
        for name, row_bytes in self._layout.row_bytes().items():
            offset = self._offset(name, row_bytes, span.start)
            checksum = self._read_checksum(offset, row_bytes * len(span), checksum)
        return checksum

    def _read_checksum(self, offset: int, size: int, checksum: int = 0) -> int:
        self._file.seek(offset)
        for remaining in range(size, 0, -_READ_BYTES):
            checksum = crc32(self._file.read(min(remaining, _READ_BYTES)), checksum)
        return checksum


def _bytes_of(values: NDArray[Any]) -> memoryview:
    return values.reshape(-1).view("u1").data
