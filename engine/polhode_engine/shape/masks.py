"""Sets of the cube's nodes as bits, two words to a row, and sums over them.

A side is reached along a few runs of nodes in each row. Sums over sides are therefore changed only
at the ends of the runs, and then accumulated along the row.
"""

import math
from typing import TypeAlias

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from polhode_engine.algebra.block import Floats, Integers
from polhode_engine.compiler.jit import entry, kernel
from polhode_engine.shape.cube import CELLS, NODES

Masks: TypeAlias = NDArray[np.int64]
"""`[side, row, word]`. A row's node n is the bit n % WORD of its word n // WORD."""
AtNodes: TypeAlias = NDArray[np.float32]

ROWS = 6 * NODES
WORD = 48  # bits in use, which leaves the sign alone


@kernel
def node_after(coordinate: float) -> int:
    """The first node along a face at or beyond this coordinate; NODES if there is none."""
    return math.ceil(min(max(coordinate * (0.5 * CELLS) + 0.5 * CELLS, 0.0), float(NODES)))


@kernel
def nodes_before(node: int, word: int) -> int:
    """One word of the mask of a row's first nodes."""
    return (1 << min(max(node - WORD * word, 0), WORD)) - 1


@kernel
def lowest_bit(bits: int) -> int:
    return int(trailing_zeros(bits))


@kernel
def _run_ends(masks: Masks, side: int, row: int, word: int) -> int:
    """The nodes that differ from the one before."""
    bits = masks[side, row, word]
    carry = word * (masks[side, row, 0] >> (WORD - 1))
    return int((bits ^ (2 * bits + carry)) & ((1 << WORD) - 1))


@entry
def mask_facing(normals: Floats, margin: float, masks: Masks) -> None:
    """Set the nodes d at which n . d + margin is positive, and clear the others."""
    for side in range(len(normals)):
        for face in range(6):
            axis = face // 2
            level = normals[side, axis] * (1 - 2 * (face % 2)) + margin
            down, along = normals[side, (axis + 1) % 3], normals[side, (axis + 2) % 3]
            scale = -1.0 / math.copysign(max(abs(along), 1e-300), along)
            for row in range(NODES):
                horizon = node_after((level + down * (row * (2.0 / CELLS) - 1.0)) * scale)
                for word in range(2):
                    beyond = nodes_before(NODES, word) if scale < 0.0 else 0
                    masks[side, face * NODES + row, word] = nodes_before(horizon, word) ^ beyond


@entry
def sum_over_nodes(masks: Masks, before: Floats, found: Floats) -> None:
    """Put into `found[side]` the sum of a vector over its nodes.

    `before[row, node]` is that vector's sum over the earlier nodes of the row.
    """
    for side in range(len(masks)):
        x = y = z = 0.0
        for row in range(ROWS):
            sign = -1.0
            for word in range(2):
                ends = _run_ends(masks, side, row, word)
                while ends:
                    node = WORD * word + lowest_bit(ends)
                    x += sign * before[row, node, 0]
                    y += sign * before[row, node, 1]
                    z += sign * before[row, node, 2]
                    ends &= ends - 1
                    sign = -sign
        found[side, 0], found[side, 1], found[side, 2] = x, y, z


@entry
def sum_over_sides(
    masks: Masks, factors: Floats, terms: Integers, monomials: Floats, steps: Floats, sums: AtNodes
) -> None:
    """Add `factors[side, term] * monomials[m, node]` to `sums[s, node]` at each side's nodes.

    `terms[term]` is (s, m), and `steps[NODES + 1, term]` is work space.
    """
    count = len(terms)
    for row in range(ROWS):
        for node in range(NODES + 1):
            for term in range(count):
                steps[node, term] = 0.0
        for side in range(len(masks)):
            sign = 1.0
            for word in range(2):
                ends = _run_ends(masks, side, row, word)
                while ends:
                    node = WORD * word + lowest_bit(ends)
                    if node < NODES:
                        for term in range(count):
                            steps[node, term] += sign * factors[side, term]
                    ends &= ends - 1
                    sign = -sign
        first = row * NODES
        for term in range(count):
            target, monomial = sums[terms[term, 0], first:], monomials[terms[term, 1], first:]
            running = 0.0
            for node in range(NODES):
                running += steps[node, term]
                target[node] += running * monomial[node]
