"""The direction of the angular momentum on the celestial sphere."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from polhode.core.geometry import angle_between, norm, sky_angles_deg, sky_direction
from polhode.core.quantity import Floats
from polhode_scenarios.views.plots.bands import draw_dots
from polhode_scenarios.views.plots.style import FAINT, GREY, widen_flat
from polhode_scenarios.views.plots.thinning import spaced
from polhode_scenarios.views.plots.timeline import (
    Timeline,
    draw_ends,
    draw_path,
    has_torques,
    history_plot,
)
from polhode_scenarios.views.view import View

_MOST_TRACKS, _MOST_ENDS = 40, 2000


def without_wraps(angle_deg: Floats) -> Floats:
    """From 0 to 360 along the last axis, with a gap where a line would jump across."""
    angle_deg = angle_deg % 360
    jumps = np.abs(np.diff(angle_deg, prepend=angle_deg[..., :1])) > 180
    return np.where(jumps, np.nan, angle_deg)


def azimuthal_equidistant(vectors: Floats, frame: Floats) -> Floats:
    """Degrees from the last row of `frame`, toward each of its first two."""
    across = vectors @ frame[:2].T
    size = np.maximum(np.linalg.norm(across, axis=-1), 1e-300)
    return across * (np.degrees(angle_between(vectors, frame[2])) / size)[..., None]


class _Chart:
    """The azimuthal equidistant chart about a direction, which is regular at the poles."""

    def __init__(self, centre: Floats) -> None:
        self.ascension, self.declination = map(float, sky_angles_deg(centre))
        self.centre = sky_direction(self.ascension, self.declination)
        east = sky_direction(self.ascension + 90, 0)
        self.frame = np.array([east, np.cross(self.centre, east), self.centre])
        """East, north and the centre, as rows."""

    def draw_graticule(self, axes: Axes) -> None:
        turn = np.linspace(0, 360, 181)
        meridians = [sky_direction(a, turn / 2 - 90) for a in range(0, 360, 30)]
        label = "every 30 deg of RA, 15 of Dec"
        for line in (*meridians, *(sky_direction(turn, d) for d in range(-75, 90, 15))):
            points = azimuthal_equidistant(line, self.frame)
            points[np.linalg.norm(points, axis=-1) > 165] = np.nan
            axes.plot(*points.T, color=FAINT, lw=0.6, zorder=0, label=label)
        halo = [withStroke(linewidth=2, foreground="white")]
        for name, sign in (("north", 1), ("south", -1)):
            pole = tuple(azimuthal_equidistant(np.array([0.0, 0.0, sign]), self.frame))
            axes.plot(*pole, "+", color=GREY)
            text = axes.annotate(f"{name} pole", pole, (4, 4), textcoords="offset points")
            text.set(size=7, color=GREY, path_effects=halo, zorder=5)


@history_plot("sky", "The spin axis on the sky", "momentum_n_m_s", when=has_torques)
def sky(figure: Figure, view: View) -> str:
    timeline, momentum = Timeline(view), view["momentum_n_m_s"]
    figure.set_figheight(3.9)
    layout: list[Any] = [["chart", "ascension"], ["chart", "declination"]]
    panels = figure.subplot_mosaic(layout, width_ratios=[1.15, 1])
    indices = spaced(len(timeline.time), 3000 if view.single else 200)
    directions = momentum[:, indices] / np.maximum(norm(momentum[:, indices]), 1e-300)[..., None]
    chart, axes = _Chart(np.nansum(directions, axis=(0, 1))), panels["chart"]
    points = azimuthal_equidistant(directions, chart.frame)
    if view.single:
        path = draw_path(axes, points[0], timeline.time[indices])
        figure.colorbar(path, ax=axes, label=timeline.short_label, aspect=35)
        draw_ends(axes, points[0])
    elif timeline.lines:
        for track, style in zip(points, timeline.lines, strict=True):
            axes.plot(*track.T, marker="o", markevery=[-1], **style)
    else:
        for track in points[spaced(len(points), _MOST_TRACKS)]:
            axes.plot(*track.T, color=GREY, lw=0.5, alpha=0.4, label="some tracks")
        east, north = points[spaced(len(points), _MOST_ENDS), -1].T
        draw_dots(axes, east, north)
        axes.lines[-1].set_label("ends")
    reach = 1.15 * np.nanmax(np.abs(points), initial=1e-6)
    axes.set(xlim=(reach, -reach), ylim=(-reach, reach), aspect="equal")
    axes.set(xlabel="east of centre (deg)", ylabel="north of centre (deg)")
    axes.set_title(f"Centre: RA {chart.ascension:.2f}, Dec {chart.declination:z.2f} deg (GCRS)")
    if reach > 10:
        axes.grid(False)
        chart.draw_graticule(axes)

    ascension, declination = sky_angles_deg(momentum)
    # About the centre, so that a track across 0 deg stays in one piece.
    ascension = ascension - chart.ascension + 180
    ascension = without_wraps(ascension) if timeline.individual else ascension % 360
    timeline.draw(panels["ascension"], ascension + chart.ascension - 180)
    timeline.draw(panels["declination"], declination)
    panels["ascension"].set_ylabel("right ascension (deg)")
    panels["ascension"].yaxis.set_major_formatter(lambda angle, _: f"{round(angle, 9) % 360:.10g}")
    panels["ascension"].tick_params(labelbottom=False)
    panels["ascension"].sharex(panels["declination"])
    panels["declination"].set(xlabel=timeline.label, ylabel="declination (deg)")
    for name in ("ascension", "declination"):
        widen_flat(panels[name], 1e-6)
    figure.align_ylabels()
    return (
        "The direction of the angular momentum, which the spin axis circles at the nutation angle. "
        "The chart is azimuthal equidistant, as seen from inside the celestial sphere."
    )
