"""The one writer of CSV."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polhode.formats.output import Destination, writing
from polhode.time.instants import Instant, format_times

_CELLS_AT_ONCE = 2**17
# A spreadsheet runs a cell that starts so, and in some languages a semicolon starts a new cell.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@])")


def _text_cell(value: Any) -> str:
    text = _FORMULA.sub(
        r"\1'", value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    )
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]|^#', text) else text


def _cells(column: NDArray[Any] | Instant) -> Iterable[str]:
    if isinstance(column, Instant) or column.dtype.kind == "M":
        return np.strings.add(format_times(column), "Z").tolist()
    if column.dtype.kind in "biuf":
        return map(repr, (column.astype(int) if column.dtype.kind == "b" else column).tolist())
    values = column.tolist()
    return map({value: _text_cell(value) for value in set(values)}.__getitem__, values)


def write_table(
    destination: Destination,
    blocks: Mapping[str, ArrayLike] | Iterable[Mapping[str, ArrayLike]],
    *,
    overwrite: bool = False,
) -> int:
    """Write named columns, or successive blocks of them, and return the number of rows.

    Numbers read back exactly, and instants are written in UTC. Text that a spreadsheet
    would run as a formula gets a leading apostrophe.
    """
    names: list[str] = []
    written = 0
    with writing(destination, overwrite) as stream:
        for block in [blocks] if isinstance(blocks, Mapping) else blocks:
            if not names:
                names = list(block)
                stream.write(",".join(map(_text_cell, names)) + "\n")
            given = (block[name] for name in names)
            columns = [each if isinstance(each, Instant) else np.asarray(each) for each in given]
            rows, step = max(map(len, columns)), max(_CELLS_AT_ONCE // len(columns), 1)
            for start in range(0, rows, step):
                cells = (_cells(column[start : start + step]) for column in columns)
                stream.write("\n".join(map(",".join, zip(*cells, strict=True))) + "\n")
            written += rows
    return written
