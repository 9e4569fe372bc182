"""Finding a table's header and delimiter, below whatever title it has."""

import csv
import itertools
import re
from collections.abc import Collection, Iterator, Sequence

from polhode.formats.numbers import is_missing, is_number
from polhode.formats.tables.units import is_quantity, is_row_of_units

_DELIMITERS = (",", ";", "\t", "|", " ")
SEARCHED_LINES = 200
_DATE = r"\d\d? [A-Za-z]{3,9} \d{4}|\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\w{1,3}[-/.]\d{4}"
_DATED = re.compile(_DATE)
_ALIGNED_CELLS = (
    re.compile(rf"(?:{_DATE}) \d\d?:\d\d\S*(?: [AP]M\b)?|\S+"),
    re.compile(rf"(?:{_DATE})(?!\S)|\S+"),
)
_RULE = re.compile(r"[\s|,;:+]*[-=]{3}[-=\s|,;:+]*")


def column_key(name: str) -> str:
    """What is left of a column's name without case and punctuation: `Wx (deg/s)` is `wx_deg_s`."""
    return re.sub(r"[\W_]+", "_", name.casefold().replace("°", " deg ")).strip("_")


def is_rule(line: str) -> bool:
    """Whether a line only underlines the header."""
    return bool(_RULE.fullmatch(line))


def with_whole_dates(cells: list[str], width: int) -> list[str]:
    """Cells that were split at spaces, with the words of each date joined if that gives `width`."""
    for pattern in _ALIGNED_CELLS:
        if len(joined := pattern.findall(" ".join(cells))) == width:
            return joined
    return cells


def split(line: str, delimiter: str, width: int | None = None) -> list[str]:
    """The stripped cells of one line, below a header of `width` names."""
    line = line.strip() if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    cells = [cell.strip() for cell in cells]
    if delimiter == " " and width and len(cells) > width:
        return with_whole_dates(cells, width)
    return cells


def _readings(line: str, delimiter: str) -> Iterator[tuple[list[str], bool]]:
    """The ways to split a header, and whether each has aligned names of several words."""
    line = line.lstrip(" ").lstrip("#")
    yield split(line, delimiter), False
    if delimiter == " " and "  " in line.strip():
        yield re.split(r"\s{2,}", line.strip()), True


def _has_values(cells: Sequence[str]) -> bool:
    dated_blanks = any(map(_DATED.match, cells)) and any(map(is_missing, cells))
    return dated_blanks or any(map(is_quantity, cells))


def _lines_with_content(lines: Sequence[str], delimiter: str, known: set[str]) -> list[int]:
    """The lines that may be a header or data, unlike rules and units below a line of names."""
    found, names_above = [], 0
    for index, line in enumerate(lines):
        names = [cell for cell in split(line, delimiter) if cell]
        if not names or is_rule(line):
            continue
        may_be_units = len(names) <= names_above and is_row_of_units(names)
        if not may_be_units or len(known.intersection(map(column_key, names))) > 1:
            found.append(index)
            names_above = 0 if _has_values(names) else len(names)
    return found


def _candidates(
    lines: Sequence[str], known: set[str]
) -> Iterator[tuple[tuple[int, ...], int, str, list[str]]]:
    for delimiter in _DELIMITERS:
        if delimiter != _DELIMITERS[0] and not any(delimiter in line for line in lines):
            continue
        rows = _lines_with_content(lines, delimiter, known)
        for index, following in itertools.zip_longest(rows, rows[1:]):
            for cells, spaced in _readings(lines[index], delimiter):
                names = [cell for cell in cells if cell]
                if not names or any(is_number(name) or _DATED.match(name) for name in names):
                    continue
                matches = len(known.intersection(map(column_key, names)))
                below = split(lines[following], delimiter, len(cells)) if following else []
                above_numbers = len(below) == len(cells) and _has_values(below)
                # Spaces also separate the words of a title, so they need stronger evidence.
                enough = 2 if delimiter == " " and not (above_numbers and len(names) > 1) else 1
                if spaced and not above_numbers:
                    continue
                if matches >= enough or (above_numbers and not known):
                    rank = (matches, above_numbers, delimiter != " ", len(names), -index)
                    yield rank, index, delimiter, cells


def find_header(lines: Sequence[str], known: Collection[str]) -> tuple[int, str, list[str]] | None:
    """The index, delimiter and names of the line with the most known names, or above numbers."""
    keys = set(map(column_key, known))
    best = max(_candidates(lines[:SEARCHED_LINES], keys), key=lambda found: found[0], default=None)
    return best[1:] if best else None


def _cell_types(cells: Sequence[str]) -> list[str]:
    return ["number" if is_number(c) else "date" if c[:1].isdigit() else "text" for c in cells]


def rows_in_title(
    title: Sequence[str], body: Sequence[str], delimiter: str, known: set[str]
) -> list[int]:
    """The numbers of the lines above the header that look like rows of this or another table."""
    below = (_cell_types(split(line, delimiter)) for line in body)
    usual = next((types for types in below if "number" in types), None)
    found, width = [], 0
    for number, line in enumerate(title, 1):
        cells = [] if line.lstrip().startswith("#") else split(line, delimiter)
        types = _cell_types(cells)
        if "number" not in types:
            if cells and len(known.intersection(map(column_key, cells))) >= min(len(cells), 2):
                width = len(cells)
        elif types == usual or len(cells) == width:
            found.append(number)
    return found
