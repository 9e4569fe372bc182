"""ANTEX files: where each navigation satellite's antenna lies from its centre of mass."""

import re
from dataclasses import dataclass

import numpy as np

from polhode.formats.description import Description, distinct, listed
from polhode.formats.gnss.fixed_width import FixedWidthReader
from polhode.formats.signatures import detect
from polhode.formats.text import FilePath
from polhode.time.instants import Instant, as_instants

_LARGEST_OFFSET_MM = 10_000.0


@dataclass(frozen=True, kw_only=True)
class SatelliteAntenna:
    """The antenna of the satellite that had a name, such as G07, for a span of time."""

    satellite: str
    start: Instant | None
    stop: Instant | None
    offsets_m: dict[str, tuple[float, float, float]]
    """By frequency, such as G01 for L1. Z points to the Earth, and X to the side of the Sun."""
    model: str
    """The model and its release, such as IGS14_2108, or nothing."""


def _label(lines: FixedWidthReader) -> str:
    return "".join(lines.text[60:].split()).upper()


def _offset_m(lines: FixedWidthReader) -> tuple[float, float, float]:
    x, y, z = (lines.real(at, at + 10, "an offset in millimetres") for at in (0, 10, 20))
    if max(abs(x), abs(y), abs(z)) > _LARGEST_OFFSET_MM:
        raise lines.bad_field(0, 30, "offsets of under 10 m, in millimetres")
    return x / 1e3, y / 1e3, z / 1e3


def _antenna(lines: FixedWidthReader) -> SatelliteAntenna | None:
    """The record that has just started, or None if it is a receiver's."""
    while not lines.next_line("an antenna"):
        pass
    if _label(lines) != "TYPE/SERIALNO":
        raise lines.bad_field(60, 80, "the label TYPE / SERIAL NO")
    name, model, frequency = lines.text[20:40].strip().upper(), "", ""
    # A receiver's serial number may look like a satellite's name, but has no launch beside it.
    of_satellite = re.fullmatch(r"[A-Z]\d\d", name) and (
        lines.text[40:60].strip() or lines.text.upper().startswith("BLOCK")
    )
    valid: dict[str, Instant] = {}
    offsets: dict[str, tuple[float, float, float]] = {}
    while True:
        lines.next_line("an antenna")
        match label := _label(lines):
            case "ENDOFANTENNA":
                break
            case "STARTOFANTENNA":
                raise lines.error("the antenna above has no END OF ANTENNA")
            case _ if not of_satellite:
                pass
            case "VALIDFROM" | "VALIDUNTIL":
                valid[label] = as_instants(np.datetime64(lines.reading(0, 60), "ns"), "GPS")
            case "SINEXCODE":
                model = lines.text[:60].strip().upper()
            case "STARTOFFREQUENCY":
                frequency = lines.satellite(3)
            case "ENDOFFREQUENCY":
                if frequency not in offsets:
                    raise lines.error("this frequency has no line NORTH / EAST / UP")
                frequency = ""
            case "NORTH/EAST/UP" if frequency:  # outside a frequency, it holds their errors
                offsets[frequency] = _offset_m(lines)
            case _ if "VALID" in lines.text.upper() and label != "COMMENT":
                raise lines.bad_field(60, 80, "the label VALID FROM or VALID UNTIL")
    if not of_satellite:
        return None
    if not offsets:
        raise lines.error(f"the antenna of {name} has no offsets")
    start, stop = valid.get("VALIDFROM"), valid.get("VALIDUNTIL")
    return SatelliteAntenna(satellite=name, start=start, stop=stop, offsets_m=offsets, model=model)


def read_antex(path: FilePath) -> list[SatelliteAntenna]:
    """The satellites' antennas. Receivers' antennas, and variations with direction, are skipped."""
    detect(path, ["ANTEX"])
    lines = FixedWidthReader(path)
    if not (first := next(iter(lines))).lstrip().startswith("1."):
        raise lines.error(
            f"ANTEX {first.split()[0]} is not supported; only versions 1.x can be read"
        )
    while _label(lines) != "ENDOFHEADER":
        lines.next_line("the header")
    antennas = []
    for _ in lines:
        if _label(lines) == "STARTOFANTENNA":
            antennas.append(_antenna(lines))
        elif _label(lines) != "COMMENT":
            raise lines.bad_field(60, 80, "the label START OF ANTENNA")
    return [antenna for antenna in antennas if antenna]


def describe(path: FilePath) -> Description:
    """The span runs from the first antenna's start to the last one's."""
    antennas = read_antex(path)
    starts = [antenna.start for antenna in antennas if antenna.start is not None]
    return Description(
        format="ANTEX",
        objects=sorted(distinct(antenna.satellite for antenna in antennas)),
        start=min(starts, default=None),
        stop=max(starts, default=None),
        frame="each satellite's body",
        time_system="GPS",
        details={
            "satellite antennas": len(antennas),
            "model": listed(antenna.model or "unnamed" for antenna in antennas) or "none",
        },
    )
