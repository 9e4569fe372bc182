"""How well a break at some place explains an observation.

Each segment of each boom has a coordinate u from -1 to 1. Along it, what would be observed is
a Chebyshev series, `series[term, observed component, segment, order]`. Term 0 is the prediction.
Each further term is the change that one standard deviation of one uncertain parameter makes.
"""

from typing import Any, NamedTuple

from polhode_engine.algebra.block import Fields
from polhode_engine.algebra.lanes import Real, fma, lanes, load, sqrt, store
from polhode_engine.compiler.cpu import WIDTH
from polhode_engine.compiler.jit import kernel, subroutine

MOST_OBSERVED = 5
MOST_ORDERS = 64

# Rows of `work[row, point]`. Lanes hold neighbouring points of one case.
_found = Fields()
PLACE = _found.add()
CHI_SQUARED = _found.add()
SCALE = _found.add()  # 1 / sqrt(det C)
RESIDUAL = _found.add(MOST_OBSERVED)  # in standard deviations
_EFFECT = RESIDUAL + MOST_OBSERVED
_FACTOR = _EFFECT + MOST_OBSERVED
_BASIS = _FACTOR + MOST_OBSERVED**2
WORK_ROWS = _BASIS + MOST_ORDERS


class Evidence(NamedTuple):
    """One case's observation, and what the model predicts for it."""

    series: Any
    observed: Any
    noise: Any
    """The observation's covariance."""


@kernel
def _summed(series: Any, term: int, component: int, segment: int, work: Any) -> Real:
    total = lanes(0.0)
    for order in range(series.shape[3]):
        coefficient = load(0.0, series, (term, component, segment, order))
        total = fma(coefficient, load(total, work, (_BASIS + order, 0)), total)
    return total


@kernel
def _factor(row: int, column: int) -> tuple[int, int]:
    return _FACTOR + row * MOST_OBSERVED + column, 0


@subroutine
def whiten(
    evidence: Evidence, segment: int, low: float, high: float, points: int, work: Any
) -> None:
    """Fill `work` at even places from `low` to `high`, the uncertain parameters integrated out."""
    series, size, like = evidence.series, len(evidence.observed), lanes(0.0)
    for point in range(points):
        work[PLACE, point] = low + (high - low) / (points - 1) * point
    for first in range(0, points, WIDTH):
        place = load(like, work, (PLACE, first))
        lower, polynomial = place, lanes(1.0)
        for order in range(series.shape[3]):
            store(work, (_BASIS + order, 0), polynomial)
            lower, polynomial = polynomial, fma(2.0 * place, polynomial, -lower)

        # C = noise + sum of effect effect'
        for i in range(size):
            for j in range(i + 1):
                store(work, _factor(i, j), lanes(load(0.0, evidence.noise, (i, j))))
        for term in range(1, len(series)):
            for i in range(size):
                effect = _summed(series, term, i, segment, work)
                store(work, (_EFFECT + i, 0), effect)
                for j in range(i + 1):
                    other = load(like, work, (_EFFECT + j, 0))
                    store(work, _factor(i, j), fma(effect, other, load(like, work, _factor(i, j))))

        # C = L L', with the diagonal of L kept inverted, and L residual = observed - predicted
        chi_squared, scale = lanes(0.0), lanes(1.0)
        for i in range(size):
            residual = evidence.observed[i] - _summed(series, 0, i, segment, work)
            for j in range(i + 1):
                rest = load(like, work, _factor(i, j))
                for k in range(j):
                    rest -= load(like, work, _factor(i, k)) * load(like, work, _factor(j, k))
                if j < i:
                    element = rest * load(like, work, _factor(j, j))
                    residual -= element * load(like, work, (RESIDUAL + j, first))
                else:
                    element = 1.0 / sqrt(rest)
                    residual, scale = residual * element, scale * element
                store(work, _factor(i, j), element)
            store(work, (RESIDUAL + i, first), residual)
            chi_squared = fma(residual, residual, chi_squared)
        store(work, (CHI_SQUARED, first), chi_squared)
        store(work, (SCALE, first), scale)
