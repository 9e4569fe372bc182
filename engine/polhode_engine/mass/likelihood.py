"""How well a break at some place explains an observation.

Each segment of each boom has a coordinate u from -1 to 1. Along it, what would be observed is
a Chebyshev series, `series[observed component, segment, order]`.
"""

from typing import Any, NamedTuple

from polhode_engine.algebra.block import Fields
from polhode_engine.algebra.lanes import Real, fma, lanes, load, store
from polhode_engine.compiler.cpu import WIDTH
from polhode_engine.compiler.jit import kernel, subroutine

MOST_OBSERVED = 5
MOST_ORDERS = 64

# Rows of `work[row, point]`. Lanes hold neighbouring points of one case.
_found = Fields()
PLACE = _found.add()
CHI_SQUARED = _found.add()
NEAREST = _found.add()  # the least chi-squared between a point and the next
RESIDUAL = _found.add(MOST_OBSERVED)  # in standard deviations
_BASIS = RESIDUAL + MOST_OBSERVED
WORK_ROWS = _BASIS + MOST_ORDERS


class Evidence(NamedTuple):
    """One case's observation, and what the model predicts for it."""

    series: Any
    observed: Any
    whitening: Any
    """The lower triangular matrix that gives the observation a covariance of 1."""


@kernel
def _summed(series: Any, component: int, segment: int, work: Any) -> Real:
    total = lanes(0.0)
    for order in range(series.shape[2]):
        coefficient = load(0.0, series, (component, segment, order))
        total = fma(coefficient, load(total, work, (_BASIS + order, 0)), total)
    return total


@subroutine
def whiten(
    evidence: Evidence, segment: int, low: float, high: float, points: int, work: Any
) -> None:
    """Fill `work` at even places from `low` to `high`."""
    series, size, like = evidence.series, len(evidence.observed), lanes(0.0)
    for point in range(points):
        work[PLACE, point] = low + (high - low) / (points - 1) * point
    for first in range(0, points, WIDTH):
        place = load(like, work, (PLACE, first))
        lower, polynomial = place, lanes(1.0)
        for order in range(series.shape[2]):
            store(work, (_BASIS + order, 0), polynomial)
            lower, polynomial = polynomial, fma(2.0 * place, polynomial, -lower)

        for i in range(size):
            residual = evidence.observed[i] - _summed(series, i, segment, work)
            store(work, (RESIDUAL + i, first), residual)
        chi_squared = lanes(0.0)
        for i in range(size - 1, -1, -1):  # in place, since a row needs only those before it
            residual = lanes(0.0)
            for j in range(i + 1):
                weight = load(0.0, evidence.whitening, (i, j))
                residual = fma(weight, load(like, work, (RESIDUAL + j, first)), residual)
            store(work, (RESIDUAL + i, first), residual)
            chi_squared = fma(residual, residual, chi_squared)
        store(work, (CHI_SQUARED, first), chi_squared)
