"""The outputs that a run has in memory, and what it remembers of those before them."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from polhode.attitude.history import SpinHistory
from polhode.core.monitor import Snapshot
from polhode.core.quantity import Floats
from polhode.core.windows import TimeAxis
from polhode_engine.algebra.block import Integers

_LEAD = 2  # outputs of the window before, for differences between neighbours
# Splitting stops only between its runs of steps, or its bits would depend on the windows.
_OVERRUN = 4096
_SPLIT_RUN = 256  # the most outputs that such a run of steps records
_MOST_MARKS = 4096


class OutputWindow:
    """A window of the outputs, or all of them.

    Attributes:
        outputs: The numbers of those to observe: the window's own, and a few before them.
        times: Their times, then those that splitting may overrun, and last the end of the run.
        earlier, carried: By case, what the last window left for this one, and this for the next.
    """

    def __init__(self, axis: TimeAxis, own: range | None, cases: int) -> None:
        self.axis, self._count, self._cases = axis, axis.size, cases
        self.own = own or range(self._count)
        self.outputs = range(max(self.own.start - _LEAD, 0), self.own.stop)
        self.is_first, self.is_last = self.own.start == 0, self.own.stop == self._count
        held = range(self.outputs.start, min(self.own.stop + _OVERRUN, self._count))
        self.times, self.may_overflow = axis.times(held), held.stop < self._count
        if self.may_overflow:
            self.times = np.append(self.times, axis.times(range(self._count - 1, self._count)))
        self.earlier: Snapshot = {}
        self.carried: Snapshot = {}

    @property
    def last_s(self) -> float:
        return float(self.times[len(self.outputs) - 1])

    def split_steps(self, next_output: float) -> float:
        """How many steps of splitting are sure to find room for their outputs."""
        return len(self.times) - 2 - next_output - _SPLIT_RUN if self.may_overflow else np.inf

    def left_over(self, history: Floats, next_output: Floats) -> tuple[Floats, Floats]:
        """The start of the next window's history, and each row's next output in it."""
        passed = len(self.outputs) - _LEAD
        return history[:, passed : int(next_output.max())].copy(), np.maximum(
            next_output - passed, 0
        )

    def recall(self, name: str, cases: Integers, *shape: int) -> Floats:
        """What earlier windows kept under this name, or NaN."""
        if name in self.earlier:
            return self.earlier[name][cases]
        return np.full((len(cases), *shape), np.nan)

    def keep(self, name: str, cases: Integers, values: Floats) -> None:
        if not self.is_last:
            if name not in self.carried:
                self.carried[name] = np.full((self._cases, *values.shape[1:]), np.nan)
            self.carried[name][cases] = values

    def first(self, name: str, values: Floats) -> Floats:
        """`values[:, :1]` of every case, at the first output of the whole run."""
        cases = np.arange(self._cases)
        self.keep(name, cases, first := values[:, :1] if self.is_first else self.earlier[name])
        return first

    def running_max(self, name: str, cases: Integers, values: ArrayLike) -> Floats:
        """The greatest of `values[case, time]` since the start of the run, NaN aside."""
        greatest: Floats = np.fmax.accumulate(values, axis=1, dtype=float)
        if name in self.earlier:
            greatest = np.fmax(greatest, self.earlier[name][cases, None])
        self.keep(name, cases, np.fmax.reduce(greatest, axis=1, initial=np.nan))
        return greatest

    def looking_back(self, name: str, cases: Integers, values: Floats, times: Floats) -> Floats:
        """The values at the first outputs from these earlier times on, of a few thousand."""
        stride, numbers = -(-self._count // _MOST_MARKS), np.arange(values.shape[1])
        numbers += self.outputs.start
        mark_times = self.axis.times(range(0, self._count, stride))
        marks, marked = self.recall(name, cases, len(mark_times)), numbers % stride == 0
        marks[:, numbers[marked] // stride] = values[:, marked]
        self.keep(name, cases, marks)
        return marks[:, np.minimum(np.searchsorted(mark_times, times), numbers // stride)]

    def trimmed(self, history: SpinHistory) -> SpinHistory:
        """The history at the window's own outputs."""
        if self.is_first:
            return history
        own = {
            field.name: values[_LEAD:] if field.metadata["shared"] else values[:, _LEAD:]
            for field in dataclasses.fields(history)
            if "time_s" in field.metadata["dims"]
            and (values := getattr(history, field.name)) is not None
        }
        return dataclasses.replace(history, **own)
