"""The GPS constellation, from whichever files describe it."""

from collections.abc import Sequence
from pathlib import Path

from polhode.core.errors import InputError
from polhode.doppler.gps.almanac import AlmanacConstellation
from polhode.doppler.gps.base import Constellation
from polhode.doppler.gps.broadcast import BroadcastConstellation
from polhode.doppler.gps.elements import ElementConstellation
from polhode.doppler.gps.nominal import NominalConstellation
from polhode.doppler.gps.precise import PreciseConstellation
from polhode.formats.registry import detect

_KINDS = {
    "gnss.sp3": "SP3",
    "gnss.rinex_navigation": "broadcast",
    "gnss.almanac": "almanac",
    "elements.tle": "TLE",
    "elements.omm": "TLE",
}


def load_constellation(paths: Sequence[Path]) -> Constellation:
    """From files of one kind, or the built-in constellation if there are none."""
    readers = [detect(path, _KINDS) for path in paths]
    kinds = sorted({_KINDS[reader.__name__.removeprefix("polhode.formats.")] for reader in readers})
    if len(kinds) > 1:
        raise InputError(f"mixes {' and '.join(kinds)} files; give one kind", "doppler.gps")
    contents = [reader.read(path) for reader, path in zip(readers, paths, strict=True)]
    if kinds == ["SP3"]:
        return PreciseConstellation(contents)
    if kinds == ["broadcast"]:
        return BroadcastConstellation(contents)
    if kinds == ["almanac"]:
        return AlmanacConstellation(contents)
    if kinds == ["TLE"]:
        return ElementConstellation([one for sets in contents for one in sets])
    return NominalConstellation()
