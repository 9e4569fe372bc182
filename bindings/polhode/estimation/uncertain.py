"""Uncertain inputs: the distribution of a key, and its values at standard-normal deviates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self, TypeAlias

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, StrictFloat, model_validator

from polhode.core.errors import InputError, require
from polhode.core.keys import children, join_key, split_key, swept_shape, within
from polhode.core.model import Model
from polhode.core.quantity import Floats, Quantity, floats, markers

_Pair = Annotated[list[StrictFloat], Field(min_length=2, max_length=2)]
_Four = Annotated[list[StrictFloat], Field(min_length=4, max_length=4)]
_AboveZero = Annotated[StrictFloat, Field(gt=0)]
_LAST_PROBABILITY = 1 - 2.0**-53
_MOST_SIGMAS = 37.0  # beyond this, a tail's probability underflows


class Distribution(Model):
    """What is known of one key. Give exactly one distribution."""

    sigma: _AboveZero | None = None
    """The sigma of a normal distribution about the scenario's own value, truncated at the key's
    limits."""
    relative_sigma: _AboveZero | None = None
    """Like `sigma`, but as a fraction of the scenario's own value."""
    uniform: _Pair | None = None
    """[low, high] of a uniform distribution."""
    log_uniform: _Pair | None = None
    """[low, high], both above 0: every decade is as likely as the next."""
    normal: _Pair | None = None
    """[mean, sigma] of a normal distribution."""
    truncated_normal: _Four | None = None
    """[mean, sigma, low, high] of a normal distribution that is truncated, not clipped, at those
    bounds."""
    choice: list[object] | None = None
    """Values that are equally likely. Repeat one to weight it."""
    factor: StrictBool = False
    """The distribution is that of one number, which multiplies the key's whole value."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        kinds = [name for name in type(self).model_fields if name != "factor"]
        given = [name for name in kinds if getattr(self, name) is not None]
        if len(given) != 1:
            raise InputError(f"must give exactly one of {', '.join(kinds)}")
        key, values = given[0], getattr(self, given[0])
        require(values != [], key, values, "must hold at least one value")
        if self.normal or self.truncated_normal:
            require(values[1] > 0, key, values, "sigma, the second number, must be above 0")
        if bounds := self.bounds:
            ordered = 0 < bounds[1] - bounds[0] < np.inf
            require(ordered, key, values, "the low bound must be below the high bound")
            require(bounds[0] > 0 or not self.log_uniform, key, values, "must be above 0")
        return self

    @property
    def bounds(self) -> list[float] | None:
        """The ends of a continuous distribution's range, if it has any."""
        return self.uniform or self.log_uniform or (self.truncated_normal or [])[2:] or None

    @property
    def is_centred(self) -> bool:
        """Whether it is a normal about the key's own value."""
        return bool(self.sigma or self.relative_sigma)

    @property
    def needs_value(self) -> bool:
        """Whether the draws depend on the key's own value."""
        return self.is_centred or self.factor


def with_whole_keys(table: Any) -> Any:
    """A table of tables under whole dotted keys, which TOML splits unless they are quoted."""

    def entries(node: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        for name, value in node.items():
            inner = value.values() if isinstance(value, Mapping) else ()
            if inner and all(isinstance(item, Mapping) for item in inner):
                yield from ((f"{name}.{key}", item) for key, item in entries(value))
            else:
                yield name, value

    return dict(entries(table)) if isinstance(table, Mapping) else table


Uncertain: TypeAlias = Annotated[dict[str, Distribution], BeforeValidator(with_whole_keys)]


class UncertainTable(Model):
    """The `[uncertain]` table on its own."""

    uncertain: Uncertain = Field(default_factory=dict)
    """The distribution of each dotted key whose value is not known exactly."""


@dataclass(frozen=True)
class Marginal:
    """One random number, and the key that it sets or multiplies."""

    key: str
    distribution: Distribution
    own: Floats
    """The key's own value, or NaN. It may have a case axis, which then matches the draws."""
    limits: Quantity
    """The shape and the range of the key."""

    @property
    def gaussian(self) -> tuple[Any, Any] | None:
        """The mean and sigma of the number before any truncation, if it is normal."""
        given = self.distribution
        if stated := given.normal or given.truncated_normal:
            return stated[0], stated[1]
        if not given.is_centred:
            return None
        mean = 1.0 if given.factor else self.own
        return mean, given.sigma or given.relative_sigma * np.abs(mean)

    @property
    def support(self) -> tuple[Any, Any]:
        """The range of the number: the distribution's bounds, or else what the key allows."""
        if bounds := self.distribution.bounds:
            return bounds[0], bounds[1]
        low, high = self.limits.extremes
        if not self.distribution.factor:
            return low, high
        with np.errstate(all="ignore"):
            ends = np.where(self.own > 0, high, low) / self.own, low / self.own
        elements = tuple(range(-len(self.limits.shape), 0))
        least = np.where(self.own > 0, ends[1], 0.0).max(axis=elements)
        greatest = np.where(self.own == 0, np.inf, ends[0]).min(axis=elements)
        return np.maximum(least, np.finfo(float).eps), greatest

    def at(self, z: Floats) -> Floats:
        """The key's values at standard-normal deviates."""
        from scipy.special import ndtr

        if normal := self.distribution.normal:
            return self._scaled(normal[0] + normal[1] * z)
        if not self.distribution.is_centred:
            return self.quantile(np.clip(ndtr(z), 1 - _LAST_PROBABILITY, _LAST_PROBABILITY))
        assert self.gaussian
        (mean, sigma), (low, high) = self.gaussian, self.support
        width = np.where(sigma > 0, sigma, 1.0)
        deviates = truncated(z, (low - mean) / width, (high - mean) / width)
        values = self._scaled(np.clip(mean + sigma * deviates, low, high))
        return np.clip(values, *self.limits.extremes)  # only rounding can pass a limit

    def quantile(self, probability: Floats) -> Floats:
        """The key's values at probabilities that lie strictly between 0 and 1."""
        from scipy.special import ndtri

        given = self.distribution
        if given.choice:
            index = (probability * len(given.choice)).astype(np.intp)
            return self._scaled(np.array(given.choice, float)[index])
        if given.uniform:
            low, high = given.uniform
            numbers = low + (high - low) * probability
        elif given.log_uniform:
            low, high = np.log(given.log_uniform)
            numbers = np.exp(low + (high - low) * probability)
        elif given.truncated_normal:
            from scipy.stats import truncnorm

            mean, sigma, low, high = given.truncated_normal
            ends = (low - mean) / sigma, (high - mean) / sigma
            numbers = truncnorm.ppf(probability, *ends, mean, sigma)
        else:
            return self.at(ndtri(probability))
        return self._scaled(np.clip(numbers, *self.support))

    def _scaled(self, numbers: Floats) -> Floats:
        if not self.distribution.factor:
            return numbers
        return np.reshape(numbers, np.shape(numbers) + (1,) * len(self.limits.shape)) * self.own


class Prior:
    """Independent distributions of a model's keys, with one standard-normal deviate for each.

    A vector with `sigma` or `relative_sigma` has a deviate for each element, unless it has
    `factor`. `table` is what messages call the distributions.
    """

    def __init__(
        self, uncertain: Mapping[str, Any], model: Model, table: str = "uncertain"
    ) -> None:
        self.marginals: list[Marginal] = []
        for key, distribution in UncertainTable(uncertain=uncertain).uncertain.items():  # type: ignore[arg-type]
            self.marginals += _marginals(key, distribution, model, f'{table}."{key}"')
        self.keys = [each.key for each in self.marginals]
        for index, key in enumerate(self.keys):
            for other in self.keys[:index]:
                if overlap(key, other):
                    part, whole = sorted((key, other), key=len, reverse=True)
                    raise InputError(f"has two distributions, as it is also part of {whole}", part)

    def __len__(self) -> int:
        return len(self.marginals)

    def values(self, z: Floats) -> dict[str, Floats]:
        """The values by key at `z[case, deviate]`, as `Model.with_values` takes them."""
        columns = np.moveaxis(floats(z), -1, 0)
        return {each.key: each.at(z) for each, z in zip(self.marginals, columns, strict=True)}


def overlap(key: str, other: str) -> bool:
    """Whether two keys are the same, or one is a part of the other."""
    steps, others = split_key(key), split_key(other)
    return within(steps, others) or within(others, steps)


def overridden(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """`given`, and those of the defaults that it says nothing about."""
    kept = (key for key in defaults if not any(overlap(key, other) for other in given))
    return {key: defaults[key] for key in kept} | dict(given)


def value_at(node: Any, key: str) -> tuple[Any, Quantity]:
    """A numeric key's value, which may be None or have a case axis, and its shape and range."""
    shape, marker = swept_shape(node, key), Quantity()
    steps = split_key(key)
    for depth, step in enumerate(steps):
        if isinstance(step, int) and marker.shape and not isinstance(node, Mapping):
            if node is not None and not isinstance(node, str):
                node = floats(node)[(..., *steps[depth:], *[slice(None)] * len(shape))]  # type: ignore[arg-type]
            break
        if isinstance(node, Model):
            marker = markers(type(node))[str(step)] or Quantity()
        node = children(node)[step]
    return node, replace(marker, shape=shape)


def _marginals(key: str, given: Distribution, model: Model, label: str) -> list[Marginal]:
    value, limits = value_at(model, key)
    own = floats(np.nan if value is None or isinstance(value, str) else value)
    if given.needs_value and np.isnan(own).any():
        raise InputError("needs a value in the scenario, on which to centre the draws", label)
    if (given.factor or given.relative_sigma) and not own.any():
        raise InputError("has the value 0, which no factor changes; give sigma alone", label)
    if given.choice:
        listed_values(given.choice, () if given.factor else limits.shape, f"{label}.choice")
    if given.factor or given.choice or not limits.shape:
        return [Marginal(key, given, own, limits)]
    if not given.is_centred:
        element = key + "[0]" * len(limits.shape)
        remedy = f"draw its elements, such as {element}, or set factor = true"
        raise InputError(f"is not one number; {remedy}", label)
    indices = [i for i in np.ndindex(limits.shape) if not limits.is_symmetric or i[0] <= i[-1]]
    elements = [
        join_key((*split_key(key), *i)) for i in indices if given.sigma or own[..., *i].any()
    ]
    return [each for element in elements for each in _marginals(element, given, model, label)]


def listed_values(values: list[Any], shape: tuple[int, ...], label: str) -> Floats:
    """A list of values of one shape, as an array."""
    marker = Quantity(shape)
    allowed = f"must be a list of values, each {marker.form}"
    require(len(values) > 0, label, values, allowed)
    checked: Floats = marker.check(values, label)
    require(np.ndim(checked) > len(shape), label, values, allowed)
    return checked


def truncated(z: Floats, low: Floats, high: Floats) -> Floats:
    """Deviates of a standard normal that is cut off at `low` <= 0 <= `high`, at equal quantiles."""
    from scipy.special import ndtr, ndtri

    # Each half is worked out from its own tail, where probabilities keep their precision.
    z = np.clip(z, -_MOST_SIGMAS, _MOST_SIGMAS)
    cut_off = ndtr(np.where(z > 0, -high, low))
    deviates = ndtri(cut_off + ndtr(-np.abs(z)) * (ndtr(high) - ndtr(low)))
    return np.where(z > 0, -deviates, deviates)
