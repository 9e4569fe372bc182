"""What runs on a Dask worker."""

import pickle
import tempfile
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from polhode.core.errors import InputError
from polhode.core.monitor import Monitor, Snapshot
from polhode.core.warn import warnings_to
from polhode_scenarios.analyses.base import Memo
from polhode_scenarios.scenario.inputs import with_paths
from polhode_scenarios.store.layout import ComputedChunk
from polhode_scenarios.store.versions import version

SHARED_PACKAGES = ("polhode", "astropy-iers-data")
"""Those whose version changes the numbers, and so must be the client's on every worker."""
_RUNS_KEPT = 4
_SLICE_PER_SETUP = 10


@dataclass(frozen=True)
class Paused:
    snapshot: Snapshot
    fraction_done: float
    warnings: tuple[str, ...] = ()


class _SliceEndedError(Exception):
    pass


class _SliceMonitor(Monitor):
    def __init__(self, snapshot: Snapshot | None, length_s: float) -> None:
        self._snapshot, self._length_s = snapshot, length_s
        self._start, self._reports = time.monotonic(), 0

    def resume(self) -> Snapshot | None:
        return self._snapshot

    def report(self, fraction_done: float, snapshot: Callable[[], Snapshot] | None = None) -> None:
        elapsed, self._reports = time.monotonic() - self._start, self._reports + 1
        if self._reports == 1:  # every slice pays for the set-up again, and must get past it
            self._length_s = max(self._length_s, _SLICE_PER_SETUP * min(elapsed, self._length_s))
        elif snapshot and elapsed >= self._length_s and fraction_done < 1:
            raise _SliceEndedError(Paused(snapshot(), fraction_done))


class _Unpacked:
    """A run's work on this worker, with its input files in a folder that goes when it does."""

    def __init__(self, payload: bytes) -> None:
        work, contents = pickle.loads(payload)
        self._folder = tempfile.TemporaryDirectory(prefix="polhode-")
        self.copies = {}
        for number, (path, content) in enumerate(contents.items()):
            self.copies[path] = copy = Path(self._folder.name, str(number), path.name)
            copy.parent.mkdir()
            copy.write_bytes(content)
        scenario = with_paths(work.scenario, lambda _, path: self.copies[path])
        self.work, self.once = replace(work, scenario=scenario), Memo()

    def with_own_names(self, text: str) -> str:
        """Name the user's files, not their copies."""
        for path, copy in self.copies.items():
            text = text.replace(str(copy), str(path))
        return text


_unpacked: dict[str, _Unpacked] = {}
_lock = threading.Lock()


def require_same_version(package: str, on_worker: str, on_client: str) -> None:
    if on_worker != on_client:
        raise InputError(
            f"a Dask worker's version of {package} is {on_worker}, but this machine's is "
            f"{on_client}; install the same on every machine"
        )


def receive(payload: bytes, versions: dict[str, str]) -> tuple[bytes, dict[str, str]]:
    """Hold a run's payload on the cluster, so that it is not sent with every chunk."""
    return payload, versions


def compute_slice(
    run: str, received: tuple[bytes, dict[str, str]], request: bytes
) -> ComputedChunk | Paused:
    with _lock:
        if run not in _unpacked:
            payload, versions = received
            for package, wanted in versions.items():  # this worker may have only just joined
                require_same_version(package, version(package), wanted)
            if len(_unpacked) >= _RUNS_KEPT:
                del _unpacked[next(iter(_unpacked))]
            _unpacked[run] = _Unpacked(payload)
        unpacked = _unpacked[run]
    chunk, snapshot, length_s = pickle.loads(request)
    messages: set[str] = set()
    outcome: ComputedChunk | Paused
    try:
        with warnings_to(messages.add):
            outcome = unpacked.work.compute(chunk, _SliceMonitor(snapshot, length_s), unpacked.once)
    except _SliceEndedError as ended:
        outcome = ended.args[0]
    except InputError as error:
        raise InputError(unpacked.with_own_names(error.problem), error.key) from None
    return replace(outcome, warnings=tuple(map(unpacked.with_own_names, sorted(messages))))
