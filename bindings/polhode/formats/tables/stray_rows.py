"""Lines of a table that could be rows or could be something else."""

import re
from collections.abc import Sequence

from polhode.core.warn import warn_once
from polhode.formats.numbers import is_number
from polhode.formats.tables.header import column_key, split
from polhode.formats.text import FilePath, file_error, shown

TOTAL = re.compile(r"(grand_|sub_?)?(totals?|totale|sums?|summe|somme|suma|gesamt)(_all)?")
STATISTIC = re.compile(
    r"mean|average|avg|median|min(imum)?|max(imum)?|std|st_?dev|std_dev|standard_deviation|count"
)
_FOOTER_LINES = 8


def warn_of_line(path: FilePath, line: int, cause: str) -> None:
    warn_once(str(file_error(path, line, cause)))


def warn_of_left_out(path: FilePath, lines: Sequence[int]) -> None:
    """One warning for all the rows that were commented out."""
    if lines:
        more = f" (as are {len(lines) - 1:,} more, up to line {lines[-1]})" * (len(lines) > 1)
        warn_of_line(path, lines[0], f"looks like a row, but starts with # and is left out{more}")


def _pattern(cells: Sequence[str]) -> list[str]:
    return ["number" if is_number(c) else "date" if c[:1].isdigit() else "text" for c in cells]


def rows_in_title(
    title: Sequence[str], body: Sequence[str], delimiter: str, known: set[str]
) -> list[int]:
    """The numbers of the lines above the header that are like its rows, or have their own."""
    below = (_pattern(split(line, delimiter)) for line in body)
    usual = next((pattern for pattern in below if "number" in pattern), None)
    found, width = [], 0
    for number, line in enumerate(title, 1):
        cells = [] if line.lstrip().startswith("#") else split(line, delimiter)
        pattern = _pattern(cells)
        if "number" not in pattern:
            if cells and len(known.intersection(map(column_key, cells))) >= min(len(cells), 2):
                width = len(cells)
        elif pattern == usual or len(cells) == width:
            found.append(number)
    return found


def refuse_summaries(path: FilePath, first: int, lines: Sequence[str], delimiter: str) -> None:
    """Refuse last rows that alone are marked as a total or a mean."""
    for row in range(max(len(lines) - _FOOTER_LINES, 1), len(lines)):
        for cell in [] if lines[row].lstrip().startswith("#") else split(lines[row], delimiter):
            marked = TOTAL.fullmatch(key := column_key(cell)) or STATISTIC.fullmatch(key)
            if marked and sum(cell in line for line in lines) == 1:
                cause = f"is marked {shown(cell)}; delete it, or that cell if the row is data"
                raise file_error(path, first + row, cause)
