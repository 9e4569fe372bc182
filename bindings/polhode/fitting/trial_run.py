"""A propagation of trial values: it gives means and polhodes, and drops hopeless, costly cases."""

from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from polhode._quantity import Floats
from polhode.attitude import outputs
from polhode.attitude.propagation import Run
from polhode.fitting.prediction import polhodes_through
from polhode.status import Status
from polhode_engine.attitude import craft, progress

_COSTLY_STEPS = 100_000  # direct ones, which take as long as months of averaging
_ASTRAY = 1.5  # times the measured spin rate, either way
_NEIGHBOURS = 5  # samples that set each limit, so that neither a spike nor the nutation narrows it
_STRAY_SAMPLES = 3


def corridor_around(rate_deg_s: Floats) -> Floats:
    """The least and greatest spin rate in rad/s, for each sample, of a trial that may yet fit."""
    size = np.radians(np.linalg.norm(rate_deg_s, axis=-1))
    low = minimum_filter1d(np.nan_to_num(size, nan=0.0), _NEIGHBOURS)
    high = maximum_filter1d(np.nan_to_num(size, nan=np.inf), _NEIGHBOURS)
    return np.array([low / _ASTRAY, high * _ASTRAY])


class TrialRun(Run):
    """A trial that spins down must be integrated directly, at hundreds of times the usual cost.

    If it has left the `corridor` by then, it ends with `Status.NO_FIT`.
    """

    corridor: Floats | None = None

    def _report(self) -> None:
        if self.corridor is not None:
            state = self._fleet.progress
            status, steps = state[:, progress.STATUS], state[:, progress.DIRECT_STEPS]
            going = (status == Status.OK) & (state[:, progress.TIME] < self._fleet.times[-1])
            costly = np.flatnonzero(
                (going & (steps > _COSTLY_STEPS)) | (status == progress.START_AGAIN)
            )
            spin = np.linalg.norm(self._rates()[costly], axis=-1)
            outside = (spin < self.corridor[0]) | (spin > self.corridor[1])
            status[costly[outside.sum(axis=1) >= _STRAY_SAMPLES]] = Status.NO_FIT
        super()._report()

    def _rates(self) -> Floats:
        return self._fleet.history[..., progress.RATE : progress.RATE + 3]

    def means(self) -> dict[str, Any]:
        """The motion as means over the nutation, also where it was integrated directly."""
        self.finish()
        self._fleet.history[..., progress.AVERAGED_TIME] = 1.0
        return outputs.motion(self._fleet, self._nominal_axis, averaging=True)

    def polhodes(self, motion: dict[str, Any]) -> list[Floats]:
        """The polhode through each recorded state. A slug that slips freely is no part of it."""
        constants, moments = self._fleet.constants, motion["principal_moments_kg_m2"][:, None]
        momentum = np.linalg.norm(motion["momentum_n_m_s"], axis=-1)
        free = constants[:, [craft.RELAXATION]] * moments[..., 1] < momentum
        moments = moments - (free * constants[:, [craft.SLUG]])[..., None]
        return polhodes_through(
            np.degrees(self._rates()), moments, motion["principal_axes"][:, None]
        )
