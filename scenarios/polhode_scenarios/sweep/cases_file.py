"""The CSV file of a sweep: a case for each row, with its name."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.core.keys import swept_shape
from polhode.core.model import Model
from polhode.core.quantity import Floats
from polhode.core.units import units_of
from polhode.formats.tables.cells import STATISTIC, TOTAL
from polhode.formats.tables.header import column_key
from polhode.formats.tables.table import Rows, Table
from polhode.formats.text import file_warning, located, read_head, shown

_NAMES = ("name", "case_name", "label", "case", "id", "")
# Only these are passed over, since any other column may be a key that was meant to act.
_REMARKS = (*_NAMES, "note", "remark", "comment", "description")
_ROUNDING = 5e-3  # a spreadsheet saves a mean as it shows it
_LAST_ROWS = 8


def read_cases(
    path: Path, scenario: Model
) -> tuple[dict[str, Floats], NDArray[np.bytes_] | None, NDArray[np.int64]]:
    """The values of each key, the cases' names in UTF-8 if they have any, and their lines."""
    tables = "|".join(type(scenario).model_fields)
    dotted = re.findall(rf"\b(?:{tables})\.[^\s,;|\"]+", read_head(path), re.IGNORECASE)
    table = Table(path, [*dotted, *filter(None, _REMARKS)] if dotted else ())
    kinds = {header: column_key(header).removesuffix("s") for header in table.headers}
    with located(path, table.header_line):
        keys = {h: _key(h, scenario) for h, kind in kinds.items() if kind not in _REMARKS}
        if not keys:
            raise InputError("has no column that is headed by a key")
    spelt = [column_key(header) for header in table.headers]
    remarks = [h for h in kinds if h not in keys and spelt.count(column_key(h)) == 1]
    naming = [h for kind in _NAMES for h in remarks if kinds[h] == kind][:1]
    labels = list(dict.fromkeys(naming + [h for h in remarks if h == table.headers[0]]))
    fractions = [header for header, key in keys.items() if units_of(key) == "1"]
    rows = table.read(numbers=list(keys), labels=labels, fractions=fractions)
    kept = _without_totals(rows, rows.stack(*keys), labels)
    named = naming and (rows[naming[0]] != "").any()
    names = np.strings.encode(rows[naming[0]][kept], "utf-8") if named else None
    return {key: rows[header][kept] for header, key in keys.items()}, names, rows.lines[kept]


def _key(header: str, scenario: Model) -> str:
    if "." not in header:
        labels = ", ".join(filter(None, _REMARKS))
        raise InputError(f"must be a whole dotted key, or else one of {labels}", header)
    try:
        shape, key = swept_shape(scenario, header), header
    except InputError:
        shape, key = swept_shape(scenario, header.lower()), header.lower()
    if shape:
        element = header + "[0]" * len(shape)
        raise InputError(f"needs a column for each element, such as {element}", header)
    return key


def _without_totals(rows: Rows, values: Floats, labels: list[str]) -> NDArray[np.bool_]:
    """Which rows are cases. A labelled total is dropped; a possible summary gets a warning."""
    kept, ordinary = np.ones(len(rows), bool), np.ones(len(rows), bool)
    marks = {
        row: text
        for label in labels
        for row, text in enumerate(rows[label].tolist())
        if TOTAL.fullmatch(key := column_key(text)) or STATISTIC.fullmatch(key) or key == "units"
    }
    for row in sorted({*marks, *range(max(len(rows) - _LAST_ROWS, 0), len(rows))}):
        above, mark = values[:row][ordinary[:row]], column_key(marks.get(row, ""))
        found, line = _statistics(values[row], above), int(rows.lines[row])
        unnamed = any(rows[h][row] == "" and (rows[h][:row] != "").all() for h in labels)
        if TOTAL.fullmatch(mark) and "sum" in found:
            kept[row] = False
            file_warning(rows.path, line, f"{shown(marks[row])} sums the rows above; left out")
        elif (
            # Real cases are named min, mean and max too, and 5, 10, 15 is no total.
            (mark and (found or not mark.startswith(("min", "max", "mean", "median", "av"))))
            or (unnamed and found & {"sum", "mean"})
            or ("sum" in found and row == len(rows) - 1 and _is_exact_sum(values[row], above))
        ):
            what = shown(marks[row]) if mark else f"this {min(found & {'sum', 'mean'})}"
            cause = f"{what} looks like no case but is run as one; delete the row if it is not one"
            file_warning(rows.path, line, cause)
        else:
            continue
        ordinary[row] = False
    return kept


def _statistics(row: Floats, above: Floats) -> set[str]:
    """Which statistics of the rows above this row is, in every column."""
    if len(above) < 2:
        return set()
    statistics = {
        "sum": above.sum(axis=0),
        "mean": above.mean(axis=0),
        "median": np.median(above, axis=0),
        "min": above.min(axis=0),
        "max": above.max(axis=0),
    }
    return {kind for kind, of in statistics.items() if np.allclose(row, of, _ROUNDING, 0.0)}


def _is_exact_sum(row: Floats, above: Floats) -> bool:
    exact = np.allclose(row, above.sum(axis=0), 1e-9, 0.0)
    return bool(exact and row.any() and np.count_nonzero(above) >= 3)
