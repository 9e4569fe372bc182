"""Recorded states with the constants of their legs, which are the rows of `configurations`."""

import numpy as np

from polhode.core.quantity import Floats
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import layout, progress


def legs_of(history: Floats) -> Integers:
    """The leg of each state. It is 0 for the blank outputs after a case has ended."""
    return np.nan_to_num(history[..., progress.CONFIGURATION]).astype(int)


def principal_moments(configurations: Floats, history: Floats) -> Floats:
    """The principal moments of inertia at each state."""
    return configurations[:, layout.INERTIA : layout.INERTIA + 3][legs_of(history)]


def body_momentum(configurations: Floats, history: Floats) -> Floats:
    """The angular momentum of the body, its slug and its booms, along the state's own axes."""
    rate, slip = (history[..., k : k + 3] for k in (progress.RATE, progress.SLUG_RATE))
    slug = configurations[:, [layout.SLUG]][legs_of(history)]
    momentum = principal_moments(configurations, history) * rate + slug * slip
    if (swinging := history[..., progress.SWINGING] > 0.0).any():
        momentum[swinging] = history[swinging, progress.RECORDED : progress.RECORDED + 3]
    return momentum
