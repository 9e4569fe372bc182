"""Chunks on this machine's cores. The kernels release the GIL, so threads are enough."""

import threading
import time
from collections.abc import Callable
from concurrent import futures

from polhode.core.call_stack import with_deep_stack
from polhode.core.monitor import Monitor, Snapshot
from polhode.core.warn import listener, warnings_to
from polhode_scenarios.analyses.base import Memo
from polhode_scenarios.execution.chunks import POLL_S, Work
from polhode_scenarios.store.checkpoints import Checkpoints
from polhode_scenarios.store.layout import Chunk, ComputedChunk

CHECKPOINT_EVERY_S = 1.0
CHECKPOINT_SHARE = 0.02
"""Checkpoints come less often if they would take more than this share of the time."""
_GRACE_S = 1.0


class _StoppedError(Exception):
    pass


class Threads:
    def __init__(self, work: Work, checkpoints: Checkpoints, workers: int) -> None:
        self.workers, self.checkpoints = workers, checkpoints
        self.fractions: dict[range, float] = {}
        self.stopping = threading.Event()
        self._work, self._once = work, Memo()
        self._listener = listener.get()
        self._pool = futures.ThreadPoolExecutor(workers, thread_name_prefix="polhode")
        self._running: set[futures.Future[ComputedChunk]] = set()

    def submit(self, chunk: Chunk) -> None:
        self.fractions[chunk.span] = self.checkpoints.fractions.get(chunk.span, 0.0)
        monitor = _ChunkMonitor(self, chunk.span)
        self._running.add(self._pool.submit(self._compute, chunk, monitor))

    @with_deep_stack
    def _compute(self, chunk: Chunk, monitor: Monitor) -> ComputedChunk:
        with warnings_to(self._listener):
            return self._work.compute(chunk, monitor, self._once, self.workers)

    def collect(self) -> ComputedChunk | None:
        done, _ = futures.wait(self._running, POLL_S, futures.FIRST_COMPLETED)
        if not done:
            return None
        computed = (future := done.pop()).result()
        self._running.remove(future)
        del self.fractions[computed.chunk.span]
        return computed

    def stop(self) -> list[ComputedChunk]:
        self.stopping.set()
        started = [future for future in self._running if not future.cancel()]
        self._pool.shutdown(wait=False)
        done, _ = futures.wait(started, _GRACE_S)
        return [future.result() for future in done if future.exception() is None]


class _ChunkMonitor(Monitor):
    def __init__(self, threads: Threads, span: range) -> None:
        self._threads, self._span = threads, span
        self._due = time.monotonic() + CHECKPOINT_EVERY_S

    def resume(self) -> Snapshot | None:
        return self._threads.checkpoints.load(self._span)

    def report(self, fraction_done: float, snapshot: Callable[[], Snapshot] | None = None) -> None:
        self._threads.fractions[self._span] = fraction_done
        stopping, now = self._threads.stopping.is_set(), time.monotonic()
        if snapshot and (stopping or now >= self._due):
            self._threads.checkpoints.save(self._span, snapshot(), fraction_done)
            cost = time.monotonic() - now
            self._due = now + max(CHECKPOINT_EVERY_S, cost / CHECKPOINT_SHARE)
        if stopping:
            raise _StoppedError
