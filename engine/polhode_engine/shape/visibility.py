"""The directions that a surface point can see, from the outlines of the facets about it.

The number of facets that a ray meets changes only where the ray crosses an outline: an edge that
has a facet on one side alone, as seen from the point. So only those edges are drawn onto the cube.
All rows of two opposite faces, if extended, begin at one pole, where a single ray gives the count.
No depths are needed, and the same points serve every direction, so the tables come out smooth.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polhode_engine.algebra.block import Floats, Integers
from polhode_engine.algebra.vectors import Vec3, cross, dot, vector
from polhode_engine.compiler.jit import entry, kernel
from polhode_engine.shape.cube import CELLS, NODES
from polhode_engine.shape.masks import ROWS, WORD, Masks, lowest_bit, node_after

FACETS_PER_BOX = 32
_PLANE = 9  # the row of `Facets.columns` at which the plane begins


class Facets(NamedTuple):
    """In boxes of FACETS_PER_BOX neighbours. The last box is filled with NaN."""

    columns: Floats
    """`[box, row, facet]`: three corners, the unit normal, its offset, and the greatest height
    from which the facet counts. From outside, the far side of a closed shell hides as much."""
    boxes: Floats
    """The centre and the half edges of each box, as `[box, 6]`."""
    neighbours: Integers
    """`[facet, edge]`: the one that runs that edge the other way, or else one past the last."""
    rank: Integers
    """Of two that lie on each other, that with the higher rank is on top."""
    touching: float
    """The distance within which two planes are one."""


class Work(NamedTuple):
    """Work space, which starts as zeros."""

    sense: NDArray[np.int8]
    """Of each facet: 1 if it hides with its back, -1 with its front, and 0 if it hides nothing."""
    hiding: Integers
    """The boxes that hold any that hide."""
    steps: NDArray[np.int32]
    """`[row, node]`: how many more facets are met than at the node before."""
    stepped: Integers
    """The mask of the nodes that have a step."""
    at_pole: Integers
    """How many facets are met along each negative axis."""


def work_space(facets: Facets) -> Work:
    """For one thread."""
    return Work(
        np.zeros(len(facets.neighbours) + 1, np.int8),
        np.zeros(len(facets.boxes), np.int64),
        np.zeros((ROWS, NODES + 1), np.int32),
        np.zeros((ROWS, 2), np.int64),
        np.zeros(3, np.int64),
    )


@kernel
def _row(array: Floats, index: int, first: int) -> Vec3:
    return vector(array[index, first], array[index, first + 1], array[index, first + 2])


@kernel
def _column(columns: Floats, box: int, row: int, at: int) -> Vec3:
    return vector(columns[box, row, at], columns[box, row + 1, at], columns[box, row + 2, at])


@kernel
def _rolled(v: Vec3) -> Vec3:
    return vector(v[1], v[2], v[0])


@kernel
def _find_senses(facets: Facets, box: int, point: Vec3, normal: Vec3, work: Work) -> bool:
    """Set those of one box's facets, and say whether any hides."""
    columns, horizon, found = facets.columns, dot(point, normal) + facets.touching, 0
    sense, least = work.sense[box * FACETS_PER_BOX :], 1e-3 * facets.touching
    for at in range(columns.shape[2]):
        height = dot(_column(columns, box, _PLANE, at), point) - columns[box, _PLANE + 3, at]
        above = dot(_column(columns, box, 0, at), normal) > horizon
        above |= dot(_column(columns, box, 3, at), normal) > horizon
        above |= dot(_column(columns, box, 6, at), normal) > horizon
        back = above & (height < -least)
        front = above & (height > least) & (height <= columns[box, _PLANE + 4, at])
        sense[at] = int(back) - int(front)
        found |= int(back | front)
    return found != 0


@kernel
def _cast_rays(facets: Facets, box: int, point: Vec3, normal: Vec3, own: int, work: Work) -> bool:
    """Count one box's facets at the poles, and say whether one lies on top of the point."""
    columns, covered = facets.columns, False
    for at in range(FACETS_PER_BOX):
        facet = box * FACETS_PER_BOX + at
        sense, plane = work.sense[facet], _column(columns, box, _PLANE, at)
        if not sense:
            height = dot(plane, point) - columns[box, _PLANE + 3, at]
            if not abs(height) <= facets.touching or facets.rank[facet] <= own:
                continue
        a = _column(columns, box, 0, at) - point
        b = _column(columns, box, 3, at) - point
        c = _column(columns, box, 6, at) - point
        ab, bc, ca = cross(a, b), cross(b, c), cross(c, a)
        if sense:
            for axis in range(3):
                work.at_pole[axis] += max(sense * ab[0], sense * bc[0], sense * ca[0]) < 0.0
                ab, bc, ca = _rolled(ab), _rolled(bc), _rolled(ca)
        else:
            alike, two_sided = dot(plane, normal), columns[box, _PLANE + 4, at] == math.inf
            if alike > 0.9999 or (two_sided and alike < -0.9999):
                covered |= min(dot(ab, plane), dot(bc, plane), dot(ca, plane)) > 0.0
    return covered


@kernel
def _draw_edge(work: Work, axis: int, p: Vec3, q: Vec3, weight: int) -> None:
    """On the two faces across an axis, given the edge's ends with that axis first."""
    for back in range(2):
        sign = 1 - 2 * back
        p_out, q_out = sign * p[0], sign * q[0]
        if p_out <= 0.0 and q_out <= 0.0:
            continue
        turn = p_out * q[1] - p[1] * q_out
        start = node_after(p[1] / p_out) if p_out > 0.0 else NODES * (turn < 0.0)
        end = node_after(q[1] / q_out) if q_out > 0.0 else NODES * (turn > 0.0)
        if start == end or turn == 0.0:
            continue
        step = sign * weight if end > start else -sign * weight
        level, slope = (p[2] * q[1] - p[1] * q[2]) / turn, (p_out * q[2] - p[2] * q_out) / turn
        first = (2 * axis + back) * NODES
        for row in range(min(start, end), max(start, end)):
            node = np.uint64(node_after(level + slope * (row * (2.0 / CELLS) - 1.0)))
            line, word = np.uint64(first + row), np.uint64(node >= WORD)
            work.steps[line, node] += step
            work.stepped[line, word] |= 1 << (int(node) - WORD * int(word))


@kernel
def _draw_outlines(facets: Facets, box: int, point: Vec3, work: Work) -> None:
    for at in range(FACETS_PER_BOX):
        facet = box * FACETS_PER_BOX + at
        sense = work.sense[facet]
        if not sense:
            continue
        for edge in range(3):
            other = facets.neighbours[facet, edge]
            weight = sense - work.sense[np.uint64(other)]
            if weight == 0 or (weight != sense and other < facet):  # a fold is drawn once, for both
                continue
            p = _column(facets.columns, box, 3 * edge, at) - point
            q = _column(facets.columns, box, 3 * ((edge + 1) % 3), at) - point
            for axis in range(3):
                _draw_edge(work, axis, p, q, weight)
                p, q = _rolled(p), _rolled(q)


@kernel
def _clear_hidden(work: Work, masks: Masks, side: int) -> None:
    """Count along each row, which uses up the steps."""
    for row in range(ROWS):
        count = work.at_pole[(row // (2 * NODES) + 2) % 3]
        for word in range(2):
            hidden, stepped = -int(count > 0), work.stepped[row, word]
            while stepped:
                bit, was_hidden = lowest_bit(stepped), count > 0
                count += work.steps[row, WORD * word + bit]
                work.steps[row, WORD * word + bit] = 0
                hidden ^= -int(was_hidden != (count > 0)) << bit
                stepped &= stepped - 1
            work.stepped[row, word] = 0
            masks[side, row, word] &= ~hidden


@entry
def mask_hidden(
    facets: Facets, points: Floats, normals: Floats, own: Integers, work: Work, masks: Masks
) -> None:
    """Clear the nodes that a facet hides from each point, which has the rank `own`.

    A facet of a higher rank that lies on the point, as where parts overlap, hides all of them.
    """
    for side in range(len(points)):
        point, normal = _row(points, side, 0), _row(normals, side, 0)
        slopes = vector(abs(normal[0]), abs(normal[1]), abs(normal[2]))
        count, covered = 0, False
        for box in range(len(facets.boxes)):
            away, half = _row(facets.boxes, box, 0) - point, _row(facets.boxes, box, 3)
            if dot(away, normal) + dot(half, slopes) < 0.0:  # all are below the point's horizon
                continue
            hides = _find_senses(facets, box, point, normal, work)
            if hides:
                work.hiding[count] = box
                count += 1
            within = int(abs(away[0]) < half[0]) + int(abs(away[1]) < half[1])
            within += int(abs(away[2]) < half[2])
            if within + int(hides) >= 3:
                covered |= _cast_rays(facets, box, point, normal, own[side], work)
        if covered:
            for axis in range(3):
                work.at_pole[axis] = 1
        else:
            for index in range(count):
                _draw_outlines(facets, work.hiding[index], point, work)
        _clear_hidden(work, masks, side)
        for axis in range(3):
            work.at_pole[axis] = 0
        for index in range(count):
            for at in range(FACETS_PER_BOX):
                work.sense[work.hiding[index] * FACETS_PER_BOX + at] = 0
