"""Each satellite's residuals in order of time: their cycle slips and their autocorrelation."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polhode.core.geometry import symmetric
from polhode.core.quantity import Floats
from polhode.doppler.measurements import aligned_table
from polhode.statistics.outliers import robust_sigma
from polhode_engine.doppler import layout
from polhode_engine.doppler.filter import linearise_all
from polhode_engine.doppler.layout import PADDING, Indices

LAG_SIZE = 36
_FEWEST = 12
_ROUNDS = 5
_FIT_SIGMAS, _SLIP_SIGMAS = 4.0, 6.0
_LEAST_SLIP_M = 0.02  # a fifth of a slip of one cycle on both carriers
_GAP_STEPS = 1.5
PRIOR_SIGMAS = np.array([10.0, 10.0, 10.0, 0.1])  # m and s: wide; it only regularises the fit


class Lags(NamedTuple):
    """Sums over measurements, and over pairs of neighbours on one track."""

    gradients: Floats
    gradient_pairs: Floats
    squares: float
    products: float
    pairs: float
    epochs: float

    @classmethod
    def of(cls, flat: Floats) -> "Lags":
        return cls(flat[:16].reshape(4, 4), flat[16:32].reshape(4, 4), *flat[32:])

    @property
    def correlation(self) -> float:
        """The lag-one autocorrelation of the residuals along a track."""
        return self.products / self.squares if self.squares else 0.0


def screen_tracks(
    data: tuple[Floats, Floats, Indices],
    satellite: NDArray[np.str_],
    arms: Floats,
    *,
    clock: bool,
    intervals: bool,
    slips: bool,
) -> tuple[NDArray[np.bool_], Floats]:
    """Which measurements slipped, and the flat `Lags` of the rest.

    The block is fitted on its own, so that neither a wrong prior nor a wrong noise hides a slip.
    """
    count = len(data[1]) - PADDING
    times = data[0][layout.TIME, :count]
    epochs, epoch = np.unique(times, return_inverse=True)
    if count < (1 if slips else _FEWEST):
        return np.zeros(count, bool), np.zeros(LAG_SIZE)
    rows = linearised(data, arms, intervals=intervals)
    step = np.median(np.diff(epochs)) if len(epochs) > 1 else np.inf
    residual, sigma = robust_residuals(rows, epoch if clock else None)
    good = np.abs(residual) <= max(_SLIP_SIGMAS * sigma, _LEAST_SLIP_M / step if slips else 0.0)

    values = centred(np.vstack([residual, rows[1:]]), good, epoch if clock else None) * good
    track = np.unique(satellite, return_inverse=True)[1] * len(arms) + data[2][:count]
    order = np.lexsort((epoch, track))
    early, late = order[:-1], order[1:]
    paired = (track[early] == track[late]) & (times[late] - times[early] <= _GAP_STEPS * step)
    paired &= good[early] & good[late]
    then, now = values[:, early[paired]], values[:, late[paired]]
    lagged = then[1:] @ now[1:].T
    # Sum over the pairs only, or the ends of the tracks would bias the correlation to zero.
    totals = [(then[0] @ then[0] + now[0] @ now[0]) / 2, then[0] @ now[0]]
    gradients = [values[1:] @ values[1:].T, symmetric(lagged)]
    return ~good & slips, np.r_[np.ravel(gradients), totals, paired.sum(), len(epochs)]


def linearised(
    data: tuple[Floats, Floats, Indices], arms: Floats, *, intervals: bool = False
) -> Floats:
    """The residuals, and their gradients with the centre of mass and the time tags, in rows."""
    count = len(data[1]) - PADDING
    work = aligned_table(layout.WEIGHT + 1, count)
    linearise_all(data, count, arms, work, intervals or None)
    return work[: layout.WEIGHT, :count]


def centred(rows: Floats, good: NDArray[np.bool_], epoch: NDArray[np.intp] | None) -> Floats:
    """The rows less each epoch's mean over the good measurements."""
    if epoch is None:
        return rows
    counts = np.maximum(np.bincount(epoch, good), 1.0)
    return rows - np.array([np.bincount(epoch, row * good) / counts for row in rows])[:, epoch]


def robust_residuals(
    rows: Floats, epoch: NDArray[np.intp] | None, rounds: int = _ROUNDS
) -> tuple[Floats, float]:
    """The residuals of a fit that rejects outliers, and their robust standard deviation."""
    x = np.zeros(4)
    for remaining in reversed(range(rounds)):
        residual = rows[0] - x @ rows[1:]
        if epoch is not None:
            ordered, sizes = residual[np.lexsort((residual, epoch))], np.bincount(epoch)
            first = np.cumsum(sizes) - sizes
            residual -= (ordered[first + (sizes - 1) // 2] + ordered[first + sizes // 2])[epoch] / 2
        sigma = max(robust_sigma(residual[residual != 0]), 1e-9) if residual.any() else 1.0
        if remaining:
            good = np.abs(residual) <= _FIT_SIGMAS * sigma
            kept = centred(rows, good, epoch)[:, good] / sigma
            design = kept[1:] * PRIOR_SIGMAS[:, None]
            normal = design @ design.T + np.eye(4)
            x = PRIOR_SIGMAS * np.linalg.lstsq(normal, design @ kept[0], rcond=1e-15)[0]
    return residual, float(sigma)
