"""The values of the swept keys, for any range of cases."""

import dataclasses
import functools
import itertools
import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.core.keys import split_key, swept_shape, within
from polhode.core.model import Model
from polhode.core.quantity import Floats
from polhode.estimation.uncertain import Prior, listed_values
from polhode_scenarios.scenario.limits import MAX_CASES
from polhode_scenarios.sweep.cases_file import read_cases
from polhode_scenarios.sweep.sampling import BLOCK, Sampler
from polhode_scenarios.sweep.settings import Sweep

Columns: TypeAlias = dict[str, Floats]

CASE_NAME = "case_name"
"""The dataset of the names that a cases file gives."""


class Cases:
    """A sweep, laid out for a scenario. No case exists until its range is asked for."""

    def __init__(self, sweep: Sweep, scenario: Model) -> None:
        self.sweep, self.samples = sweep, sweep.samples or 1
        if sweep.random and sweep.samples is None:
            raise InputError("is required with [sweep.random]", "sweep.samples")
        self.listed: Columns = {}
        self.row_names: NDArray[np.bytes_] | None = None
        if sweep.cases:
            self.listed, self.row_names, self._lines = read_cases(sweep.cases, scenario)
        self.grid = {
            key: listed_values(values, swept_shape(scenario, key), f'sweep.grid."{key}"')
            for key, values in sweep.grid.items()
        }
        self.drawn = Prior(sweep.random, scenario, "sweep.random").marginals
        fixed = [*self.listed, *self.grid]
        # These are drawn about the value that a row or the grid gives them.
        self._recentred = {
            each.key for each in self.drawn if each.key in fixed and each.distribution.needs_value
        }
        self.keys = fixed + [each.key for each in self.drawn if each.key not in self._recentred]
        for key in self.keys:
            if self.keys.count(key) > 1:
                raise InputError("is swept twice; keep it in one of cases, grid and random", key)
        for key, whole in itertools.permutations(self.keys, 2):
            if within(split_key(key), split_key(whole)):
                raise InputError(f"is swept twice, as it is also part of {whole}", key)
        self.rows = len(next(iter(self.listed.values()), [None]))
        self.grid_points = math.prod(map(len, self.grid.values()))
        self.count = self.rows * self.grid_points * self.samples
        if self.count > MAX_CASES:
            raise InputError(f"has {self.count:,} cases, but the limit is {MAX_CASES:,}", "sweep")
        names = [each.key for each in self.drawn]
        self._sampler = Sampler(sweep.method, self.samples, names, sweep.seed)
        self._drawn_block = functools.lru_cache(maxsize=2)(self._draw_block)

    def columns(self, start: int, stop: int) -> Columns:
        """The value of each swept key in the cases from `start` up to `stop`."""
        columns, drawn = (
            self.at_points(np.arange(start, stop) // self.samples),
            self._drawn(start, stop),
        )
        for each in self.drawn:
            if each.key in self._recentred:
                centred = dataclasses.replace(each, own=columns[each.key])
                drawn[each.key] = centred.quantile(drawn[each.key])
        return columns | drawn

    def names(self, start: int, stop: int) -> NDArray[np.bytes_] | None:
        """The name of the row that each of those cases comes from, if the rows have names."""
        if self.row_names is None:
            return None
        return self.row_names[np.arange(start, stop) // (self.grid_points * self.samples)]

    def origin(self, number: int, key: str) -> str:
        """The file and line that give a key its value in a case, as a message's prefix."""
        if key not in self.listed:
            return ""
        line = self._lines[number // (self.grid_points * self.samples)]
        return f"{self.sweep.cases}, line {line}: "

    def at_points(self, point: NDArray[np.int64]) -> Columns:
        """The keys that are not drawn, at numbered combinations of listed row and grid point."""
        on_grid = {}
        for key, values in reversed(self.grid.items()):
            point, index = np.divmod(point, len(values))
            on_grid[key] = values[index]
        listed = {key: values[point] for key, values in self.listed.items()}
        return listed | dict(reversed(on_grid.items()))

    def _drawn(self, start: int, stop: int) -> Columns:
        if not self.sweep.random:
            return {}
        if self.samples <= BLOCK:
            sample = np.arange(start, stop) % self.samples
            return {key: values[sample] for key, values in self._drawn_block(0).items()}
        parts = []
        while start < stop:
            number, first = divmod(start % self.samples, BLOCK)
            count = min(stop - start, BLOCK - first, self.samples - start % self.samples)
            block = self._drawn_block(number)
            parts.append({key: values[first : first + count] for key, values in block.items()})
            start += count
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}

    def _draw_block(self, number: int) -> Columns:
        """The values of each drawn key; or its probabilities, if its centre differs by case."""
        points = np.ascontiguousarray(self._sampler.block(number).T)
        return {
            each.key: column if each.key in self._recentred else each.quantile(column)
            for each, column in zip(self.drawn, points, strict=True)
        }
