"""The CSV file of a sweep: a case for each row, with its name."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.core.keys import swept_shape
from polhode.core.model import Model
from polhode.core.quantity import Floats
from polhode.core.units import units_of
from polhode.estimation.uncertain import value_at
from polhode.formats.numbers import decimal_mark, parse_numbers
from polhode.formats.tables.cells import STATISTIC, TOTAL
from polhode.formats.tables.header import column_key
from polhode.formats.tables.table import Rows, Table
from polhode.formats.text import file_warning, located, read_head, shown
from polhode_scenarios.scenario.swept_keys import (
    Columns,
    has_implied_value,
    holds_name,
    own_name,
    real_keys,
    unquoted,
)

_NAMES = ("name", "case_name", "label", "case", "id", "")
# Only these are passed over, since any other column may be a key that was meant to act.
_REMARKS = (*_NAMES, "note", "remark", "comment", "description")
_ROUNDING = 5e-3  # a spreadsheet saves a mean as it shows it
_LAST_ROWS, _MOST_SUMMARIES = 8, 32


def _table(path: Path, names: Iterable[str]) -> Table:
    """The file, whose header is told by keys that begin with one of these tables' names."""
    dotted = re.findall(rf"\b(?:{'|'.join(names)})\.[^\s,;|\"]+", read_head(path), re.IGNORECASE)
    return Table(path, [*dotted, *filter(None, _REMARKS)] if dotted else (), _NAMES)


def first_row(path: Path, names: Iterable[str]) -> dict[str, Any]:
    """The first value in each column of a key that has no blank cell."""
    table, found = _table(path, names), {}
    headers = [header for header in table.headers if "." in header]
    texts = table.read(labels=headers)
    for header in headers:
        if ((cells := texts[header]) != "").all():
            try:
                value = parse_numbers(cells[:1].tolist(), decimal_mark(cells), fractions=True)[0]
            except InputError:
                value = cells[0]
            found[unquoted(header)] = value.item()
    return found


def read_cases(
    path: Path, scenario: Model
) -> tuple[Columns, NDArray[np.bytes_] | None, NDArray[np.int64]]:
    """The values of each key, the cases' names in UTF-8 if they have any, and their lines.

    A blank cell has the scenario's own value, or is NaN where that depends on other keys.
    """
    table = _table(path, type(scenario).model_fields)
    kinds = {header: column_key(header).removesuffix("s") for header in table.headers}
    with located(path, table.header_line):
        keys = {h: _key(h, scenario) for h, kind in kinds.items() if kind not in _REMARKS}
        if not keys:
            raise InputError("has no column whose header is a key of the scenario")
    spelt = [column_key(header) for header in table.headers]
    remarks = [h for h in kinds if h not in keys and spelt.count(column_key(h)) == 1]
    naming = [h for kind in _NAMES for h in remarks if kinds[h] == kind][:1]
    labels = list(dict.fromkeys(naming + [h for h in remarks if h == table.headers[0]]))
    texts = [header for header, key in keys.items() if holds_name(scenario, key)]
    numbers = [header for header in keys if header not in texts]
    fractions = [header for header in numbers if units_of(keys[header]) == "1"]
    rows = table.read(
        numbers=numbers, labels=[*labels, *texts], fractions=fractions, blank_allowed=numbers
    )
    if gaps := [header for header in numbers if np.isnan(rows[header]).any()]:
        typed = table.read(texts=gaps, labels=[*labels, *texts])
        for header in gaps:  # a failed look-up, such as #N/A, does not mean the scenario's value
            given = (typed[header] == "") | np.isfinite(rows[header])
            typed.require(given, header, "must be a number, or blank for the scenario's own value")
    kept = np.ones(len(rows), bool)
    if numbers:
        kept = _without_totals(rows, np.nan_to_num(rows.stack(*numbers)), labels)
    named = naming and (rows[naming[0]] != "").any()
    names = np.strings.encode(rows[naming[0]][kept], "utf-8") if named else None
    with located(path, rows.lines[kept]):
        columns = {key: _filled(rows[h][kept], key, scenario) for h, key in keys.items()}
    return columns, names, rows.lines[kept]


def _filled(cells: NDArray[Any], key: str, scenario: Model) -> NDArray[Any]:
    """A column with the scenario's own value in its blank cells."""
    own: Any
    if cells.dtype.kind == "U":
        blank, own = cells == "", own_name(scenario, key)
    elif has_implied_value(key):
        return cells
    else:
        blank, own = np.isnan(cells), value_at(scenario, key)[0]
        own = None if isinstance(own, str) else own
    if own is None and blank.any():
        problem = "is blank, and the scenario has no value for it; fill the cell or set the key"
        raise InputError(problem, key, blank)
    return cells if own is None else np.where(blank, own, cells)


def _key(header: str, scenario: Model) -> str:
    if "." not in header:
        labels = ", ".join(filter(None, _REMARKS))
        raise InputError(f"must be a whole dotted key, or else one of {labels}", header)

    def shape_of(key: str) -> tuple[int, ...]:
        return (
            () if holds_name(scenario, key) else swept_shape(scenario, real_keys(scenario, key)[0])
        )

    key = unquoted(header)
    try:
        shape = shape_of(key)
    except InputError:
        key = key.lower()
        shape = shape_of(key)
    if shape:
        element = header + "[0]" * len(shape)
        raise InputError(f"needs a column for each element, such as {element}", header)
    return key


def _without_totals(rows: Rows, values: Floats, labels: list[str]) -> NDArray[np.bool_]:
    """Which rows are cases. A labelled total is dropped; a possible summary gets a warning."""
    kept, ordinary = np.ones(len(rows), bool), np.ones(len(rows), bool)
    marks: dict[int, str] = {}
    for label in labels:
        marked = [text for text in set(rows[label].tolist()) if _is_summary_name(text)]
        # Each check reads all the rows above, and a name that so many rows have is no summary's.
        last = np.flatnonzero(np.isin(rows[label], marked))[-_MOST_SUMMARIES:]
        marks |= dict(zip(last.tolist(), rows[label][last].tolist(), strict=True))
    for row in sorted({*marks, *range(max(len(rows) - _LAST_ROWS, 0), len(rows))}):
        above, mark = values[:row][ordinary[:row]], column_key(marks.get(row, ""))
        found, line = _statistics(values[row], above), int(rows.lines[row])
        unnamed = any(rows[h][row] == "" and (rows[h][:row] != "").all() for h in labels)
        if TOTAL.fullmatch(mark) and "sum" in found:
            kept[row] = False
            file_warning(
                rows.path, line, f"{shown(marks[row])} sums the rows above, and is left out"
            )
        elif (
            # Real cases are named min, mean and max too, and 5, 10, 15 is no total.
            (mark and (found or not mark.startswith(("min", "max", "mean", "median", "av"))))
            or (unnamed and found & {"sum", "mean"})
            or ("sum" in found and row == len(rows) - 1 and _is_exact_sum(values[row], above))
        ):
            what = shown(marks[row]) if mark else f"this {min(found & {'sum', 'mean'})}"
            cause = (
                f"{what} does not look like a case, but is run as one; delete the row if it is not"
            )
            file_warning(rows.path, line, cause)
        else:
            continue
        ordinary[row] = False
    return kept


def _is_summary_name(text: str) -> bool:
    key = column_key(text)
    return bool(TOTAL.fullmatch(key) or STATISTIC.fullmatch(key) or key == "units")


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
