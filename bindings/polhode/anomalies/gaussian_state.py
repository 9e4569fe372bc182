"""A Gaussian state of many linear predictions, updated by one observation at a time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats


@dataclass
class GaussianState:
    """For each cell, rows that equal `mean + effects @ (independent standard normals)`."""

    mean: Floats
    """`[cell, row]`."""
    effects: Floats
    """`[cell, row, deviate]`."""

    def update(
        self, cells: NDArray[np.intp], row: NDArray[np.intp] | int, value: Floats, noise: Floats
    ) -> tuple[Floats, Floats]:
        """Update with a value of variance `noise`; return chi-squared and the innovation variance.

        This is Potter's square-root update, which stays accurate however precise the data are.
        """
        own, effects = self.effects[cells, row], self.effects[cells]
        residual, variance = value - self.mean[cells, row], np.vecdot(own, own) + noise
        covariance = (effects @ own[..., None])[..., 0]
        self.mean[cells] += covariance * (residual / variance)[:, None]
        shrink = own / (variance + np.sqrt(variance * noise))[:, None]
        self.effects[cells] = effects - covariance[..., None] * shrink[:, None]
        return residual**2 / variance, variance


@dataclass(frozen=True)
class CellFit:
    """The state of each cell after the observations."""

    state: GaussianState
    """Its last rows are the place within the cell and the parameters, in standard deviations."""
    log_likelihood: Floats
    chi_squared: Floats
    nonlinear_loss: Floats
    """How much higher the log-likelihood might be if the model were linear across the cell."""
    weights: Floats
    """`[cell, column]`: one over the noise variance of each prediction that was observed."""
