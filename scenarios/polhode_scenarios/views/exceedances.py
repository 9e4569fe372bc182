"""Counts of the cases that break each limit, from all of a result's cases, a block at a time."""

import collections
import functools
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.dataset import Dataset
from polhode.core.quantity import Floats
from polhode.core.status import Status
from polhode.statistics.sampling_error import Draws, Estimate
from polhode_scenarios.scenario.exceedance import CROSSING, EXCEEDED, VALUE, has_failed, read_limits
from polhode_scenarios.sweep.design import Design
from polhode_scenarios.views.probability import Probability, proportion

MOST_POINTS = 24
WORST_CASES = 3
_BLOCK_CELLS = 2**18
_MOST_SORTED = 2**22
_ROW = 1024  # cases that are summed side by side: a multiple of any number of replicates

Counts = NDArray[np.int64]


class Exceedances:
    """A column is a limit, and after them comes one for any limit. A point is one Monte Carlo.

    A result that is no random sample, such as a grid, is one point whose cases are only counted.
    """

    def __init__(self, datasets: Mapping[str, Dataset], attributes: Mapping[str, Any]) -> None:
        self.datasets, self.total = datasets, len(datasets["status"])
        self.limits = read_limits(tomllib.loads(attributes["scenario"])["limits"])
        design = Design.of(attributes)
        self.drawn = design.drawn and self.total > 1
        self.samples = design.samples if self.drawn else self.total
        self.point_count, self._replicates = self.total // self.samples, design.replicates
        self._distinct, self._groups = design.distinct, design.groups
        self._span_s = attributes.get("span_s")

    @functools.cached_property
    def span_s(self) -> float:
        """The span of a propagation. Other histories are shown up to the last crossing."""
        if self._span_s is not None:
            return float(self._span_s)
        crossings = (self.datasets[CROSSING][block] for block in self._blocks())
        return max(float(each.max(initial=1.0, where=np.isfinite(each))) for each in crossings)

    @property
    def columns(self) -> list[str]:
        """The names of those worth showing: with one limit, any limit is that one."""
        return [*self.limits, "any limit"] if len(self.limits) > 1 else [*self.limits]

    def _blocks(self, point: int | None = None) -> Iterator[slice]:
        first, count = (0, self.total) if point is None else (point * self.samples, self.samples)
        step = max(_BLOCK_CELLS // len(self.limits), 1)
        for start in range(first, first + count, step):
            yield slice(start, min(start + step, first + count))

    def _broken(self, block: slice) -> list[NDArray[np.bool_]]:
        each = list(np.ascontiguousarray(self.datasets[EXCEEDED][block].T).view(bool))
        return [*each, functools.reduce(np.logical_or, each)]

    @functools.cached_property
    def points(self) -> list[int]:
        """All the points; of very many, those at which most cases break a limit."""
        if self.point_count <= MOST_POINTS:
            return list(range(self.point_count))
        counts = np.zeros(self.point_count, np.int32)
        for block in self._blocks():
            points = (block.start + np.flatnonzero(self._broken(block)[-1])) // self.samples
            np.add.at(counts, points, 1)
        return sorted(np.argsort(-counts, kind="stable")[:MOST_POINTS].tolist())

    def counts(self, point: int) -> Counts:
        """[column, replicate]"""
        counts = np.zeros((len(self.limits) + 1, self._replicates), np.int64)
        for block in self._blocks(point):
            for own, broken in zip(counts, self._broken(block), strict=True):
                before = block.start % self.samples % _ROW
                rows = np.pad(broken, (before, -(before + len(broken)) % _ROW)).reshape(-1, _ROW)
                sums = rows.view(np.uint8).sum(axis=0, dtype=np.uint16)
                own += sums.reshape(-1, self._replicates).sum(axis=0, dtype=np.int64)
        return counts

    @property
    def goals(self) -> list[int]:
        """The columns of the limits that are levels to reach."""
        return [column for column, limit in enumerate(self.limits.values()) if limit.is_goal]

    def crossings_s(self, rows: slice, column: int) -> Floats:
        """When these cases break a limit or reach a goal. One that was refused reaches none."""
        times = np.asarray(self.datasets[CROSSING][rows, column])
        if column in self.goals:
            return np.where(self.datasets[EXCEEDED][rows, column], np.inf, times)
        return times

    def times_to_goal(self, point: int, column: int, percents: Sequence[float]) -> list[Estimate]:
        """Percentiles, in which a case that never gets there counts as infinitely late."""
        first, count = point * self.samples, min(self.samples, _MOST_SORTED)
        if not self.drawn:  # the first cases of a grid are no sample of it
            count = self.samples
        draws = Draws(np.arange(count) % self._groups if self.drawn else None)
        return draws.percentiles(self.crossings_s(slice(first, first + count), column), percents)

    def counts_by(self, point: int, times_s: Floats) -> Counts:
        """[column, time, replicate], of the cases that have broken it by each time.

        Those of a goal are the cases that have reached it. Missing one breaks a limit at the end.
        """
        counts = np.zeros((len(self.limits) + 1, len(times_s), self._replicates), np.int64)
        for block in self._blocks(point):
            each = np.array([self.crossings_s(block, column) for column in range(len(self.limits))])
            broken = each.copy()
            broken[self.goals] = np.where(np.isinf(each[self.goals]), self.span_s, np.inf)
            for own, crossings in zip(counts, [*each, broken.min(axis=0)], strict=True):
                rows = np.flatnonzero(crossings <= times_s[-1])
                replicates = (block.start % self.samples + rows) % self._replicates
                np.add.at(own, (np.searchsorted(times_s, crossings[rows]), replicates), 1)
        return counts.cumsum(axis=1)

    def tails(self, point: int, column: int, count: int) -> Iterator[tuple[Floats, Floats]]:
        """For each bound of a limit, levels and the share of the cases beyond each."""
        limit = list(self.limits.values())[column]
        ends = [bound for bound in limit.range if np.isfinite(bound)]
        for block in self._blocks(point):
            values = self.datasets[VALUE][block, column]
            if len(finite := values[np.isfinite(values)]):
                ends += [finite.min(), finite.max()]
        # A case's worst value lies on one side of the middle of a range.
        middle = np.clip(sum(limit.range) / 2, min(ends), max(ends))
        for sign, bound, end in zip((-1, 1), limit.range, (min(ends), max(ends)), strict=True):
            if np.isinf(bound):
                continue
            levels, beyond = sign * np.linspace(middle, end, count), np.zeros(count + 1)
            for block in self._blocks(point):
                values = sign * self.datasets[VALUE][block, column]
                values[has_failed(self.datasets["status"][block])] = np.nan  # sorts last
                beyond += np.bincount(np.searchsorted(levels, values, "right"), minlength=count + 1)
            yield sign * levels, beyond[::-1].cumsum()[::-1][1:] / self.samples

    def probability(self, counts: Counts) -> Probability:
        """From the counts of one point's replicates."""
        whole, rest = divmod(self.samples, self._replicates)
        sizes = whole + (np.arange(self._replicates) < rest)
        if (uses := self.samples / (self._distinct or self.samples)) <= 1:
            return proportion(counts, sizes)
        value = float(counts.sum() / self.samples)
        _, low, high = proportion(np.round(counts / uses), np.round(sizes / uses))
        return Probability(value, min(low, value), max(high, value))

    def survey(self) -> tuple[collections.Counter[str], list[list[int]]]:
        """How many cases failed, re-entered or lack a value; and each limit's worst rows."""
        found: collections.Counter[str] = collections.Counter()
        worst: list[list[tuple[float, int]]] = [[] for _ in self.limits]
        for block in self._blocks():
            status, values = self.datasets["status"][block], self.datasets[VALUE][block]
            failed = has_failed(status)
            found["failed"] += int(np.count_nonzero(failed))
            found["re-entered"] += int(np.count_nonzero(status == int(Status.REENTERED)))
            if (missing := np.isnan(values)).any():
                found["unknown"] += int(np.count_nonzero(~failed & missing.any(axis=1)))
            for column, limit in enumerate(self.limits.values()):
                excess = limit.excess(values[:, column])
                if limit.is_goal:  # those that end furthest from it, and then the slowest
                    times = self.crossings_s(block, column)
                    excess = np.where(np.isfinite(times), times - self.span_s, np.abs(excess))
                _keep_worst(worst[column], excess, block.start)
        return found, [[row for _, row in own] for own in worst]


def _keep_worst(worst: list[tuple[float, int]], excess: Floats, first: int) -> None:
    """Update the least margins so far, and their rows, with a block that starts at `first`."""
    full = len(worst) == WORST_CASES
    rows = np.flatnonzero(excess > -worst[-1][0] if full else ~np.isnan(excess))
    excess = excess[rows]
    for _ in range(min(WORST_CASES, len(rows))):
        place = int(excess.argmax())
        worst.append((-excess[place], first + int(rows[place])))
        excess[place] = -np.inf
    # Where the excess was minus infinity already, a row comes up again.
    worst[:] = sorted({row: (margin, row) for margin, row in reversed(worst)}.values())[
        :WORST_CASES
    ]
