"""The one writer of CSV."""

import itertools
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polhode.formats.output import Destination, writing
from polhode.time.instants import Instant, format_times

_CELLS_AT_ONCE = 2**15  # their text then stays in the cache, and its memory is reused
_NUMBER_TYPES = {"b": np.uint8, "u": np.uint64, "i": np.int64, "f": np.float64}
# A spreadsheet runs a cell that starts so, and in some languages a semicolon starts a new cell.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@])")


def _text_cell(value: Any) -> str:
    text = _FORMULA.sub(
        r"\1'", value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    )
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]|^#', text) else text


def _number_rows(values: NDArray[Any]) -> list[str]:
    """Each row of a matrix as the shortest decimals that read back exactly, joined by commas."""
    import orjson

    text = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    if not_finite := values[~np.isfinite(values)].tolist():  # JSON calls them all null
        text = text.replace("null", "%r") % tuple(not_finite)
    return text[2:-2].split("],[")


def utc_cells(instants: Instant, digits: int | None = None) -> NDArray[np.object_]:
    """The dates as text. Each is formatted once, since the cases of a sweep repeat them."""
    _, firsts, rows = np.unique(instants.tai, return_index=True, return_inverse=True)
    return np.strings.add(format_times(instants[firsts], digits=digits), "Z").astype(object)[rows]


def _text_cells(column: NDArray[Any] | Instant) -> Iterable[str]:
    if isinstance(column, Instant) or column.dtype.kind == "M":
        return utc_cells(Instant(column)).tolist()
    values = column.tolist()
    return map({value: _text_cell(value) for value in set(values)}.__getitem__, values)


def _number_type(column: NDArray[Any] | Instant) -> type | None:
    return None if isinstance(column, Instant) else _NUMBER_TYPES.get(column.dtype.kind)


def _lines(columns: Iterable[Any]) -> str:
    """Neighbouring columns of one kind of number are formatted together, which is far quicker."""
    parts: list[Iterable[str]] = []
    for number_type, neighbours in itertools.groupby(columns, _number_type):
        if number_type is None:
            parts.extend(map(_text_cells, neighbours))
        else:
            matrix: NDArray[Any] = np.array(list(neighbours), number_type).T
            parts.append(_number_rows(np.ascontiguousarray(matrix)))
    return "\n".join([*map(",".join, zip(*parts, strict=True)), ""])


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
                stream.write(_lines(column[start : start + step] for column in columns))
            written += rows
    return written
