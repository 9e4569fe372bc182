"""What every source of GPS orbits gives."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode.doppler.settings import SKIP_ADVICE, Doppler
from polhode.time.instants import Instants, format_time

STATE_SIZE = 7


class Constellation(ABC):
    """Satellites by name, such as G07."""

    names: tuple[str, ...]
    coarse = False
    """Whether the orbits are good for a simulation only."""

    @abstractmethod
    def states(self, instants: Instants) -> Floats:
        """Shape (instant, satellite, 7): GCRS position and velocity, and the clock's drift.

        The drift leaves out the periodic relativistic term. What is not known is NaN.
        """

    def checked_states(self, instants: Instants, doppler: Doppler) -> Floats:
        """One satellite missing is routine. All of them missing is a gap, which may be refused."""
        states = self.states(instants)
        gap = np.isnan(states[..., 0]).all(axis=1)
        if gap.any() and doppler.gaps == "refuse":
            problem = f"has no orbits at {format_time(instants[gap][0])} UTC"
            raise InputError(f"{problem}, and is not extrapolated. {SKIP_ADVICE}", "doppler.gps")
        return states


def in_gcrs(frame: str, instants: Instants, states: Floats) -> Floats:
    """Convert such states, in place, from the frame that they were given in."""
    from polhode.environment.frames import to_gcrs

    position, velocity = to_gcrs(frame, instants[:, None], states[..., :3], states[..., 3:6])
    states[..., :6] = np.concatenate([position, velocity], axis=-1)
    return states


def nearest(epochs: Instants, instants: Instants) -> NDArray[np.intp]:
    """For each instant, the index of the nearest of the sorted epochs."""
    return np.searchsorted(epochs[:-1] + np.diff(epochs) // 2, instants, "right")
