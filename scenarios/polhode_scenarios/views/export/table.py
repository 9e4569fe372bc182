"""Any result as one CSV table, streamed in blocks.

A row is a case, or a case at one step of an axis such as time. The other axes become columns,
such as `cm_m[2]`, and a value that lacks the row's axis is repeated.
"""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.attitude.history import HORIZONS
from polhode.core.errors import Argument, InputError
from polhode.core.keys import join_key, unknown_key
from polhode.formats.output import Destination
from polhode.formats.tables.writer import write_table
from polhode.time.instants import Instant, add_seconds
from polhode_scenarios.store.result import StoredResult
from polhode_scenarios.store.sample import blocks, decoded
from polhode_scenarios.sweep.design import CASE_NAME
from polhode_scenarios.views.destinations import require_free_of
from polhode_scenarios.views.view import rows_of, start_of

log = logging.getLogger("polhode.export")

MAX_COLUMNS = 16_384  # what a spreadsheet holds
_MOST_DEFAULT_COLUMNS = 36
_CELLS_PER_BLOCK = 2**18
_SLEW, _SLEW_TIME = "slew", "slew_time_s"  # that axis is padded with NaN, which is left out


class _Source:
    """One dataset, seen as rows along `case` and one other axis."""

    def __init__(self, name: str, dataset: Any) -> None:
        self.name, self.dataset = name, dataset
        self.axes = dict(zip(dataset.dims, dataset.shape, strict=True))

    def cell_shape(self, along: str) -> tuple[int, ...]:
        return tuple(size for axis, size in self.axes.items() if axis not in ("case", along))

    def width(self, along: str) -> int:
        return math.prod(self.cell_shape(along))

    def columns(self, along: str, cases: range, steps: range) -> Iterator[tuple[str, NDArray[Any]]]:
        spans = {along: steps, "case": cases}
        picked = (
            slice(spans[a].start, spans[a].stop) if a in spans else slice(size)
            for a, size in self.axes.items()
        )
        values, axes = decoded(self.dataset[tuple(picked)]), list(self.axes)
        for axis in (along if along != "case" else "", "case"):  # these two come first, reversed
            values = np.moveaxis(values, axes.index(axis), 0) if axis in axes else values[None]
            axes = [axis, *(other for other in axes if other != axis)]
        values = np.broadcast_to(values, (len(cases), len(steps), *self.cell_shape(along)))
        for index in np.ndindex(self.cell_shape(along)):
            yield self.name + join_key(index), values[:, :, *index].ravel()


def _row_axis(sources: Mapping[str, _Source], names: Sequence[str], along: str | None) -> str:
    axes = {axis for name in names or sources for axis in sources[name].axes} | {"case"}
    if along is not None and along not in axes:
        raise InputError(f"= {along!r}: the axes are {', '.join(sorted(axes))}", Argument("along"))
    if along is None and names and axes == {"case", _SLEW}:
        return _SLEW
    return along or ("time_s" if "time_s" in axes else "case")


def _trim_slews(sources: Mapping[str, _Source]) -> None:
    """Shorten their axis to the most slews that a case has made."""
    listed = [source for source in sources.values() if _SLEW in source.axes]
    for source in listed:
        made = (
            np.isfinite(source.dataset[some]).sum(axis=1) for some in blocks(source.dataset.values)
        )
        source.axes[_SLEW] = max(int(counts.max(initial=1)) for counts in made)


def _choose(sources: Mapping[str, _Source], names: Sequence[str], along: str) -> list[_Source]:
    labels = [name for name, source in sources.items() if list(source.axes) == [along] != ["case"]]
    if not names and along == _SLEW:
        names = [name for name, source in sources.items() if _SLEW in source.axes]
    if not names:
        names = [name for name in sources if sources[name].width(along) <= _MOST_DEFAULT_COLUMNS]
        left_out: dict[str, list[str]] = {}
        for name in (name for name in sources if name not in names):
            others = {a: size for a, size in sources[name].axes.items() if a not in ("case", along)}
            left_out.setdefault(max(others, key=others.__getitem__), []).append(name)
        for axis, long in left_out.items():
            log.info("left out %s; `along` %s gives them", ", ".join(long), axis)
        names = [name for name in names if name != "epoch" or along != "time_s"]  # in time_utc
    if CASE_NAME in sources:
        labels.insert(0, CASE_NAME)
    horizon = sources.get("predictable_until_s")
    if horizon and along == "time_s" and np.isfinite(horizon.dataset[()]).any():
        # Like the status, they say which rows can be relied on.
        names = [*names, *(name for name in HORIZONS if name in sources)]
    chosen = [sources[name] for name in dict.fromkeys(["case", *labels, *names, "status"])]
    if (width := sum(source.width(along) for source in chosen)) > MAX_COLUMNS:
        cause = f"would make {width:,} columns, but the limit is {MAX_COLUMNS:,}"
        raise InputError(f"{cause}; `along` turns an axis into rows", Argument("datasets"))
    return chosen


def _blocks(
    sources: Sequence[_Source], along: str, cases: range, steps: range, start: Instant | None
) -> Iterator[dict[str, NDArray[Any]]]:
    rows = max(_CELLS_PER_BLOCK // sum(source.width(along) for source in sources), 1)
    cases_per_block = max(rows // max(len(steps), 1), 1)
    for case in range(0, len(cases), cases_per_block):
        for step in range(0, max(len(steps), 1), rows):
            spans = cases[case : case + cases_per_block], steps[step : step + rows]
            block: dict[str, Any] = {}
            for name, values in (c for source in sources for c in source.columns(along, *spans)):
                block[name] = values
                if name in ("time_s", "curve_time_s") and name == along and start is not None:
                    block["time_utc"] = add_seconds(start, values)
            if along == _SLEW:
                block = _slews_made(block, [s.name for s in sources if _SLEW in s.axes], start)
            yield block


def _slews_made(block: dict[str, Any], listed: list[str], start: Instant | None) -> dict[str, Any]:
    """The rows of a block that hold a slew, with its date."""
    made = np.isfinite(block[listed[0]]) if listed else slice(None)
    kept: dict[str, Any] = {}
    for name, values in block.items():
        kept[name] = values[made]
        if name == _SLEW_TIME and start is not None:
            kept["time_utc"] = add_seconds(start, kept[name])
    return kept


def table_of(
    stored: Mapping[str, Any],
    names: Sequence[str],
    along: str | None,
    case: int | None,
    start: Instant | None,
) -> tuple[Iterator[dict[str, NDArray[Any]]], int]:
    """The table in blocks of rows, and the most rows that it can have."""
    sources = {name: _Source(name, item) for name, item in stored.items()}
    for name in names:
        if name not in sources:
            problem = unknown_key(name, list(sources))
            raise InputError(f"= {name!r}: {problem}", Argument("datasets"))
    along = _row_axis(sources, names, along)
    if names or along != "time_s":
        _trim_slews(sources)
    chosen, cases = _choose(sources, names, along), rows_of(stored["case"], case)
    sizes = (source.axes[along] for source in chosen if along in source.axes and along != "case")
    steps = range(max(sizes, default=1))
    return _blocks(chosen, along, cases, steps, start), len(cases) * len(steps)


def export_csv(
    result: StoredResult,
    destination: Destination,
    *,
    datasets: Sequence[str] = (),
    along: str | None = None,
    case: int | None = None,
    epoch: str | None = None,
    overwrite: bool = False,
) -> int:
    """Write the table, and give its number of rows."""
    require_free_of(result, destination, overwrite)
    start = start_of(result, epoch)
    with result.opened() as stored:
        parts, _ = table_of(stored, datasets, along, case, start)
        try:
            return write_table(destination, parts, overwrite=overwrite)
        except OSError as failure:  # raised in this block, it would be blamed on the result
            unwritten = failure
    raise unwritten
