"""SP3 orbits between their epochs: one polynomial through the ten nearest, never across a gap."""

from collections.abc import Sequence

import numpy as np

from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode.doppler.gps.base import STATE_SIZE, Constellation, in_gcrs
from polhode.environment.interpolation import lagrange_basis
from polhode.formats.gnss.sp3 import PreciseOrbits
from polhode.time.instants import Instants, seconds_since

NODES = 10
LONGEST_STEP_S = 1800.0  # beyond it, the polynomial's velocity is off by millimetres a second


class PreciseConstellation(Constellation):
    """The GPS satellites of one or more SP3 files. Where files overlap, the first one counts."""

    def __init__(self, files: Sequence[PreciseOrbits]) -> None:
        self.names = tuple(sorted({n for file in files for n in file.satellites if n[0] == "G"}))
        self._times = np.unique(np.concatenate([file.times for file in files]))
        if not self.names or len(self._times) < NODES:
            raise InputError(f"must hold GPS satellites at {NODES} epochs or more", "doppler.gps")
        shape = (len(self._times), len(self.names))
        self._position, clock = np.full((*shape, 3), np.nan), np.full(shape, np.nan)
        jumped, usual_step = np.zeros(shape, bool), np.zeros(shape[0])
        manoeuvred = np.zeros(shape, bool)
        for file in reversed(files):
            if not file.earth_fixed:
                raise InputError(f"SP3 must be Earth-fixed, not in {file.frame}", "doppler.gps")
            rows = np.searchsorted(self._times, file.times)
            if len(rows) > 1:
                usual_step[rows] = np.median(seconds_since(file.times[:-1], file.times[1:]))
            for column, name in enumerate(file.satellites):
                if name in self.names:
                    known = ~np.isnan(file.position_m[:, column, 0])
                    manoeuvred[rows, self.names.index(name)] |= file.manoeuvred[:, column]
                    at = rows[known], self.names.index(name)
                    self._position[at] = file.position_m[known, column]
                    clock[at] = file.clock_s[known, column]
                    jumped[at] = file.clock_jumped[known, column]
        self._position[manoeuvred] = clock[manoeuvred] = np.nan  # whichever file has the flag
        step = seconds_since(self._times[:-1], self._times[1:])
        self._drift = np.where(jumped[1:], np.nan, np.diff(clock, axis=0) / step[:, None])
        gap = step > np.minimum(1.5 * np.maximum(usual_step[:-1], usual_step[1:]), LONGEST_STEP_S)
        self._run = np.concatenate([[0], np.cumsum(gap)])

    def states(self, instants: Instants) -> Floats:
        times, run = self._times, self._run
        before = np.maximum(np.searchsorted(times, instants, "right") - 1, 0)
        first, end = (np.searchsorted(run, run[before], side) for side in ("left", "right"))
        covered = (instants >= times[first]) & (instants <= times[end - 1]) & (end - first >= NODES)
        inside = np.flatnonzero(covered)
        starts = np.clip(before - NODES // 2 + 1, first, end - NODES)[inside]
        nodes = seconds_since(instants[inside], times[starts + np.arange(NODES)[:, None]])
        weights = np.array(list(lagrange_basis(nodes, np.zeros(len(inside))))).T
        states = np.full((len(instants), len(self.names), STATE_SIZE), np.nan)
        for start in np.unique(starts):
            these = starts == start
            found = np.tensordot(weights[these], self._position[start : start + NODES], 1)
            states[inside[these], :, :3], states[inside[these], :, 3:6] = found[:, 0], found[:, 1]
        states[inside, :, 6] = self._drift[np.minimum(before, end - 2)[inside]]
        return in_gcrs("ITRS", instants, states)
