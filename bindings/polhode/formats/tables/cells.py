"""From a table's lines to its cells."""

import csv
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.formats.numbers import is_number
from polhode.formats.tables.header import column_key, split
from polhode.formats.tables.stray_rows import warn_of_left_out, warn_of_line
from polhode.formats.text import FilePath, file_error

_SPREADSHEET_ERRORS = ("#N/A", "#VALUE!", "#REF!", "#DIV/0!", "#NUM!", "#NAME?")


class Splitter:
    """Splits the lines below a header."""

    def __init__(self, path: FilePath, headers: list[str], delimiter: str) -> None:
        self.path, self.headers, self.delimiter = path, headers, delimiter
        self._keys = [column_key(name) for name in headers]
        self._width = max(index for index, name in enumerate(headers, 1) if name)

    def split_clean(self, lines: list[str], kinds: dict[int, str], mark: str) -> Any:
        """The columns by NumPy's compiled reader, or None if any line needs more care."""
        if "f8" not in kinds.values() or any("#" in line for line in lines):
            return None
        if self._width < len(self.headers) or mark == self.delimiter:
            return None
        if mark == ",":
            lines = _swap_marks(lines)
        layout = np.dtype([(str(i), kinds.get(i, "U1")) for i in range(self._width)])
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                table = np.loadtxt(
                    lines, layout, comments=None, delimiter=self.delimiter, quotechar='"', ndmin=1
                )
        except ValueError:
            return None
        finite = all(np.isfinite(table[str(i)]).all() for i, kind in kinds.items() if kind == "f8")
        if not finite or len(table) != len(lines):
            return None
        swapped = {i for i, kind in kinds.items() if kind == "O" and mark == ","}
        return {i: _swap_marks(table[str(i)]) if i in swapped else table[str(i)] for i in kinds}

    def split_any(
        self, first: int, lines: list[str], labelled: bool
    ) -> tuple[NDArray[np.int64], Any]:
        """The line numbers and the columns, without blank rows, comments and repeated headers."""
        numbered, kept, line = [], [], first
        left_out: list[int] = []

        def tidy() -> Iterator[str]:
            for number, text in enumerate(lines, first):
                # Past the line that starts a row, a # is inside a quoted cell.
                remark = number == line and self._is_remark(number, text, labelled, left_out)
                yield "" if remark else text.strip(" ") + "\n"

        reader = csv.reader(tidy(), delimiter=self.delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                here, line = line, first + reader.line_num
                if not "".join(cells).strip() or self._is_header(cells):
                    continue
                if (
                    cells[-1].endswith("\n")
                    and line == first + len(lines)
                    and not lines[-1].strip().startswith('"')
                ):
                    raise file_error(self.path, here, "a quotation mark is never closed")
                self._require_width(here, cells)
                if line > here + 1:
                    joined = lines[here - first : line - first]
                    if sum(self._is_like_row(text.replace('"', "")) for text in joined) > 1:
                        cause = f"quotation marks make one row of the lines up to {line - 1}"
                        raise file_error(self.path, here, f"{cause}; delete the stray marks")
                numbered.append(here)
                kept.append(cells)
        except csv.Error as failure:
            raise file_error(self.path, line, f"cannot be split into cells: {failure}") from None
        warn_of_left_out(self.path, left_out)
        return np.array(numbered, dtype=np.int64), list(zip(*kept, strict=False))

    def _require_width(self, line: int, cells: list[str]) -> None:
        if len(cells) < self._width or "".join(cells[self._width :]).strip():
            cause = f"has {len(cells)} cells, but the header has {self._width}"
            if len(cells) < self._width:
                cause += f"; there is none for the column {self.headers[len(cells)]!r}"
            elif self.delimiter == ",":
                cause += "; with decimal commas, part the cells with semicolons"
            raise file_error(self.path, line, cause)

    def _is_like_row(self, text: str) -> bool:
        cells = split(text, self.delimiter)
        fits = len(cells) >= self._width and not any(cells[self._width :])
        return fits and any(map(is_number, cells))

    def _is_remark(self, line: int, text: str, labelled: bool, left_out: list[int]) -> bool:
        """Whether a line is a comment. One that may be a row is added to `left_out`."""
        text = text.lstrip(" ")
        if not text.lstrip().startswith("#") or text.startswith(_SPREADSHEET_ERRORS):
            return False
        if labelled and self._is_like_row(text):
            warn_of_line(
                self.path, line, "starts with #, but is read as a row; delete it to leave it out"
            )
            return False
        cells = split(text.lstrip().lstrip("#"), self.delimiter)
        parted = self.delimiter != " " and not self._is_header(cells or [""])
        doubtful = any(map(is_number, cells)) or (labelled and len(cells) == self._width)
        if (parted and doubtful) or self._is_like_row(text.lstrip("# ")):
            left_out.append(line)
        return True

    def _is_header(self, cells: list[str]) -> bool:
        same_start = cells[0].strip().casefold() == self.headers[0].casefold()
        return same_start and [column_key(cell) for cell in cells] == self._keys


def _swap_marks(texts: Iterable[str]) -> list[str]:
    """Commas for points and points for commas, which a second swap undoes."""
    return "\n".join(texts).translate(str.maketrans(",.", ".,")).split("\n")
