"""Two results side by side: the inputs that differ, and how the outputs moved."""

import contextlib
import dataclasses
import functools
import json
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from polhode.core.display import aligned, brief
from polhode.core.errors import InputError
from polhode.core.keys import short_names
from polhode.core.quantity import Floats
from polhode.core.result import AnyResult
from polhode.statistics.sampling_error import Draws, Estimate, paired_error
from polhode.statistics.spread import varies
from polhode_scenarios.scenario.exceedance import EXCEEDED
from polhode_scenarios.scenario.histories import goes_round
from polhode_scenarios.store.result import StoredResult, open_result
from polhode_scenarios.sweep.design import CASE_NAME
from polhode_scenarios.views.limits import LimitFindings
from polhode_scenarios.views.outcomes import Outcomes
from polhode_scenarios.views.series import Series, main_outputs, series_of
from polhode_scenarios.views.statistics import MOST_ROWS, has_few_cases, points
from polhode_scenarios.views.view import View, viewed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Source: TypeAlias = AnyResult | str | os.PathLike[str]
_PERCENTS = {"5 %": 5, "median": 50, "95 %": 95}
_SIGNIFICANT = 2.5  # standard errors, which chance exceeds about once in 50 with 16 replicates
_MOST_LISTED_CASES = 24
_MOST_CHARACTERS = 96


@dataclass(frozen=True)
class Change:
    """How one statistic of one output moved. Each estimate has a `value` and an `error`."""

    output: str
    statistic: str
    """A percentile, or "value" for a single case."""
    point: str
    """Which case or point of a grid, if there are several."""
    first: Estimate
    second: Estimate
    difference: Estimate
    """The second less the first."""

    @property
    def significant(self) -> bool:
        """Whether it moved by more than sampling error could explain."""
        return abs(self.difference.value) > _SIGNIFICANT * self.difference.error


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` gives. Print it for the text of `polhode compare`."""

    first: StoredResult
    second: StoredResult
    inputs: dict[str, tuple[Any, Any]]
    """Both values of each key that differs, with None where a result lacks the key."""
    changes: list[Change]
    """How the outputs moved."""
    paired: bool
    """Whether both had the same draws, so that most of their sampling error cancels."""
    _choice: tuple[Sequence[str], Sequence[str]]
    _headings: list[str]

    def plot(
        self, output: str | os.PathLike[str] | None = None, *, overwrite: bool = False
    ) -> "dict[str, Figure]":
        """Figures that overlay the two results, by name. The arguments are those of a result's."""
        from polhode_scenarios.views.plots.overlays import plot  # loads Matplotlib

        with _viewed(self.first, self.second, *self._choice) as views:
            pairs = _common_outputs(*views)
            return plot((self.first, self.second), views, pairs, output, overwrite)

    def __repr__(self) -> str:
        lines = list(self._headings)
        rows = [[key, *map(_as_typed, values)] for key, values in self.inputs.items()]
        lines += (
            ["Inputs that differ:", *aligned([["", "A", "B"], *rows])]
            if rows
            else ["No input differs."]
        )
        rows = [["", "", "A", "B", "B - A", ""]]
        for change in self.changes:
            name = f"{change.output}, {change.point}" if change.point else change.output
            numbers = map(str, (change.first, change.second, change.difference))
            noise = (
                "within sampling error"
                if change.difference.value and not change.significant
                else ""
            )
            rows.append([name, change.statistic, *numbers, noise])
        if self.changes:
            lines += ["Outputs:", *aligned(rows)]
        if any(change.first.error or change.second.error for change in self.changes):
            how = "paired, as the draws are the same" if self.paired else "of unpaired draws"
            lines.append(f"  (+- is one standard error of sampling; that of B - A is {how})")
        return "\n".join(lines)


def _as_typed(value: Any) -> str:
    if value is None:
        return "(not set)"
    text = value if isinstance(value, str) else json.dumps(value, default=str)
    return text if len(text) <= _MOST_CHARACTERS else text[:_MOST_CHARACTERS] + "..."


def compare(
    first: Source,
    second: Source,
    *,
    datasets: str | Sequence[str] = (),
    inputs: str | Sequence[str] = (),
) -> Comparison:
    """Set two results side by side, such as before and after a change of design.

    Args:
        first: A result, or its file.
        second: Another.
        datasets: Compare only these outputs, or elements such as "cm_m[2]".
        inputs: Draw the outputs against only these swept keys.

    Raises:
        InputError: If the results have no output in common.
    """
    a, b = _stored(first), _stored(second)
    choice = (
        [datasets] if isinstance(datasets, str) else datasets,
        [inputs] if isinstance(inputs, str) else inputs,
    )
    with _viewed(a, b, *choice) as views:
        pairs = _common_outputs(*views)
        if not pairs and all(map(len, views)):
            raise InputError(f"{a.path.name} and {b.path.name} have no output in common")
        headings = [
            line for pair in zip("AB", (a, b), views, strict=True) for line in _heading(*pair)
        ]
        changes = [change for pair in pairs for change in _changes(views, pair)]
        return Comparison(
            a, b, _differences(*views), changes, _share_draws(*views), choice, headings
        )


def _stored(source: Source) -> StoredResult:
    if isinstance(source, AnyResult):
        stored: StoredResult = source._stored()  # noqa: SLF001
        return stored
    return open_result(os.path.expanduser(source))


@contextlib.contextmanager
def _viewed(
    first: StoredResult, second: StoredResult, datasets: Sequence[str], inputs: Sequence[str]
) -> Iterator[tuple[View, View]]:
    with viewed(first) as a, viewed(second) as b:
        yield a.choosing(datasets, inputs), b.choosing(datasets, inputs)


def _heading(letter: str, result: StoredResult, view: View) -> Iterator[str]:
    outcomes = Outcomes(view)
    yield f"{letter} is {result.path.name}, {outcomes.title()}"
    yield from (f"  {line}" for line in (*outcomes.failures(), *outcomes.toppled()))
    if EXCEEDED in view:
        findings = LimitFindings(view.datasets, view.attrs)
        _, header, rows = next(findings.tables())
        yield from aligned([header, *rows])


def _differences(a: View, b: View) -> dict[str, tuple[Any, Any]]:
    """How the resolved scenarios differ, and the contents of the files that they read."""
    settings = []
    for view in (a, b):
        files = json.loads(view.attrs["input_files"]).items()
        own = view.settings | {f"{key} (SHA-256)": file["sha256"][:12] for key, file in files}
        if not view.single:  # the scenario's own value of a swept key was not used
            own |= dict.fromkeys(view.swept, "(swept)")
        settings.append(own)
    first, second = settings
    found = {key: (first.get(key), second.get(key)) for key in first | second}
    return {key: pair for key, pair in found.items() if not _alike(*pair)}


def _alike(first: Any, second: Any) -> bool:
    """A switch that is off is as good as absent."""
    return repr(first) == repr(second) or {repr(first), repr(second)} == {"None", "False"}


def _common_outputs(a: View, b: View) -> list[tuple[Series, Series]]:
    """The main outputs of either that both hold, with those that differ first."""
    mains = [*main_outputs(a), *main_outputs(b)]
    if not a.chosen_datasets and not any(x.dataset in a and x.dataset in b for x in mains):
        mains = series_of(a, a.outputs)
    names = list(dict.fromkeys(item.dataset for item in mains))
    first, second = (
        {x.key: x for x in (*series_of(view, [n for n in names if n in view]), *main_outputs(view))}
        for view in (a, b)
    )
    keys = [key for key in dict.fromkeys(x.key for x in mains) if key in first and key in second]
    pairs = [(first[key], _on_same_turn(first[key], second[key])) for key in keys]
    pairs = [pair for pair in pairs if not any(np.isnan(x.values).all() for x in pair)]
    return sorted(pairs, key=lambda pair: not _differ(*pair))


def _on_same_turn(first: Series, second: Series) -> Series:
    """An angle moved by whole turns to lie nearest the other's."""
    if not goes_round(first.dataset) or np.isnan([first.values[0], second.values[0]]).any():
        return second
    turns = round((np.nanmedian(first.values) - np.nanmedian(second.values)) / 360)
    return dataclasses.replace(second, values=second.values + 360 * turns)


def _differ(first: Series, second: Series) -> bool:
    """Whether anything but numerical error tells two series apart."""
    if first.values.shape != second.values.shape:
        return dataclasses.replace(first, values=np.append(first.values, second.values)).varies
    return not np.allclose(first.values, second.values, 1e-9, first.rounding, equal_nan=True)


def _share_draws(a: View, b: View) -> bool:
    """Whether each replicate of one has the random numbers of the same replicate of the other."""
    keys = ("sweep.samples", "sweep.seed", "sweep.method")
    first, second = a.cases.design, b.cases.design
    alike = (
        first.samples > 1 and first.replicates == second.replicates and not (a.single or b.single)
    )
    return alike and all(a.settings.get(key) == b.settings.get(key) for key in keys)


def _parts(view: View) -> dict[str, Any]:
    """Each of a few listed cases, or else each Monte Carlo, by its label."""
    if has_few_cases(view, _MOST_LISTED_CASES) and not view.single:
        keys = [CASE_NAME] if CASE_NAME in view else view.swept
        names = [
            "" if key == CASE_NAME else f"{name} = "
            for key, name in zip(keys, short_names(keys), strict=True)
        ]
        labels = [
            ", ".join(name + brief(view[key][row]) for key, name in zip(keys, names, strict=True))
            for row in range(len(view))
        ]
        if len(set(labels)) == len(labels):
            return {label: slice(row, row + 1) for row, label in enumerate(labels)}
    return dict(points(view, MOST_ROWS))


def _changes(views: tuple[View, View], pair: tuple[Series, Series]) -> Iterator[Change]:
    first, second = map(_parts, views)
    parts = [(label, first[label], second[label]) for label in first if label in second]
    if not parts and "" in first:  # one reference for every point of the other
        parts = [(label, first[""], cases) for label, cases in second.items()]
    elif not parts and "" in second:
        parts = [(label, cases, second[""]) for label, cases in first.items()]
    for label, *cases in parts or [("all points together", slice(None), slice(None))]:
        sides = [
            (x.cleaned[own], view.cases.draws[own])
            for x, view, own in zip(pair, views, cases, strict=True)
        ]
        spreads = [varies(values, pair[0].rounding) for values, _ in sides]
        statistics = _PERCENTS if any(spreads) else {"value": 50}
        percents = list(statistics.values())
        before, after = (
            (draws if own else Draws()).percentiles(values, percents)
            for (values, draws), own in zip(sides, spreads, strict=True)
        )
        errors = [math.hypot(a.error, b.error) for a, b in zip(before, after, strict=True)]
        if all(spreads) and _share_draws(*views):
            errors = _paired(percents, sides).tolist()
        for statistic, a, b, error in zip(statistics, before, after, errors, strict=True):
            step = 0.0 if a.value == b.value else b.value - a.value
            yield Change(pair[0].label, statistic, label, a, b, Estimate(step, error))


def _paired(percents: list[int], sides: list[tuple[Floats, Draws]]) -> Floats:
    statistic = functools.partial(np.nanpercentile, q=percents)
    (first, a), (second, b) = sides
    assert a.replicate is not None and b.replicate is not None
    with np.errstate(invalid="ignore"):  # between infinite values
        return paired_error(statistic, (first, a.replicate), (second, b.replicate))
