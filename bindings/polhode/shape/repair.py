"""Repairs a mesh: drops degenerate and repeated facets, and orients closed shells outward."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from polhode.core.errors import InputError
from polhode.core.geometry import dot, norm
from polhode.core.quantity import Floats
from polhode.shape.facets import SurfacePart
from polhode_engine.algebra.block import Integers

_WELD = 1e-6  # of the size: corners this close are one
NO_SIDE = -1


class Mesh(NamedTuple):
    """Facets, with the material of each side. The back of a closed shell's is NO_SIDE."""

    corners: Floats
    sides: Integers
    shell: Integers
    """Facets that hang together share a number."""
    size_m: float
    repairs: dict[str, int]


def area_vectors(corners: Floats) -> Floats:
    return np.asarray(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2)


def labels_of(columns: NDArray[np.number]) -> Integers:
    """Rows that are equal share a number, from 0 on."""
    order = np.lexsort(columns.T)
    labels = np.empty(len(order), np.int64)
    labels[order] = np.cumsum(np.append(False, np.diff(columns[order], axis=0).any(axis=1)))
    return labels


def repaired(surface_parts: Iterable[SurfacePart]) -> Mesh:
    """The normals that a file states are never used."""
    parts = list(surface_parts)
    corners = np.concatenate([part.corners for part in parts])
    sides = np.repeat([part[1:] for part in parts], [len(part.corners) for part in parts], axis=0)
    finite = np.isfinite(corners).all(axis=(1, 2))
    corners, sides = corners[finite], sides[finite]
    size = float(norm(np.ptp(corners, axis=(0, 1)))) if len(corners) else 0.0
    if not 1e-9 < size < 1e9:
        raise InputError("has no facet with an area and a possible size", "spacecraft.surface.mesh")
    vertex = labels_of(np.rint(corners.reshape(-1, 3) / (_WELD * size)).astype(np.int64))
    vertex = vertex.reshape(-1, 3)
    ordered = np.sort(vertex, axis=1)
    solid = np.diff(ordered, axis=1).all(axis=1)
    last = np.zeros(len(corners), np.int64)
    duplicate = labels_of(ordered)
    last[duplicate] = np.arange(len(corners))
    single = last[duplicate] == np.arange(len(corners))
    kept = solid & single
    corners, sides, vertex = corners[kept], sides[kept], vertex[kept]
    # A sliver has no area, but closes its shell, so it goes only now.
    flat = norm(area_vectors(corners)) <= 1e-7 * (_WELD * size) * size
    if flat.all():
        raise InputError("has no facet with an area", "spacecraft.surface.mesh")
    shell, flip, closed, open_edges = _shells(vertex, corners)
    corners[flip], sides[flip] = corners[flip, ::-1], sides[flip, ::-1]
    sides[closed, 1] = NO_SIDE
    repairs = {
        "degenerate": int((~finite).sum() + (~solid).sum() + flat.sum()),
        "repeated": int((solid & ~single).sum()),
        "flipped": int((flip & closed & ~flat).sum()),
        "open": open_edges,
    }
    return Mesh(corners[~flat], sides[~flat], shell[~flat], size, repairs)


def _shells(
    vertex: Integers, corners: Floats
) -> tuple[Integers, NDArray[np.bool_], NDArray[np.bool_], int]:
    """Each facet's shell, whether to flip it and whether that is closed; and the free edges."""
    count, ends = len(vertex), np.stack([vertex, np.roll(vertex, -1, axis=1)], -1).reshape(-1, 2)
    edge = labels_of(np.sort(ends, axis=1))
    uses, facet, rising = np.bincount(edge), np.arange(3 * count) // 3, ends[:, 0] < ends[:, 1]
    order = np.argsort(edge, kind="stable")
    one, other = order[uses[edge[order]] == 2].reshape(-1, 2).T
    # Each facet has two nodes, as it is and flipped. Two agree if they run an edge both ways.
    agreeing = 2 * facet[other] + (rising[one] == rising[other])
    links = np.append(2 * facet[one], 2 * facet[one] + 1), np.append(agreeing, agreeing ^ 1)
    graph = coo_array((np.ones(len(links[0])), links), shape=(2 * count, 2 * count))
    as_it_is, flipped = connected_components(graph, directed=False)[1].reshape(-1, 2).T
    shell = np.unique(np.minimum(as_it_is, flipped), return_inverse=True)[1]
    flip = as_it_is > flipped
    loose = (uses[edge] != 2).reshape(-1, 3).any(axis=1) | (as_it_is == flipped)
    volumes = dot(corners[:, 0] - corners.mean(axis=(0, 1)), area_vectors(corners)) * (1 - 2 * flip)
    volume = np.bincount(shell, volumes)
    closed = (np.bincount(shell, loose) == 0) & (np.abs(volume) > 1e-9 * np.abs(volumes).sum())
    return shell, flip ^ (volume < 0)[shell], closed[shell], int((uses == 1).sum())
