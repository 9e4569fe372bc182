"""What a sample of recorded measurements shows: a receiver's clock, light time, and outliers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats
from polhode.doppler.measurements import DopplerMeasurements
from polhode.doppler.model import with_antennas, with_light_time
from polhode.doppler.tracks import PRIOR_SIGMAS, centred, linearised, robust_errors
from polhode_engine.doppler import layout

_RUNS, _RUN_LENGTH = 8, 128
_FEWEST = 30
_OUTLIER_SPREADS = 8.0
_CLOCK_SIGMAS, _STEADY_SIGMAS, _MODEL_SIGMAS = 4.5, 5.0, 3.0
_LEAST_VARIANCE = 1e-18  # (m/s)^2: below this, residuals are rounding errors


class Signature(NamedTuple):
    """Each is true if the sample needs it."""

    clock: bool = False
    precise: bool = False
    outliers: bool = False


def signature(block: DopplerMeasurements, names: tuple[str, ...], antennas: Floats) -> Signature:
    """Fit a sample with and without a clock and the precise model, and compare the residuals."""
    sample = with_antennas(_sample(block), names, antennas)
    if len(sample) < _FEWEST:
        return Signature()
    assert sample.padded_antenna is not None
    table, correction = with_light_time(sample)
    paper = linearised((sample.table, sample.padded_shift, sample.padded_antenna), antennas)
    precise = linearised((table, sample.padded_shift - correction, sample.padded_antenna), antennas)
    epoch = np.unique(sample.rows(layout.TIME, 1)[0], return_inverse=True)[1]
    if len(sample) - epoch.max() <= _FEWEST:  # too few share an epoch, so try one drift for all
        epoch = np.zeros_like(epoch)
    error, spread = robust_errors(precise, epoch, rounds=3)
    good = np.abs(error) <= _OUTLIER_SPREADS * spread

    models = paper / spread, precise / spread
    ideal = [_squares(rows[:-1], good, None) for rows in models]  # the time tags are exact too
    clocked = [_squares(rows, good, epoch) for rows in models]
    steady = min(_squares(rows, good, np.zeros_like(epoch)) for rows in models)
    clocks = len(np.unique(epoch[good]))
    freedom = max(int(good.sum()) - clocks - len(PRIOR_SIGMAS), 1)
    variance = max(min(clocked) / freedom, _LEAST_VARIANCE / spread**2)
    # Fisher's z: the logarithm of a ratio of variances is nearly normal.
    limit = np.exp(_CLOCK_SIGMAS * np.sqrt(2 / clocks + 2 / freedom))
    clock = min(ideal) - min(clocked) > limit * clocks * variance
    clock = clock or min(ideal) - steady > _STEADY_SIGMAS**2 * variance
    margin = _MODEL_SIGMAS**2 * variance
    # Data with a clock are a real receiver's, so the precise model holds unless it fits worse.
    needs_precise = clocked[1] < clocked[0] + margin if clock else ideal[1] < ideal[0] - margin
    return Signature(bool(clock), bool(needs_precise), not good.all())


def _sample(block: DopplerMeasurements) -> DopplerMeasurements:
    """Runs of neighbours, so that they share epochs, spread over the block."""
    starts = np.linspace(0, max(len(block) - _RUN_LENGTH, 0), _RUNS).astype(np.intp)
    picks = np.unique(starts[:, None] + np.arange(min(_RUN_LENGTH, len(block))))
    return block[picks[np.isfinite(block.table[:, picks]).all(axis=0)]]


def _squares(rows: Floats, good: NDArray[np.bool_], epoch: NDArray[np.intp] | None) -> float:
    """The least chi-square of rows in units of the noise, with a clock for each epoch if given."""
    kept = centred(rows, good, epoch)[:, good]
    unknowns = len(rows) - 1
    design = np.vstack([kept[1:].T, np.diag(1 / PRIOR_SIGMAS[:unknowns])])
    measured = np.append(kept[0], np.zeros(unknowns))
    residual = measured - design @ np.linalg.lstsq(design, measured)[0]
    return float(residual @ residual)
