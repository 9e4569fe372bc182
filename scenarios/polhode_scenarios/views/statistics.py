"""The tables of a sweep, as rows of text that the summary and the report share."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from polhode.core.display import brief
from polhode.core.keys import short_names
from polhode.core.quantity import Floats
from polhode.core.status import Status
from polhode.statistics.sampling_error import Draws
from polhode_scenarios.store.sample import MOST_CASES, decoded
from polhode_scenarios.sweep.design import CASE_NAME
from polhode_scenarios.views.series import Series, chosen_inputs
from polhode_scenarios.views.view import View, status_name

MOST_ROWS = 100
_MOST_CHOSEN_ROWS = 2000
FEW_CASES = 12
"""A short summary lists this many cases one by one, in place of their percentiles."""
_MOST_COLUMNS = 6
_ERRORS = "+- is one standard error of sampling; min and max are only those of these cases"


def most_rows(view: View) -> int:
    """How many cases or points a long table has room for: more, if it is of chosen outputs."""
    return _MOST_CHOSEN_ROWS if view.chosen_datasets else MOST_ROWS


def points(view: View, most: int) -> Iterator[tuple[str, Any]]:
    """The label of each Monte Carlo of a grid, or of the only one, and its part of the view."""
    labels, samples = view.cases.point_labels(most), view.cases.design.samples
    if view.cases.point_count == 1:
        yield "", slice(None)
        return
    for point, label in labels.items():
        start, stop = np.searchsorted(view.cases.rows, [point * samples, (point + 1) * samples])
        if stop > start:
            yield label, slice(start, stop)


def _percentiles(values: Floats, draws: Draws) -> list[str]:
    low, median, high = draws.percentiles(values, [5, 50, 95])
    least, greatest = np.nanmin(values), np.nanmax(values)
    return [low.rounded(least), *map(str, (low, median, high)), high.rounded(greatest)]


def percentile_table(view: View, items: list[Series], most_points: int) -> list[list[str]]:
    """A header, and a row for each series that varies, at each point of a grid; or nothing."""
    draws = view.cases.draws
    parts = [(label, part, draws[part]) for label, part in points(view, most_points)]
    rows = []
    for item in (item for item in items if item.varies):
        cleaned = item.cleaned
        for label, part, own in parts:
            values = cleaned[part]
            known = int((~np.isnan(values)).sum())
            if not known or (item.swept and label and np.nanmin(values) == np.nanmax(values)):
                continue
            name = f"{item.label}, {label}" if label else item.label
            if known < len(values):
                name += f" (in {known:,} cases)"
            if dataclasses.replace(item, values=values).varies:
                rows.append([name, *_percentiles(values, own)])
            else:
                rows.append([name, *[f"{np.nanmax(values):z.6g}"] * 5])
    return [["", "min", "5 %", "median", "95 %", "max"], *rows] if rows else []


def constants(items: list[Series]) -> list[str]:
    """Each series that is the same in every case, with its value."""
    same = (item for item in items if not item.varies and not np.isnan(item.values).all())
    return [f"{item.label} = {np.nanmax(item.cleaned):z.6g}" for item in same]


def remarks(view: View, most_points: int) -> Iterator[str]:
    """What a reader must know of the percentiles."""
    if not view.cases.draws.exact:
        yield _ERRORS
    if view.with_reentered:
        yield "the cases that re-entered are included, until then"
    if len(view) < view.cases.counts.get(Status.OK, 0):
        yield f"from a random {len(view):,} of the good cases"
    if (count := view.cases.point_count) > most_points:
        more = "" if view.chosen_datasets else "; `polhode show --dataset NAME` gives more"
        yield f"at {most_points} of the grid's {count:,} points, evenly spaced{more}"


def has_few_cases(view: View, most: int) -> bool:
    """Whether the cases were listed or lie on a grid, and are few enough for a row each."""
    return view.cases.design.samples == 1 and view.total <= most and bool(view.swept)


def case_table(view: View, outputs: list[Series]) -> list[list[str]]:
    """A header, and the outputs for each name or grid point: medians, where cases share a name."""
    step = -(-view.total // MOST_CASES)
    status = view.datasets["status"][::step]
    if CASE_NAME in view:
        header, labels = [CASE_NAME], [decoded(view.datasets[CASE_NAME][::step])]
        groups, shown = labels[0], view[CASE_NAME]
    else:
        keys = chosen_inputs(view)[:_MOST_COLUMNS]
        header, labels = short_names(keys), [decoded(view.datasets[key][::step]) for key in keys]
        groups, shown = np.arange(0, view.total, step), view.cases.rows
    firsts = np.sort(np.unique(groups, return_index=True)[1])
    outputs = ([item for item in outputs if item.varies] or outputs)[:_MOST_COLUMNS]
    median, draws = "median " if len(firsts) < view.total else "", view.cases.draws
    rows = [[*header, "status", *(median + item.label for item in outputs)]]
    for first in firsts[: most_rows(view)]:
        ends = (status_name(code) for code in np.unique(status[groups == groups[first]]))
        own = shown == groups[first]
        medians = (draws[own].median(item.cleaned[own]) for item in outputs)
        cells = ("" if np.isnan(each.value) else str(each) for each in medians)
        names = (" ".join(brief(column[first]).split()) for column in labels)
        rows.append([*names, ", ".join(ends), *cells])
    if len(firsts) > most_rows(view):
        rows.append(["(the rest are in the file)", *[""] * (len(rows[0]) - 1)])
    return rows
