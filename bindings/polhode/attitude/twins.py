"""Measures a case's error and its horizon from seven copies of it, which ride on spare lanes.

Four start at a slightly different rate. Three start alike but are stepped differently, and carry
what the method leaves out. While a case is averaged, which uses all lanes, one of each kind runs.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.geometry import norm, rotated
from polhode.core.quantity import Floats
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import craft, progress
from polhode_engine.attitude.fleet import Fleet

RATE_OFFSET = 1e-4
PARTED = 0.1
LOST_ATTITUDE_DEG = 10.0

_DIRECTIONS = np.array([[1, 2, 2], [2, -2, 1], [-2, -1, 2], [-1, 2, -2]]) / 3.0
_TURNS = np.array([1.165, 1.03, 1.228])  # none makes a whole number of steps a turn
_TABLE_BIAS = np.array([1.0, -1.0, 1.0]) * 5e-5  # of the mean torque, from coarse tables
_LOOSER = np.array([4.0, 2.0, 8.0])  # than the case's direct tolerance
_STRIDE = 2.0
_UNSEEN = 4.0 / 3.0  # eight draws span three quarters of what a few dozen would
# A resonance that scatters most runs this far, this abruptly, takes a few much farther.
_SCATTERED, _ABRUPT = 0.04, 8.0
_MARGIN = 2.0  # three twins may all fall near the case by chance
_NEGLIGIBLE_RAD = 1e-3
_BY_RATE, _BY_METHOD = slice(0, len(_DIRECTIONS)), slice(len(_DIRECTIONS), None)
TWINS = len(_DIRECTIONS) + len(_TURNS)


def spread_over(numbers: Integers, total: int, count: int) -> NDArray[np.bool_]:
    """Which of these cases are among `count` spread evenly over all, from the first on."""
    return numbers * min(count, total) % total < count


def _summed_tolerance(constants: Floats, spin_rad: Floats) -> Floats:
    """The attitude error in radians, if a step of each radian erred by its whole tolerance."""
    return constants[:, [craft.TOLERANCE]] * spin_rad * (2.0 + spin_rad / craft.RATE_WEIGHT)


def needed(fleet: Fleet) -> NDArray[np.bool_]:
    """Which cases, at time zero, could lose their attitude turn by turn even without torque."""
    speed = norm(fleet.progress[:, None, progress.RATE : progress.RATE + 3])
    error = _summed_tolerance(fleet.constants, speed * fleet.times[-1])[:, 0]
    return np.asarray((error > _NEGLIGIBLE_RAD) & (fleet.progress[:, progress.FOLLOW_UNTIL] > 0.0))


def summed_tolerance_deg(fleet: Fleet) -> Floats:
    """`attitude_error_deg` of torque-free cases that need no twins."""
    speed = norm(fleet.history[:, :1, progress.RATE : progress.RATE + 3])
    error = np.degrees(_summed_tolerance(fleet.constants, speed * fleet.times))
    return np.where(fleet.history[..., progress.AVERAGED_TIME] == 0.0, error, np.nan)


def twin_rows(checked: Integers, cases: Integers, first: int) -> Integers:
    """The rows of the twins of `cases`, if those of the `checked` cases begin at row `first`."""
    sets = np.flatnonzero(np.isin(checked, cases))
    return (first + TWINS * sets[:, None] + np.arange(TWINS)).ravel()


def with_twins(fleet: Fleet, checked: Integers) -> Fleet:
    """The fleet at time zero, with the twins of each checked case after the last case."""
    if not len(checked):
        return fleet
    constants, state = (
        np.repeat(rows[checked, None], TWINS, axis=1) for rows in (fleet.constants, fleet.progress)
    )
    constants[..., craft.TWIN] = 1 + np.arange(TWINS)
    constants[..., craft.STRIDE] = _STRIDE
    rate = state[:, _BY_RATE, progress.RATE : progress.RATE + 3]
    size = np.maximum(np.linalg.norm(rate, axis=-1, keepdims=True), craft.RATE_FLOOR)
    rate += RATE_OFFSET * size * _DIRECTIONS
    others = constants[:, _BY_METHOD]
    others[..., craft.TURN] *= _TURNS
    others[..., craft.TORQUE_FACTOR] += _TABLE_BIAS
    others[..., craft.TOLERANCE] *= _LOOSER
    others[..., craft.DOUBT] = 1.0

    for kind in _BY_RATE, _BY_METHOD:
        sleepers = state[:, kind][:, 1:]
        constants[:, kind][:, 0, craft.SLEEPERS] = sleepers.shape[1]
        waiting = (sleepers[..., progress.FOLLOW_UNTIL] == 0) & (
            sleepers[..., progress.STATUS] == 0
        )
        sleepers[waiting, progress.STATUS] = progress.ASLEEP
        sleepers[..., progress.OVER_ORBIT] = 0.0
    constants = np.vstack([fleet.constants, *constants])
    history = np.full((len(constants), *fleet.history.shape[1:]), np.nan)
    return Fleet(constants, np.vstack([fleet.progress, *state]), history, fleet.times)


def _momentum(constants: Floats, history: Floats) -> Floats:
    rate, slip = (history[..., k : k + 3] for k in (progress.RATE, progress.SLUG_RATE))
    moments = constants[..., None, craft.INERTIA : craft.INERTIA + 3]
    body = moments * rate + constants[..., None, [craft.SLUG]] * slip
    return rotated(history[..., progress.ATTITUDE : progress.ATTITUDE + 4], body)


def _so_far(errors: Floats, like: Floats) -> Floats:
    """The greatest until each time, with the gaps of `like`."""
    return np.fmax.accumulate(errors, axis=-1) + 0.0 * like


def _angle_deg(first: Floats, second: Floats) -> Floats:
    chord = np.minimum(*(np.linalg.norm(first + sign * second, axis=-1) for sign in (1, -1)))
    return np.degrees(4.0 * np.arcsin(0.5 * chord))


def _horizon(times: Floats, width: Floats, size: Floats) -> Floats:
    """The last time before runs part, from the greatest distance between any two of them."""
    # A librating body's momentum passes through zero, which parts nothing.
    around = np.pad(size, ((0, 0), (1, 1)), "edge")
    spread = np.fmax.accumulate(width / np.fmax(around[:, :-2], around[:, 2:]), axis=-1)
    lately = spread[:, np.searchsorted(times, 0.75 * times)]
    parted = (_UNSEEN * spread > PARTED) | (spread > np.maximum(_SCATTERED, _ABRUPT * lately))
    return np.where(parted.any(axis=-1), times[np.maximum(parted.argmax(axis=-1) - 1, 0)], np.inf)


def measure(fleet: Fleet, checked: Integers, cases: int) -> dict[str, Any]:
    """`momentum_error`, `attitude_error_deg` and `predictable_until_s`; NaN if not checked."""
    own = fleet.history[checked]
    twins = fleet.history[cases:].reshape(len(checked), TWINS, *own.shape[1:])
    moments = fleet.constants[checked, None]
    runs = np.concatenate([_momentum(moments, own[:, None]), _momentum(moments, twins)], axis=1)
    size = np.linalg.norm(runs[:, 0], axis=-1) + np.finfo(float).tiny
    apart = np.linalg.norm(runs[:, 1:] - runs[:, :1], axis=-1) / size[:, None]
    width = np.zeros_like(size)
    for run in range(TWINS):
        others = np.linalg.norm(runs[:, run + 1 :] - runs[:, [run]], axis=-1)
        width = np.fmax(width, np.fmax.reduce(others, axis=1))

    # Once the phase is lost, or as the runs part, every twin is as good an answer as the case.
    known, widest = own[..., progress.AVERAGED_TIME] == 0.0, np.fmax.reduce(apart, axis=1)
    weight = np.where(known, np.minimum(widest / PARTED, 1.0), 1.0)
    error = np.fmax(_MARGIN * np.fmax.reduce(apart[:, _BY_METHOD], axis=1), weight * widest)
    error += own[..., progress.RIPPLE] + own[..., progress.AVERAGING_ERROR]
    attitude = slice(progress.ATTITUDE, progress.ATTITUDE + 4)
    turn = _MARGIN * _angle_deg(twins[:, _BY_METHOD, :, attitude], own[:, None, :, attitude])
    found = {
        "momentum_error": _so_far(error, size),
        "attitude_error_deg": _so_far(np.fmax.reduce(turn, axis=1), np.where(known, size, np.nan)),
        "predictable_until_s": _horizon(fleet.times, width, size),
    }
    for name, values in found.items():
        found[name] = np.full((cases, *values.shape[1:]), np.nan)
        found[name][checked] = values
    return found


def measure_free(momentum: Floats) -> dict[str, Any]:
    """Without torque the momentum is known, so its error needs no twin, and runs never part."""
    size = np.linalg.norm(momentum[:, :1], axis=-1) + np.finfo(float).tiny
    error = np.linalg.norm(momentum - momentum[:, :1], axis=-1) / size
    return {
        "momentum_error": _so_far(error, error),
        "predictable_until_s": np.full(len(momentum), np.inf),
    }
