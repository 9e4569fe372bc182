"""The force and moment on a surface from every direction, in parts that no coefficient enters.

With d toward the flow or the light, c = n . d and A the area that is reached, the three parts of
the force are the sums of A c d, A c n and A c^2 n. Moments are about the body's origin.
"""

import functools
import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polhode.core.cores import available_cores
from polhode.core.geometry import dot, unit
from polhode.core.quantity import Floats
from polhode.shape import damping
from polhode.shape.directions import nodes
from polhode.shape.patches import Patches
from polhode.shape.repair import NO_SIDE, Mesh, area_vectors
from polhode_engine.algebra.block import Integers
from polhode_engine.shape.visibility import FACETS_PER_BOX, AtNodes, Facets, mask_hidden

log = logging.getLogger("polhode.shape")

PROBES = slice(17, None, 131)  # the nodes at which it is kept which patches are reached
STATIC_SUMS = 16
_BLOCK, _TASK = 32, 512  # patches that are summed at once, and that a thread takes at once
_GRAZING = 1e-6  # added to each cosine, so that a side that is edge-on counts as half exposed
_TOUCHING = 2e-6  # of the size; single precision is a tenth of that
_BURIED = 0.002  # view factor
_INNER = 0.3  # of what the other side sees: a side that sees less faces into an open shell
_LOG_INTERVAL_S = 3.0


class Sides(NamedTuple):
    """The sides of the patches that are outside."""

    area_m2: Floats
    normal: Floats
    centre_m: Floats
    material: Integers
    view_factor: Floats
    """The cosine-weighted share of its hemisphere that each sees."""
    reached: NDArray[np.bool_]
    """From each of the PROBES."""


@functools.cache
def _directions() -> AtNodes:
    toward = nodes()[0].T
    return np.vstack([toward, np.full(toward.shape[1], _GRAZING)]).astype(np.float32, order="C")


def cosines(normal: Floats, out: AtNodes | None = None) -> AtNodes:
    """max(n . d, 0) as `[side, node]`."""
    padded = np.column_stack([normal, np.ones(len(normal))]).astype(np.float32)
    found: AtNodes = np.matmul(padded, _directions(), out=out)
    return np.maximum(found, np.zeros_like(found[:1]), out=found)


def no_sums(materials: int, with_damping: bool) -> AtNodes:
    """Zeros, as `[material, sum, node]`."""
    count = STATIC_SUMS + (damping.SUMS if with_damping else 0)
    return np.zeros((materials, count, len(nodes()[1])), np.float32)


def add_sums(total: AtNodes, sides: Sides, visibility: AtNodes) -> None:
    """Add those of A c times 1, r, n and r x n, of A c^2 times the last two, and any for damping.

    `visibility` holds c where a side is reached, and is used up.
    """
    normal, centre, area = sides.normal, sides.centre_m, sides.area_m2[:, None]
    place = np.column_stack([np.ones(len(normal)), centre])
    line = np.column_stack([normal, np.cross(centre, normal)])
    factors = (area * np.hstack([place, line])).astype(np.float32)
    starts = np.flatnonzero(np.diff(sides.material, prepend=-1))
    for own in map(slice, starts, [*starts[1:], None]):
        sums, visible = total[sides.material[own.start]], visibility[own]
        if len(sums) > STATIC_SUMS:
            reached = np.minimum(visible * np.float32(0.5 / _GRAZING), np.float32(1.0))
            damping.add_sums(sums[STATIC_SUMS:], area[own], place[own], line[own], reached, visible)
        sums[:10] += factors[own].T @ visible
        sums[10:STATIC_SUMS] += factors[own, 4:].T @ np.square(visible, out=visible)


def as_parts(sums: AtNodes) -> NDArray[np.floating]:
    """The static sums as `[material, part, force and moment, node]`."""
    toward = nodes()[0].T
    moment = np.cross(sums[:, 1:4], toward[None], axis=1)
    parts = np.concatenate([sums[:, :1] * toward, moment, sums[:, 4:STATIC_SUMS]], axis=1)
    return parts.reshape(len(sums), 3, 6, -1)


def _boxes(corners: Floats) -> Floats:
    firsts = np.arange(0, len(corners), FACETS_PER_BOX)
    low = np.minimum.reduceat(corners.min(axis=1), firsts)
    high = np.maximum.reduceat(corners.max(axis=1), firsts)
    return np.hstack([high + low, high - low]).reshape(-1, 3) / 2


def exposed(
    mesh: Mesh, patches: Patches, shadowing: bool, materials: int, with_damping: bool
) -> tuple[AtNodes, Sides]:
    """The sums over the surface, and its outer sides. Only `shadowing` hides any of those."""
    normals = unit(area_vectors(mesh.corners))
    planes = np.column_stack([normals, dot(normals, mesh.corners[:, 0])])
    closed, touching = mesh.sides[:, 1] == NO_SIDE, _TOUCHING * mesh.size_m
    corners = np.ascontiguousarray(mesh.corners)
    facets = Facets(corners, planes, closed, touching, _boxes(corners))
    solid = (nodes()[1] / np.pi).astype(np.float32)

    by_material = np.lexsort(patches.sides.T)

    def sum_block(chosen: Integers, total: AtNodes, scratch: AtNodes) -> Sides:
        own = Patches._make(each[chosen] for each in patches)
        side, patch = np.nonzero(own.sides.T != NO_SIDE)
        sign = 1.0 - 2 * side[:, None]
        normal, covered = sign * own.normal[patch], np.zeros(len(patch), np.int64)
        visibility = cosines(normal, scratch[: len(patch)])
        outward = sign * own.facet_normal[patch]
        mask_hidden(facets, own.point[patch], outward, own.facet[patch], visibility, covered)
        view_factor, both = (visibility @ solid) * (covered == 0), np.zeros(own.sides.shape)
        both[patch, side] = view_factor
        least = _BURIED if shadowing else np.maximum(_BURIED, _INNER * both[patch, 1 - side])
        outer = view_factor > least
        area, material = own.area_m2[patch], own.sides[patch, side]
        sides = Sides(
            area, normal, own.centre_m[patch], material, view_factor, visibility[:, PROBES] > 0
        )
        sides = Sides._make(each[outer] for each in sides)
        if not shadowing:
            visibility = cosines(sides.normal, visibility[: len(sides.normal)])
        elif not outer.all():
            visibility = visibility[outer]
        if outer.any():
            add_sums(total, sides, visibility)
        return sides

    def task(first: int) -> tuple[AtNodes, list[Sides]]:
        sums, chosen = no_sums(materials, with_damping), by_material[first : first + _TASK]
        size = 4 * _BLOCK if with_damping else _BLOCK  # whose many sums cost more to add to
        scratch = np.empty((2 * size, len(solid)), np.float32)
        blocks = np.split(chosen, range(size, len(chosen), size))
        return sums, [sum_block(block, sums, scratch) for block in blocks]

    total, found = no_sums(materials, with_damping), []
    for sums, sides in _map_with_progress(task, range(0, len(by_material), _TASK)):
        total += sums
        found += sides
    return total, Sides._make(map(np.concatenate, zip(*found, strict=True)))


def _map_with_progress(
    task: Callable[[int], tuple[AtNodes, list[Sides]]], firsts: range
) -> Iterator[tuple[AtNodes, list[Sides]]]:
    """In order, on all cores, since any other worker waits for these tables anyway."""
    cores, due = available_cores(), time.monotonic() + _LOG_INTERVAL_S
    with ThreadPoolExecutor(cores, "polhode-shape") as pool:
        for start in range(0, len(firsts), cores):
            yield from pool.map(task, firsts[start : start + cores])
            if time.monotonic() > due:
                log.info("tabulating the surface: %.0f %%", 100 * start / len(firsts))
                due += _LOG_INTERVAL_S
