"""The Earth's orientation, interpolated between nodes that are days apart."""

import math

from polhode_engine.algebra.block import Floats
from polhode_engine.compiler.jit import entry


@entry
def earth_axes(nodes: Floats, first: int, places: Floats, matrices: Floats) -> None:
    """Fill `matrices[3, 3, n]` from GCRS to the Earth's axes, at places counted in nodes.

    The rows of `nodes` start at node `first`. Each has the matrix to the equator of date and the
    Earth's rotation angle, and then the changes of those ten numbers up to the next node.
    """
    for k in range(len(places)):
        whole = math.floor(places[k])
        row, part = whole - first, places[k] - whole
        angle = nodes[row, 9] + part * nodes[row, 19]
        sine, cosine = math.sin(angle), math.cos(angle)
        for axis in range(3):
            x = nodes[row, axis] + part * nodes[row, 10 + axis]
            y = nodes[row, 3 + axis] + part * nodes[row, 13 + axis]
            matrices[0, axis, k] = cosine * x + sine * y
            matrices[1, axis, k] = cosine * y - sine * x
            matrices[2, axis, k] = nodes[row, 6 + axis] + part * nodes[row, 16 + axis]
