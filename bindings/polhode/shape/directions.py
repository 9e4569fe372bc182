"""The cube's nodes as directions, and splines through values at them."""

import functools

import numpy as np
from numpy.typing import NDArray

from polhode.core.geometry import norm
from polhode.core.quantity import Floats
from polhode_engine.shape.cube import CELLS, NODES, SIDE, TERMS, Splines, look_up


@functools.cache
def nodes() -> tuple[Floats, Floats]:
    """Each node's unit vector, and the solid angle that it stands for."""
    row, column = np.meshgrid(*[np.linspace(-1.0, 1.0, NODES)] * 2, indexing="ij")
    faces = [
        np.roll(np.stack([np.full_like(row, sign), row, column], axis=-1), axis, axis=-1)
        for axis in range(3)
        for sign in (1.0, -1.0)
    ]
    points, shares = np.reshape(faces, (-1, 3)), np.r_[0.5, np.ones(NODES - 2), 0.5] * 2 / CELLS
    length = norm(points)
    return points / length[:, None], np.tile(np.outer(shares, shares).ravel(), 6) / length**3


@functools.cache
def _through_nodes() -> Floats:
    system = np.zeros((SIDE, SIDE))
    for node in range(NODES):
        system[node, node : node + 3] = 1 / 8, 3 / 4, 1 / 8
    system[-2, :4] = system[-1, -4:] = 1, -3, 3, -1  # the end cells are one parabola
    return np.asarray(np.linalg.inv(system)[:, :NODES], np.float64)


def coefficients(values: NDArray[np.floating]) -> Splines:
    """Of the splines through `values[..., node]`, as `[..., term]`."""
    faces, matrix = values.reshape(-1, NODES, NODES), _through_nodes()
    return (matrix @ faces @ matrix.T).astype(np.float32).reshape(*values.shape[:-1], TERMS)


def values_at(splines: Splines, directions: Floats, first: float = 0.0) -> Floats:
    """What the kernels read for `directions[..., xyz]`."""
    columns = np.ascontiguousarray(directions.reshape(-1, 3).T)
    look_up(splines, float(first), columns, found := np.empty_like(columns))
    return found.T.reshape(directions.shape)
