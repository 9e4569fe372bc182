"""Where a mean over the polhode would be wrong, because the body does not follow its polhode.

There, a case that has lost its phase keeps its own values, as one of its possible histories.
"""

import numpy as np
from numpy.typing import NDArray

from polhode.attitude import perturbed
from polhode.attitude.bodies import Bodies
from polhode.core.quantity import Floats
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import layout, progress

# The share of the momentum that the torque changes in a radian of turning. A mean errs by as much.
_STRONG = 0.01


def may_lose_attitude(bodies: Bodies, cases: Integers) -> bool:
    """A quick test, which is false only if none of these cases has lost its attitude."""
    if not bodies.window.is_first or np.isfinite(bodies.split_from[cases]).any():
        return True
    rows = perturbed.copy_rows(bodies.checked, cases, bodies.count)
    return perturbed.turned_apart(bodies.history, rows, bodies.owners)


def resolved_without_phase(history: Floats, lost: NDArray[np.bool_] | None) -> NDArray[np.bool_]:
    """The outputs of a rigid body that were reached turn by turn, after the phase was lost."""
    averaged = history[..., progress.AVERAGED_TIME]
    resolved = (np.diff(averaged, prepend=0.0) == 0.0) & (history[..., progress.SWINGING] == 0.0)
    return np.asarray(resolved & ((averaged > 0.0) | (False if lost is None else lost)))


def by_torque(bodies: Bodies, cases: Integers, torque_n_m: Floats) -> NDArray[np.bool_]:
    """Where the torque governs, from its size at the outputs in question; NaN at the others.

    Its greatest size so far counts, because it passes through zero in a libration.
    """
    history = bodies.history[cases, : len(bodies.window.outputs)]
    legs = np.nan_to_num(history[..., progress.CONFIGURATION]).astype(int)
    moments = bodies.configurations[:, layout.INERTIA : layout.INERTIA + 3][legs]
    twice_energy = np.vecdot(moments, history[..., progress.RATE : progress.RATE + 3] ** 2)
    greatest = bodies.window.running_max("torque", cases, torque_n_m)
    return np.asarray(np.isfinite(torque_n_m) & (greatest > _STRONG * twice_energy))
