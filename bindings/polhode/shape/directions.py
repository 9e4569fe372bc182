"""The cube's nodes as directions, splines through values at them, and the air's thermal motion.

Molecules do not meet, so the force in a warm stream is the sum of those in cold ones, over
Maxwell's distribution: a convolution over directions. On a flat panel that is Schaaf and Chambre's
law; shadows get soft edges.
"""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from polhode.core.geometry import angle_between, norm, unit
from polhode.core.quantity import Floats
from polhode_engine.shape.cube import CELLS, NODES, SIDE, TERMS, Splines, look_up

_TILE = 9  # nodes each way, which divides NODES
_KERNEL_CUTOFF = 1e-5  # of the kernel's peak
_STEPS = 16384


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


def _system() -> Floats:
    """From the coefficients along a row to the values at its nodes, and two zeros."""
    system = np.zeros((SIDE, SIDE))
    for node in range(NODES):
        system[node, node : node + 3] = 1 / 8, 3 / 4, 1 / 8
    system[-2, :4] = system[-1, -4:] = 1, -3, 3, -1  # the end cells are one parabola
    return system


@functools.cache
def _through_nodes() -> Floats:
    return np.asarray(np.linalg.inv(_system())[:, :NODES], np.float64)


def coefficients(values: NDArray[np.floating]) -> Splines:
    """Of the splines through `values[..., node]`, as `[..., term]`."""
    faces, matrix = values.reshape(-1, NODES, NODES), _through_nodes()
    return (matrix @ faces @ matrix.T).astype(np.float32).reshape(*values.shape[:-1], TERMS)


@functools.cache
def _without_alternate_nodes(parity: int) -> Splines:
    """From the coefficients along a row to those with every other node interpolated by a cubic."""
    kept = np.union1d(np.arange(parity, NODES, 2), [0, CELLS])  # faces share their edges
    values, at_nodes = np.eye(NODES), _system()[:NODES]
    for node in np.setdiff1d(np.arange(NODES), kept):
        near = kept[np.clip(np.searchsorted(kept, node) - 2, 0, len(kept) - 4) :][:4]
        values[node, [node, *near]] = 0.0, *np.linalg.inv(np.vander(near - node))[-1]
    return np.asarray(_through_nodes() @ values @ at_nodes, np.float32)


def coarsened(splines: Splines, parity: int) -> Splines:
    """`splines[..., term, 4]` from the even or the odd nodes alone, so that they err more."""
    matrix = _without_alternate_nodes(parity)
    down = matrix @ splines.reshape(-1, SIDE, SIDE * 4)
    return (matrix @ down.reshape(-1, SIDE, 4)).reshape(splines.shape)


def values_at(splines: Splines, directions: Floats, first: float = 0.0) -> Floats:
    """What the kernels read for `directions[..., xyz]`."""
    columns = np.ascontiguousarray(directions.reshape(-1, 3).T)
    look_up(splines, float(first), columns, found := np.empty_like(columns))
    return found.T.reshape(directions.shape)


def _kernel(ratio: float, cosines: Floats, power: int) -> Floats:
    """The integral of speed^power over the molecules from each solid angle, at unit airspeed."""
    speed = np.linspace(max(1 - 6 / ratio, 0.0), 1 + 6 / ratio, 200)
    density = np.exp(-(ratio**2) * (speed**2 + 1 - 2 * np.outer(cosines, speed)))
    integral = np.trapezoid(density * speed ** (2 + power), speed)
    return np.asarray((ratio**2 / np.pi) ** 1.5 * integral)


def convolved(parts: Sequence[Splines], powers: Sequence[int], ratio: float) -> list[Splines]:
    """Each of `parts[..., node]`, which goes as a power of the speed, at this speed ratio."""
    (directions, solid), coarse = nodes(), np.linspace(0.0, np.pi, 721)
    profile = _kernel(ratio, np.cos(coarse), 1)
    reach = coarse[profile >= _KERNEL_CUTOFF * profile[0]][-1]
    cosines = np.linspace(np.cos(reach), 1.0, _STEPS)
    kernels = {power: _kernel(ratio, cosines, power) for power in set(powers)}
    count = NODES // _TILE
    tiles = np.arange(len(solid)).reshape(6, count, _TILE, count, _TILE).swapaxes(2, 3)
    tiles = tiles.reshape(-1, _TILE**2)
    middles = unit(directions[tiles].sum(axis=1))
    radii = angle_between(directions[tiles], middles[:, None]).max(axis=1)
    sources = [
        np.ascontiguousarray((part.reshape(-1, len(solid)) * solid.astype(np.float32)).T)
        for part in parts
    ]
    found = [np.empty_like(source) for source in sources]
    single, per_step = directions.astype(np.float32), (_STEPS - 1) / (1 - cosines[0])
    for tile, middle, radius in zip(tiles, middles, radii, strict=True):
        near = np.flatnonzero(directions @ middle > np.cos(min(reach + radius, np.pi)))
        above = single[tile] @ single[near].T - np.float32(cosines[0])
        steps = (above * per_step).astype(np.int32)
        for power, kernel in kernels.items():
            weights = kernel.astype(np.float32).take(steps, mode="clip")
            # The nodes' own sum of the kernel is a little off at the cube's edges.
            scale = 2 * np.pi * np.trapezoid(kernel, cosines) / (weights @ solid[near].astype("f4"))
            for part in np.flatnonzero(np.array(powers) == power):
                found[part][tile] = (weights @ sources[part][near]) * scale[:, None]
    return [new.T.reshape(old.shape) for new, old in zip(found, parts, strict=True)]
