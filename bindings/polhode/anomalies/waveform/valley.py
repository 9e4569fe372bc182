"""The posterior along a boom, where no one Gaussian describes it.

If the stub's own ringing has died or drowns in noise, the place trades against the tolerances along
a long, curved valley. The curvature at one point then says little: the stub's mode fits some ripple
of the noise, and claims a precision that is not there. So the uniform prior is split into a row of
overlapping Gaussian windows, and the valley is followed from one window to the next.
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polhode.anomalies.waveform.descent import Candidates, Objective, descend
from polhode.anomalies.waveform.model import PLACE_UNIT
from polhode.anomalies.waveform.problem import NONE
from polhode.anomalies.waveform.search import Solution, half_cycle, judged

_NARROWEST, _WIDEST = 0.015 / PLACE_UNIT, 0.04 / PLACE_UNIT  # from one window's centre to the next
_WINDOW_SIGMA = 0.6  # of that spacing, at which the windows' sum is flat within 0.2 %
_RIVAL = 5.0  # a hypothesis is followed if its log evidence is within this: odds of 1 to 150
_EDGE = 25.0  # the valley ends where chi-square has risen by five sigmas, which noise does not do
_EDGE_WINDOWS = 3  # and has stayed so in this many windows, since a single fit may fail


def is_sharp(solution: Solution, index: int) -> bool:
    """Whether the place is known to a small part of a cycle of the stub's own ringing."""
    found, major = solution.candidates, ~solution.model.minor
    if found.kind[index] == NONE:
        return False
    coordinate = solution.model.problem.coordinate(found.kind[index], found.boom[index])
    information = found.information[index]
    variances = [np.linalg.inv(each)[0, 0] for each in (information, information[major][:, major])]
    inner = coordinate.place_m((found.x[index, 0] - np.sqrt([0.0, *variances])) * PLACE_UNIT)
    shares = (1 - inner[1:] / inner[0]) / half_cycle(solution.record)
    return bool(shares[0] < 0.25 and shares[1] < 0.1)


class _Walker(NamedTuple):
    """Goes along one valley, in one direction."""

    last: Candidates
    """The last window that was in the valley."""
    number: int
    heading: int
    failures: int = 0

    @property
    def key(self) -> tuple[str, int, int]:
        return str(self.last.kind[0]), int(self.last.boom[0]), self.number


def _fitted(objective: Objective, walkers: list[_Walker]) -> Candidates:
    """Each one's window, from a step along the valley to its centre."""
    start = functools.reduce(Candidates.join, [each.last for each in walkers])
    centres = start.window * [each.number for each in walkers]
    valley = np.linalg.inv(start.information)[:, 0]
    x = start.x + (centres - start.x[:, 0])[:, None] * valley / valley[:, :1]
    mean, precision = start.prior_mean.copy(), start.prior_precision.copy()
    mean[:, 0], precision[:, 0, 0] = centres, (_WINDOW_SIGMA * start.window) ** -2
    start = replace(start, x=objective.model.clipped(x), prior_mean=mean, prior_precision=precision)
    return descend(objective, start, 10, 1.0)


def _walk(objective: Objective, seeds: Candidates) -> Candidates:
    """The windows that can be reached from these candidates, whose `window` is the spacing."""
    windows: dict[tuple[str, int, int], Candidates] = {}
    nearest = np.rint(seeds.x[:, 0] / seeds.window).astype(int).tolist()
    walkers = [_Walker(seeds.take([index]), number, 0) for index, number in enumerate(nearest)]
    while walkers:
        found, onward = _fitted(objective, walkers), []
        for index in np.argsort(-found.cost):
            earlier = windows.get(walkers[index].key)
            if earlier is None or found.cost[index] < earlier.cost[0]:
                windows[walkers[index].key] = found.take([index])
        edge = min(each.cost[0] for each in windows.values()) + _EDGE
        for index, each in enumerate(walkers):
            inside = found.cost[index] < edge
            last, failures = (found.take([index]), 0) if inside else (each.last, each.failures + 1)
            for heading in [each.heading] if each.heading else [-1, 1]:
                onward.append(_Walker(last, each.number + heading, heading, failures))
        walkers = [
            each
            for each in {each.key: each for each in onward}.values()
            if each.failures < _EDGE_WINDOWS
            and 0 < each.number < 1 / PLACE_UNIT / each.last.window[0] + 0.5
            and not (each.key in windows and windows[each.key].cost[0] < edge)
        ]
    return functools.reduce(Candidates.join, windows.values())


def with_valleys(solution: Solution) -> Solution:
    """The same solution, with a row of windows in place of each hypothesis that is not sharp."""
    found, evidence = solution.candidates, solution.log_evidence
    if not solution.explained[0] or solution.finds_no_damage:
        return solution
    spacing = np.zeros(len(found))
    for index in np.flatnonzero((found.kind != NONE) & (evidence > evidence.max() - _RIVAL)):
        if not spacing[index] and not is_sharp(solution, int(index)):
            sigma = np.sqrt(np.linalg.inv(found.information[index])[0, 0])
            same = (found.kind == found.kind[index]) & (found.boom == found.boom[index])
            spacing[same] = np.clip(2 * sigma, _NARROWEST, _WIDEST)
    if not spacing.any():
        return solution
    objective = Objective(solution.model, solution.record, fine=True)
    windows = _walk(objective, replace(found, window=spacing).take(spacing > 0))
    found = found.take(spacing == 0).join(windows)
    order = np.argsort(found.cost)
    return judged(objective, found.take(order[found.cost[order] < found.cost.min() + 2 * _EDGE]))
