"""A surface as some thousands of small, flat patches, however many facets it has.

Large facets are divided and small ones gathered. Areas and their moments are kept exactly, so only
the edges of shadows are coarsened. Patches end where another part passes through them or stands on
them: one that was half buried would count whole or not at all, and the surface would not close.
"""

from typing import NamedTuple

import numpy as np

from polhode.core.geometry import dot, norm, rotated, unit
from polhode.core.quantity import Floats
from polhode.shape.repair import Mesh, area_vectors, labels_of
from polhode_engine.algebra.block import Integers

_CELLS = 10_000  # that the area would fill; their edges cut it into about twice as many patches
_LEAST_CELL = 1e-6  # of the size, so that a cell's number fits an integer
_SAMPLES = 600_000
_MOST_PATCHES = 60_000
_MOST_CUTS = 12  # planes in one cell
_SAMPLES_ALONG = 4  # in a cell's length of a thin facet, so that each cell knows of it
_NORMAL_BINS = 5.0  # in a radian
# The grid is rotated, or all the patches along an edge would enter a shadow together.
_GRID_ROTATION = np.array([0.31, 0.47, 0.17, 0.81]) / np.linalg.norm([0.31, 0.47, 0.17, 0.81])
_LATTICE = np.array([0.7548776662466927, 0.5698402909980532])  # fills a square evenly at any count


class Patches(NamedTuple):
    """The fronts. `point`, on the facet `facet` with `facet_normal`, gives each one's view."""

    area_m2: Floats
    normal: Floats
    centre_m: Floats
    sides: Integers
    point: Floats
    facet_normal: Floats
    facet: Integers


def _samples(corners: Floats, areas: Floats, cell: float) -> tuple[Floats, Integers, Integers]:
    """Points spread over each facet, the facet of each, and how many each facet has."""
    longest = norm(corners - np.roll(corners, 1, axis=1)).max(axis=1)
    along = longest / max(cell / _SAMPLES_ALONG, longest.sum() / (4 * _SAMPLES))
    counts = np.ceil(np.maximum(areas * (_SAMPLES / areas.sum()), along)).astype(np.int64)
    facet = np.repeat(np.arange(len(corners)), counts)
    shares = (0.5 + np.arange(len(facet))[:, None] * _LATTICE) % 1.0
    shares = np.where(shares.sum(axis=1, keepdims=True) > 1, 1 - shares, shares)
    shares[counts[facet] == 1] = 1 / 3
    edges = corners[:, 1:] - corners[:, :1]
    return corners[facet, 0] + np.einsum("ni,nij->nj", shares, edges[facet]), facet, counts


def _sums(labels: Integers, values: Floats) -> Floats:
    return np.column_stack([np.bincount(labels, column) for column in values.T])


def _numbered(keys: Integers) -> Integers:
    """The rank of each among the distinct keys."""
    return np.unique(keys, return_inverse=True)[1]


def _cut_at_junctions(
    patch: Integers, cell: Integers, points: Floats, normals: Floats, shell: Integers
) -> Integers:
    """Number the points' patches anew, each divided by the planes of the others in its cell.

    The patches of one cell must have consecutive numbers.
    """
    member = np.empty(patch.max() + 1, np.int64)
    member[patch] = np.arange(len(patch))
    plane_point, plane_normal, plane_shell = points[member], normals[member], shell[member]
    _, first, count = np.unique(cell[member], return_index=True, return_counts=True)
    sides, among = np.zeros(len(patch), np.int64), np.flatnonzero(count[cell] > 1)
    for rank in range(min(count.max(), _MOST_CUTS)):
        among = among[count[cell[among]] > rank]
        other = first[cell[among]] + rank
        cosine = np.abs(dot(normals[among], plane_normal[other]))
        # Within a shell, a small angle is only the curvature of one face.
        crossing = cosine < np.where(shell[among] == plane_shell[other], 0.9, 0.9999)
        above = dot(points[among] - plane_point[other], plane_normal[other]) > 0
        sides[among] += (crossing & above) << rank
    return _numbered((patch << _MOST_CUTS) + sides)


def patches(mesh: Mesh) -> Patches:
    """Facets share a patch if they are near, nearly parallel, alike, and of one shell."""
    vectors, sides = area_vectors(mesh.corners), mesh.sides
    areas = norm(vectors)
    normals, cell = vectors / areas[:, None], float(np.sqrt(areas.sum() / _CELLS))
    cell = max(cell, _LEAST_CELL * mesh.size_m)
    points, facet, counts = _samples(mesh.corners, areas, cell)
    bins = np.rint(_NORMAL_BINS * rotated(_GRID_ROTATION, normals)).astype(np.int64)
    in_grid = rotated(_GRID_ROTATION, points)
    for by_shell, growth in (1, 1.0), (0, 1.0), (0, 2.0), (0, 4.0):  # coarser until few enough
        kind = labels_of(np.column_stack([bins, sides, by_shell * mesh.shell]))
        place = ((in_grid - in_grid.min(axis=0)) / (growth * cell)).astype(np.int64)
        cells = _numbered(np.ravel_multi_index(tuple(place.T), place.max(axis=0) + 1))
        patch = _numbered(cells * (kind.max() + 1) + kind[facet])
        patch = _cut_at_junctions(patch, cells, points, normals[facet], mesh.shell[facet])
        if patch.max() < _MOST_PATCHES:
            break
    weight = (areas / counts)[facet, None]
    off_centre = _sums(facet, points) / counts[:, None] - mesh.corners.mean(axis=1)
    vector = _sums(patch, weight * normals[facet])
    centre = _sums(patch, weight * (points - off_centre[facet])) / _sums(patch, weight)
    away = points - centre[patch]
    distance, least = dot(away, away), np.full(len(centre), np.inf)
    np.minimum.at(least, patch, distance)
    candidates = np.flatnonzero(distance == least[patch])
    nearest = candidates[np.unique(patch[candidates], return_index=True)[1]]
    own = facet[nearest]
    return Patches(
        norm(vector), unit(vector), centre, sides[own], points[nearest], normals[own], own
    )
