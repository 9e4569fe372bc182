"""The outer surface as small triangles, for a picture of it and of its shadows."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from polhode.core.geometry import norm, unit
from polhode.core.quantity import Floats
from polhode.shape.directions import nodes
from polhode.shape.exposure import PROBES, Sides
from polhode.shape.repair import NO_SIDE, Mesh, area_vectors

_FINEST = 1 / 60  # of the size
_MOST_ADDED_FACETS = 20_000


def _divided(corners: Floats, longest_m: float) -> Floats:
    most = len(corners) + _MOST_ADDED_FACETS
    while len(corners) < most:
        lengths = norm(corners - np.roll(corners, -1, axis=1))
        if not (long := lengths.max(axis=1) > max(longest_m, lengths.max() / 1.5)).any():
            break
        first = lengths[long].argmax(axis=1)[:, None]
        order = (first + np.arange(3)) % 3
        a, b, c = np.take_along_axis(corners[long], order[..., None], axis=1).swapaxes(0, 1)
        halves = (np.stack(three, axis=1) for three in ([a, (a + b) / 2, c], [(a + b) / 2, b, c]))
        corners = np.concatenate([corners[~long], *halves])
    return corners


def drawn(mesh: Mesh, sides: Sides) -> tuple[Floats, NDArray[np.bool_], Floats]:
    """Outward triangles, which are shaded, and from where: the direction with the most shade."""
    probes = nodes()[0][PROBES]
    shaded = ~sides.reached & (sides.normal @ probes.T > 0)
    # Weight by the view factor, so that crevices, which are always shaded, count for little.
    lost = (sides.area_m2 * sides.view_factor) @ (shaded * (sides.normal @ probes.T))
    probe = int(np.argmax(lost + 1e-9 * mesh.size_m**2 * probes.sum(axis=1)))
    backs = mesh.corners[mesh.sides[:, 1] != NO_SIDE, ::-1]
    corners = _divided(np.concatenate([mesh.corners, backs]), _FINEST * mesh.size_m)
    reach = 0.1 * mesh.size_m
    tree = KDTree(np.hstack([sides.centre_m, reach * sides.normal]))
    away, side = tree.query(np.hstack([corners.mean(axis=1), reach * unit(area_vectors(corners))]))
    outer = away < reach / 2
    return corners[outer].astype(np.float32), shaded[side[outer], probe], probes[probe]
