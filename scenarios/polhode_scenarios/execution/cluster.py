"""Chunks on a Dask cluster, whose workers need no file system in common with this machine.

A long computation runs in slices. Each ends with a snapshot, which comes back here to be kept and
starts the next slice, so a lost worker or a stopped run costs one slice at most.
"""

import contextlib
import logging
import pickle
import queue
import time
import uuid
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from importlib import metadata
from typing import Any

from polhode.core.errors import Argument, InputError
from polhode.core.keys import paths_in
from polhode.core.monitor import Snapshot
from polhode.core.warn import warn_once
from polhode.formats.meshes.mesh import self_contained
from polhode_scenarios.execution import remote
from polhode_scenarios.execution.chunks import POLL_S, Work
from polhode_scenarios.scenario import limits
from polhode_scenarios.store.checkpoints import Checkpoints
from polhode_scenarios.store.layout import Chunk, ComputedChunk
from polhode_scenarios.store.versions import version

log = logging.getLogger("polhode.run")

SLICE_S = 20.0
CONNECT_TIMEOUT_S = 10
_RECOUNT_EVERY_S = 2.0


@contextlib.contextmanager
def connected(address: str) -> Iterator[Any]:
    """A Dask client of the scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("needs Dask: pip install 'polhode[dask]'", Argument("client")) from None
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as failure:
        problem = f"= {address!r}: no Dask scheduler answers there ({failure})"
        raise InputError(problem, Argument("client")) from None
    try:
        yield client
    finally:
        with contextlib.suppress(TimeoutError):
            client.close(timeout=0.5)


def _outcome(future: Any) -> ComputedChunk | remote.Paused:
    from distributed import KilledWorker

    try:
        outcome: ComputedChunk | remote.Paused = future.result()
    except KilledWorker:
        raise OSError(
            "several workers died on the same chunk of cases; they may lack memory"
        ) from None
    except CancelledError:
        raise ConnectionError("the scheduler was lost, or it cancelled the run") from None
    return outcome


class Cluster:
    def __init__(self, work: Work, checkpoints: Checkpoints, client: Any) -> None:
        self.fractions: dict[range, float] = {}
        self._checkpoints, self._client = checkpoints, client
        self._running: dict[Any, Chunk] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads, self._counted = -1, -_RECOUNT_EVERY_S
        self._run = f"polhode-{uuid.uuid4().hex}"
        self._versions = {package: version(package) for package in remote.SHARED_PACKAGES}
        self._require_same_versions()
        paths = {path for _, path in paths_in(work.scenario)}
        size = sum(path.stat().st_size for path in paths)
        what, remedy = "the input files to send to the workers", "run without a scheduler"
        limits.require_size(size, limits.MAX_SHIPPED_BYTES, what, remedy)
        payload = pickle.dumps((work, {path: self_contained(path) for path in paths}))
        # A task, not scattered data: the scheduler can make it again when its holder dies.
        self._payload = self._task(remote.receive, payload, self._versions)

    def _require_same_versions(self) -> None:
        """Asked through the standard library, since another Polhode may not understand this one."""
        for package, own in self._versions.items():
            for found in self._client.run(metadata.version, package, on_error="return").values():
                if isinstance(found, metadata.PackageNotFoundError):
                    remote.require_same_version(package, "unknown", own)
                elif isinstance(found, str):  # else the worker was lost
                    remote.require_same_version(package, found, own)

    @property
    def workers(self) -> int:
        if time.monotonic() > self._counted + _RECOUNT_EVERY_S:  # clusters grow and shrink
            threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
            if not threads and self._threads:
                log.info("waiting for workers to join the scheduler")
            self._threads = threads
        return max(self._threads, 1)

    def submit(self, chunk: Chunk) -> None:
        self.fractions[chunk.span] = self._checkpoints.fractions.get(chunk.span, 0.0)
        self._start_slice(chunk, self._checkpoints.load(chunk.span))

    def collect(self) -> ComputedChunk | None:
        try:
            future = self._finished.get(timeout=POLL_S)
        except queue.Empty:
            return None
        if future.status == "error":  # perhaps on a worker that joined later
            self._require_same_versions()
        chunk, outcome = self._running.pop(future), _outcome(future)
        for message in outcome.warnings:
            warn_once(message)
        if isinstance(outcome, ComputedChunk):
            del self.fractions[chunk.span]
            return outcome
        self.fractions[chunk.span] = outcome.fraction_done
        self._checkpoints.save(chunk.span, outcome.snapshot, outcome.fraction_done)
        self._start_slice(chunk, outcome.snapshot)
        return None

    def stop(self) -> list[ComputedChunk]:
        for future in [*self._running, self._payload]:
            future.release()
        return []

    def _start_slice(self, chunk: Chunk, snapshot: Snapshot | None) -> None:
        request = pickle.dumps((chunk, snapshot, SLICE_S))
        future = self._task(remote.compute_slice, self._run, self._payload, request)
        self._running[future] = chunk
        future.add_done_callback(self._finished.put)

    def _task(self, function: Any, *arguments: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, pure=False)
