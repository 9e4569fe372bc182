"""The values of the swept keys, for any range of cases."""

import dataclasses
import functools
import itertools
import math

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.core.keys import split_key, within
from polhode.core.model import Model
from polhode_scenarios.scenario.limits import MAX_CASES
from polhode_scenarios.scenario.swept_keys import CHOSEN_BOOM, Columns, real_keys, without_blanks
from polhode_scenarios.sweep.axes import grid_values, marginals
from polhode_scenarios.sweep.cases_file import read_cases
from polhode_scenarios.sweep.posterior import Posterior
from polhode_scenarios.sweep.sampling import BLOCK, Sampler, replicate_count
from polhode_scenarios.sweep.settings import Sweep


class Cases:
    """A sweep, laid out for a scenario. No case exists until its range is asked for."""

    def __init__(self, sweep: Sweep, scenario: Model, posterior: Posterior | None = None) -> None:
        self.sweep, self.samples, self._scenario = sweep, sweep.samples or 1, scenario
        if sweep.draws and sweep.samples is None:
            drawn = "[sweep.random]" if sweep.random else "sweep.posterior"
            raise InputError(f"is required with {drawn}", "sweep.samples")
        self.posterior, self.replicates = posterior, replicate_count(sweep.method, self.samples)
        self.listed: Columns = {}
        self.row_names: NDArray[np.bytes_] | None = None
        if sweep.cases:
            self.listed, self.row_names, self._lines = read_cases(sweep.cases, scenario)
        self.grid = {key: grid_values(key, axis, scenario) for key, axis in sweep.grid.items()}
        self.drawn = marginals(sweep.random, scenario)
        fixed = [*self.listed, *self.grid]
        # These are drawn about the value that a row or the grid gives them.
        self._recentred = {
            each.key for each in self.drawn if each.key in fixed and each.distribution.needs_value
        }
        self.keys = fixed + [each.key for each in self.drawn if each.key not in self._recentred]
        self.keys += posterior.keys if posterior else []
        self._check_keys()
        self.rows = len(next(iter(self.listed.values()), [None]))
        self.grid_points = math.prod(map(len, self.grid.values()))
        self.count = self.rows * self.grid_points * self.samples
        if self.count > MAX_CASES:
            raise InputError(f"has {self.count:,} cases, but the limit is {MAX_CASES:,}", "sweep")
        names = [each.key for each in self.drawn]
        self._sampler = Sampler(sweep.method, self.samples, names, sweep.seed)
        self._drawn_block = functools.lru_cache(maxsize=2)(self._draw_block)

    def _check_keys(self) -> None:
        of_chosen = [key for key in self.keys if key.startswith(CHOSEN_BOOM + ".")]
        joint = self.posterior.keys if self.posterior else []
        if of_chosen and CHOSEN_BOOM not in self.keys:
            raise InputError(f'needs the names of booms, as the key "{CHOSEN_BOOM}"', of_chosen[0])
        if CHOSEN_BOOM in self.keys and not (of_chosen or CHOSEN_BOOM in joint):
            raise InputError(
                "is swept, so the sweep also needs a key of that boom, such as "
                f'"{CHOSEN_BOOM}.break_m"',
                CHOSEN_BOOM,
            )
        real = [
            (split_key(one), key) for key in self.keys for one in real_keys(self._scenario, key)
        ]
        for (part, key), (whole, other) in itertools.permutations(real, 2):
            if not within(part, whole):
                continue
            if key in joint or other in joint:
                own = other if key in joint else key
                raise InputError("is drawn from sweep.posterior, so it cannot be swept too", own)
            if key == other:
                raise InputError("is swept twice; keep it in one of cases, grid and random", key)
            raise InputError(f"is swept twice, as it is also part of {other}", key)

    def columns(self, start: int, stop: int) -> Columns:
        """The value of each swept key in the cases from `start` up to `stop`."""
        columns = self.at_points(np.arange(start, stop) // self.samples)
        drawn = self._drawn(start, stop)
        for each in self.drawn:
            if each.key in self._recentred:
                own = without_blanks(self._scenario, columns)[each.key]
                centred = dataclasses.replace(each, own=own)
                drawn[each.key] = centred.quantile(drawn[each.key])
        return without_blanks(self._scenario, columns | drawn)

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
        if not self.sweep.draws:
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
        drawn = {
            each.key: column if each.key in self._recentred else each.quantile(column)
            for each, column in zip(self.drawn, points, strict=True)
        }
        if self.posterior:
            drawn |= self.posterior.block(number, points.shape[1], self.sweep.seed, self.replicates)
        return drawn
