"""The fitted keys as a unit cube, in which the search and least squares work."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from polhode.core.errors import InputError
from polhode.core.keys import children, join_key, split_key, swept_shape, within
from polhode.core.model import AnyModel, Model
from polhode.core.quantity import Floats, floats, markers
from polhode.fitting.settings import FitParameter

_NUMERICAL = ("propagate.tolerance", "propagate.averaging_tolerance")


class Space:
    """Each axis runs from a key's lower bound at 0 to its upper at 1, evenly or by equal ratios."""

    def __init__(self, parameters: Mapping[str, FitParameter], tables: Model) -> None:
        ranges: dict[str, FitParameter] = {}
        tables = tables.select(0)
        for given, parameter in parameters.items():
            try:
                for key in _numbers(given, parameter, tables):
                    _require_apart(key, ranges)
                    _require_bounds(key, parameter, tables)
                    ranges[key] = parameter
            except InputError as error:
                raise InputError(str(error), "fit.parameters") from None
        self.keys = list(ranges)
        self.factor = np.array([each.factor for each in ranges.values()])
        self.bounds = np.array([each.bounds for each in ranges.values()])
        self.log = np.array([each.scale == "log" for each in ranges.values()])
        self._low, high = self._scaled(self.bounds.T)
        self._width = high - self._low

    def _scaled(self, values: Floats) -> Floats:
        return np.where(self.log, np.log(np.where(self.log, values, 1.0)), values)

    def values(self, points: Floats) -> Floats:
        """The keys' values at `points[..., key]`, which are held inside the cube."""
        scaled = self._low + self._width * np.clip(points, 0.0, 1.0)
        values = np.where(self.log, np.exp(np.where(self.log, scaled, 0.0)), scaled)
        return np.clip(values, *self.bounds.T)

    def slopes(self, point: Floats) -> Floats:
        """How fast each value grows along its axis."""
        return self._width * np.where(self.log, self.values(point), 1.0)

    def applied(self, tables: AnyModel, values: Floats) -> AnyModel:
        """The tables of one case, with `values[case, key]` put in or multiplied on."""
        changes = {
            key: np.multiply.outer(column, floats(_value_at(tables, key))) if factor else column
            for key, factor, column in zip(self.keys, self.factor, values.T, strict=True)
        }
        return tables.with_values(changes)

    def point_of(self, tables: Model) -> Floats:
        """The point nearest to the tables' own values; the middle, for a key that has none."""
        pairs = zip(self.keys, self.factor, strict=True)
        own = np.array([1.0 if factor else _value_at(tables, key) for key, factor in pairs], float)
        point = (self._scaled(np.clip(own, *self.bounds.T)) - self._low) / self._width
        return np.nan_to_num(point, nan=0.5)


def _numbers(key: str, parameter: FitParameter, tables: Model) -> list[str]:
    """The single numbers that a key stands for."""
    try:
        shape = swept_shape(tables, key)
    except InputError as error:
        raise InputError(error.problem.replace("swept", "fitted"), error.key) from None
    if key in _NUMERICAL:
        raise InputError("cannot be fitted: it belongs to the method, not to the physics", key)
    if parameter.factor:
        if (own := _value_at(tables, key)) is None or isinstance(own, str) or not np.any(own):
            raise InputError("needs a value other than 0 for the factor to multiply", key)
        if key == "propagate.quaternion":
            raise InputError("is normalised, so a factor on it has no effect", key)
        return [key]
    if len(shape) > 1:
        problem = f"is a matrix: name its elements, such as {key}[0][2], or set factor = true"
        raise InputError(problem, key)
    return [join_key((*split_key(key), *index)) for index in np.ndindex(shape)]


def _require_apart(key: str, others: Mapping[str, FitParameter]) -> None:
    steps = split_key(key)
    if any(within(steps, other) or within(other, steps) for other in map(split_key, others)):
        raise InputError("is fitted twice", key)


def _require_bounds(key: str, parameter: FitParameter, tables: Model) -> None:
    """The bounds must suit the key itself. A clash with another key fails only that trial."""
    own = floats(_value_at(tables, key) if parameter.factor else 1.0)
    ends = np.multiply.outer(parameter.bounds, own)
    try:
        tables.with_values({key: ends})
    except InputError as error:
        if error.cases is None or _beyond_own_limits(tables, key, ends):
            for end in ends:  # for a message about one value
                tables.with_values({key: end})
            raise


def _beyond_own_limits(node: Any, key: str, ends: Floats) -> bool:
    for step in split_key(key):
        if isinstance(node, Model) and (marker := markers(type(node))[str(step)]):
            try:
                dataclasses.replace(marker, shape=()).check(ends.ravel())
            except InputError:
                return True
            break
        node = children(node)[step]
    return False


def _value_at(node: Any, key: str) -> Any:
    for step in split_key(key):
        node = node[step] if isinstance(node, np.ndarray) else children(node).get(step)
    return node
