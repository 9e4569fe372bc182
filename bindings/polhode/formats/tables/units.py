"""Units that a table states in its cells, as in `3.1 °/s`, or in a row below its header."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from polhode.core.units import units_of
from polhode.formats.numbers import is_missing, is_number

Conversion: TypeAlias = Callable[[str], float]
"""The factor from a stated unit to the one wanted. It raises ValueError for a unit it refuses."""

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "day": 86400.0}
_SYNONYMS = {
    "s": "sec secs second seconds epsec",
    "ms": "msec",
    "us": "μs",
    "min": "mins minute minutes",
    "h": "hr hour hours",
    "day": "d days",
    "deg": "degree degrees",
    "rad": "radian radians",
}
_USUAL_WORD = {word: usual for usual, words in _SYNONYMS.items() for word in words.split()}
_UNIT_WORD = re.compile(
    r"([kcmμun]?(s|m|g|t|v|a|w|n|hz|rad|deg|pa)|min|h|day|dps|rpm|gauss|arcmin|arcsec|c|k|degc"
    r"|counts?|lsb|dn|utcg?|tai|gps|tt|m?jd|units?)\d?|1"
)
_QUANTITY = re.compile(r"([-+\u2212]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?)\s*((?:°|[^\W\d_])[^\s:]*)")


def unit_key(unit: str) -> str:
    """One spelling for each unit: `°/s` and `[Degrees/sec]` are `deg_s`."""
    words = re.findall(r"[^\W_]+", unit.casefold().replace("°", " deg "))
    return "_".join(_USUAL_WORD.get(word, word) for word in words if word != "per")


def split_unit(cell: str) -> tuple[str, str]:
    """The number and the unit of a cell. Any other cell is returned whole, with no unit."""
    found = _QUANTITY.fullmatch(cell.strip())
    if found and not is_number(cell) and not re.fullmatch(r"[eEdD][-+]?\d*", found[2]):
        return found[1], found[2]
    return cell, ""


def is_quantity(cell: str) -> bool:
    """Whether a cell is a number, with or without a unit."""
    return is_number(split_unit(cell)[0])


def is_row_of_units(cells: Sequence[str]) -> bool:
    """Whether a row has no values, and most of its filled cells are units."""
    filled = [cell for cell in cells if not is_missing(cell) and cell != "1"]
    if any(cell[0].isdigit() and not cell.startswith("1/") for cell in filled):
        return False
    keys = [unit_key(cell) for cell in filled if not is_number(cell)]
    units = [key for key in keys if key and all(map(_UNIT_WORD.fullmatch, key.split("_")))]
    return len(keys) == len(filled) and 2 * len(units) > len(filled)


def conversion(factors: Mapping[str, float], wanted: float = 1.0) -> Conversion:
    """To the unit whose factor is `wanted`, from any of those that have `factors`."""
    known = {unit_key(unit): factor for unit, factor in factors.items()}

    def factor(unit: str) -> float:
        if unit_key(unit) not in known:
            if list(factors) == ["1"]:
                raise ValueError("is not expected, since the column has no unit")
            allowed = ", ".join(name.replace("_", "/") for name in factors)
            raise ValueError(f"is not a unit of this column, which may be in {allowed}")
        return known[unit_key(unit)] / wanted

    return factor


def as_named(name: str) -> Conversion:
    """Accepts only the unit that a column's name ends in."""
    return conversion({units_of(name.lower()): 1.0})
