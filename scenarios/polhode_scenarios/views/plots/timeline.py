"""Histories along one time axis: of one case, of a few, or as bands over many."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from polhode.core.quantity import Floats
from polhode_scenarios.views.plots.bands import draw_bands, percentiles
from polhode_scenarios.views.plots.scalars import inputs
from polhode_scenarios.views.plots.style import (
    BLUE,
    FAINT,
    INK,
    ORDERED,
    RED,
    calm,
    name_ending,
    time_axis,
)
from polhode_scenarios.views.plots.thinning import extremes, outline, spaced
from polhode_scenarios.views.plots.view import View

_MOST_LINES = 12
_MOST_BAND_POINTS = 600


def case_lines(view: View) -> list[dict[str, Any]]:
    """The colour and label of each case, if they are few enough to be told apart."""
    if view.single or len(view) > _MOST_LINES:
        return []
    drivers = inputs(view)
    labels = [", ".join(d.at(d.values[row]) for d in drivers) for row in range(len(view))]
    if not 0 < len(drivers) <= 2 or len(set(labels)) < len(view):
        labels = [f"case {number}" for number in view["case"]]
    shades, dashes = ORDERED(np.linspace(0, 1, len(view))), ["-", "--"][: 1 + (len(view) > 5)]
    return [
        {"color": shade, "label": label, "ls": dash}
        for shade, label, dash in zip(shades, labels, itertools.cycle(dashes))
    ]


def draw_path(
    axes: Axes, points: Floats, times: Floats, norm: Any = None, joined: bool = True
) -> Collection:
    """Points in a plane, coloured by their time."""
    shades: dict[str, Any] = {"cmap": ORDERED, "norm": norm, "zorder": 3, "rasterized": True}
    if not joined:
        return axes.scatter(points[:, 0], points[:, 1], s=4, c=times, lw=0, **shades)
    steps = list(np.stack([points[:-1], points[1:]], axis=1))
    path = LineCollection(steps, array=times[1:], lw=1.3, capstyle="round", **shades)
    return axes.add_collection(path)


def draw_ends(axes: Axes, points: Floats, last: bool = True) -> None:
    points = points[np.isfinite(points).all(axis=1) | (len(points) == 2)]
    style: dict[str, Any] = {"ls": "", "mec": INK, "ms": 5.5, "zorder": 4}
    axes.plot(*points[:1].T, marker="o", mfc="white", label="start", **style)
    if last:
        axes.plot(*points[-1:].T, marker="s", mfc=INK, label="end", **style)


class Timeline:
    """The time axis of a propagation, and what is known of its phase along it."""

    def __init__(self, view: View) -> None:
        self.view, self.lines = view, case_lines(view)
        epoch = str(view["epoch"]) if "epoch" in view else ""
        self.time, self.label = time_axis(view["time_s"], epoch)
        self.short_label = time_axis(view["time_s"])[1]
        direct = view.settings.get("propagate.method") == "direct"
        self.phase_known = np.full((len(view), len(self.time)), direct)
        """[case, time]. Where the record of it was not kept, it may have been lost anywhere."""
        if "phase_known" in view:
            # A case that has ended has no phase, but lost none.
            end_s = view["end_time_s"][:, None] if "end_time_s" in view else np.inf
            self.phase_known = (view["phase_known"] != 0) | (view["time_s"] > end_s)
        self.coarse = False
        """Whether the body turns too far between outputs for a line to join them truthfully."""
        if name := next((n for n in ("spin_rate_deg_s", "rate_deg_s") if n in view), None):
            fastest = np.nanmax(np.abs(view[name]), initial=0)
            self.coarse = bool(fastest * np.diff(view["time_s"]).max() > 90)
        horizons = view["predictable_until_s"] if "predictable_until_s" in view else np.empty(0)
        self.horizon_s = float(np.fmin.reduce(horizons, initial=np.inf))
        """The earliest time from which a case that is shown is chaotic."""

    @property
    def averaged(self) -> bool:
        return not self.phase_known.all()

    def _unaveraged(self) -> str:
        """How the spans that were not averaged were covered."""
        if "split_steps" in self.view:
            split = bool(self.view["split_steps"].any())
        else:  # it was not kept, or the method never splits
            split = self.view.settings.get("propagate.method") != "direct"
        return "followed turn by turn" if split else "integrated directly"

    def panels(
        self,
        figure: Figure,
        rows: int,
        height_in: float = 1.45,
        columns: int = 1,
        methods: bool = True,
    ) -> list[Axes]:
        """Axes row by row, under a strip of the methods if there was any averaging."""
        strip = methods and "averaged_fraction" in self.view
        strip = strip and bool((self.view["averaged_fraction"] > 0).any())
        heights = [0.13] * strip + [height_in] * rows
        figure.set_figheight(0.5 + 0.1 * len(heights) + sum(heights))
        grid = figure.subplots(
            len(heights), columns, sharex=True, height_ratios=heights, squeeze=False
        )
        label = self.label if columns == 1 else self.short_label
        for column in grid.T:
            column[-1].set(xlabel=label, xlim=(self.time[0], self.time[-1]))
            if strip:
                self._draw_methods(column[0])
        if strip:
            grid[0, 0].set_ylabel("method", rotation=0, ha="right", va="center")
        if methods and np.isfinite(self.horizon_s):
            for axes in grid[strip:].flat:
                self._draw_horizon(axes)
        figure.align_ylabels(grid[strip:, 0])
        return list(grid[strip:].flat)

    def _draw_horizon(self, axes: Axes) -> None:
        start = np.interp(self.horizon_s, self.view["time_s"], self.time)
        label = "chaotic: one history of many" if self.view.single else "some cases are chaotic"
        axes.axvspan(start, self.time[-1], color=RED, alpha=0.08, lw=0, label=label)

    def _draw_methods(self, axes: Axes) -> None:
        shares = np.ma.masked_invalid(self.view["averaged_fraction"][:, 1:])
        share = shares.mean(axis=0).filled(np.nan)
        steps, ran = np.diff(self.time), np.isfinite(share)
        # Through running totals, so that merging outputs loses no short span.
        totals = np.cumsum(
            [[0, *(steps * ran)], [0, *(steps * np.where(ran, 1 - share, 0))]], axis=1
        )
        places = spaced(len(self.time), 1000)
        both, direct = np.diff(totals[:, places]) / np.diff(self.time[places])
        percent = 100 * totals[1, -1] / (totals[0, -1] or 1)
        for heights, colour, label in (
            (
                both,
                FAINT,
                f"averaged ({100 - percent:.4g} %)" + ", giving means" * (not self.view.single),
            ),
            (direct, INK, f"{self._unaveraged()} ({percent:.4g} %)"),
        ):
            if heights.max() > 1e-12:
                axes.stairs(heights, self.time[places], fill=True, color=colour, lw=0, label=label)
        axes.set(ylim=(0, 1), yticks=[])
        axes.spines[:].set_visible(False)
        axes.tick_params(bottom=False)
        axes.grid(False)

    def draw(self, axes: Axes, values: Floats, colour: str = BLUE) -> None:
        """A slow quantity, [case, time]."""
        if self.view.single or self.lines:
            for series, style in zip(values, self.lines or [{"color": colour}], strict=True):
                places = extremes(series)
                axes.plot(self.time[places], series[places], **style)
        else:
            places = spaced(len(self.time), _MOST_BAND_POINTS)
            draw_bands(axes, self.time[places], percentiles(values[:, places]))
        calm(axes)

    def draw_swinging(self, axes: Axes, name: str, *index: int) -> None:
        """An element of a dataset that swings with the spin: a mean once the phase is lost."""
        element: Any = (slice(None), slice(None), *index)
        values = self.view[name][element]
        if not (self.view.single or self.lines):
            self.draw(axes, values)
            return
        suffix = name_ending(self.view.units(name))
        envelope = name.removesuffix(suffix) + "_envelope" + suffix
        for case, line in enumerate(self.lines or [{"color": BLUE}]):
            known = self.phase_known[case]
            if envelope in self.view and not known.all():
                low, high = self.view[envelope][element][case, ~known].T
                alpha, label = (0.08, "") if self.lines else (0.2, "envelope")
                shade = {"color": line["color"], "alpha": alpha, "lw": 0, "label": label}
                axes.fill_between(*outline(self.time[~known], low, high), **shade)
            if not known.all():
                label = "mean" if "phase_known" in self.view else "value, or mean if averaged"
                self._draw_part(axes, values[case], ~known, **({"label": label} | line))
            if np.isfinite(values[case, known][1:]).any():
                self._draw_known(axes, values[case], known, line, dots=self.coarse and bool(index))
        calm(axes)

    def _draw_known(
        self, axes: Axes, values: Floats, known: NDArray[np.bool_], line: dict[str, Any], dots: bool
    ) -> None:
        if not self.lines:
            dots = self.coarse
            label = "outputs, too sparse to follow each turn" if dots else "value" * self.averaged
            line = {"color": INK if self.averaged else BLUE, "label": label}
        if dots:
            size = 1.8 if known.sum() > 200 else 3.5
            line = line | {"ls": "", "marker": "o", "ms": size, "mew": 0}
        self._draw_part(axes, values, known, **line)

    def _draw_part(self, axes: Axes, values: Floats, part: NDArray[np.bool_], **style: Any) -> None:
        time, values = self.time[part], values[part]
        places = spaced(len(values)) if "marker" in style else extremes(values)
        shown = values[places][np.isfinite(values[places])]
        if len(shown) and np.abs(np.diff(shown)).sum() > 60 * np.ptp(shown) > 0:
            style |= {"lw": 0.4}  # so many swings would merge into a blot
        axes.plot(time[places], values[places], **style)

    def remark(self) -> str:
        """For a caption: how to read quantities that swing with the spin."""
        if self.averaged:
            return (
                " Once the phase is lost, a value is the mean over spin and "
                "nutation"
                + ", within the envelope of its least and greatest" * self.view.single
                + "."
            )
        dots = " The outputs do not follow each turn, so patterns in them may be aliases."
        return f" {self._unaveraged().capitalize()} throughout." + dots * self.coarse
