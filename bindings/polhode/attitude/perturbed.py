"""Measures a case's error and its horizon from seven perturbed copies, run on spare lanes.

Four start at a slightly different rate. Three start alike but are stepped differently, and carry
what the method leaves out. While a case is averaged, which uses all lanes, one of each kind runs.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.geometry import norm, rotated
from polhode.core.quantity import Floats
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import layout, progress
from polhode_engine.attitude.batch import Batch

RATE_OFFSET = 1e-4
DIVERGENCE = 0.1
LOST_ATTITUDE_DEG = 10.0

_DIRECTIONS = np.array([[1, 2, 2], [2, -2, 1], [-2, -1, 2], [-1, 2, -2]]) / 3.0
_SPLIT_ANGLE_FACTORS = np.array([1.165, 1.03, 1.228])  # none makes a whole number of steps a turn
_TABLE_BIAS = np.array([1.0, -1.0, 1.0]) * 5e-5  # of the mean torque, from coarse tables
_TOLERANCE_FACTORS = np.array([4.0, 2.0, 8.0])  # than the case's direct tolerance
_STEP_FACTOR = 2.0
_SAMPLING_FACTOR = 4.0 / 3.0  # eight runs span three quarters of the range of a few dozen
# A resonance that scatters most runs this far, this abruptly, takes a few much farther.
_SCATTERED, _ABRUPT = 0.04, 8.0
_MARGIN = 2.0  # three copies may all fall near the case by chance
_NEGLIGIBLE_RAD = 1e-3
_BY_RATE, _BY_METHOD = slice(0, len(_DIRECTIONS)), slice(len(_DIRECTIONS), None)
COPIES = len(_DIRECTIONS) + len(_SPLIT_ANGLE_FACTORS)


def spread_over(numbers: Integers, total: int, count: int) -> NDArray[np.bool_]:
    """Which of these cases are among `count` spread evenly over all, from the first on."""
    return numbers * min(count, total) % total < count


def _summed_tolerance(constants: Floats, spin_rad: Floats) -> Floats:
    """The attitude error in radians, if a step of each radian erred by its whole tolerance."""
    return constants[:, [layout.TOLERANCE]] * spin_rad * (2.0 + spin_rad / layout.RATE_WEIGHT)


def needed(batch: Batch) -> NDArray[np.bool_]:
    """Which cases, at time zero, could lose their attitude to step errors even without torque."""
    speed = norm(batch.progress[:, None, progress.RATE : progress.RATE + 3])
    error = _summed_tolerance(batch.constants, speed * batch.times[-1])[:, 0]
    return np.asarray((error > _NEGLIGIBLE_RAD) & (batch.progress[:, progress.RESOLVE_UNTIL] > 0.0))


def summed_tolerance_deg(batch: Batch) -> Floats:
    """`attitude_error_deg` of torque-free cases that need no perturbed copies."""
    speed = norm(batch.history[:, :1, progress.RATE : progress.RATE + 3])
    error = np.degrees(_summed_tolerance(batch.constants, speed * batch.times))
    return np.where(batch.history[..., progress.AVERAGED_TIME] == 0.0, error, np.nan)


def copy_rows(checked: Integers, cases: Integers, first: int) -> Integers:
    """The rows of the copies of `cases`, if those of the `checked` cases begin at row `first`."""
    sets = np.flatnonzero(np.isin(checked, cases))
    return (first + COPIES * sets[:, None] + np.arange(COPIES)).ravel()


def with_copies(batch: Batch, checked: Integers) -> Batch:
    """The batch at time zero, with the copies of each checked case after the last case."""
    if not len(checked):
        return batch
    constants = np.repeat(batch.constants[checked, None], COPIES, axis=1)
    state = np.repeat(batch.progress[checked, None], COPIES, axis=1)
    constants[..., layout.COPY_NUMBER] = 1 + np.arange(COPIES)
    constants[..., layout.STEP_FACTOR] = _STEP_FACTOR
    rate = state[:, _BY_RATE, progress.RATE : progress.RATE + 3]
    size = np.maximum(np.linalg.norm(rate, axis=-1, keepdims=True), layout.RATE_FLOOR)
    rate += RATE_OFFSET * size * _DIRECTIONS
    others = constants[:, _BY_METHOD]
    others[..., layout.SPLIT_ANGLE] *= _SPLIT_ANGLE_FACTORS
    others[..., layout.TORQUE_FACTOR] += _TABLE_BIAS
    others[..., layout.TOLERANCE] *= _TOLERANCE_FACTORS
    others[..., layout.INJECT_ERROR] = 1.0

    for kind in _BY_RATE, _BY_METHOD:
        deferred = state[:, kind][:, 1:]
        constants[:, kind][:, 0, layout.DEFERRED_COPIES] = deferred.shape[1]
        waiting = deferred[..., progress.RESOLVE_UNTIL] == 0
        waiting &= deferred[..., progress.STATUS] == 0
        deferred[waiting, progress.STATUS] = progress.DEFERRED
        deferred[..., progress.OVER_ORBIT] = 0.0
    constants = np.vstack([batch.constants, *constants])
    history = np.full((len(constants), *batch.history.shape[1:]), np.nan)
    return Batch(constants, np.vstack([batch.progress, *state]), history, batch.times)


def _momentum(constants: Floats, history: Floats) -> Floats:
    rate, slip = (history[..., k : k + 3] for k in (progress.RATE, progress.SLUG_RATE))
    moments = constants[..., None, layout.INERTIA : layout.INERTIA + 3]
    body = moments * rate + constants[..., None, [layout.SLUG]] * slip
    return rotated(history[..., progress.ATTITUDE : progress.ATTITUDE + 4], body)


def _running_max(errors: Floats, like: Floats) -> Floats:
    """The greatest until each time, with the gaps of `like`."""
    return np.fmax.accumulate(errors, axis=-1) + 0.0 * like


def _angle_deg(first: Floats, second: Floats) -> Floats:
    chord = np.minimum(*(np.linalg.norm(first + sign * second, axis=-1) for sign in (1, -1)))
    return np.degrees(4.0 * np.arcsin(0.5 * chord))


def _horizon(times: Floats, width: Floats, size: Floats) -> Floats:
    """The last time before runs diverge, from the greatest distance between any two of them."""
    # A librating body's momentum passes through zero, which is no divergence.
    around = np.pad(size, ((0, 0), (1, 1)), "edge")
    spread = np.fmax.accumulate(width / np.fmax(around[:, :-2], around[:, 2:]), axis=-1)
    earlier = spread[:, np.searchsorted(times, 0.75 * times)]
    diverged = _SAMPLING_FACTOR * spread > DIVERGENCE
    diverged |= spread > np.maximum(_SCATTERED, _ABRUPT * earlier)
    before = np.maximum(diverged.argmax(axis=-1) - 1, 0)
    return np.where(diverged.any(axis=-1), times[before], np.inf)


def measure(batch: Batch, checked: Integers, cases: int) -> dict[str, Any]:
    """`momentum_error`, `attitude_error_deg` and `predictable_until_s`; NaN if not checked."""
    own = batch.history[checked]
    copies = batch.history[cases:].reshape(len(checked), COPIES, *own.shape[1:])
    moments = batch.constants[checked, None]
    runs = np.concatenate([_momentum(moments, own[:, None]), _momentum(moments, copies)], axis=1)
    size = np.linalg.norm(runs[:, 0], axis=-1) + np.finfo(float).tiny
    apart = np.linalg.norm(runs[:, 1:] - runs[:, :1], axis=-1) / size[:, None]
    width = np.zeros_like(size)
    for run in range(COPIES):
        others = np.linalg.norm(runs[:, run + 1 :] - runs[:, [run]], axis=-1)
        width = np.fmax(width, np.fmax.reduce(others, axis=1))

    # Once the phase is lost, or the runs diverge, each copy is as valid as the case.
    known, widest = own[..., progress.AVERAGED_TIME] == 0.0, np.fmax.reduce(apart, axis=1)
    weight = np.where(known, np.minimum(widest / DIVERGENCE, 1.0), 1.0)
    error = np.fmax(_MARGIN * np.fmax.reduce(apart[:, _BY_METHOD], axis=1), weight * widest)
    error += own[..., progress.RIPPLE] + own[..., progress.AVERAGING_ERROR]
    attitude = slice(progress.ATTITUDE, progress.ATTITUDE + 4)
    turn = _MARGIN * _angle_deg(copies[:, _BY_METHOD, :, attitude], own[:, None, :, attitude])
    turn = np.fmax.reduce(turn, axis=1)
    found = {
        "momentum_error": _running_max(error, size),
        "attitude_error_deg": _running_max(turn, np.where(known, size, np.nan)),
        "predictable_until_s": _horizon(batch.times, width, size),
    }
    for name, values in found.items():
        found[name] = np.full((cases, *values.shape[1:]), np.nan)
        found[name][checked] = values
    return found


def measure_free(momentum: Floats) -> dict[str, Any]:
    """Without torque the momentum is known, so its error needs no copy, and runs never diverge."""
    size = np.linalg.norm(momentum[:, :1], axis=-1) + np.finfo(float).tiny
    error = np.linalg.norm(momentum - momentum[:, :1], axis=-1) / size
    return {
        "momentum_error": _running_max(error, error),
        "predictable_until_s": np.full(len(momentum), np.inf),
    }
