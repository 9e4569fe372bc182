"""What the views see of a result: one case or a sample of the good ones, and when it began."""

import bisect
import contextlib
import copy
import functools
import json
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.dataset import Dataset
from polhode.core.display import brief
from polhode.core.errors import Argument, InputError
from polhode.core.keys import join_key, leaves
from polhode.core.status import Status
from polhode.time.instants import Instant, format_time, parse_time
from polhode_scenarios.scenario.exceedance import LIMIT_DATASETS
from polhode_scenarios.store.result import StoredResult
from polhode_scenarios.store.sample import GoodCases
from polhode_scenarios.store.shareable import shareable
from polhode_scenarios.sweep.design import CASE_NAME

ROUNDING = 1e-12
"""Beside the largest number of a dataset, a smaller share than this is rounding error."""
_STATUS_NAMES = {status.value: status.name.lower().replace("_", " ") for status in Status}


def status_name(code: int) -> str:
    return _STATUS_NAMES.get(code, f"status {code}")


class View:
    """An open result. `view[name]` keeps the case axis, and `view.one(name)` drops it."""

    def __init__(
        self,
        datasets: Mapping[str, Dataset],
        attrs: Mapping[str, Any],
        case: int | None = None,
        cases: GoodCases | None = None,
        peaks: bool = False,
    ) -> None:
        """Long histories are thinned. Keeping their `peaks` takes a pass over each."""
        self.datasets, self.attrs, self._peaks = datasets, attrs, peaks
        self.total = len(datasets["status"])
        self.single = case is not None or self.total == 1
        """Whether one case is shown, which may be a failed one."""
        if cases is None and self.single:
            cases = self.at(np.array(rows_of(datasets["case"], case)))
        self.cases = GoodCases(datasets) if cases is None else cases
        self.cases = self.cases.drawn_as(attrs)
        if attrs.get("analysis") != "fit":  # whose samples are data, and all count
            self.cases = self.cases.thinned()
        if peaks:
            self.cases = self.cases.with_extremes()
        self.failed = 0 if self.single else self.total - self.cases.counts.get(Status.OK, 0)
        """How many cases of a sweep failed."""
        self.swept: list[str] = json.loads(attrs["swept"])
        self.with_reentered = False
        self.chosen_datasets: Sequence[str] = ()
        self.chosen_inputs: Sequence[str] = ()

    def choosing(self, datasets: Sequence[str], inputs: Sequence[str]) -> "View":
        """This view, whose tables and figures of a sweep show only these outputs and inputs."""
        view = copy.copy(self)
        view.chosen_datasets, view.chosen_inputs = datasets, inputs
        return view

    def at(self, rows: NDArray[np.int64]) -> GoodCases:
        """The datasets at these rising rows of the file, whatever their status."""
        cases = GoodCases(self.datasets, most=0)
        cases.rows = rows
        return cases

    @functools.cached_property
    def histories(self) -> "View":
        """This view with the cases that re-entered too, whose histories are good until then."""
        if self.single or Status.REENTERED not in self.cases.counts:
            return self
        failed = ~np.isin(self.datasets["status"][()], [Status.OK, Status.REENTERED])
        status = Dataset(failed, "1", "Failed, and not by re-entry", ("case",))
        rows = GoodCases({**self.datasets, "status": status}).rows
        view = View(self.datasets, self.attrs, cases=self.at(rows), peaks=self._peaks)
        view.with_reentered = True
        return view

    @property
    def tabulated(self) -> "View":
        """The cases that the tables hold: with reductions over time, those that re-entered too."""
        if Status.REENTERED not in self.cases.counts or not self.reductions:
            return self
        return self.histories.choosing(self.chosen_datasets, self.chosen_inputs)

    def only(self, index: int) -> "View":
        """The view of one of the cases that this one shows."""
        return View(self.datasets, self.attrs, int(self["case"][index]), peaks=self._peaks)

    def unthinned(self, start_s: float, count: int, earlier: int = 0) -> "View":
        """This view with `count` consecutive outputs, from `earlier` outputs before a time."""
        first = max(bisect.bisect_left(self.datasets["time_s"].values, start_s) - earlier, 0)
        first = min(first, self.cases.output_count - 1)
        view = copy.copy(self)
        view.cases = self.cases.at_outputs(
            np.arange(first, min(first + count, self.cases.output_count))
        )
        return view

    @property
    def longest_step_s(self) -> float:
        """The longest time between two outputs in the file."""
        apart = 1 if self.cases.outputs is None else np.diff(self.cases.outputs)
        return float((np.diff(self["time_s"]) / apart).max())

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.cases[name]

    def __contains__(self, name: object) -> bool:
        return name in self.datasets

    def __len__(self) -> int:
        return len(self.cases.rows)

    def one(self, name: str) -> Any:
        return self[name][0] if self.datasets[name].per_case else self[name]

    def get(self, name: str, default: Any = None) -> Any:
        """`one(name)`, or the default if the dataset was not kept."""
        return self.one(name) if name in self else default

    def units(self, name: str) -> str:
        return self.datasets[name].units

    def axes(self, name: str) -> list[str]:
        """The names of a dataset's axes after the case axis."""
        dataset = self.datasets[name]
        return list(dataset.dims[1:] if dataset.per_case else dataset.dims)

    @property
    def outputs(self) -> list[str]:
        """The outputs that have a value for each case."""
        others = ("case", CASE_NAME, "status", *LIMIT_DATASETS, *self.swept)
        return [key for key, item in self.datasets.items() if key not in others and item.per_case]

    @property
    def reductions(self) -> list[str]:
        """The outputs that `output.reduce` asked for."""
        asked = tomllib.loads(self.attrs["scenario"]).get("output", {}).get("reduce", {})
        return [name for name in self.outputs if name.rpartition("_")[0] in asked]

    @property
    def headline(self) -> list[str]:
        """The names of the analysis's main outputs, in its own order, kept or not."""
        names: list[str] = json.loads(self.attrs["headline"])
        return names

    def is_history(self, name: str) -> bool:
        dims = self.datasets[name].dims
        return len(dims) > 1 and dims[1].startswith("time")

    @functools.cached_property
    def settings(self) -> dict[str, Any]:
        """The resolved scenario by dotted key. One case has its own values of the swept keys."""
        tables = tomllib.loads(self.attrs["scenario"])
        found = {join_key(steps): value for steps, value in leaves(tables)}
        for key in self.swept if self.single else ():
            table, _, index = key.partition("[")
            if index[:-1].isdecimal() and isinstance(found.get(table), list):
                found[table][int(index[:-1])] = self.one(key).tolist()
            else:
                found[key] = self.one(key).tolist()
        return found

    @property
    def failure(self) -> str:
        """Why the one case shown failed, if it did."""
        return status_name(code) if self.single and (code := self.one("status")) else ""

    @property
    def simulated(self) -> bool:
        """Whether the observations behind an estimate were simulated."""
        return any(".simulation." in key or ".simulate." in key for key in self.settings)

    def coverage(self) -> str:
        """Which cases are shown, and which are not."""
        if self.single:
            swept = self.total > 1 or self.swept
            which = f"case {self.one('case')} of a sweep" if swept else "one case"
            if 0 < len(self.swept) <= 3:
                which += f" ({', '.join(f'{key} = {brief(self.one(key))}' for key in self.swept)})"
            return f"{which}, which failed ({self.failure})" if self.failure else which
        counts = dict(self.cases.counts)
        good = counts.pop(Status.OK, 0)
        ended = counts.pop(Status.REENTERED) if self.with_reentered else 0
        good += ended
        noun = "good case" if counts and not ended else "case"
        text = f"1 {noun}" if good == 1 else f"{good:,} {noun}s"
        if len(self) < good:
            text = f"a random {len(self):,} of {text}"
        if ended:
            text += f"; {ended:,} end at re-entry"
        if counts:
            causes = ", ".join(f"{count:,} {status_name(code)}" for code, count in counts.items())
            text += f"; {self.total - good:,} failed and left out ({causes})"
        return text


@contextlib.contextmanager
def viewed(result: StoredResult, case: int | None = None) -> Iterator[View]:
    with result.opened() as stored:
        try:
            result.scenario  # noqa: B018 - damage is reported here, not from within a figure
        except (KeyError, TypeError, tomllib.TOMLDecodeError):
            problem = "the attribute scenario is missing or damaged"
            raise InputError(f"{result.path}: {problem}") from None
        yield View(stored, shareable(result.attrs), case, peaks=True)


def rows_of(numbers: Any, case: int | None) -> range:
    """Where in the file one case lies, or all of them. `numbers` is the dataset `case`."""
    if case is None:
        return range(len(numbers))
    first, last = int(numbers[0]), int(numbers[-1])
    if not first <= case <= last:
        held = f"only case {first}" if first == last else f"the cases {first} to {last}"
        raise InputError(f"= {case}: this result holds {held}", Argument("case"))
    return range(case - first, case - first + 1)


def start_of(result: StoredResult, epoch: str | None) -> Instant | None:
    """The instant at which `time_s` is 0, from the result or else from `epoch`."""
    tables = result.scenario
    own = tables.get("propagate", tables.get(result.attrs["analysis"], {})).get("epoch")
    if "time_s" in result and "epoch" in result:  # it may have been the orbit's
        own = str(result["epoch"])
    start = None if own is None else parse_time(own)
    if epoch is None:
        return start
    try:
        given = parse_time(epoch)
    except InputError as failure:
        raise InputError(failure.problem, Argument("epoch")) from None
    if start is not None and given != start:
        raise InputError(f"= {epoch!r}: the run began at {format_time(start)}Z", Argument("epoch"))
    return given
