"""Computing one chunk of cases, and what a run needs of an executor of chunks."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from polhode.core.dataset import Dataset, swept_input
from polhode.core.errors import InputError
from polhode.core.monitor import Monitor, Snapshot
from polhode.core.reach import Level
from polhode.core.warn import warn_once
from polhode.core.windows import TimeAxis, WindowMonitor, window_from
from polhode_scenarios.analyses.base import Job, Memo, Scenario
from polhode_scenarios.scenario.exceedance import Limit, judge
from polhode_scenarios.scenario.histories import Histories
from polhode_scenarios.scenario.outputs import Output
from polhode_scenarios.scenario.swept_keys import Columns, with_columns
from polhode_scenarios.store.chunk_state import ChunkState
from polhode_scenarios.store.layout import Chunk, ComputedChunk, with_rejected_cases

POLL_S = 0.1


class _ArithmeticLog:
    """Records NumPy's floating-point warnings, whatever the caller's warning filters hide."""

    def write(self, line: str) -> None:
        message = line.removeprefix("Warning: ").strip()
        warn_once(message)
        warnings.warn(message, RuntimeWarning, stacklevel=2)


@dataclass(frozen=True)
class Work:
    """What all the chunks of a run have in common."""

    scenario: Scenario
    output: Output
    seed: int
    full: bool
    total: int
    axis: TimeAxis | None = None
    """Given if histories are computed a window at a time."""
    limits: dict[str, Limit] = field(default_factory=dict)

    @property
    def _read(self) -> frozenset[str] | None:
        """The outputs that are kept, reduced or limited, or None for all."""
        if (read := self.output.read) is None:
            return None
        sources = {limit.source for limit in self.limits.values()} - self.output.labels.keys()
        return read | {name for name in sources if "." not in name}  # the others are swept keys

    @property
    def _extremes(self) -> dict[str, list[Level]]:
        levels: dict[str, list[Level]] = {
            name: [] for name, how in self.output.labels.values() if how in ("min", "max")
        }
        for limit in self.limits.values():
            levels.setdefault(limit.source, []).extend(limit.levels)
        return levels

    def _stored(self, histories: Histories, columns: Columns) -> dict[str, Dataset]:
        datasets, derived = dict(histories.datasets), self.output.reductions(histories)
        if self.limits:
            swept = {key: swept_input(key, values) for key, values in columns.items()}
            derived |= judge(self.limits, swept | datasets | derived, histories)
        return self.output.kept(datasets, derived, self.full)

    def compute(
        self, chunk: Chunk, monitor: Monitor, once: Memo, workers: int = 1
    ) -> ComputedChunk:
        """The chunk or its next window, from the monitor's snapshot if it has one."""
        state = ChunkState.of(chunk.span, monitor.resume())
        return self.carry_on(chunk, state, monitor, once, workers)

    def carry_on(
        self, chunk: Chunk, state: ChunkState, monitor: Monitor, once: Memo, workers: int = 1
    ) -> ComputedChunk:
        while len(numbers := state.numbers):
            try:
                return self._next_window(chunk, state, monitor, once, workers)
            except InputError as error:
                if not chunk.columns or error.cases is None or error.cases.shape != numbers.shape:
                    raise
                count = state.rejected.get(error.key, 0) + int(error.cases.sum())
                rejected = state.rejected | {error.key: count}
                state = ChunkState(numbers[~error.cases], rejected, state.first_error or str(error))
        return ComputedChunk(chunk, {}, state)

    def _next_window(
        self, chunk: Chunk, state: ChunkState, monitor: Monitor, once: Memo, workers: int
    ) -> ComputedChunk:
        cases, rows = len(chunk.span), state.numbers - chunk.span.start
        columns = chunk.columns
        if len(rows) < cases:
            columns = {key: values[rows] for key, values in columns.items()}
        scenario = with_columns(self.scenario, columns)
        count = self.axis.size if self.axis else 0
        window = window_from(state.outputs_done, count, cases)

        def wrap(snapshot: Snapshot) -> Snapshot:
            return replace(state, analysis=snapshot).as_snapshot()

        asking = WindowMonitor(monitor, window or None, state.analysis, wrap)
        cores = workers if self.full else max(workers // self.total, 1)
        with np.errstate(all="log", under="ignore", call=_ArithmeticLog()):
            job = Job(
                cases=state.numbers,
                seed=self.seed,
                monitor=asking,
                full=self.full,
                once=once,
                total=self.total,
                cores=cores,
                datasets=self._read,
                extremes=self._extremes,
            )
            result = scenario.compute(job)
        reduced = dict(state.reduced)
        histories = Histories(
            result.datasets(), job.bounds, reduced, window.stop == count, job.reached
        )
        datasets = {
            name: with_rejected_cases(name, dataset, rows, cases)
            for name, dataset in self._stored(histories, columns).items()
        }
        after = replace(state, outputs_done=window.stop, reduced=reduced, analysis=asking.passed_on)
        return ComputedChunk(chunk, datasets, after, asking.output_window, window.stop == count)


class Executor(Protocol):
    fractions: dict[range, float]
    """The chunks in hand, and how much of each is done."""

    @property
    def workers(self) -> int:
        """How many chunks can be computed at once."""

    def submit(self, chunk: Chunk) -> None: ...

    def collect(self) -> ComputedChunk | None:
        """A finished chunk or window, after waiting at most `POLL_S` for one."""

    def stop(self) -> list[ComputedChunk]:
        """End all work within about a second, and hand over whatever was finished."""
