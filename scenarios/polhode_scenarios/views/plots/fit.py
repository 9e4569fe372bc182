"""The figures of a fit to telemetry."""

import re
from pathlib import PurePath
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from polhode.core.quantity import Floats
from polhode.core.units import units_of
from polhode.estimation.mapping import CHANNELS
from polhode_scenarios.views.plots.plot import Suits, as_plot
from polhode_scenarios.views.plots.style import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    grid_shape,
    time_axis,
    with_units,
    words,
)
from polhode_scenarios.views.plots.thinning import extremes, spaced
from polhode_scenarios.views.view import View

_DOTS: dict[str, Any] = {"ls": "", "marker": "o", "ms": 3, "mew": 0, "color": BLUE, "alpha": 0.7}
_LATER = _DOTS | {"color": RED, "label": "held back from the fit"}
_OUTLIERS: dict[str, Any] = {"ls": "", "marker": "x", "ms": 4, "color": PURPLE, "label": "outlier"}
_FILE_KEY = r"fit\.telemetry(\[\d+\])?(\.file)?"
_MISFITS = {"search_misfit_deg_s": "deg/s", "search_misfit": "sigmas"}
_TRIALS = ("parameter", "log_scale", "search_value", "estimate", "interval")
_SAMPLES = ("measured", "fitted", "noise")
_RECORD = ("record_error", "record_sigma", "record_ratio", "residual_rms")
_ABBREVIATIONS = {"ra": "RA", "dec": "Dec"}
_SOURCES = {
    "correlation": "correlated noise",
    "drift": "drift of the torques",
    "uncertain": "uncertain keys",
    "method": "numerical method",
    "sense": "sense of the spin",
}
_BAND_DECADES = 3  # a source that is smaller than the band by more than this is off the scale
_WORDS = {"w": "rate about ", "b": "field along ", "attitude ": "rotation about "}


class _Quantity:
    """One measured quantity. Results of format 1 have only rates, side by side."""

    def __init__(self, view: View, name: str, channel: int | None = None) -> None:
        self._view, self._name, self._channel = view, name, channel
        unit = units_of(f"of_{name}")
        stem = re.sub(r"_(deg_s|deg|nt|s)$", "", name).replace("_", " ")
        stem = re.sub(r"^(w|b|attitude )(?=[xyz]$)", lambda found: _WORDS[found[1]], stem)
        self.label = f"{_ABBREVIATIONS.get(stem, stem)} ({unit})"
        self.error_label = "RA cos Dec (deg)" if name == "ra_deg" else self.label

    def __getitem__(self, output: str) -> Any:
        """None if the result lacks it."""
        name = f"{output}_{self._name if self._channel is None else 'deg_s'}"
        if name not in self._view:
            return None
        found = self._view.one(name)
        return found if self._channel is None else found[:, self._channel]


def _quantities(view: View, *outputs: str) -> list[_Quantity]:
    found = [_Quantity(view, name) for name in CHANNELS if f"measured_{name}" in view]
    if not found and "channel" in view:
        found = [_Quantity(view, f"{name}_deg_s", i) for i, name in enumerate(view["channel"])]
    kept = [each for each in found if all(each[output] is not None for output in outputs)]
    return [each for each in kept if np.isfinite(each[outputs[0]]).any()]


def _epoch(view: View) -> str:
    return str(view.get("epoch", view.settings.get("propagate.epoch", "")))


def _column(figure: Figure, view: View, rows: int, span_s: float) -> tuple[Any, float]:
    """Axes for each quantity, and the factor from seconds to their unit of time."""
    figure.set_figheight(1.5 + min(1.2 * rows, 9))
    column = figure.subplots(rows, sharex=True, squeeze=False)[:, 0]
    span, label = time_axis(np.array([span_s]), _epoch(view))
    column[-1].set_xlabel(label)
    figure.align_ylabels()
    return column, span[0] / span_s


def _is_forecast(view: View) -> Any:
    return view["time_s"] > (view.one("fitted_until_s") if "fitted_until_s" in view else np.inf)


def _draw_samples(axes: Any, view: View, scale: float, values: Floats, noise: Floats) -> None:
    time = view["time_s"]
    later = _is_forecast(view)
    for part, style in (
        (np.isfinite(noise), _DOTS | {"label": "telemetry"}),
        (later, _LATER),
        (np.isnan(noise) & ~later, _OUTLIERS),
    ):
        places = np.flatnonzero(part & np.isfinite(values))
        if len(places):
            places = places[spaced(len(places), 20_000)]
            dense = len(places) > 2000
            style = style | {"ms": 1.5} if dense else style
            axes.plot(scale * time[places], values[places], rasterized=dense, **style)


def _draw_band(axes: Any, time: Floats, middle: Floats, sigma: Floats | None) -> None:
    if sigma is not None:
        known = np.flatnonzero(np.isfinite(sigma))
        at = known[spaced(len(known))]
        style = {"color": ORANGE, "alpha": 0.3, "lw": 0, "label": "model's band, ±2 sigma"}
        axes.fill_between(time[at], middle[at] - 2 * sigma[at], middle[at] + 2 * sigma[at], **style)


def _mark_end_of_band(axes: Any, quantity: _Quantity, scale: float) -> None:
    until_s = quantity["band_until_s"]
    if until_s is not None and np.isfinite(until_s):
        axes.axvline(scale * until_s, color=RED, lw=0.9, ls=":", label="end of the band")


def _has(*outputs: str) -> Suits:
    return lambda view: view.single and ("time_s" not in view or _quantities(view, *outputs))


@as_plot(
    "telemetry",
    "Telemetry and the fitted model",
    "time_s",
    "phase_followed",
    when=_has(*_SAMPLES),
    partial=True,
)
def _telemetry(figure: Figure, view: View) -> str:
    quantities, followed = _quantities(view, *_SAMPLES), view["phase_followed"]
    time = view["time_s"]
    curve_time = view["curve_time_s"] if "curve_time_s" in view else time[:0]
    column, scale = _column(figure, view, len(quantities), max(time[-1], *curve_time[-1:], 1e-9))
    label = "fitted model" if followed else "fitted model, mean over the nutation"
    for axes, each in zip(column, quantities, strict=True):
        _draw_samples(axes, view, scale, each["measured"], each["noise"])
        own = np.isfinite(each["measured"])
        # The output times may be too far apart to show each turn.
        has_curve = each["curve"] is not None and np.isfinite(each["curve"]).any()
        at_samples = not has_curve or (followed and (curve_time < time[-1]).sum() < own.sum())
        segments = [(time, "fitted", own)] if at_samples else []
        if has_curve:
            start = time[-1] if at_samples else 0.0
            segments.append((curve_time, "curve", curve_time >= start))
        for times, output, part in segments:
            model, sigma, at = each[output][part], each[f"{output}_sigma"], scale * times[part]
            if len(at) > 1:
                if sigma is not None and each.label.startswith("RA"):
                    dec = _Quantity(view, "dec_deg")[output]
                    sigma = None if dec is None else sigma / np.cos(np.radians(dec))
                _draw_band(axes, at, model, None if sigma is None else sigma[part])
                places = extremes(model)
                axes.plot(at[places], model[places], color=INK, lw=0.9, label=label)
        _mark_end_of_band(axes, each, scale)
        axes.set_ylabel(each.label)
        if each.label.startswith("Dec"):  # the band may reach past a pole
            axes.set_ylim(np.clip(axes.get_ylim(), -90, 90))
    named = (value for key, value in view.settings.items() if re.fullmatch(_FILE_KEY, key))
    files = [file for each in named for file in ([each] if isinstance(each, str) else each)]
    column[0].set_title(", ".join(PurePath(file).name for file in files))
    return "The telemetry and the fitted model, which is a forecast after the last fitted sample."


@as_plot(
    "residuals", "Residuals of the fit", "time_s", when=_has("residual", "noise"), partial=True
)
def _residuals(figure: Figure, view: View) -> str:
    quantities = _quantities(view, "residual", "noise")
    column, scale = _column(figure, view, len(quantities), view["time_s"][-1])
    time = scale * view["time_s"]
    for axes, each in zip(column, quantities, strict=True):
        residual, noise, sigma = each["residual"], each["noise"], each["fitted_sigma"]
        used = np.flatnonzero(np.isfinite(noise))
        band = used[spaced(len(used))]
        for size in (1, 3):
            shade = {"color": GREY, "alpha": 0.22 / size**0.7, "lw": 0, "label": f"±{size} sigma"}
            axes.fill_between(time[band], -size * noise[band], size * noise[band], **shade)
        later = _is_forecast(view) & np.isfinite(residual)
        if later.any() and sigma is not None:
            _draw_band(axes, time[later], np.zeros_like(time[later]), sigma[later])
        sizes = np.concatenate([np.abs(residual[used]), 3 * noise[used], np.abs(residual[later])])
        reach = 1.3 * sizes.max(initial=1e-9)
        _draw_samples(axes, view, scale, np.clip(residual, -reach, reach), noise)
        for outliers in (item for item in axes.lines if item.get_label() == _OUTLIERS["label"]):
            outliers.set_label("outlier (drawn at the edge if beyond it)")
        axes.set_ylabel(f"residual of\n{each.error_label}")
    if "reduced_chi_square" in view:
        rms = f"rms {view.one(name):.3g} deg/s; " if (name := "residual_rms_deg_s") in view else ""
        column[0].set_title(f"{rms}reduced chi-square {view.one('reduced_chi_square'):.3g}")
    return (
        "Measured minus fitted values, beside the noise of each sample. A pattern in time means "
        "that the model lacks something. Far outliers are drawn at the edge."
    )


@as_plot(
    "band",
    "The band and its sources",
    *("curve_time_s", "band_source", "fitted_until_s"),
    when=lambda view: view.single and _quantities(view, "band_part", "curve_sigma"),
)
def _band(figure: Figure, view: View) -> str:
    quantities = _quantities(view, "band_part", "curve_sigma")
    column, scale = _column(figure, view, len(quantities), view["curve_time_s"][-1])
    shown = spaced(len(view["curve_time_s"]))
    time = scale * view["curve_time_s"][shown]
    for axes, each in zip(column, quantities, strict=True):
        total, parts = each["curve_sigma"][shown], each["band_part"][shown].T
        axes.plot(time, total, color=INK, lw=3, alpha=0.3, label="whole band")
        for source, sigma, colour in zip(view["band_source"], parts, COLOURS, strict=False):
            if (sigma > 0).any():
                axes.plot(time, sigma, color=colour, lw=1, label=_SOURCES.get(source, source))
        cut = scale * view.one("fitted_until_s")
        axes.axvline(cut, color=GREY, lw=0.9, ls="--", label="last fitted sample")
        _mark_end_of_band(axes, each, scale)
        if len(sizes := total[total > 0]):
            lowest = min(np.median(sizes) / 10, sizes.max() / 10**_BAND_DECADES)
            axes.set_yscale("log", nonpositive="mask")
            axes.set_ylim(lowest, 2 * sizes.max())
        axes.set_ylabel(f"1 sigma of\n{each.error_label}")
    return (
        "The width of the band, and what each source of error brings to it. The sources add in "
        "quadrature, so only the largest matter."
    )


@as_plot(
    "record",
    "Forecasts from earlier cuts of the data",
    *("time_s", "record_cut_s", "fitted_until_s"),
    when=lambda view: view.single and _quantities(view, *_RECORD),
)
def _record(figure: Figure, view: View) -> str:
    quantities, cuts_s = _quantities(view, *_RECORD), view.one("record_cut_s")
    figure.set_figheight(0.7 + min(1.5 * len(quantities), 11))
    grid = figure.subplots(len(quantities), len(cuts_s), sharex=True, sharey="row", squeeze=False)
    end_s = view.one("fitted_until_s")
    end, label = time_axis(np.array([end_s]), _epoch(view))
    scale = end[0] / end_s
    for row, each in zip(grid, quantities, strict=True):
        for cut, axes in enumerate(row):
            _draw_earlier_forecast(axes, scale * view["time_s"], each, cut)
            axes.axvline(scale * cuts_s[cut], color=GREY, lw=0.9, ls="--", label="cut")
        row[0].set_ylabel(f"error of\n{each.error_label}")
    grid[-1, len(cuts_s) // 2].set_xlabel(label)
    figure.align_ylabels()
    return (
        "Each column fits only the samples before a cut, and forecasts those after it. If the "
        "band holds, about 95 % of the errors lie between the dotted lines."
    )


def _draw_earlier_forecast(axes: Any, time: Floats, quantity: _Quantity, cut: int) -> None:
    error, sigma, ratio, scatter = (quantity[output] for output in _RECORD)
    known = np.flatnonzero(np.isfinite(error[cut]))
    if not len(known):
        axes.set_title("too few samples")
        return
    at = known[spaced(len(known))]
    _draw_band(axes, time[at], np.zeros(len(at)), sigma[cut, at])
    reach = 2 * np.hypot(sigma[cut, at], scatter)
    style: dict[str, Any] = {"color": INK, "lw": 0.7, "ls": ":"}
    if len(at) == 1:
        style["marker"] = "_"
    for side in (reach, -reach):
        axes.plot(time[at], side, label="band and noise, ±2 sigma", **style)
    axes.plot(time[at], error[cut, at], label="measured minus forecast", **_DOTS | {"ms": 2})
    axes.set_title(f"rms error {ratio[cut]:.1f} sigma")


@as_plot(
    "correlations",
    "Correlations of the fitted values",
    *("parameter", "correlation"),
    when=lambda view: view.single and ("parameter" not in view or len(view["parameter"]) > 1),
)
def _correlations(figure: Figure, view: View) -> str:
    names = [words(key, units_of(key)) for key in view["parameter"]]
    matrix, count = view.one("correlation"), len(names)
    figure.set_figheight(min(1.0 + 0.45 * count, 7))
    axes = figure.subplots()
    mesh = axes.pcolormesh(matrix, cmap="RdBu_r", vmin=-1, vmax=1, edgecolors="white", lw=1)
    if count <= 14:
        centred: dict[str, Any] = {"ha": "center", "va": "center", "size": 8}
        for (row, column), value in np.ndenumerate(matrix):
            colour = "white" if abs(value) > 0.6 else INK
            axes.text(column + 0.5, row + 0.5, f"{value:z.2f}", color=colour, **centred)
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if count > 4 else {}
    axes.set_xticks(np.arange(count) + 0.5, names, **slant)
    axes.set_yticks(np.arange(count) + 0.5, names)
    axes.invert_yaxis()
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    axes.grid(False)
    figure.colorbar(mesh, ax=axes, label="correlation", aspect=25)
    return "Correlations of the fitted values. Near ±1, the data cannot tell two of them apart."


@as_plot(
    "search",
    "The global search",
    *_TRIALS,
    when=lambda view: view.single and any(name in view for name in _MISFITS),
)
def _search(figure: Figure, view: View) -> str:
    stored = next(name for name in _MISFITS if name in view)
    keys, misfit = view["parameter"].tolist(), view.one(stored)
    rows, columns = grid_shape(len(keys))
    figure.set_figheight(0.7 + 1.9 * rows)
    for index, key in enumerate(keys):
        axes = figure.add_subplot(rows, columns, index + 1, yscale="log")
        axes.plot(view.one("search_value")[:, index], misfit, label="trial", **_DOTS)
        axes.axvspan(
            *view.one("interval")[index], color=RED, alpha=0.2, lw=0, label="95 % interval"
        )
        axes.axvline(view.one("estimate")[index], color=RED, lw=1, label="estimate")
        axes.set_xscale("log" if view["log_scale"][index] else "linear")
        axes.set_xlabel(with_units(words(key, units_of(key)), units_of(key)))
        if index % columns == 0:
            axes.set_ylabel(f"mean misfit ({_MISFITS[stored]})")
        else:
            axes.tick_params(which="both", labelleft=False)
    return (
        "Each trial of the global search, against each fitted key, and where least squares ended."
    )


PLOTS = (_telemetry, _residuals, _band, _record, _correlations, _search)
