"""Percentile bands, histograms and densities of many cases."""

import itertools
import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from polhode.core.quantity import Floats
from polhode_scenarios.views.plots.scalars import Scalar
from polhode_scenarios.views.plots.style import BLUE, DENSITY, GREY, INK, widen_flat
from polhode_scenarios.views.plots.thinning import spaced

PERCENTILES = (1, 5, 25, 50, 75, 95, 99)
_MOST_LEVELS = 128
_MOST_DOTS = 1000
_LEAST_FOR_BANDS = 20


def percentiles(values: Floats) -> Floats:
    """`PERCENTILES` along the first axis, of the values that are not NaN."""
    if np.isfinite(values).all():
        return np.percentile(values, PERCENTILES, axis=0)
    if np.isinf(values).any():  # nothing lies between a number and an infinite one
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            levels = np.nanpercentile(values, PERCENTILES, axis=0, method="nearest")
        return np.where(np.isinf(levels), np.nan, levels)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all may be NaN
        return np.nanpercentile(values, PERCENTILES, axis=0)


def draw_bands(axes: Axes, x: Floats, levels: Floats, marker: str = "") -> None:
    """The median within its bands, from `levels[percentile, x]`."""
    axes.plot(x, levels[3], color=BLUE, marker=marker, label="median", zorder=3)
    if (levels[-1] > levels[0]).any():
        for low, alpha in ((2, 0.3), (1, 0.2), (0, 0.1)):
            label = f"{PERCENTILES[low]} to {PERCENTILES[-1 - low]} %"
            lower, upper = levels[low], levels[-1 - low]
            axes.fill_between(x, lower, upper, color=BLUE, alpha=alpha, lw=0, label=label)


class Bins:
    """The cases grouped along one input: by value on a grid, and else into equal shares."""

    def __init__(self, along: Scalar, least_each: int = 30) -> None:
        self.along = along
        order = np.argsort(along.values)
        order = order[np.isfinite(along.values[order])]
        steps = np.flatnonzero(np.diff(along.values[order])) + 1
        repeated = len(steps) < len(order) / 2
        self.on_grid = len(steps) < _MOST_LEVELS and (repeated or _is_round(along))
        count = min(len(order) ** 0.5, len(order) / least_each)
        count = int(np.clip(count, min(8, len(order)), 250))
        self.groups = np.array_split(order, steps if self.on_grid else count)
        self.centres = np.array([np.median(along.values[group]) for group in self.groups])
        self._marker = "o" if self.on_grid and len(self.groups) <= 20 else ""

    def means(self, values: Floats) -> Floats:
        return np.array([values[group].mean() for group in self.groups])

    def _levels(self, values: Floats) -> Floats:
        """`[percentile, group]`. Groups of one size are taken together, which is far quicker."""
        if not np.isfinite(values).all():
            return np.transpose([percentiles(values[group]) for group in self.groups])
        parts = [np.transpose(list(alike)) for _, alike in itertools.groupby(self.groups, len)]
        return np.hstack([percentiles(values[part]) for part in parts])

    def draw(self, axes: Axes, values: Floats) -> None:
        """`values` against the input: bands, or where cases are few, the cases themselves."""
        if not self.on_grid and len(values) <= _MOST_DOTS:
            draw_dots(axes, self.along.values, values)
        elif len(self.groups) == sum(map(len, self.groups)):
            self.draw_line(axes, values, color=BLUE)
        else:
            levels = self._levels(values)
            if len(values) < _LEAST_FOR_BANDS * len(self.groups) and self.on_grid:
                draw_dots(axes, self.along.values, values)
                axes.plot(self.centres, levels[3], color=BLUE, label="median")
            else:
                draw_bands(axes, self.centres, levels, self._marker)
        self.scale(axes)
        widen_flat(axes)

    def draw_line(self, axes: Axes, values: Floats, **style: Any) -> None:
        """Through the cases whose value is not NaN, in order."""
        order = np.concatenate(self.groups)
        order = order[~np.isnan(values[order])]
        axes.plot(self.along.values[order], values[order], marker=self._marker, **style)

    def scale(self, axes: Axes) -> None:
        if names := self.along.levels:
            crowded = sum(map(len, names)) > 40
            turned = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
            axes.set_xticks(range(len(names)), names, minor=False, **turned)
        elif self.along.scale == "linear" and self.along.spans_decades:
            least = self.along.values[self.along.values > 0].min()
            axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(least)))
        else:
            axes.set_xscale(self.along.scale)


def _is_round(along: Scalar) -> bool:
    """Whether each value has few significant digits, as on a grid and unlike a random draw."""
    return all(float(f"{value:.8g}") == value for value in np.unique(along.finite))


def draw_dots(axes: Axes, x: Floats, y: Floats) -> None:
    few = len(x) < 100
    axes.plot(x, y, "o", color=BLUE, ms=4 if few else 2.5, mew=0, alpha=0.9 if few else 0.55)


def edges(scalar: Scalar, count: int) -> Floats:
    """Bins that cover the values evenly on their own scale."""
    low, high = scalar.finite.min(), scalar.finite.max()
    if scalar.scale == "log":
        return np.geomspace(low, high, count + 1)
    margin = 0.0 if high - low > 1e-10 * abs(high) else max(1e-6 * abs(high), 1e-12)
    return np.linspace(low - margin, high + margin, count + 1)


def draw_histogram(axes: Axes, scalar: Scalar) -> None:
    """The share of cases in each bin, with the median and the central 90 % marked."""
    values = scalar.finite
    counts, bins = np.histogram(values, edges(scalar, int(np.clip(len(values) ** 0.5, 10, 70))))
    axes.stairs(100 * counts / len(values), bins, fill=True, color=BLUE, alpha=0.55)
    low, median, high = np.percentile(values, [5, 50, 95])
    axes.axvline(median, color=INK, lw=1, label="median")
    for place in (low, high):
        axes.axvline(place, color=GREY, lw=0.9, ls="--", label="5 and 95 %")
    axes.set(xscale=scalar.scale, xlabel=scalar.label, ylabel="cases in bin (%)")
    if scalar.scale == "linear":
        axes.locator_params(axis="x", nbins=4)


def draw_distribution(axes: Axes, scalar: Scalar, cases: Any, **style: Any) -> None:
    """The share of some cases that lies below each value, so that several sets can be overlaid."""
    values = np.sort(scalar.values[cases])
    values = values[~np.isnan(values)]
    shown = spaced(len(values), 500)
    axes.step(values[shown], 100 * (shown + 1) / len(values), where="post", **style)
    axes.set(xlabel=scalar.label, ylabel="cases below (%)")
    if axes.get_xscale() == "linear":
        axes.locator_params(axis="x", nbins=4)


def draw_density(axes: Axes, x: Scalar, y: Scalar) -> None:
    """Where the cases lie in two quantities."""
    known = np.isfinite(x.values) & np.isfinite(y.values)
    if known.sum() <= _MOST_DOTS:
        draw_dots(axes, x.values, y.values)
    else:
        count = int(np.clip(known.sum() ** 0.5 / 2, 30, 120))
        bins = edges(x, count), edges(y, count)
        counts = np.histogram2d(x.values[known], y.values[known], bins)[0]
        norm = LogNorm(1, max(counts.max(), 10))
        mesh = axes.pcolormesh(*bins, counts.T, norm=norm, cmap=DENSITY, rasterized=True)
        axes.use_sticky_edges = False
        axes.figure.colorbar(mesh, ax=axes, label="cases in cell", aspect=30)
    axes.set(xscale=x.scale, yscale=y.scale, xlabel=x.label, ylabel=y.label)
