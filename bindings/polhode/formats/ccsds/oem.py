"""CCSDS Orbit Ephemeris Messages, versions 1 to 3, in KVN or XML."""

from collections.abc import Iterator

from polhode.formats.ccsds.message import COMMON_KEYWORDS, Block, read_blocks
from polhode.formats.description import Description, listed
from polhode.formats.segments import EphemerisSegment, describe_segments
from polhode.formats.text import FilePath

_KEYWORDS = (*COMMON_KEYWORDS, "REF_FRAME", "REF_FRAME_EPOCH", "INTERPOLATION")
_STATE = dict.fromkeys("XYZ", "km") | dict.fromkeys(["X_DOT", "Y_DOT", "Z_DOT"], "km/s")


def _blocks(path: FilePath) -> list[Block]:
    return read_blocks(path, "OEM", "STATEVECTOR", lambda block, record: _STATE)


def _segments(block: Block) -> Iterator[EphemerisSegment]:
    metadata = block.metadata
    metadata.check_unknown(_KEYWORDS)
    times, states_km = block.table(widths=(6, 9), kept=slice(6))  # accelerations are not used
    dated = "REF_FRAME_EPOCH" in metadata
    for rows, common in block.pieces(times, states_km):
        yield EphemerisSegment(
            **common,
            center=metadata.name("CENTER_NAME"),
            frame=metadata.name("REF_FRAME"),
            frame_epoch=metadata.time("REF_FRAME_EPOCH", metadata.clock) if dated else None,
            position_m=1e3 * states_km[rows, :3],
            velocity_m_s=1e3 * states_km[rows, 3:],
            interpolation=metadata.name("INTERPOLATION", ""),
            interpolation_degree=metadata.count("INTERPOLATION_DEGREE"),
        )


def read(path: FilePath) -> list[EphemerisSegment]:
    return [segment for block in _blocks(path) for segment in _segments(block)]


def describe(path: FilePath) -> Description:
    blocks = _blocks(path)
    segments = [segment for block in blocks for segment in _segments(block)]
    name = f"CCSDS OEM {blocks[0].version} ({blocks[0].syntax})"
    return describe_segments(name, segments, {"centre": listed(s.center for s in segments)})
