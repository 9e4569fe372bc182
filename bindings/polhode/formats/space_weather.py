"""CelesTrak's space-weather file, as CSV or in the older fixed columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.formats.description import Description
from polhode.formats.numbers import parse_numbers
from polhode.formats.signatures import FIXED_SPACE_WEATHER, detect, matches
from polhode.formats.tables.table import Rows, Table
from polhode.formats.text import FilePath, file_error, located, read_head, read_lines, shown
from polhode.time.instants import from_tai, parse_times, to_tai

_AP = [f"AP{n}" for n in range(1, 9)]
_COLUMNS = {  # each name in the CSV, and its place in the fixed form
    **{name: slice(46 + 4 * n, 50 + 4 * n) for n, name in enumerate(_AP)},
    "AP_AVG": slice(78, 82),
    "F10.7_ADJ": slice(92, 98),
    "F10.7_OBS": slice(112, 118),
    "F10.7_OBS_CENTER81": slice(118, 124),
}
_KIND = "F10.7_DATA_TYPE"
_KINDS = {
    "OBS": "observed",
    "INT": "interpolated",
    "PRD": "daily forecast",
    "PRM": "monthly forecast",
}
_SECTIONS = {
    "OBSERVED": "OBS",
    "DAILY_PREDICTED": "PRD",
    "MONTHLY_PREDICTED": "PRM",
    "MONTHLY_FIT": "PRM",
}
_LINE_LENGTH = 130
_SMALLEST_FILL_VALUE = 999.0  # 999, 999.9 and 9999 mark what was not measured
_AP_FILL_VALUES = (99.0, 255.0)  # within the range of ap, but none of its 28 steps


@dataclass(frozen=True, kw_only=True, eq=False)
class SpaceWeather:
    """Indices by UTC day, in order. Days may be missing, and a blank or a fill value is NaN."""

    days: NDArray[np.datetime64]
    """Calendar dates, as `datetime64[D]`."""
    ap: NDArray[np.float64]
    """Eight values a day, for the three hours from 00:00 onward."""
    ap_daily: NDArray[np.float64]
    f107: NDArray[np.float64]
    """The 10.7 cm flux as observed at the Earth, which is what density models take."""
    f107_mean: NDArray[np.float64]
    """The mean of the observed flux over 81 days, centred on the day."""
    f107_adjusted: NDArray[np.float64]
    """The flux scaled to 1 AU."""
    kind: NDArray[np.str_]
    """OBS (observed), INT (flux interpolated), PRD (daily forecast) or PRM (monthly forecast)."""


def _is_fixed(path: FilePath) -> bool:
    return matches(read_head(path), FIXED_SPACE_WEATHER)


def _data_lines(path: FilePath) -> list[tuple[int, str, str]]:
    found: list[tuple[int, str, str]] = []
    section, number = "", 0
    for number, line in enumerate(map(str.strip, read_lines(path)), 1):
        word, _, rest = line.upper().partition(" ")
        if word == "BEGIN" and not section and rest.strip() in _SECTIONS:
            section = rest.strip()
        elif word == "END":
            section = ""
        elif line[:1].isdigit() or (section and line[:1] not in ("", "#")):
            if not section or len(line) != _LINE_LENGTH:
                wanted = f"a row of {_LINE_LENGTH} characters" if section else "BEGIN OBSERVED"
                raise file_error(path, number, f"expected {wanted}, but found {shown(line)}")
            interpolated = section == "OBSERVED" and line[99] in "234"  # the flux qualifier
            found.append((number, line, "INT" if interpolated else _SECTIONS[section]))
    if section or not found:
        cause = f"the file ends before END {section}: it is cut short" if section else "has no rows"
        raise file_error(path, number, cause)
    return found


def _from_fixed(path: FilePath) -> Rows:
    numbers, lines, kinds = zip(*_data_lines(path), strict=True)
    columns: dict[str, Any] = {_KIND: np.array(kinds)}
    with located(path, numbers, "date"):
        columns["DATE"] = parse_times(["-".join(line[:10].split()) for line in lines])
    for name, place in _COLUMNS.items():
        with located(path, numbers, name):
            columns[name] = parse_numbers([line[place] for line in lines], blank_allowed=True)
    return Rows(path, np.array(numbers), columns)


def _from_csv(path: FilePath) -> Rows:
    table = Table(path, known=["DATE", _KIND, *_COLUMNS])
    return table.read(times=["DATE"], texts=[_KIND], numbers=list(_COLUMNS), blank_allowed=_COLUMNS)


def _fill_values_to_nan(rows: Rows) -> None:
    for fill in _AP_FILL_VALUES:
        unmeasured = (rows.stack(*_AP) == fill).all(axis=1)
        for name in (*_AP, "AP_AVG"):
            rows[name][unmeasured & (rows[name] == fill)] = np.nan
    for name in _COLUMNS:
        rows[name][(rows[name] >= _SMALLEST_FILL_VALUE) | (rows[name] < 0)] = np.nan


def read_space_weather(path: FilePath) -> SpaceWeather:
    """The indices of a CelesTrak file, CSV or text."""
    detect(path, ["CelesTrak space weather"])
    rows = _from_fixed(path) if _is_fixed(path) else _from_csv(path)
    _fill_values_to_nan(rows)
    kind, days = np.strings.upper(rows[_KIND]), from_tai(rows["DATE"]).astype("M8[D]")
    rows.require(np.isin(kind, list(_KINDS)), _KIND, f"allowed: {', '.join(_KINDS)}")
    # A monthly forecast may fall on a day that has a better row.
    order = np.lexsort((kind == "PRM", days))
    repeated = np.r_[False, days[order][1:] == days[order][:-1]]
    values = rows.stack(*_COLUMNS)[order]
    differs = np.r_[False, np.nan_to_num(np.diff(values, axis=0)).any(axis=1)]
    if len(clash := order[repeated & differs & (kind[order] != "PRM")]):
        cause = f"{days[clash[0]]} appears twice, with different values"
        raise file_error(path, rows.lines[clash[0]], cause)
    kept = order[~repeated]
    return SpaceWeather(
        days=days[kept],
        ap=rows.stack(*_AP)[kept],
        ap_daily=rows["AP_AVG"][kept],
        f107=rows["F10.7_OBS"][kept],
        f107_mean=rows["F10.7_OBS_CENTER81"][kept],
        f107_adjusted=rows["F10.7_ADJ"][kept],
        kind=kind[kept],
    )


def describe(path: FilePath) -> Description:
    weather = read_space_weather(path)
    details = {}
    for kind, words in _KINDS.items():
        if len(days := weather.days[weather.kind == kind]):
            details[words] = f"{len(days)} rows, {days[0]} to {days[-1]}"
    daily = weather.days[weather.kind != "PRM"]
    if len(gaps := np.flatnonzero(np.diff(daily).astype(int) > 1)):
        details["gaps"] = f"{len(gaps)}, the first from {daily[gaps[0]]} to {daily[gaps[0] + 1]}"
    return Description(
        format=f"CelesTrak space weather ({'text' if _is_fixed(path) else 'CSV'})",
        objects=["F10.7", "ap"],
        start=to_tai(weather.days[0]),
        stop=to_tai(weather.days[-1]),
        time_system="UTC",
        details=details,
    )
