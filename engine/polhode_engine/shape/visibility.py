"""The directions that a surface point can see: every facet is drawn onto the cube about it.

That takes points times facets, where a picture for each direction would take far more. It
needs no depths, and keeps the same points for every direction, so the tables come out smooth.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polhode_engine.algebra.block import Floats, Integers
from polhode_engine.algebra.vectors import Vec3, cross, dot, vector
from polhode_engine.compiler.jit import entry, kernel, subroutine
from polhode_engine.shape.cube import CELLS, NODES

AtNodes = NDArray[np.float32]

FACETS_PER_BOX = 32
_EDGE = 1e-7  # of a cell: a node on an edge is hidden, so no light comes between two facets


class Facets(NamedTuple):
    """`planes` are unit normals and their offsets. Only the outside of a `closed` one is a side."""

    corners: Floats
    planes: Floats
    closed: NDArray[np.bool_]
    touching: float
    """The distance within which two planes are one."""
    boxes: Floats
    """The centre and the half edges of the box round each FACETS_PER_BOX facets in turn."""


@kernel
def _row(array: Floats, index: int) -> Vec3:
    return vector(array[index, 0], array[index, 1], array[index, 2])


@kernel
def _clipped(span: tuple[float, float], edge: Vec3, u: float) -> tuple[float, float]:
    """The part of a row on the inner side of the plane through the point and an edge."""
    level = edge[0] + edge[1] * u
    if edge[2] > 0.0:
        return max(span[0], -level / edge[2]), span[1]
    if edge[2] < 0.0:
        return span[0], min(span[1], -level / edge[2])
    return span if level >= 0.0 else (1.0, -1.0)


@kernel
def _nodes(low: float, high: float) -> tuple[int, int]:
    first = math.ceil((min(max(low, -1.0), 2.0) + 1.0) * (0.5 * CELLS) - _EDGE)
    return first, math.floor((max(min(high, 1.0), -2.0) + 1.0) * (0.5 * CELLS) + _EDGE) + 1


@kernel
def _is_outside(a: Vec3, b: Vec3, c: Vec3) -> bool:
    for side in (1.0, -1.0):
        if side * a[1] > a[0] and side * b[1] > b[0] and side * c[1] > c[0]:
            return True
        if side * a[2] > a[0] and side * b[2] > b[0] and side * c[2] > c[0]:
            return True
    return False


@kernel
def _hide(visible: AtNodes, face: int, a: Vec3, b: Vec3, c: Vec3) -> None:
    """Zero the nodes behind a triangle, given in the face's axes with the outward one first."""
    if _is_outside(a, b, c):
        return
    first, stop = 0, NODES
    if min(a[0], b[0], c[0]) > 0.0:
        a, b, c = a * (1.0 / a[0]), b * (1.0 / b[0]), c * (1.0 / c[0])
        first, stop = _nodes(min(a[1], b[1], c[1]), max(a[1], b[1], c[1]))
        left, right = _nodes(min(a[2], b[2], c[2]), max(a[2], b[2], c[2]))
        if first >= stop or left >= right:  # most facets of a fine mesh fall between the nodes
            return
    _fill(visible, face, first, stop, a, b, c)


@subroutine
def _fill(visible: AtNodes, face: int, first: int, stop: int, a: Vec3, b: Vec3, c: Vec3) -> None:
    across = cross(b, c)
    sign = math.copysign(1.0, dot(a, across))
    edges = sign * across, sign * cross(c, a), sign * cross(a, b)
    for row in range(first, stop):
        u, span = row * (2.0 / CELLS) - 1.0, (-1.0, 1.0)
        span = _clipped(_clipped(_clipped(span, edges[0], u), edges[1], u), edges[2], u)
        start, end = _nodes(*span)
        offset = (face * NODES + row) * NODES
        for node in range(offset + start, offset + end):
            visible[node] = 0.0


@kernel
def _mirrored(v: Vec3) -> Vec3:
    return vector(-v[0], v[1], v[2])


@kernel
def _rolled(v: Vec3) -> Vec3:
    return vector(v[1], v[2], v[0])


@kernel
def _covers(a: Vec3, b: Vec3, c: Vec3, normal: Vec3) -> bool:
    """Whether a triangle that lies in the point's own plane holds the point."""
    turns = dot(cross(a, b), normal), dot(cross(b, c), normal), dot(cross(c, a), normal)
    return min(turns) > 0.0 or max(turns) < 0.0


@entry
def mask_hidden(
    facets: Facets,
    points: Floats,
    normals: Floats,
    own: Integers,
    visibility: AtNodes,
    covered: Integers,
) -> None:
    """Zero each `visibility[point, node]` that a facet hides.

    A point is `covered` by a facet after its `own` that lies on it, as where parts overlap.
    """
    corners, planes, _, touching, boxes = facets
    for index in range(len(points)):
        point, normal, visible = _row(points, index), _row(normals, index), visibility[index]
        slopes = vector(abs(normal[0]), abs(normal[1]), abs(normal[2]))
        for box in range(len(boxes) // 2):
            top = dot(_row(boxes, 2 * box) - point, normal) + dot(_row(boxes, 2 * box + 1), slopes)
            if top < -touching:  # all of them are below the point's horizon
                continue
            for facet in range(box * FACETS_PER_BOX, min((box + 1) * FACETS_PER_BOX, len(corners))):
                height = dot(_row(planes, facet), point) - planes[facet, 3]
                if facets.closed[facet] and height > touching:  # its far side hides as much
                    continue
                three = corners[facet]
                a, b, c = _row(three, 0) - point, _row(three, 1) - point, _row(three, 2) - point
                if max(dot(a, normal), dot(b, normal), dot(c, normal)) <= touching:
                    alike = dot(_row(planes, facet), normal)
                    alike = alike if facets.closed[facet] else abs(alike)
                    if facet > own[index] and alike > 0.9999 and abs(height) <= touching:
                        covered[index] |= _covers(a, b, c, normal)
                    continue
                if abs(height) <= 1e-3 * touching:
                    continue
                for axis in range(3):
                    if max(a[0], b[0], c[0]) > 0.0:
                        _hide(visible, 2 * axis, a, b, c)
                    if min(a[0], b[0], c[0]) < 0.0:
                        _hide(visible, 2 * axis + 1, _mirrored(a), _mirrored(b), _mirrored(c))
                    a, b, c = _rolled(a), _rolled(b), _rolled(c)
