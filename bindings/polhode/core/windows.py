"""Long histories, computed a window of outputs at a time so that the memory stays bounded."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from polhode.core.monitor import Monitor, Snapshot
from polhode.core.quantity import Floats
from polhode.core.result import Result

History = TypeVar("History", bound=Result)

TIME = "time_s"
"""The dataset of the output times. A history runs along the same axis."""
BLOCK_OUTPUTS = 4096
"""Every window but the last is a whole number of blocks."""
BLOCKS_PER_WINDOW = 8
"""Of one case. Several cases share them."""


class TimeAxis(NamedTuple):
    """The dataset `time_s`, without the memory that it would take."""

    size: int
    times: Callable[[range], Floats]
    """The times of these outputs."""


def window_from(first: int, count: int, cases: int) -> range:
    """The window that starts at output `first` of `count`, for this many cases."""
    return range(first, min(first + BLOCK_OUTPUTS * max(BLOCKS_PER_WINDOW // cases, 1), count))


def prefixed(prefix: str, snapshot: Snapshot) -> Snapshot:
    """A snapshot under names that can be merged into another."""
    return {f"{prefix}.{name}": array for name, array in snapshot.items()}


def part_of(snapshot: Snapshot, prefix: str) -> Snapshot:
    """The inverse of `prefixed`."""
    split = ((name.partition("."), array) for name, array in snapshot.items())
    return {name: array for (start, _, name), array in split if start == prefix}


class WindowMonitor(Monitor):
    """Asks for one window. `wrap` adds to a snapshot what the caller has of the earlier windows."""

    def __init__(
        self,
        monitor: Monitor,
        window: range | None,
        resumed: Snapshot,
        wrap: Callable[[Snapshot], Snapshot],
    ) -> None:
        self.output_window = window
        self.passed_on: Snapshot = {}
        self._monitor, self._resumed, self._wrap = monitor, resumed, wrap

    def resume(self) -> Snapshot | None:
        return self._resumed or None

    def report(self, fraction_done: float, snapshot: Callable[[], Snapshot] | None = None) -> None:
        self._monitor.report(fraction_done, (lambda: self._wrap(snapshot())) if snapshot else None)

    def pass_on(self, snapshot: Snapshot) -> None:
        self.passed_on = snapshot


def joined(
    compute: Callable[[Monitor], History], count: int, cases: int, monitor: Monitor
) -> History:
    """The result with all `count` outputs, from a computation that gives one window at a time."""
    if len(window_from(0, count, cases)) == count:
        return compute(monitor)
    kept = monitor.resume() or {}
    first, resumed = int(kept.get("first", 0)), part_of(kept, "window")
    whole = {name: array.copy() for name, array in part_of(kept, "whole").items()}

    def wrap(snapshot: Snapshot) -> Snapshot:
        earlier = prefixed("whole", {name: array.copy() for name, array in whole.items()})
        return {"first": np.array(first)} | earlier | prefixed("window", snapshot)

    while True:
        window = window_from(first, count, cases)
        asking = WindowMonitor(monitor, window, resumed, wrap)
        result = compute(asking)
        _copy_window(result, window, count, whole)
        first, resumed = window.stop, asking.passed_on
        if first == count:
            histories: dict[str, Any] = whole
            return dataclasses.replace(result, **histories)


def _copy_window(result: Result, window: range, count: int, whole: Snapshot) -> None:
    datasets = result.datasets()
    (axis,) = datasets[TIME].dims
    for name, dataset in datasets.items():
        if axis in dataset.dims:
            values = getattr(result, name)
            position = dataset.dims.index(axis) - (len(dataset.dims) - values.ndim)
            if name not in whole:
                shape = (*values.shape[:position], count, *values.shape[position + 1 :])
                whole[name] = np.zeros(shape, values.dtype)
            whole[name][(slice(None),) * position + (slice(window.start, window.stop),)] = values
