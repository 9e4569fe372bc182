"""The surface with its shadows, and its torque from every direction."""

from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from polhode.core.geometry import dot, norm, sky_angles_deg, sky_direction, unit
from polhode.core.quantity import Floats
from polhode_scenarios.views.plots.plot import as_plot
from polhode_scenarios.views.plots.style import BLUE, DENSITY, GREY, INK, ORANGE, RED, length_unit
from polhode_scenarios.views.view import View

_CORNERS_DEG = np.repeat([55, 125, 235, 305], 2), np.tile([25, -25], 4)  # from where to look
_LIT, _SHADED, _AWAY = np.array([to_rgb(colour) for colour in (ORANGE, BLUE, "#c9ced6")])
_EXPOSURES = {"reached": _LIT, "hidden by other parts": _SHADED, "turned away": _AWAY}
_MEDIA = {
    "air": ("Air, flying toward", r"torque / $\mathdefault{\rho u^2}$ (m³)"),
    "sun": ("Light from", "torque / pressure (m³)"),
}
_AXES = {"+X": (0, 0), "+Y": (90, 0), "−Y": (-90, 0), "−X": (174, 0), "+Z": (0, 84), "−Z": (0, -84)}  # noqa: RUF001
_SURFACE = ("shape_triangles_m", "shape_shaded", "shape_shaded_from")
_MAP = ("medium", "map_longitude_deg", "map_latitude_deg", "torque_map_m3", "stable_direction")


def _has_shape(view: View) -> bool:
    return view.single and "shape_cm_m" in view


def _draw_surface(axes: Any, view: View, eye: Floats) -> None:
    corners, light = view.one("shape_triangles_m").astype(float), view.one("shape_shaded_from")
    normals = unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    right = unit(np.cross([0.01, 0.0, 1.0], eye))
    name, scale = length_unit(np.ptp(corners, axis=(0, 1)).max())
    screen = scale * np.array([right, np.cross(eye, right)]).T
    colours: Any = np.where((normals @ light > 0)[:, None], _LIT, _AWAY)
    colours[view.one("shape_shaded") == 1] = _SHADED
    colours *= 0.6 + 0.4 * np.abs(normals @ unit(eye + 0.4 * right + [0, 0, 0.6]))[:, None]
    seen = np.flatnonzero(normals @ eye > 0)
    seen = seen[np.argsort(corners[seen].mean(axis=1) @ eye)]
    style: dict[str, Any] = {"linewidths": 0.25, "rasterized": True}
    axes.add_collection(PolyCollection(corners[seen] @ screen, color=colours[seen], **style))
    cm, size = view.one("shape_cm_m") @ screen, scale * norm(np.ptp(corners, axis=(0, 1)))
    axes.plot(*cm, "o", color=RED, mec="white", ms=7, label="centre of mass")
    base = (corners @ screen).min(axis=(0, 1)) - 0.12 * size
    for label, way, colour in (
        *zip("XYZ", np.eye(3), [GREY] * 3, strict=True),
        ("source", light, INK),
    ):
        tip, arrow = base + 0.14 * size * (way @ screen) / scale, "->" if colour == INK else "<-"
        props = {"arrowstyle": arrow, "color": colour, "shrinkB": 0}
        text: dict[str, Any] = {"color": colour, "size": 7, "ha": "center", "va": "center"}
        axes.annotate(label, base, tip, arrowprops=props, **text)
        axes.update_datalim([base, tip])
    axes.autoscale_view()
    axes.set(aspect="equal", adjustable="datalim", xlabel=name)
    axes.grid(False)


@as_plot("shape", "The surface and its shadows", *_SURFACE, when=_has_shape, partial=True)
def _shape(figure: Figure, view: View) -> str:
    figure.set_figheight(3.6)
    corners, pair = view.one("shape_triangles_m").astype(float), figure.subplots(1, 2)
    areas = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    shaded, eyes = view.one("shape_shaded") == 1, sky_direction(*_CORNERS_DEG)
    shown = np.maximum(areas @ eyes.T, 0.0)
    lit = int(np.argmax(((areas @ view.one("shape_shaded_from") > 0) & ~shaded) @ shown))
    other = (shaded + 1e-6) @ shown * (eyes[:, 2] != eyes[lit, 2])
    for axes, eye in zip(pair, eyes[[lit, int(np.argmax(other))]], strict=True):
        _draw_surface(axes, view, eye)
    for label, colour in _EXPOSURES.items():
        pair[0].fill([], [], color=colour, label=label)
    caption = "The surface from above and below, for the direction that gives the most shadow."
    if not view.settings.get("spacecraft.surface.shadowing"):
        caption += " This run ignored shadowing."
    return caption


@as_plot("torque-map", "Torque over all directions", *_MAP, when=_has_shape, partial=True)
def _torque_map(figure: Figure, view: View) -> str:
    longitude, latitude, media = view["map_longitude_deg"], view["map_latitude_deg"], view["medium"]
    figure.set_figheight(3.1 * len(media))
    toward = sky_direction(*np.meshgrid(longitude, latitude))
    east = sky_direction(*np.meshgrid(longitude + 90, 0 * latitude))
    arrows = slice(3, -2, 4), slice(2, None, 5)
    for index, axes in enumerate(figure.subplots(len(media), squeeze=False)[:, 0]):
        torque, (title, label) = view.one("torque_map_m3")[index], _MEDIA[str(media[index])]
        size = norm(torque)
        mesh = axes.pcolormesh(longitude, latitude, size, cmap=DENSITY, vmin=0, rasterized=True)
        figure.colorbar(mesh, ax=axes, label=label, aspect=25)
        drift = np.cross(toward, torque)
        if np.abs(drift).max() > 0:
            parts = dot(drift, east)[arrows], dot(drift, np.cross(toward, east))[arrows]
            axes.quiver(
                longitude[arrows[1]], latitude[arrows[0]], *parts, color=ORANGE, width=0.003
            )
        along, up = sky_angles_deg(view.one("stable_direction")[index])
        style: dict[str, Any] = {"color": RED, "mec": "white", "ms": 9, "clip_on": False}
        axes.plot((along + 180) % 360 - 180, up, "o", label="stable", zorder=4, **style)
        box = {"fc": "white", "lw": 0, "pad": 1}
        for name, place in _AXES.items():
            axes.annotate(name, place, ha="center", va="center", size=8, bbox=box)
        axes.set(title=f"{title} a direction in the body", xlim=(-180, 180), ylim=(-90, 90))
        axes.set(xlabel="longitude (deg)", ylabel="latitude (deg)", xticks=range(-180, 181, 90))
        axes.grid(False)
    return (
        "The torque's magnitude. Arrows show which way it starts to move that direction across "
        "the body; the other torques and the inertia are left out."
    )


PLOTS = (_shape, _torque_map)
