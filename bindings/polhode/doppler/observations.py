"""Doppler from tables and RINEX files, as one stream in order of time."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from polhode.core.errors import InputError
from polhode.doppler.rinex import read_rinex
from polhode.doppler.settings import Doppler
from polhode.doppler.table import NO_ANTENNA, Observed, read_table
from polhode.formats.signatures import detect, format_of, rinex_type
from polhode.formats.text import file_error, read_head
from polhode.time.instants import as_instants, format_time

_SMALLEST_PHASE_BLOCK = 2048


def _read(path: Path, doppler: Doppler, antennas: Sequence[str]) -> Iterator[Observed]:
    rinex = rinex_type(read_head(path))
    if rinex and rinex != "O" and format_of(path) == "RINEX navigation":
        raise file_error(path, None, "is not an observation file; navigation goes in doppler.gps")
    if doppler.signal == "phase" and not rinex:
        detect(path, ["RINEX observation"])
    ordered = doppler.needs_time_order or len(doppler.observations) > 1
    before = as_instants([])
    for block in read_rinex(path, antennas, doppler) if rinex else read_table(path, antennas):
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
    # Cycle slips are detected block by block, so a short last block joins the one before it.
    full: list[Observed] = []
    filling: list[Observed] = []
    for block in _merged(doppler, antennas):
        filling.append(block)
        if sum(len(each.time) for each in filling) >= _SMALLEST_PHASE_BLOCK:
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
    # Read next from the file that is furthest behind; all rows before its time are complete.
    queue = [(start, _read(path, doppler, antennas)) for start, path in waiting]
    held: list[Observed] = []
    while queue:
        _, stream = queue.pop()
        if (block := next(stream, None)) is not None:
            held.append(block)
            queue = sorted(
                [*queue, (block.time[-1], stream)], key=lambda pair: pair[0], reverse=True
            )
        rows = _joined(held)
        complete = rows.time < queue[-1][0] if queue else np.full(len(rows.time), True)
        held = [rows[~complete]]
        if complete.any():
            yield _in_order(rows[complete])
