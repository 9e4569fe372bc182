"""Levenberg-Marquardt on many candidates at once, so that each step is one batch of cases.

The cost is minus twice the log posterior. A residual beyond the noise is an error of the model,
which is coherent from sample to sample. It counts as a few independent values, however many
samples there are, so a poor fit claims little and the tolerances keep their say.

`estimation.least_squares` solves another problem: one point, in a box, on a model that is rough.
Its differences are two sigmas wide and mix all the unknowns. Here the integrator's steps are fixed,
so tiny differences in one unknown at a time serve, and those of a sensor need no propagation.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from polhode.anomalies.waveform.model import PassModel
from polhode.anomalies.waveform.motion import Motion
from polhode.anomalies.waveform.passes import Pass
from polhode.core.quantity import Floats
from polhode.estimation.measurements import Indices

INDEPENDENT_VALUES = 30.0  # about the number of unknowns that a coherent residual could move
_DAMPINGS = np.array([0.03, 1.0, 30.0, 1000.0])  # tried together, relative to the last good one
_CHORDS = 3  # steps on one Jacobian (the chord method), which follow a curved valley cheaply
_FORWARD_STEP, _CENTRAL_STEP = 1e-6, 1e-4  # sigmas; near the square and cube roots of rounding
_MOST_VALUES = 4_000_000  # in one batch of Jacobians, which then takes 32 MB


@dataclass(frozen=True)
class Candidates:
    """Hypotheses with values for their unknowns. The first axis is the candidate."""

    kind: NDArray[np.str_]
    boom: Indices
    x: Floats
    prior_mean: Floats
    prior_precision: Floats
    cost: Floats
    information: Floats
    """Half the cost's Hessian, as of the last Jacobian."""
    window: Floats
    """The stretch of the boom that its prior stands for, or zero for the whole boom."""
    origin: Indices
    """The fit to the earlier passes that each goes on from."""

    def __len__(self) -> int:
        return len(self.x)

    def take(self, chosen: Any) -> Self:
        return type(self)(*(getattr(self, each.name)[chosen] for each in fields(self)))

    def join(self, other: Self) -> Self:
        pairs = ((getattr(self, each.name), getattr(other, each.name)) for each in fields(self))
        return type(self)(*map(np.concatenate, pairs))

    def prior_gradient(self, x: Floats) -> Floats:
        """Half that of the prior's cost, for `x[candidate, trial, :]`."""
        return (x - self.prior_mean[:, None]) @ self.prior_precision

    def prior_cost(self, x: Floats) -> Floats:
        return np.asarray(np.vecdot(self.prior_gradient(x), x - self.prior_mean[:, None]))


class Objective:
    """The residuals of one arc. A `fine` one frees every unknown, with central differences."""

    def __init__(self, model: PassModel, arc: Pass, *, fine: bool = False) -> None:
        self.model, self.arc, self.fine = model, arc, fine
        self.free = np.flatnonzero(model.free if fine else model.free & ~model.minor)
        # An estimate of the noise has its own error, which must not pass for the model's.
        margin = 1 + 3 / np.sqrt(len(arc.time_s))
        self._scale, self._size = arc.weight / (margin * arc.noise), arc.size

    def predicted(self, kind: NDArray[np.str_], boom: Indices, x: Floats) -> Floats:
        motion = self.model.motion(kind, boom, x, self.arc.time_s)
        return self.model.readings(x, motion, self.arc.time_s)

    def scaled(self, readings: Floats) -> Floats:
        """The residuals of `readings[..., sample, channel]` in sigmas, as `[..., value]`."""
        residuals = readings - self.arc.values
        residuals *= self._scale
        return residuals.reshape(*readings.shape[:-2], -1)

    def residuals(self, some: Candidates, x: Floats) -> Floats:
        """For `x[candidate, trial, :]`."""
        kind, boom = np.repeat(some.kind, x.shape[1]), np.repeat(some.boom, x.shape[1])
        found = self.scaled(self.predicted(kind, boom, x.reshape(len(kind), -1)))
        return found.reshape(*x.shape[:2], -1)

    def cost_and_weight(self, residuals: Floats) -> tuple[Floats, Floats]:
        """The data's part of the cost, and its derivative by the sum of squares."""
        squares = np.nan_to_num(np.vecdot(residuals, residuals), nan=np.inf, posinf=np.inf)
        excess = 1 + np.maximum(squares - self._size, 0.0) / INDEPENDENT_VALUES
        return np.minimum(squares, self._size) + INDEPENDENT_VALUES * np.log(excess), 1 / excess

    def linearised(self, some: Candidates) -> tuple[Floats, Floats]:
        """The residuals, and `jacobian[candidate, free unknown, value]`."""
        model, time, count = self.model, self.arc.time_s, len(some)
        moving = model.dynamic[self.free]
        step = _CENTRAL_STEP if self.fine else _FORWARD_STEP
        steps = step * np.eye(model.size)[self.free]
        shifts = [np.zeros((1, model.size)), steps[moving], *([-steps[moving]] * self.fine)]
        x = some.x[:, None] + np.vstack(shifts)
        width, x = x.shape[1], x.reshape(-1, model.size)
        kind, boom = np.repeat(some.kind, width), np.repeat(some.boom, width)
        motion = model.motion(kind, boom, x, time)
        found = model.readings(x, motion, time).reshape(count, width, -1)
        here, ahead = found[:, :1], found[:, 1 : 1 + moving.sum()]
        jacobian = np.empty((count, len(self.free), found.shape[2]))
        if self.fine:
            jacobian[:, moving] = (ahead - found[:, 1 + moving.sum() :]) / 2
        else:
            jacobian[:, moving] = ahead - here
        if still := int((~moving).sum()):  # the sensor's own unknowns need no new motion
            same = np.repeat(width * np.arange(count), still)
            x = (some.x[:, None] + steps[~moving]).reshape(-1, model.size)
            attitude = None if motion.quaternion is None else motion.quaternion[same]
            shifted = model.readings(x, Motion(motion.rate_deg_s[same], attitude), time)
            jacobian[:, ~moving] = shifted.reshape(count, still, -1) - here
        jacobian *= self._scale.ravel() / step
        jacobian[~np.isfinite(jacobian.sum(axis=2))] = 0.0
        return self.scaled(here.reshape(count, *self._scale.shape)), jacobian


def descend(objective: Objective, start: Candidates, iterations: int, enough: float) -> Candidates:
    """Each candidate goes on until its cost can fall by no more than `enough`."""
    found = replace(
        start, x=start.x.copy(), cost=start.cost.copy(), information=start.prior_precision.copy()
    )
    damping, live = np.ones(len(found)), np.ones(len(found), bool)
    most = max(_MOST_VALUES // (len(objective.free) * objective.arc.values.size), 1)
    for _ in range(iterations):
        waiting = np.flatnonzero(live)
        for first in range(0, len(waiting), most):
            own = waiting[first : first + most]
            some = found.take(own)
            live[own], damping[own] = _iterate(objective, some, damping[own], enough)
            found.x[own], found.cost[own] = some.x, some.cost
            found.information[own] = some.information
    return found


def _iterate(
    objective: Objective, some: Candidates, damping: Floats, enough: float
) -> tuple[NDArray[np.bool_], Floats]:
    """One Jacobian and the best step on it, in place. Gives which go on, and their dampings."""
    free, each = objective.free, np.arange(len(some))
    within = each[:, None, None], free[:, None], free
    residuals, jacobian = objective.linearised(some)
    weight = objective.cost_and_weight(residuals)[1][:, None]
    some.information[:] = some.prior_precision
    some.information[within] += weight[..., None] * (jacobian @ jacobian.mT)
    curvature, axes = np.linalg.eigh(some.information[within])
    curvature = np.maximum(curvature, 1e-9)[:, None]

    def assessed(x: Floats, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        """The cost, half its gradient along the `axes`, and how much further it could fall."""
        cost, own_weight = objective.cost_and_weight(residuals)
        slope = np.nan_to_num(residuals @ jacobian.mT, posinf=0.0, neginf=0.0)
        gradient = (weight[..., None] * slope + some.prior_gradient(x)[..., free]) @ axes
        left = np.vecdot(gradient, gradient / curvature)
        # Once the residuals have shrunk, the data weigh more than this Jacobian was told.
        return cost + some.prior_cost(x), gradient, np.where(own_weight > 2 * weight, np.inf, left)

    x = base = some.x[:, None].copy()
    dampings = damping[:, None] * _DAMPINGS
    cost, gradient, left = assessed(x, residuals[:, None])
    before, left = cost[:, 0], left[:, 0]
    some.cost[:], damping = before, damping * 1e4
    for _ in range(_CHORDS if objective.fine else _CHORDS - 1):
        if (left < enough).all():
            break
        x = np.broadcast_to(x, (len(some), len(_DAMPINGS), x.shape[2])).copy()
        # The damping pulls toward the first point, so a further step only corrects the last.
        pull = dampings[..., None] * ((x - base)[..., free] @ axes)
        x[..., free] -= ((gradient + pull) / (curvature + dampings[..., None])) @ axes.mT
        x = objective.model.clipped(x)
        cost, gradient, still_left = assessed(x, objective.residuals(some, x))
        best = cost.argmin(axis=1)
        better = cost[each, best] < some.cost
        chosen = each[better], best[better]
        some.x[better], some.cost[better] = x[chosen], cost[chosen]
        left[better], damping[better] = still_left[chosen], np.maximum(dampings[chosen], 0.1)
    going = np.where(some.cost < before, some.cost < before - enough / 4, damping < 1e7)
    # In a curved valley, only a Jacobian from near the end can tell that the end is reached.
    unsure = objective.fine & (some.cost < before - 4 * enough)
    return going & ((left >= enough) | unsure) & np.isfinite(before), damping
