"""How the readings answer to torques that drift, from the state transition of the fitted run.

Runs from slightly different initial states give the change X(t) of the state and G(t) of the
readings. An impulse dH at the time s then changes the readings by G(t) X(s)^-1 dH.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from polhode.attitude.settings import RATE_KEYS, Propagation
from polhode.core.constants import DAY_S
from polhode.core.geometry import (
    cross,
    dot,
    norm,
    sky_angles_deg,
    sky_direction,
    transverse_axes,
)
from polhode.core.quantity import Floats, floats
from polhode.estimation.measurements import Indices
from polhode.fitting.error_model import fewest_columns

YEAR_S = 365.25 * DAY_S
# Far above the ripple of the spin rate round an orbit, which two runs soon have out of phase.
RATE_STEP = 0.02
_FITTED_STEPS, _LATER_STEPS = 16, 8  # of a random walk
_FLUCTUATIONS = (0.0, 1.0, 3.0, 10.0)  # from step to step, over the walk in the whole arc
_LOST = 1e-7  # a singular value of X, relative to the greatest, that is rounding
_TINY = 1e-300


def displaced_starts(settings: Propagation, count: int, step: float, phase: bool) -> dict[str, Any]:
    """Keys for `count` cases, of which the last `displacements` start `step` from the others.

    The first of those spins faster. Unless the `phase` matters, the case before them spins faster
    by `RATE_STEP`. Each manoeuvre's target is displaced as the start is, since it would otherwise
    erase the displacement.
    """
    first, unit = count - displacements(settings, phase), step * np.eye(count)
    key = next(key for key in RATE_KEYS if getattr(settings, key) is not None)
    rate, faster = floats(getattr(settings, key)), 1 + unit[:, first]
    if not phase:
        faster[first - 1] += RATE_STEP
    if key == "rate_deg_s" and phase:
        changes = {key: rate + unit[:, first : first + 3] * norm(rate)}
    else:
        changes = {key: np.multiply.outer(1 / faster if key == "spin_period_s" else faster, rate)}
    if settings.ra_deg is None or phase:
        turns = Rotation.from_rotvec(unit[:, -3:])
        changes["quaternion"] = (turns * Rotation.from_quat(floats(settings.quaternion))).as_quat()

    targets: dict[str, Any] = {f"events.{name}.": each for name, each in settings.events.items()}
    for prefix, target in ({"": settings} | targets).items():
        if target.ra_deg is not None and target.dec_deg is not None:
            axis = sky_direction(target.ra_deg, target.dec_deg)
            if "quaternion" in changes:
                moved = axis + cross(unit[:, -3:], axis)
            else:
                moved = axis + unit[:, -2:] @ np.array(transverse_axes(axis))
            changes[f"{prefix}ra_deg"], changes[f"{prefix}dec_deg"] = sky_angles_deg(moved)
        if prefix and target.spin_rate_deg_s is not None:
            changes[f"{prefix}spin_rate_deg_s"] = faster * floats(target.spin_rate_deg_s)
    return {f"propagate.{key}": value for key, value in changes.items()}


def displacements(settings: Propagation, phase: bool) -> int:
    """How many runs span the momentum and, if the phase matters, the attitude."""
    rates = 3 if phase and settings.rate_deg_s is not None else 1
    return rates + (3 if phase or settings.ra_deg is None else 2)


class Walk(NamedTuple):
    """Torques whose sizes wander independently, each by a few steps."""

    impulse: Floats
    """`[time, run, torque]`: the initial displacement that matches each torque's impulse so far."""
    before: Floats
    """`[step, run, torque]`: the same at the time of each step."""
    step_time_s: Floats
    roots: Floats
    """`[fluctuation, step, :]`: square roots of the steps' covariance, for a walk of unit size."""

    def responses(self, readings: Floats, time_s: Floats, places: Indices) -> Floats:
        """`[row, channel, torque, step]` for steps of 1, from G as `[row, channel, run]`."""
        since = (readings @ self.impulse[places])[..., None]
        since = since - np.tensordot(readings, self.before.transpose(1, 2, 0), 1)
        return np.asarray(since * (time_s[:, None] > self.step_time_s)[:, None, None])


def _steps(fitted_s: float, span_s: float) -> tuple[Floats, Floats]:
    """The times of the steps, and their `roots` for a walk that goes 1 in the fitted arc.

    A torque is no better known at the start than later, so the first step is that of a whole arc.
    """
    later = np.geomspace(fitted_s, max(span_s, fitted_s), _LATER_STEPS + 1)[1:]
    edges = np.append(np.linspace(0.0, fitted_s, _FITTED_STEPS + 1), later)
    shares = np.maximum(np.diff(edges) / fitted_s, 0.0)
    walk = np.diag(np.sqrt(np.append(1 + shares[0] / 2, (shares[1:] + shares[:-1]) / 2)))
    # A fluctuation is undone by the next step, and averages out over a longer one.
    undone = np.eye(len(shares)) - np.eye(len(shares), k=-1)
    white = undone / np.sqrt(np.maximum(_FITTED_STEPS * shares, 1.0))
    roots = [fewest_columns(np.hstack([walk, size * white])) for size in _FLUCTUATIONS]
    return edges[:-1], np.array(roots)


def state_walks(
    motion: Mapping[str, Any], runs: slice, step: float, phase: bool, fitted_s: float
) -> tuple[Walk, Walk]:
    """The `_walks` of torques in every direction, where `runs` are the displaced cases."""
    momentum = motion["momentum_n_m_s"][0]
    state = (motion["momentum_n_m_s"][runs] - momentum) / (norm(momentum)[:, None] + _TINY)
    if phase:
        own, others = motion["quaternion"][0], motion["quaternion"][runs]
        turn = own[:, 3:] * others[..., :3] - others[..., 3:] * own[:, :3]
        state = np.dstack([state, 2 * (turn + cross(own[:, :3], others[..., :3]))])
    inverse = np.linalg.pinv(np.nan_to_num(state / step).transpose(1, 2, 0), _LOST)[..., :3]
    return _walks(motion, inverse, fitted_s, across=True)


def rate_walks(motion: Mapping[str, Any], run: int, fitted_s: float) -> tuple[Walk, Walk]:
    """The `_walks` of torques along the momentum, where `run` spins faster by `RATE_STEP`.

    The state is the momentum's magnitude alone. Its change stays linear after the axes of the two
    runs have precessed apart, which that of the vector does not.
    """
    own, faster = norm(motion["momentum_n_m_s"][[0, run]]) + _TINY
    change = np.nan_to_num((faster / own - 1) / RATE_STEP)
    inverse = np.divide(1.0, change, out=np.zeros_like(change), where=np.abs(change) > _LOST)
    return _walks(motion, inverse[:, None, None], fitted_s, across=False)


def _walks(
    motion: Mapping[str, Any], inverse: Floats, fitted_s: float, across: bool
) -> tuple[Walk, Walk]:
    """The drift of the torques that act, and a torque that the model lacks.

    The first case of `motion` is the fitted one, and `inverse` is X^-1. The first walk changes the
    torques by their own size in a year. The second alone would change the momentum by about its
    own size over the fitted arc.
    """

    def middle(values: Floats) -> Floats:
        return (values[1:] + values[:-1]) / 2

    time_s, momentum = motion["time_s"], motion["momentum_n_m_s"][0]
    size = norm(momentum)[:, None] + _TINY
    spent = np.diff(time_s)[:, None] / fitted_s
    grown = np.diff(size, axis=0) / middle(size)
    steady = spent * np.nanmedian(size[time_s <= fitted_s]) / middle(size)
    drifting, lacking = grown[None], steady[None]
    if across:
        turned, axis = np.diff(momentum / size, axis=0), middle(momentum / size)
        sideways = np.eye(3)[:, None] - dot(np.eye(3)[:, None], axis)[..., None] * axis
        drifting = np.array([grown * axis, turned, cross(axis, turned)])
        lacking = steady * np.array([axis, *sideways])
    if "fuel_used_kg" in motion:  # a manoeuvre is no torque that drifts
        drifting[:, np.diff(motion["fuel_used_kg"][0]) > 0] = 0.0
    step_time_s, roots = _steps(fitted_s, time_s[-1])

    def walk(impulses: Floats, unit_s: float) -> Walk:
        matched = np.nan_to_num(middle(inverse) @ impulses.transpose(1, 2, 0))
        total = np.cumsum(np.insert(matched, 0, 0.0, axis=0), axis=0)
        before = np.apply_along_axis(lambda each: np.interp(step_time_s, time_s, each), 0, total)
        return Walk(total, before, step_time_s, roots * np.sqrt(fitted_s / unit_s))

    return walk(drifting, YEAR_S), walk(lacking, fitted_s)
