"""Reading a file by what it holds, whichever format and syntax it is in."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from polhode.formats.gnss.sp3_ephemeris import segments_of
from polhode.formats.registry import detect
from polhode.formats.text import FilePath, file_error, located
from polhode.time.scales import scale_name

if TYPE_CHECKING:
    from polhode.formats.elements.element_set import ElementSet
    from polhode.formats.gnss.rinex_navigation import BroadcastOrbits
    from polhode.formats.gnss.rinex_observation import Observations
    from polhode.formats.gnss.sp3 import PreciseOrbits
    from polhode.formats.segments import AttitudeSegment, EphemerisSegment
    from polhode.formats.space_weather import SpaceWeather


def _read_dated(path: FilePath, *formats: str) -> list[Any]:
    """`inspect` can show times on a mission's own clock, but nothing can be computed from them."""
    records: list[Any] = detect(path, formats).read(path)
    with located(path, 0):
        for system in {record.time_system for record in records}:
            scale_name(system)
    return records


def read_elements(path: FilePath) -> "list[ElementSet]":
    """The element sets of a TLE or OMM file, in the order of the file."""
    return _read_dated(path, "elements.tle", "elements.omm")


def read_ephemeris(path: FilePath) -> "list[EphemerisSegment]":
    """The segments of an OEM, MMS DEFEPH or SP3 file, each in its own frame."""
    if not detect(path, ["ccsds.oem", "ccsds.defeph", "gnss.sp3"]).__name__.endswith("sp3"):
        return _read_dated(path, "ccsds.oem", "ccsds.defeph")
    if segments := list(segments_of(read_sp3(path))):
        return segments
    raise file_error(path, None, "has too few positions of any satellite to give an orbit")


def read_attitude(path: FilePath) -> "list[AttitudeSegment]":
    """The segments of an AEM or MMS DEFATT file, each in its own frame."""
    return _read_dated(path, "ccsds.defatt", "ccsds.aem")


def read_space_weather(path: FilePath) -> "SpaceWeather":
    """The indices of a CelesTrak file, CSV or text."""
    weather: SpaceWeather = detect(path, ["space_weather"]).read(path)
    return weather


def read_sp3(path: FilePath) -> "PreciseOrbits":
    """The orbits and clocks of an SP3 file."""
    orbits: PreciseOrbits = detect(path, ["gnss.sp3"]).read(path)
    return orbits


def read_rinex_navigation(path: FilePath) -> "BroadcastOrbits":
    """The GPS ephemerides of a RINEX navigation file."""
    orbits: BroadcastOrbits = detect(path, ["gnss.rinex_navigation"]).read(path)
    return orbits


def read_rinex_observations(path: FilePath, codes: Collection[str] | None = None) -> "Observations":
    """A whole RINEX observation file, or only some of its observables, such as D1C."""
    observations: Observations = detect(path, ["gnss.rinex_observation"]).read(path, codes)
    return observations
