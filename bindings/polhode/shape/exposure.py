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
from polhode.core.geometry import dot
from polhode.core.quantity import Floats
from polhode.shape import damping
from polhode.shape.directions import nodes
from polhode.shape.occluders import occluders, viewpoints
from polhode.shape.patches import Patches
from polhode.shape.repair import NO_SIDE, Mesh
from polhode_engine.algebra.block import Integers
from polhode_engine.shape.cube import NODES
from polhode_engine.shape.masks import (
    ROWS,
    WORD,
    AtNodes,
    Masks,
    mask_facing,
    sum_over_nodes,
    sum_over_sides,
)
from polhode_engine.shape.visibility import mask_hidden, work_space

log = logging.getLogger("polhode.shape")

PROBES = slice(17, None, 131)  # the nodes at which it is kept which patches are reached
STATIC_SUMS = 16
_TASK = 1024  # patches that a thread takes at once
_UNSHADED_TASK = 2048  # sides, whose masks take 16 MB
_GRAZING = 1e-6  # a side whose cosine is within this of zero is edge-on, and half exposed
_PAIRS = np.triu_indices(3)
_MONOMIALS = range(1), range(1, 4), range(4, 10)  # of each degree
_BURIED = 0.002  # view factor
_INNER = 0.3  # of what the other side sees: a side that sees less faces into an open shell
_LOG_INTERVAL_S = 3.0


class Sides(NamedTuple):
    """The sides of the patches that are outside."""

    area_m2: Floats
    normal: Floats
    centre_m: Floats
    material: Integers


class Views(NamedTuple):
    """What each of them sees."""

    view_factor: Floats
    """The cosine-weighted share of its hemisphere."""
    reached: NDArray[np.bool_]
    """From each of the PROBES."""


Summed = tuple[AtNodes, Sides, Views]


def _monomials(vectors: Floats) -> Floats:
    """1, the components, and their products in pairs."""
    products = vectors[:, _PAIRS[0]] * vectors[:, _PAIRS[1]]
    return np.column_stack([np.ones(len(vectors)), vectors, products])


@functools.cache
def _node_monomials() -> Floats:
    """Scaled so that (n . d)^k is their product with those of n, over the degree k."""
    repeats = np.append(np.ones(4), 1 + (_PAIRS[0] != _PAIRS[1]))
    return (repeats * _monomials(nodes()[0])).T.copy()


@functools.cache
def _view_before() -> Floats:
    toward, solid = nodes()
    each = (toward * solid[:, None] / np.pi).reshape(ROWS, NODES, 3)
    return np.pad(each.cumsum(axis=1), [(0, 0), (1, 0), (0, 0)])


def facing(normal: Floats, margin: float = _GRAZING) -> Masks:
    """The nodes from which each side is reached, if nothing is in the way."""
    masks = np.empty((len(normal), ROWS, 2), np.int64)
    mask_facing(np.ascontiguousarray(normal), margin, masks)
    return masks


def _at_probes(masks: Masks) -> NDArray[np.bool_]:
    row, node = np.divmod(np.arange(ROWS * NODES)[PROBES], NODES)
    return np.asarray(masks[:, row, node // WORD] & (1 << node % WORD) != 0)


def no_sums(materials: int, with_damping: bool) -> AtNodes:
    """Zeros, as `[material, sum, node]`."""
    count = STATIC_SUMS + (damping.SUMS if with_damping else 0)
    return np.zeros((materials, count, len(nodes()[1])), np.float32)


def _add_powers(
    sums: AtNodes, factors: Floats, powers: Integers, normal: Floats, masks: Masks
) -> None:
    """Add the sums over sides of `factors[side, sum]`, each times c to its power."""
    terms = np.array([(n, each) for n, power in enumerate(powers) for each in _MONOMIALS[power]])
    products = np.ascontiguousarray(factors[:, terms[:, 0]] * _monomials(normal)[:, terms[:, 1]])
    steps = np.empty((NODES + 1, len(terms)))
    sum_over_sides(masks, products, terms, _node_monomials(), steps, sums)


def add_sums(total: AtNodes, sides: Sides, masks: Masks, weights: Floats | None = None) -> None:
    """Add those of A c times 1, r, n and r x n, of A c^2 times the last two, and any for damping.

    The sides come in the order of their materials. `weights[side, part]` multiply their areas.
    """
    normal, centre = sides.normal, sides.centre_m
    areas = sides.area_m2[:, None] * (np.ones(3) if weights is None else weights)
    place = np.column_stack([np.ones(len(normal)), centre])
    line = np.column_stack([normal, np.cross(centre, normal)])
    factors = np.hstack([areas[:, :1] * place, areas[:, 1:2] * line, areas[:, 2:] * line])
    starts = np.flatnonzero(np.diff(sides.material, prepend=-1))
    for own in map(slice, starts, [*starts[1:], None]):
        sums, reached = total[sides.material[own.start]], masks[own]
        _add_powers(sums, factors[own], np.repeat([1, 2], [10, 6]), normal[own], reached)
        if len(sums) > STATIC_SUMS:
            with_step, with_cosine = damping.factors(areas[own], place[own], line[own])
            steps, cosines = np.split(sums[STATIC_SUMS:], [with_step.shape[1]])
            for each in reached, reached & facing(normal[own], -_GRAZING):
                _add_powers(steps, with_step / 2, np.zeros(len(steps), int), normal[own], each)
            _add_powers(cosines, with_cosine, np.ones(len(cosines), int), normal[own], reached)


def as_parts(sums: AtNodes) -> NDArray[np.floating]:
    """The static sums as `[material, part, force and moment, node]`."""
    toward = nodes()[0].T
    moment = np.cross(sums[:, 1:4], toward[None], axis=1)
    parts = np.concatenate([sums[:, :1] * toward, moment, sums[:, 4:STATIC_SUMS]], axis=1)
    return parts.reshape(len(sums), 3, 6, -1)


def unshaded(area: Floats, normal: Floats, centre: Floats, materials: Integers) -> AtNodes:
    """The static sums over facets or patches with `materials[part, side]`, as if those were one."""
    side, part = np.nonzero(materials.T != NO_SIDE)
    every = area[part], (1.0 - 2 * side[:, None]) * normal[part], centre[part], 0 * part
    total = no_sums(1, False)
    for first in range(0, len(part), _UNSHADED_TASK):
        sides = Sides._make(each[first : first + _UNSHADED_TASK] for each in every)
        add_sums(total, sides, facing(sides.normal))
    return np.asarray(total[0])


def exposed(
    mesh: Mesh, patches: Patches, shadowing: bool, materials: int, with_damping: bool
) -> tuple[AtNodes, Sides, Views]:
    """The sums over the surface, and its outer sides. Only `shadowing` hides any of those."""
    facets, by_material = occluders(mesh), np.lexsort(patches.sides.T)

    def task(first: int) -> Summed:
        own = Patches._make(each[by_material[first : first + _TASK]] for each in patches)
        side, patch = np.nonzero(own.sides.T != NO_SIDE)
        sign = 1.0 - 2 * side[:, None]
        normal, outward = sign * own.normal[patch], sign * own.facet_normal[patch]
        masks, points = facing(normal), viewpoints(mesh, own.point[patch], outward)
        mask_hidden(facets, points, outward, own.facet[patch], work_space(facets), masks)
        sum_over_nodes(masks, _view_before(), seen := np.empty((len(patch), 3)))
        view_factor, both = dot(seen, normal), np.zeros(own.sides.shape)
        both[patch, side] = view_factor
        least = _BURIED if shadowing else np.maximum(_BURIED, _INNER * both[patch, 1 - side])
        outer, material = np.flatnonzero(view_factor > least), own.sides[patch, side]
        outer = outer[np.argsort(material[outer], kind="stable")]
        patch, masks = patch[outer], masks[outer]
        sides = Sides(own.area_m2[patch], normal[outer], own.centre_m[patch], material[outer])
        present, numbers = np.unique(sides.material, return_inverse=True)
        sums = no_sums(len(present), with_damping)
        reached = masks if shadowing else facing(sides.normal)
        if len(outer):
            add_sums(sums, sides._replace(material=numbers), reached)
        return sums, sides, Views(view_factor[outer], _at_probes(masks))

    total, all_sides, all_views = no_sums(materials, with_damping), [], []
    for sums, sides, views in _map_with_progress(task, range(0, len(by_material), _TASK)):
        for material, own in zip(np.unique(sides.material), sums, strict=True):
            total[material] += own
        all_sides.append(sides)
        all_views.append(views)
    total[:, 0] = np.maximum(total[:, 0], 0.0)  # an area, whatever the rounding
    return (
        total,
        Sides._make(map(np.concatenate, zip(*all_sides, strict=True))),
        Views._make(map(np.concatenate, zip(*all_views, strict=True))),
    )


def _map_with_progress(task: Callable[[int], Summed], firsts: range) -> Iterator[Summed]:
    """In order, on all cores, since any other worker waits for these tables anyway."""
    cores, due = available_cores(), time.monotonic() + _LOG_INTERVAL_S
    with ThreadPoolExecutor(cores, "polhode-shape") as pool:
        for start in range(0, len(firsts), cores):
            yield from pool.map(task, firsts[start : start + cores])
            if time.monotonic() > due:
                log.info("tabulating the surface: %.0f %%", 100 * start / len(firsts))
                due += _LOG_INTERVAL_S
