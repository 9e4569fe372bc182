"""The CSV table of measurements: a shift a row, and as much of its geometry as the user has."""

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
from polhode.formats.text import FilePath, file_error, located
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


def _refuse_repeats(rows: Rows, satellites: NDArray[np.str_], antennas: NDArray[np.int16]) -> None:
    """A row that is there twice would shrink the covariance, and add nothing."""
    if np.diff(np.sort(rows["doppler"])).all():  # as nearly always, and far quicker to find
        return
    columns = (rows["doppler"], antennas, satellites, rows["time"])
    order = np.lexsort(columns)
    same = np.all([column[order[1:]] == column[order[:-1]] for column in columns], axis=0)
    if same.any():
        first, again = (int(rows.lines[row]) for row in order[same.argmax() :][:2])
        raise file_error(rows.path, again, f"repeats the measurement of line {first}; remove one")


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
    _refuse_repeats(rows, names, numbers)
    return Observed(rows["time"], names, numbers, rows["doppler"], attitude, spacecraft, satellites)


def read_table(path: FilePath, antennas: Sequence[str]) -> Iterator[Observed]:
    """Block by block. Of each group of columns, all must be there or none."""
    table = Table(path, KNOWN)
    numbers = ["doppler", DRIFT] if DRIFT in table else ["doppler"]
    for group in _GROUPS:
        if any(name in table for name in group):
            numbers += group
    texts = ["sv", "antenna"] if "antenna" in table else ["sv"]
    clock, empty = TimeColumns(table), True
    if not clock.name:
        clock.refuse_unusable()
        cause = f"there is no column 'time'; found: {', '.join(table.headers)}"
        raise file_error(path, table.header_line, cause)
    for rows in table.blocks(texts=[*texts, *clock.columns], numbers=numbers):
        empty = False
        rows.columns["time"] = clock.instants(rows)
        yield _observed(rows, antennas)
    if empty:
        raise file_error(path, table.header_line, "there are no rows below the header")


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
