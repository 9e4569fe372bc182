"""A plain name for each mode, from its shape."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from polhode.booms.linear import Spinner
from polhode.booms.oscillations import Oscillations, squared

# In the spin plane, then out of it: booms in phase, as a tilted or shifted ring, or neither.
_PATTERNS = ("twist", "sway", "scissors", "umbrella", "wobble", "saddle")
_PLANES = ("in plane", "out of plane")
_DOMINANT_SHARE = 0.6  # a boom with this share of the motion gives the mode its name


def mode_names(booms: Sequence[str]) -> NDArray[np.str_]:
    """Every name that a mode may have. The first is that of no mode."""
    alone = [f"{boom} {plane}" for boom in booms for plane in _PLANES]
    return np.array(["", "nutation", *_PATTERNS, *alone])


def name_indices(
    spinner: Spinner, found: Oscillations, booms: NDArray[np.intp]
) -> NDArray[np.intp]:
    """Each mode's index in `mode_names`. `booms` numbers those that `spinner` has."""
    if not booms.size:
        return np.ones(found.frequency.shape, np.intp)
    weight, outward = spinner.swing_inertia, spinner.outward[:, :2]
    # Out of the plane, measured from the momentum: a hub that rocks leaves its booms behind.
    swing = found.swing.copy()
    swing[:, :, 1] += found.tilt @ outward
    by_boom = weight[:, None, None] * squared(swing)
    by_plane = by_boom @ np.ones(len(booms))
    plane = by_plane.argmax(axis=2)
    chosen = np.arange(len(plane))[:, None], np.arange(plane.shape[1]), plane
    total, by_boom = by_plane[chosen], by_boom[chosen]

    ring = np.concatenate([np.ones_like(weight)[:, None], np.sqrt(2) * outward], axis=1)
    ring *= (weight / np.sqrt(weight.sum(axis=1, keepdims=True)))[:, None]
    in_phase, x, y = np.moveaxis(squared(swing[chosen] @ np.swapaxes(ring, 1, 2)), 2, 0)
    numbers = 2 + 3 * plane + np.argmax([in_phase, x + y, total - in_phase - x - y], axis=0)
    own_name = 2 + len(_PATTERNS) + 2 * booms[by_boom.argmax(axis=2)] + plane
    numbers = np.where(by_boom.max(axis=2) > _DOMINANT_SHARE * total, own_name, numbers)

    of_booms = (weight + 2 * spinner.first_moment * spinner.radius).sum(axis=1)
    hub = (spinner.inertia[:, 0, 0] + spinner.inertia[:, 1, 1] - of_booms)[:, None] / 2
    rocking = hub * squared(found.hub_rate[..., :2]).sum(axis=2)
    swinging = (found.frequency**2 + found.decay**2) * by_plane.sum(axis=2)
    share = np.where(found.frequency > 0, rocking / (rocking + swinging), 0.0)
    numbers[np.arange(len(plane)), share.argmax(axis=1)] = 1
    return numbers
