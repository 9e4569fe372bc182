"""One case's surface as triangles, each side with the number of its material."""

import fnmatch
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from polhode.core.errors import InputError
from polhode.core.geometry import cross, norm, transverse_axes, unit
from polhode.core.keys import unknown_key
from polhode.core.quantity import Floats, floats
from polhode.formats.meshes.mesh import read_mesh
from polhode.formats.meshes.parts import Part
from polhode.spacecraft.solids import SurfaceCylinder
from polhode.spacecraft.surface import METRES, Surface
from polhode_engine.algebra.block import Integers

_AROUND, _RINGS = 96, 48
# So that a polygon has the perimeter, and so the mean width, of its circle.
_RADIUS_FACTOR = np.pi / _AROUND / np.sin(np.pi / _AROUND)


class SurfacePart(NamedTuple):
    """Triangles that are one part, and the materials of their fronts and backs."""

    corners: Floats
    front: int
    back: int


def _revolved(start: Floats, axis: Floats, heights: Floats, radii: Floats) -> Floats:
    turn, (x, y) = np.arange(_AROUND) * (2 * np.pi / _AROUND), transverse_axes(unit(axis))
    circle = _RADIUS_FACTOR * (np.outer(np.cos(turn), x) + np.outer(np.sin(turn), y))
    rings = start + heights[:, None, None] * axis + radii[:, None, None] * circle
    onward = np.roll(rings, -1, axis=1)
    lower = np.stack([rings[:-1], onward[:-1], onward[1:]], axis=2)[radii[:-1] > 0]
    upper = np.stack([rings[:-1], onward[1:], rings[1:]], axis=2)[radii[1:] > 0]
    return np.concatenate([lower, upper]).reshape(-1, 3, 3)


def _unit_sphere() -> Floats:
    """Enlarged to the area of the sphere, and so to its mean silhouette."""
    angles = np.linspace(0.0, np.pi, _RINGS + 1)
    profile = -np.cos(angles), np.append(np.sin(angles[:-1]), 0.0)
    corners = _revolved(np.zeros(3), np.array([0.0, 0.0, 1.0]), *profile)
    area = norm(cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])).sum() / 2
    return np.asarray(corners * np.sqrt(4 * np.pi / area))


def rectangle(centre: Floats, edges: Floats) -> Floats:
    """Two triangles, which turn from the first edge to the second."""
    signs = np.array([[[-1, -1], [1, -1], [1, 1]], [[-1, -1], [1, 1], [-1, 1]]])
    return np.asarray(centre + 0.5 * signs @ edges)


def _box(edges: Floats) -> Floats:
    faces, sides = [], np.diag(edges)
    for axis in range(3):
        across = np.roll(sides, -axis, axis=0)[1:]
        faces += [rectangle(sides[axis] / 2, across), rectangle(-sides[axis] / 2, across[::-1])]
    return np.concatenate(faces)


def _tube(part: SurfaceCylinder) -> Floats:
    radii: list[Any] = [part.radius_m, getattr(part, "end_radius_m", part.radius_m)]
    start = floats(part.start_m)
    axis = floats(part.end_m) - start
    return _revolved(start, axis, np.array([0.0, 0.0, 1.0, 1.0]), floats([0.0, *radii, 0.0]))


def _materials_of(parts: list[Part], surface: Surface) -> Integers:
    """A name may have wildcards, and the last that fits a part counts."""
    found = np.zeros(len(parts), np.int64)
    for name in surface.materials:
        fits = [
            any(own == name or fnmatch.fnmatch(own.lower(), name.lower()) for own in part.names)
            for part in parts
        ]
        if not any(fits):
            known = dict.fromkeys(own for part in parts for own in part.names)
            problem = unknown_key(name, known).replace("unknown key", "no part of the mesh", 1)
            raise InputError(problem, f"spacecraft.surface.materials.{name}")
        found[fits] = surface.material_number(f"materials.{name}")
    return found


def _unit_m(stated_m: float | None, given: str | None) -> float:
    """The length of the mesh's unit, which the file states or the user gives."""
    key = "spacecraft.surface.mesh_unit"
    if given is None:
        if stated_m is None:
            raise InputError("is required, as the mesh is not 3MF and so carries no unit", key)
        return stated_m
    if stated_m not in (None, METRES[given]):
        raise InputError(f"= {given!r}: the file's own unit is {stated_m:g} m; leave it out", key)
    return METRES[given]


def surface_parts(surface: Surface) -> Iterator[SurfacePart]:
    """Where two lie in one plane, the later is on top."""
    if surface.box_m is not None:
        yield SurfacePart(_box(floats(surface.box_m)), 0, 0)
    if surface.mesh is not None:
        parts = read_mesh(surface.mesh)
        numbers, unit_m = _materials_of(parts, surface), _unit_m(parts[0].unit_m, surface.mesh_unit)
        for index in np.argsort(numbers, kind="stable"):
            material = int(numbers[index])
            yield SurfacePart(parts[index].corners * unit_m, material, material)
    for kind in "cylinders", "cones":
        for number, tube in enumerate(getattr(surface, kind)):
            yield SurfacePart(_tube(tube), *[surface.material_number(f"{kind}[{number}]")] * 2)
    for number, sphere in enumerate(surface.spheres):
        corners = floats(sphere.position_m) + floats(sphere.radius_m) * _unit_sphere()
        yield SurfacePart(corners, *[surface.material_number(f"spheres[{number}]")] * 2)
    for number, plate in enumerate(surface.plates):
        key = f"plates[{number}]"
        sides = surface.material_number(key), surface.material_number(f"{key}.back", key)
        yield SurfacePart(rectangle(floats(plate.position_m), floats(plate.edges_m)), *sides)
