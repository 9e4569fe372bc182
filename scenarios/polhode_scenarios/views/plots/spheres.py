"""The direction of the angular momentum: on the celestial sphere, and in the body as a polhode."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke

from polhode.core.geometry import (
    angle_between,
    norm,
    sky_angles_deg,
    sky_direction,
    transverse_axes,
    unit,
)
from polhode.core.quantity import Floats
from polhode_scenarios.views.plots.bands import draw_dots
from polhode_scenarios.views.plots.style import FAINT, GREY, INK, ORDERED, RED, widen_flat
from polhode_scenarios.views.plots.thinning import spaced
from polhode_scenarios.views.plots.timeline import (
    Timeline,
    draw_ends,
    draw_path,
    has_polhodes,
    has_torques,
    history_plot,
)
from polhode_scenarios.views.view import View

_MOST_TRACKS, _MOST_ENDS = 40, 2000
_NAMES = ("major", "intermediate", "minor")
_TURN = np.linspace(0, 2 * np.pi, 361)
_MOST_POLHODES = 24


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


class Chart:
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
    chart, axes = Chart(np.nansum(directions, axis=(0, 1))), panels["chart"]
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


def polhode_curve(axis: int, sign: float, to_middle: float, to_other: float) -> Floats:
    """A polhode about the major (0) or minor (2) axis, in principal axes.

    Seen down that axis it is an ellipse, whose semi-axes toward the intermediate axis and the
    remaining one are the sines of the greatest and the least nutation angle.
    """
    points = np.empty((len(_TURN), 3))
    points[:, 1], points[:, 2 - axis] = to_middle * np.cos(_TURN), to_other * np.sin(_TURN)
    along_squared = 1 - points[:, 1] ** 2 - points[:, 2 - axis] ** 2
    points[:, axis] = sign * np.sqrt(np.maximum(along_squared, 0))
    return points


def _energy_curves(moments: Floats) -> tuple[list[Floats], list[Floats]]:
    """Polhodes about 10 deg apart, and the separatrix."""
    curves, separatrix, inverse = [], [], 1 / moments
    for axis in (0, 2):
        flatness = np.sqrt((inverse[1] - inverse[axis]) / (inverse[2 - axis] - inverse[axis] or 1))
        for sign in (1, -1):
            sines = np.sin(np.radians(np.arange(10, 90, 10)))
            curves += [polhode_curve(axis, sign, s / flatness, s) for s in sines if s < flatness]
            if axis == 0:
                separatrix.append(polhode_curve(axis, sign, 1, flatness))
    return curves, separatrix


class Motion:
    """In principal axes: points while the phase is known, and whole polhodes after that."""

    def __init__(self, view: View, timeline: Timeline) -> None:
        self.moments, self.axes = view.one("principal_moments_kg_m2"), view.one("principal_axes")
        momentum = view.one("rate_deg_s") @ self.axes.T * self.moments
        finite, known = np.isfinite(momentum).all(axis=1), timeline.phase_known[0]
        exact = np.flatnonzero(finite & known & momentum.any(axis=1))
        exact = exact[spaced(len(exact), 3000)]
        self.points, self.times = unit(momentum[exact]), timeline.time[exact]
        self.joined = not timeline.undersampled and bool(
            (norm(np.diff(self.points, axis=0)) < 0.4).all()
        )
        circled = (view.one("spin_axis") * view.one("spin_sense")[:, None])[finite] @ self.axes.T
        self.pole = np.nan_to_num(circled[-1]).round() if len(circled) else np.zeros(3)
        self.circles_last_pole = circled[np.cumsum(finite)[exact] - 1] @ self.pole > 0.5
        self.polhodes: list[tuple[float, Floats]] = []
        if "nutation_envelope_deg" in view and (lost := np.flatnonzero(~known[finite])).size:
            angles, times = view.one("nutation_envelope_deg")[finite], timeline.time[finite]
            # Evenly in how far the polhode has moved, so that a quick change is not skipped.
            moved = np.cumsum(np.abs(np.diff(angles[lost], axis=0, prepend=0)[1:]).sum(axis=1))
            levels = np.linspace(0, moved[-1:].sum(), _MOST_POLHODES)
            marks = np.searchsorted(np.append(0, moved), levels)
            for index in lost[np.union1d(marks, [len(lost) - 1])]:
                axis = 0 if abs(circled[index, 0]) >= abs(circled[index, 2]) else 2
                least, greatest = np.sin(np.radians(angles[index]))
                curve = polhode_curve(axis, np.sign(circled[index, axis]), greatest, least)
                self.polhodes.append((times[index], curve))

    def name(self, axis: int, sign: float) -> str:
        """The name of an end of a principal axis, with the body axis that it lies near."""
        direction = sign * self.axes[axis]
        near = int(np.abs(direction).argmax())
        body = f" ({'+' if direction[near] > 0 else '-'}{'xyz'[near]})"
        return _NAMES[axis] + body if abs(direction[near]) > 0.95 else _NAMES[axis]


def _draw(axes: Axes, motion: Motion, camera: Floats, shades: ScalarMappable, angles: bool) -> None:
    """The hemisphere that faces `camera[2]`, orthographic or, with `angles`, equidistant."""

    def projected(points: Floats, side: int = 1) -> Floats:
        flat = azimuthal_equidistant(points, camera) if angles else points @ camera[:2].T
        return np.where((side * points @ camera[2] >= -1e-9)[:, None], flat, np.nan)

    curves, separatrix = _energy_curves(motion.moments)
    for curve in curves:
        axes.plot(*projected(curve).T, color="#c3c9d2", lw=0.5, label="constant energy")
    for curve in separatrix:
        axes.plot(*projected(curve).T, color=RED, lw=0.7, ls="--", label="separatrix", zorder=2.5)
    for time, curve in motion.polhodes:
        axes.plot(*projected(curve).T, color=shades.to_rgba(np.array(time)), lw=1.2)
    if len(motion.points):
        draw_path(axes, projected(motion.points), motion.times, shades.norm, motion.joined)
        if not angles:
            axes.plot(*projected(motion.points, -1).T, ".", color=GREY, ms=1, alpha=0.25, zorder=1)
        ends = projected(motion.points[[0, -1]])
        draw_ends(axes, ends, last=not motion.polhodes)


@history_plot(
    "polhode",
    "The polhode on the momentum sphere",
    *("rate_deg_s", "principal_moments_kg_m2", "principal_axes", "spin_axis", "spin_sense"),
    "phase_known",
    when=has_polhodes,
)
def polhode(figure: Figure, view: View) -> str:
    timeline = Timeline(view)
    motion = Motion(view, timeline)
    shades = ScalarMappable(Normalize(0, timeline.time[-1]), ORDERED)
    figure.set_figheight(3.4)
    sphere, near = figure.subplots(1, 2, width_ratios=[1.5, 1])

    visited = np.concatenate([motion.points, *(curve for _, curve in motion.polhodes)])
    signs = np.where(motion.pole, motion.pole, np.where(visited.sum(axis=0) < -1e-6, -1, 1))
    eye = unit(signs * np.where(motion.pole, 1.0, [0.62, 0.5, 0.62]))
    # The principal axes are a right-handed set, so the picture is the body and not its mirror.
    right = unit(np.cross([0, 0, signs[2]], eye))
    camera = np.array([right, np.cross(eye, right), eye])
    sphere.add_patch(Circle((0, 0), 1, fc="#f6f8fa", ec=GREY, lw=0.7, zorder=0))
    _draw(sphere, motion, camera, shades, angles=False)
    for axis in range(3):
        tip = camera[:2, axis] * signs[axis]
        far = tip * 1.1 / np.hypot(*tip)
        sphere.plot(*np.transpose([tip, far]), color=INK, lw=0.8, marker=".", markevery=[0])
        place: dict[str, Any] = {"ha": "center", "va": "bottom" if far[1] > 0 else "top"}
        if axis < 2:
            place["ha"] = "left" if far[0] > 0 else "right"
        text = motion.name(axis, signs[axis])
        sphere.text(*(1.02 * far), text.replace(" ", "\n") if axis < 2 else text, **place)
    sphere.set(xlim=(-1.45, 1.45), ylim=(-1.1, 1.25), aspect="equal")
    sphere.set_axis_off()

    axis = int(np.abs(motion.pole).argmax())
    pole = np.eye(3)[axis] * signs[axis]
    first = np.eye(3)[1] if axis != 1 else transverse_axes(pole)[0]
    camera = np.array([first, np.cross(pole, first), pole])
    _draw(near, motion, camera, shades, angles=True)
    # A nearly symmetric body has very thin polhodes, so each direction gets its own scale.
    last = [curve for _, curve in motion.polhodes if (curve @ pole > 0).all()]
    close = np.concatenate([*last, motion.points[motion.circles_last_pole]])
    sines = np.abs(close @ camera[:2].T).max(axis=0, initial=0).clip(0, 1)
    reach = np.clip(1.2 * np.degrees(np.arcsin(sines)), 1e-3, 92)
    if reach.max() < 4 * reach.min():
        reach[:] = reach.max()
    near.set_box_aspect(1)
    toward = [int(np.abs(row).argmax()) for row in camera[:2]]
    x, y = (motion.name(i, row[i]) for i, row in zip(toward, camera, strict=False))
    near.set(xlim=(-reach[0], reach[0]), ylim=(-reach[1], reach[1]))
    near.set(xlabel=f"deg toward {x}", ylabel=f"deg toward {y}")
    near.set_title(f"Seen along the final axis: {motion.name(axis, signs[axis])}")
    near.grid(False)
    near.locator_params(nbins=5)
    figure.colorbar(shades, ax=near, label=timeline.short_label, aspect=30, shrink=0.75)
    caption = (
        "The direction of the body's angular momentum in its principal axes. Without torque or "
        "damping it would stay on one curve; damping carries it toward the major axis."
    )
    if motion.polhodes:
        caption += " Once averaging has lost the phase, whole polhodes are drawn at selected times."
    return caption
