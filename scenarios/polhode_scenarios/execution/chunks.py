"""Computing one chunk of cases, and what a run needs of an executor of chunks."""

import warnings
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from polhode.core.errors import InputError
from polhode.core.monitor import Monitor
from polhode.core.warn import warn_once
from polhode_scenarios.analyses.base import Job, Memo, Scenario
from polhode_scenarios.scenario.outputs import Output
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

    def compute(
        self, chunk: Chunk, monitor: Monitor, once: Memo, workers: int = 1
    ) -> ComputedChunk:
        numbers, columns = np.arange(chunk.span.start, chunk.span.stop), chunk.columns
        rejected: dict[str, int] = {}
        first_error = ""
        cores = workers if self.full else max(workers // self.total, 1)
        while len(numbers):
            try:
                scenario = self.scenario.with_values(columns) if columns else self.scenario
                with np.errstate(all="log", under="ignore", call=_ArithmeticLog()):
                    job = Job(numbers, self.seed, monitor, self.full, once, self.total, cores)
                    result = scenario.compute(job)
            except InputError as error:
                if not columns or error.cases is None or error.cases.shape != numbers.shape:
                    raise
                rejected[error.key] = rejected.get(error.key, 0) + int(error.cases.sum())
                first_error = first_error or str(error)
                good = ~error.cases
                numbers, columns = numbers[good], {k: v[good] for k, v in columns.items()}
            else:
                rows = numbers - chunk.span.start
                datasets = {
                    name: with_rejected_cases(name, dataset, rows, len(chunk.span))
                    for name, dataset in self.output.apply(result.datasets()).items()
                }
                return ComputedChunk(chunk, datasets, rejected, first_error)
        return ComputedChunk(chunk, {}, rejected, first_error)


class Executor(Protocol):
    fractions: dict[range, float]
    """The chunks in hand, and how much of each is done."""

    @property
    def workers(self) -> int:
        """How many chunks can be computed at once."""

    def submit(self, chunk: Chunk) -> None: ...

    def collect(self) -> ComputedChunk | None:
        """A finished chunk, after waiting at most `POLL_S` for one."""

    def stop(self) -> list[ComputedChunk]:
        """End all work within about a second, and hand over whatever was finished."""
