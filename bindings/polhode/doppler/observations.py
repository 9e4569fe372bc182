"""Doppler from tables and RINEX files, as one stream in order of time."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.doppler.measurements import antenna_numbers, check_shift
from polhode.doppler.phase import phase_changes
from polhode.doppler.settings import Doppler
from polhode.doppler.table import NO_ANTENNA, Observed, read_table
from polhode.formats.gnss.rinex_observation import CARRIER_HZ, ObservationFile
from polhode.formats.signatures import detect, format_of, rinex_type
from polhode.formats.text import file_error, located, read_head
from polhode.time.instants import as_instants, format_time
from polhode_engine.doppler.geometry import LIGHT_SPEED

_FEWEST_CHANGES = 2048


def _read_rinex(path: Path, antennas: Sequence[str], doppler: Doppler) -> Iterator[Observed]:
    if format_of(path) == "RINEX navigation":
        raise file_error(path, None, "is not an observation file; navigation goes in doppler.gps")
    if doppler.signal == "phase":
        blocks = phase_changes(path, ignore_ionosphere=doppler.ignore_ionosphere)
    else:
        blocks = _doppler(path, doppler.signal)
    for block, names in blocks:
        if np.isin(names, antennas).all():  # else it is only a serial number
            block = dataclasses.replace(block, antenna=antenna_numbers(names, antennas))
        yield block


def _doppler(path: Path, signal: str | None) -> Iterator[tuple[Observed, NDArray[np.str_]]]:
    file = ObservationFile(path)
    codes = [code for code, _ in file.header.observables("G")]
    offered = [code for code in codes if code[0] == "D" and code[1:2] in CARRIER_HZ]
    code = next((code for code in offered if code.startswith(signal or "D")), None)
    if code is None:
        cause = f"has no GPS Doppler {signal or ''}".rstrip()
        hint = '; for its carrier, set doppler.signal = "phase"' * any(c[0] == "L" for c in codes)
        raise file_error(path, None, f"{cause}; its GPS observables are {' '.join(codes)}{hint}")
    empty, hertz = True, CARRIER_HZ[code[1]]
    for block in file.blocks([code], systems="G"):
        if code in block.values:
            present, empty = ~np.isnan(block.values[code]), False
            shift = block.values[code][present] / hertz
            with located(path, 0):
                check_shift(shift, code)
            numbers = np.full(len(shift), NO_ANTENNA, np.int16)
            found = Observed(block.time[present], block.satellite[present], numbers, shift)
            wavelength = np.full(len(shift), LIGHT_SPEED / hertz)
            yield dataclasses.replace(found, wavelength_m=wavelength), block.antenna[present]
    if empty:
        raise file_error(path, None, f"has no GPS values of {code}")


def _read(path: Path, doppler: Doppler, antennas: Sequence[str]) -> Iterator[Observed]:
    rinex = rinex_type(read_head(path))
    if doppler.signal == "phase" and not rinex:
        detect(path, ["RINEX observation"])
    ordered = doppler.needs_time_order or len(doppler.observations) > 1
    before = as_instants([])
    for block in _read_rinex(path, antennas, doppler) if rinex else read_table(path, antennas):
        if not doppler.over_intervals:  # so that tables and RINEX files can be merged
            block = dataclasses.replace(block, wavelength_m=None)
        if block.antenna[0] == NO_ANTENNA and len(antennas) > 1 and not doppler.hand_off:
            place = "its header's antenna number" if rinex else "an antenna column"
            cause = f"does not say which of {', '.join(antennas)} took it; name one in {place}"
            raise file_error(path, None, f"{cause}, or set doppler.hand_off = true")
        times, before = np.concatenate([before, block.time]), block.time[-1:]
        if ordered and (back := times[1:] < times[:-1]).any():
            when = format_time(times[1:][back][0])
            cause = "sort it by time, as several files, a receiver clock and a saved state need"
            raise file_error(path, None, f"goes back in time to {when} UTC; {cause}")
        yield block


def _joined(blocks: Sequence[Observed]) -> Observed:
    columns = list(zip(*(vars(block).values() for block in blocks), strict=True))
    return Observed(*(None if c[0] is None else np.concatenate(c) for c in columns))  # type: ignore[arg-type]


def _in_order(block: Observed) -> Observed:
    """By time and then satellite, so that it does not matter which file held which."""
    block = block[np.lexsort((block.antenna, block.satellite, block.time))]
    twice = (block.time[1:] == block.time[:-1]) & (block.satellite[1:] == block.satellite[:-1])
    twice &= block.antenna[1:] == block.antenna[:-1]
    if twice.any():
        row = int(twice.argmax())
        which = f"{block.satellite[row]} at {format_time(block.time[row])} UTC"
        raise InputError(f"{which} is there twice; do files overlap?", "doppler.observations")
    return block


def read_observations(doppler: Doppler, antennas: Sequence[str]) -> Iterator[Observed]:
    """A file is open only while the stream passes through its span."""
    if doppler.signal != "phase":
        yield from _merged(doppler, antennas)
        return
    # Slips are sought block by block, so a full one waits to take in a short last one.
    full: list[Observed] = []
    filling: list[Observed] = []
    for block in _merged(doppler, antennas):
        filling.append(block)
        if sum(len(each.time) for each in filling) >= _FEWEST_CHANGES:
            if full:
                yield _joined(full)
            full, filling = filling, []
    yield _joined(full + filling)


def _merged(doppler: Doppler, antennas: Sequence[str]) -> Iterator[Observed]:
    paths = doppler.observations
    if len(paths) == 1:
        yield from _read(paths[0], doppler, antennas)
        return
    waiting, forms = [], set()
    for path in paths:
        first = next(_read(path, doppler, antennas))
        waiting.append((first.time[0], path))
        forms.add((*(part is None for part in vars(first).values()), first.antenna[0] < 0))
    if len(forms) > 1:
        raise InputError("the files must all hold the same kinds of column", "doppler.observations")
    waiting.sort(reverse=True)
    # Each file is due again at the last time read from it; everything before that is complete.
    due = [(start, _read(path, doppler, antennas)) for start, path in waiting]
    held: list[Observed] = []
    while due:
        _, stream = due.pop()
        if (block := next(stream, None)) is not None:
            held.append(block)
            due = sorted([*due, (block.time[-1], stream)], key=lambda pair: pair[0], reverse=True)
        rows = _joined(held)
        complete = rows.time < due[-1][0] if due else np.full(len(rows.time), True)
        held = [rows[~complete]]
        if complete.any():
            yield _in_order(rows[complete])
