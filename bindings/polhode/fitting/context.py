"""What all the parts of one fit share: its threads, its progress, and what it has computed."""

import contextvars
import hashlib
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, Self, TypeVar

from polhode.attitude.table_store import TableStore
from polhode.core.monitor import Monitor, Snapshot
from polhode.core.quantity import Floats

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_MOST_TEMPORARY_BYTES = 2**26
_TEMPORARY = "temporary_"
# With shorter kernel calls the time is mostly Python's, and threads only contend for the GIL.
_WORTH_THREADS_S = 1e-3
_MEMORY_CALLS = 16  # of their running mean


class FitContext(Monitor):
    """A fit is deterministic, so it resumes by running again with its cache restored.

    Attributes:
        store: The tables of the environment.
        case: The case that is being fitted.
        progress: Estimates the fraction of that case that is done.
    """

    def __init__(self, monitor: Monitor, workers: int, cases: int, store: TableStore) -> None:
        self.store, self.case, self._cases = store, 0, cases
        self.progress: Callable[[], float] = lambda: 0.0
        self._monitor, self._lock = monitor, threading.RLock()
        self._cache: Snapshot = dict(self._monitor.resume() or {})
        # Searches only wait for kernels, so no more than `workers` cores are busy.
        self._kernels, self._searches = (
            ThreadPoolExecutor(workers, "polhode-fit") if workers > 1 else None for _ in range(2)
        )
        self._call_s = _WORTH_THREADS_S
        self._failure: BaseException | None = None
        self._done, self._changed = 0.0, False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, failure: BaseException | None, trace: object) -> None:
        self._failure = self._failure or failure
        for pool in filter(None, (self._searches, self._kernels)):
            pool.shutdown(cancel_futures=True)

    def report(self, fraction_done: float = 0.0, snapshot: object = None) -> None:
        """Report the fit's progress, not one propagation's. The monitor may stop every thread."""
        with self._lock:
            if self._failure:
                raise self._failure
            self._done = max(self._done, (self.case + self.progress()) / self._cases)
            try:
                # A cluster pauses the work at a snapshot, so each must hold something new.
                self._monitor.report(self._done, self._cache.copy if self._changed else None)
            except BaseException as failure:
                self._failure = failure
                raise

    def run_kernels(self, call: Callable[[Item], object], items: Iterable[Item]) -> None:
        """Calls that release the GIL and wait for nothing, side by side."""

        def run(item: Item) -> None:
            self.report()
            start_s = time.thread_time()
            call(item)
            self._call_s += (time.thread_time() - start_s - self._call_s) / _MEMORY_CALLS

        _mapped(self._if_worthwhile(self._kernels), run, items)

    def run_searches(self, call: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
        """Calls that themselves run kernels, side by side."""
        return _mapped(self._if_worthwhile(self._searches), call, items)

    def _if_worthwhile(self, pool: ThreadPoolExecutor | None) -> ThreadPoolExecutor | None:
        return pool if self._call_s >= _WORTH_THREADS_S else None

    def cached(self, key: tuple[Any, ...], compute: Callable[[], Floats], lasting: bool) -> Floats:
        """What was computed under `key`, by this run or an earlier one, or else `compute()`."""
        parts = (p.tobytes() if hasattr(p, "tobytes") else repr(p).encode() for p in key)
        name = hashlib.sha256(b"|".join(parts)).hexdigest()[:32]
        if not lasting:
            name = _TEMPORARY + name
        if (found := self._cache.get(name)) is None:
            found = compute()
            with self._lock:
                size = sum(each.nbytes for each in self._cache.values()) + found.nbytes
                if lasting or size < _MOST_TEMPORARY_BYTES:
                    self._cache[name], self._changed = found, True
        return found.copy()

    def clear_temporary(self) -> None:
        """Drop the temporary entries, once a lasting one makes them needless."""
        with self._lock:
            self._cache = {k: v for k, v in self._cache.items() if not k.startswith(_TEMPORARY)}


def _mapped(
    pool: ThreadPoolExecutor | None, call: Callable[[Item], Outcome], items: Iterable[Item]
) -> list[Outcome]:
    if pool is None:
        return [call(item) for item in items]
    futures = [pool.submit(contextvars.copy_context().run, call, item) for item in items]
    wait(futures)
    return [future.result() for future in futures]
