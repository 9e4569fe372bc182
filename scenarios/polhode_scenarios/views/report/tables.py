"""A result's numbers as HTML tables, built as a tree so that text can never become markup."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from polhode_scenarios.store.sample import MOST_POINTS
from polhode_scenarios.sweep.design import CASE_NAME
from polhode_scenarios.views import statistics
from polhode_scenarios.views.plots.scalars import scalar
from polhode_scenarios.views.plots.style import pretty_units, with_units, words
from polhode_scenarios.views.sensitivity import Drivers
from polhode_scenarios.views.series import (
    Series,
    chosen_inputs,
    main_outputs,
    ranked_names,
    series_of,
)
from polhode_scenarios.views.view import ROUNDING, View

_NUMBER_CHARACTERS = frozenset("0123456789.,+-e%±[] \n–")  # noqa: RUF001 - the dash for a blank
_COMPONENT_AXES = ("xyz", "row", "column", "bound", "principal", "element")
_WORKING_AXES = ("history", "start", "trial")
_MOST_ROWS, _MOST_COLUMNS = 64, 6
_MOST_NUMBERS = 9  # across a sheet of A4
_BLANK = "\N{EN DASH}"


def tag(name: str, /, *contents: "Element | str | None", **attributes: str) -> Element:
    """An element around text and other elements. `kind` is its class."""
    if "kind" in attributes:
        attributes["class"] = attributes.pop("kind")
    element = Element(name, attributes)
    for item in contents:
        if isinstance(item, Element):
            element.append(item)
        elif item and len(element):
            element[-1].tail = (element[-1].tail or "") + item
        elif item:
            element.text = (element.text or "") + item
    return element


def table(
    caption: str, header: Sequence[str], rows: Iterable[Sequence[str]], keys: bool = False
) -> Element | None:
    """Columns of numbers are set to the right, and with `keys` the first column as code."""
    rows = list(rows)
    if not rows:
        return None
    kinds = [
        "number" if all(_NUMBER_CHARACTERS.issuperset(cell) for cell in column) else "text"
        for column in zip(*rows, strict=True)
    ]
    kinds[0] = "key" if keys else "name"

    def line(name: str, cells: Sequence[str]) -> Element:
        return tag("tr", *(tag(name, c, kind=kind) for c, kind in zip(cells, kinds, strict=True)))

    whole = tag(
        "table",
        tag("caption", caption) if caption else None,
        tag("thead", line("th", header)) if header else None,
        tag("tbody", *(line("td", row) for row in rows)),
    )
    return tag("div", whole, kind="table short" if len(rows) <= 12 else "table")


def formatted(value: Any, joint: str = ", ") -> str:
    """A number, a vector, or a matrix with a line for each row."""
    array = np.asarray(value)
    if array.dtype.kind == "f":
        # Beside a large element, rounding error would only be clutter.
        noise = np.abs(array) < ROUNDING * np.abs(array[np.isfinite(array)]).max(initial=0)
        array = np.where(noise, 0.0, array)
    if array.ndim:
        return ("\n" if array.ndim > 1 else joint).join(map(formatted, array))
    if array.dtype.kind == "f":
        return _BLANK if np.isnan(array) else f"{array:z.6g}"
    return f"{array:,}" if array.dtype.kind in "iu" else str(array)


def _is_small(axes: list[str]) -> bool:
    return all(axis.startswith(_COMPONENT_AXES) for axis in axes)


def one_case(view: View) -> Iterator[Element | None]:
    """Plain values, the two ends of each history, and a table along each short axis."""
    plain, along = [], dict[str, list[str]]()
    labels = [CASE_NAME] if CASE_NAME in view else []
    for name in labels + ranked_names(view):
        axes = view.axes(name)
        if _is_small(axes):
            plain.append(name)
        elif _is_small(axes[1:]):
            along.setdefault(axes[0], []).append(name)
    rows = (
        [name, text, pretty_units(view.units(name)), view.datasets[name].description]
        for name in plain
        if (text := formatted(view.one(name))).strip(f"{_BLANK}, \n")
    )
    yield table("", ["dataset", "value", "unit", "meaning"], rows, keys=True)
    for axis, names in along.items():
        if axis == "time_s":
            yield _history(view, [name for name in names if len(view.axes(name)) == 1])
        elif view.datasets[names[0]].shape[1] <= _MOST_ROWS and not axis.startswith(_WORKING_AXES):
            parts = math.ceil(len(names) / _MOST_COLUMNS)
            for part in np.array_split(names, parts):
                yield _along(view, axis, part.tolist())


def _history(view: View, names: list[str]) -> Element | None:
    rows = []
    for name in names:
        values = view.one(name)
        if values.dtype.kind == "f" and len(values := values[np.isfinite(values)]):
            marks = values[0], values[-1], values.min(), values.max()
            rows.append([name, *map(formatted, marks), pretty_units(view.units(name))])
    header = ["dataset", "first", "last", "least", "greatest", "unit"]
    return table("Histories, at the output times", header, rows, keys=True)


def _along(view: View, axis: str, names: list[str]) -> Element | None:
    count = view.datasets[names[0]].shape[1]
    labels = view[axis] if axis in view and view.axes(axis) == [axis] else range(1, count + 1)
    item = axis.removesuffix("_names")
    header = [with_units(words(name, view.units(name)), view.units(name)) for name in names]
    # Side by side, the components of several vectors would not fit across a page.
    joint = (
        "\n"
        if sum(math.prod(view.datasets[name].shape[2:]) for name in names) > _MOST_NUMBERS
        else ", "
    )
    rows = (
        [formatted(label), *(formatted(view.one(name)[row], joint) for name in names)]
        for row, label in enumerate(labels)
    )
    return table(f"By {item}", [item, *(text.removeprefix(f"{item} ") for text in header)], rows)


def of_text(caption: str, rows: list[list[str]]) -> Element | None:
    """A table that the summary prints too, from its header and its rows."""
    if not rows:
        return None
    header, *rows = ([cell.replace("+-", "±") for cell in row] for row in rows)
    return table(caption, header, rows)


def _in_words(view: View, items: list[Series]) -> list[Series]:
    return [dataclasses.replace(item, title=scalar(view, item).label) for item in items]


def what_varies(view: View) -> Iterator[Element | None]:
    """The main outputs of a sweep and their drivers, for the first screen."""
    main = _in_words(view, main_outputs(view))
    if statistics.has_few_cases(view, statistics.FEW_CASES):
        yield of_text("", statistics.case_table(view, main))
    elif len(view):
        varying = [item for item in main if item.varies]
        if not view.chosen_datasets:  # each has a row for each point of a grid
            varying = varying[: max(_MOST_COLUMNS // view.cases.point_count, 1)]
        yield of_text("", statistics.percentile_table(view, varying, MOST_POINTS))
        for remark in statistics.remarks(view, MOST_POINTS):
            yield tag("p", f"({remark})".replace("+-", "±"), kind="note")
        if len(view.swept) > 1:
            yield of_text("", Drivers(view).table(varying[:1]))


def many_cases(view: View) -> Iterator[Element | None]:
    """The cases by name, and the percentiles and drivers of the good ones."""
    outputs = _in_words(view, main_outputs(view))
    listed = statistics.has_few_cases(view, statistics.FEW_CASES)  # on the first screen already
    if not listed and (
        CASE_NAME in view or statistics.has_few_cases(view, statistics.most_rows(view))
    ):
        yield of_text("Case by case", statistics.case_table(view, outputs))
    if not len(view):
        return
    if not view.chosen_datasets:
        # The last value of a history stands for it, unless it is only a flag.
        names = [
            name
            for name in ranked_names(view)
            if _is_small([axis for axis in view.axes(name) if axis != "time_s"])
            and (view.datasets[name].values.dtype.kind == "f" or not view.axes(name))
        ]
        outputs = _in_words(view, series_of(view, names))
    inputs = _in_words(view, series_of(view, chosen_inputs(view)))
    kind = "cases that are good or re-entered" if view.with_reentered else "good cases"
    for caption, items in {
        f"Outputs that vary, over {len(view):,} {kind}": outputs,
        f"Swept inputs, in the {kind}": inputs,
    }.items():
        yield of_text(caption, statistics.percentile_table(view, items, statistics.most_rows(view)))
    if len(view.swept) > 1:
        yield of_text("Drivers", Drivers(view).table(outputs))
