"""The arrays that every method of propagation works on."""

from typing import NamedTuple

from polhode_engine.algebra.block import Floats, new_block
from polhode_engine.algebra.lanes import Mask, Real, minimum
from polhode_engine.attitude.environment import INTERVAL_ROWS
from polhode_engine.attitude.progress import COLUMNS
from polhode_engine.compiler.cpu import WIDE
from polhode_engine.compiler.jit import kernel

FLUSH = 1e-100  # adding and removing this zeroes what has decayed before it turns subnormal
_SHORTEST_STEP = 1e-14  # relative to the time
# A case ends if its step rate would take it past either of these, which is days of computing.
_MOST_STEPS = 3e11
_MOST_STEPS_PER_SECOND = 1e6
_NOTES = 6


class Batch(NamedTuple):
    """Cases on the first axis: their constants, where they stand, and their outputs at `times`."""

    constants: Floats
    progress: Floats
    history: Floats
    times: Floats


class Workspace(NamedTuple):
    """Blocks for the cases now on the lanes. `cases` has a few rows, for notes on each."""

    constants: Floats
    progress: Floats
    interval: Floats
    stages: Floats
    cases: Floats


def workspace(constant_rows: int, stage_rows: int) -> Workspace:
    """Scratch for one thread."""
    sizes = constant_rows, COLUMNS, INTERVAL_ROWS, stage_rows, _NOTES
    return Workspace(*(new_block(rows, WIDE) for rows in sizes))


@kernel
def is_progressing(time: Real, step: Real, steps: Real, span: float) -> Mask:
    """Whether the step is large enough, and the steps few enough, for the case to finish."""
    rate = minimum(_MOST_STEPS / span, _MOST_STEPS_PER_SECOND)
    return (step > _SHORTEST_STEP * (1.0 + time)) & (steps < rate * time + _MOST_STEPS_PER_SECOND)
