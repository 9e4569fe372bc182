"""The figures of any sweep: how the main outputs spread, what drives them, and what failed."""

import math
import textwrap

import numpy as np
from matplotlib.figure import Figure

from polhode.statistics.sensitivity import NO_EFFECT, Effect
from polhode.statistics.spread import varies
from polhode_scenarios.store.sample import MOST_CASES
from polhode_scenarios.sweep.design import CASE_NAME
from polhode_scenarios.views.plots.bands import (
    Bins,
    draw_density,
    draw_distribution,
    draw_histogram,
    edges,
)
from polhode_scenarios.views.plots.plot import Suits, always, as_plot
from polhode_scenarios.views.plots.scalars import Scalar, inputs, main_outputs, named
from polhode_scenarios.views.plots.style import COLOURS, GREY, ORDERED, grid_shape
from polhode_scenarios.views.sensitivity import Drivers, in_percent
from polhode_scenarios.views.statistics import points
from polhode_scenarios.views.view import View, status_name

_LEAST_FOR_HISTOGRAM = 30
_MOST_INPUTS = 3
_MOST_NAMES = 40


def has_named_steps(view: View) -> bool:
    """Whether the cases have a few names, against which they are drawn unless inputs are chosen."""
    if view.single or CASE_NAME not in view or view.chosen_inputs:
        return False
    return 1 < len(np.unique(view[CASE_NAME])) <= _MOST_NAMES


def are_only_steps(view: View) -> bool:
    """Whether several inputs change from one named case to the next, so that none has a trend."""
    return has_named_steps(view) and len(inputs(view)) > 1 and view.cases.design.samples == 1


def _varies(least_cases: int, least_inputs: int) -> Suits:
    """Whether a sweep has that many cases and inputs, and an output that varies."""
    return lambda view: (
        not view.single
        and len(view) >= least_cases
        and len(inputs(view)) >= least_inputs
        and not (least_inputs and are_only_steps(view))
        and main_outputs(view, 1)
    )


@as_plot("spread", "Spread of the main outputs", when=_varies(_LEAST_FOR_HISTOGRAM, 0))
def _spread(figure: Figure, view: View) -> str:
    outputs = main_outputs(view, 6)
    rows, columns = grid_shape(len(outputs))
    figure.set_figheight(0.5 + 2.0 * rows)
    count = view.cases.point_count
    picked = list(points(view, len(COLOURS))) if count <= len(COLOURS) else []
    for place, output in enumerate(outputs, 1):
        axes = figure.add_subplot(rows, columns, place)
        if len(picked) > 1:
            axes.set_xscale(output.scale)
            for (label, cases), colour in zip(picked, COLOURS, strict=False):
                draw_distribution(axes, output, cases, color=colour, label=label)
        else:
            draw_histogram(axes, output)
    if len(picked) > 1:
        return "The distribution of each main output at each point of the grid."
    pooled = f", with the grid's {count:,} points together" if count > 1 else ""
    return f"The distribution of each main output over the cases{pooled}."


def _principal_moments(view: View) -> list[Scalar]:
    name = "inertia_kg_m2"
    if view.chosen_datasets or name not in view or not np.isfinite(view[name]).all():
        return []
    moments = np.linalg.eigvalsh(view[name]).T[::-1]
    pairs = zip(("major", "intermediate", "minor"), moments, strict=True)
    return [Scalar(name, f"{kind} moment", "kg m2", each) for kind, each in pairs if varies(each)]


def _step_outputs(view: View) -> list[Scalar]:
    return main_outputs(view, 3) + _principal_moments(view)


@as_plot(
    "cases",
    "The named cases",
    when=lambda view: has_named_steps(view) and _step_outputs(view),
    leads=always,
)
def _by_name(figure: Figure, view: View) -> str:
    outputs, bins = _step_outputs(view), Bins(named(view, CASE_NAME))
    figure.set_figheight(0.8 + 1.3 * len(outputs))
    column = figure.subplots(len(outputs), sharex=True, squeeze=False)[:, 0]
    for axes, output in zip(column, outputs, strict=True):
        axes.set_yscale(output.scale)
        bins.draw(axes, output.values)
        axes.set_ylabel(output.label.replace(" (", "\n("))
    figure.align_ylabels()
    return "The outputs that vary, for each name in the order of the cases file."


def _ranked(view: View, outputs: list[Scalar]) -> list[tuple[Scalar, list[Effect]]]:
    """Each input with its effects on these outputs: as chosen, or else the strongest first."""
    drivers = Drivers(view)
    effects = [
        drivers.effects(output.values) if varies(output.values) else {} for output in outputs
    ]
    found = [(x, [each.get(x.dataset, NO_EFFECT) for each in effects]) for x in inputs(view)]

    def strength(pair: tuple[Scalar, list[Effect]]) -> tuple[float, float]:
        sizes = [effect.size * effect.drives for effect in pair[1]]
        return -sizes[0] - max(sizes), -pair[1][0].first_order.value

    return found if view.chosen_inputs else sorted(found, key=strength)


def _effect_in_words(effect: Effect) -> str:
    total = f", total {in_percent(effect.total)}" if effect.total else ""
    return f"alone {in_percent(effect.first_order)}{total}".replace("+-", "±")


def _is_trade_study(view: View) -> bool:
    """A sweep of the modes over several inputs, which no plot against one of them shows."""
    return view.attrs.get("analysis") == "modes" and len(inputs(view)) > 1


@as_plot("trends", "Outputs against inputs", when=_varies(2, 1), leads=_is_trade_study)
def _trends(figure: Figure, view: View) -> str:
    outputs = main_outputs(view, 4)
    drivers = _ranked(view, outputs)
    shown = drivers if view.chosen_inputs else drivers[:_MOST_INPUTS]
    titled = len(view.swept) > 1 and len(view) >= _LEAST_FOR_HISTOGRAM
    figure.set_figheight(1.0 + 1.4 * len(outputs))
    grid = figure.subplots(len(outputs), len(shown), sharex="col", sharey="row", squeeze=False)
    for column, (driver, effects) in zip(grid.T, shown, strict=True):
        bins = Bins(driver, least_each=max(len(view) // 120, 100))
        for axes, output, effect in zip(column, outputs, effects, strict=True):
            axes.set_yscale(output.scale)
            bins.draw(axes, output.values)
            if titled and effect.drives:
                axes.set_title(_effect_in_words(effect), loc="right", size=7.5, color=GREY)
        column[-1].set_xlabel(driver.label)
        if column[-1].get_xscale() == "linear" and not driver.levels:
            column[-1].locator_params(axis="x", nbins=6)
    for axes, output in zip(grid[:, 0], outputs, strict=True):
        axes.set_ylabel(textwrap.fill(output.label, 20))
    figure.align_ylabels()
    caption = "The main outputs against the swept inputs."
    if len(drivers) > len(shown):
        caption += f" Of {len(drivers)} inputs, these {len(shown)} explain the most."
    if len(view.swept) > 1:
        caption += " The spread at one value comes from the other inputs."
    if titled:
        caption += (
            " Above a panel is a driver's share of the variance, alone and with interactions."
        )
    return caption


def _cells(driver: Scalar, count: int) -> np.ndarray:
    """Edges that give each value of a grid its own cell."""
    levels = np.unique(driver.finite)
    if len(levels) > max(count, min(len(driver.values) // 2, 100)):
        return edges(driver, count)
    log = driver.scale == "log"
    levels = np.log(levels) if log else levels
    ends = np.pad(levels, 1, "reflect", reflect_type="odd")
    middles: np.ndarray = (ends[1:] + ends[:-1]) / 2
    return np.exp(middles) if log else middles


@as_plot("density", "Density of the cases", when=_varies(_LEAST_FOR_HISTOGRAM, 2))
def _density(figure: Figure, view: View) -> str:
    output = main_outputs(view, 1)[0]
    (first, _), (second, _) = _ranked(view, [output])[:2]
    figure.set_figheight(3.2)
    left, right = figure.subplots(1, 2)
    draw_density(left, first, output)
    if first.levels:
        Bins(first).scale(left)
    known = np.isfinite([output.values, first.values, second.values]).all(axis=0)
    count = int(np.clip(math.sqrt(len(view) / 8), 8, 60))
    x, y = first.values[known], second.values[known]
    bins = _cells(first, count), _cells(second, count)
    cases, sums = (np.histogram2d(x, y, bins, weights=w)[0] for w in (None, output.values[known]))
    means = sums / np.where(cases, cases, np.nan)
    mesh = right.pcolormesh(*bins, means.T, cmap=ORDERED, norm=output.scale, rasterized=True)
    figure.colorbar(mesh, ax=right, label=f"mean {output.label}", aspect=30)
    right.set(xscale=first.scale, yscale=second.scale, xlabel=first.label, ylabel=second.label)
    for axis, driver in ((right.xaxis, first), (right.yaxis, second)):
        if len(levels := np.unique(driver.finite)) <= 6 or driver.levels:
            axis.set_ticks(levels, driver.levels or [f"{level:.4g}" for level in levels])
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
    drivers = inputs(View(view.datasets, view.attrs, cases=cases).choosing((), view.chosen_inputs))
    drivers = drivers or [Scalar("case", "case", "1", cases["case"].astype(float))]
    failed = cases["status"] != 0

    def contrast(driver: Scalar) -> float:
        return float(Bins(driver, least_each=100).means(failed).var())

    shown = sorted(drivers, key=contrast, reverse=True)[:_MOST_INPUTS]
    figure.set_figheight(2.6)
    row = figure.subplots(1, len(shown), sharey=True, squeeze=False)[0]
    for axes, driver in zip(row, shown, strict=True):
        bins = Bins(driver, least_each=100)
        for code, colour in zip(sorted(cases.counts.keys() - {0}), COLOURS[1:], strict=False):
            share = 100 * bins.means(cases["status"] == code)
            axes.plot(bins.centres, share, "o-", color=colour, ms=2.5, label=status_name(code))
        bins.scale(axes)
        axes.set_xlabel(driver.label)
    row[0].set_ylabel("cases that failed (%)")
    return "The share of all cases that failed, by cause, along the inputs that best predict it."


PLOTS = (_by_name, _spread, _trends, _density, failures)
