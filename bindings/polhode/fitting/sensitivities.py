"""The fitted history, and how it changes with the keys, the torques and the method."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from polhode.core.quantity import Floats
from polhode.core.warn import warn_once
from polhode.estimation.mapping import RATE_KINDS
from polhode.estimation.measurements import Indices, Measurements, merged
from polhode.fitting.drift import (
    RATE_STEP,
    Walk,
    displaced_starts,
    displacements,
    rate_walks,
    state_walks,
)
from polhode.fitting.model import ForwardModel
from polhode.fitting.noise import WIDE_SIGMAS
from polhode.fitting.prediction import Prediction

# Along a wider axis of the covariance, a step of one sigma would leave the curved valley of
# chi-square, so a fraction of that step is taken and its effect scaled up.
_WIDE_AXIS, _WIDE_AXIS_STEP = 0.05, 0.02
_LEAST_STEP = 1e-12
_LEAST_SHARE = 0.01  # of a step, to which the bounds may shorten it
_DISPLACEMENT, _PHASED_DISPLACEMENT = 1e-4, 1e-6
_FEWEST_TIMES = 128  # at which the torques are summed
_VISCOSITY = "spacecraft.damper.viscosity_n_m_s"
_COARSE_RUN, _FASTER_RUN = 1, 2  # the fitted run comes first


class Transition(NamedTuple):
    """How the readings answer to a change of the state, and the walks that change it."""

    displaced: Floats
    """`[row, channel, run]`: the readings' change for each displacement of the initial state."""
    walks: tuple[Walk, Walk]


class Sensitivities(NamedTuple):
    """Arrays of `[row, channel, ...]`, whose rows are the samples and each sensor's curve."""

    asked: Measurements
    """The fitted model."""
    samples: Indices
    """The row of each sample."""
    curves: dict[str, Indices]
    """For each sensor, the row of each output time."""
    slopes: Floats
    """Along each axis of the cube."""
    other_sense: Floats
    """The sigma that covers both senses of the spin, where the forecast leaves that to chance."""
    method: Floats
    """The change if the method errs twice as much."""
    state: Transition
    rate: Transition
    """For mean rates and periods. It is `state` if the phase is followed."""
    damping: Floats
    """For a relative change of the damper's viscosity; 0 unless that is a key."""
    places: Indices
    """Each row's time among those of the walks."""
    phase_followed: bool

    def drifts(self, kind: str, rows: Indices) -> list[Floats]:
        """The answer of one sensor's rows to the two walks: the steps of each torque in turn."""
        displaced, walks = self.rate if kind in RATE_KINDS else self.state
        time_s, steps = self.asked.time_s[rows], walks[0]
        state = np.nan_to_num(displaced[rows]), time_s, self.places[rows]
        acting, lacking = (walk.responses(*state) for walk in walks)
        if self.damping.any():  # a damper's effect builds up evenly
            share = np.maximum(1 - steps.step_time_s / np.maximum(time_s, 1e-9)[:, None], 0.0)
            damped = self.damping[rows, :, None, None] * share[:, None, None]
            acting = np.concatenate([acting, damped], axis=2)
        return [each.reshape(*each.shape[:2], -1) for each in (acting, lacking)]


class DisplacedRuns(NamedTuple):
    """One point over the whole span: as it is, with twice the error, and from displaced starts."""

    point: Floats
    asked: Measurements
    samples: Indices
    curves: dict[str, Indices]
    """These three are as in `Sensitivities`."""
    readings: Prediction
    motion: dict[str, Any]
    step: float
    """The relative size of each displacement."""


def displaced_runs(model: ForwardModel, point: Floats, data: Measurements) -> DisplacedRuns:
    """At the samples and at the output times, in one batch."""
    space, phase = model.space, model.follow_phase
    asked, samples, curves = _rows(data, model.tables.propagate.output_times())
    start = space.applied(model.tables, space.values(point[None])).select(0).propagate
    count = _FASTER_RUN + (not phase) + displacements(start, phase)
    step = _PHASED_DISPLACEMENT if phase else _DISPLACEMENT
    runs, motion = model.varied(point, asked, displaced_starts(start, count, step, phase), count)
    return DisplacedRuns(point, asked, samples, curves, runs, motion, step)


def sensitivities(
    model: ForwardModel,
    displaced: DisplacedRuns,
    covariance: Floats,
    fitted_until_s: float,
    gyro_noise: float,
) -> Sensitivities:
    """Unless `gyro_noise` is NaN, a gyro's reading is set against the nearest point of the polhode.

    The slopes are secants over one sigma of `covariance`.
    """
    point, asked, samples, curves, runs, motion, step = displaced
    space, phase, count = model.space, model.follow_phase, len(runs.values)
    is_sample = np.isin(np.arange(len(asked.time_s)), samples)
    is_reading = is_sample & asked.is_of("gyro") & np.isfinite(asked.values.sum(axis=1))
    noise = np.where(is_reading, gyro_noise, np.nan)

    best = runs.case(0)
    matched = best.width > WIDE_SIGMAS * noise
    middle = best.fitted(asked.values, matched, noise)
    centred = dataclasses.replace(asked, values=middle)

    def change(other: Prediction) -> Floats:
        return -centred.minus(other.fitted(middle, matched, noise))

    steps, points = _within_cube(point, _sigma_steps(covariance))
    batches = model.batches(points, asked)
    sides = (change(batch.case(case)) for batch in batches for case in range(len(batch.values)))
    # The farther side counts, since a bound or a failure may cut the other short.
    secants = [
        np.where((np.abs(up) >= np.abs(down)) | np.isnan(down), up, -down)
        for up, down in zip(sides, sides, strict=True)
    ]
    slopes = np.stack(secants, axis=-1) @ (steps / (steps**2).sum(axis=1, keepdims=True))

    other_sense, unknown = np.zeros_like(middle), (best.sense_known == 0).any(axis=1)
    if unknown.any() and not unknown[is_sample].any():
        other_sense[unknown] = (middle - best.at_rest)[unknown]
        warn_once(
            "the forecast crosses the separatrix, after which the sense of the spin is "
            "unpredictable: the band of the body rates there covers both"
        )
    damping = np.zeros_like(middle)
    if _VISCOSITY in space.keys and not phase:
        key = space.keys.index(_VISCOSITY)
        damping = np.nan_to_num(slopes[..., key]) * (space.values(point) / space.slopes(point))[key]
    first = _FASTER_RUN + (not phase)
    state = rate = Transition(
        np.stack([change(runs.case(case)) for case in range(first, count)], axis=-1) / step,
        state_walks(motion, slice(first, None), step, phase, fitted_until_s),
    )
    if not phase:
        rate = Transition(
            change(runs.case(_FASTER_RUN))[..., None] / RATE_STEP,
            rate_walks(motion, _FASTER_RUN, fitted_until_s),
        )
    return Sensitivities(
        asked=centred,
        samples=samples,
        curves=curves,
        slopes=slopes,
        other_sense=other_sense,
        method=np.nan_to_num(change(runs.case(_COARSE_RUN))),
        state=state,
        rate=rate,
        damping=damping,
        places=np.searchsorted(motion["time_s"], asked.time_s),
        phase_followed=phase,
    )


def _rows(data: Measurements, outputs: Floats) -> tuple[Measurements, Indices, dict[str, Indices]]:
    """What to predict, with the rows of the samples and of each sensor's curve."""
    times = outputs
    if len(outputs) < _FEWEST_TIMES:
        times = np.union1d(outputs, np.linspace(0.0, outputs[-1], _FEWEST_TIMES))
    sampled, curved = [], []
    for sensor, rows, width in data.by_sensor():
        at, values = data.time_s[rows], data.values[rows, :width]
        sampled.append(Measurements.of(sensor.name, at, values))
        # The nearest reading tells the sense of the spin, where the model cannot.
        nearest = values[np.searchsorted((at[1:] + at[:-1]) / 2, times)]
        curved.append(Measurements.of(sensor.name, times, nearest))
    asked = merged(sampled + curved)
    samples, curves = np.empty(len(data.time_s), np.int64), {}
    for index, (sensor, rows, _) in enumerate(data.by_sensor()):
        samples[rows] = np.flatnonzero(asked.series == index)
        own = np.flatnonzero(asked.series == len(sampled) + index)
        curves[sensor.name] = own[np.searchsorted(times, outputs)]
    return asked, samples, curves


def _sigma_steps(covariance: Floats) -> Floats:
    """A step along each principal axis of the covariance."""
    variances, axes = np.linalg.eigh(covariance)
    sigmas = np.sqrt(np.maximum(variances, _LEAST_STEP**2))
    return np.asarray(axes * sigmas * np.where(sigmas > _WIDE_AXIS, _WIDE_AXIS_STEP, 1.0)).T


def _within_cube(point: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """The steps, shortened until one side of each fits, and the points on their two sides in turn.

    Clipping one key would leave the valley of chi-square, so a step is shortened as a whole. Only
    in a corner, where that would leave too little for a secant, is it clipped.
    """
    sides = np.stack([steps, -steps], axis=1)
    room = np.where(sides > 0.0, 1.0 - point, point)
    cut = np.abs(sides) > room
    shares = np.divide(room, np.abs(sides), out=np.ones_like(sides), where=cut).min(axis=-1)
    shares[shares.max(axis=1) < _LEAST_SHARE] = 1.0
    points = np.clip(point + sides * shares[..., None], 0.0, 1.0)
    return steps * shares.max(axis=1, keepdims=True), points.reshape(-1, len(point))
