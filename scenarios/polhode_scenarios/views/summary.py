"""A result in words: how its cases ended, the conclusion, percentiles and what drives them."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from polhode.core.display import aligned, brief
from polhode_scenarios.store.reading import stored_warnings
from polhode_scenarios.store.result import StoredResult
from polhode_scenarios.store.sample import MOST_POINTS, GoodCases, is_text
from polhode_scenarios.sweep.design import CASE_NAME
from polhode_scenarios.views import statistics
from polhode_scenarios.views.limits import limit_lines
from polhode_scenarios.views.outcomes import Outcomes
from polhode_scenarios.views.sensitivity import Drivers
from polhode_scenarios.views.series import (
    chosen_inputs,
    chosen_outputs,
    main_names,
    main_outputs,
    ranked_names,
    series_of,
)
from polhode_scenarios.views.view import View

_MOST_TEXTS = 8


def summary(
    result: StoredResult, every_output: bool, datasets: Sequence[str], inputs: Sequence[str]
) -> str:
    """See `AnyResult.summary`."""
    if not (every_output or datasets or inputs) and "summary" in result.attrs:
        return str(result.attrs["summary"])
    with result.opened() as stored:
        view = View(stored, result.attrs, cases=GoodCases(stored)).choosing(datasets, inputs)
        return "\n".join(_lines(view, every_output))


def summarise(
    datasets: Mapping[str, Any], attributes: Mapping[str, Any], sample: GoodCases
) -> list[str]:
    """The short summary of an open file, as after a run."""
    return _lines(View(datasets, attributes, cases=sample), every_output=False)


def _lines(view: View, every_output: bool) -> list[str]:
    attributes, outcomes = view.attrs, Outcomes(view)
    lines = [outcomes.title(), *(f"  {line}" for line in outcomes.failures())]
    lines += limit_lines(view.datasets, attributes)
    lines += [*outcomes.toppled(), *attributes.get("finding", "").splitlines()]
    if len(view) and view.single:
        lines += aligned(list(_one_case(view, every_output)))
    elif not view.single:
        lines += _many_cases(view.tabulated, every_output)
    if (warnings := stored_warnings(attributes)) and not every_output:  # the run has just told them
        count = "1 warning" if len(warnings) == 1 else f"{len(warnings)} warnings"
        return [*lines, f"The run gave {count}, which `polhode show` lists."]
    return [*lines, *(f"Warning: {message}" for message in warnings)]


def _one_case(view: View, every_output: bool) -> Iterator[tuple[str, str]]:
    if view.chosen_datasets or view.chosen_inputs:
        yield from ((key, brief(view.one(key))) for key in chosen_inputs(view))
        yield from ((item.label, brief(item.values[0])) for item in chosen_outputs(view))
    elif every_output or not view.attrs.get("finding"):
        names = [*([CASE_NAME] if CASE_NAME in view else []), *view.swept, *view.outputs]
        yield from ((name, brief(view.one(name))) for name in names)
    else:
        yield from ((name, brief(view.one(name))) for name in view.reductions)


def _many_cases(view: View, every_output: bool) -> Iterator[str]:
    main = main_outputs(view)
    listed = statistics.has_few_cases(
        view, statistics.most_rows(view) if every_output else statistics.FEW_CASES
    )
    if listed or (every_output and CASE_NAME in view):
        yield from aligned(statistics.case_table(view, main))
    if not len(view):
        return
    everything = every_output and not view.chosen_datasets
    names = ranked_names(view) if everything else [] if view.chosen_datasets else main_names(view)
    outputs = series_of(view, names) if everything else main
    if every_output or not listed or view.reductions:  # reductions ask for statistics
        inputs = series_of(view, chosen_inputs(view)) if every_output else []
        most = statistics.most_rows(view) if every_output else MOST_POINTS
        shown = outputs + inputs
        if view.cases.point_count > most and not (every_output or view.chosen_datasets):
            shown = [item for item in outputs if item.varies][:1]
        if table := statistics.percentile_table(view, shown, most):
            yield from aligned(table)
            yield from (f"  ({remark})" for remark in statistics.remarks(view, most))
    if same := statistics.constants(outputs):
        text = "The same in every case: " + ", ".join(each.replace(" ", "\0") for each in same)
        lines = textwrap.wrap(text, 100, initial_indent="  ", subsequent_indent="    ")
        yield from (line.replace("\0", " ") for line in lines)
    yield from (f"  {name}: {shares}" for name in names if (shares := _texts(view, name)))
    if len(view.swept) > 1 and (every_output or not listed):
        yield from aligned(Drivers(view).table(outputs))


def _texts(view: View, name: str) -> str:
    """The commonest values of an output that is a word, and their shares of the cases."""
    if not is_text(view.datasets[name]) or view.axes(name):
        return ""
    texts, counts = np.unique(view[name], return_counts=True)
    draws, commonest = view.cases.draws, texts[np.argsort(-counts)[:_MOST_TEXTS]]
    return ", ".join(f"{text} {draws.percent(view[name] == text)} %" for text in commonest)
