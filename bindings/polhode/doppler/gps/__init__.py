"""The GPS constellation, from whichever files describe it."""

from collections.abc import Sequence
from pathlib import Path

from polhode.core.errors import InputError
from polhode.doppler.gps.base import Constellation
from polhode.doppler.gps.broadcast import AlmanacConstellation, BroadcastConstellation
from polhode.doppler.gps.elements import ElementConstellation
from polhode.doppler.gps.nominal import NominalConstellation
from polhode.doppler.gps.precise import PreciseConstellation
from polhode.formats import read_elements, read_rinex_navigation, read_sp3
from polhode.formats.gnss.almanac import read_almanac
from polhode.formats.signatures import detect

_KINDS = {
    "SP3": "SP3",
    "RINEX navigation": "broadcast",
    "YUMA or SEM almanac": "almanac",
    "TLE": "TLE",
    "OMM": "TLE",
}


def load_constellation(paths: Sequence[Path]) -> Constellation:
    """From files of one kind, or the built-in constellation if there are none."""
    kinds = sorted({_KINDS[detect(path, _KINDS)] for path in paths})
    if len(kinds) > 1:
        raise InputError(f"mixes {' and '.join(kinds)} files; give one kind", "doppler.gps")
    if kinds == ["SP3"]:
        return PreciseConstellation([read_sp3(path) for path in paths])
    if kinds == ["broadcast"]:
        return BroadcastConstellation([read_rinex_navigation(path) for path in paths])
    if kinds == ["almanac"]:
        return AlmanacConstellation([read_almanac(path) for path in paths])
    if kinds == ["TLE"]:
        return ElementConstellation([one for path in paths for one in read_elements(path)])
    return NominalConstellation()
