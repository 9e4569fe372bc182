"""The figures of a centre of mass estimated from Doppler."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from polhode.core.quantity import Floats
from polhode_scenarios.views.plots.bands import draw_density
from polhode_scenarios.views.plots.plot import as_plot, many_cases, one_case
from polhode_scenarios.views.plots.scalars import Scalar
from polhode_scenarios.views.plots.style import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    INK,
    RED,
    length_unit,
    time_axis,
)
from polhode_scenarios.views.statistics import points
from polhode_scenarios.views.view import View

_TRUTH: dict[str, Any] = {"color": RED, "label": "simulated truth"}
_FINAL = ("cm_m", "cm_sigma_m", "covariance_m2")
_HISTORY = ("history_time_s", "history_cm_m", "history_sigma_m")
_RESIDUALS = ("history_time_s", "history_residual_m_s", "history_used", "residual_rms_m_s")
_ARCS = ("arc_time_s", "arc_cm_m", "arc_sigma_m", "arc_mean_cm_m")


def _solved(view: View) -> str:
    sigma = view["cm_sigma_m"] if "cm_sigma_m" in view else view["arc_sigma_m"]
    return "xyz" if (sigma[..., 2] > 0).any() else "xy"


def _arc_count(view: View) -> int:
    arcs = {key.partition("]")[0] for key in view.settings if key.startswith("doppler.arcs[")}
    return max(len(arcs), 1)


def _time(view: View, name: str) -> tuple[Floats, str]:
    return time_axis(view.one(name), str(view.get("epoch", "")))


def _last_arc(view: View) -> tuple[int, slice]:
    """The number of the last arc that has data, and its part of the history."""
    known = np.isfinite(view.one("history_time_s")).reshape(_arc_count(view), -1)
    arc = int(np.flatnonzero(known.any(axis=1))[-1])
    start = arc * known.shape[1]
    return arc, slice(start, start + known[arc].sum())


def _ellipses(axes: Axes, centre: Floats, covariance: Floats, colour: str) -> None:
    variances, directions = np.linalg.eigh(covariance)
    angle = np.linspace(0, 2 * np.pi, 120)
    ellipse = directions * np.sqrt(np.abs(variances)) @ [np.cos(angle), np.sin(angle)]
    for size, dash in ((1, "-"), (3, "--")):
        label = f"{size}-sigma ellipse"
        axes.plot(*(centre[:, None] + size * ellipse), color=colour, ls=dash, lw=1, label=label)
    axes.set_aspect("equal", "datalim")
    axes.set_box_aspect(1)
    axes.locator_params(nbins=5)


@as_plot("estimate", "Centre of mass from GPS Doppler", *_FINAL, *_HISTORY, when=one_case)
def _estimate(figure: Figure, view: View) -> str:
    solved, (time, time_label) = _solved(view), _time(view, "history_time_s")
    figure.set_figheight(0.5 + 1.55 * len(solved))
    panels = figure.subplot_mosaic([[axis, "plane"] for axis in solved], width_ratios=[1.7, 1])
    cm, sigma = 100 * view.one("cm_m"), 100 * view.one("cm_sigma_m")
    history, bound = 100 * view.one("history_cm_m"), 300 * view.one("history_sigma_m")
    truth = 100 * view.one("true_cm_m") if "true_cm_m" in view else None
    arc, last = _last_arc(view)
    band = "±3 sigma from noise and prior"  # the titles and ellipses add the systematic errors
    for index, axis in enumerate(solved):
        axes, values, half = panels[axis], history[last, index], bound[last, index]
        axes.plot(time[last], values, color=BLUE, label="estimate")
        lower, upper = values - half, values + half
        axes.fill_between(time[last], lower, upper, color=BLUE, alpha=0.18, lw=0, label=band)
        # The first bounds are the prior's, and would leave the later ones too thin to see.
        later = slice(len(values) // 20, None)
        low, high = lower[later].min(), upper[later].max()
        if truth is not None:
            axes.axhline(truth[index], ls="--", lw=1, **_TRUTH)
            low, high = min(low, truth[index]), max(high, truth[index])
        axes.set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))
        title = f"{axis} = {cm[index]:.3f} ± {sigma[index]:.3f} cm (1 sigma)"
        if "observable" in view and not view.one("observable")[index]:
            title += ", unobservable"
        axes.set(ylabel=f"body {axis} (cm)", title=title)
        axes.tick_params(labelbottom=axis == solved[-1])
        axes.margins(x=0)
    panels[solved[-1]].set_xlabel(time_label)
    plane = panels["plane"]
    plane.plot(*cm[:2], "o", color=BLUE)
    _ellipses(plane, cm[:2], 1e4 * view.one("covariance_m2")[:2, :2], INK)
    if truth is not None:
        plane.plot(*truth[:2], "x", ms=6, mew=1.4, **_TRUTH)
    several = f" of arc {arc + 1}" if _arc_count(view) > 1 else ""
    plane.set(xlabel="body x (cm)", ylabel="body y (cm)", title=f"Final estimate{several}")
    figure.align_ylabels()
    return (
        f"The estimate{several} as measurements come in, with 3 sigma bounds from the noise and "
        "the prior. The final sigmas and the ellipses also include any uncertainty of the "
        "antennas' phase centres."
    )


@as_plot("residuals", "Doppler residuals", *_RESIDUALS, when=one_case)
def _residuals(figure: Figure, view: View) -> str:
    figure.set_figheight(2.9)
    series, spread = figure.subplots(1, 2, sharey=True, width_ratios=[4.5, 1])
    (time, time_label), residual = _time(view, "history_time_s"), view.one("history_residual_m_s")
    residual, rms = 1e3 * residual, 1e3 * view.one("residual_rms_m_s")
    known = np.isfinite(residual)
    used = known & (view.one("history_used") != 0)
    dense = known.sum() > 2000
    dots: dict[str, Any] = {"ms": 1.5 if dense else 2.8, "mew": 0, "rasterized": dense}
    series.plot(time[used], residual[used], "o", color=BLUE, alpha=0.7, label="used", **dots)
    reach = max(4.5 * rms, 1.05 * np.abs(residual[used]).max(initial=1e-9))
    if (rejected := known & ~used).any():
        at_edge = np.clip(residual[rejected], -0.98 * reach, 0.98 * reach)
        clipped = (at_edge != residual[rejected]).any()
        label = "rejected (drawn at the edge if off scale)" if clipped else "rejected"
        series.plot(time[rejected], at_edge, "x", color=RED, ms=3.5, mew=0.8, label=label)
    for level in (-3 * rms, 3 * rms):
        series.axhline(level, color=GREY, ls="--", lw=0.9, label="±3 rms")
    series.set(xlabel=time_label, ylabel="observed minus fitted (mm/s)", ylim=(-reach, reach))
    total = f" of {view.one('measurements_used'):,} used" if "measurements_used" in view else ""
    series.set_title(f"Range rate: rms {rms:.3g} mm/s; {used.sum():,}{total} are shown")
    bins = np.linspace(-reach, reach, 37)
    share = 100 * np.histogram(residual[used], bins)[0] / max(used.sum(), 1)
    spread.stairs(share, bins, orientation="horizontal", fill=True, color=BLUE, alpha=0.55)
    if rms > 0:
        level = np.linspace(-reach, reach, 200)
        normal = np.exp(-((level / rms) ** 2) / 2) / (rms * np.sqrt(2 * np.pi))
        spread.plot(100 * np.diff(bins)[0] * normal, level, color=INK, lw=1, label="Gaussian")
    spread.set_xlabel("in bin (%)")
    return (
        "Post-fit residuals of the measurements kept in the history. A pattern in time, or tails "
        "wider than a Gaussian's, points to a fault in the orbit, the attitude or the antennas."
    )


@as_plot(
    "arcs",
    "Centre of mass from arc to arc",
    *_ARCS,
    when=lambda view: view.single and _arc_count(view) > 1,
)
def _trend(figure: Figure, view: View) -> str:
    solved, (time, time_label) = _solved(view), _time(view, "arc_time_s")
    figure.set_figheight(0.5 + 1.6 * len(solved))
    column, known = figure.subplots(len(solved), sharex=True), np.isfinite(time)
    for index, (axis, axes) in enumerate(zip(solved, column, strict=True)):
        values, sigma, means = (1e3 * view.one(name)[known, index] for name in _ARCS[1:])
        axes.errorbar(time[known], values, sigma, fmt="o", color=BLUE, label="estimate ±1 sigma")
        axes.plot(time[known], means, "_", color=GREEN, ms=9, label="mean of the last estimates")
        if known.sum() > 1:
            line = np.polynomial.Polynomial.fit(time[known], means, 1)
            axes.plot(time[known], line(time[known]), color=GREEN, label="line through the means")
        if "arc_true_cm_m" in view:
            axes.plot(time, 1e3 * view.one("arc_true_cm_m")[:, index], "--", lw=1, **_TRUTH)
        if "cm_shift_m" in view and "cm_shift_sigma_m" in view:
            shift, error = (1e3 * view.one(f"cm_shift{part}_m")[index] for part in ("", "_sigma"))
            axes.set_title(f"Shift in {axis}: {shift:z.3f} ± {error:.3f} mm")
        axes.set_ylabel(f"body {axis} (mm)")
    column[-1].set_xlabel(time_label)
    figure.align_ylabels()
    return (
        "Each arc is estimated separately. The shift is the change of the fitted line from the "
        "first arc to the last."
    )


@as_plot("scatter", "Scatter of the estimated centre of mass", *_FINAL, when=many_cases)
def _scatter(figure: Figure, view: View) -> str:
    figure.set_figheight(3.4)
    plane, normalised = figure.subplots(1, 2)
    simulated = "true_cm_m" in view
    errors = view["cm_m"] - (view["true_cm_m"] if simulated else view["cm_m"].mean(axis=0))
    unit, scale = length_unit(np.abs(errors[:, :2]).max())
    less = "less truth" if simulated else "minus its mean"
    x, y = (Scalar("cm_m", f"{a} {less}", unit, scale * errors[:, i]) for i, a in enumerate("xy"))
    parts = list(points(view, len(COLOURS)))
    if not 1 < view.cases.point_count <= len(COLOURS):
        parts = [("", slice(None))]
        draw_density(plane, x, y)
    for (label, cases), colour in zip(parts, COLOURS, strict=False):
        if label:
            plane.plot(x.values[cases], y.values[cases], ".", color=colour, ms=3, label=label)
            plane.set(xlabel=x.label, ylabel=y.label)
        covariance = scale**2 * view["covariance_m2"][cases, :2, :2].mean(axis=0)
        _ellipses(plane, np.zeros(2), covariance, colour if label else INK)
    plane.set_title("Estimates, and the filter's mean covariance")
    count = len(_solved(view))
    ratios = (errors[:, :count] / view["cm_sigma_m"][:, :count]).T
    reach = max(4.0, np.abs(ratios).max())
    bins = np.linspace(-reach, reach, int(np.clip(len(view) ** 0.5, 12, 50)))
    for axis, ratio, colour in zip("xyz", ratios, (BLUE, RED, GREEN), strict=False):
        label = f"{axis}: rms {view.cases.draws.rms(ratio)}".replace("+-", "±")
        normalised.hist(
            ratio, bins, density=True, histtype="step", color=colour, lw=1.2, label=label
        )
    level = np.linspace(-reach, reach, 200)
    normal = np.exp(-(level**2) / 2) / np.sqrt(2 * np.pi)
    normalised.plot(level, normal, color=GREY, lw=1, label="Gaussian")
    normalised.set(xlabel=f"estimate {less} (sigmas)", ylabel="probability density (1/sigma)")
    normalised.set_title("Errors divided by each case's sigma")
    return "The scatter of the estimates and the filter's covariance. Consistent sigmas give rms 1."


PLOTS = (_trend, _estimate, _residuals, _scatter)
