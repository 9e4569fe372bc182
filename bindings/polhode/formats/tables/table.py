"""The one reader of CSV and its relatives, as people save them.

table = Table(path, known=["time", "sv", "doppler"])
for rows in table.blocks(times=["time"], texts=["sv"], numbers=["doppler"]):
    rows.require(abs(rows["doppler"]) < 1, "doppler", "must be a fractional shift")
"""

import contextlib
import difflib
import functools
import itertools
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polhode.core.errors import InputError, require
from polhode.formats.numbers import decimal_mark, is_missing, parse_numbers
from polhode.formats.signatures import mistaken_format
from polhode.formats.tables.cells import Splitter, refuse_summaries
from polhode.formats.tables.header import (
    SEARCHED_LINES,
    column_key,
    find_header,
    is_rule,
    rows_in_title,
    split,
)
from polhode.formats.tables.units import Conversion, as_named, is_row_of_units, split_unit, unit_key
from polhode.formats.text import (
    MAX_BYTES,
    MAX_STREAMED_BYTES,
    FilePath,
    file_error,
    iter_lines,
    located,
    shown,
)
from polhode.time.instants import Instants, parse_times
from polhode.time.parsing import DateReader

BLOCK_ROWS = 8192
MAX_CELL_CHARACTERS = 1000
_SAMPLED_LINES = 1000
FIRST_CELLS = 50


@dataclass(frozen=True)
class Rows:
    """Columns under the names that were asked for, and the line that each row came from."""

    path: FilePath
    lines: NDArray[np.int64]
    columns: dict[str, Any]
    """Arrays, or instants for a column of dates."""

    def __getitem__(self, name: str) -> Any:
        return self.columns[name]

    def __len__(self) -> int:
        return len(self.lines)

    def stack(self, *names: str) -> NDArray[np.float64]:
        """Several columns side by side."""
        return np.stack([self.columns[name] for name in names], axis=1)

    def select(self, chosen: Any) -> "Rows":
        """Some of the rows."""
        return Rows(self.path, self.lines[chosen], {n: c[chosen] for n, c in self.columns.items()})

    def require(self, ok: ArrayLike, name: str, allowed: str) -> None:
        """Raise, with the file, line and value, at the first row that is not `ok`."""
        with located(self.path, self.lines):
            require(ok, name, self.columns[name], allowed)


class Table:
    """A table whose header has been found. Names match in any letter case and punctuation.

    `known` holds names that the header may have, which tell it from a title. Without them, the
    header is the widest line of names above a line with numbers.
    """

    def __init__(
        self, path: FilePath, known: Collection[str] = (), labels: Collection[str] = ()
    ) -> None:
        """`labels` are columns that name the rows. A row named `min` there is no row of units."""
        self._label_keys = set(map(column_key, labels))
        start = list(itertools.islice(iter_lines(path), SEARCHED_LINES + _SAMPLED_LINES))
        found = find_header(start, known)
        if (found is None or not known) and (mistake := mistaken_format(path, "a table")):
            raise mistake
        if found is None:
            wanted = f"with any of the columns {', '.join(known)}" if known else "above numbers"
            cause = f"has no header line {wanted}" if any(start) else "is empty"
            raise file_error(path, None, cause)
        index, self.delimiter, headers = found
        self.path, self.header_line = path, index + 1
        self.title = start[:index]
        self._splitter = Splitter(path, headers, self.delimiter)
        self._units_line, self.units = self._row_of_units(start, headers)
        self._sample = start[self._units_line :]
        known_keys = set(map(column_key, known))
        self._name_columns(headers, known_keys)
        if above := rows_in_title(self.title, self._sample, self.delimiter, known_keys):
            cause = f"looks like a row, but is above the header of line {self.header_line}"
            remedy = "move it below, or start it with # to leave it out"
            raise file_error(path, above[0], f"{cause}; {remedy}")

    def _row_of_units(self, start: list[str], headers: list[str]) -> tuple[int, dict[str, str]]:
        """The last line before the data, and the units of the columns, if that line holds them."""
        below = enumerate(start[self.header_line :], self.header_line + 1)
        number, line = next(((n, t) for n, t in below if t.strip() and not is_rule(t)), (0, ""))
        cells = split(line.lstrip("#"), self.delimiter)
        is_comment = line.startswith("#") and len(cells) != len(headers)
        if not is_row_of_units(cells) or is_comment or line.count('"') % 2:
            return self.header_line, {}
        if len(cells) != len(headers):
            cause = f"is a row of {len(cells)} units, but the header has {len(headers)} names"
            raise file_error(
                self.path, number, f"{cause}; write - under each name that has no unit"
            )
        pairs = list(zip(headers, cells, strict=True))
        names = {unit_key(cell) for name, cell in pairs if column_key(name) in self._label_keys}
        if names - {"", "n_a", "unit", "units"}:
            return self.header_line, {}
        return number, {
            name: unit for name, unit in pairs if unit_key(unit) not in ("", "1", "n_a")
        }

    def _name_columns(self, headers: list[str], known_keys: set[str]) -> None:
        self.headers = headers
        """The names of the columns, as the file spells them."""
        self._keys = [column_key(name) for name in headers]
        self._unknown = set(self._keys) - known_keys

    @functools.cached_property
    def _with_units(self) -> dict[str, int]:
        """A column `gyro_x` that states its unit as deg/s is also `gyro_x_deg_s`."""
        units = map(self.unit_of, self.headers)
        pairs = enumerate(zip(self._keys, units, strict=True))
        return {f"{key}_{unit_key(unit)}": index for index, (key, unit) in pairs if unit}

    def __contains__(self, name: str) -> bool:
        return column_key(name) in self._keys or column_key(name) in self._with_units

    def refusal(self, cause: str) -> InputError:
        """An error about the header, which lists the columns."""
        return file_error(self.path, self.header_line, f"{cause}; found: {', '.join(self.headers)}")

    def header_of(self, name: str) -> str:
        """A column's name as the file spells it."""
        return self.headers[self._index(name)]

    def unit_of(self, header: str) -> str:
        """The unit in the row of units, or else in the column's first value; or nothing."""
        first = next((cell for cell in self.first_cells(header) if not is_missing(cell)), "")
        return self.units.get(header) or split_unit(first)[1]

    def first_cells(self, name: str) -> list[str]:
        """A column's first few cells, which tell what it holds."""
        index = self.headers.index(name)
        return [cells[index] for cells in self._first_rows if index < len(cells)]

    @functools.cached_property
    def _first_rows(self) -> list[list[str]]:
        lines = (t for t in self._sample if t.strip()[:1] not in ("", "#") and not is_rule(t))
        rows = (split(line, self.delimiter, len(self.headers)) for line in lines)
        return list(itertools.islice((row for row in rows if row != self.headers), FIRST_CELLS))

    def is_empty(self, name: str) -> bool:
        """Whether a column has no value in any row."""
        if not all(map(is_missing, self.first_cells(self.header_of(name)))):
            return False
        cells = (cell for rows in self.blocks(texts=[name]) for cell in np.unique(rows[name]))
        return all(map(is_missing, cells))

    def _index(self, name: str) -> int:
        key = column_key(name)
        if self._keys.count(key) == 1:
            return self._keys.index(key)
        all_distinct = len({header.casefold() for header in self.headers}) == len(self.headers)
        if name in self.headers and all_distinct:
            return self.headers.index(name)  # told apart by punctuation alone
        cause = f"the column {name!r} appears twice"
        if key not in self._keys:
            if key in self._with_units:
                return self._with_units[key]
            near = difflib.get_close_matches(key, self._unknown, n=1, cutoff=0.8)
            hint = f" (the nearest is {self.headers[self._keys.index(near[0])]!r})" if near else ""
            cause = f"there is no column {name!r}{hint}; found: {', '.join(self.headers)}"
        raise file_error(self.path, self.header_line, cause)

    def _conversion(self, name: str, given: Mapping[str, Conversion] | None) -> Conversion:
        return (given or {}).get(name) or as_named(name)

    def _unit_factor(self, name: str, convert: Conversion) -> float:
        """The factor for a column's entry in the row of units."""
        if not (unit := self.units.get(self.header_of(name))):
            return 1.0
        try:
            return convert(unit)
        except ValueError as failure:
            cause = f"is a row of units, but {shown(unit)} under {name} {failure}"
            remedy = "correct it, or delete the row"
            raise file_error(self.path, self._units_line, f"{cause}; {remedy}") from None

    def _numbers(
        self,
        name: str,
        cells: Sequence[str],
        mark: str | None,
        convert: Conversion,
        blank_allowed: bool,
        fractions: bool = False,
    ) -> Any:
        """A column's numbers, converted from any unit that a cell has."""
        parse = functools.partial(parse_numbers, blank_allowed=blank_allowed, fractions=fractions)
        with contextlib.suppress(InputError):
            return parse(cells, mark)
        numbers, units = zip(*map(split_unit, cells), strict=True)
        values = parse(numbers, mark)
        for unit in filter(None, dict.fromkeys(units)):
            chosen = np.array([each == unit for each in units])
            try:
                values[chosen] *= convert(unit) / self._unit_factor(name, convert)
            except ValueError as failure:
                cause = f"= {shown(cells[units.index(unit)].strip())}: {shown(unit)} {failure}"
                raise InputError(cause, cases=chosen) from None
        return values

    def blocks(
        self,
        *,
        numbers: Sequence[str] = (),
        texts: Sequence[str] = (),
        times: Sequence[str] = (),
        labels: Sequence[str] = (),
        blank_allowed: Collection[str] = (),
        fractions: Collection[str] = (),
        conversions: Mapping[str, Conversion] | None = None,
        scale: str | None = None,
        rows: int = BLOCK_ROWS,
        limit: int = MAX_STREAMED_BYTES,
    ) -> Iterator[Rows]:
        """Up to `rows` rows at a time: finite numbers, stripped texts, and instants.

        Numbers in the `blank_allowed` columns may be missing, and are then NaN. Times are in
        `scale`, as for `parse_times`. `fractions` may be given in percent. `labels` are texts that
        name the rows freely, so that a row may start with #; the caller looks for totals in them.
        A unit that the file states must be that of the column's name, or have `conversions`.
        """
        index = {name: self._index(name) for name in (*numbers, *texts, *times, *labels)}
        labelled = any(index[name] == 0 for name in labels)
        dtypes = {index[name]: "f8" if name in numbers else "O" for name in index}
        dates = {name: DateReader() for name in times}
        sample = [split(line, self.delimiter, len(self.headers)) for line in self._sample]
        marks = {n: _mark(r[index[n]] for r in sample if index[n] < len(r)) for n in numbers}
        convert = {name: self._conversion(name, conversions) for name in numbers}
        factors = {name: self._unit_factor(name, convert[name]) for name in numbers}
        for first, lines in self._line_blocks(rows, limit):
            common = self._likely_mark(marks.values())
            cells = self._splitter.split_fast(lines, dtypes, common) if common else None
            line_numbers = np.arange(first, first + len(lines))
            if cells is None:
                line_numbers, cells = self._splitter.split_general(first, lines, labelled)
                if not len(line_numbers):
                    continue
                marks = {name: mark or _mark(cells[index[name]]) for name, mark in marks.items()}
            columns = {}
            column: Any
            for name, i in index.items():
                with located(self.path, line_numbers, name):
                    if name not in numbers:
                        column = _texts(cells[i])
                        if name in dates:
                            column = self.instants(name, column, scale, dates[name])
                    elif isinstance(cells[i], np.ndarray):
                        column = np.ascontiguousarray(cells[i])
                    else:
                        column = self._numbers(
                            name,
                            cells[i],
                            marks[name] or self._likely_mark(marks.values()),
                            convert[name],
                            blank_allowed=name in blank_allowed,
                            fractions=name in fractions,
                        )
                columns[name] = column if factors.get(name, 1) == 1 else column * factors[name]
            if not labels:
                refuse_summaries(self.path, first, lines, self.delimiter)
            yield Rows(self.path, line_numbers, columns)

    def instants(
        self, name: str, texts: NDArray[np.str_], scale: str | None, dates: DateReader
    ) -> Instants:
        """Texts of a column as instants. If day and month are ambiguous, later rows decide."""
        with contextlib.suppress(InputError):
            return parse_times(texts, scale, dates)
        with contextlib.suppress(InputError):
            for block in self.blocks(texts=[name]) if dates.undecided else ():
                dates.read(block[name])
                if not dates.undecided:
                    break
        return parse_times(texts, scale, dates)

    def read(self, **columns: Any) -> Rows:
        """All the rows at once, of which there must be some. Takes the arguments of `blocks`."""
        blocks = list(self.blocks(limit=MAX_BYTES, **columns))
        if not blocks:
            raise file_error(self.path, self.header_line, "there are no rows below the header")
        joined = {name: np.concatenate([b[name] for b in blocks]) for name in blocks[0].columns}
        return Rows(self.path, np.concatenate([block.lines for block in blocks]), joined)

    def _likely_mark(self, marks: Iterable[str | None]) -> str | None:
        """The decimal mark that the columns agree on, or if none shows it, the delimiter's."""
        found = set(filter(None, marks)) or {"," if self.delimiter == ";" else "."}
        return found.pop() if len(found) == 1 else None

    def _line_blocks(self, rows: int, limit: int) -> Iterator[tuple[int, list[str]]]:
        source = itertools.islice(iter_lines(self.path, limit), self._units_line, None)
        first = self._units_line + 1
        while lines := list(itertools.islice(source, rows)):
            quotes = sum(line.count('"') for line in lines if '"' in line)
            for line in itertools.islice(source, _SAMPLED_LINES if quotes % 2 else 0):
                lines.append(line)  # a quoted cell runs on
                if line.count('"') % 2:
                    break
            yield first, lines
            first += len(lines)


def _mark(cells: Iterable[str]) -> str | None:
    return decimal_mark(split_unit(cell)[0] for cell in cells if "." in cell or "," in cell)


def _texts(cells: Any) -> NDArray[np.str_]:
    if not "".join(cells).isascii():  # accents and spaces can each be stored in two ways
        cells = [unicodedata.normalize("NFC", cell).replace("\u00a0", " ") for cell in cells]
    lengths = np.fromiter(map(len, cells), np.int64, len(cells))
    require(lengths <= MAX_CELL_CHARACTERS, "", lengths, "characters are too many for one cell")
    return np.strings.strip(np.array(cells, dtype=f"U{max(lengths.max(), 1)}"))
