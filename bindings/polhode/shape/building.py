"""Makes a surface's tables, which takes some seconds, and the small triangles of its picture."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from polhode.core.geometry import norm, transverse_axes, unit
from polhode.core.quantity import Floats, floats
from polhode.shape.directions import coefficients, nodes
from polhode.shape.exposure import (
    PROBES,
    STATIC_SUMS,
    Sides,
    Views,
    add_sums,
    as_parts,
    exposed,
    facing,
    log,
    no_sums,
    unshaded,
)
from polhode.shape.facets import rectangle, surface_parts
from polhode.shape.patches import patches
from polhode.shape.repair import NO_SIDE, Mesh, area_vectors, repaired
from polhode.shape.symmetry import impose_mirrors, impose_reciprocity
from polhode.spacecraft.surface import Surface
from polhode_engine.shape.cube import TERMS

_NOTABLY_BURIED = 0.01
_REPAIRS = {
    "degenerate": "{:,} facets without an area were left out",
    "repeated": "{:,} repeated facets count once",
    "flipped": "{:,} facets faced inward and were turned",
    "open": "{:,} edges are open, so the facets of their shells have two sides",
}
_FINEST = 1 / 60  # of the size
_MOST_ADDED_FACETS = 20_000


def build(surface: Surface, with_damping: bool) -> dict[str, Any]:
    """The fields of a `Shape`, for one case."""
    log.info("tabulating the surface (first use only)")
    materials, parts = len(surface.all_materials()), list(surface_parts(surface))
    sums = no_sums(materials, with_damping)
    error, notes = no_sums(2, False), []
    picture = [np.empty((0, 3, 3)), np.empty(0, bool), unit([1.0, 1.0, 1.0])]
    if parts:
        mesh = repaired(parts)
        gathered = patches(mesh)
        sums, sides, views = exposed(mesh, gathered, surface.shadowing, materials, with_damping)
        error[1] = -unshaded(gathered.area_m2, gathered.normal, gathered.centre_m, gathered.sides)
        if surface.shadowing:
            error[0, :4] = impose_reciprocity(sums)
        impose_mirrors(mesh, sums, error)
        # The facets are not mirrored, so that a symmetry that is only approximate counts as error.
        vectors = area_vectors(mesh.corners)
        error[1] += unshaded(norm(vectors), unit(vectors), mesh.corners.mean(axis=1), mesh.sides)
        picture, notes = [*drawn(mesh, sides, views)], [*_notes(surface, mesh, sides)]
    if surface.panels:
        flat = _panels(surface)
        add_sums(sums, flat, facing(flat.normal))
        squares = [_square(*each) for each in zip(*flat[:3], strict=True)]
        picture[0] = np.concatenate([picture[0], *squares])
        picture[1] = np.append(picture[1], np.zeros(2 * len(squares), bool))
    return {
        "parts": as_parts(sums).astype(np.float32),
        "damping_sums": sums[:, STATIC_SUMS:].copy(),
        "patch_error": coefficients(as_parts(error)).reshape(-1, TERMS),
        "triangles_m": picture[0].astype(np.float32),
        "shaded": picture[1],
        "shaded_from": picture[2],
        "notes": np.array(notes, np.str_),
    }


def _panels(surface: Surface) -> Sides:
    given = [(panel.area_m2, unit(panel.normal), panel.position_m) for panel in surface.panels]
    area, normal, centre = (floats(column) for column in zip(*given, strict=True))
    places = {prefix: number for number, (prefix, _) in enumerate(surface.all_materials())}
    numbers = np.array([places.get(f"panels[{n}].", 0) for n in range(len(area))])
    order = np.argsort(numbers, kind="stable")
    return Sides(area[order], normal[order], centre[order], numbers[order])


def _square(area: float, normal: Floats, centre: Floats) -> Floats:
    first = transverse_axes(normal)[0]
    return rectangle(centre, np.sqrt(area) * np.array([first, np.cross(normal, first)]))


def _notes(surface: Surface, mesh: Mesh, sides: Sides) -> Iterator[str]:
    if surface.mesh is not None:
        repairs = mesh.repairs | {"open": mesh.repairs["open"] - 4 * len(surface.plates)}
        done = [_REPAIRS[kind].format(count) for kind, count in repairs.items() if count > 0]
        buried = 1 - sides.area_m2.sum() / norm(area_vectors(mesh.corners)).sum()
        if buried > _NOTABLY_BURIED:
            done.append(f"{100 * buried:.0f} % of the area is inside other parts and was left out")
        if done:
            yield f"spacecraft.surface.mesh was repaired: {'; '.join(done)}"
    if surface.shadowing and surface.panels:
        yield (
            "spacecraft.surface.panels have no outline, so they neither cast nor receive shadows: "
            "give them as plates"
        )


def _divided(corners: Floats, longest_m: float) -> Floats:
    most = len(corners) + _MOST_ADDED_FACETS
    while len(corners) < most:
        lengths = norm(corners - np.roll(corners, -1, axis=1))
        if not (long := lengths.max(axis=1) > max(longest_m, lengths.max() / 1.5)).any():
            break
        first = lengths[long].argmax(axis=1)[:, None]
        order = (first + np.arange(3)) % 3
        a, b, c = np.take_along_axis(corners[long], order[..., None], axis=1).swapaxes(0, 1)
        halves = (np.stack(three, axis=1) for three in ([a, (a + b) / 2, c], [(a + b) / 2, b, c]))
        corners = np.concatenate([corners[~long], *halves])
    return corners


def drawn(mesh: Mesh, sides: Sides, views: Views) -> tuple[Floats, NDArray[np.bool_], Floats]:
    """Outward triangles, which are shaded, and from where: the direction with the most shade."""
    probes = nodes()[0][PROBES]
    shaded = ~views.reached & (sides.normal @ probes.T > 0)
    # Weight by the view factor, so that crevices, which are always shaded, count for little.
    lost = (sides.area_m2 * views.view_factor) @ (shaded * (sides.normal @ probes.T))
    probe = int(np.argmax(lost + 1e-9 * mesh.size_m**2 * probes.sum(axis=1)))
    backs = mesh.corners[mesh.sides[:, 1] != NO_SIDE, ::-1]
    corners = _divided(np.concatenate([mesh.corners, backs]), _FINEST * mesh.size_m)
    reach = 0.1 * mesh.size_m
    tree = KDTree(np.hstack([sides.centre_m, reach * sides.normal]))
    away, side = tree.query(np.hstack([corners.mean(axis=1), reach * unit(area_vectors(corners))]))
    outer = away < reach / 2
    return corners[outer].astype(np.float32), shaded[side[outer], probe], probes[probe]
