"""How far beyond its bounds the data would put a solution that ends on one.

Bounds only steer the search. The truth may lie outside them, so they must not narrow an answer.
"""

from typing import NamedTuple

import numpy as np

from polhode.core.quantity import Floats
from polhode.estimation.least_squares import Solution
from polhode.estimation.measurements import Measurements
from polhode.fitting.noise import Weighting, excess_factor
from polhode.fitting.space import Space
from polhode.fitting.uncertainty import SIGMAS_95, cube_covariance

_BEYOND_BOUND_SIGMAS = 5.0
_ON_BOUND = 1e-9  # in the cube
_LEAST_INFORMATION = 1e-6  # keeps a key that has no effect from being singular
_WELL_KNOWN = 1 / 6  # a sigma in the cube, at which the bounds give a quarter of the information
_HARDLY_KNOWN = 3.0  # and one at which they give 99 % of it


class Overshoot(NamedTuple):
    shift: Floats
    """The step in the cube to the best values without bounds; zero if the data ask for none."""
    reach: Floats
    """For a key on a bound, the step to the far end of the 95 % interval that the data give it."""
    is_held: bool
    """Whether that is so far that the estimate and its sigma are void."""


def overshoot(space: Space, best: Solution, data: Measurements, weighting: Weighting) -> Overshoot:
    """From one Gauss-Newton step, in which the keys that lie on a bound are freed of theirs."""
    outward = (best.point >= 1 - _ON_BOUND).astype(float) - (best.point <= _ON_BOUND)
    if not outward.any():
        return Overshoot(outward, outward, False)
    information = np.where(outward != 0, _LEAST_INFORMATION, space.bounds_information)

    def step_and_sigma(factor: float) -> tuple[Floats, Floats]:
        covariance = cube_covariance(space, best.jacobian / factor, information)
        step = -covariance @ (best.jacobian.T @ best.residuals) / factor**2
        return step, np.sqrt(covariance.diagonal())

    # The misfit that the bound itself causes must not widen the sigma by which it is judged.
    present, freed = np.isfinite(data.values), weighting.noise.copy()
    freed[present] *= (best.residuals + best.jacobian @ step_and_sigma(1.0)[0])[: present.sum()]
    factor = excess_factor(data, freed, weighting, space.unknowns)
    step, sigma = step_and_sigma(factor)
    beyond = outward * step / sigma
    # Noise alone takes a key that the data hardly see to a bound, and far past it.
    counts = beyond > np.where(sigma < _WELL_KNOWN, 0.0, SIGMAS_95)
    shift = step if counts.any() else np.zeros_like(step)
    reach = np.where(counts | (sigma < _HARDLY_KNOWN), step + outward * SIGMAS_95 * sigma, 0.0)
    return Overshoot(shift, reach * np.abs(outward), bool((beyond > _BEYOND_BOUND_SIGMAS).any()))
