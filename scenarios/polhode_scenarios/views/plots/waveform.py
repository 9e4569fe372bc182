"""The fit of a ringing spacecraft's telemetry, its residuals, and where that puts the damage."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from polhode.core.quantity import Floats
from polhode_scenarios.views.plots.plot import as_plot
from polhode_scenarios.views.plots.style import BLUE, COLOURS, GREY, INK, ORANGE
from polhode_scenarios.views.view import View

_SAMPLES_SHOWN = 150
_MOST_RESIDUALS = 4000
_PASS_GAP_STEPS = 200
# For each sensor's readings: their times, the label and the factor to its unit.
_SENSORS = {
    "gyro_rate_deg_s": ("gyro_time_s", "rate minus its\nmedian (deg/s)", "deg/s", 1.0),
    "sun_pulse_lag_s": ("sun_pulse_time_s", "lag of the\nsun pulse (ms)", "ms", 1e3),
    "sun_angle_deg": ("sun_angle_time_s", "Sun angle minus\nits median (deg)", "deg", 1.0),
}
_DENSITIES = (
    ("posterior_break_m", "posterior_per_m", "break_interval_m", BLUE, "break"),
    ("posterior_deployed_m", "posterior_stuck_per_m", "deployed_interval_m", ORANGE, "stuck"),
)


def passes(time_s: Floats) -> list[NDArray[np.intp]]:
    """The samples of each stretch between long gaps."""
    steps = np.diff(time_s)
    gaps = np.flatnonzero(steps > _PASS_GAP_STEPS * np.median(steps))
    return np.split(np.arange(len(time_s)), gaps + 1)


def _fitted_sensors(view: View) -> list[str]:
    return [name for name in _SENSORS if view.single and f"fitted_{name}" in view]


def _draw_sensor(data: Axes, residuals: Axes, view: View, name: str) -> None:
    times, label, unit, factor = _SENSORS[name]
    time = view.one(times)
    measured, fitted = (
        factor * view.one(k).reshape(len(time), -1) for k in (name, f"fitted_{name}")
    )
    centre, used = np.nanmedian(measured, axis=0), np.isfinite(fitted).any(axis=1)
    event = np.nan_to_num(view.get("event_time_s", np.nan), nan=-np.inf)
    first = max(np.argmax(used), np.searchsorted(time, event) - _SAMPLES_SHOWN // 10)
    stretches = passes(time)
    shown = next(each[each >= first] for each in stretches if each[-1] >= first)[:_SAMPLES_SHOWN]
    thinned = slice(None, None, -(-len(time) // _MOST_RESIDUALS))
    along = time if len(stretches) == 1 else np.arange(len(time))
    for channel in range(measured.shape[1]):
        colour = COLOURS[channel]
        legend = f"about {'xyz'[channel]}" if measured.shape[1] > 1 else "measured"
        values, model = (each[:, channel] - centre[channel] for each in (measured, fitted))
        data.plot(time[shown], values[shown], ".", ms=3.5, color=colour, label=legend)
        data.plot(time[shown], model[shown], color=INK, lw=0.6, label="fit")
        residuals.plot(along[thinned], (values - model)[thinned], ".", ms=1.5, color=colour)
    for stretch in stretches[1:]:
        residuals.axvline(stretch[0], color=GREY, lw=0.9, label="next pass")
    data.set(xlabel="time (s)", ylabel=label)
    residuals.set(
        xlabel="time (s)" if len(stretches) == 1 else "sample", ylabel=f"residual ({unit})"
    )


def _draw_booms(whole: Axes, near: Axes, view: View) -> None:
    names, best = view["boom_names"], int(view.one("boom_probability").argmax())
    kinds = [kind for kind in _DENSITIES if kind[0] in view]
    peak = max(view.one(density).max() for _, density, *_ in kinds) or 1.0
    ends: list[float] = []
    for places, density, interval, colour, label in kinds:
        for row, (place, height) in enumerate(
            zip(view.one(places), view.one(density), strict=True)
        ):
            whole.plot([0, place[-1]], [row, row], color=GREY, lw=2.5, zorder=1)
            whole.plot(place, row - 0.8 * height / peak, color=colour, lw=1, label=label)
        place, height = view.one(places)[best], view.one(density)[best]
        low, high = view.one(interval)
        if np.isfinite(high):
            near.plot(place, height, color=colour)
            near.axvspan(low, high, color=colour, alpha=0.2, lw=0, label="95 % interval")
            ends += [1.6 * low - 0.6 * high, 1.6 * high - 0.6 * low]
    chances = view.one("boom_probability")
    whole.set_yticks(
        range(len(names)), [f"{n}: {100 * p:.1f} %" for n, p in zip(names, chances, strict=True)]
    )
    whole.set(xlabel="distance from the root (m)", ylim=(len(names) - 0.6, -1))
    whole.set_title("The posterior along the booms")
    if ends:
        near.set(xlim=(max(min(ends), 0), max(ends)), ylim=(0, None), title=f"Along {names[best]}")
        near.set(xlabel="distance from the root (m)", ylabel="density (1/m)")
    else:
        near.set_axis_off()
        near.text(0.5, 0.5, "No boom is damaged.", ha="center", transform=near.transAxes)


@as_plot(
    "fit",
    "The fit of the telemetry",
    *("boom_names", "boom_probability", "break_interval_m", "posterior_break_m", "posterior_per_m"),
    when=_fitted_sensors,
    partial=True,
)
def waveform_fit(figure: Figure, view: View) -> str:
    sensors, located = _fitted_sensors(view), not view.failure
    figure.set_figheight(2.3 * (len(sensors) + located))
    rows: Any = figure.subplots(len(sensors) + located, 2, width_ratios=[1.7, 1], squeeze=False)
    for (data, residuals), name in zip(rows, sensors, strict=False):
        _draw_sensor(data, residuals, view, name)
    rows[0, 0].set_title("The first samples, and the best fit")
    rows[0, 1].set_title("All residuals")
    if located:
        _draw_booms(rows[-1, 0], rows[-1, 1], view)
    return (
        "The telemetry with its best fit, the residuals of all samples, and the probability "
        "density of the damage along each boom. Residuals above the noise point to a wire that "
        "bends, a second event or a wrong description of the spacecraft."
    )
