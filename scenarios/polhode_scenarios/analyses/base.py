"""What an analysis gives the scenario layer, and what it gets from it."""

import threading
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from polhode.core.model import Model
from polhode.core.monitor import Monitor
from polhode.core.quantity import Floats
from polhode.core.reach import Level, Reach
from polhode.core.result import Result
from polhode.core.windows import TimeAxis
from polhode.statistics.sampling_error import Draws

Value = TypeVar("Value")


class Sample(Protocol):
    """Stored datasets by name, read on demand: the good cases only, thinned if there are very many.

    A very long history is thinned too, but keeps its first and last output.
    """

    def __getitem__(self, name: str, /) -> NDArray[Any]: ...

    def __contains__(self, name: object, /) -> bool: ...

    def __iter__(self) -> Iterator[str]: ...

    def get(self, name: str, default: Any, /) -> Any: ...

    def windows(self) -> Iterator["Sample"]:
        """The same cases with every output, in windows that overlap by one output."""

    @property
    def draws(self) -> Draws:
        """Gives statistics of the cases, with their sampling errors."""

    @property
    def is_whole_run(self) -> bool:
        """Whether every case of the run ended as these did."""

    def by_point(self) -> Iterator[tuple[str, "Sample"]]:
        """The Monte Carlo at each of a few of a grid's points, with a label; or all, with none."""


def at_each_point(sample: Sample, sentences: Callable[[Sample], Iterator[str]]) -> Iterator[str]:
    """Statistics that are pooled over a grid belong to none of its points, so each gets its own."""
    for label, part in sample.by_point():
        for line in sentences(part):  # an indented one is a row of a table
            yield f"For {label}: {line}" if label and not line.startswith(" ") else line


class Memo:
    """Values that the chunks of one run share within a process."""

    def __init__(self) -> None:
        self._values: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    def __call__(self, key: Hashable, make: Callable[[], Value]) -> Value:
        with self._lock:
            if key not in self._values:
                self._values[key] = make()
            value: Value = self._values[key]
            return value


@dataclass(frozen=True)
class Job:
    """One chunk of a run."""

    cases: NDArray[np.int64]
    """Each case's number in the whole run. With `seed`, the only source of a case's randomness."""
    seed: int = 0
    monitor: Monitor = field(default_factory=Monitor)
    """Pass it to any long computation: it carries progress, Ctrl-C and checkpoints."""
    full: bool = False
    """One case is being rerun alone, so give every output, however large."""
    once: Memo = field(default_factory=Memo)
    """`once(key, make)` calls `make` once in a run: for reading input files, or shared tables."""
    total: int | None = None
    """How many cases the whole run has, if this is only a part of it."""
    cores: int = 1
    """How many threads it may use: more than one if the run has fewer cases than workers."""
    datasets: frozenset[str] | None = None
    """The only outputs that will be kept, if not all are. The others need not be computed."""
    extremes: Mapping[str, list[Level]] = field(default_factory=dict)
    """The outputs whose extremes are sought, each with the levels whose crossings are to be dated.
    If the output times cannot follow one, put its envelope in `bounds`, or refuse."""
    bounds: dict[str, Floats] = field(default_factory=dict)
    """[case, time, ..., bound]: the least and the greatest value near each output."""
    reached: dict[str, Reach] = field(default_factory=dict)
    """In the last window, what outputs reached over the whole run, if the analysis knows that."""


class Scenario(Model):
    """The tables that one analysis reads, as fields, and how to compute them.

    The scenario layer keeps `analysis`, `extends`, `[sweep]`, `[limits]` and `[output]` to itself,
    and drops tables that only other analyses read. It finds the file behind each `pathlib.Path`
    field after validation, so validators must not open files.
    """

    headline: ClassVar[tuple[str, ...]] = ()
    """The outputs whose percentiles end a sweep's summary. Of a time series, the last value."""

    def compute(self, job: Job) -> Result:
        """The result of the job's cases. Swept keys hold arrays, with a row for each case.

        If nothing that matters is swept, the result may lack the case axis. Shared outputs, and
        the shapes of the others, must be the same in every chunk. An `InputError` with `cases`
        set flags those cases as out of range, and the others are computed again.
        """
        raise NotImplementedError

    def time_axis(self) -> TimeAxis | None:
        """The output times, if `compute` can give its histories a window at a time.

        It then gives the outputs in `job.monitor.output_window`, unless that is None, and hands
        what the next window needs to `job.monitor.pass_on`. Every window has all the datasets; of
        those that do not run along time, the last window's are stored.
        """
        return None

    def chunk_cases(self) -> int:
        """How many cases to compute in one call: about 0.05 to 1 s of work, in whole lanes."""
        return 64

    def bytes_per_case(self, full: bool) -> float:
        """Roughly how large one case's output is, worked out without allocating it."""
        return 1024

    def simulates_noise(self) -> bool:
        """Whether cases with the same inputs differ, so that `sweep.samples` alone has a use."""
        return False

    def unused_keys(self) -> tuple[str, ...]:
        """Keys or tables that cannot change the result, so that sweeping them is refused.

        `*` matches anything, as in `spacecraft.tanks.*.radius_m`.
        """
        return ()

    def summary(self, sample: Sample) -> Iterator[str]:
        """The finding, in a few lines. `sample` has at least one case, and always a case axis.

        The lines end at the first dataset asked for that the user chose not to keep.
        """
        yield from ()

    def failure_summary(self, status: int, sample: Sample) -> Iterator[str]:
        """The same, of a sample of the cases that ended with `status`."""
        yield from ()
