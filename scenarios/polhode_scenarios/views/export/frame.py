"""The exported table as a pandas frame, which is filled in place and so held only once."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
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


def _matrices(block: Mapping[str, Any], rows: int) -> Iterable[tuple[list[str], NDArray[Any]]]:
    """An empty [column, row] matrix for neighbours of one type, as pandas itself stores them."""
    types = {name: object if x.dtype.kind == "U" else x.dtype for name, x in block.items()}
    for dtype, neighbours in itertools.groupby(types, types.__getitem__):
        names = list(neighbours)
        yield names, np.empty((len(names), rows), dtype)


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
        matrices = list(_matrices(first, most_rows))
        columns = {n: x for labels, matrix in matrices for n, x in zip(labels, matrix, strict=True)}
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
    parts = [
        pandas.DataFrame(matrix[:, :rows].T, columns=labels, copy=False)
        for labels, matrix in matrices
    ]
    return pandas.concat(parts, axis="columns")
