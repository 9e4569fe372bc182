"""Reading a file by what it holds, whichever format and syntax it is in."""

import importlib
from typing import Any

from polhode.formats.elements.element_set import ElementSet
from polhode.formats.segments import AttitudeSegment, EphemerisSegment
from polhode.formats.signatures import FORMATS, detect
from polhode.formats.text import FilePath, located
from polhode.time.scales import scale_name


def reader_of(format_name: str) -> Any:
    """The module that reads a format. It is imported on first use."""
    return importlib.import_module(f"polhode.formats.{FORMATS[format_name][0]}")


def _read_dated(path: FilePath, *formats: str, function: str = "read") -> list[Any]:
    """`inspect` can show times on a mission's own clock, but nothing can be computed from them."""
    reader = reader_of(detect(path, formats))
    # A format that holds several kinds of record has a function for each further kind.
    records: list[Any] = getattr(reader, function, reader.read)(path)
    with located(path, 0):
        for system in {record.time_system for record in records}:
            scale_name(system)
    return records


def read_elements(path: FilePath) -> list[ElementSet]:
    """The element sets of a TLE or OMM file, in the order of the file."""
    return _read_dated(path, "OMM", "TLE")


def read_ephemeris(path: FilePath) -> list[EphemerisSegment]:
    """The segments of an OEM, MMS DEFEPH, SP3 file or GMAT report, each in its own frame."""
    return _read_dated(path, "SP3", "MMS DEFEPH", "OEM", "GMAT report")


def read_attitude(path: FilePath) -> list[AttitudeSegment]:
    """The segments of an AEM, MMS DEFATT or STK file or a GMAT report, each in its own frame."""
    formats = "MMS DEFATT", "AEM", "STK attitude", "GMAT report"
    return _read_dated(path, *formats, function="read_attitude")
