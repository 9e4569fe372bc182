"""What the exporters share: which case, and when the run began."""

from typing import Any

from polhode.core.errors import Argument, InputError
from polhode.time.instants import Instant, format_time, parse_time
from polhode_scenarios.store.result import StoredResult


def rows_of(numbers: Any, case: int | None) -> range:
    """Where in the file one case lies, or all of them. `numbers` is the dataset `case`."""
    if case is None:
        return range(len(numbers))
    first, last = int(numbers[0]), int(numbers[-1])
    if not first <= case <= last:
        held = f"only case {first}" if first == last else f"the cases {first} to {last}"
        raise InputError(f"= {case}: this result holds {held}", Argument("case"))
    return range(case - first, case - first + 1)


def start_of(result: StoredResult, epoch: str | None) -> Instant | None:
    """The instant at which `time_s` is 0, from the result or else from `epoch`."""
    tables = result.scenario
    own = tables.get("propagate", tables.get(result.attrs["analysis"], {})).get("epoch")
    if "time_s" in result and "epoch" in result:  # it may have been the orbit's
        own = str(result["epoch"])
    start = None if own is None else parse_time(own)
    if epoch is None:
        return start
    try:
        given = parse_time(epoch)
    except InputError as failure:
        raise InputError(failure.problem, Argument("epoch")) from None
    if start is not None and given != start:
        raise InputError(f"= {epoch!r}: the run began at {format_time(start)}Z", Argument("epoch"))
    return given
