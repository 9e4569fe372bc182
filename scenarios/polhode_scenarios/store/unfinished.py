"""The folder `RESULT.h5.unfinished`, which holds a run until its result is complete."""

import contextlib
import json
import logging
import os
import time
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from polhode.core.display import brief
from polhode.core.errors import InputError
from polhode.core.keys import join_key, leaves
from polhode.core.replacing import DRAFTS
from polhode_scenarios.store import journal
from polhode_scenarios.store.checkpoints import WARNINGS, Checkpoints, load_arrays, save_arrays
from polhode_scenarios.store.draft import DATA, JOURNAL, LAYOUT
from polhode_scenarios.store.reading import fingerprint_of

log = logging.getLogger("polhode.run")

SUFFIX = ".unfinished"
_MANIFEST, _LOCK = "manifest.npz", "lock"
_OWN_FILES = (DATA, JOURNAL, LAYOUT, WARNINGS, "checkpoint-*.npz", DRAFTS, _MANIFEST)
_LOCK_ATTEMPTS = 5


class Unfinished:
    """One run at a time may claim it, and only to carry on with the same scenario."""

    def __init__(self, result: Path) -> None:
        self.result, self.folder = result, result.with_name(result.name + SUFFIX)
        self._lock: IO[bytes] | None = None

    def manifest(self) -> dict[str, Any]:
        """The attributes of the run that is here, and its span; empty if they are damaged."""
        return load_arrays(self.folder / _MANIFEST)[1]

    def holds_work(self) -> bool:
        return (self.folder / JOURNAL).exists() or any(self.folder.glob("checkpoint-*.npz"))

    def lock(self) -> None:
        for _ in range(_LOCK_ATTEMPTS):  # `show` holds the lock for an instant
            self.folder.mkdir(exist_ok=True)
            with contextlib.suppress(FileNotFoundError):
                self._lock = _try_lock(self.folder / _LOCK)
            if self._lock:
                return
            time.sleep(0.05)
        raise InputError(
            f"another run is writing {self.result}; let it end, or choose another `output`"
        )

    def unlock(self) -> None:
        if self._lock:
            self._lock.close()

    def claim(self, attributes: Mapping[str, Any], span: range, overwrite: bool) -> None:
        earlier = self.manifest()
        if earlier.get("fingerprint") == attributes["fingerprint"]:
            return
        if earlier and self.holds_work() and not overwrite:
            raise InputError(
                f"{self.folder} holds an unfinished run, but {_difference(earlier, attributes)}. "
                "Undo that to carry on, choose another `output`, "
                "or add `overwrite=True` to discard the run"
            )
        if earlier:  # without a manifest, the checksums reject the chunks of another run
            self._empty()
        save_arrays(self.folder / _MANIFEST, {}, {**attributes, "span": [span.start, span.stop]})

    def was_published(self, fingerprint: str) -> bool:
        """Whether this run ended between giving the result its name and clearing up."""
        if (self.folder / DATA).exists() or self.manifest().get("fingerprint") != fingerprint:
            return False
        return fingerprint_of(self.result) == fingerprint

    def publish(self, overwrite: bool) -> None:
        if self.result.exists() and not overwrite:
            raise InputError(f"{self.result} appeared during the run; move it, and run again")
        os.replace(self.folder / DATA, self.result)
        self.remove()

    def remove(self) -> None:
        """Delete the run's own files, and the folder if nothing else is in it."""
        self._empty()
        with contextlib.suppress(OSError):  # Windows keeps a file that is open
            (self.folder / _LOCK).unlink()
        self.unlock()
        with contextlib.suppress(OSError):
            self.folder.rmdir()

    def _empty(self) -> None:
        for pattern in _OWN_FILES:
            for path in self.folder.glob(pattern):
                path.unlink(missing_ok=True)

    def report(self) -> str:
        """How far the run has come, in words."""
        manifest = self.manifest()
        if not manifest:
            return f"{self.result}: an unfinished run, with no readable record of its scenario"
        whole = range(*manifest["span"])
        spans = (range(entry.start, entry.stop) for entry in journal.read(self.folder / JOURNAL))
        done = len(whole) - sum(map(len, journal.gaps(whole, spans)))
        lines = [
            f"{self.result}: unfinished run of {manifest['name']} ({manifest['analysis']})",
            f"{done:,} of {len(whole):,} cases finished ({100 * done // len(whole)} %)",
        ]
        under_way = Checkpoints(self.folder, manifest["fingerprint"]).fractions
        for span in sorted(under_way, key=lambda span: span.start)[:10]:
            cases = f"cases {span.start} to {span[-1]}" if len(span) > 1 else f"case {span.start}"
            lines.append(f"  {cases}: saved at {100 * under_way[span]:.0f} %")
        _, saved = load_arrays(self.folder / WARNINGS)
        lines += (f"Warning: {message}" for message in saved.get("warnings", ()))
        stopped = "It is stopped: the same `polhode run` command carries on from here."
        return "\n".join([*lines, "It is still running." if self._running() else stopped])

    def _running(self) -> bool:
        with contextlib.suppress(OSError):
            if not (lock := _try_lock(self.folder / _LOCK)):
                return True
            lock.close()
        return False


def _try_lock(path: Path) -> IO[bytes] | None:
    """The open file that holds the lock until it is closed, or None if another holds it."""
    from filelock import lock_descriptor

    file, locked = path.open("ab"), True
    try:
        locked = lock_descriptor(file.fileno(), blocking=False)
    except OSError:
        log.warning("this file system has no locks, so start no second run on the same output")
    # The run that held it may have finished, and removed the file, since it was opened.
    if locked and path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat()):
        return file
    file.close()
    return None


def _difference(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    files = [json.loads(run["input_files"]) for run in (earlier, now)]
    for key in files[0].keys() & files[1].keys():
        if files[0][key]["sha256"] != files[1][key]["sha256"]:
            return f"the input file {files[1][key]['path']} has changed"
    old, new = (
        {join_key(steps): value for steps, value in leaves(tomllib.loads(run["scenario"]))}
        for run in (earlier, now)
    )
    for key in old | new:
        if old.get(key) != new.get(key) and key not in files[0].keys() & files[1].keys():
            values = (brief(run.get(key, "unset")) for run in (old, new))
            return "the scenario has changed: {} was {} and is now {}".format(key, *values)
    return "the order of the scenario's keys, the `case` or the version of Polhode has changed"
