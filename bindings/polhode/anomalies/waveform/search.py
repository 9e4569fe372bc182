"""From a cold start to the local maxima of one pass's posterior.

A short arc has few local minima, and its fit predicts an arc twice as long to within a cycle. So
candidates are fitted to ever longer arcs, and thinned out on the way.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from polhode.anomalies.waveform.descent import INDEPENDENT_VALUES, Candidates, Objective, descend
from polhode.anomalies.waveform.model import PLACE_UNIT, PassModel
from polhode.anomalies.waveform.motion import Motion
from polhode.anomalies.waveform.passes import EVENT_SIGMAS, Pass
from polhode.anomalies.waveform.problem import NONE
from polhode.core.quantity import Floats
from polhode.statistics.periodogram import Periodogram

# These steer the search. They are round numbers that serve on simulated records.
PLACES = np.linspace(0.12, 0.99, 24)  # of the `Coordinate` along each boom
_PER_SPIN = 5.0  # samples while searching, which resolve ringing up to 2.5 times the spin rate
_VALUES_PER_UNKNOWN = 2.5  # an arc with fewer cannot rank the candidates
_TIMES_PER_SPIN = 8  # tried for the event
_MARGIN = INDEPENDENT_VALUES * np.log(16.0)  # of the cost: four times the best one's residual
_ENOUGH = 2.0  # a smaller fall of the cost is not worth a step before the final fit
_MOST_KEPT = 4  # candidates, from one arc to the next
_NEAR, _SAME = 0.04 / PLACE_UNIT, 0.0015 / PLACE_UNIT  # how far apart duplicates may be
_QUIET = 1.2  # an rms oscillation below so many times the noise is no ringing
_FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS = 4, 16  # to each side, half a cycle apart

# These judge a fit.
_NOISE_FACTOR = 2.0  # a residual within this many times the noise is explained
_MOST_STRAIN = 10.0  # sigmas; chance gives about 6, so more contradicts the description
_FALSE_LINE = 1e-4  # the chance that noise passes for a spectral line


@dataclass(frozen=True)
class Solution:
    """The candidates of one pass after their final fit, the best first."""

    model: PassModel
    record: Pass
    candidates: Candidates
    readings: Floats
    misfit: Floats
    explained: NDArray[np.bool_]
    strain: Floats
    """How many sigmas, all told, the spacecraft and the sensors are from their description."""

    @property
    def finds_no_damage(self) -> bool:
        return bool(self.candidates.kind[self.log_evidence.argmax()] == NONE)

    @property
    def laplace_evidence(self) -> Floats:
        """The log evidence under each candidate's Gaussian prior, by Laplace's method."""
        found = self.candidates
        volume = np.linalg.slogdet(found.information)[1]
        return np.asarray(-(found.cost + volume - np.linalg.slogdet(found.prior_precision)[1]) / 2)

    @property
    def log_evidence(self) -> Floats:
        """The same, to rank the candidates, with no credit for a mode that cannot be seen.

        The prior of the pass's own unknowns is only a scale. It would count a mode that happens to
        be still as a coincidence, and so favour a stub too short to show. In place of its Occam
        factor, each of them that the data determine costs the noise that it fits: one, on average.
        """
        shared = len(self.model.problem.names)
        gains = np.maximum(np.linalg.eigvalsh(self.candidates.information[:, shared:, shared:]), 1)
        return np.asarray(self.laplace_evidence + (np.log(gains) - 1 + 1 / gains).sum(axis=1) / 2)


def first_spins(model: PassModel) -> float:
    """The length of the first arc. A free state needs a few cycles of the slow modes."""
    return 4.0 if model.event else 10.0


def scan_event_time(model: PassModel, arc: Pass, starts: Candidates) -> Candidates:
    """Each candidate with its best time for the event. One propagation serves for all times."""
    assert model.event is not None
    sigma, objective = model.event.sigma_s, Objective(model, arc)
    count = int(EVENT_SIGMAS * sigma / arc.period_s * _TIMES_PER_SPIN)
    delays = np.arange(-count, count + 1) * 0.99 * arc.period_s / _TIMES_PER_SPIN
    times, index = np.unique(arc.time_s - delays[:, None], return_inverse=True)
    x = starts.x.copy()
    x[:, model.columns["time"]] = 0.0
    rate, attitude = model.motion(starts.kind, starts.boom, x, times)
    costs = []
    for delay, samples in zip(delays, index.reshape(len(delays), -1), strict=True):
        motion = Motion(rate[:, samples], None if attitude is None else attitude[:, samples])
        residuals = objective.scaled(model.readings(x, motion, arc.time_s))
        costs.append(objective.cost_and_weight(residuals)[0] + (delay / (sigma or 1.0)) ** 2)
    x[:, model.columns["time"].start] = delays[np.argmin(costs, axis=0)] / (sigma or 1.0)
    return replace(starts, x=x, cost=np.min(costs, axis=0))


def _scan_mean_rate(model: PassModel, record: Pass, starts: Candidates) -> Candidates:
    """Score candidates by the tilt of the spin axis alone, which does not depend on any phase."""
    if not record.is_gyro:
        return replace(starts, cost=np.zeros(len(starts)))
    time = record.time_s
    taper = np.sin(np.pi * (time - time[0]) / np.ptp(time))[:, None] ** 2 * record.weight
    mean = (taper * record.values).sum(axis=0) / taper.sum(axis=0)
    steady = model.motion(starts.kind, starts.boom, starts.x, time[:2]).rate_deg_s[:, 0]
    miss = np.linalg.norm(np.cross(steady, mean), axis=1) / (mean @ mean)
    # The mean is off by the gyro's alignment, and to second order in the ringing.
    floor = np.radians(model.problem.tolerances.gyro_alignment_deg) + record.amplitude_rad**2
    cost = INDEPENDENT_VALUES * np.log1p((miss / (floor + 1e-6)) ** 2)
    return replace(starts, cost=np.nan_to_num(cost, nan=np.inf))


def start_sets(model: PassModel, record: Pass, grid: Candidates) -> Iterator[Candidates]:
    """The likeliest few of a grid of places, and then a wide choice of the others."""
    if model.event is None:
        grid = _scan_mean_rate(model, record, grid)
    else:
        grid = scan_event_time(model, record.arc(first_spins(model), _PER_SPIN), grid)
    few, wide = [], []
    for kind, boom in dict.fromkeys(zip(grid.kind, grid.boom, strict=True)):
        own = np.flatnonzero((grid.kind == kind) & (grid.boom == boom))
        best = int(np.argmin(grid.cost[own]))
        if kind == NONE:
            few += list(own)
            continue
        behind = grid.cost[own[best]] - grid.cost.min()
        # The scan finds the boom. Errors of the description mislead it about the place.
        if behind < _MARGIN / 2:
            few += list(own[best % 3 :: 3])
        wide += list(own[(best + 1) % 3 :: 3 if behind < _MARGIN else 4])
    yield grid.take(few)
    if others := [each for each in wide if each not in few]:
        yield grid.take(others)


def _are_duplicates(some: Candidates, x: Floats) -> NDArray[np.bool_]:
    """Which would end at the same fit as `x`: at its place, or near and within five sigmas."""
    apart = some.x - x
    distance = np.vecdot(np.vecmat(apart, some.information), apart)
    return np.asarray(np.abs(apart[:, 0]) < np.where(distance < 25.0, _NEAR, _SAME))


def repeats(found: Candidates, earlier: Candidates) -> bool:
    """Whether each candidate duplicates an earlier one whose fit is as good."""
    for kind, boom, x, cost in zip(found.kind, found.boom, found.x, found.cost, strict=True):
        as_good = (earlier.kind == kind) & (earlier.boom == boom) & (earlier.cost < cost + _ENOUGH)
        if not (as_good & _are_duplicates(earlier, x)).any():
            return False
    return True


def pruned(found: Candidates, margin: float = _MARGIN, most: int = _MOST_KEPT) -> Candidates:
    """The best few within the margin, and the best of each hypothesis, without duplicates."""
    kept: list[int] = []
    order = np.argsort(found.cost)
    for index in order[found.cost[order] <= found.cost[order[0]] + margin]:
        same = (found.kind[kept] == found.kind[index]) & (found.boom[kept] == found.boom[index])
        twin = same & _are_duplicates(found.take(kept), found.x[index])
        if found.window[index] or (not twin.any() and (len(kept) < most or not same.any())):
            kept.append(int(index))
    return found.take(kept)


def fit_growing_arcs(model: PassModel, record: Pass, found: Candidates, spins: float) -> Candidates:
    """Fit arcs that grow from so many spins to the whole pass."""
    if record.signal_to_noise < _QUIET:  # without ringing there is no cycle to slip
        spins = record.spins
    arc, most = record.arc(spins, _PER_SPIN), 2 * _MOST_KEPT
    while True:
        objective = Objective(model, arc)
        ranks = arc.size > _VALUES_PER_UNKNOWN * len(objective.free) or spins >= record.spins
        if len(found) > _MOST_KEPT:
            found = descend(objective, found, 3, _ENOUGH)
            found = pruned(found, 1.5 * _MARGIN, 3 * _MOST_KEPT if ranks else len(found))
        found = pruned(descend(objective, found, 8, _ENOUGH), most=most if ranks else len(found))
        if spins >= record.spins:
            return found
        # A fit that leaves only noise predicts further ahead.
        growth = 3.0 if ranks and found.cost[0] < arc.size else 2.0
        spins = growth * max(spins, arc.spins)
        spins = record.spins if 1.3 * spins > record.spins else spins
        arc, most = record.arc(spins, _PER_SPIN), _MOST_KEPT if ranks else most
        best = Objective(model, arc).predicted(found.kind[:1], found.boom[:1], found.x[:1])
        arc = arc.without_spikes(np.nan_to_num(arc.values - best[0]))


def final_fit(model: PassModel, record: Pass, found: Candidates) -> Solution:
    """Free every unknown, on every sample, with the noise that the residuals show."""
    objective = Objective(model, record, fine=True)
    record = _reweighted(record, objective.predicted(found.kind[:1], found.boom[:1], found.x[:1]))
    for _ in range(3):
        objective = Objective(model, record, fine=True)
        solution = judged(objective, pruned(descend(objective, found, 12, 0.5), _MARGIN / 2))
        found, before, record = solution.candidates, record, solution.record
        if record.size == before.size and (record.noise > 0.8 * before.noise).all():
            break
    return solution


def _reweighted(record: Pass, readings: Floats) -> Pass:
    """With the spikes and the noise that the first of these readings leave."""
    residuals = np.nan_to_num(record.values - readings[0])
    return record.without_spikes(residuals).with_noise_of(residuals)


def judged(objective: Objective, found: Candidates) -> Solution:
    """Give each candidate's rms residual over the noise, and whether the model accounts for it.

    The share of a wire's swing that a rod cannot follow is about its `limpness`.
    """
    readings = objective.predicted(found.kind, found.boom, found.x)
    problem, record = objective.model.problem, _reweighted(objective.arc, readings)
    scale = record.weight / record.noise
    misfit = np.sqrt((((readings - record.values) * scale) ** 2).sum(axis=(1, 2)) / record.size)
    swing = np.sqrt(np.sum((record.swing * scale) ** 2) / record.size)
    explained = misfit <= np.hypot(_NOISE_FACTOR, problem.limpness * swing)
    strain = np.linalg.norm(found.x[:, 1 : len(problem.names)], axis=1)
    explained &= strain < _MOST_STRAIN
    return Solution(objective.model, record, found, readings, misfit, explained, strain)


def half_cycle(record: Pass) -> float:
    """The relative change of a stub's length that shifts its ringing by about half a cycle.

    Its frequency, about a quarter of the spin's, goes as the inverse root of its length.
    """
    return min(4 / record.spins, 0.05)


def leaves_a_line(solution: Solution) -> bool:
    """Whether the best candidate's residuals hold an oscillation."""
    record = solution.record
    residuals = (solution.readings[0] - record.values) * record.weight / record.noise
    power = Periodogram(record.time_s).power(np.nan_to_num(residuals))
    # Noise has an exponential distribution of power. The factor allows for an error of its level.
    return bool(power.max() > 1.3 * np.log(power.size / _FALSE_LINE))


def with_neighbouring_cycles(solution: Solution) -> Solution:
    """If the residuals oscillate, the stub's ringing may be a cycle off: try the places nearby."""
    model, record, best = solution.model, solution.record, solution.candidates.take([0])
    if best.kind[0] == NONE or not leaves_a_line(solution):
        return solution
    coordinate = model.problem.coordinate(best.kind[0], best.boom[0])
    sigma = np.sqrt(np.linalg.inv(best.information[0])[0, 0])
    place, further = coordinate.place_m((best.x[0, 0] + np.array([0, 4 * sigma])) * PLACE_UNIT)
    step = half_cycle(record)
    count = int(np.clip((further / place - 1) / step, _FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS))
    steps = step * np.delete(np.arange(-count, count + 1), count)
    places = coordinate.of(place * np.exp(steps))
    objective = Objective(model, record.arc(record.spins, _PER_SPIN))
    valley = np.zeros(model.size)
    valley[objective.free] = np.linalg.inv(best.information[0][np.ix_(*[objective.free] * 2)])[0]
    moves = np.outer(places / PLACE_UNIT - best.x[0, 0], valley / valley[0])
    nearby = replace(best.take(np.zeros(len(steps), int)), x=model.clipped(best.x + moves))
    nearby = descend(objective, pruned(descend(objective, nearby, 2, _ENOUGH), np.inf), 6, _ENOUGH)
    found = pruned(nearby.join(descend(objective, best, 1, _ENOUGH)), _MARGIN / 2)
    if not len(others := found.take(np.abs(found.x[:, 0] - best.x[0, 0]) > 0.05)):
        return solution
    return final_fit(model, record, solution.candidates.join(others))
