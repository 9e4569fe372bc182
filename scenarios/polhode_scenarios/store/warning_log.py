"""The warnings of a run, which outlast a kill as its finished cases do."""

import logging
import threading
from collections.abc import Callable
from pathlib import Path

from polhode_scenarios.store.files import load_arrays, save_arrays

log = logging.getLogger("polhode.run")

WARNINGS = "warnings.npz"
_MOST = 200
_TOO_MANY = f"There are more than {_MOST} different warnings, and the others are not kept."


class WarningLog:
    """Logs each warning once, and keeps the same ones in whatever order they come."""

    def __init__(self) -> None:
        self._kept: list[str] = []
        self._lock = threading.RLock()
        self._place: tuple[Path, str] | None = None
        self._as_stored: Callable[[str], str] = str

    @property
    def messages(self) -> list[str]:
        return self._kept[:_MOST] + [_TOO_MANY] * (len(self._kept) > _MOST)

    def add(self, message: str) -> None:
        # A file's name need not be UTF-8, but the result's text must.
        message = message.encode(errors="backslashreplace").decode()
        stored = self._as_stored(message)
        with self._lock:
            if stored in self._kept:
                return
            if len(self._kept) < _MOST:
                log.warning("%s", message)
            self._kept = sorted([*self._kept, stored])[: _MOST + 1]
            if stored in self._kept:
                self._save()

    def keep_in(self, folder: Path, fingerprint: str, as_stored: Callable[[str], str]) -> None:
        """Take up what an earlier start of this run met, and save each new warning at once.

        The user is told each message as it is, but it is kept as `as_stored` rewrites it.
        """
        self._as_stored = as_stored
        self._kept = sorted(set(map(as_stored, self._kept)))
        _, about = load_arrays(folder / WARNINGS) or ({}, {})
        for message in about["warnings"] if about.get("fingerprint") == fingerprint else ():
            self.add(message)
        self._place = folder / WARNINGS, fingerprint
        if self._kept:
            self._save()

    def close(self) -> None:
        """Ignore any thread that outlives the run, since the folder may be another's by then."""
        with self._lock:
            self._place = None

    def _save(self) -> None:
        if self._place:
            path, fingerprint = self._place
            save_arrays(path, {}, {"fingerprint": fingerprint, "warnings": self._kept})
