"""The readings of a sun sensor, from a propagation's states at the times of its pulses."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from polhode.core.quantity import Floats
from polhode.estimation.measurements import Indices, Measurements
from polhode.estimation.sensors.sun_sensor import SUN_PERIOD, SunSensor


def interval_starts(asked: Measurements) -> Floats:
    """The time of each sample; but of a time between pulses, when it began."""
    return asked.time_s - np.where(asked.is_of(SUN_PERIOD.name), asked.values[:, 0], 0.0)


def state_times(asked: Measurements) -> Floats:
    """The rising times at which the samples need the motion."""
    return np.union1d(asked.time_s, np.maximum(interval_starts(asked), 0.0))


def pulses_at(
    asked: Measurements,
    slit: SunSensor,
    motion: Mapping[str, Any],
    cases: Indices,
    times: Floats,
    sun: Floats,
) -> dict[str, Floats]:
    """What the sun sensor's `predict` takes, for these samples and these cases of the motion."""
    found = slit.crossings(motion["quaternion"][cases], motion["rate_deg_s"][cases], sun)
    starts = interval_starts(asked)
    now, earlier = np.searchsorted(times, asked.time_s), np.searchsorted(times, starts)
    return {
        "measured": asked.values[:, :1],
        "delay_s": found[:, now, 0],
        "angle_deg": found[:, now, 1],
        # An interval that began before time zero is reached from the first state.
        "earlier_delay_s": found[:, earlier, 0] + (times[earlier] - starts),
    }
