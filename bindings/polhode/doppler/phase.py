"""Changes of range from the carrier phase of a RINEX file."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats
from polhode.doppler.measurements import LARGEST_SHIFT
from polhode.doppler.table import NO_ANTENNA, Observed
from polhode.formats.gnss.rinex_observation import (
    CARRIER_HZ,
    ObservationFile,
    Observations,
)
from polhode.formats.text import file_error
from polhode.time.instants import seconds_since
from polhode_engine.doppler.geometry import LIGHT_SPEED

_GAP_STEPS = 1.5
_LONGEST_STEP_S = 300.0


def phase_changes(
    path: Path, *, ignore_ionosphere: bool
) -> Iterator[tuple[Observed, NDArray[np.str_]]]:
    """Each satellite's change since the epoch before, with the header's antenna number for each."""
    file = ObservationFile(path)
    listed = [code for code, _ in file.header.observables("G")]
    codes = [code for code in listed if code[0] == "L" and code[1:2] in CARRIER_HZ]
    if not codes:
        raise file_error(
            path, None, f"has no GPS phase; its GPS observables are {' '.join(listed)}"
        )
    found = False
    for block in _overlapping(file.blocks(codes, systems="G"), codes):
        observed, rows = _changes(block, codes, path, ignore_ionosphere)
        if len(rows):
            found = True
            yield observed, block.antenna[rows]
    if not found:
        cause = f"has no GPS phase at two epochs in a row, at most {_LONGEST_STEP_S:g} s apart"
        raise file_error(path, None, cause)


def _joined(parts: list[tuple[Observations, slice]], codes: list[str]) -> Observations:
    def join(column: str, code: str = "", absent: object = None) -> NDArray[np.generic]:
        found = [(getattr(block, column), block, rows) for block, rows in parts]
        arrays = [
            (own.get(code, np.full(len(block.time), absent)) if code else own)[rows]
            for own, block, rows in found
        ]
        return np.concatenate(arrays)

    columns = {name: join(name) for name in ("time", "satellite", "antenna", "clock_offset_s")}
    values = {code: join("values", code, np.nan) for code in codes}
    lost_lock = {code: join("lost_lock", code, False) for code in codes}
    return Observations(**columns, values=values, lost_lock=lost_lock)  # type: ignore[arg-type]


def _overlapping(blocks: Iterator[Observations], codes: list[str]) -> Iterator[Observations]:
    """Each block begins with the last epoch of the one before."""
    held: list[tuple[Observations, slice]] = []
    for block in blocks:
        yield _joined([*held, (block, slice(None))], codes)
        held = [(block, slice(np.searchsorted(block.time, block.time[-1]), None))]


def _changes(
    block: Observations, codes: list[str], path: Path, ignore_ionosphere: bool
) -> tuple[Observed, NDArray[np.intp]]:
    epochs, epoch = np.unique(block.time, return_inverse=True)
    order = np.lexsort((epoch, block.satellite))
    early, late = order[:-1], order[1:]
    span_s = seconds_since(block.time[early], block.time[late])
    usual = np.median(seconds_since(epochs[:-1], epochs[1:])) if len(epochs) > 1 else 0.0
    paired = (block.satellite[early] == block.satellite[late]) & (epoch[late] == epoch[early] + 1)
    paired &= span_s <= min(_GAP_STEPS * usual, _LONGEST_STEP_S + 1)
    paired &= block.antenna[early] == block.antenna[late]
    in_time = np.flatnonzero(paired)[np.argsort(late[paired])]
    early, late, span_s = early[in_time], late[in_time], span_s[in_time]

    def on(bands: str) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """Metres, hertz and lost lock, by each pair's first code in these bands that has both."""
        metres, hertz, lost = np.full(len(late), np.nan), np.ones(len(late)), late < 0
        for code in reversed([code for band in bands for code in codes if code[1] == band]):
            cycles = block.values[code][late] - block.values[code][early]
            has, frequency = np.isfinite(cycles), CARRIER_HZ[code[1]]
            metres[has], hertz[has] = cycles[has] * (LIGHT_SPEED / frequency), frequency
            lost[has] = block.lost_lock[code][late[has]]
        return metres, hertz, lost

    (first, high, lost), (second, low, also_lost) = on("1"), on("25")
    if np.isfinite(first + second).sum() > np.isfinite(np.fmax(first, second)).sum() / 10:
        with np.errstate(all="ignore"):
            metres = (high**2 * first - low**2 * second) / (high**2 - low**2)
        hertz, lost = high + low, lost | also_lost  # a turn of both carriers is one of this
    else:
        metres, hertz, lost = on("125")
        if np.isfinite(metres).any() and not ignore_ionosphere:
            cause = (
                "has phase of one frequency, so the ionosphere cannot be removed, and in low orbit "
                "it can move the estimate by decimetres; if it is negligible here, set "
                "doppler.ignore_ionosphere = true"
            )
            raise file_error(path, None, cause)
    offsets = np.asarray(block.clock_offset_s)
    shift = (offsets[late] - offsets[early] - metres / LIGHT_SPEED) / span_s
    lost |= np.abs(shift) >= LARGEST_SHIFT
    has = np.isfinite(shift)
    rows = late[has]
    observed = Observed(
        block.time[rows],
        block.satellite[rows],
        np.full(len(rows), NO_ANTENNA, np.int16),
        shift[has],
        wavelength_m=LIGHT_SPEED / hertz[has],
        span_s=span_s[has],
        slipped=lost[has],
    )
    return observed, rows
