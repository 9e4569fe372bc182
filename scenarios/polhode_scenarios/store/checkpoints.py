"""What a run saves as it goes, in small files that are either whole or absent."""

import contextlib
import json
import logging
import threading
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.monitor import Snapshot
from polhode.core.replacing import replacing
from polhode.core.warn import WarningLog

log = logging.getLogger("polhode.run")

WARNINGS = "warnings.npz"
_MOST_WARNINGS = 200
_TOO_MANY = f"There are more than {_MOST_WARNINGS} different warnings, and the others are not kept."


def save_arrays(path: Path, arrays: Mapping[str, NDArray[Any]], about: Any) -> None:
    """Replace `path` in one step by an archive of arrays and a JSON note, with checksums."""
    note = json.dumps({"names": list(arrays), "about": about})
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, np.array(note), *arrays.values())


def load_arrays(
    path: Path, fingerprint: str | None = None, note_only: bool = False
) -> tuple[dict[str, NDArray[Any]], dict[str, Any]]:
    """What `save_arrays` wrote. Both are empty if it is absent, damaged or of another run."""
    # Damage can raise anything that unzipping and parsing can.
    with contextlib.suppress(Exception), path.open("rb") as file:
        archive = np.load(file, allow_pickle=False)
        note = json.loads(str(archive["arr_0"]))
        if fingerprint in (None, note["about"]["fingerprint"]):
            if note_only:
                return {}, note["about"]
            if zipfile.ZipFile(file).testzip() is None:
                arrays = {name: archive[f"arr_{i}"] for i, name in enumerate(note["names"], 1)}
                return arrays, note["about"]
    return {}, {}


class Checkpoints:
    """A snapshot of each chunk that is under way. A damaged one costs only its progress."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self._folder, self._fingerprint = folder, fingerprint
        self._lock, self._closed = threading.Lock(), False
        self.fractions: dict[range, float] = {}
        """How far each chunk with a snapshot had come."""
        for path in folder.glob("checkpoint-*.npz"):
            if about := load_arrays(path, fingerprint, note_only=True)[1]:
                self.fractions[range(*about["span"])] = about["fraction"]

    def _path(self, span: range) -> Path:
        return self._folder / f"checkpoint-{span.start}-{span.stop}.npz"

    def save(self, span: range, snapshot: Snapshot, fraction: float) -> None:
        about = {"fingerprint": self._fingerprint, "span": [span.start, span.stop]}
        with self._lock:
            if not self._closed:
                save_arrays(self._path(span), snapshot, about | {"fraction": float(fraction)})
                self.fractions[span] = fraction

    def load(self, span: range) -> Snapshot | None:
        snapshot, about = load_arrays(self._path(span), self._fingerprint)
        return snapshot if about else None

    def discard(self, span: range) -> None:
        if self.fractions.pop(span, None) is not None:
            self._path(span).unlink(missing_ok=True)

    def close(self) -> None:
        """Ignore any thread that outlives the run, since the folder may be another's by then."""
        self._closed = True


class RunWarnings(WarningLog):
    """The warnings of a run, which outlast a kill as its finished cases do."""

    def __init__(self) -> None:
        super().__init__(log.warning, _MOST_WARNINGS + 1)
        self._place: tuple[Path, str] | None = None
        self._as_stored: Callable[[str], str] = str

    def for_result(self) -> list[str]:
        messages = sorted(self.messages)
        if len(messages) > _MOST_WARNINGS:
            messages[-1] = _TOO_MANY
        return messages

    def __call__(self, message: str) -> None:
        # A file's name need not be UTF-8, but the result's text must.
        message = message.encode(errors="backslashreplace").decode()
        with self._lock:
            if self._keep(self._as_stored(message)):
                if len(self.messages) <= _MOST_WARNINGS:
                    self._listener(message)
                self._save()

    def keep_in(self, folder: Path, fingerprint: str, as_stored: Callable[[str], str]) -> None:
        """Load the warnings of an earlier start of this run, and save each new one at once.

        A message is logged as it is, but kept as `as_stored` rewrites it.
        """
        self._as_stored = as_stored
        self.messages = set(map(as_stored, self.messages))
        for message in load_arrays(folder / WARNINGS, fingerprint)[1].get("warnings", ()):
            self(message)
        self._place = folder / WARNINGS, fingerprint
        if self.messages:
            self._save()

    def close(self) -> None:
        """Ignore any thread that outlives the run, since the folder may be another's by then."""
        with self._lock:
            self._place = None

    def _save(self) -> None:
        if self._place:
            path, fingerprint = self._place
            save_arrays(path, {}, {"fingerprint": fingerprint, "warnings": sorted(self.messages)})
