"""Doppler from tables and RINEX files, as one stream in order of time.

A RINEX file gives it as recorded, or from time differences of the carrier phase.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode.doppler.measurements import LARGEST_SHIFT, antenna_numbers, check_shift
from polhode.doppler.settings import Doppler
from polhode.doppler.table import NO_ANTENNA, Observed, read_table
from polhode.formats.gnss.rinex_observation import CARRIER_HZ, ObservationFile, Observations
from polhode.formats.signatures import detect, format_of, rinex_type
from polhode.formats.text import file_error, located, read_head
from polhode.time.instants import as_instants, format_time, seconds_since
from polhode_engine.doppler.geometry import LIGHT_SPEED

_SMALLEST_PHASE_BLOCK = 2048
_COLUMNS = ("time", "satellite", "antenna", "clock_offset_s")
_GAP_STEPS = 1.5
_LONGEST_STEP_S = 300.0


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
            cause = f"does not say which of {', '.join(antennas)} received it; name one in {place}"
            raise file_error(path, None, f"{cause}, or set doppler.hand_off = true")
        times, before = np.concatenate([before, block.time]), block.time[-1:]
        if ordered and (back := times[1:] < times[:-1]).any():
            when = format_time(times[1:][back][0])
            cause = (
                "sort it by time, which is needed to merge files, solve for the receiver's clock "
                "or save a state"
            )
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
    same = np.isclose(block.shift[1:], block.shift[:-1], rtol=0, atol=0, equal_nan=True)
    if (differs := twice & ~same).any():
        row = int(differs.argmax())
        which = f"{block.satellite[row]} at {format_time(block.time[row])} UTC"
        raise InputError(
            f"{which} appears twice, with different values; remove one of the two",
            "doppler.observations",
        )
    return block[np.append(True, ~twice)] if twice.any() else block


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


def read_rinex(path: Path, antennas: Sequence[str], doppler: Doppler) -> Iterator[Observed]:
    """The measurements of `doppler.signal`, block by block."""
    file = ObservationFile(path)
    codes = _codes(file, path, doppler.signal)
    if doppler.signal == "phase":
        blocks = _overlapping(file.blocks(codes, systems="G"), codes)
        found = (_phase_differences(each, codes, path, doppler) for each in blocks)
        missing = f"phase at two epochs in a row, at most {_LONGEST_STEP_S:g} s apart"
    else:
        recorded = file.blocks(codes[:1], systems="G")
        found = (_shifts(each, codes[0], path) for each in recorded if codes[0] in each.values)
        missing = f"values of {codes[0]}"
    empty = True
    for observed, names in found:
        if not len(names):
            continue
        empty = False
        if np.isin(names, antennas).all():  # else the header gives only a serial number
            observed = dataclasses.replace(observed, antenna=antenna_numbers(names, antennas))
        yield observed
    if empty:
        raise file_error(path, None, f"has no GPS {missing}")


def _codes(file: ObservationFile, path: Path, signal: str | None) -> list[str]:
    """The file's GPS observables that match the signal."""
    listed = [code for code, _ in file.header.observables("G")]
    prefix = "L" if signal == "phase" else signal or "D"
    if codes := [code for code in listed if code.startswith(prefix) and code[1:2] in CARRIER_HZ]:
        return codes
    wanted = "phase" if signal == "phase" else f"Doppler {signal or ''}".rstrip()
    cause = f"has no GPS {wanted}; its GPS observables are {' '.join(listed)}"
    if signal != "phase" and any(code[0] == "L" for code in listed):
        cause += '; for its carrier, set doppler.signal = "phase"'
    raise file_error(path, None, cause)


def _shifts(block: Observations, code: str, path: Path) -> tuple[Observed, NDArray[np.str_]]:
    """The recorded Doppler shifts, and the header's antenna number for each."""
    rows, hertz = ~np.isnan(block.values[code]), CARRIER_HZ[code[1]]
    shift = block.values[code][rows] / hertz
    with located(path, 0):
        check_shift(shift, code)
    numbers = np.full(len(shift), NO_ANTENNA, np.int16)
    observed = Observed(block.time[rows], block.satellite[rows], numbers, shift)
    wavelength = np.full(len(shift), LIGHT_SPEED / hertz)
    return dataclasses.replace(observed, wavelength_m=wavelength), block.antenna[rows]


def _overlapping(blocks: Iterator[Observations], codes: list[str]) -> Iterator[dict[str, Any]]:
    """The columns of each block, preceded by the last epoch of the block before."""
    held: dict[str, Any] = {}
    for block in blocks:
        own = {key: getattr(block, key) for key in _COLUMNS}
        for code in codes:
            own[code] = block.values.get(code, np.full(len(block.time), np.nan))
            own[f"lost {code}"] = block.lost_lock.get(code, np.full(len(block.time), False))
        yield {key: np.concatenate([held[key], own[key]]) for key in own} if held else own
        last = np.searchsorted(block.time, block.time[-1])
        held = {key: column[last:] for key, column in own.items()}


def _phase_differences(
    block: dict[str, Any], codes: list[str], path: Path, doppler: Doppler
) -> tuple[Observed, NDArray[np.str_]]:
    """Each satellite's mean shift since the epoch before, and the header's antenna number."""
    time, satellite, antenna = block["time"], block["satellite"], block["antenna"]
    epochs, epoch = np.unique(time, return_inverse=True)
    order = np.lexsort((epoch, satellite))
    early, late = order[:-1], order[1:]
    span_s = seconds_since(time[early], time[late])
    usual = np.median(seconds_since(epochs[:-1], epochs[1:])) if len(epochs) > 1 else 0.0
    paired = (satellite[early] == satellite[late]) & (epoch[late] == epoch[early] + 1)
    paired &= span_s <= min(_GAP_STEPS * usual, _LONGEST_STEP_S + 1)
    paired &= antenna[early] == antenna[late]
    in_time = np.flatnonzero(paired)[np.argsort(late[paired])]
    early, late, span_s = early[in_time], late[in_time], span_s[in_time]

    def difference(bands: str) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """Metres, hertz and loss of lock, from the first code in these bands at both epochs."""
        metres, hertz = np.full(len(late), np.nan), np.ones(len(late))
        lost = np.full(len(late), False)
        for code in reversed([code for band in bands for code in codes if code[1] == band]):
            cycles = block[code][late] - block[code][early]
            has, frequency = np.isfinite(cycles), CARRIER_HZ[code[1]]
            metres[has], hertz[has] = cycles[has] * (LIGHT_SPEED / frequency), frequency
            lost[has] = block[f"lost {code}"][late[has]]
        return metres, hertz, lost

    (first, high, lost), (second, low, also_lost) = difference("1"), difference("25")
    if np.isfinite(first + second).sum() > np.isfinite(np.fmax(first, second)).sum() / 10:
        with np.errstate(all="ignore"):
            metres = (high**2 * first - low**2 * second) / (high**2 - low**2)
        hertz, lost = high + low, lost | also_lost  # wind-up has the narrow-lane wavelength
    else:
        metres, hertz, lost = difference("125")
        if np.isfinite(metres).any() and not doppler.ignore_ionosphere:
            cause = (
                "has phase of one frequency, so the ionosphere cannot be removed, and in low orbit "
                "it can move the estimate by decimetres; if it is negligible here, set "
                "doppler.ignore_ionosphere = true"
            )
            raise file_error(path, None, cause)
    offsets = block["clock_offset_s"]
    shift = (offsets[late] - offsets[early] - metres / LIGHT_SPEED) / span_s
    lost |= np.abs(shift) >= LARGEST_SHIFT
    has = np.isfinite(shift)
    rows = late[has]
    observed = Observed(
        time[rows],
        satellite[rows],
        np.full(len(rows), NO_ANTENNA, np.int16),
        shift[has],
        wavelength_m=LIGHT_SPEED / hertz[has],
        span_s=span_s[has],
        slipped=lost[has],
    )
    return observed, antenna[rows]
