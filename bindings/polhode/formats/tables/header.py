"""Finding a table's header and delimiter, below whatever title it has."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence

from polhode.formats.numbers import is_number

DELIMITERS = (",", ";", "\t", "|", " ")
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
    for delimiter in DELIMITERS:
        rows = [(index, split(line, delimiter)) for index, line in enumerate(lines)]
        rows = [(index, cells) for index, cells in rows if any(cells)]
        for (index, cells), (_, below) in zip(rows, [*rows[1:], (0, [])], strict=False):
            names = [cell for cell in cells if cell]
            if any(map(is_number, names)):
                continue
            matches = len(known.intersection(map(column_key, names)))
            fits = len(below) == len(cells) and any(map(is_number, below))
            # Spaces also part the words of a title, so they need stronger evidence.
            if matches > (delimiter == " ") or (fits and not known):
                yield (matches, fits, delimiter != " ", len(names), -index), index, delimiter


def find_header(lines: Sequence[str], known: Collection[str]) -> tuple[int, str] | None:
    """The index and delimiter of the line with the most known names, or else above numbers."""
    keys = set(map(column_key, known))
    best = max(_candidates(lines[:SEARCHED_LINES], keys), key=lambda found: found[0], default=None)
    return best[1:] if best else None
