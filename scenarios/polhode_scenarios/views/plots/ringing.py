"""The hub's ringing, and its spectrum with the modes marked."""

import tomllib

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from polhode.core.geometry import norm
from polhode.core.quantity import Floats
from polhode.estimation.ringing import find_lines
from polhode.spacecraft import Spacecraft
from polhode.statistics.outliers import spike_free
from polhode.statistics.periodogram import Periodogram
from polhode_scenarios.store.sample import MOST_OUTPUTS
from polhode_scenarios.views.plots.plot import as_plot
from polhode_scenarios.views.plots.style import COLOURS, INK, ORANGE, time_axis
from polhode_scenarios.views.plots.timeline import event_times_s, has_free_booms
from polhode_scenarios.views.plots.waveform import passes
from polhode_scenarios.views.view import View

_FEWEST_SAMPLES = 64
_SPINS_SHOWN = 30
_DECADES = 6
_TITLE = "The ringing and its spectrum"
_PROPAGATED = ("time_s", "rate_deg_s", "boom_length_m", "settled_from_s")


def _draw(figure: Figure, time_s: Floats, rate_deg_s: Floats, mode_ratios: Floats) -> Axes:
    """Draw the start of a ringing, and the spectrum of all of it; give the spectrum's axes.

    `mode_ratios` are the modes' frequencies over the spin rate.
    """
    figure.set_figheight(5.2)
    history, spectrum = figure.subplots(2, height_ratios=[1, 1.5])
    centre = np.median(rate_deg_s, axis=0)
    spin, deviation = float(norm(centre)), rate_deg_s - centre
    inliers = spike_free(rate_deg_s)  # one spike would raise the whole spectrum
    time_s, deviation = time_s[inliers], deviation[inliers]
    shown = max(np.searchsorted(time_s, time_s[0] + _SPINS_SHOWN * 360 / spin), _FEWEST_SAMPLES)
    time, label = time_axis(time_s[:shown] - time_s[0])
    for axis, values, colour in zip("xyz", deviation[:shown].T, COLOURS, strict=False):
        history.plot(time, values, color=colour, lw=1, label=f"rate about {axis}")
    history.set(xlabel=label.replace("time", "time from the start of the ringing"))
    history.set(ylabel="rate minus its median (deg/s)", xlim=(0, time[-1]))

    # A Kaiser window with sidelobes of 1e-5, so a stub's faint line is not masked.
    window = np.i0(12 * np.sqrt(1 - np.interp(time_s, time_s[[0, -1]], [-1, 1]) ** 2))
    deviation -= np.average(deviation, axis=0, weights=window)
    transform = Periodogram(time_s)
    power = transform.power(deviation * window[:, None]).sum(axis=1)
    amplitude = np.maximum(2 * np.sqrt(power * len(window)) / window.sum(), 1e-15)
    ratio, mode_ratios = (
        np.degrees(transform.frequency_rad_s) / spin,
        mode_ratios[np.isfinite(mode_ratios)],
    )
    reach = 1.08 * mode_ratios.max(initial=1.1)
    spectrum.semilogy(ratio[ratio <= reach], amplitude[ratio <= reach], color=INK, lw=0.8)
    for mode in mode_ratios:
        spectrum.axvline(mode, color=ORANGE, lw=0.9, zorder=1, label="mode")
    spectrum.set(xlabel="frequency in the body over the spin rate", ylabel="amplitude (deg/s)")
    lowest = max(amplitude.max() / 10**_DECADES, np.median(amplitude) / 5)
    spectrum.set(xlim=(0, reach), ylim=(lowest, 3 * amplitude.max()))
    spectrum.grid(axis="x", visible=False)
    if ratio[-1] < mode_ratios.max(initial=0.0):
        spectrum.axvspan(ratio[-1], reach, color=INK, alpha=0.08, lw=0)
        spectrum.set_title("The samples are too sparse for the shaded modes, which show as aliases")
    return spectrum


def _after_last_event(view: View) -> NDArray[np.bool_]:
    """The outputs after the last event, while the booms were free."""
    time, length = view.one("time_s"), view.one("boom_length_m")
    chosen = np.isfinite(length).all(axis=1) & (time < view.one("settled_from_s"))
    events = event_times_s(view)
    changed = time[1:][(np.abs(np.diff(length, axis=0)) > 0).any(axis=1)]
    last = max([0.0, *changed, *(at for at in events if at < time[chosen].max(initial=0.0))])
    return np.asarray(chosen & (time >= last))


def _rings(view: View) -> bool:
    if not view.single or not has_free_booms(view):
        return False
    if any(name not in view for name in _PROPAGATED):
        return True  # the missing datasets are then named
    rate = view.one("rate_deg_s")[_after_last_event(view)]
    return len(rate) >= _FEWEST_SAMPLES and np.ptp(rate, axis=0).max() > 1e-7 * np.abs(rate).max()


def _final_spacecraft(view: View, length_m: Floats) -> Spacecraft:
    """The spacecraft of this case, with its booms at these lengths."""
    tables = tomllib.loads(view.attrs["scenario"])
    swept = [key for key in view.swept if key.startswith("spacecraft.")]
    spacecraft = Spacecraft(**tables["spacecraft"]).with_values(
        {key.removeprefix("spacecraft."): view.one(key) for key in swept}
    )
    events, changes = tables["propagate"].get("events", {}), {}
    for (name, boom), length in zip(spacecraft.booms.items(), length_m, strict=True):
        deployed = boom.deployed_m, boom.deployed_fraction
        for key, event in events.items():
            if event.get("boom") == name and "speed_m_s" in event:
                deployed = view.settings[f"propagate.events.{key}.deployed_m"], None
                if not any(e.get("boom") == name and "speed_m_s" not in e for e in events.values()):
                    deployed = length, None
        keys = ("deployed_m", "deployed_fraction", "break_m", "break_fraction")
        for key, value in zip(keys, (*deployed, length, None), strict=True):
            changes[f"booms.{name}.{key}"] = value
    return spacecraft.with_values(changes)


@as_plot("ringing", _TITLE, *_PROPAGATED, when=_rings, partial=True)
def of_propagation(figure: Figure, view: View) -> str:
    from polhode.booms.modes import modes  # loads Numba

    chosen, extent = _after_last_event(view), ""
    if view.cases.outputs is not None:  # a spectrum needs consecutive outputs
        start_s, end_s = view["time_s"][chosen][[0, -1]]
        view = view.unthinned(start_s, MOST_OUTPUTS)
        chosen = view["time_s"] <= end_s
        extent = f" It is taken over the first {chosen.sum():,} of those outputs."
    rate, length = view.one("rate_deg_s")[chosen], view.one("boom_length_m")[chosen][-1]
    spin = norm(rate.mean(axis=0))
    mode_ratios = modes(_final_spacecraft(view, length), spin_rate_deg_s=spin).frequency_ratio
    _draw(figure, view.one("time_s")[chosen], rate, mode_ratios)
    return (
        "The hub's rate after the last event, and its spectrum, with the modes of the spacecraft "
        "as it then is. Peaks between the modes are their harmonics, sums and differences." + extent
    )


@as_plot(
    "ringing",
    _TITLE,
    *("gyro_time_s", "gyro_rate_deg_s", "frequency_ratio"),
    when=lambda view: view.single and "gyro_time_s" in view,
)
def of_telemetry(figure: Figure, view: View) -> str:
    time, rate = view.one("gyro_time_s"), view.one("gyro_rate_deg_s")
    if "event_time_s" in view:
        start = np.nan_to_num(view.one("event_time_s"), nan=-np.inf)
    else:  # a result of the first releases
        start = find_lines(time, rate).start_s
    ringing = np.flatnonzero(np.isfinite(rate).all(axis=1) & (time >= start))
    chosen = ringing[max(passes(time[ringing]), key=len)]
    _draw(figure, time[chosen], rate[chosen], view.one("frequency_ratio"))
    return (
        "The gyro's readings in the longest pass and their spectrum, with the modes at the best "
        "estimate. Other peaks are harmonics, sums and differences; a mode may be too faint to see."
    )
