"""The `[limits]` table, and which cases break each limit."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Annotated, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from polhode.attitude.history import ALIGNMENT
from polhode.core.errors import InputError, require
from polhode.core.keys import unknown_key
from polhode.core.model import Model
from polhode.core.quantity import Floats
from polhode.core.reach import Level
from polhode.core.result import Dataset
from polhode.core.status import Status
from polhode.core.warn import warn_once
from polhode_scenarios.scenario.histories import Histories, goes_round

NAMES, EXCEEDED, VALUE, CROSSING = "limit_names", "limit_exceeded", "limit_value", "limit_time_s"
LIMIT_DATASETS = (NAMES, EXCEEDED, VALUE, CROSSING)
UNJUDGED = {EXCEEDED: 1, CROSSING: 0.0}
"""What a case that was never computed holds: it cannot be shown to keep any limit."""

_RECORDED = {"torque_n_m": "torques", "magnetometer_nt": "magnetometer", "sun_angle_deg": "sun"}
_RECORDED |= dict.fromkeys(ALIGNMENT, "magnetometer")
_ELEMENT = re.compile(r"(.*?)((?:\[\d+\])*)", re.DOTALL)
Bound = Annotated[float, Field(strict=True, allow_inf_nan=False)]


class Limit(Model):
    """The range that a dataset must stay in, or a goal: a level that a history must reach."""

    dataset: str
    """An output, a reduction such as `nutation_deg_last`, or a swept key. `cm_m[2]` is one element;
    without an index, every element must keep the limit. A history must keep it at all times."""
    min: Bound | None = None
    """The least value allowed, in the dataset's units."""
    max: Bound | None = None
    """The greatest value allowed. For an angle that wraps at 360 deg, `min` and `max` together are
    the ends of an arc, such as 355 and 5."""
    falls_below: Bound | None = None
    """In place of `min` and `max`: a history must fall below this at some time. `limit_time_s` is
    when it first does, and a case that never does breaks the limit."""
    rises_above: Bound | None = None
    """Like `falls_below`, for a history that must rise above this level."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        keys = ("falls_below", "rises_above", "min", "max")
        given = [key for key in keys if getattr(self, key) is not None]
        if not given:
            raise InputError(
                "is required unless min is given, or falls_below or rises_above", "max"
            )
        if self.is_goal and len(given) > 1:
            raise InputError(f"cannot be given with {given[1]}; make two limits", given[0])
        low, high = self.range
        require(low <= high, "min", self.min, f"must not be above max = {self.max}")
        return self

    @property
    def source(self) -> str:
        """The dataset's name, without the index."""
        return _ELEMENT.fullmatch(self.dataset)[1]  # type: ignore[index]

    @property
    def is_goal(self) -> bool:
        return self.falls_below is not None or self.rises_above is not None

    @property
    def is_arc(self) -> bool:
        return self.min is not None and self.max is not None and goes_round(self.source)

    @property
    def range(self) -> tuple[float, float]:
        """Where the worst value must lie; of a goal, the best."""
        if self.falls_below is not None:
            return -math.inf, self.falls_below
        if self.rises_above is not None:
            return self.rises_above, math.inf
        low = -math.inf if self.min is None else self.min
        high = math.inf if self.max is None else self.max
        return low, (high + 360.0 if self.is_arc and high < low else high)

    @property
    def levels(self) -> list[Level]:
        low, high = self.range
        levels = ((1, low), (-1, -high)) if self.is_goal else ((-1, -low), (1, high))
        return [(sign, level) for sign, level in levels if math.isfinite(level)]

    def excess(self, values: Floats) -> Floats:
        """How far beyond the limit they lie; negative within it."""
        low, high = self.range
        if low == -math.inf:
            return values - high
        return low - values if high == math.inf else np.maximum(values - high, low - values)

    def __str__(self) -> str:
        if self.falls_below is not None:
            return f"{self.dataset} falls below {self.falls_below:.12g}"
        if self.rises_above is not None:
            return f"{self.dataset} rises above {self.rises_above:.12g}"
        if self.min is not None and self.max is not None:
            return f"{self.dataset} from {self.min:.12g} to {self.max:.12g}"
        if self.min is None:
            return f"{self.dataset} at most {self.max:.12g}"
        return f"{self.dataset} at least {self.min:.12g}"


def has_failed(status: NDArray[np.int8]) -> NDArray[np.bool_]:
    """Which cases break every limit. One that re-enters is judged until then."""
    return np.asarray((status != int(Status.OK)) & (status != int(Status.REENTERED)))


def read_limits(table: object) -> dict[str, Limit]:
    if not isinstance(table, Mapping):
        raise InputError(f"= {table!r}: must be a table", "limits")
    limits = {}
    for name, given in table.items():
        if not isinstance(given, Mapping):
            example = '{ dataset = "coning_deg", max = 1.5 }'
            raise InputError(f"= {given!r}: must be a table, such as {example}", f"limits.{name}")
        try:
            limits[name] = Limit(**given)
        except InputError as error:
            raise error.under(f"limits.{name}") from None
    return limits


def require_datasets(
    limits: Mapping[str, Limit], known: Collection[str], computed: bool = False
) -> None:
    for name, limit in limits.items():
        if limit.source not in known and limit.dataset not in known:
            problem = unknown_key(limit.source, known, "dataset")
            if computed and limit.source in _RECORDED:
                problem = f'needs propagate.record = ["{_RECORDED[limit.source]}"]'
                if limit.source in ALIGNMENT:
                    problem += " and spacecraft.magnetics.dipole_a_m2"
            raise InputError(f"= {limit.dataset!r}: {problem}", f"limits.{name}.dataset")


def _index(name: str, limit: Limit, dataset: Dataset, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Which of the elements, of this shape, the limit is on."""
    key, index = f"limits.{name}.dataset", re.findall(r"\d+", limit.dataset[len(limit.source) :])
    require(dataset.values.dtype.kind in "biuf", key, limit.dataset, "must hold numbers")
    require(math.prod(shape) > 0, key, limit.dataset, "has no elements")
    inside = len(index) <= len(shape) and all(
        int(i) < n for i, n in zip(index, shape, strict=False)
    )
    size = " by ".join(map(str, shape))
    problem = f"has {size} elements, counted from 0" if shape else "is one number, with no index"
    require(inside, key, limit.dataset, f"{limit.source} {problem}")
    return tuple(map(int, index))


class _Judged(NamedTuple):
    """The extremes and the first crossing for one limit. Each array has a row for each case."""

    least: Floats
    greatest: Floats
    crossing_s: Floats | None = None
    last_s: Floats | float = 0.0

    def worst(self, limit: Limit) -> Floats:
        if limit.min is None or limit.max is None or self.least is self.greatest:
            return self.greatest if limit.min is None else self.least
        lower = limit.excess(self.least) > limit.excess(self.greatest)
        return np.where(lower, self.least, self.greatest)


def _over_elements(how: np.ufunc, values: Floats) -> Floats:
    if values.ndim == 1:
        return values
    return np.asarray(how.reduce(values.reshape(len(values), -1), axis=1))


def _of_number(name: str, limit: Limit, datasets: Mapping[str, Dataset]) -> _Judged:
    problem = "is not a time history, so it cannot fall or rise; give min or max"
    require(not limit.is_goal, f"limits.{name}.dataset", limit.dataset, problem)
    swept_element = limit.source not in datasets  # which is a dataset of its own
    dataset = datasets[limit.dataset if swept_element else limit.source]
    values = dataset[...] if dataset.per_case else dataset[...][None]
    index = () if swept_element else _index(name, limit, dataset, values.shape[1:])
    values = np.ascontiguousarray(values[:, *index], float)
    if limit.is_arc:
        values = values - 360.0 * np.round((values - sum(limit.range) / 2) / 360.0)
    return _Judged(_over_elements(np.fmin, values), _over_elements(np.fmax, values))


def _of_history(name: str, limit: Limit, histories: Histories, label: str) -> _Judged:
    dataset, (low, high) = histories.datasets[limit.source], limit.range
    index = _index(name, limit, dataset, dataset.shape[2:])
    if limit.is_goal and math.prod(dataset.shape[2 + len(index) :]) > 1:
        problem = f"has several elements, so choose one, such as {limit.dataset}[0]"
        raise InputError(f"= {limit.dataset!r}: {problem}", f"limits.{name}.dataset")
    centre = (low + high) / 2 if limit.is_arc else None
    extremes, crossings, doubtful = {}, [], np.zeros(len(dataset), bool)
    for sign, level in limit.levels:
        found = histories.peaks(limit.source, f"{label}{sign:+}", sign, level, index, centre)
        extremes[sign] = sign * _over_elements(np.fmax, found.greatest)
        crossings.append(_over_elements(np.minimum, found.crossing_s))
        doubtful = doubtful | (_over_elements(np.fmax, found.possible) > level)
    crossing = np.min(crossings, axis=0)
    if "end_time_s" in histories.datasets:  # the state at re-entry stands at the next output
        end = histories.datasets["end_time_s"].values
        crossing = np.where(np.isfinite(crossing), np.fmin(crossing, end), crossing)
    if histories.is_last and (doubtful & np.isinf(crossing)).any():
        warn_once(
            f"limits.{name}: {limit.source} is erratic close to this limit, and may break it "
            "between the outputs; run again with a quarter of the output step to check"
        )
    least, greatest = extremes[min(extremes)], extremes[max(extremes)]
    return _Judged(least, greatest, crossing, _over_elements(np.fmax, found.last_s))


def judge(
    limits: Mapping[str, Limit], datasets: Mapping[str, Dataset], histories: Histories
) -> dict[str, Dataset]:
    """The datasets `limit_*`, up to the end of this window."""
    require_datasets(limits, datasets, computed=True)
    failed = has_failed(datasets["status"].values)
    # With nothing swept that matters, the outputs have one row for all the cases.
    shape = (max(len(item) for item in datasets.values() if item.per_case), len(limits))
    values, exceeded, crossings = np.empty(shape), np.empty(shape, bool), np.empty(shape)
    in_time = [limit.source in histories for limit in limits.values()]
    with np.errstate(invalid="ignore"):
        for column, (name, limit) in enumerate(limits.items()):
            if in_time[column]:
                found = _of_history(name, limit, histories, f"limit{column}")
            else:
                found = _of_number(name, limit, datasets)
            values[:, column] = worst = found.worst(limit)
            kept = limit.excess(worst) <= 0.0
            if limit.source in datasets and "slew" in datasets[limit.source].dims:
                kept |= np.isnan(worst)  # a slew that was not needed breaks nothing
            reached_s = found.crossing_s if limit.is_goal else None
            if reached_s is not None:
                kept = np.isfinite(reached_s)
            exceeded[:, column] = broken = failed | ~kept
            if reached_s is not None:
                crossings[:, column] = np.where(broken, np.inf, reached_s)
            elif any(in_time):
                # A case that fails breaks the limit when its history ends.
                times = np.where(broken, np.nan_to_num(found.last_s), np.inf)
                if found.crossing_s is not None:
                    times = np.minimum(times, found.crossing_s)
                crossings[:, column] = times
    dims = ("case", "limit")
    stored = {
        NAMES: Dataset(np.array(list(limits)), "1", "the name of each limit", dims[1:]),
        EXCEEDED: Dataset(exceeded, "1", "1 if the case breaks the limit, or failed", dims),
        VALUE: Dataset(values, "as in each limit", "the case's worst value", dims),
    }
    if any(in_time):
        about = "when the case first breaks the limit; infinite if it never does"
        if any(limit.is_goal for limit in limits.values()):
            about = "when the case first breaks the limit, or reaches the goal; infinite if never"
        stored[CROSSING] = Dataset(crossings, "s", about, dims)
    return stored
