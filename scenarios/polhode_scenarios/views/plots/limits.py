"""The figures of limits: where the cases lie beside each, and its probability against time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from polhode.core.units import units_of
from polhode_scenarios.scenario.exceedance import CROSSING, EXCEEDED, Limit
from polhode_scenarios.views.limits import LimitFindings
from polhode_scenarios.views.plots.plot import always, as_plot
from polhode_scenarios.views.plots.style import (
    COLOURS,
    INK,
    grid_shape,
    time_axis,
    with_units,
    words,
)
from polhode_scenarios.views.view import View

_TIMES, _LEVELS = 121, 400
_PANEL_IN = 2.7


def _panels(figure: Figure, count: int) -> list[Axes]:
    rows, columns = grid_shape(count)
    figure.set_figheight(_PANEL_IN * rows)
    return [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def _curves(findings: LimitFindings) -> list[tuple[int, str, str | None]]:
    """The point, colour and label of each. Of many points, those that break a limit most often."""
    ranked = sorted(findings.points, key=lambda point: -findings.counts(point)[-1].sum())
    points, several = sorted(ranked[: len(COLOURS)]), findings.point_count > 1
    return [
        (point, colour, findings.label(point) if several else None)
        for point, colour in zip(points, COLOURS, strict=False)
    ]


def _coverage(view: View) -> str:
    return f"all {view.total:,} cases; any that failed break every limit"


def _mark(axes: Axes, name: str, limit: Limit) -> None:
    for bound in filter(np.isfinite, limit.range):
        axes.axvline(bound, color=INK, linestyle="--", linewidth=0.9, label="limit")
    units = units_of(limit.source)
    axes.set(title=name, xlabel=with_units(words(limit.dataset, units), units), yscale="log")
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g} %")


def _mark_goal(axes: Axes, findings: LimitFindings, column: int) -> None:
    name = findings.columns[column]
    axes.set(title=f"{name}: {findings.limits[name]}", ylim=(0, 1.02))
    if findings.point_count == 1:
        reached = findings.total - findings.counts(0)[column].sum()
        text = f"reached in {reached:,} of {findings.total:,} cases"
        axes.annotate(text, (0.98, 0.04), xycoords="axes fraction", ha="right", color=INK)


@as_plot(
    "limits",
    "How far the cases go toward each limit",
    when=lambda view: EXCEEDED in view and not view.single,
    coverage=_coverage,
    partial=True,
    leads=always,
)
def exceedance(figure: Figure, view: View) -> str:
    findings = LimitFindings(view.datasets, view.attrs)
    panels, curves = _panels(figure, len(findings.limits)), _curves(findings)
    for column, (name, limit) in enumerate(findings.limits.items()):
        for point, colour, label in curves:
            for levels, shares in findings.tails(point, column, _LEVELS):
                shown = np.where(shares > 0, shares, np.nan)
                panels[column].plot(levels, shown, color=colour, label=label)
        _mark(panels[column], name, limit)
    panels[0].set_ylabel("share of the cases beyond")
    return (
        "The share of the cases whose worst value lies beyond each level. Where a curve meets the "
        "dashed limit, it gives the share that break it; elsewhere, what another limit would give."
    )


@as_plot(
    "limits-over-time",
    "Limits crossed by each time",
    when=lambda view: CROSSING in view and not view.single,
    coverage=_coverage,
    partial=True,
    leads=always,
)
def over_time(figure: Figure, view: View) -> str:
    findings = LimitFindings(view.datasets, view.attrs)
    times_s = np.linspace(0.0, findings.span_s, _TIMES)
    times, time_label = time_axis(times_s)
    panels = _panels(figure, len(findings.columns))
    for point, colour, label in _curves(findings):
        for axes, counts in zip(panels, findings.counts_by(point, times_s), strict=False):
            axes.plot(times, counts.sum(axis=1) / findings.samples, color=colour, label=label)
            if findings.drawn:
                _, low, high = np.transpose([findings.probability(each) for each in counts])
                axes.fill_between(times, low, high, color=colour, alpha=0.2, linewidth=0)
    for axes, name in zip(panels, findings.columns, strict=True):
        axes.set(title=name, xlabel=time_label, xlim=(0, times[-1]), ylim=(0, None))
        axes.yaxis.set_major_formatter(PercentFormatter(1.0, symbol=" %"))
    for column in findings.goals:
        _mark_goal(panels[column], findings, column)
    panels[0].set_ylabel("probability" if findings.drawn else "share of the cases")
    band = " The band is its 95 % confidence interval at each time." if findings.drawn else ""
    if findings.goals:
        return (
            "The share of the cases that have reached each goal, or broken each other limit, by a "
            f"given time. A goal's curve falls short of 100 % by the cases that miss it.{band}"
        )
    return f"The share of the cases that have broken each limit by a given time.{band}"


PLOTS = (exceedance, over_time)
