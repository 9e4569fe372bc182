"""The figures of any sweep: how the main outputs spread, what drives them, and what failed."""

import math
import textwrap

import numpy as np
from matplotlib.figure import Figure

from polhode_scenarios.store.sample import MOST_CASES
from polhode_scenarios.views.plots.bands import Bins, draw_density, draw_histogram, edges
from polhode_scenarios.views.plots.plot import Suits, as_plot
from polhode_scenarios.views.plots.scalars import Scalar, inputs, main_outputs, shares
from polhode_scenarios.views.plots.style import COLOURS, GREY, ORDERED, grid_shape, words
from polhode_scenarios.views.view import View, status_name

_LEAST_FOR_HISTOGRAM = 30
_MOST_INPUTS = 3


def _varies(least_cases: int, least_inputs: int) -> Suits:
    """Whether a sweep has that many cases and inputs, and an output that varies."""
    return lambda view: (
        not view.single
        and len(view) >= least_cases
        and len(inputs(view)) >= least_inputs
        and main_outputs(view, 1)
    )


@as_plot("spread", "Spread of the main outputs", when=_varies(_LEAST_FOR_HISTOGRAM, 0))
def _spread(figure: Figure, view: View) -> str:
    outputs = main_outputs(view, 6)
    rows, columns = grid_shape(len(outputs))
    figure.set_figheight(0.5 + 2.0 * rows)
    for place, output in enumerate(outputs, 1):
        draw_histogram(figure.add_subplot(rows, columns, place), output)
    return "The distribution of each main output over the cases."


@as_plot("trends", "Outputs against inputs", when=_varies(2, 1))
def _trends(figure: Figure, view: View) -> str:
    outputs, drivers = main_outputs(view, 4), inputs(view)
    explained = shares(drivers, outputs)
    shown = np.argsort(-explained[:, 0] - explained.max(axis=1), kind="stable")[:_MOST_INPUTS]
    figure.set_figheight(1.0 + 1.4 * len(outputs))
    grid = figure.subplots(len(outputs), len(shown), sharex="col", sharey="row", squeeze=False)
    for column, index in zip(grid.T, shown, strict=True):
        bins = Bins(drivers[index], least_each=max(len(view) // 120, 100))
        for axes, output, share in zip(column, outputs, explained[index], strict=True):
            axes.set_yscale(output.scale)
            bins.draw(axes, output.values)
            if len(drivers) > 1 and len(view) >= _LEAST_FOR_HISTOGRAM:
                axes.set_title(f"{100 * share:.0f} % of variance", loc="right", size=8, color=GREY)
        column[-1].set_xlabel(drivers[index].label)
        if column[-1].get_xscale() == "linear":
            column[-1].locator_params(axis="x", nbins=6)
    for axes, output in zip(grid[:, 0], outputs, strict=True):
        axes.set_ylabel(textwrap.fill(output.label, 20))
    figure.align_ylabels()
    caption = "The main outputs against the swept inputs."
    if len(drivers) > len(shown):
        caption += f" Of {len(drivers)} inputs, these {len(shown)} explain the most."
    if len(drivers) > 1:
        caption += " The spread at one value comes from the other inputs."
    return caption


def _cells(driver: Scalar, count: int) -> np.ndarray:
    """Edges that give each value of a grid its own cell."""
    levels = np.unique(driver.values)
    if len(levels) > max(count, min(len(driver.values) // 2, 100)):
        return edges(driver, count)
    log = driver.scale == "log"
    levels = np.log(levels) if log else levels
    ends = np.pad(levels, 1, "reflect", reflect_type="odd")
    middles: np.ndarray = (ends[1:] + ends[:-1]) / 2
    return np.exp(middles) if log else middles


@as_plot("density", "Density of the cases", when=_varies(_LEAST_FOR_HISTOGRAM, 2))
def _density(figure: Figure, view: View) -> str:
    (output,), drivers = main_outputs(view, 1), inputs(view)
    first, second = (drivers[i] for i in np.argsort(-shares(drivers, [output])[:, 0])[:2])
    figure.set_figheight(3.2)
    left, right = figure.subplots(1, 2)
    draw_density(left, first, output)
    known = np.isfinite(output.values)
    count = int(np.clip(math.sqrt(len(view) / 8), 8, 60))
    x, y = first.values[known], second.values[known]
    bins = _cells(first, count), _cells(second, count)
    cases, sums = (np.histogram2d(x, y, bins, weights=w)[0] for w in (None, output.values[known]))
    means = sums / np.where(cases, cases, np.nan)
    mesh = right.pcolormesh(*bins, means.T, cmap=ORDERED, norm=output.scale, rasterized=True)
    figure.colorbar(mesh, ax=right, label=f"mean {output.label}", aspect=30)
    right.set(xscale=first.scale, yscale=second.scale, xlabel=first.label, ylabel=second.label)
    for axis, driver in ((right.xaxis, first), (right.yaxis, second)):
        if len(levels := np.unique(driver.values)) <= 6:
            axis.set_ticks(levels, [f"{level:.4g}" for level in levels])
    return (
        f"Left: the cases by {output.name} and the input that explains most of it. "
        "Right: its mean over the two inputs that explain most."
    )


def _failed_count(view: View) -> str:
    return f"{view.failed:,} of {view.total:,} cases failed"


@as_plot("failures", "Where cases failed", when=lambda view: view.failed, coverage=_failed_count)
def failures(figure: Figure, view: View) -> str:
    picked = np.random.default_rng(0).choice(view.total, min(view.total, MOST_CASES), replace=False)
    cases = view.at(np.sort(picked))
    keys = [key for key in view.swept if cases[key].ndim == 1 and np.ptp(cases[key])] or ["case"]
    drivers = [
        Scalar(key, words(key, view.units(key)), view.units(key), cases[key].astype(float))
        for key in keys
    ]
    failed = Scalar("status", "failed", "1", (cases["status"] != 0).astype(float))
    shown = np.argsort(-shares(drivers, [failed])[:, 0], kind="stable")[:_MOST_INPUTS]
    figure.set_figheight(2.6)
    row = figure.subplots(1, len(shown), sharey=True, squeeze=False)[0]
    for axes, index in zip(row, shown, strict=True):
        bins = Bins(drivers[index], least_each=100)
        for code, colour in zip(sorted(cases.counts.keys() - {0}), COLOURS[1:], strict=False):
            share = 100 * bins.means(cases["status"] == code)
            axes.plot(bins.centres, share, "o-", color=colour, ms=2.5, label=status_name(code))
        bins.scale(axes)
        axes.set_xlabel(drivers[index].label)
    row[0].set_ylabel("cases that failed (%)")
    return "The share of all cases that failed, by cause, along the inputs that best predict it."


PLOTS = (_spread, _trends, _density, failures)
