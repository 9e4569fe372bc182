"""Many small quadratic problems with bounds, solved together."""

import numpy as np

from polhode.core.quantity import Floats

_BLOCK_PIVOTS, _MOST_PIVOTS = 6, 200


def bounded_minimum(curvature: Floats, descent: Floats, low: Floats, high: Floats) -> Floats:
    """For each case, the x from `low` to `high` with the least x' curvature x / 2 - descent' x.

    This is principal pivoting. Exchanging all misplaced variables at once is quick but may cycle,
    so it goes on with the first of them alone, which ends for a positive definite curvature.
    """
    side, identity = np.zeros(descent.shape), np.eye(descent.shape[1])
    for pivot in range(_MOST_PIVOTS):
        held, bound = side != 0, np.where(side < 0, low, high)
        system = np.where(held[..., None], identity, curvature)
        x = np.linalg.solve(system, np.where(held, bound, descent)[..., None])[..., 0]
        x = np.where(held, bound, x)
        outward = side * (descent - (curvature @ x[..., None])[..., 0])
        misplaced = np.where(held, outward < 0, (x < low) | (x > high))
        if not misplaced.any():
            break
        if pivot >= _BLOCK_PIVOTS:
            misplaced &= misplaced.cumsum(axis=1) == 1
        side = np.where(misplaced, np.where(held, 0.0, np.sign(x - low)), side)
    return np.clip(x, low, high)
