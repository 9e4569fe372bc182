"""Identities that the exact sums over a surface obey, imposed on those over its patches.

Months of spin depend on the mean torque round a turn, a small difference of large torques. The part
of the patches' error that breaks an identity is known to be error, and is taken out.
"""

import numpy as np
from scipy.linalg import block_diag

from polhode.core.geometry import norm
from polhode.core.quantity import Floats
from polhode.shape.directions import nodes
from polhode.shape.exposure import STATIC_SUMS
from polhode.shape.repair import NO_SIDE, Mesh, area_vectors
from polhode_engine.algebra.block import Integers
from polhode_engine.shape.cube import NODES
from polhode_engine.shape.masks import AtNodes

_SYMMETRIC = 1e-6  # of a moment of area; single precision is a tenth of that
# Barycentric points and weights that integrate a cubic over a triangle exactly.
_POINTS = np.vstack([np.full(3, 1 / 3), 0.2 + 0.4 * np.eye(3)])
_WEIGHTS = np.array([-27, 25, 25, 25]) / 48
_MOMENTS = 6
_ASKEW = np.array([0.53, 0.31, 0.79])  # in no plane of symmetry


def _mirrored_nodes(axis: int) -> Integers:
    """For each node, the one whose direction has the other sign along this axis."""
    numbers = np.arange(6 * NODES**2).reshape(3, 2, NODES, NODES)
    return np.stack([np.flip(numbers[face], (axis - face) % 3) for face in range(3)]).ravel()


def impose_reciprocity(sums: AtNodes) -> Floats:
    """A silhouette has the same area and centroid from opposite directions.

    Each material takes a share of the correction as it has of the silhouette. The two views
    err independently, so the correction is as large as the error that remains. It is returned as
    a sample of that error.
    """
    opposite = _mirrored_nodes(0)[_mirrored_nodes(1)][_mirrored_nodes(2)]
    toward, total = nodes()[0].T, sums[:, :4].sum(axis=0, dtype=np.float64)
    area = np.maximum(total[0], np.finfo(np.float32).tiny)
    # Depth along the line of sight differs between the two sides, and gives no moment.
    total[1:] -= toward * (total[1:] * toward).sum(axis=0)
    correction = (total[:, opposite] - total) / 2
    sums[:, :4] += sums[:, :1] / area * correction
    # It changes sign with the direction, as only a part of the error does.
    return np.asarray(correction * np.where(_ASKEW @ toward > 0, 2.0, -1.0))


def _mirror_planes(mesh: Mesh) -> tuple[Floats, list[int]]:
    """The centroid, and the axes along which the surface and its materials mirror about it.

    Moments of area in place and normal tell that, however the faces were cut into triangles.
    """
    vectors = area_vectors(mesh.corners)
    areas = norm(vectors)
    centre = areas @ mesh.corners.mean(axis=1) / areas.sum()
    points, normals = _POINTS @ (mesh.corners - centre) / mesh.size_m, vectors / areas[:, None]
    along, facing = np.random.default_rng(0).normal(size=(2, 3, _MOMENTS))

    def moments(signs: Floats) -> Floats:
        place = 0.5 + points @ (signs[:, None] * along)
        place = areas[:, None] * (_WEIGHTS @ (place * place * place))
        slope = normals @ (signs[:, None] * facing)
        found = np.zeros((mesh.sides.max() + 1, _MOMENTS))
        for material, sense in zip(mesh.sides.T, (1, -1), strict=True):
            used = material != NO_SIDE
            np.add.at(found, material[used], place[used] * np.exp(sense * slope[used]))
        return found

    own = moments(np.ones(3))
    allowed = _SYMMETRIC * np.abs(own).max()
    changes = [np.abs(moments(signs) - own).max() for signs in 1 - 2 * np.eye(3)]
    return centre, [axis for axis in range(3) if changes[axis] <= allowed]


def impose_mirrors(mesh: Mesh, *all_sums: AtNodes) -> None:
    """Average the static sums with their image in each plane of symmetry square to an axis."""
    centre, axes = _mirror_planes(mesh)
    for axis in axes:
        mirror = np.diag(1 - 2 * np.eye(3)[axis])
        shift = centre - mirror @ centre  # r becomes mirror r + shift
        place = np.block([[np.ones((1, 1)), np.zeros((1, 3))], [shift[:, None], mirror]])
        line = np.block([[mirror, np.zeros((3, 3))], [np.cross(shift, mirror).T, -mirror]])
        for sums in all_sums:
            static = sums[:, :STATIC_SUMS]
            image = block_diag(place, line, line) @ static[..., _mirrored_nodes(axis)]
            static[:] = (static + image) / 2
