"""The figures of two results on the same axes."""

import os
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode_scenarios.scenario.histories import goes_round
from polhode_scenarios.store.result import StoredResult
from polhode_scenarios.sweep.design import CASE_NAME
from polhode_scenarios.views.destinations import require_free_of
from polhode_scenarios.views.plots.bands import PERCENTILES, Bins, draw_distribution, percentiles
from polhode_scenarios.views.plots.drawing import Figures, destinations, save
from polhode_scenarios.views.plots.plot import frame
from polhode_scenarios.views.plots.scalars import Scalar, inputs, named, scalar
from polhode_scenarios.views.plots.style import (
    BLUE,
    RED,
    WIDTH_IN,
    grid_shape,
    styled,
    time_axis,
    widen_flat,
)
from polhode_scenarios.views.plots.sweeps import has_named_steps
from polhode_scenarios.views.plots.thinning import extremes, spaced
from polhode_scenarios.views.series import Series
from polhode_scenarios.views.statistics import points
from polhode_scenarios.views.view import View

Pair: TypeAlias = tuple[Series, Series]
Side: TypeAlias = tuple[View, dict[str, Any]]
"""A result's view, and the style of its lines."""

_MOST_OUTPUTS, _MOST_INPUTS, _MOST_POINTS = 4, 3, 8
_LOW, _MEDIAN, _HIGH = map(PERCENTILES.index, (5, 50, 95))


def _band(axes: Axes, x: Floats, levels: Floats, style: dict[str, Any]) -> None:
    axes.plot(x, levels[_MEDIAN], marker="o" if len(x) <= 20 else "", **style)
    if (levels[_HIGH] > levels[_LOW]).any():
        label = f"{style['label'][0]}: 5 to 95 %"
        shade = {"color": style["color"], "alpha": 0.15, "lw": 0, "label": label}
        axes.fill_between(x, levels[_LOW], levels[_HIGH], **shade)


def _panels(figure: Figure, count: int) -> list[Axes]:
    rows, columns = grid_shape(count)
    figure.set_figheight(0.5 + 2.0 * rows)
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def _spread(figure: Figure, sides: list[Side], pairs: list[Pair]) -> None:
    for axes, pair in zip(_panels(figure, len(pairs)), pairs, strict=True):
        outputs = [scalar(view, item) for (view, _), item in zip(sides, pair, strict=True)]
        if all(output.scale == "log" for output in outputs):
            axes.set_xscale("log")
        for (view, style), output in zip(sides, outputs, strict=True):
            if view.single:
                axes.axvline(output.values[0], **style)
                continue
            for _, cases in points(view, _MOST_POINTS):
                draw_distribution(axes, output, cases, **style)


def _values(figure: Figure, sides: list[Side], pairs: list[Pair]) -> None:
    for axes, pair in zip(_panels(figure, len(pairs)), pairs, strict=True):
        for place, ((_, style), item) in enumerate(zip(sides, pair, strict=True)):
            axes.plot(place, item.cleaned[0], "o", color=style["color"], ms=7, label=style["label"])
        axes.set_xticks([0, 1], ["A", "B"])
        axes.set(xlim=(-0.7, 1.7), ylabel=scalar(sides[0][0], pair[0]).label)
        widen_flat(axes)


def _shared_inputs(a: View, b: View) -> list[tuple[Scalar, Scalar]]:
    if has_named_steps(a) and has_named_steps(b):
        steps = named(a, CASE_NAME), named(b, CASE_NAME)
        if steps[0].levels == steps[1].levels:
            return [steps]
    others = {(x.dataset, x.name, x.levels): x for x in inputs(b)}
    found = [
        (x, others[key]) for x in inputs(a) if (key := (x.dataset, x.name, x.levels)) in others
    ]
    return found if a.chosen_inputs else found[:_MOST_INPUTS]


def _trends(figure: Figure, sides: list[Side], pairs: list[Pair]) -> None:
    shared = _shared_inputs(sides[0][0], sides[1][0])
    figure.set_figheight(1.0 + 1.4 * len(pairs))
    grid = figure.subplots(len(pairs), len(shared), sharex="col", sharey="row", squeeze=False)
    for column, drivers in zip(grid.T, shared, strict=True):
        for side, ((view, style), driver) in enumerate(zip(sides, drivers, strict=True)):
            bins = Bins(driver, least_each=max(len(view) // 40, 300))
            for axes, pair in zip(column, pairs, strict=True):
                values = pair[side].cleaned
                levels = np.transpose([percentiles(values[group]) for group in bins.groups])
                _band(axes, bins.centres, levels, style)
                bins.scale(axes)
        column[-1].set_xlabel(drivers[0].label)
    for axes, pair in zip(grid[:, 0], pairs, strict=True):
        outputs = [scalar(view, item) for (view, _), item in zip(sides, pair, strict=True)]
        axes.set_ylabel(textwrap.fill(outputs[0].label, 20))
        if all(output.scale == "log" for output in outputs):
            axes.set_yscale("log")
        widen_flat(axes)
    figure.align_ylabels()


def _histories(figure: Figure, sides: list[Side], pairs: list[Pair]) -> None:
    figure.set_figheight(0.6 + 1.5 * len(pairs))
    column = figure.subplots(len(pairs), sharex=True, squeeze=False)[:, 0]
    both, label = time_axis(np.concatenate([view["time_s"] for view, _ in sides]))
    times = np.split(both, [len(sides[0][0]["time_s"])])
    for axes, pair in zip(column, pairs, strict=True):
        for (view, style), time, item in zip(sides, times, pair, strict=True):
            values = np.moveaxis(view[item.dataset], (0, 1), (-2, -1))[item.index]
            if goes_round(item.dataset):  # in one piece, which ends on the turn of the table
                values = np.unwrap(values, period=360)
                values = values + (item.values - values[:, -1])[:, None]
            if view.single:
                shown = extremes(values[0])
                axes.plot(time[shown], values[0, shown], **style)
            else:
                shown = spaced(len(time), 500)
                _band(axes, time[shown], percentiles(values[:, shown]), style)
        axes.set_ylabel(
            textwrap.fill(scalar(sides[0][0], pair[0]).label.removeprefix("final "), 20)
        )
        widen_flat(axes)
    column[-1].set_xlabel(label)
    figure.align_ylabels()


def _kinds(a: View, b: View, pairs: list[Pair]) -> Iterator[tuple[str, str, Any, list[Pair]]]:
    """The name, title, drawing function and outputs of each figure that suits both results."""
    most = None if a.chosen_datasets else _MOST_OUTPUTS
    in_time = [pair for pair in pairs if pair[0].at_end and "time_s" in a.axes(pair[0].dataset)]
    if in_time:
        yield "histories", "Histories", _histories, in_time[:most]
    if a.single and b.single:
        if pairs and not in_time:
            yield "values", "The main outputs", _values, pairs[:most]
    elif varying := [pair for pair in pairs if pair[0].varies or pair[1].varies][:most]:
        yield "spread", "Spread of the main outputs", _spread, varying
        if not (a.single or b.single) and _shared_inputs(a, b):
            yield "trends", "Outputs against inputs", _trends, varying


def plot(
    results: tuple[StoredResult, StoredResult],
    views: tuple[View, View],
    pairs: list[Pair],
    output: str | os.PathLike[str] | None,
    overwrite: bool,
) -> Figures:
    """See `Comparison.plot`. Nothing is written unless every file is free."""
    kinds = list(_kinds(*views, pairs))
    if not kinds:
        raise InputError("these results have nothing to draw together")
    form = ""
    targets: dict[Path, list[str]] = {}
    if output is not None:
        stem = "-vs-".join(result.path.stem for result in results)
        form, targets = destinations(output, None, stem, [name for name, *_ in kinds])
    for path in targets:
        for result in results:
            require_free_of(result, path, overwrite)
    styles = ({"color": BLUE}, {"color": RED, "ls": "--"})
    sides = [
        (view, style | {"label": f"{letter}: {result.path.stem}"})
        for letter, result, view, style in zip("AB", results, views, styles, strict=True)
    ]
    footer = [
        f"{letter}: {view.coverage()}{', simulated data' if view.simulated else ''}"
        for letter, view in zip("AB", views, strict=True)
    ]
    figures = Figures()
    with styled():
        for name, title, draw, shown in kinds:
            figures[name] = Figure(figsize=(WIDTH_IN, 4.0), layout="constrained")
            draw(figures[name], sides, shown)
            frame(figures[name], title, footer)
    save(figures, form, targets, overwrite)
    return figures
