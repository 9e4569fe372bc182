"""Takes several environments a window at a time, so that cases with their own share lanes."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from polhode.attitude.environments import EnvironmentGroup
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude.environment import Table, Tables
from polhode_engine.compiler.cpu import WIDTH

# The tables that a row may need: instants round the orbit, long intervals, or exact ones.
SAMPLES, COARSE, EXACT = range(3)
_MOST_GROUPS = 16  # a window of each takes 27 MB in all, and as much again when they are joined
_ENOUGH_CASES = 64  # to leave few lanes idle


class Window(NamedTuple):
    """A table of one of these kinds, for the rows of one environment up to the time `end`."""

    rows: Integers
    kind: int
    table: Table
    end: float


class JoinedWindows:
    """One window of each environment. `kinds` and `ends` have a value for each of the `rows`."""

    def __init__(self, windows: Sequence[Window]) -> None:
        self.windows, self._sizes = windows, [len(window.rows) for window in windows]
        self.rows = np.concatenate([window.rows for window in windows])
        self.kinds = np.repeat([window.kind for window in windows], self._sizes)
        self.ends = np.repeat([window.end for window in windows], self._sizes)

    def each_of(self, queue: Integers) -> Iterator[tuple[Integers, Window]]:
        """The queued rows of each window that has any."""
        for window in self.windows:
            rows = queue[np.isin(queue, window.rows)] if len(self.windows) > 1 else queue
            if len(rows):
                yield rows, window

    @cached_property
    def tables(self) -> Tables:
        """As the kernels that put a case on each lane read them."""
        tables = [window.table for window in self.windows]
        joined = tables[0]
        if len(tables) > 1:
            cubics = [joined.coefficients]
            for table in tables[1:]:
                cubics += [table.coefficients[..., :1], table.coefficients]
            edges = np.concatenate([table.edges for table in tables])
            joined = joined._replace(coefficients=np.concatenate(cubics, axis=-1), edges=edges)
        first, spans = 0, np.empty((self.rows.max() + 1, 4))
        for rows, _, table, end in self.windows:
            spans[rows] = first, first + len(table.edges) - 1, end, table.perigee_step
            first += len(table.edges)
        return Tables(joined, spans)


def side_by_side(
    groups: Iterable[EnvironmentGroup], rows_of: Callable[[EnvironmentGroup], Integers]
) -> Iterator[list[EnvironmentGroup]]:
    """The groups in order, as many at a time as fill the lanes, if possible with none to spare."""
    some: list[EnvironmentGroup] = []
    for group in groups:
        some.append(group)
        enough = len(some) == _MOST_GROUPS or sum(len(each.cases) for each in some) >= _ENOUGH_CASES
        spare = -sum(len(rows_of(each)) for each in some) % WIDTH
        if enough or (len(some) > _MOST_GROUPS // 2 and not spare):
            yield some
            some = []
    if some:
        yield some


def in_step(series: Iterable[Iterator[Window]]) -> Iterator[JoinedWindows]:
    """The first window of each series, then the second of each that has one, and so on."""
    for windows in itertools.zip_longest(*series):
        yield JoinedWindows([window for window in windows if window is not None])
