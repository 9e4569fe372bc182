"""RINEX 2 to 4 navigation files. GPS ephemerides are read; other systems are only counted."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polhode.formats.description import Description
from polhode.formats.gnss.fixed_width import FixedWidthReader
from polhode.formats.gnss.rinex_header import header_labels, read_version
from polhode.formats.gnss.sp3 import GPS_ZERO, WEEK_S
from polhode.formats.signatures import detect
from polhode.formats.text import FilePath
from polhode.time.instants import Dated, Instants, add_seconds, seconds_since, to_tai

# A GPS record's fields, line by line, named as in IS-GPS-200. Those that are not used are None.
_RECORD = (
    (None, "af0", "af1", "af2"),
    (None, "crs", "delta_n", "m0"),
    ("cuc", "e", "cus", "sqrt_a"),
    ("toe", "cic", "omega0", "cis"),
    ("i0", "crc", "omega", "omega_dot"),
    ("idot", None, None, None),
    (None, "health", None, None),
    (None, "fit_hours", None, None),
)
_FIELDS = [name for row in _RECORD for name in row if name]
_WIDTH = 19


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BroadcastOrbits(Dated):
    """GPS ephemerides, in the order of the file."""

    satellite: NDArray[np.str_]
    orbit_epoch: Instants
    """The time of ephemeris."""
    clock_epoch: Instants
    parameters: dict[str, NDArray[np.float64]]
    """By their names in IS-GPS-200, in metres, seconds and radians."""
    version: float
    other_records: dict[str, int]
    """How many records of each other system were skipped."""

    def __repr__(self) -> str:
        return f"<BroadcastOrbits: {len(self.satellite)} GPS ephemerides>"


def _record(lines: FixedWidthReader, indent: int) -> list[float]:
    values = {}
    for row, names in enumerate(_RECORD):
        if row and (lines.next_line("an ephemeris")[:indent].strip() or not lines.text):
            raise lines.error(f"a GPS ephemeris has {len(_RECORD)} lines, but this one has {row}")
        for place, name in enumerate(names):
            if name:
                start, blank = indent + place * _WIDTH, 0.0 if name == "fit_hours" else None
                values[name] = lines.real(start, start + _WIDTH, f"a number ({name})", blank)
    if not (0 <= values["e"] < 0.5 and 2500 < values["sqrt_a"] < 8200):
        values["health"] = 63.0  # no GPS orbit is like this, so it is marked unhealthy
    return list(values.values())


def read_rinex_navigation(path: FilePath) -> BroadcastOrbits:
    """The GPS ephemerides of a RINEX navigation file."""
    detect(path, ["RINEX navigation"])
    lines = FixedWidthReader(path)
    version = read_version(lines, newest=4)
    for _ in header_labels(lines):
        pass
    indent = 3 if version < 3 else 4
    satellites, readings, records = [], [], []
    others, skipping = Counter[str](), False
    for line in lines:
        if version >= 4:
            # A line with > heads each record. Of GPS's messages, only LNAV is read.
            if line.startswith(">"):
                kind, system, message, *_ = [*line[1:].upper().split(), "", "", ""]
                skipping = (kind, system[:1], message) != ("EPH", "G", "LNAV")
                if skipping and kind == "EPH":
                    others[system[:1]] += 1
                continue
            if skipping:
                continue
        if not line[:indent].strip():
            if not skipping:
                raise lines.error("an ephemeris must start here, with its satellite")
            continue
        name = f"G{lines.integer(0, 2, 'a PRN'):02}" if version < 3 else lines.satellite(0)
        if skipping := name[0] != "G":
            others[name[0]] += 1
            continue
        satellites.append(name)
        readings.append(lines.reading(indent - 1, indent + _WIDTH))
        records.append(_record(lines, indent))
    parameters = dict(zip(_FIELDS, np.reshape(records, (-1, len(_FIELDS))).T, strict=True))
    clock = to_tai(np.array(readings, "M8[ns]"), "GPS")
    # The week number is not trusted: writers disagree on its rollover and on the week's edge.
    lead = parameters["toe"] - seconds_since(GPS_ZERO, clock) % WEEK_S
    orbit = add_seconds(clock, np.rint((lead + WEEK_S / 2) % WEEK_S - WEEK_S / 2))
    return BroadcastOrbits(
        satellite=np.array(satellites, np.str_),
        orbit_epoch=orbit,
        clock_epoch=clock,
        parameters=parameters,
        version=version,
        other_records=dict(others),
    )


def describe(path: FilePath) -> Description:
    orbits = read_rinex_navigation(path)
    details: dict[str, object] = {
        "GPS ephemerides": len(orbits.satellite),
        "unhealthy": int(np.count_nonzero(orbits.parameters["health"])),
    }
    if orbits.other_records:
        counts = sorted(orbits.other_records.items())
        details["not read"] = ", ".join(f"{count} of system {system}" for system, count in counts)
    return Description(
        format=f"RINEX {orbits.version:.2f} navigation",
        objects=np.unique(orbits.satellite).tolist(),
        start=min(orbits.orbit_epoch, default=None),
        stop=max(orbits.orbit_epoch, default=None),
        frame="WGS 84 (Earth-fixed)",
        time_system="GPS",
        details=details,
    )
