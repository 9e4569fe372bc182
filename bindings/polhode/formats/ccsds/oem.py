"""CCSDS Orbit Ephemeris Messages, versions 1 to 3, in KVN or XML."""

from collections.abc import Iterator

from polhode.formats.ccsds.message import COMMON_KEYWORDS, RawSegment, read_raw_segments
from polhode.formats.description import Description, listed
from polhode.formats.segments import EphemerisSegment, describe_segments
from polhode.formats.text import FilePath

_KEYWORDS = (*COMMON_KEYWORDS, "REF_FRAME", "REF_FRAME_EPOCH", "INTERPOLATION")
_STATE = dict.fromkeys("XYZ", "km") | dict.fromkeys(["X_DOT", "Y_DOT", "Z_DOT"], "km/s")


def _segments(raw: RawSegment) -> Iterator[EphemerisSegment]:
    metadata = raw.metadata
    metadata.check_unknown(_KEYWORDS)
    times, states_km = raw.parse(widths=(6, 9), kept=slice(6))  # accelerations are not used
    dated = "REF_FRAME_EPOCH" in metadata
    for rows, common in raw.runs(times, states_km):
        yield EphemerisSegment(
            **common,
            center=metadata.name("CENTER_NAME"),
            frame=metadata.name("REF_FRAME"),
            frame_epoch=metadata.time("REF_FRAME_EPOCH", metadata.scale) if dated else None,
            position_m=1e3 * states_km[rows, :3],
            velocity_m_s=1e3 * states_km[rows, 3:],
            interpolation=metadata.name("INTERPOLATION", ""),
            interpolation_degree=metadata.count("INTERPOLATION_DEGREE"),
        )


def _read(path: FilePath) -> tuple[str, list[EphemerisSegment]]:
    found = read_raw_segments(path, "OEM", "STATEVECTOR", lambda raw, record: _STATE)
    segments = [segment for raw in found for segment in _segments(raw)]
    return f"CCSDS OEM {found[0].version} ({found[0].syntax})", segments


def read(path: FilePath) -> list[EphemerisSegment]:
    return _read(path)[1]


def describe(path: FilePath) -> Description:
    name, segments = _read(path)
    return describe_segments(name, segments, {"centre": listed(s.center for s in segments)})
