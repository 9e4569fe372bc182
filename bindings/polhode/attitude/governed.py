"""Where a mean over the polhode would be wrong, because the body does not follow its polhode.

There, a case that has lost its phase keeps its own values, as one of its possible histories.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from polhode.attitude import perturbed
from polhode.attitude.bodies import Bodies
from polhode.attitude.environments import EnvironmentGroup
from polhode.attitude.legs import principal_moments
from polhode.core.geometry import norm
from polhode.core.quantity import Floats
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import progress
from polhode_engine.orbit import earth

# The share of the momentum that the torque changes in a radian of turning. A mean errs by as much.
_STRONG = 0.01
_FIELD_T = 3e-5  # on the ground at the magnetic equator
MAGNET = "residual-dipole"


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
    greatest = bodies.window.running_max("torque", cases, torque_n_m)
    return np.isfinite(torque_n_m) & is_strong(greatest, twice_energy_j(bodies, history))


def twice_energy_j(bodies: Bodies, history: Floats) -> Floats:
    """Twice the rotational energy at each recorded state of a rigid body."""
    moments = principal_moments(bodies.configurations, history)
    return np.asarray(np.vecdot(moments, history[..., progress.RATE : progress.RATE + 3] ** 2))


def is_strong(torque_n_m: Floats, twice_energy: Floats) -> NDArray[np.bool_]:
    """Whether the torque takes a body with this energy off its polhode within a turn."""
    return np.asarray(torque_n_m > _STRONG * twice_energy)


def magnet_torque_n_m(bodies: Bodies, groups: Iterator[EnvironmentGroup]) -> Floats:
    """The greatest torque on each case's magnet at perigee, which sparse outputs may miss."""
    field_t = np.zeros(bodies.count)
    if MAGNET not in bodies.effectors.names:
        return field_t
    for group in groups:
        if group.tabulator and group.reentry_s > 0.0:
            perigee_m = group.tabulator.elements(np.zeros(1)).perigee_m[0]
            field_t[group.cases] = _FIELD_T / (1 + perigee_m / earth.RADIUS) ** 3
    return np.asarray(field_t * norm(bodies.effectors.parameters_of(MAGNET, bodies.start_axes)))
