"""Operations: the axis with its deadband and slews, the Sun's path and angle, eclipses and fuel."""

import tomllib
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from polhode.core.geometry import across, norm, sky_direction, transverse_axes, unit
from polhode.core.quantity import Floats
from polhode.time.clock import Clock
from polhode.time.instants import parse_time
from polhode_scenarios.scenario.exceedance import read_limits
from polhode_scenarios.views.plots.plot import always, as_plot
from polhode_scenarios.views.plots.spheres import Chart, azimuthal_equidistant
from polhode_scenarios.views.plots.style import BLUE, GREY, INK, ORANGE, ORDERED, RED
from polhode_scenarios.views.plots.thinning import spaced
from polhode_scenarios.views.plots.timeline import Timeline, draw_ends, draw_path
from polhode_scenarios.views.view import View

_MOST_TRACKS, _MOST_SLEWS = 30, 200
_YEAR_S = 365.25 * 86400
_DEADBAND = [f"propagate.deadband.{key}_deg" for key in ("ra", "dec", "angle")]
_HISTORIES = {
    "sun_angle_deg": "Sun angle (deg)",
    "fuel_kg": "fuel left (kg)",
    "shadow_time_s": "time in shadow\nso far (h)",
}


def _cone(axis: Floats, angle_deg: float) -> Floats:
    first, second = transverse_axes(axis)
    turn, angle = np.linspace(0, 2 * np.pi, 181)[:, None], np.radians(angle_deg)
    return np.cos(angle) * axis + np.sin(angle) * (np.cos(turn) * first + np.sin(turn) * second)


def _target(view: View, time_s: float) -> Floats:
    """Where a slew ends: at the target of the event of that time, or at the deadband's centre."""
    table = "propagate.deadband"
    for key in view.settings:
        event = key.removesuffix(".ra_deg")
        if (
            fnmatchcase(key, "propagate.events.*.ra_deg")
            and view.settings[f"{event}.time_s"] == time_s
        ):
            table = event
    return sky_direction(view.settings[f"{table}.ra_deg"], view.settings[f"{table}.dec_deg"])


def _with_slews(view: View, times: Floats, track: Floats) -> tuple[Floats, Floats, Floats]:
    """The times and directions of one case with a gap at each slew, and `[slew, end, xyz]`.

    A slew is drawn at its true length, from the side on which the last output before it lies.
    """
    slews = []
    made = zip(view.get("slew_time_s", []), view.get("slew_angle_deg", []), strict=False)
    for time, angle in [each for each in made if np.isfinite(each[0])][:_MOST_SLEWS]:
        place, target = int(np.searchsorted(times, time, side="right")), _target(view, time)
        side, start = across(track[max(place - 1, 0)], target), np.full(3, np.nan)
        if norm(side) > 1e-9:
            start = np.cos(np.radians(angle)) * target + np.sin(np.radians(angle)) * unit(side)
        times = np.insert(times, place, [time] * 3)
        track = np.insert(track, place, [start, np.full(3, np.nan), target], axis=0)
        slews.append([start, target])
    return times, track, np.reshape(slews, (-1, 2, 3))


def _draw_axis(axes: Axes, chart: Chart, view: View, tracks: Floats, shades: Normalize) -> None:
    times = view["time_s"][spaced(len(view["time_s"]), tracks.shape[1])]
    if not view.single:
        for track in azimuthal_equidistant(tracks, chart.frame):
            axes.plot(
                *track.T, ".", color=BLUE, ms=1.5, mew=0, alpha=0.5, label="some cases' outputs"
            )
        return
    times, track, slews = _with_slews(view, times, tracks[0])
    points = azimuthal_equidistant(track, chart.frame)
    draw_path(axes, points, times / view["time_s"][-1] * (shades.vmax or 1.0), shades)
    for ends in slews:
        arc = azimuthal_equidistant(np.linspace(ends[0], ends[1], 17), chart.frame)
        axes.plot(*arc.T, color=RED, lw=0.7, ls="--", marker="o", markevery=[0], ms=3, label="slew")
    draw_ends(axes, points)


def _draw_sun(axes: Axes, chart: Chart, view: View, time_unit_s: float, shades: Normalize) -> None:
    from polhode.environment.sunlight import Sunlight  # loads Numba

    span_s = min(float(view["time_s"][-1]), _YEAR_S)
    seconds = np.linspace(0.0, span_s, 366)
    sun = Sunlight(Clock(parse_time(str(view["epoch"]))), span_s).direction(seconds)
    points = azimuthal_equidistant(sun, chart.frame)
    points[1:][np.linalg.norm(np.diff(points, axis=0), axis=-1) > 30] = np.nan  # round the antipode
    axes.plot(*points.T, color=ORANGE, lw=5, alpha=0.5, label="the Sun's path")
    draw_path(axes, points, seconds / time_unit_s, shades)
    axes.plot(
        *points[0],
        "*",
        color=ORANGE,
        mec=INK,
        mew=0.5,
        ms=10,
        zorder=5,
        label="the Sun at the start",
    )


def _draw_charts(figure: Figure, charts: list[Axes], view: View, timeline: Timeline) -> None:
    """Close to the axis and, if there is a second, out to the Sun."""
    outputs = spaced(len(timeline.time), 3000 if view.single else 400)
    momentum = view["momentum_n_m_s"][spaced(len(view), _MOST_TRACKS)][:, outputs]
    tracks = momentum / np.where(norm(momentum) > 0, norm(momentum), np.nan)[..., None]
    deadband, centre = None, np.nansum(tracks, axis=(0, 1))
    if all(key in view.settings for key in _DEADBAND):
        ra, dec, angle = (view.settings[key] for key in _DEADBAND)
        centre = sky_direction(ra, dec)
        deadband = _cone(centre, angle)
    chart, shades = Chart(centre), Normalize(0, timeline.time[-1])
    swept = not view.single and any(key in view.swept for key in _DEADBAND)
    for axes in charts:
        if deadband is not None:
            label = "nominal deadband" if swept else "deadband"
            axes.plot(*azimuthal_equidistant(deadband, chart.frame).T, color=INK, lw=1, label=label)
        whole_sky = axes is not charts[0]
        if whole_sky:
            points = azimuthal_equidistant(tracks, chart.frame).reshape(-1, 2)
            axes.plot(*points[spaced(len(points))].T, ".", color=BLUE, ms=2)
            _draw_sun(axes, chart, view, view["time_s"][-1] / timeline.time[-1], shades)
        else:
            _draw_axis(axes, chart, view, tracks, shades)
        extent = np.abs(axes.dataLim.get_points())
        reach = 1.12 * extent[np.isfinite(extent)].max(initial=1e-3)
        if reach > 20:
            axes.grid(False)
            chart.draw_graticule(axes)
        axes.set(xlim=(reach, -reach), ylim=(-reach, reach), aspect="equal")
        axes.set(xlabel="east of centre (deg)", ylabel="north of centre (deg)")
        title = f"The axis, about RA {chart.ascension:.2f}, Dec {chart.declination:z.2f} deg"
        axes.set_title("The Sun, about the same centre" if whole_sky else title)
    if view.single or len(charts) > 1:
        shown = ScalarMappable(shades, ORDERED)
        figure.colorbar(shown, ax=charts, label=timeline.short_label, aspect=35)


def _draw_history(axes: Axes, view: View, timeline: Timeline, name: str) -> None:
    scale = 3600.0 if name == "shadow_time_s" else 1.0
    timeline.draw(axes, view[name] / scale)
    axes.set(ylabel=_HISTORIES[name], xlim=(timeline.time[0], timeline.time[-1]))
    for limit in read_limits(tomllib.loads(view.attrs["scenario"]).get("limits", {})).values():
        for bound in filter(np.isfinite, limit.range if limit.source == name else ()):
            axes.axhline(bound / scale, color=RED, lw=1, ls="-.", label="limit")
    if view.single and "slew_time_s" in view:
        for time in view.one("slew_time_s")[:_MOST_SLEWS]:
            if np.isfinite(time):
                at = time * timeline.time[-1] / view["time_s"][-1]
                axes.axvline(at, color=GREY, lw=0.5, ls=":", label="time of a slew", zorder=1)


def _is_operated(view: View) -> bool:
    return "fuel_kg" in view or "sun" in view.settings.get("propagate.record", ())


@as_plot(
    "operations",
    "Operations",
    "momentum_n_m_s",
    "time_s",
    when=_is_operated,
    partial=True,
    leads=always,
)
def operations(figure: Figure, view: View) -> str:
    timeline, names = Timeline(view), [name for name in _HISTORIES if name in view]
    charts = ["axis", "sun" if "epoch" in view else "axis"]
    layout: list[Any] = [charts, *([name, name] for name in names)]
    heights = [3.0, *(1.4 if name == "sun_angle_deg" else 0.9 for name in names)]
    figure.set_figheight(0.9 + sum(heights) + 0.15 * len(names))
    panels = figure.subplot_mosaic(layout, height_ratios=heights)
    _draw_charts(figure, [panels[name] for name in dict.fromkeys(charts)], view, timeline)
    for name in names:
        _draw_history(panels[name], view, timeline, name)
        panels[name].tick_params(labelbottom=name == names[-1])
        panels[name].set_xlabel(timeline.label if name == names[-1] else "")
    figure.align_ylabels([panels[name] for name in names])
    return (
        "The direction of the angular momentum and of the Sun, on azimuthal equidistant charts as "
        "seen from inside the celestial sphere. A slew is drawn at its true length, from the side "
        "of the last output before it. The histories join the outputs; the summary and "
        "the limits also allow for the motion between them."
    )
