"""Numbers as programs and spreadsheets spell them."""

import decimal
import math
import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.formats.text import shown

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "undefined", "-"}
_PLAIN = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?", re.ASCII)
_TO_ASCII = str.maketrans("\u2212\u2013d\u00a0\u202f\u2009\u2019'", "--e     ")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([., ])\d{3}(?:\2\d{3})*)((?!\2)[.,]\d*)?")


def _normalised(cell: str) -> str:
    return cell.strip().lower().translate(_TO_ASCII)


def is_missing(cell: str) -> bool:
    """Whether a cell is blank, or holds a word that programs write for no value."""
    return cell.strip().lower() in _MISSING or cell.strip() in ("\u2212", "\u2013")


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark, or a percentage."""
    cell = _normalised(cell).removesuffix("%").rstrip()
    return bool(_PLAIN.fullmatch(cell.replace(",", ".")) or _GROUPED.fullmatch(cell))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first number that can be read in only one way, as 1,234 cannot."""
    for cell in (_normalised(cell).rstrip("% ") for cell in cells if "." in cell or "," in cell):
        if _AMBIGUOUS.fullmatch(cell):
            continue
        if grouped := _GROUPED.fullmatch(cell):
            if grouped[3]:
                return grouped[3][0]
        elif is_number(cell):
            return "." if "." in cell else ","
    return None


def parse_number(
    cell: str, mark: str | None = ".", groups: bool = False, blank_allowed: bool = False
) -> float:
    """One number, or a ValueError. With `groups`, the other mark is known to group thousands."""
    text = _normalised(cell)
    if mark == "." and _PLAIN.fullmatch(text) and math.isfinite(value := float(text)):
        return value
    if text.endswith("%"):
        raise ValueError("is a percentage, but the column does not hold a fraction")
    if is_missing(cell):
        if blank_allowed:
            return np.nan
        raise ValueError("a number is required")
    if _AMBIGUOUS.fullmatch(text) and (mark is None or (mark not in text and not groups)):
        raise ValueError(
            "could have a decimal mark or a thousands separator; save it without separators"
        )
    if (grouped := _GROUPED.fullmatch(text)) and grouped[2] != mark:
        text = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
    if mark and {".": ",", ",": "."}[mark] in text and is_number(text):
        raise ValueError(f"the other numbers have {mark!r} as their decimal mark")
    text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text) or not math.isfinite(value := float(text)):
        raise ValueError("is not a finite number")
    return value


def parse_numbers(
    cells: Sequence[str],
    mark: str | None = ".",
    *,
    blank_allowed: bool = False,
    fractions: bool = False,
) -> NDArray[np.float64]:
    """Finite numbers, and NaN for blanks where allowed. An error's `cases` marks the bad cell.

    With `fractions`, 50% is 0.5.
    """
    joined = "\n".join(cells)
    if mark and not re.search(r"[._]" if mark == "," else r"[,_]", joined):
        try:
            values = np.array(joined.replace(",", ".").split("\n"), dtype=np.float64)
            if len(values) == len(cells) and np.isfinite(values).all():
                return values
        except ValueError:
            pass
    groups = any("." in cell and "," in cell for cell in cells)
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            if fractions and cell.rstrip().endswith("%"):  # in decimal, so that 12.3% is 0.123
                percent = parse_number(cell.rstrip()[:-1], mark, groups)
                values[row] = decimal.Decimal(repr(percent)).scaleb(-2)
            else:
                values[row] = parse_number(cell, mark, groups, blank_allowed)
        except ValueError as failure:
            cases = np.arange(len(cells)) == row
            raise InputError(f"= {shown(cell.strip())}: {failure}", cases=cases) from None
    return values
