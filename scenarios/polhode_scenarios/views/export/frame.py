"""The exported table as a pandas frame, which is filled in place and so held only once."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas
from numpy.typing import NDArray

from polhode.formats.tables.writer import utc_cells
from polhode.time.instants import Instant
from polhode.time.scales import decimals_needed
from polhode_scenarios.store.result import StoredResult
from polhode_scenarios.views.export.table import table_of
from polhode_scenarios.views.view import start_of


def _shared_texts(texts: NDArray[np.str_]) -> list[str]:
    """Equal texts as one object, since most are names that every case repeats."""
    seen: dict[str, str] = {}
    return [seen.setdefault(text, text) for text in texts.tolist()]


def data_frame(result: StoredResult, names: Sequence[str], along: str | None) -> pandas.DataFrame:
    """The table in memory. Its dates are text, since pandas has no leap seconds."""
    dates: list[tuple[NDArray[Any], Instant]] = []
    with result.opened() as stored:
        blocks, most_rows = table_of(stored, names, along, None, start_of(result, None))
        first = next(blocks)
        columns = {
            name: np.empty(most_rows, object if values.dtype.kind == "U" else values.dtype)
            for name, values in first.items()
        }
        rows = 0
        for block in itertools.chain([first], blocks):
            span = slice(rows, rows + len(block["case"]))
            rows = span.stop
            for name, values in block.items():
                if isinstance(values, Instant):
                    dates.append((columns[name][span], values))
                elif values.dtype.kind == "U":
                    columns[name][span] = _shared_texts(values)
                else:
                    columns[name][span] = values
    digits = max((decimals_needed(instants.utc) for _, instants in dates), default=0)
    for cells, instants in dates:
        cells[:] = utc_cells(instants, digits)
    return pandas.DataFrame({name: values[:rows] for name, values in columns.items()}, copy=False)
