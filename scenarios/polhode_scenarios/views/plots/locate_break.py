"""The figures of a located break, and of trials of how well breaks are located."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.interpolate import Akima1DInterpolator

from polhode.core.quantity import Floats
from polhode_scenarios.views.plots.bands import Bins
from polhode_scenarios.views.plots.equilibrium import NEEDS, draw_spacecraft
from polhode_scenarios.views.plots.plot import Plot, as_plot, one_case
from polhode_scenarios.views.plots.ringing import of_telemetry
from polhode_scenarios.views.plots.scalars import Scalar
from polhode_scenarios.views.plots.style import BLUE, GREEN, GREY, INK, RED
from polhode_scenarios.views.plots.waveform import waveform_fit
from polhode_scenarios.views.view import View

_MOST_BOOMS = 8
_POSTERIOR = ("posterior_break_m", "posterior_per_m", "boom_probability", "no_break_probability")
_ESTIMATE = ("boom_names", "break_m", "break_interval_m")


def _percent(probability: float) -> str:
    if probability > 0.9999:
        return "> 99.99 %"
    return "< 0.01 %" if probability < 1e-4 else f"{100 * probability:.2f} %"


def _curve(place: Floats, density: Floats) -> tuple[Floats, Floats]:
    """The density along a boom, with its logarithm interpolated within each segment."""
    known = np.isfinite(place) & np.isfinite(density)
    place, logarithm = place[known], np.log(np.maximum(density[known], 1e-300))
    curve = [np.array([[0.0, place[0]], [0.0, 0.0]])]
    for segment in np.split(np.arange(len(place)), np.flatnonzero(np.diff(place) <= 0) + 1):
        if len(segment) > 2:
            fine = np.interp(
                np.arange(0, len(segment) - 0.99, 0.125), segment - segment[0], place[segment]
            )
            smooth = Akima1DInterpolator(place[segment], logarithm[segment], method="makima")
            curve.append(np.array([fine, np.exp(smooth(fine))]))
    place, density = np.hstack(curve)
    return place, density


def _which_boom(axes: Axes, view: View) -> None:
    probabilities = view.one("boom_probability")
    shown = np.sort(np.argsort(-probabilities)[:_MOST_BOOMS])
    names = [*view["boom_names"][shown], "no break"]
    probabilities = np.append(probabilities[shown], view.one("no_break_probability"))
    bars = axes.barh(
        range(len(names)), 100 * probabilities, 0.6, color=[BLUE] * len(shown) + [GREY]
    )
    for bar, probability in zip(bars, probabilities, strict=True):
        inside = probability > 0.55
        axes.annotate(
            _percent(probability),
            (100 * probability, bar.get_center()[1]),
            xytext=(-4 if inside else 4, 0),
            textcoords="offset points",
            ha="right" if inside else "left",
            va="center",
            color="white" if inside else INK,
        )
    axes.set_yticks(range(len(names)), names)
    axes.set(xlim=(0, 100), xlabel="probability (%)", title="Which boom")
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)


@as_plot("posterior", "The posterior of the break", *_POSTERIOR, *_ESTIMATE, when=one_case)
def _posterior(figure: Figure, view: View) -> str:
    figure.set_figheight(3.7)
    layout: list[Any] = [["boom", "near"], ["boom", "whole"]]
    panels = figure.subplot_mosaic(layout, width_ratios=[1, 2.8], height_ratios=[3.2, 1])
    near, whole = panels["near"], panels["whole"]
    _which_boom(panels["boom"], view)
    index = int(view.one("boom_probability").argmax())
    stuck = 2 * view.get("stuck_probability", 0.0) > 1 - view.one("no_break_probability")
    kind, per_m = ("deployed", "posterior_stuck_per_m") if stuck else ("break", "posterior_per_m")
    name = view["boom_names"][index]
    place, density = _curve(view.one(f"posterior_{kind}_m")[index], view.one(per_m)[index])
    for axes in (near, whole):
        axes.plot(place, density, color=BLUE, label="posterior density")
        axes.set_ylim(0, 1.08 * density.max() or 1)
        if "true_boom" in view and "true_break_m" in view and view.one("true_boom") == name:
            axes.axvline(view.one("true_break_m"), color=RED, ls="--", label="simulated break")
    near.set_ylabel("probability density (1/m)")
    whole.set(xlabel=f"distance from the root of {name} (m)", yticks=[], title="The whole boom")
    whole.set_xlim(0, place.max())

    low, high = view.one(f"{kind}_interval_m")
    if np.isfinite(high):
        inside = np.concatenate([[low], place[(place > low) & (place < high)], [high]])
        heights = np.interp(inside, place, density)
        near.fill_between(inside, heights, color=BLUE, alpha=0.25, lw=0, label="95 % interval")
        near.axvline(view.one(f"{kind}_m"), color=INK, lw=1, label="median")
        digits = int(np.clip(2 - np.floor(np.log10(high - low)), 1, 9))
        found, start, end = (f"{x:.{digits}f}" for x in (view.one(f"{kind}_m"), low, high))
        near.set_title(
            f"{name}{' stuck' if stuck else ''} at {found} m; 95 % interval {start} to {end} m"
        )
        for bound in () if stuck else view.get("axis_only_interval_m", ()):
            near.axvline(bound, color=GREEN, ls=":", label="interval without the CM shift")
            low, high = min(low, bound), max(high, bound)
    else:
        near.set_title(f"Probably no boom broke; the likeliest candidate is {name}")
        low, high = np.percentile(place[density >= 0.1 * density.max()], [0, 100])
    margin = 0.6 * (high - low) or 1.0
    near.set_xlim(max(low - margin, 0), min(high + margin, place.max()))
    whole.axvspan(*near.get_xlim(), color=GREY, alpha=0.15, lw=0)
    return (
        "The probability that each boom broke, and where along the likeliest one. The area under "
        "the density is that boom's probability. The grey strip is the part enlarged above it."
    )


@as_plot(
    "accuracy",
    "How well a break is located",
    *("true_break_m", "error_m", "break_interval_m", "right_boom", "covered"),
    when=lambda view: not view.single and view.simulated,
)
def _accuracy(figure: Figure, view: View) -> str:
    figure.set_figheight(5.4)
    errors, widths, rates = figure.subplots(3, sharex=True)
    truth = Scalar("true_break_m", "simulated break from the root", "m", view["true_break_m"])
    bins = Bins(truth, least_each=200)
    bins.draw(errors, view["error_m"])
    errors.set_ylabel("estimate minus truth (m)")
    bins.draw(widths, np.diff(view["break_interval_m"])[:, 0])
    widths.set(ylabel="95 % interval's width (m)", ylim=(0, None))
    rates.axhline(95, color=GREY, lw=0.9, ls="--", label="95 %")
    for name, colour, label in (
        ("right_boom", GREEN, "right boom named"),
        ("covered", RED, "interval holds the truth"),
    ):
        rates.plot(bins.centres, 100 * bins.means(view[name]), ".-", color=colour, label=label)
    rates.set(xlabel=truth.label, ylabel="cases (%)")
    figure.align_ylabels()
    return (
        "Simulated breaks, observed with noise and then located. Correct intervals hold the truth "
        f"in 95 % of cases; each point of the lowest panel is about {len(bins.groups[0]):,} cases."
    )


_best = Plot("spacecraft", "The spacecraft at the best estimate", draw_spacecraft, NEEDS, one_case)
PLOTS = (waveform_fit, _posterior, of_telemetry, _best, _accuracy)
