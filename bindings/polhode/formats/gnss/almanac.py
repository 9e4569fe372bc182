"""GPS almanacs, in the YUMA and SEM layouts of ICD-GPS-240."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polhode.formats.description import Description
from polhode.formats.numbers import parse_number
from polhode.formats.signatures import YUMA, matches
from polhode.formats.text import FilePath, file_error, read_lines, shown

_YUMA_LABELS = {
    "id": "prn",
    "health": "health",
    "eccentricity": "e",
    "timeofapp": "toe",
    "orbitalinc": "i0",
    "rateofright": "omega_dot",
    "sqrt": "sqrt_a",
    "rightascen": "omega0",
    "argumentof": "omega",
    "meananom": "m0",
    "af0": "af0",
    "af1": "af1",
    "week": "week",
}
_SEM_RECORD = (
    *("prn", "svn", "accuracy", "e", "i0", "omega_dot", "sqrt_a", "omega0", "omega", "m0"),
    *("af0", "af1", "health", "configuration"),
)
_SEM_INCLINATION = 0.3  # semicircles; a record gives the offset from this


@dataclass(frozen=True, kw_only=True, eq=False)
class Almanac:
    """One coarse orbit for each satellite."""

    layout: str
    satellite: NDArray[np.str_]
    parameters: dict[str, NDArray[np.float64]]
    """By their names in IS-GPS-200, in SI and radians. `week` may have lost multiples of 1,024."""


def _number(path: FilePath, line: int, text: str) -> float:
    try:
        return parse_number(text)
    except ValueError:
        raise file_error(path, line, f"{shown(text.strip())} is not a number") from None


def _yuma(path: FilePath, lines: list[str]) -> list[dict[str, float]]:
    records: list[dict[str, float]] = []
    for number, line in enumerate(lines, 1):
        if not line.strip() or line.lstrip().startswith("*"):
            continue
        label, _, value = "".join(line.lower().split()).partition(":")
        name = next((name for start, name in _YUMA_LABELS.items() if label.startswith(start)), "")
        if name == "prn":
            records.append({})
        if not name or not records or name in records[-1]:
            raise file_error(path, number, f"{shown(line)} is not the next line of a YUMA record")
        records[-1][name] = _number(path, number, value)
    for record in records:
        if absent := [name for name in _YUMA_LABELS.values() if name not in record]:
            raise file_error(path, None, f"PRN {record['prn']:g} lacks {', '.join(absent)}")
    return records


def _sem(path: FilePath, lines: list[str]) -> list[dict[str, float]]:
    (first, title), *rest = ((n, line) for n, line in enumerate(lines, 1) if line.strip())
    week, toe, *values = (_number(path, n, word) for n, line in rest for word in line.split())
    count, size = int(_number(path, first, title.split()[0])), len(_SEM_RECORD)
    if len(values) != count * size:
        raise file_error(path, None, f"counts {count} satellites, but holds {len(values) / size:g}")
    records = [dict(zip(_SEM_RECORD, row, strict=True)) for row in np.reshape(values, (-1, size))]
    for record in records:
        record |= {"week": week, "toe": toe, "i0": record["i0"] + _SEM_INCLINATION}
        for name in ("i0", "omega_dot", "omega0", "omega", "m0"):
            record[name] *= math.pi
    return records


def read_almanac(path: FilePath) -> Almanac:
    lines = read_lines(path)
    layout = "YUMA" if matches("\n".join(lines[:20]).lstrip(), YUMA) else "SEM"
    if not (records := (_yuma if layout == "YUMA" else _sem)(path, lines)):
        raise file_error(path, None, "holds no satellite")
    found = {name: np.array([each[name] for each in records]) for name in _YUMA_LABELS.values()}
    possible = (found["e"] >= 0) & (found["e"] < 0.5) & (np.abs(found["sqrt_a"] - 5350) < 2850)
    if (wrong := ~possible & (found["health"] == 0)).any():
        raise file_error(
            path, None, f"PRN {found['prn'][wrong][0]:g} has elements that no GPS orbit can have"
        )
    names = np.array([f"G{number:02.0f}" for number in found.pop("prn")])
    return Almanac(layout=layout, satellite=names, parameters=found)


def describe(path: FilePath) -> Description:
    almanac = read_almanac(path)
    week, second = (almanac.parameters[name][0] for name in ("week", "toe"))
    return Description(
        format=f"{almanac.layout} almanac",
        objects=np.unique(almanac.satellite).tolist(),
        frame="WGS 84 (Earth-fixed)",
        time_system="GPS",
        details={
            "applies at": f"second {second:,.0f} of week {week % 1024:.0f}, modulo 1,024",
            "unhealthy": int(np.count_nonzero(almanac.parameters["health"])),
        },
    )
