"""MMS definitive and predicted ephemerides (DEFEPH, PREDEPH)."""

import re

from polhode.formats.ccsds.message import Keywords, RawSegment
from polhode.formats.description import Description
from polhode.formats.segments import EphemerisSegment, describe_segments
from polhode.formats.signatures import DEFEPH_TITLES
from polhode.formats.text import FilePath, file_error, read_lines

_COLUMNS = ["X", "Y", "Z", "VX", "VY", "VZ", "MASS"]
_UNITS = ["KM"] * 3 + ["KM/SEC"] * 3 + ["KG"]
_AS_IN_AN_OEM = {
    "SPACECRAFT": "OBJECT_NAME",
    "STOPTIME": "STOP_TIME",
}


def read(path: FilePath) -> list[EphemerisSegment]:
    raw = RawSegment(Keywords(path, None), "", "text")
    header, columns = raw.metadata, list[str]()
    header.add("TIME_SYSTEM", "UTC", None)
    for number, line in enumerate(map(str.strip, read_lines(path)), 1):
        if titles := re.match(DEFEPH_TITLES, line, re.IGNORECASE):
            columns = titles[1].upper().split()
            if columns not in (_COLUMNS, _COLUMNS[:6]):
                raise file_error(path, number, f"expected the columns {' '.join(_COLUMNS)}")
        elif not columns:
            key, _, value = line.partition("=")
            key = key.strip().upper()
            header.add(_AS_IN_AN_OEM.get(key, key), value.partition("(")[0], number)
        elif line[:1].isalpha() and not raw.rows:
            if line.upper().split() != _UNITS[: len(columns)]:
                raise file_error(path, number, f"expected the units {' '.join(_UNITS)}")
        elif line:
            raw.rows.append(line)
            raw.lines.append(number)
    header.choice("PRINCIPALPLANE", ["EQUATORIAL"], "EQUATORIAL")
    frame = header.name("REFERENCEFRAME")
    times, values = raw.parse(widths=[1 + len(columns)], kept=slice(1, None))
    return [
        EphemerisSegment(
            **common,
            center=header.name("CENTRALBODY"),
            frame="EME2000" if frame == "MEAN OF J2000" else frame,
            position_m=1e3 * values[rows, :3],
            velocity_m_s=1e3 * values[rows, 3:6],
            mass_kg=values[rows, 6] if "MASS" in columns else None,
        )
        for rows, common in raw.runs(times, values)
    ]


def describe(path: FilePath) -> Description:
    segments = read(path)
    details = {"centre": segments[0].center}
    if (mass_kg := segments[-1].mass_kg) is not None:
        details["last mass"] = f"{mass_kg[-1]:.2f} kg"
    return describe_segments("MMS DEFEPH", segments, details)
