"""Histories along one time axis: of one case, of a few, or as bands over many."""

import itertools
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from itertools import zip_longest
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from polhode.attitude.history import horizon_name
from polhode.core.quantity import Floats
from polhode_scenarios.views.plots.bands import draw_bands, percentiles
from polhode_scenarios.views.plots.plot import Draw, Plot, Suits, always, as_plot
from polhode_scenarios.views.plots.scalars import inputs
from polhode_scenarios.views.plots.style import (
    BLUE,
    FAINT,
    INK,
    ORDERED,
    RED,
    name_ending,
    time_axis,
    widen_flat,
)
from polhode_scenarios.views.plots.thinning import extremes, outline, spaced
from polhode_scenarios.views.view import View

_MOST_LINES = 12
_MOST_BAND_POINTS = 600


def history_plot(
    name: str, title: str, *needs: str, when: Suits = always
) -> Callable[[Draw], Plot]:
    """`as_plot` for a history, which is drawn as far as each case got."""
    return as_plot(name, title, *needs, "time_s", when=when, partial=True)


def has_torques(view: View) -> bool:
    return "user_torque" in view or bool(view.settings.get("propagate.torques"))


def has_polhodes(view: View) -> bool:
    """Whether it is one case of a rigid body, whose momentum is its inertia times its rate."""
    has_wheels = any(key.startswith("spacecraft.wheels.") for key in view.settings)
    return view.single and not (has_wheels or has_free_booms(view))


def has_free_booms(view: View) -> bool:
    """Whether the booms swung at any time."""
    if view.settings.get("propagate.booms") == "free":
        return True
    return "settled_from_s" in view and bool((view["settled_from_s"] > 0).any())


def event_times_s(view: View) -> list[float]:
    return [
        at for key, at in view.settings.items() if fnmatchcase(key, "propagate.events.*.time_s")
    ]


def _case_styles(view: View) -> list[dict[str, Any]]:
    """The colour and label of each case, if they are few enough to be told apart."""
    if view.single or len(view) > _MOST_LINES:
        return []
    drivers = inputs(view)
    labels = [", ".join(d.at(d.values[row]) for d in drivers) for row in range(len(view))]
    if not 0 < len(drivers) <= 2 or len(set(labels)) < len(view):
        labels = [f"case {number}" for number in view["case"]]
    shades = ORDERED(np.linspace(0, 1, len(view)))
    dashes = ["-", "--"] if len(view) > 5 else ["-"]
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
        self.view, self.lines = view, _case_styles(view)
        self.individual = view.single or bool(self.lines)
        """Whether each case has its own line, as opposed to percentile bands."""
        self.time, self.label = time_axis(view["time_s"], str(view.get("epoch", "")))
        self.short_label = time_axis(view["time_s"])[1]
        direct = view.settings.get("propagate.method") == "direct"
        self.phase_known = np.full((len(view), len(self.time)), direct)
        """[case, time]: where values are no means. Without a record, any of them may be one."""
        if "phase_known" in view:
            # A case that has ended has no phase, but lost none.
            end_s = view["end_time_s"][:, None] if "end_time_s" in view else np.inf
            self.phase_known = (view["phase_known"] != 0) | (view["time_s"] > end_s)
        if all(name in view for name in ("rate_deg_s", "spin_rate_deg_s", "averaged_fraction")):
            # A body that a torque governs keeps its own values. A mean rate is short of its size.
            size = np.linalg.norm(view["rate_deg_s"], axis=-1)
            own = np.isclose(size, view["spin_rate_deg_s"], rtol=1e-13, atol=0.0)
            self.phase_known |= own & (view["averaged_fraction"] == 0.0)
        self.undersampled = False
        """Whether the body turns too far between outputs for a line to join them truthfully."""
        if name := next((n for n in ("spin_rate_deg_s", "rate_deg_s") if n in view), None):
            fastest = np.nanmax(np.abs(view[name]), initial=0)
            self.undersampled = bool(fastest * view.longest_step_s > 90)
        self.averaged = not self.phase_known.all()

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
        shown: Sequence[str] = (),
    ) -> list[Axes]:
        """Axes row by row, under a strip of the methods if there was any averaging.

        The first are shaded from the horizons of the datasets `shown`, the rest from the earliest.
        """
        strip = methods and "averaged_fraction" in self.view
        strip = strip and bool((self.view["averaged_fraction"] > 0).any())
        heights = [height_in] * rows
        if strip:
            heights.insert(0, 0.13)
        figure.set_figheight(0.5 + 0.1 * len(heights) + sum(heights))
        spec = figure.add_gridspec(len(heights), columns, height_ratios=heights)
        grid = spec.subplots(sharex=True, squeeze=False)
        label = self.label if columns == 1 else self.short_label
        for column in grid.T:
            column[-1].set(xlabel=label, xlim=(self.time[0], self.time[-1]))
            if strip:
                self._draw_methods(column[0])
        if strip:
            grid[0, 0].set_ylabel("method", rotation=0, ha="right", va="center")
            grid = grid[1:]
        if methods:
            for axes, dataset in zip_longest(grid.flat, shown, fillvalue=""):
                self._draw_horizon(axes, horizon_name(dataset, self.view))
        figure.align_ylabels(grid[:, 0])
        return list(grid.flat)

    def _draw_horizon(self, axes: Any, name: str) -> None:
        horizon_s = np.fmin.reduce(self.view[name], initial=np.inf) if name in self.view else np.inf
        if np.isinf(horizon_s):
            return
        start = np.interp(horizon_s, self.view["time_s"], self.time)
        label = "chaotic: one history of many" if self.view.single else "some cases are chaotic"
        axes.axvspan(start, self.time[-1], color=RED, alpha=0.08, lw=0, label=label)

    def _draw_methods(self, axes: Axes) -> None:
        shares = np.ma.masked_invalid(self.view["averaged_fraction"][:, 1:])
        share = shares.mean(axis=0).filled(np.nan)
        steps, ran = np.diff(self.time), np.isfinite(share)
        # Through running totals, so that merging outputs loses no short span.
        spans = steps * [ran, np.where(ran, 1 - share, 0)]
        totals = np.cumsum(np.insert(spans, 0, 0, axis=1), axis=1)
        indices = spaced(len(self.time), 1000)
        both, direct = np.diff(totals[:, indices]) / np.diff(self.time[indices])
        percent = 100 * totals[1, -1] / (totals[0, -1] or 1)
        means = "" if self.view.single else ", giving means"
        for heights, colour, label in (
            (both, FAINT, f"averaged ({100 - percent:.4g} %){means}"),
            (direct, INK, f"{self._unaveraged()} ({percent:.4g} %)"),
        ):
            if heights.max() > 1e-12:
                axes.stairs(heights, self.time[indices], fill=True, color=colour, lw=0, label=label)
        axes.set(ylim=(0, 1), yticks=[])
        axes.spines[:].set_visible(False)
        axes.tick_params(bottom=False)
        axes.grid(False)

    def draw(self, axes: Axes, values: Floats, colour: str = BLUE) -> None:
        """A slow quantity, [case, time]."""
        if self.individual:
            for series, style in zip(values, self.lines or [{"color": colour}], strict=True):
                indices = extremes(series)
                axes.plot(self.time[indices], series[indices], **style)
        else:
            indices = spaced(len(self.time), _MOST_BAND_POINTS)
            draw_bands(axes, self.time[indices], percentiles(values[:, indices]))
        widen_flat(axes)

    def draw_oscillating(self, axes: Axes, name: str, *index: int) -> None:
        """An element that oscillates with the spin, or its mean once the phase is lost."""
        element: Any = (slice(None), slice(None), *index)
        values = self.view[name][element]
        if not self.individual:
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
                style = self._known_style(line, known.sum(), is_component=bool(index))
                self._draw_part(axes, values[case], known, **style)
        widen_flat(axes)

    def _known_style(self, line: dict[str, Any], count: int, is_component: bool) -> dict[str, Any]:
        """The style while the phase is known: dots, if a line would miss whole turns."""
        if not self.lines:
            line = {"color": INK, "label": "value"} if self.averaged else {"color": BLUE}
            if self.undersampled:
                line["label"] = "outputs, too sparse to follow each turn"
        if self.undersampled and (is_component or not self.lines):
            return line | {"ls": "", "marker": "o", "ms": 1.8 if count > 200 else 3.5, "mew": 0}
        return line

    def _draw_part(self, axes: Axes, values: Floats, part: NDArray[np.bool_], **style: Any) -> None:
        time, values = self.time[part], values[part]
        indices = spaced(len(values)) if "marker" in style else extremes(values)
        shown = values[indices][np.isfinite(values[indices])]
        if len(shown) and np.abs(np.diff(shown)).sum() > 60 * np.ptp(shown) > 0:
            style |= {"lw": 0.4}  # so many oscillations would otherwise merge
        axes.plot(time[indices], values[indices], **style)

    def remark(self) -> str:
        """For a caption: how to read quantities that oscillate with the spin."""
        if self.averaged:
            text = " Once the phase is lost, a value is the mean over spin and nutation"
            if self.view.single:
                text += ", within the envelope of its minimum and maximum"
            return f"{text}."
        text = f" {self._unaveraged().capitalize()} throughout."
        if self.undersampled:
            text += " The outputs do not follow each turn, so patterns in them may be aliases."
        return text
