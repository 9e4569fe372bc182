"""Where a coarse table samples the orbit: closely at a low perigee, and sparsely far out."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from polhode.core.quantity import Floats
from polhode.environment.air import Air
from polhode.environment.elements import Elements
from polhode.environment.interpolation import lagrange
from polhode.environment.trajectory import Trajectory
from polhode_engine.channels import LOG_DENSITY
from polhode_engine.orbit.cubics import END_STEP, fit_unbiased_cubics
from polhode_engine.orbit.earth import MU, RADIUS

_TURN = 0.27  # rad about the Earth in one step
_LONGEST_S = 3840.0
_PULSE_STEP = 0.8  # at perigee, in standard deviations of the pulse of density
_PULSE_GROWTH = 0.25  # further out, as a share of the time from perigee
_UNIFORM_RATIO = 1.35  # steps that would differ by less than this factor are all made the shortest
_FEWEST_STEPS = 4
_QUADRATURE_STEPS = 2
_THIN_STRIDE = 4  # knots between samples of negligible air
_WINDOW = 6  # samples in the polynomial that interpolates a skipped one
_SHORTEST_RUN_S = 1.0  # a discontinuity this close to the one before it, or to an end, is ignored
_LOG_DENSITY_RANGE = 2.0  # the most that it departs from its middle value in one interval
_NEGLIGIBLE = 12.0  # this far below the logarithm at the nearest perigee
_PERIGEE_INTERVALS = 32  # either way, which reach that perigee from wherever the air matters
_MOST_HALVINGS = 8


def discontinuities(path: Trajectory, air: Air | None, start_s: float, stop_s: float) -> Floats:
    """The sorted times at which the orbit or the air jumps."""
    models = (path,) if air is None else (path, air)
    return np.sort(np.concatenate([model.discontinuities(start_s, stop_s) for model in models]))


def _step_rate(radius: Floats, perigee: Floats, e: Floats, air: Air | None) -> Floats:
    """Steps per second, as a smooth function of radius, perigee radius and eccentricity."""
    # An ellipse gets more steps than its angular rate needs, as the field also varies with height.
    fourth_power = (MU * (1 + e) ** 2 / (_TURN**2 * radius**3)) ** 2 + _LONGEST_S**-4
    if air is not None:
        radial_acceleration = MU * e / perigee**2  # the radius grows by half this times t^2
        depth = _PULSE_STEP**2 * air.scale_height_at(perigee - RADIUS)
        depth = depth + 2 * _PULSE_GROWTH**2 * np.maximum(radius - perigee, 0.0)
        fourth_power += (radial_acceleration / depth) ** 2
    return np.asarray(np.sqrt(np.sqrt(fourth_power)))


@dataclass(frozen=True)
class Knots:
    """Runs of times, each in one smooth segment, as `fit_unbiased_cubics` takes them."""

    seconds: Floats
    segment_s: Floats
    """For each knot, a time in its run's segment."""
    places: Floats
    """Each knot's position in steps; the runs follow one another with room between them."""
    firsts: NDArray[np.int64]
    """The first knot of each run, and then their number."""

    @property
    def edges(self) -> Floats:
        """The times, without the repeat where one run meets the next."""
        return np.delete(self.seconds, self.firsts[1:-1])

    def fit(self, samples: Floats, cubics: Floats) -> None:
        """Fill `cubics[row, power, interval]` from `samples[row, knot]`."""
        work = np.empty((len(samples) + 3, len(self.seconds)))
        fit_unbiased_cubics(self.seconds, np.ascontiguousarray(samples), self.firsts, work, cubics)

    def sparse(self, thin: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Where to evaluate the air: where it is dense, at the ends of runs, and at a stride."""
        taken = ~thin | (np.arange(len(thin)) % _THIN_STRIDE == 0)
        for inward in range(_WINDOW // 2):
            taken[self.firsts[:-1] + inward] = taken[self.firsts[1:] - 1 - inward] = True
        return taken

    def interpolate(self, taken: NDArray[np.bool_], known: Floats) -> Floats:
        """Values at all knots, from polynomials through the nearest taken ones of the same run."""
        values = np.empty(len(taken))
        values[taken] = known
        values[~taken] = lagrange(self.places[taken], known[None], self.places[~taken], _WINDOW)[0]
        return values


class Spacing:
    """How long the steps are along one orbit, from elements at times throughout the run."""

    def __init__(self, path: Trajectory, air: Air | None, elements: Elements) -> None:
        self.path, self.air = path, air
        low = RADIUS + np.maximum(elements.perigee_m, 0.0)
        high = np.clip(RADIUS + elements.apogee_m, low, 1e3 * low)  # an escape has no apogee
        a, e = (high + low) / 2, (high - low) / (high + low)
        radius_ratio = 1 - e * np.cos(np.linspace(0.0, math.pi, 33))[:, None]
        rates = _step_rate(a * radius_ratio, low, e, air)
        self.uniform = bool(rates.max() < _UNIFORM_RATIO * rates.min())
        self.shortest_s = 1 / float(rates.max())
        # The mean step over a revolution, for the revolution in which that is shortest.
        mean_s = 1 / float((rates * radius_ratio).mean(axis=0).max())
        self.mean_s = self.shortest_s if self.uniform else mean_s
        self.period_s = math.tau * float(np.sqrt(a**3 / MU).mean())
        self.eccentricity = float(e.max())

    def knots(self, start_s: float, stop_s: float) -> Knots:
        """From one time to another, in runs that end where the orbit or the air jumps."""
        jumps = discontinuities(self.path, self.air, start_s, stop_s)
        apart = (np.diff(jumps, prepend=start_s) > _SHORTEST_RUN_S) & (
            jumps < stop_s - _SHORTEST_RUN_S
        )
        ends = np.concatenate([[start_s], jumps[apart], [stop_s]])
        middles = (ends[:-1] + ends[1:]) / 2
        if self.uniform:
            marks, places, firsts = _divide(ends / self.shortest_s)
            seconds = marks * self.shortest_s
        else:
            times, rates = self._sample_step_rate(ends, middles)
            elapsed_steps = _integral(times, rates)
            marks, places, firsts = _divide(elapsed_steps[np.searchsorted(times, ends)])
            seconds = _monotone_cubic(elapsed_steps, times, 1 / rates, marks)
        seconds[firsts[:-1]], seconds[firsts[1:] - 1] = ends[:-1], ends[1:]
        return Knots(seconds, np.repeat(middles, np.diff(firsts)), places, firsts)

    def _sample_step_rate(self, ends: Floats, middles: Floats) -> tuple[Floats, Floats]:
        """The step rate at times close enough to integrate it. Inner `ends` come twice."""
        longest = min(_QUADRATURE_STEPS * _LONGEST_S, self.period_s / 13)
        marks, _, firsts = _divide(ends / longest)
        times, segment_s = marks * longest, np.repeat(middles, np.diff(firsts))
        times[firsts[:-1]], times[firsts[1:] - 1] = ends[:-1], ends[1:]
        rates = self._step_rate_at(times, segment_s)
        while True:
            spans = np.diff(times) * np.maximum(rates[:-1], rates[1:])
            if not len(wide := np.flatnonzero(spans > _QUADRATURE_STEPS)):
                return times, rates
            halves, places = (times[wide] + times[wide + 1]) / 2, wide + 1
            rates = np.insert(rates, places, self._step_rate_at(halves, segment_s[wide]))
            times = np.insert(times, places, halves)
            segment_s = np.insert(segment_s, places, segment_s[wide])

    def _step_rate_at(self, seconds: Floats, segment_s: Floats) -> Floats:
        states = self.path.approximate(seconds, segment_s)
        position, velocity = states[:3], states[3:]
        radius, radial = np.sqrt((position**2).sum(0)), (position * velocity).sum(0)
        semilatus = (radius**2 * (velocity**2).sum(0) - radial**2) / MU
        e = np.sqrt((semilatus - radius) ** 2 + radial**2 * np.abs(semilatus) / MU) / radius
        return _step_rate(radius, np.maximum(semilatus / (1 + e), RADIUS), e, self.air)


def _divide(ends: Floats) -> tuple[Floats, Floats, NDArray[np.int64]]:
    """Knots at most 1 apart in runs between `ends`, with `Knots.places` and `Knots.firsts`."""
    lengths = np.diff(ends)
    steps = np.maximum(np.ceil(lengths), _FEWEST_STEPS).astype(np.int64)
    counts = steps + 3
    firsts = np.concatenate([[0], np.cumsum(counts)])
    places = np.arange(firsts[-1]) - np.repeat(firsts[:-1] + 1.0, counts)
    places[firsts[:-1]], places[firsts[:-1] + 1] = 0.0, END_STEP
    places[firsts[1:] - 1], places[firsts[1:] - 2] = steps, steps - END_STEP
    marks = np.repeat(ends[:-1], counts) + places * np.repeat(lengths / steps, counts)
    return marks, places + np.repeat(firsts[:-1], counts), firsts


def _integral(x: Floats, y: Floats) -> Floats:
    """From `x[0]` to each `x`, by corrected trapezoids. Where x repeats, y may jump."""
    steps = np.diff(x)
    chords = np.diff(y) / np.where(steps > 0, steps, np.nan)
    curvatures = np.pad(2 * np.diff(chords) / (x[2:] - x[:-2]), 1, constant_values=np.nan)
    # The mean of the curvatures at both ends of a step, or the one that is known.
    ends = curvatures[:-1], curvatures[1:]
    curvature = np.nan_to_num(np.fmin(*ends) + np.fmax(*ends)) / 2
    areas = steps * ((y[:-1] + y[1:]) / 2 - steps**2 / 12 * curvature)
    return np.concatenate([[0.0], np.cumsum(areas)])


def _monotone_cubic(x: Floats, y: Floats, slopes: Floats, wanted: Floats) -> Floats:
    k = np.clip(np.searchsorted(x, wanted) - 1, 0, len(x) - 2)
    width, rise = x[k + 1] - x[k], y[k + 1] - y[k]
    s = (wanted - x[k]) / width
    # Slopes within three times the chord's keep the curve rising.
    first, last = (np.minimum(width * slopes[j], 3 * rise) - rise for j in (k, k + 1))
    return y[k] + s * (rise + (1 - s) * ((1 - s) * first - s * last))


def _about_middle(cubics: Floats) -> tuple[Floats, Floats]:
    """The value in the middle of each interval, and a bound on the departure from it."""
    a, b, c, d = cubics
    deviation = np.abs(b + c + 0.75 * d) / 2 + np.abs(c + 1.5 * d) / 4 + np.abs(d) / 8
    return a + b / 2 + c / 4 + d / 8, deviation


def _halved(cubics: Floats, edges: Floats, which: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """The same curves, with the chosen intervals cut in two."""
    chosen = np.flatnonzero(which)
    a, b, c, d = cubics[..., chosen].swapaxes(0, 1)
    b, c, d = b / 2, c / 4, d / 8
    cubics = np.repeat(cubics, 1 + which, axis=-1)
    firsts = chosen + np.arange(len(chosen))
    cubics[..., firsts] = np.stack([a, b, c, d], axis=1)
    cubics[..., firsts + 1] = np.stack([a + b + c + d, b + 2 * c + 3 * d, c + 3 * d, d], axis=1)
    return cubics, np.insert(edges, chosen + 1, (edges[chosen] + edges[chosen + 1]) / 2)


def limit_density_range(cubics: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """Steep intervals are halved where the air matters, and flattened where it does not."""
    middle, deviation = _about_middle(cubics[LOG_DENSITY])
    if deviation.max() <= _LOG_DENSITY_RANGE:
        return cubics, edges
    padded = np.pad(middle, _PERIGEE_INTERVALS, mode="edge")
    floor = sliding_window_view(padded, 2 * _PERIGEE_INTERVALS + 1).max(axis=1) - _NEGLIGIBLE
    for _ in range(_MOST_HALVINGS):
        steep = (deviation > _LOG_DENSITY_RANGE) & (middle + deviation > floor)
        if not steep.any():
            break
        (cubics, edges), floor = _halved(cubics, edges, steep), np.repeat(floor, 1 + steep)
        middle, deviation = _about_middle(cubics[LOG_DENSITY])
    steep = deviation > _LOG_DENSITY_RANGE
    cubics[LOG_DENSITY, 0, steep], cubics[LOG_DENSITY, 1:, steep] = middle[steep], 0.0
    return cubics, edges
