"""A window of a chunk's histories, as reductions and limits read them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from polhode.core import windows
from polhode.core.monitor import Snapshot
from polhode.core.quantity import Floats
from polhode.core.reach import Reach
from polhode.core.result import Dataset
from polhode.core.windows import TIME, part_of, prefixed
from polhode_scenarios.scenario.peaks import Peaks, peaks

_GOES_ROUND = re.compile(
    r"(.*[._])?(ra|right_ascension|raan|arg_perigee|azimuth|phase)_deg(_(?!std)[a-z]+)?"
)


def goes_round(name: str) -> bool:
    """Whether a dataset is an angle whose 0 and 360 deg are the same."""
    return bool(_GOES_ROUND.fullmatch(name))


@dataclass(frozen=True)
class Histories:
    datasets: Mapping[str, Dataset]
    bounds: Mapping[str, Floats]
    """[case, time, ..., bound], of histories that oscillate faster than the outputs follow."""
    running: Snapshot
    """What the earlier windows left, which is updated for the next."""
    is_last: bool = True
    reached: Mapping[str, Reach] = field(default_factory=dict)
    """Of histories that the analysis itself has followed between the outputs."""

    def __contains__(self, name: str) -> bool:
        if name not in self.datasets or TIME not in self.datasets:
            return False
        return self.datasets[name].dims[:2] == ("case", *self.datasets[TIME].dims)

    def unwrapped(self, series: Floats, label: str, centre: float | None = None) -> Floats:
        """Angles `[..., time]` without their jumps of 360 deg. They start nearest the centre."""
        first = series[..., :1]
        turns = np.zeros_like(first) if centre is None else np.round((first - centre) / 360.0)
        before, turns = self.running.get(f"{label}.turns", np.array([first, np.nan_to_num(turns)]))
        jumps = np.nan_to_num(np.round(np.diff(series, prepend=before) / 360.0))
        turns = turns + jumps.cumsum(axis=-1)
        self.running[f"{label}.turns"] = np.array([series[..., -1:], turns[..., -1:]])
        return np.asarray(series - 360.0 * turns)

    def peaks(
        self,
        name: str,
        label: str,
        sign: int,
        level: float = np.inf,
        index: tuple[int, ...] = (),
        centre: float | None = None,
    ) -> Peaks:
        """The peaks of these elements of a history times `sign`, kept in `running` by `label`."""
        values = self.datasets[name].values
        if name in self.bounds:
            outer = np.fmax if sign > 0 else np.fmin
            values = outer(values, self.bounds[name][..., int(sign > 0)])
        series = np.moveaxis(values[:, :, *index], 1, -1).astype(float, copy=False)
        if goes_round(name):
            series = self.unwrapped(series, label, centre)
        times, kept = self.datasets[TIME].values, part_of(self.running, label)
        for first in range(0, len(times), windows.BLOCK_OUTPUTS):
            block = slice(first, first + windows.BLOCK_OUTPUTS)
            found = peaks(times[block], sign * series[..., block], kept, level)
        self.running.update(prefixed(label, kept))
        seen = np.fmax.reduce(sign * series, axis=-1)
        start, earlier = self.running.get(f"{label}.seen", (series[..., 0], seen))
        start, seen = self.running[f"{label}.seen"] = np.array([start, np.fmax(earlier, seen)])
        if (reach := self.reached.get(name)) is None:
            return found
        shift = sign * 360.0 * np.nan_to_num(np.round((start - reach.start) / 360.0))
        greatest = np.fmax(reach.greatest[sign] + shift, seen)
        crossing = reach.crossing_of(sign, level - shift)
        unseen = np.isinf(crossing) & (greatest > level)  # it was broken at an output
        crossing = np.where(unseen, found.crossing_s, crossing)
        return Peaks(greatest, crossing, greatest, found.last_s)
