"""The fitted and the uncertain keys as a unit cube, in which the search and least squares work."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from polhode.core.errors import InputError
from polhode.core.keys import join_key, split_key, swept_shape
from polhode.core.model import AnyModel, Model
from polhode.core.quantity import Floats, floats
from polhode.estimation import unknown_attitude
from polhode.estimation.least_squares import Solution
from polhode.estimation.mapping import LINEAR_ERRORS
from polhode.estimation.measurements import Indices
from polhode.estimation.uncertain import Marginal, Prior, overlap, value_at
from polhode.estimation.unknown_attitude import GREATEST_ROTATION_DEG, QUATERNION, ROTATION_KEYS
from polhode.fitting.settings import FitParameter

_NUMERICAL = ("propagate.tolerance", "propagate.averaging_tolerance")
_CIRCULAR = tuple(
    f".{name}_deg"
    for name in ("ra", "raan", "arg_perigee", "mean_anomaly", "spin_phase", "azimuth")
)
_TURN_DEG = 360.0
_WHOLE_TURN_DEG = 0.11  # bounds of 0 and 359.9 mean a whole turn too
_PRIOR_SIGMAS = 8.0  # how far from its mean an uncertain key is sought
_EVEN_INFORMATION = 12.0  # one over the variance of a value that is only known to be from 0 to 1
# How far from its own value a key without bounds is sought. These are assumed, and generous.
_REACH = {
    "fit.magnetometer.gain": 0.5,
    "fit.magnetometer.bias_nt": 1e6,
    "fit.magnetometer.orbit_bias_nt": 5e4,
    "fit.magnetometer.eclipse_bias_nt": 5e4,
}


class _Axis(NamedTuple):
    low: float
    high: float
    log: bool
    factor: bool
    mean: float = 0.0
    sigma: float = np.inf
    """Of a normal prior."""
    possible: tuple[float, float] = (-np.inf, np.inf)
    """What the key itself and its prior allow, as against where it is sought."""


class Space:
    """Each axis runs from a key's lower bound at 0 to its upper at 1, evenly or by equal ratios.

    Attributes:
        fitted: How many keys are fitted. They come first, and the rest are only uncertain.
        unknowns: How many keys have no normal prior, so that the data alone must give them.
        bounds_information: What its bounds tell of each axis, as one over a variance.
        periodic: Which keys are angles whose bounds span a whole turn, and so are no limits.
        origin: The value at which each axis starts, as its logarithm on a log scale.
        width: The length of each axis, on the same scale.
        linear: Which keys enter a sensor's readings linearly.
        attitude: The three axes of an unknown attitude, or none.
        reference: The quaternion from which those axes turn.
    """

    def __init__(
        self,
        parameters: Mapping[str, FitParameter],
        tables: Model,
        uncertain: Mapping[str, Any] | None = None,
    ) -> None:
        axes: dict[str, _Axis] = {}
        tables = tables.select(0)
        for given, parameter in parameters.items():
            earlier = list(axes)
            try:
                for key, axis in _fitted_axes(given, parameter, tables).items():
                    if any(overlap(_set_by(key), _set_by(other)) for other in earlier):
                        raise InputError("is fitted twice", _set_by(key))
                    axes[key] = axis
            except InputError as error:
                raise InputError(str(error), "fit.parameters") from None
        self.fitted = len(axes)
        for marginal in Prior(uncertain or {}, tables).marginals:
            if ROTATION_KEYS[0] in axes and overlap(marginal.key, QUATERNION):
                problem = "is unknown in fit.parameters, so it cannot have a prior too"
                raise InputError(problem, f'uncertain."{QUATERNION}"')
            axes[marginal.key] = _with_prior(axes.get(marginal.key), marginal)
        self.keys = list(axes)
        lows, highs, self.log, self.factor, self._mean, self._sigma, self._possible = map(
            np.array, zip(*axes.values(), strict=True)
        )
        self.bounds = np.column_stack([lows, highs])
        self.origin, scaled_high = self._scaled(self.bounds.T)
        self.width = scaled_high - self.origin
        self._normal = np.isfinite(self._sigma)
        self.unknowns = int((~self._normal).sum())
        narrow_prior = (highs - lows) ** 2 > _EVEN_INFORMATION * self._sigma**2
        self.bounds_information = np.where(narrow_prior & ~self.log, 0.0, _EVEN_INFORMATION)
        circular = [key.endswith(_CIRCULAR) for key in self.keys]
        plain = ~(self.log | self.factor | self._normal)
        self.periodic = circular & plain & (highs - lows >= _TURN_DEG - _WHOLE_TURN_DEG)
        factors = [key for key, axis in axes.items() if axis.factor]
        linear = [k in LINEAR_ERRORS and not any(overlap(k, f) for f in factors) for k in axes]
        self.linear = linear & ~self.log
        self.attitude = np.flatnonzero([key in ROTATION_KEYS for key in self.keys])
        self.reference = floats(value_at(tables, QUATERNION)[0])

    @property
    def prior_slopes(self) -> Floats:
        """The sigmas of its normal prior that each linear axis spans; 0 without one."""
        return np.asarray(self.width / self._sigma)

    @property
    def prior_centre(self) -> Floats:
        """Where that prior's mean lies on each linear axis."""
        return np.asarray((self._mean - self.origin) / self.width)

    def linear_terms(self, sensor: str) -> dict[int, tuple[Indices, Indices]]:
        """For each channel of a sensor that has linear axes, those and their terms."""
        found: dict[int, list[tuple[int, int]]] = {}
        for axis in np.flatnonzero(self.linear):
            name, channel, term = LINEAR_ERRORS[self.keys[axis]]
            if name == sensor:
                found.setdefault(channel, []).append((int(axis), term))
        return {channel: (*np.array(pairs).T,) for channel, pairs in found.items()}

    def quaternions(self, points: Floats) -> Floats:
        """The unknown attitude at these points."""
        return unknown_attitude.turned_by(self.reference, self.values(points)[..., self.attitude])

    def with_attitudes(self, points: Floats, quaternions: Floats) -> Floats:
        """The points with these attitudes, each by its shortest rotation from the reference."""
        rotation, points = unknown_attitude.rotation_to(self.reference, quaternions), points.copy()
        points[..., self.attitude] = 0.5 + rotation / (2 * GREATEST_ROTATION_DEG)
        return points

    def about_best(self, solutions: list[Solution]) -> tuple[Self, list[Solution]]:
        """The space whose reference is the first solution's attitude, and the solutions in it."""
        space, moved = copy.copy(self), []
        space.reference = self.quaternions(solutions[0].point)
        for each in solutions:
            quaternion, jacobian = self.quaternions(each.point), each.jacobian.copy()
            old = unknown_attitude.body_rotation_slopes(self.values(each.point)[self.attitude])
            point = space.with_attitudes(each.point, quaternion).round(14)  # the best is at zero
            new = unknown_attitude.body_rotation_slopes(space.values(point)[self.attitude])
            jacobian[:, self.attitude] = jacobian[:, self.attitude] @ np.linalg.solve(old, new)
            moved.append(each._replace(point=point, jacobian=jacobian))
        return space, moved

    def centred_on(self, values: Floats) -> Self:
        """The same space, with each periodic axis one turn long and these values in its middle."""
        space = copy.copy(self)
        space.origin = np.where(self.periodic, values - _TURN_DEG / 2, self.origin)
        space.width = np.where(self.periodic, _TURN_DEG, self.width)
        return space

    def _scaled(self, values: Floats) -> Floats:
        return np.where(self.log, np.log(np.where(self.log, values, 1.0)), values)

    def values(self, points: Floats) -> Floats:
        """The keys' values at `points[..., key]`, which are held inside the cube."""
        scaled = self.origin + self.width * np.clip(points, 0.0, 1.0)
        values = np.where(self.log, np.exp(np.where(self.log, scaled, 0.0)), scaled)
        low, high = self.bounds.T
        outside = self.periodic & ((values < low) | (values > high))
        wrapped = low + (values - low) % _TURN_DEG
        return np.where(outside, wrapped, np.clip(values, low, high))

    def interval(self, point: Floats, ends: Floats) -> Floats:
        """`[key, end]` from `ends[end, key]`. It runs past the bounds, as far as is possible."""
        scaled = self.origin + self.width * ends
        with np.errstate(over="ignore"):
            values = np.where(self.log, np.exp(scaled), scaled)
        values = np.where((ends == 0) | (ends == 1), self.values(ends), values)  # without rounding
        unwrapped = self.values(point) + (ends - point) * self.width
        return np.where(self.periodic, unwrapped, np.clip(values, *self._possible.T)).T

    def slopes(self, point: Floats) -> Floats:
        """How fast each value grows along its axis."""
        return self.width * np.where(self.log, self.values(point), 1.0)

    def prior_residuals(self, points: Floats) -> Floats:
        """By how many sigmas each key with a normal prior lies off its mean."""
        return ((self.values(points) - self._mean) / self._sigma)[..., self._normal]

    def prior_sigmas(self, point: Floats) -> Floats:
        """The sigma of each key without any data."""
        return np.minimum(self._sigma, self.slopes(point) / np.sqrt(_EVEN_INFORMATION))

    def applied(self, tables: AnyModel, values: Floats) -> AnyModel:
        """The tables of one case, with `values[case, key]` put in or multiplied on."""
        # The fitted keys come last, since one may scale a whole that has an uncertain element.
        for part in range(self.fitted, len(self.keys)), range(self.fitted):
            changes = {}
            for index in part:
                key, column = self.keys[index], values[:, index]
                if key in ROTATION_KEYS:
                    continue
                if self.factor[index]:
                    own, marker = value_at(tables, key)
                    column = column.reshape(-1, *[1] * len(marker.shape)) * floats(own)
                changes[key] = column
            if len(self.attitude) and self.attitude[0] in part:
                rotation = values[:, self.attitude]
                changes[QUATERNION] = unknown_attitude.turned_by(self.reference, rotation)
            if changes:
                tables = tables.with_values(changes)
        return tables

    def point_of(self, tables: Model) -> Floats:
        """The point nearest to the tables' own values; the middle, for a key that has none."""
        own = np.ones(len(self.keys))
        for index, key in enumerate(self.keys):
            if not self.factor[index] and key not in ROTATION_KEYS:
                own[index] = floats(value_at(tables, key)[0])
        if len(self.attitude):
            quaternion = floats(value_at(tables, QUATERNION)[0])
            own[self.attitude] = unknown_attitude.rotation_to(self.reference, quaternion)
        own = np.where(self._normal, self._mean, own)
        point = (self._scaled(np.clip(own, *self.bounds.T)) - self.origin) / self.width
        turned = (own - self.origin) % _TURN_DEG / self.width
        point = np.where(self.periodic & ((point < 0) | (point > 1)), turned, point)
        return np.nan_to_num(point, nan=0.5)


def _with_prior(fitted: _Axis | None, marginal: Marginal) -> _Axis:
    """The axis of an uncertain key, which may also be fitted."""
    given, label = marginal.distribution, f'uncertain."{marginal.key}"'
    if given.choice:
        raise InputError("is a choice, which a fit cannot estimate; sweep it instead", label)
    if marginal.key in _NUMERICAL:
        raise InputError("is a numerical setting, not a physical parameter", label)
    (low, high), (mean, sigma) = marginal.support, marginal.gaussian or (0.0, np.inf)
    if fitted is None:
        centre, reach = np.clip(mean, low, high), _PRIOR_SIGMAS * sigma
        low, high = max(low, centre - reach), min(high, centre + reach)
        return _Axis(low, high, bool(given.log_uniform), given.factor, float(mean), float(sigma))
    if fitted.factor != given.factor:
        if marginal.own.ndim:
            raise InputError("needs factor = true, as it has in fit.parameters", label)
        scale = float(marginal.own if given.factor else 1 / marginal.own)
        low, high = sorted([scale * float(low), scale * float(high)])
        mean, sigma = scale * mean, abs(scale) * sigma
    fitted = fitted._replace(possible=(max(low, fitted.possible[0]), min(high, fitted.possible[1])))
    low, high = max(low, fitted.low), min(high, fitted.high)
    if low >= high:
        raise InputError("allows no value within its bounds in fit.parameters", label)
    return fitted._replace(low=low, high=high, mean=float(mean), sigma=float(sigma))


def _set_by(key: str) -> str:
    """The scenario's key that an axis sets."""
    return QUATERNION if key in ROTATION_KEYS else key


def _fitted_axes(given: str, parameter: FitParameter, tables: Model) -> dict[str, _Axis]:
    """The axis of each single number that a key stands for."""
    if given == QUATERNION and parameter.bounds is None:
        axis = _Axis(-GREATEST_ROTATION_DEG, GREATEST_ROTATION_DEG, False, False)
        return dict.fromkeys(ROTATION_KEYS, axis)
    axes = {}
    for key in _numbers(given, parameter, tables):
        if parameter.bounds is not None:
            _require_bounds(key, parameter.bounds, parameter.factor, tables)
            low, high = parameter.bounds
        elif reach := _REACH.get(key.partition("[")[0]):
            own = float(value_at(tables, key)[0])
            low, high = own - reach, own + reach
        else:
            raise InputError("needs bounds, as in { bounds = [low, high] }", given)
        axis = _Axis(low, high, parameter.scale == "log", parameter.factor)
        axes[key] = axis._replace(possible=_possible(key, parameter, tables))
    return axes


def _numbers(key: str, parameter: FitParameter, tables: Model) -> list[str]:
    """The single numbers that a key stands for."""
    try:
        shape = swept_shape(tables, key)
    except InputError as error:
        raise InputError(error.problem.replace("swept", "fitted"), error.key) from None
    if key in _NUMERICAL:
        raise InputError(
            "cannot be fitted: it is a numerical setting, not a physical parameter", key
        )
    if parameter.factor:
        if (own := value_at(tables, key)[0]) is None or isinstance(own, str) or not np.any(own):
            raise InputError("needs a value other than 0 for the factor to multiply", key)
        if key == QUATERNION:
            raise InputError("is normalised, so a factor on it has no effect", key)
        return [key]
    if len(shape) > 1 and not key.startswith("fit.magnetometer."):
        problem = f"is a matrix: name its elements, such as {key}[0][2], or set factor = true"
        raise InputError(problem, key)
    return [join_key((*split_key(key), *index)) for index in np.ndindex(shape)]


def _possible(key: str, parameter: FitParameter, tables: Model) -> tuple[float, float]:
    if parameter.factor and parameter.bounds:  # it keeps its sign
        return (0.0 if parameter.bounds[0] >= 0 else -np.inf), np.inf
    return value_at(tables, key)[1].extremes


def _require_bounds(key: str, bounds: list[float], factor: bool, tables: Model) -> None:
    """The bounds must suit the key itself. A clash with another key fails only that trial."""
    own, marker = value_at(tables, key)
    ends = np.multiply.outer(bounds, floats(own if factor else 1.0))
    least, greatest = marker.extremes
    try:
        tables.with_values({key: ends})
    except InputError as error:
        if error.cases is None or ends.min() < least or ends.max() > greatest:
            for end in ends:  # for a message about one value
                tables.with_values({key: end})
            raise
