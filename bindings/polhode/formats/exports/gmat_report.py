"""GMAT's report: a table whose columns are named like `Sat.EarthMJ2000Eq.X`."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from polhode.core.constants import DAY_S
from polhode.core.quantity import Floats
from polhode.formats.ccsds.attitude_types import from_quaternions
from polhode.formats.ccsds.message import Keywords, RawSegment
from polhode.formats.ccsds.sampling import disagreement
from polhode.formats.description import Description
from polhode.formats.segments import AttitudeSegment, EphemerisSegment, Segment, describe_segments
from polhode.formats.signatures import GMAT_EPOCH
from polhode.formats.tables.table import Rows, Table
from polhode.formats.text import FilePath, file_error, file_warning, located, read_head
from polhode.time.instants import Instants, add_seconds, to_tai

_STATE = ("X", "Y", "Z", "VX", "VY", "VZ")
_QUATERNION = ("Q1", "Q2", "Q3", "Q4")
_RATE = ("AngularVelocityX", "AngularVelocityY", "AngularVelocityZ")
_FRAMES = {"EarthMJ2000Eq": "EME2000", "EarthICRF": "ICRF", "EarthFixed": "ITRF"}
_DEFAULT_FRAME = "EarthMJ2000Eq"
_A1_MINUS_TAI_S = 0.0343817
_UNIX_EPOCH_DAY = 10587.5  # GMAT's modified Julian date counts from JD 2,430,000
_LATEST_DAY = 70_000.0


def _table(path: FilePath) -> Table:
    return Table(path, [found[0] for found in re.finditer(GMAT_EPOCH, read_head(path), re.I)])


def _owners(table: Table, fields: Sequence[str]) -> list[str]:
    """What precedes the fields in the names of columns, where the table has them all."""
    owners = dict.fromkeys(name.rpartition(".")[0] for name in table.headers)
    return [owner for owner in owners if all(f"{owner}.{field}" in table for field in fields)]


def _dated_rows(table: Table, spacecraft: str, names: Sequence[str]) -> tuple[Instants, str, Rows]:
    """The times, their scale and the columns. The spacecraft's own epoch is preferred."""
    found = filter(None, (re.fullmatch(GMAT_EPOCH, name, re.I) for name in table.headers))
    epochs = [each for each in found if each[2].upper() != "TDB"]
    if not epochs:
        cause = f"has no epoch in UTC, TAI, TT or A1; report {spacecraft}.UTCGregorian"
        raise file_error(table.path, table.header_line, cause)
    epoch = min(epochs, key=lambda each: (each[1] != spacecraft, each[3].lower() != "gregorian"))
    column, stated = epoch[0], epoch[2].upper()
    scale = "TAI" if stated == "A1" else stated
    if epoch[3].lower() == "gregorian":
        rows = table.read(numbers=names, times=[column], scale=scale)
        times = rows[column]
    else:
        rows = table.read(numbers=[column, *names])
        days = rows[column]
        rows.require(
            (days > 0) & (days < _LATEST_DAY), column, "is not a GMAT modified Julian date"
        )
        nanoseconds = np.rint((days - _UNIX_EPOCH_DAY) * DAY_S * 1e9).astype(np.int64)
        times = to_tai(nanoseconds.view("M8[ns]"), scale)
    return add_seconds(times, -_A1_MINUS_TAI_S) if stated == "A1" else times, scale, rows


def _runs(
    table: Table, spacecraft: str, names: Sequence[str]
) -> Iterator[tuple[Floats, Any, dict[str, Any]]]:
    """The values, lines and common fields of each segment. A manoeuvre starts one."""
    times, scale, rows = _dated_rows(table, spacecraft, names)
    order = np.arange(len(rows))
    if times[-1] < times[0]:  # propagated backwards
        order = order[::-1]
    values, lines = rows.stack(*names)[order], rows.lines[order]
    raw = RawSegment(Keywords(table.path, None), "", "text", lines=lines.tolist())
    raw.metadata.add("TIME_SYSTEM", scale, None)
    raw.metadata.add("OBJECT_NAME", spacecraft, None)
    for run, common in raw.runs(times[order], values):
        yield values[run], lines[run], common


def _lacking(table: Table, fields: Sequence[str]) -> Exception:
    cause = f"this GMAT report must have the columns {', '.join(fields)} of a spacecraft"
    return file_error(table.path, table.header_line, f"{cause}; found: {', '.join(table.headers)}")


def read(path: FilePath) -> list[EphemerisSegment]:
    """The Cartesian states of each spacecraft, which GMAT gives in km and km/s."""
    table = _table(path)
    if not (owners := _owners(table, _STATE)):
        raise _lacking(table, _STATE)
    segments: list[EphemerisSegment] = []
    for spacecraft in dict.fromkeys(owner.partition(".")[0] for owner in owners):
        own = [owner for owner in owners if owner.partition(".")[0] == spacecraft]
        systems = {owner.partition(".")[2] or _DEFAULT_FRAME: owner for owner in own}
        system = next((name for name in _FRAMES if name in systems), None)
        if system is None:
            cause = f"the report does not define the coordinate system {', '.join(systems)}"
            remedy = f"report the state in one of {', '.join(_FRAMES)}"
            raise file_error(path, table.header_line, f"{cause}; {remedy}")
        names = [f"{systems[system]}.{field}" for field in _STATE]
        segments += [
            EphemerisSegment(
                **common,
                frame=_FRAMES[system],
                position_m=1e3 * values[:, :3],
                velocity_m_s=1e3 * values[:, 3:],
            )
            for values, _, common in _runs(table, spacecraft, names)
        ]
    return segments


def read_attitude(path: FilePath) -> list[AttitudeSegment]:
    """The quaternions from MJ2000Eq to the body, scalar last, and any body rates in deg/s."""
    table = _table(path)
    if not (owners := _owners(table, _QUATERNION)):
        raise _lacking(table, _QUATERNION)
    if len(owners) > 1:
        cause = f"holds the attitudes of {', '.join(owners)}; report only one"
        raise file_error(path, table.header_line, cause)
    has_rates = owners[0] in _owners(table, _RATE)
    names = [
        f"{owners[0]}.{field}" for field in (_QUATERNION + _RATE if has_rates else _QUATERNION)
    ]
    segments = []
    for values, lines, common in _runs(table, owners[0], names):
        with located(path, lines):
            quaternion = from_quaternions(values[:, :4]).as_quat()
        rate = np.radians(values[:, 4:]) if has_rates else None
        segment = AttitudeSegment(**common, frame="EME2000", quaternion=quaternion, rate_rad_s=rate)
        if cause := disagreement(segment)[1]:
            file_warning(path, int(lines[0]), cause)
        segments.append(segment)
    return segments


def describe(path: FilePath) -> Description | None:
    """None for a report with neither states nor attitudes, which is just a table."""
    table = _table(path)
    found: dict[str, Sequence[Segment]] = {}
    if _owners(table, _STATE):
        found["orbit"] = read(path)
    if _owners(table, _QUATERNION):
        found["attitude"] = read_attitude(path)
    if not found:
        return None
    details = {"holds": " and ".join(found), "columns": ", ".join(table.headers)}
    return describe_segments("GMAT report", next(iter(found.values())), details)
