"""What a result keeps of the surface: a picture of it, and its torque from every direction."""

import dataclasses
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np

from polhode.attitude.history import SpinHistory
from polhode.attitude.settings import Propagation
from polhode.core.geometry import across, norm, sky_direction, transverse_axes, unit
from polhode.core.quantity import Floats, floats
from polhode.mass.properties import mass_properties
from polhode.shape.directions import values_at
from polhode.shape.tables import shape_of
from polhode.shape.torques import torque_spline, weights
from polhode.spacecraft import Spacecraft

LONGITUDES_DEG, LATITUDES_DEG = np.linspace(-180, 180, 121), np.linspace(-90, 90, 61)
_STARTS, _DESCENTS = 300, 400
_SAME = 0.1  # rad
_MOST_STABLE = 32
_PREFIXES = "shape_", "torque_map", "stable_", "map_", "medium"


def with_shape(
    history: SpinHistory,
    spacecraft: Spacecraft,
    settings: Propagation,
    datasets: Collection[str] | None,
    once: Callable[[str, Callable[[], Any]], Any] | None = None,
) -> SpinHistory:
    """Add the shape's datasets to a single case, if it is tabulated or `record` asks for them.

    `once(key, make)` keeps the maps for the other windows of the run.
    """
    surface = spacecraft.surface
    if not surface or np.size(history.status) > 1:
        return history
    if not ("shape" in settings.record or (settings.surface_media and surface.is_tabulated)):
        return history
    if datasets is not None and not any(name.startswith(_PREFIXES) for name in datasets):
        return history
    make = partial(_shape_outputs, spacecraft.select(0), settings, bool(np.ndim(history.status)))
    return dataclasses.replace(history, **(once("shape", make) if once else make()))


def _shape_outputs(
    spacecraft: Spacecraft, settings: Propagation, has_cases: bool
) -> dict[str, Any]:
    assert spacecraft.surface
    surface, acting = spacecraft.surface, settings.surface_media or ["air"]
    shape, cm = shape_of(surface), np.nan_to_num(mass_properties(spacecraft).cm_m).reshape(3)
    grid = sky_direction(*np.meshgrid(LONGITUDES_DEG, LATITUDES_DEG))
    maps, stable = [], []
    for medium in acting:
        speed_ratio = surface.speed_ratio if medium == "air" else None
        parts = shape.splines(None if speed_ratio is None else floats(speed_ratio).item())
        spline = torque_spline(parts, weights(surface, medium, 1)[0], cm, np.eye(3))
        maps.append(values_at(spline, grid))
        stable.append(_stable(lambda toward, own=spline: values_at(own, toward), maps[-1]))
    own: dict[str, Any] = {
        "shape_triangles_m": shape.triangles_m,
        "shape_shaded": shape.shaded.astype(np.int8),
        "shape_shaded_from": shape.shaded_from,
        "shape_cm_m": cm,
        "torque_map_m3": np.array(maps),
        "stable_direction": np.array(stable),
    }
    if has_cases:
        own = {name: values[None] for name, values in own.items()}
    own |= {"map_longitude_deg": LONGITUDES_DEG, "map_latitude_deg": LATITUDES_DEG}
    return own | {"medium": np.array(acting)}


def _stable(torque: Any, sampled: Floats) -> Floats:
    """The directions of the flow to which the torque turns the body back, whatever its inertia."""
    found, scale = np.full((_MOST_STABLE, 3), np.nan), np.abs(sampled).max()
    if not scale > 0:
        return found

    def restoring(toward: Floats) -> Floats:
        return np.cross(toward, torque(toward)) / scale

    count = np.arange(_STARTS)
    toward = sky_direction(137.508 * count, np.degrees(np.arcsin(2 * (count + 0.5) / _STARTS - 1)))
    for step in np.geomspace(0.3, 0.03, _DESCENTS):
        toward = unit(toward + step * restoring(toward))
    sides = np.array([sign * axis for axis in transverse_axes(toward) for sign in (1, -1)])
    back = (across(restoring(unit(toward + _SAME / 2 * sides)), toward) * sides).sum(axis=-1)
    toward = toward[(norm(restoring(toward)) < 1e-3) & (back.max(axis=0) < -1e-4)]
    for row in range(_MOST_STABLE):
        if len(toward):
            found[row], toward = toward[0], toward[norm(toward - toward[0]) > _SAME]
    return found
