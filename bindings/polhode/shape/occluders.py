"""A mesh's facets as the search for shadows reads them: in boxes, and with their neighbours."""

import numpy as np
from scipy.spatial import KDTree

from polhode.core.geometry import dot, unit
from polhode.core.quantity import Floats
from polhode.shape.repair import NO_SIDE, Mesh, area_vectors, labels_of
from polhode_engine.algebra.block import Integers
from polhode_engine.shape.visibility import FACETS_PER_BOX, Facets

_TOUCHING = 2e-6  # of the size; single precision is a tenth of that
_NUDGE = 1e-10 * np.sqrt([2.0, 3.0, 5.0])  # of the size
_LIFT = 5e-10


def viewpoints(mesh: Mesh, points: Floats, outward: Floats) -> Floats:
    """Just off the surface, and so that no ray along a node meets an edge exactly."""
    return points + mesh.size_m * (_LIFT * outward + _NUDGE)


def _neighbours(corners: Floats, nobody: int) -> Integers:
    """Only edges whose ends are exactly equal are paired, since their outlines must cancel."""
    vertex = labels_of(corners.reshape(-1, 3)).reshape(-1, 3)
    start, end = vertex.ravel(), np.roll(vertex, -1, axis=1).ravel()
    edge = np.minimum(start, end) * len(start) + np.maximum(start, end)
    order = np.argsort(2 * edge + (start < end), kind="stable")
    one, other = order[:-1], order[1:]
    paired = (start[one] == end[other]) & (end[one] == start[other])
    found = np.full(3 * nobody, nobody)
    found[one[paired]], found[other[paired]] = other[paired] // 3, one[paired] // 3
    return found.reshape(-1, 3)


def occluders(mesh: Mesh) -> Facets:
    """A facet's rank is its index in the mesh."""
    normals, touching = unit(area_vectors(mesh.corners)), _TOUCHING * mesh.size_m
    # Facets in a box should face alike too, so that it often hides with all of them or none.
    features = np.hstack([mesh.corners.mean(axis=1), 0.03 * mesh.size_m * normals])
    order = KDTree(features, leafsize=4).indices.astype(np.int64)
    corners, normals = mesh.corners[order], normals[order]
    highest = np.where(mesh.sides[order, 1] == NO_SIDE, touching, np.inf)
    rows = np.column_stack([corners.reshape(-1, 9), normals, dot(normals, corners[:, 0]), highest])
    firsts = np.arange(0, len(rows), FACETS_PER_BOX)
    rows = np.pad(rows, [(0, -len(rows) % FACETS_PER_BOX), (0, 0)], constant_values=np.nan)
    columns = rows.reshape(len(firsts), FACETS_PER_BOX, -1).mT.copy()
    low = np.minimum.reduceat(corners.min(axis=1), firsts) - touching
    high = np.maximum.reduceat(corners.max(axis=1), firsts) + touching
    boxes = np.ascontiguousarray(np.hstack([high + low, high - low]) / 2)
    return Facets(columns, boxes, _neighbours(corners, len(rows)), order, touching)
