"""Finding a table's header and delimiter, below whatever title it has."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence

from polhode.formats.numbers import is_number

_DELIMITERS = (",", ";", "\t", "|", " ")
SEARCHED_LINES = 200


def column_key(name: str) -> str:
    """What is left of a column's name without case and punctuation: `Wx (deg/s)` is `wx_deg_s`."""
    return re.sub(r"[\W_]+", "_", name.casefold().replace("°", " deg ")).strip("_")


def split(line: str, delimiter: str) -> list[str]:
    """The stripped cells of one line."""
    line = line.strip() if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _candidates(
    lines: Sequence[str], known: set[str]
) -> Iterator[tuple[tuple[int, ...], int, str]]:
    for delimiter in _DELIMITERS:
        rows = [(index, split(line, delimiter)) for index, line in enumerate(lines)]
        rows = [(index, cells) for index, cells in rows if any(cells)]
        for (index, cells), (_, below) in zip(rows, [*rows[1:], (0, [])], strict=False):
            names = [cell for cell in cells if cell]
            if any(map(is_number, names)):
                continue
            matches = len(known.intersection(map(column_key, names)))
            above_numbers = len(below) == len(cells) and any(map(is_number, below))
            # Spaces also separate the words of a title, so they need stronger evidence.
            if matches >= (2 if delimiter == " " else 1) or (above_numbers and not known):
                rank = (matches, above_numbers, delimiter != " ", len(names), -index)
                yield rank, index, delimiter


def find_header(lines: Sequence[str], known: Collection[str]) -> tuple[int, str] | None:
    """The index and delimiter of the line with the most known names, or else above numbers."""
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
