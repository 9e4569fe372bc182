"""The fitted history, and its sigma from the covariance of the parameters."""

import dataclasses

import numpy as np

from polhode.core.quantity import Floats
from polhode.core.warn import warn_once
from polhode.estimation.measurements import Measurements, merged
from polhode.estimation.sensors.sun_sensor import SUN_KINDS
from polhode.fitting.model import ForwardModel
from polhode.fitting.noise import WIDE_SIGMAS

# Along a wider axis of the covariance, a step of one sigma would leave the curved valley of
# chi-square, so a fraction of that step is taken and its effect scaled up.
_WIDE_AXIS, _WIDE_AXIS_STEP = 0.05, 0.02


def histories(
    model: ForwardModel, point: Floats, covariance: Floats, data: Measurements, gyro_noise: float
) -> tuple[Floats, dict[str, Floats]]:
    """The model and its sigma along a first axis: at the samples, and by channel at output times.

    Unless `gyro_noise` is NaN, a gyro's reading is set against the nearest point of the polhode.
    """
    times = model.tables.propagate.output_times()
    sampled, curves = [], []
    for sensor, rows, width in data.by_sensor():
        at, values = data.time_s[rows], data.values[rows, :width]
        sampled.append(Measurements.of(sensor.name, at, values))
        # The nearest reading tells the sense of the spin, where the model cannot.
        nearest = values[np.searchsorted((at[1:] + at[:-1]) / 2, times)]
        curves.append(Measurements.of(sensor.name, times, nearest))
    asked = merged(sampled + curves)
    is_sample = asked.series < len(sampled)
    is_reading = is_sample & asked.is_of("gyro") & np.isfinite(asked.values.sum(axis=1))
    noise = np.where(is_reading, gyro_noise, np.nan)

    steps, fractions = _sigma_steps(covariance)
    points = np.vstack([point, *(point + np.array([step, -step]) for step in steps)])
    batches = model.batches(np.clip(points, 0.0, 1.0), asked)
    predictions = (batch.case(case) for batch in batches for case in range(len(batch.values)))
    best = next(predictions)
    matched = best.width > WIDE_SIGMAS * noise
    middle = best.fitted(asked.values, matched, noise)
    centred = dataclasses.replace(asked, values=middle)
    variance = np.zeros_like(middle)
    unknown_sense = (best.sense_known == 0).any(axis=1)
    if unknown_sense.any() and not unknown_sense[is_sample].any():
        variance[unknown_sense] = middle[unknown_sense] ** 2
        warn_once(
            "the forecast crosses the separatrix, after which the sense of the spin is chance: the "
            "band of the body rates there covers both"
        )
    # The farther side counts, since a bound or a failure may cut the other short.
    for fraction, *pair in zip(fractions, predictions, predictions, strict=True):
        sides = (side.fitted(middle, matched, noise) for side in pair)
        variance += np.fmax(*(centred.minus(side) ** 2 for side in sides)) / fraction**2

    both = np.array([middle, np.sqrt(variance)])
    at_samples, by_channel = np.empty((2, *data.values.shape)), {}
    for index, (sensor, rows, _) in enumerate(data.by_sensor()):
        at_samples[:, rows] = both[:, asked.series == index]
        for channel, name in enumerate(sensor.channels):
            by_channel[name] = both[:, asked.series == len(sampled) + index, channel]
        if sensor.name in SUN_KINDS:  # it has readings only at its pulses
            by_channel[sensor.channels[0]] = np.full((2, len(times)), np.nan)
    return at_samples, by_channel


def _sigma_steps(covariance: Floats) -> tuple[Floats, Floats]:
    """A step along each principal axis of the covariance, and its length in sigmas."""
    variances, axes = np.linalg.eigh(covariance)
    sigmas = np.sqrt(np.maximum(variances, 0.0))
    fractions = np.where(sigmas > _WIDE_AXIS, _WIDE_AXIS_STEP, 1.0)
    return (axes * sigmas * fractions).T, fractions
