"""How far a history reaches over a whole run, and when it first passes some levels."""

from collections.abc import Collection
from typing import Any

import numpy as np

from polhode.core.quantity import Floats

Level = tuple[int, float]
"""A sign, and the value above which the history times that sign is beyond the level."""


def in_every_turn(levels: Collection[Level]) -> list[Level]:
    """An angle's levels, with those whole turns away that lie within a turn of 0 to 360 deg."""
    turns = (-360.0, 0.0, 360.0)
    return [*levels, *((s, s * (s * level % 360.0 + t)) for s, level in levels for t in turns)]


class Reach:
    """The extremes of one history, and its first crossings of some levels, for each case.

    Attributes:
        greatest: By sign, the greatest value of the history times that sign.
        crossing_s: By level, when the history is first beyond it, or infinite.
        start: Of an angle that goes round, the value from which it is followed without jumps.
    """

    def __init__(self, cases: int, levels: Collection[Level]) -> None:
        self.greatest = {sign: np.full(cases, np.nan) for sign in (-1, 1)}
        self.crossing_s = {level: np.full(cases, np.inf) for level in levels}
        self.start = np.full(cases, np.nan)

    def crossing_of(self, sign: int, level: Floats) -> Floats:
        """`crossing_s` for a level that differs between cases."""
        found = np.full(len(level), np.inf)
        for (own_sign, own), crossing in self.crossing_s.items():
            found = np.where((own_sign == sign) & (np.abs(own - level) < 1e-9), crossing, found)
        return found

    def forget(self, cases: Any) -> None:
        for greatest in self.greatest.values():
            greatest[cases] = np.nan
        for crossing in self.crossing_s.values():
            crossing[cases] = np.inf

    def include(self, cases: Any, times: Floats, values: Floats) -> None:
        """Take in `values[case, node]` at `times[case, node]`, joined by straight lines."""
        for sign, greatest in self.greatest.items():
            greatest[cases] = np.fmax(greatest[cases], np.fmax.reduce(sign * values, axis=1))
        rows = np.arange(len(values))
        for (sign, level), crossing in self.crossing_s.items():
            excess = sign * values - level
            after = (excess > 0.0).argmax(axis=1)
            before = np.maximum(after - 1, 0)
            over, under = excess[rows, after], excess[rows, before]
            share = np.divide(over, over - under, out=np.zeros(len(rows)), where=over > under)
            time = times[rows, after] - share * (times[rows, after] - times[rows, before])
            crossing[cases] = np.minimum(crossing[cases], np.where(over > 0.0, time, np.inf))
