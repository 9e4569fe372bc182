"""From a table's lines to its cells."""

import csv
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.formats.numbers import is_number
from polhode.formats.tables.header import column_key, is_rule, split, with_whole_dates
from polhode.formats.text import FilePath, file_error, file_warning, shown

TOTAL = re.compile(r"(grand_|sub_?)?(totals?|totale|sums?|summe|somme|suma|gesamt)(_all)?")
STATISTIC = re.compile(
    r"mean|average|avg|median|min(imum)?|max(imum)?|std|st_?dev|std_dev|standard_deviation|count"
)
_FOOTER_LINES = 8
_SPREADSHEET_ERRORS = ("#N/A", "#VALUE!", "#REF!", "#DIV/0!", "#NUM!", "#NAME?")


class Splitter:
    """Splits the lines below a header."""

    def __init__(self, path: FilePath, headers: list[str], delimiter: str) -> None:
        self.path, self.headers, self.delimiter = path, headers, delimiter
        self._keys = [column_key(name) for name in headers]
        self._words = " ".join(headers).casefold()
        self._width = max(index for index, name in enumerate(headers, 1) if name)

    def split_fast(self, lines: list[str], dtypes: dict[int, str], mark: str) -> Any:
        """The columns by NumPy's compiled reader, or None if any line needs `split_general`."""
        if "f8" not in dtypes.values() or any("#" in line for line in lines):
            return None
        if self._width < len(self.headers) or mark == self.delimiter:
            return None
        if mark == ",":
            lines = _swap_marks(lines)
        layout = np.dtype([(str(i), dtypes.get(i, "U1")) for i in range(self._width)])
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                table = np.loadtxt(
                    lines, layout, comments=None, delimiter=self.delimiter, quotechar='"', ndmin=1
                )
        except ValueError:
            return None
        finite = all(
            np.isfinite(table[str(i)]).all() for i, dtype in dtypes.items() if dtype == "f8"
        )
        if not finite or len(table) != len(lines):
            return None
        swapped = {i for i, dtype in dtypes.items() if dtype == "O" and mark == ","}
        return {i: _swap_marks(table[str(i)]) if i in swapped else table[str(i)] for i in dtypes}

    def split_general(
        self, first: int, lines: list[str], labelled: bool
    ) -> tuple[NDArray[np.int64], Any]:
        """The line numbers and the columns, without blank rows, comments and repeated headers."""
        line_numbers, rows, line = [], [], first
        left_out: list[int] = []

        def without_comments() -> Iterator[str]:
            for number, text in enumerate(lines, first):
                # Past the line that starts a row, a # is inside a quoted cell.
                is_comment = number == line and self._is_comment(number, text, labelled, left_out)
                is_ruled = number == line and is_rule(text)
                yield "" if is_comment or is_ruled else text.strip(" ") + "\n"

        reader = csv.reader(without_comments(), delimiter=self.delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                row_start, line = line, first + reader.line_num
                if not "".join(cells).strip() or self._is_header(cells):
                    continue
                runs_to_end = cells[-1].endswith("\n") and line == first + len(lines)
                if runs_to_end and not lines[-1].strip().startswith('"'):
                    raise file_error(self.path, row_start, "a quotation mark is never closed")
                if self.delimiter == " " and len(cells) > self._width:
                    cells = with_whole_dates(cells, self._width)
                self._require_width(row_start, cells)
                if line > row_start + 1:
                    joined = lines[row_start - first : line - first]
                    if sum(self._looks_like_row(text.replace('"', "")) for text in joined) > 1:
                        cause = f"quotation marks join into one row the lines up to {line - 1}"
                        raise file_error(self.path, row_start, f"{cause}; delete the stray marks")
                line_numbers.append(row_start)
                rows.append(cells)
        except csv.Error as failure:
            raise file_error(self.path, line, f"cannot be split into cells: {failure}") from None
        if left_out:
            cause = "looks like a row, but starts with # and is left out"
            if len(left_out) > 1:
                cause += f" (as are {len(left_out) - 1:,} more, up to line {left_out[-1]})"
            file_warning(self.path, left_out[0], cause)
        return np.array(line_numbers, dtype=np.int64), list(zip(*rows, strict=False))

    def _require_width(self, line: int, cells: list[str]) -> None:
        if len(cells) < self._width or "".join(cells[self._width :]).strip():
            cause = f"has {len(cells)} cells, but the header has {self._width}"
            if len(cells) < self._width:
                cause += f"; there is none for the column {self.headers[len(cells)]!r}"
            elif self.delimiter == ",":
                cause += "; with decimal commas, separate the cells with semicolons"
            raise file_error(self.path, line, cause)

    def _looks_like_row(self, text: str) -> bool:
        cells = split(text, self.delimiter, self._width)
        fits = len(cells) >= self._width and not any(cells[self._width :])
        return fits and any(map(is_number, cells))

    def _is_comment(self, line: int, text: str, labelled: bool, left_out: list[int]) -> bool:
        """Whether a line is a comment. One that may be a row is added to `left_out`."""
        text = text.lstrip(" ")
        if not text.lstrip().startswith("#") or text.startswith(_SPREADSHEET_ERRORS):
            return False
        if labelled and self._looks_like_row(text):
            cause = "starts with #, but is read as a row; delete it to leave it out"
            file_warning(self.path, line, cause)
            return False
        cells = split(text.lstrip().lstrip("#"), self.delimiter)
        delimited = self.delimiter != " " and not self._is_header(cells or [""])
        has_values = any(map(is_number, cells)) or (labelled and len(cells) == self._width)
        if (delimited and has_values) or self._looks_like_row(text.lstrip("# ")):
            left_out.append(line)
        return True

    def _is_header(self, cells: list[str]) -> bool:
        if self.delimiter == " ":  # a name may have several words
            return " ".join(cells).casefold() == self._words
        same_start = cells[0].strip().casefold() == self.headers[0].casefold()
        return same_start and [column_key(cell) for cell in cells] == self._keys


def _swap_marks(texts: Iterable[str]) -> list[str]:
    """Commas for points and points for commas, which a second swap undoes."""
    return "\n".join(texts).translate(str.maketrans(",.", ".,")).split("\n")


def refuse_summaries(path: FilePath, first: int, lines: Sequence[str], delimiter: str) -> None:
    """Refuse last rows that alone are marked as a total or a mean."""
    for row in range(max(len(lines) - _FOOTER_LINES, 1), len(lines)):
        for cell in [] if lines[row].lstrip().startswith("#") else split(lines[row], delimiter):
            marked = TOTAL.fullmatch(key := column_key(cell)) or STATISTIC.fullmatch(key)
            if marked and sum(cell in line for line in lines) == 1:
                cause = f"is marked {shown(cell)}; delete the row, or only that cell if it is data"
                raise file_error(path, first + row, cause)
