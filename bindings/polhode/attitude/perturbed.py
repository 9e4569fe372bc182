"""Measures a case's error and its horizon from seven perturbed copies, run on spare lanes.

Four start at a slightly different rate. Three start alike but are stepped differently, and carry
what the method leaves out. While a case is averaged, which uses all lanes, one of each kind runs.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polhode.attitude.history import HORIZONS
from polhode.attitude.legs import body_momentum
from polhode.attitude.window import OutputWindow
from polhode.core.geometry import across, norm, rotated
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
# Averaged steps are of fourth order, so this factor doubles their error, and a copy then differs
# from the case by the case's own error. An error of changing sign is drawn afresh at its own size.
_METHOD_STEP_FACTOR = 2.0**0.25
# The copies of another rate save time by longer steps, whose error is not the case's.
_RATE_STEP_FACTOR = 2.0
_RICHARDSON = _RATE_STEP_FACTOR**4 - 1.0
_SAMPLING_FACTOR = 4.0 / 3.0  # eight runs span three quarters of the range of a few dozen
# A resonance that scatters most runs this far, this abruptly, takes a few much farther.
_SCATTERED, _ABRUPT = 0.04, 8.0
_MARGIN = 2.0  # three copies may all fall near the case by chance
_NEGLIGIBLE_RAD = 1e-3
_AT_REST = 1e-3  # the share of the momentum below which the rate of a gyrostat counts as none
_BY_RATE, _BY_METHOD = slice(0, len(_DIRECTIONS)), slice(len(_DIRECTIONS), None)
COPIES = len(_DIRECTIONS) + len(_SPLIT_ANGLE_FACTORS)
# The copies whose surface tables are made to err. Those are rougher, so at the tightest tolerance
# they would take more steps than the case.
MISREADING = len(_DIRECTIONS) + np.array([1, 3])


class Stored(NamedTuple):
    """The momentum that effectors store: in GCRS for a history, and each case's greatest."""

    of: Callable[[Floats], Floats]
    greatest: Floats


def spread_over(numbers: Integers, total: int, count: int) -> NDArray[np.bool_]:
    """Which of these cases are among `count` spread evenly over all, from the first on."""
    return numbers * min(count, total) % total < count


def _summed_tolerance(constants: Floats, spin_rad: Floats) -> Floats:
    """The attitude error in radians, if a step of each radian erred by its whole tolerance."""
    return constants[:, [layout.TOLERANCE]] * spin_rad * (2.0 + spin_rad / layout.RATE_WEIGHT)


def needed(constants: Floats, state: Floats, span: float) -> NDArray[np.bool_]:
    """Which cases, at time zero, could lose their attitude even without torque."""
    speed = norm(state[:, None, progress.RATE : progress.RATE + 3])
    inexact = _summed_tolerance(constants, speed * span)[:, 0] > _NEGLIGIBLE_RAD
    return np.asarray(
        inexact & (state[:, progress.RESOLVE_UNTIL] > 0.0) | (state[:, progress.SWINGING] > 0.0)
    )


def summed_tolerance_deg(batch: Batch, window: OutputWindow) -> Floats:
    """`attitude_error_deg` of torque-free cases that need no perturbed copies."""
    rates = batch.history[..., progress.RATE : progress.RATE + 3]
    speed = norm(window.first("first rate", rates))
    error = np.degrees(_summed_tolerance(batch.constants[: len(speed)], speed * batch.times))
    return np.where(batch.history[..., progress.AVERAGED_TIME] == 0.0, error, np.nan)


def wobble_allowance(constants: Floats) -> Floats:
    """A copy that started at another rate wobbles for that alone, which need not free its booms."""
    number = constants[:, layout.COPY_NUMBER]
    return np.where((number > 0) & (number <= len(_DIRECTIONS)), 100.0 * RATE_OFFSET, 0.0)


def renewed_offset(constants: Floats, rate: Floats, axis: Floats, sets_rate: bool) -> Floats:
    """What a manoeuvre takes from a copy's offset: its nutation, and perhaps its spin rate."""
    number = constants[:, layout.COPY_NUMBER].astype(int)
    by_rate = (number > 0) & (number <= len(_DIRECTIONS))
    offset = (RATE_OFFSET * norm(rate) * by_rate)[:, None] * _DIRECTIONS[by_rate * (number - 1)]
    return offset if sets_rate else across(offset, axis)


def copy_rows(checked: Integers, cases: Integers, first: int) -> Integers:
    """The rows of the copies of `cases`, if those of the `checked` cases begin at row `first`."""
    if not len(checked):
        return checked
    sets = np.flatnonzero(np.isin(checked, cases))
    return (first + COPIES * sets[:, None] + np.arange(COPIES)).ravel()


def vary(constants: Floats, numbers: Floats) -> None:
    """Make these the constants of the copies with these numbers; 0 is the case itself."""
    constants[:, layout.COPY_NUMBER] = numbers
    by_rate = (numbers > 0) & (numbers <= len(_DIRECTIONS))
    constants[by_rate, layout.STEP_FACTOR] *= _RATE_STEP_FACTOR
    constants[by_rate, layout.SPLIT_ANGLE] *= _SPLIT_ANGLE_FACTORS.max()
    others = np.flatnonzero(numbers > len(_DIRECTIONS))
    constants[others, layout.STEP_FACTOR] *= _METHOD_STEP_FACTOR
    which = numbers[others].astype(int) - len(_DIRECTIONS) - 1
    constants[others, layout.SPLIT_ANGLE] *= _SPLIT_ANGLE_FACTORS[which]
    constants[others, layout.TORQUE_FACTOR] += _TABLE_BIAS[which]
    constants[others, layout.TOLERANCE] *= _TOLERANCE_FACTORS[which]
    constants[others, layout.INJECT_ERROR] = 1.0


def with_copies(
    constants: Floats, state: Floats, checked: Integers, defer: bool
) -> tuple[Floats, Floats]:
    """The rows at time zero, with the copies of each checked case after the last case."""
    varied, states = (np.repeat(each[checked, None], COPIES, axis=1) for each in (constants, state))
    vary(varied.reshape(-1, varied.shape[-1]), np.tile(1.0 + np.arange(COPIES), len(checked)))
    rate = states[:, _BY_RATE, progress.RATE : progress.RATE + 3]
    size = np.maximum(np.linalg.norm(rate, axis=-1, keepdims=True), layout.RATE_FLOOR)
    rate += RATE_OFFSET * size * _DIRECTIONS
    for kind in (_BY_RATE, _BY_METHOD) if defer else ():
        deferred = states[:, kind][:, 1:]
        varied[:, kind][:, 0, layout.DEFERRED_COPIES] = deferred.shape[1]
        waiting = deferred[..., progress.RESOLVE_UNTIL] == 0
        waiting &= deferred[..., progress.STATUS] == 0
        deferred[waiting, progress.STATUS] = progress.DEFERRED
        deferred[..., progress.OVER_ORBIT] = 0.0
    return np.vstack([constants, *varied]), np.vstack([state, *states])


def inertial_momentum(configurations: Floats, history: Floats) -> Floats:
    """The angular momentum in GCRS of each recorded state, without what wheels store."""
    attitude = history[..., progress.ATTITUDE : progress.ATTITUDE + 4]
    return rotated(attitude, body_momentum(configurations, history))


def _root_energy(configurations: Floats, history: Floats) -> Floats:
    """The square root of twice the energy, which tells a change of nutation at one momentum."""
    rate = history[..., progress.RATE : progress.RATE + 3]
    return np.sqrt(np.abs(np.vecdot(rate, body_momentum(configurations, history))))


def _angle_deg(first: Floats, second: Floats) -> Floats:
    chord = np.minimum(*(np.linalg.norm(first + sign * second, axis=-1) for sign in (1, -1)))
    return np.degrees(4.0 * np.arcsin(0.5 * chord))


def turned_apart(history: Floats, rows: Integers, owners: Integers) -> bool:
    """Whether any of these copies may show that its case has lost its attitude."""
    rows = rows.reshape(-1, COPIES)[:, _BY_METHOD]
    attitude = history[..., progress.ATTITUDE : progress.ATTITUDE + 4]
    # A turn by the angle a moves some element of the quaternion by a / 4, or nearly.
    least = np.radians(LOST_ATTITUDE_DEG) / (5.0 * _MARGIN)
    return bool((np.abs(attitude[rows] - attitude[owners[rows]]) > least).any())


def _width(runs: Floats) -> Floats:
    """The greatest distance between any two runs of each case. One that has not begun is NaN."""
    width = np.zeros_like(runs[:, 0, :, 0])
    for run in range(runs.shape[1] - 1):
        others = np.linalg.norm(runs[:, run + 1 :] - runs[:, [run]], axis=-1)
        width = np.fmax(width, np.fmax.reduce(others, axis=1))
    return width


def _relative(window: OutputWindow, width: Floats, size: Floats) -> Floats:
    # A librating body's momentum passes through zero, which is no divergence.
    around = np.pad(size, ((0, 0), (1, 1)), "edge")
    relative = width / np.fmax(around[:, :-2], around[:, 2:])
    for edge, is_end in (0, window.is_first), (-1, window.is_last):
        if not is_end:  # another window has both its neighbours
            relative[:, edge] = np.nan
    return relative


def _last_before(
    window: OutputWindow, name: str, cases: Integers, times: Floats, diverged: NDArray[np.bool_]
) -> Floats:
    before = np.maximum(diverged.argmax(axis=-1) - 1, 0)
    horizon = np.where(diverged.any(axis=-1), times[before], np.inf)
    window.keep(name, cases, horizon := np.fmin(horizon, window.recall(name, cases)))
    return horizon


def _horizon(window: OutputWindow, cases: Integers, times: Floats, relative: Floats) -> Floats:
    """The last time before runs diverge, from the greatest distance between any two of them."""
    spread = window.running_max("spread", cases, relative)
    earlier = window.looking_back("spreads", cases, spread, 0.75 * times)
    diverged = _SAMPLING_FACTOR * spread > DIVERGENCE
    diverged |= spread > np.maximum(_SCATTERED, _ABRUPT * earlier)
    return _last_before(window, "horizon", cases, times, diverged)


def _rate_and_axis_horizons(
    window: OutputWindow,
    cases: Integers,
    times: Floats,
    horizon: Floats,
    momentum: Floats,
    root_energy: Floats,
) -> tuple[Floats, Floats]:
    """At the momentum's horizon, the more scattered of its size and its direction is lost.

    The other lasts until it has scattered too.
    """
    tiny = np.finfo(float).tiny
    size = np.linalg.norm(momentum, axis=-1, keepdims=True) + tiny
    root_energy = root_energy[..., None] + tiny
    rate = np.fmax(*(_relative(window, _width(x), x[:, 0, :, 0]) for x in (size, root_energy)))
    axis = _relative(window, _width(momentum / size * size[:, :1]), size[:, 0, :, 0])
    past, just_past = times > horizon[:, None], np.append(np.nan, times[:-1]) == horizon[:, None]
    rate_lost = past & (rate > _SCATTERED) | just_past & (rate > axis)
    axis_lost = past & (axis > _SCATTERED) | just_past & (axis >= rate)
    return (
        _last_before(window, "rate horizon", cases, times, rate_lost),
        _last_before(window, "axis horizon", cases, times, axis_lost),
    )


def _error(
    own: Floats, times: Floats, runs: Floats, size: Floats, weight: Floats | None = None
) -> tuple[Floats, Floats]:
    """The relative error of the first of `runs[case, run, time, :]`, and how far they diverged."""
    apart = np.linalg.norm(runs[:, 1:] - runs[:, :1], axis=-1) / size[:, None]
    apart *= size[:, None] > np.finfo(float).tiny  # a body that is at rest has made no error yet
    # As the runs diverge, each copy becomes as valid as the case.
    known, widest = own[..., progress.AVERAGED_TIME] == 0.0, np.fmax.reduce(apart, axis=1)
    if weight is None:
        weight = np.minimum(widest / DIVERGENCE, 1.0)
    error = np.fmax(_MARGIN * np.fmax.reduce(apart[:, _BY_METHOD], axis=1), weight * widest)
    # Where averaging hands over, each copy draws its own phases. Those of another rate share the
    # error of their long steps, so only their distance from each other shows what phase matters.
    all_averaged = np.isclose(own[..., progress.AVERAGED_TIME], times, rtol=1e-9)
    scatter = np.where(all_averaged, 0.0, _width(runs[:, 1:][:, _BY_RATE]) / size)
    # A second measure of the steps' error, which the tables' bias can cancel in the first.
    extrapolated = np.fmax.reduce(apart[:, _BY_RATE], axis=1) / _RICHARDSON
    error = np.where(known, error, np.fmax.reduce([error, scatter, extrapolated]))
    return error + (own[..., progress.RIPPLE] + own[..., progress.AVERAGING_ERROR]), weight


def measure(
    batch: Batch,
    cases: Integers,
    checked: Integers,
    first: int,
    window: OutputWindow,
    stored: Stored | None = None,
) -> dict[str, Any]:
    """`momentum_error`, `rate_error`, `attitude_error_deg` and the `HORIZONS`; NaN if not checked.

    The copies of the `checked` cases begin at the row `first`.
    """
    found: dict[str, Any] = {
        name: np.full((len(cases), len(batch.times)), np.nan)
        for name in ("momentum_error", "rate_error", "attitude_error_deg")
    }
    found |= {name: np.full(len(cases), np.nan) for name in HORIZONS}
    if not len(copied := copy_rows(checked, cases, first)):
        return found
    measured = np.isin(cases, checked)
    own = batch.history[cases[measured]]
    copies = batch.history[copied].reshape(len(own), COPIES, *own.shape[1:])
    runs = np.concatenate(
        [inertial_momentum(batch.constants, each) for each in (own[:, None], copies)], axis=1
    )
    sizes = np.linalg.norm(runs, axis=-1, keepdims=True)
    size = body_size = sizes[:, 0, :, 0] + np.finfo(float).tiny
    if stored:  # the total may be zero throughout, and the body may be at rest
        runs[:, 0] += stored.of(own)
        runs[:, 1:] += stored.of(batch.history[copied]).reshape(runs[:, 1:].shape)
        size = np.maximum(norm(runs[:, 0]), stored.greatest[cases[measured], None])
        size += np.finfo(float).tiny
        body_size = np.maximum(body_size, _AT_REST * size)
    known = own[..., progress.AVERAGED_TIME] == 0.0
    error, weight = _error(own, batch.times, runs, size)
    rate_error = _error(own, batch.times, sizes, body_size, weight)[0]
    attitude = slice(progress.ATTITUDE, progress.ATTITUDE + 4)
    turn = _MARGIN * _angle_deg(copies[:, _BY_METHOD, :, attitude], own[:, None, :, attitude])
    # A swinging body's attitude is that of other axes than a rigid one's.
    turn[copies[:, _BY_METHOD, :, progress.SWINGING] != own[:, None, :, progress.SWINGING]] = np.nan
    turn = np.fmax.reduce(turn, axis=1)
    cases, gaps = cases[measured], 0.0 * size
    found["momentum_error"][measured] = window.running_max("momentum", cases, error) + gaps
    found["rate_error"][measured] = window.running_max("rate", cases, rate_error) + gaps
    turn = window.running_max("attitude", cases, turn)
    found["attitude_error_deg"][measured] = turn + np.where(known, gaps, np.nan)
    horizon = _horizon(window, cases, batch.times, _relative(window, _width(runs), size))
    parts = horizon, horizon
    if np.isfinite(horizon).any():
        energies = [_root_energy(batch.constants, each) for each in (own[:, None], copies)]
        parts = _rate_and_axis_horizons(
            window, cases, batch.times, horizon, runs, np.concatenate(energies, axis=1)
        )
    for name, each in zip(HORIZONS, (horizon, *parts), strict=True):
        found[name][measured] = each
    return found


def drift_of(momentum: Floats, window: OutputWindow) -> Floats:
    """`momentum_error` where the momentum should be constant."""
    first = window.first("first momentum", momentum)
    error = norm(momentum - first) / (norm(first) + np.finfo(float).tiny)
    return window.running_max("drift", np.arange(len(error)), error) + 0.0 * error
