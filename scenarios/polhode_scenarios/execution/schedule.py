"""Cutting the missing cases into chunks, and storing each one that the executor computes."""

import contextlib
import itertools
from collections.abc import Callable, Iterator

from polhode.core import windows
from polhode.core.errors import InputError
from polhode_scenarios.execution.chunks import Executor
from polhode_scenarios.execution.plan import Plan
from polhode_scenarios.store import journal
from polhode_scenarios.store.checkpoints import Checkpoints
from polhode_scenarios.store.chunk_state import ChunkState
from polhode_scenarios.store.draft import Draft
from polhode_scenarios.store.layout import Chunk, ComputedChunk

_MOST_CHUNK_BYTES = 2**27
_WHOLE_LANES = 8
_CHUNKS_PER_WORKER = 2


def chunk_size(plan: Plan, workers: int) -> int:
    """The analysis's own size, lowered to bound the memory and to give every worker a share."""
    case_bytes = plan.scenario.bytes_per_case(False)
    if axis := plan.long_axis:
        case_bytes *= windows.BLOCK_OUTPUTS / axis.size
    fitting = int(_MOST_CHUNK_BYTES / max(case_bytes, 1))
    share = -(-len(plan.span) // (workers * _WHOLE_LANES)) * _WHOLE_LANES
    return max(min(plan.scenario.chunk_cases(), fitting, share), 1)


def _spans(missing: list[range], started: list[range], size: int) -> Iterator[range]:
    """Chunks with a checkpoint keep their bounds, whatever the chunk size is now."""
    for gap in missing:
        resumed: list[range] = []
        for span in sorted(started, key=lambda span: span.start):
            if (resumed[-1].stop if resumed else gap.start) <= span.start and span.stop <= gap.stop:
                resumed.append(span)
        yield from resumed
        for rest in journal.gaps(gap, resumed):
            yield from (range(start, min(start + size, rest.stop)) for start in rest[::size])


def fill(
    plan: Plan,
    draft: Draft,
    checkpoints: Checkpoints,
    executor: Executor,
    size: int,
    progress: Callable[[float, int], None],
) -> None:
    """Compute every case that the draft lacks. However this ends, finished chunks are kept."""
    first_error = ""

    def keep(computed: ComputedChunk) -> None:
        nonlocal first_error
        for file in plan.inputs:
            file.require_unchanged()
        span, state = computed.chunk.span, draft.add(computed)
        if draft.axis and not computed.is_last:
            checkpoints.save(span, state.as_snapshot(), state.outputs_done / draft.axis.size)
        else:
            checkpoints.discard(span)
        first_error = first_error or state.first_error

    def keep_next() -> None:
        """In a function of its own, so that a window is freed before the next is computed."""
        if computed := executor.collect():
            keep(computed)
            if not computed.is_last:
                executor.submit(computed.chunk)

    for span in list(checkpoints.fractions):
        if not draft.holds(span, ChunkState.of(span, checkpoints.load(span))):
            checkpoints.discard(span)
    try:
        # A second pass stores chunks that were wholly out of range before the layout was known.
        while missing := draft.missing():
            spans = _spans(missing, list(checkpoints.fractions), size)
            while True:
                room = _CHUNKS_PER_WORKER * executor.workers - len(executor.fractions)
                for span in itertools.islice(spans, max(room, 0)):
                    ends = span.start, span.stop
                    executor.submit(Chunk(span, plan.cases.columns(*ends), plan.cases.names(*ends)))
                if not executor.fractions:
                    break
                keep_next()
                under_way = sum(len(span) * part for span, part in list(executor.fractions.items()))
                progress(draft.cases_done + under_way, len(plan.span))
            if not draft.has_layout:
                raise InputError(
                    f"no case is in range, so there is nothing to run; for example, {first_error}",
                    "sweep",
                )
    finally:
        for computed in executor.stop():
            with contextlib.suppress(OSError, InputError):  # the first error is the one to raise
                keep(computed)
