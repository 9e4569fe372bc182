"""The posterior along a boom, where no one Gaussian describes it.

If the stub's own ringing has died or drowns in noise, the place trades against the tolerances along
a long, curved valley. The curvature at one point then says little: the stub's mode fits some ripple
of the noise, and claims a precision that is not there. So the uniform prior is split into a row of
overlapping Gaussian windows, and the valley is followed from one window to the next.
"""

from dataclasses import replace

import numpy as np

from polhode.anomalies.waveform.descent import Candidates, Objective, descend
from polhode.anomalies.waveform.model import PLACE_UNIT
from polhode.anomalies.waveform.problem import NONE
from polhode.anomalies.waveform.search import Solution, half_cycle, judged
from polhode.core.quantity import Floats

_NARROWEST, _WIDEST = 0.015 / PLACE_UNIT, 0.04 / PLACE_UNIT  # from one window to the next
_WINDOW_SIGMA = 0.6  # of that spacing, at which the windows' sum is flat within 0.2 %
_RIVAL = 5.0  # a hypothesis is followed if its log evidence is within this of the best
_BANK = 20.0  # the valley ends where the cost has risen so far, which no ripple of noise does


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


def _in_windows(start: Candidates, centres: Floats, spacing: Floats) -> Candidates:
    """Each candidate moved along its valley, to the centre of a window."""
    valley = np.linalg.inv(start.information)[:, 0]
    x = start.x + (centres - start.x[:, 0])[:, None] * valley / valley[:, :1]
    mean, precision = start.prior_mean.copy(), start.prior_precision.copy()
    mean[:, 0], precision[:, 0, 0] = centres, (_WINDOW_SIGMA * spacing) ** -2
    return replace(start, x=x, prior_mean=mean, prior_precision=precision, window=spacing)


def with_valleys(solution: Solution) -> Solution:
    """The same solution, with a row of windows in place of each hypothesis that is not sharp."""
    found, model, evidence = solution.candidates, solution.model, solution.log_evidence
    if not solution.explained[0] or found.kind[evidence.argmax()] == NONE:
        return solution
    hypotheses, best = list(zip(found.kind, found.boom, strict=True)), {}
    for index in np.argsort(evidence):
        if found.kind[index] != NONE and evidence[index] > evidence.max() - _RIVAL:
            best[hypotheses[index]] = index
    broad = {key: index for key, index in best.items() if not is_sharp(solution, index)}
    if not broad:
        return solution
    objective, seeds = Objective(model, solution.record, fine=True), found.take([*broad.values()])

    def fitted(start: Candidates, centres: Floats, spacing: Floats) -> Candidates:
        moved = _in_windows(start, centres, spacing)
        return descend(objective, replace(moved, x=model.clipped(moved.x)), 12, 1.0)

    spacing = np.clip(2 * np.sqrt(np.linalg.inv(seeds.information)[:, 0, 0]), _NARROWEST, _WIDEST)
    windows = fitted(seeds, seeds.x[:, 0], spacing)
    front, heading = windows.join(windows), np.repeat([-1.0, 1.0], len(seeds))
    while True:
        centres = front.prior_mean[:, 0] + heading * front.window
        going = (front.cost < windows.cost.min() + _BANK) & (centres > 0)
        going &= centres < 1 / PLACE_UNIT + front.window / 2
        if not going.any():
            break
        front, heading = (
            fitted(front.take(going), centres[going], front.window[going]),
            heading[going],
        )
        windows = windows.join(front)
    found = found.take([key not in broad for key in hypotheses]).join(windows)
    order = np.argsort(found.cost)
    return judged(objective, found.take(order[found.cost[order] < found.cost.min() + 2 * _BANK]))
