"""The CSV table of measurements: a shift a row, and as much of its geometry as the user has."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats
from polhode.doppler.measurements import (
    DopplerMeasurements,
    antenna_numbers,
    check_apart,
    check_quaternions,
    check_shift,
)
from polhode.formats.tables.clocks import TimeColumns
from polhode.formats.tables.table import Rows, Table
from polhode.formats.text import FilePath, file_error, file_warning, located
from polhode.time.instants import Instants
from polhode_engine.doppler import layout

QUATERNION = ("q1", "q2", "q3", "q4")
RATE = ("wx_deg_s", "wy_deg_s", "wz_deg_s")
STATE = ("x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s")
SATELLITE_STATE = tuple(f"sv_{name}" for name in STATE)
DRIFT = "sv_clock_drift"
_GROUPS = (QUATERNION + RATE, STATE, SATELLITE_STATE)
KNOWN = ("time", "sv", "antenna", "doppler", *(name for group in _GROUPS for name in group), DRIFT)
NO_ANTENNA = -1
_BLOCKS_COMPARED = 128
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Observed:
    """Shifts as a file gives them, a row each. Geometry is in SI, or None if it is not there."""

    time: Instants
    satellite: NDArray[np.str_]
    antenna: NDArray[np.int16]
    shift: Floats
    attitude: Floats | None = None
    spacecraft: Floats | None = None
    satellites: Floats | None = None
    wavelength_m: Floats | None = None
    """The range that one cycle of wind-up adds, if the file names the carrier."""
    span_s: Floats | None = None
    """For a phase difference, the time since the epoch before."""
    slipped: NDArray[np.bool_] | None = None

    def __getitem__(self, chosen: Any) -> "Observed":
        return Observed(*(None if v is None else v[chosen] for v in vars(self).values()))  # type: ignore[arg-type]


def _satellite_names(texts: NDArray[np.str_]) -> NDArray[np.str_]:
    """7, g7 and PRN 07 all mean G07."""
    distinct, which = np.unique(np.strings.upper(texts), return_inverse=True)
    numbers = [name.removeprefix("PRN").removeprefix("G").strip() for name in distinct.tolist()]
    names = [
        f"G{number:0>2}" if number.isdecimal() and len(number) <= 2 else name
        for name, number in zip(distinct, numbers, strict=True)
    ]
    return np.array(names)[which]


class _Repeats:
    """Finds the rows that were there before. They would shrink the covariance, and add nothing."""

    def __init__(self) -> None:
        self._earlier: deque[tuple[int, int, NDArray[np.uint64]]] = deque(maxlen=_BLOCKS_COMPARED)

    def among(self, block: Observed) -> NDArray[np.bool_]:
        time = block.time.tai.view(np.int64)
        letters = block.satellite.view(np.uint32).reshape(len(time), -1).astype(np.uint64)
        keys = np.zeros(len(time), np.uint64)
        for column in (*letters.T[::-1], block.antenna.astype(np.uint64), time.view(np.uint64)):
            keys = (keys + column) * _HASH_FACTOR
        keys += block.shift.view(np.uint64)
        ordered, found = np.sort(keys), np.zeros(len(keys), bool)
        if (ordered[1:] == ordered[:-1]).any():
            found[:] = True
            found[np.unique(keys, return_index=True)[1]] = False
        earliest, latest = time.min(), time.max()
        for start, stop, known in self._earlier:
            if start <= latest and earliest <= stop:
                rows = np.flatnonzero((start <= time) & (time <= stop))
                places = np.searchsorted(known, keys[rows]) % len(known)
                found[rows] |= known[places] == keys[rows]
        self._earlier.append((earliest, latest, ordered))
        return found


def _complete(rows: Rows, numbers: Sequence[str], texts: Sequence[str]) -> Rows:
    """The rows that have every cell of their measurement."""
    blanks = {name: np.isnan(rows[name]) for name in numbers}
    blanks |= {name: rows[name] == "" for name in texts}
    lacking = np.logical_or.reduce(list(blanks.values()))
    if not lacking.any():
        return rows
    first = lacking.argmax()
    name = next(name for name, blank in blanks.items() if blank[first])
    _left_out(rows.path, rows.lines[lacking], f"has no {name}")
    return rows.select(~lacking)


def _left_out(path: FilePath, lines: NDArray[np.int64], cause: str) -> None:
    more = f" (as are {len(lines) - 1:,} more, up to line {lines[-1]})" if len(lines) > 1 else ""
    file_warning(path, int(lines[0]), f"{cause}, and is left out{more}")


def _observed(rows: Rows, antennas: Sequence[str]) -> Observed:
    attitude, spacecraft, satellites = (
        rows.stack(*group) if group[0] in rows.columns else None for group in _GROUPS
    )
    numbers = np.full(len(rows), NO_ANTENNA, np.int16)
    with located(rows.path, rows.lines):
        check_shift(rows["doppler"])
        if "antenna" in rows.columns:
            numbers = antenna_numbers(rows["antenna"], antennas)
        if attitude is not None:
            check_quaternions(attitude[:, :4], "q1 to q4")
            attitude[:, 4:] = np.radians(attitude[:, 4:])
        if satellites is not None:
            near = np.zeros(3) if spacecraft is None else spacecraft[:, :3]
            check_apart(near, satellites[:, :3], "sv_x_km to sv_z_km")
            drift = rows.columns.get(DRIFT, np.zeros(len(rows)))
            check_shift(drift, DRIFT)
            satellites = np.column_stack([1e3 * satellites, drift])
    spacecraft = None if spacecraft is None else 1e3 * spacecraft
    names = _satellite_names(rows["sv"])
    return Observed(rows["time"], names, numbers, rows["doppler"], attitude, spacecraft, satellites)


def read_table(path: FilePath, antennas: Sequence[str]) -> Iterator[Observed]:
    """Block by block. Of each group of columns, all must be there or none.

    An optional column that is empty counts as absent. A row with a blank cell is left out, and one
    that repeats another counts once.
    """
    table = Table(path, KNOWN)

    def is_given(name: str) -> bool:
        return name in table and not table.is_empty(name)

    numbers = ["doppler"]
    for group in _GROUPS:
        if any(map(is_given, group)):
            numbers += group
    if SATELLITE_STATE[0] in numbers and is_given(DRIFT):
        numbers.append(DRIFT)
    texts = ["sv", "antenna"] if is_given("antenna") else ["sv"]
    clock, repeats, empty = TimeColumns(table), _Repeats(), True
    if not clock.name:
        clock.refuse_unusable()
        raise table.refusal("there is no column 'time'")
    for block in table.blocks(
        texts=[*texts, *clock.columns], numbers=numbers, blank_allowed=numbers
    ):
        if len(antennas) == 1 and "antenna" in texts:
            block.columns["antenna"] = np.where(
                block["antenna"] == "", antennas[0], block["antenna"]
            )
        if not len(rows := _complete(block, numbers, [*texts, clock.name])):
            continue
        empty = False
        rows.columns["time"] = clock.instants(rows)
        observed = _observed(rows, antennas)
        if (repeated := repeats.among(observed)).any():
            _left_out(path, rows.lines[repeated], "repeats an earlier measurement")
            observed = observed[~repeated]
        if len(observed.shift):
            yield observed
    if empty:
        cause = "there are no rows below the header with every cell of a measurement"
        raise file_error(path, table.header_line, cause)


def table_columns(block: DopplerMeasurements) -> dict[str, Any]:
    """Measurements under the names that `read_table` reads."""
    spacecraft = block.rows(layout.POSITION, 6)
    values = [
        block.time,
        block.satellite,
        block.antenna,
        block.doppler,
        *block.rows(layout.QUATERNION, 4),
        *np.degrees(block.rows(layout.RATE_BODY)),
        *spacecraft / 1e3,
        *(spacecraft + block.rows(layout.SIGHT, 6)) / 1e3,
        *block.rows(layout.SATELLITE_DRIFT, 1),
    ]
    return dict(zip(KNOWN, values, strict=True))
