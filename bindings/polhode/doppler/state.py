"""Everything that the filter remembers about one arc, in one flat array that can be saved."""

import math
import zlib
from typing import Any

import numpy as np

from polhode.core.errors import InputError
from polhode.core.quantity import Floats, floats
from polhode.doppler.edits import CAUSES
from polhode.doppler.gps_antennas import PRN_COUNT
from polhode.doppler.settings import CompleteDoppler
from polhode.doppler.tracks import LAG_SIZE
from polhode_engine.doppler import layout

FORMAT_VERSION = 3
LAST_EPOCH_SIZE = 256
_CHOICES = {  # stored as 0 or 1
    "solve_for": ("xy", "xyz"),
    "weighting": ("uniform", "robust"),
    "measurement_model": ("paper", "precise"),
    "receiver_clock": ("known", "per-epoch"),
}
_ADDED_SETTINGS = 8  # by format 2
_NUMBERS = (
    "history_points",
    "prior_sigma_m",
    "phase_centre_sigma_m",
    "sigma_edit",
    "max_range_km",
    "perigee_window_s",
    "min_elevation_deg",
)


def _settings(doppler: CompleteDoppler, noise: float, antennas: Floats) -> list[tuple[str, float]]:
    """What must stay the same for a state to be continued; what sets its size comes first."""
    values: dict[str, list[float]] = {"spacecraft.antennas_m": [len(antennas)]}
    values |= {f"doppler.{key}": [getattr(doppler, key)] for key in _NUMBERS}
    values |= {f"doppler.{key}": [getattr(doppler, key) == on] for key, (_, on) in _CHOICES.items()}
    values |= {"doppler.noise": [noise], "doppler.prior_cm_m": list(floats(doppler.prior_cm_m))}
    pairs = [(key, math.inf if v is None else v) for key, row in values.items() for v in row]
    pairs += [("spacecraft.antennas_m", value) for value in antennas.ravel()]
    boresights = sorted((name, floats(way).tolist()) for name, way in doppler.boresights.items())
    since_format_1 = {  # each is 0 by default
        "signal": doppler.signal == "phase",
        "averaging_s": doppler.averaging_s or 0.0,
        "averaging_tag": doppler.averaging_tag == "middle",
        "pointing": bool(doppler.pointing),
        "boresights": zlib.crc32(repr(boresights).encode()) if boresights else 0,
        "time_offset_s": doppler.time_offset_s,
        "time_offset_sigma_s": doppler.time_offset_sigma_s,
        "solve_time_offset": doppler.solve_time_offset,
    }
    return pairs + [(f"doppler.{key}", floats(v).item()) for key, v in since_format_1.items()]


class FilterState:
    """Named views of `values`, in the order that docs/methods/estimation.md gives."""

    def __init__(self, doppler: CompleteDoppler, noise: float, antennas: Floats) -> None:
        self._keys, settings = zip(*_settings(doppler, noise, antennas), strict=True)
        shapes = [
            (2,),
            (len(settings),),
            (layout.SUMS, 2),
            (layout.TALLIES,),
            (len(CAUSES),),
            (len(antennas), 4, 3),
            (4,),
            (LAST_EPOCH_SIZE,),
            (layout.MARK_ROWS, doppler.history_points - 1),
            (layout.FILTER_ROWS + 2, layout.LONGEST_GROUP),
            (LAG_SIZE,),
            (1,),
            (PRN_COUNT, 2, 4),
            (1,),
        ]
        ends = np.cumsum([math.prod(shape) for shape in shapes]).tolist()
        self.values = np.zeros(ends[-1])
        (
            self._header,
            self._settings,
            self.totals,
            self.tallies,
            self.rejected,
            self.coupling,
            self._progress,
            self.last_epoch,
            self.history,
            self.waiting,
            self.lags,
            self._from_format_1,
            self.gps_couplings,
            self.gps_counts,
        ) = (
            self.values[end - math.prod(shape) : end].reshape(shape)
            for end, shape in zip(ends, shapes, strict=True)
        )
        self._header[0], self._settings[:] = FORMAT_VERSION, settings
        self._progress[:] = 1, 0, math.inf, -math.inf

    @property
    def stride(self) -> int:
        """Measurements from one point of the history to the next."""
        return int(self._progress[0])

    @property
    def waiting_count(self) -> int:
        """How many measurements wait for their group to fill."""
        return int(self._progress[1])

    @property
    def span(self) -> Floats:
        """The times of the first and the last measurement read, rejected ones included."""
        return self._progress[2:]

    @property
    def has_time_sums(self) -> bool:
        """False if it continues one of format 1, which kept nothing about the time tags."""
        return not self._from_format_1[0]

    def thin_history(self, incoming: int) -> None:
        """Thin the history until it can hold the measurements to come."""
        total = int(self.tallies[layout.SEEN]) + self.waiting_count + incoming
        points, factor = self.history.shape[1], 1
        while total // (self.stride * factor) > points:
            factor *= 2
        if factor > 1:
            kept = self.history[:, factor - 1 :: factor].copy()
            self.history[:] = 0.0
            self.history[:, : kept.shape[1]] = kept
            self._progress[0] *= factor

    def hold(self, rows: Floats) -> None:
        """Keep the measurements of an unfinished group: table rows, then shift and antenna."""
        count = rows.shape[1]
        self.waiting[:, :count], self.waiting[:, count : self.waiting_count] = rows, 0.0
        self._progress[1] = count

    def saved(self) -> Floats:
        """A copy with its checksum."""
        values = self.values.copy()
        values[1] = _checksum(values)
        return values

    def restore(self, saved: Floats) -> None:
        """Load a saved state, if it is intact and was made with the same settings."""
        _require_intact(saved)
        before = saved[2:]
        if saved[0] == 1:
            before = np.append(
                before[: len(self._keys) - _ADDED_SETTINGS], np.zeros(_ADDED_SETTINGS)
            )
        for key, now, then in zip(self._keys, self._settings, before, strict=False):
            if now != then:
                raise InputError(f"{key} has changed since the filter state was saved")
        lacking = self.gps_couplings.size + self.gps_counts.size if saved[0] == 2 else 0
        whole = saved[0] > 1 and len(saved) == len(self.values) - lacking
        if whole:
            self.values[2 : len(saved)] = saved[2:]
        if not ((whole or self._load_format_1(saved)) and self._indices_fit()):
            raise InputError("the filter state is damaged: its sizes do not agree")

    def _load_format_1(self, saved: Floats) -> bool:
        """Copy a state of format 1 into the present layout. False if its size is wrong."""
        mark, timed = layout.MARK_MEASUREMENT + 4, layout.TIME_COUPLING
        parts = [
            *(self.totals[:timed], self.tallies, self.rejected[:-1], self.coupling[:, :3]),
            *(self._progress, self.last_epoch),
            *(self.history[:mark], self.history[mark + 1 : layout.MARK_SUMS + timed]),
            *(self.waiting[: layout.ACCELERATION], self.waiting[layout.FILTER_ROWS :]),
        ]
        ends = 2 + len(self._keys) - _ADDED_SETTINGS + np.cumsum([part.size for part in parts])
        if saved[0] != 1 or len(saved) != ends[-1]:
            return False
        for part, end in zip(parts, ends, strict=True):
            part[...] = saved[end - part.size : end].reshape(part.shape)
        self._from_format_1[0] = 1.0
        return True

    def _indices_fit(self) -> bool:
        """The kernel checks no bounds, so nothing from a file may lead it outside an array."""
        counts = np.array([*self._progress[:2], self.tallies[layout.SEEN]])
        antennas = self.waiting[-1]
        return bool(
            ((counts >= [1, 0, 0]) & (counts <= [2**53, layout.LONGEST_GROUP, 2**53])).all()
            and ((antennas >= 0) & (antennas < len(self.coupling))).all()
        )


def stored_settings(saved: Floats) -> dict[str, Any]:
    """The settings with which a state was made, for those that have defaults."""
    _require_intact(saved)
    choices = 3 + len(_NUMBERS)
    prior = choices + len(_CHOICES) + 1
    if len(saved) < prior or not 0 < saved[2] < (len(saved) - prior - 3 - _ADDED_SETTINGS) / 3:
        raise InputError("the filter state is damaged: its sizes do not agree")
    end = prior + 3 + 3 * int(saved[2]) + _ADDED_SETTINGS
    numbers = dict(zip(_NUMBERS, saved[3:], strict=False))
    time_sigma_s, solve_time = (0.0, 0.0) if saved[0] == 1 else saved[end - 2 : end]
    stored = zip(_CHOICES.items(), saved[choices:], strict=False)
    return {key: names[bool(on)] for (key, names), on in stored} | {
        "prior_cm_m": saved[prior : prior + 3].copy(),
        "prior_sigma_m": numbers["prior_sigma_m"],
        "phase_centre_sigma_m": numbers["phase_centre_sigma_m"],
        "time_offset_sigma_s": time_sigma_s,
        "solve_time_offset": bool(solve_time),
    }


def _require_intact(saved: Floats) -> None:
    if len(saved) and saved[0] > FORMAT_VERSION:
        raise InputError(f"the filter state has format {saved[0]:g}; upgrade Polhode to read it")
    if len(saved) < 2 or saved[0] not in (1, 2, FORMAT_VERSION) or saved[1] != _checksum(saved):
        raise InputError("the filter state is damaged: its checksum is wrong")


def _checksum(values: Floats) -> int:
    return zlib.crc32(values[2:].astype("<f8").tobytes())
