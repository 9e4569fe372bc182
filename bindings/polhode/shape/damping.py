"""The derivative of the air's force and moment with respect to the body's velocity and rate.

A point at r moves at v + w x r = J (v, w), and a force F there has the force and moment J' F. With
m = J' n = (n, r x n), and H = 1 where the flow arrives, the three parts have the derivatives

    A (H J' d m' + c J' J),    A (H m m' + c m d' J),    2 A c m m'

Shadows stay where the flow past the centre of mass casts them.
"""

import numpy as np

from polhode.core.quantity import Floats
from polhode.shape.directions import convolved, nodes
from polhode_engine.shape.masks import AtNodes

# J is the sum of these, times (1, x, y, z).
_JACOBIAN = np.zeros((4, 3, 6), np.float32)
_JACOBIAN[0, :, :3] = np.eye(3)
_JACOBIAN[1:, :, 3:] = np.cross(np.eye(3)[:, None], np.eye(3))
# m m' is symmetric, so only its upper triangle is summed.
_UPPER = np.triu_indices(6)
_SYMMETRIC = np.zeros((6, 6), np.int64)
_SYMMETRIC[_UPPER] = _SYMMETRIC.T[_UPPER] = np.arange(21)
# With p = (1, r), the sums are of A H times p m' and m m', then of A c times those and p p'.
_COUNTS = (24, 21, 24, 21, 16)
SUMS = sum(_COUNTS)


def factors(areas: Floats, place: Floats, line: Floats) -> tuple[Floats, Floats]:
    """Those of H and of c as `[side, sum]`, for sides with these p and m, and A in each part."""
    shear, reemitted, reflected = areas.T[..., None]
    pm = (place[:, :, None] * line[:, None]).reshape(len(place), -1)
    mm = line[:, _UPPER[0]] * line[:, _UPPER[1]]
    pp = (place[:, :, None] * place[:, None]).reshape(len(place), -1)
    with_step = np.hstack([shear * pm, reemitted * mm])
    return with_step, np.hstack([reemitted * pm, reflected * mm, shear * pp])


def as_parts(sums: AtNodes, speed_ratio: float | None) -> AtNodes:
    """Those sums as `[material, part, force and moment, velocity and rate, node]`."""
    step_pm, step_mm, cosine_pm, cosine_mm, cosine_pp = np.split(sums, np.cumsum(_COUNTS[:-1]), 1)
    along = np.einsum("kia,ni->kan", _JACOBIAN, nodes()[0].astype(np.float32))
    squared = np.einsum("kia,lib->abkl", _JACOBIAN, _JACOBIAN).reshape(36, 16)
    shear = np.einsum("kan,mkbn->mabn", along, step_pm.reshape(len(sums), 4, 6, -1))
    shear = shear.reshape(len(sums), 36, -1) + squared @ cosine_pp
    if speed_ratio is not None:
        # Molecules leave at a share of the airspeed, so that part's d is not convolved.
        shear, step_mm, cosine_pm, cosine_mm = convolved(
            [shear, step_mm, cosine_pm, cosine_mm], (1, 0, 1, 1), speed_ratio
        )
    faster = np.einsum("mkan,kbn->mabn", cosine_pm.reshape(len(sums), 4, 6, -1), along)
    reemitted, reflected = step_mm[:, _SYMMETRIC] + faster, 2 * cosine_mm[:, _SYMMETRIC]
    return np.stack([shear.reshape(faster.shape), reemitted, reflected], axis=1)
