"""The figures of the modes: their shapes, and their frequencies against where a boom is cut."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from polhode.core.geometry import transverse_axes
from polhode.core.quantity import Floats
from polhode_scenarios.views.plots.bands import Bins
from polhode_scenarios.views.plots.equilibrium import swept_length
from polhode_scenarios.views.plots.plot import as_plot, one_case
from polhode_scenarios.views.plots.scalars import Scalar, inputs
from polhode_scenarios.views.plots.style import (
    BLUE,
    COLOURS,
    FAINT,
    GREY,
    INK,
    RED,
    widen_flat,
    words,
)
from polhode_scenarios.views.view import View

_SWING = 0.45  # rad, as drawn for the largest
_VISIBLE = 0.03  # of the largest swing
_MOST_PANELS = 25
_SHAPE = ("frequency_ratio", "mode_name", "swing_deg", "swing_phase_deg")
_VISCOSITY = "spacecraft.damper.viscosity_n_m_s"
_NUTATION = ("nutation_time_constant_s", "nutation_period_s")
_COLOURS = (*COLOURS, "#8c510a")  # for the nine names that one cut boom brings


def _draw_shape(axes: Axes, azimuth: Floats, swing: Floats, names: list[str]) -> None:
    """Booms from above, at rest and swung; a disc at the tip shows the swing out of the plane."""
    for at_rest, (level, up), name in zip(azimuth, swing, names, strict=True):
        ray, swung = (np.array([np.cos(a), np.sin(a)]) for a in (at_rest, at_rest + _SWING * level))
        root = 0.15 * ray
        tip = root + 0.85 * swung
        axes.plot(*np.transpose([root, ray]), color=FAINT, label="at rest")
        axes.plot(*np.transpose([root, tip]), color=INK, label="swung in the plane")
        if abs(up) > _VISIBLE:
            colour, label = (RED, "along the spin") if up > 0 else (BLUE, "against the spin")
            axes.plot(*tip, "o", ms=11 * abs(up) ** 0.5, color=colour, label=f"swung {label} axis")
        if name:
            axes.annotate(name, tuple(1.3 * ray), ha="center", va="center", size=7, color=GREY)
    axes.plot(0, 0, "o", ms=11, mfc="white", mec=INK)
    axes.set(xlim=(-1.45, 1.45), ylim=(-1.3, 1.3), aspect="equal")
    axes.set_axis_off()


@as_plot(
    "shapes", "Mode shapes", *_SHAPE, "spin_axis", "boom_names", "boom_direction", when=one_case
)
def _shapes(figure: Figure, view: View) -> str:
    ratios, names = view.one("frequency_ratio"), view.one("mode_name")
    shown = np.flatnonzero(np.isfinite(ratios))[:_MOST_PANELS]
    x, y = (view.one("boom_direction") @ axis for axis in transverse_axes(view.one("spin_axis")))
    swings = view.one("swing_deg") * np.cos(np.radians(view.one("swing_phase_deg")))
    free = (view.one("swing_deg")[shown] > 0).any(axis=(0, 2))
    booms = view["boom_names"][free].tolist()
    columns = min(len(shown), 5)
    rows = -(-len(shown) // columns)
    figure.set_figheight(1.8 * rows)
    for mode in shown:
        axes = figure.add_subplot(rows, columns, mode + 1)
        labels = [""] * len(booms) if mode else booms
        _draw_shape(axes, np.arctan2(y, x)[free], swings[mode, free], labels)
        rate = f"{ratios[mode]:.4f} of the spin" if ratios[mode] else "overdamped"
        axes.set_title(f"{names[mode]}\n{rate}", loc="center")
    return (
        "Each mode as seen along the spin axis, at the peak of its largest angle. Swings are "
        "relative to the hub and exaggerated, and all booms are drawn with the same length."
    )


@as_plot("frequencies", "Frequencies against break location", "frequency_ratio", when=swept_length)
def _against_length(figure: Figure, view: View) -> str:
    found = swept_length(view)
    assert found
    length, boom, label = found
    order = np.argsort(length.values)
    ratios, along = view["frequency_ratio"][order], length.values[order]
    # Whole booms swing in the plane well below the spin rate, and out of it just above.
    bands = [band for band in (ratios >= 1, ratios < 1) if band.any()]
    names = view["mode_name"][order] if "mode_name" in view else np.full(ratios.shape, "mode")
    kinds, counts = np.unique(names[np.isfinite(ratios)], return_counts=True)
    figure.set_figheight(0.5 + 2.4 * len(bands))
    column = figure.subplots(len(bands), 1, sharex=True, squeeze=False)[:, 0]
    many = len(along) > 100
    for axes, band in zip(column, bands, strict=True):
        if len(inputs(view)) == 1:
            axes.plot(along, np.where(band, ratios, np.nan), color=FAINT, lw=0.8)
        for rank, kind in enumerate(kinds[np.argsort(-counts, kind="stable")]):
            cases, modes = np.nonzero(band & (names == kind))
            colour, marker = _COLOURS[rank % len(_COLOURS)], "osD^"[rank // len(_COLOURS) % 4]
            axes.plot([], [], marker, color=colour, label=kind)
            points = along[cases], ratios[cases, modes]
            axes.plot(*points, marker, color=colour, ms=1.5 if many else 4, mew=0, rasterized=many)
        usual = np.percentile(ratios[band], 97)  # a stub's frequency grows without bound
        if ratios[band].max() > 2 * usual > 0:
            axes.set_ylim(0.98 * ratios[band].min(), 1.2 * usual)
        axes.set_ylabel("frequency over the spin rate")
        widen_flat(axes)
    column[-1].set_xlabel(label)
    return (
        f"The frequencies in the body frame against the remaining length of boom {boom}, above "
        "and below the spin rate. Where two modes come close, they exchange their shapes and "
        "names."
    )


def _viscosity(view: View) -> Scalar | None:
    swept = [] if view.single else inputs(view)
    return next((item for item in swept if item.dataset == _VISCOSITY), None)


@as_plot(
    "nutation",
    "The nutation against the damper's viscosity",
    *_NUTATION,
    when=lambda view: (
        _viscosity(view) and (_NUTATION[0] not in view or np.isfinite(view[_NUTATION[0]]).any())
    ),
)
def _against_viscosity(figure: Figure, view: View) -> str:
    viscosity = _viscosity(view)
    assert viscosity
    bins, alone = Bins(viscosity), len(view.swept) == 1
    figure.set_figheight(3.0)
    panels = figure.subplots(1, 2, sharex=True)
    for axes, name in zip(panels, _NUTATION, strict=True):
        output = Scalar(name, words(name, "s"), "s", view[name])
        if name == _NUTATION[0] and (output.finite > 0).all():
            axes.set_yscale("log")
        bins.draw(axes, output.values)
        axes.set(xlabel=viscosity.label, ylabel=output.label)
    if 0 < 30 * viscosity.finite.min() < viscosity.finite.max():
        panels[0].set_xscale("log")
    times = np.where(view[_NUTATION[0]] > 0, view[_NUTATION[0]], np.inf)
    if alone:
        best, least = viscosity.values[times.argmin()], times.min()
        label = f"best: {viscosity.at(best)}, {least:.4g} s"
        panels[0].plot(best, least, "*", color=RED, ms=11, label=label, zorder=4)
    else:
        group = bins.groups[np.argmin([np.median(times[group]) for group in bins.groups])]
        low, high = viscosity.values[group[[0, -1]]]
        span = viscosity.at(low) if low == high else f"{low:.2g} to {high:.2g} {viscosity.units}"
        panels[0].axvspan(low, high, color=RED, alpha=0.3, lw=1, label=f"least median: {span}")
    caption = (
        "The nutation's time constant and period. The best damper has the least time constant."
    )
    return caption if alone else f"{caption} The spread comes from the other inputs."


PLOTS = (_against_viscosity, _shapes, _against_length)
