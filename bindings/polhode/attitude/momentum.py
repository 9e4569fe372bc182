"""The angular momentum of recorded states."""

import numpy as np

from polhode.attitude.bodies import Bodies
from polhode.attitude.legs import body_momentum
from polhode.core.geometry import rotated
from polhode.core.quantity import Floats
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import observe as kernels
from polhode_engine.attitude import progress
from polhode_engine.attitude.batch import Batch


def as_recorded(bodies: Bodies, some: Integers) -> Floats:
    """A history with one output, of some rows that stand at a stop, for `momentum_of`."""
    state = np.delete(bodies.progress[some], slice(progress.RECORDED, progress.COLUMNS), axis=1)
    # Only a kernel copies these from a hinged body, which an event may have changed since.
    if (swinging := state[:, progress.SWINGING] > 0.0).any():
        hinged = bodies.multibodies().cases.state[some[swinging]]
        state[swinging, progress.RECORDED : progress.RECORDED + 3] = hinged[:, :3]
        state[swinging, progress.ATTITUDE : progress.STATE_SIZE] = bodies.attitude(some[swinging])
    return state[:, None]


def stored_in(bodies: Bodies, states: Floats) -> Floats:
    """The momentum in GCRS that the effectors store, in a history."""
    stored, times = np.zeros((*states.shape[:2], 3)), np.zeros(states.shape[1])
    batch = Batch(bodies.configurations, bodies.progress, np.ascontiguousarray(states), times)
    kernels.add_stored_momentum(bodies.effectors.argument(), batch, stored)
    return stored


def momentum_of(bodies: Bodies, states: Floats) -> Floats:
    """The momentum in GCRS of a history, without the work of the other outputs."""
    own = body_momentum(bodies.configurations, states)
    attitude = states[..., progress.ATTITUDE : progress.STATE_SIZE]
    momentum = rotated(attitude / np.linalg.norm(attitude, axis=-1, keepdims=True), own)
    return momentum + stored_in(bodies, states) if bodies.effectors.store_momentum else momentum
