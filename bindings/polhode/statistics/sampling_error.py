"""Statistics of a Monte Carlo with their standard errors, and with the digits that those allow.

The errors come from the scatter between independent replicates of the draws. A replicate is one
case for independent draws, and a whole scrambled Sobol sequence or Latin hypercube for those.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats

_MOST_DIGITS = 9
_GROUPS = 32
_LEAST_IN_TAIL = 2


@dataclass(frozen=True)
class Estimate:
    """A statistic and its standard error, which is 0 if it is exact and NaN if it is unknown."""

    value: float
    error: float = 0.0

    def __mul__(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.error * abs(factor))

    def rounded(self, number: float) -> str:
        """A number to the last place that this error allows: its first digit, or two for a 1."""
        if not (0 < self.error < math.inf and math.isfinite(number)):
            return f"{number:z.6g}"
        place = math.floor(math.log10(self._shown_error / 1.95))
        size = max(abs(self.value), self.error)
        if 1e-6 <= size < 1e7:
            return f"{round(number, -place):z.{max(-place, 0)}f}"
        number = round(number, -place)
        digits = math.floor(math.log10(abs(number))) - place if number else 0
        return f"{number:.{digits}e}" if number else "0"

    @property
    def _shown_error(self) -> float:
        return max(self.error, abs(self.value) * 10.0**-_MOST_DIGITS)

    def __str__(self) -> str:
        if not self.error or not math.isfinite(self.value):
            return self.rounded(self.value)
        if not math.isfinite(self.error):
            return f"{self.value:z.2g} +- ?"
        return f"{self.rounded(self.value)} +- {self.rounded(self._shown_error)}"


def _quantiles(ordered: Floats, shares: Floats) -> Floats:
    """As `np.quantile`, of sorted values that may be infinite."""
    place = shares * (len(ordered) - 1)
    low, high = ordered[np.floor(place).astype(int)], ordered[np.ceil(place).astype(int)]
    with np.errstate(invalid="ignore"):
        between = low + (place % 1) * (high - low)
    return np.where(np.isfinite(between), between, np.where(place % 1 < 0.5, low, high))


def _error_in_tail(values: Floats, share: float, value: float) -> float:
    """Of a percentile with hardly a case beyond it to give a slope, as if the tail were normal."""
    if not np.isfinite(values).all():
        return 0.0
    scale = float(np.abs(values).max()) or 1.0  # so that no square overflows
    normal, spread = NormalDist(), scale * float((values / scale).std(ddof=1))
    deviate = normal.inv_cdf(share)
    error = spread * math.sqrt(share * (1 - share) / len(values)) / normal.pdf(deviate)
    if len(values) * min(share, 1 - share) >= 1:
        return error
    return math.hypot(error, float(values.mean()) + deviate * spread - value)  # it lies beyond them


class Draws:
    """How some cases were drawn. Statistics leave out the cases whose value is NaN."""

    def __init__(self, replicate: NDArray[np.int64] | None = None) -> None:
        """`replicate` numbers each case's replicate. Without it the cases are all there are."""
        self.replicate = replicate
        self._numbers = np.arange(0) if replicate is None else replicate
        if self._numbers.max(initial=0) > len(self._numbers):  # keeps the sums over them short
            self._numbers = np.unique(self._numbers, return_inverse=True)[1]
        self._count = int(np.count_nonzero(np.bincount(self._numbers)))

    @property
    def exact(self) -> bool:
        return self.replicate is None

    def __getitem__(self, cases: NDArray[np.bool_] | NDArray[np.intp] | slice) -> "Draws":
        return Draws(None if self.replicate is None else self.replicate[cases])

    def _known(self, values: Floats) -> tuple["Draws", Floats]:
        missing = np.isnan(values)
        return (self[~missing], values[~missing]) if missing.any() else (self, values)

    def error_of_mean(self, values: Floats | NDArray[np.bool_]) -> float:
        """The standard error of the mean of a value for each case."""
        if self.exact:
            return 0.0
        if self._count < 2 or not np.isfinite(mean := values.mean()):
            return math.nan
        sums = np.bincount(self._numbers, values - mean)
        return math.sqrt(np.square(sums).sum() * self._count / (self._count - 1)) / len(values)

    def mean(self, values: Floats) -> Estimate:
        draws, values = self._known(values)
        if not len(values):
            return Estimate(math.nan)
        return Estimate(float(values.mean()), draws.error_of_mean(values) if np.ptp(values) else 0)

    def percent(self, holds: NDArray[Any]) -> Estimate:
        """The share of the cases in which something holds, which is never known to within one."""
        error = 0.0 if self.exact else max(self.error_of_mean(holds), 1 / len(holds))
        return Estimate(float(holds.mean()), error) * 100

    def rms(self, values: Floats) -> Estimate:
        square = self.mean(values**2)
        root = math.sqrt(square.value)
        return Estimate(root, square.error / (2 * root) if root else 0.0)

    def standard_deviation(self, values: Floats) -> Estimate:
        draws, values = self._known(values)
        if len(values) < 2:
            return Estimate(math.nan)
        return draws.rms(values - values.mean()) * math.sqrt(len(values) / (len(values) - 1))

    def percentiles(self, values: Floats, percents: Sequence[float]) -> list[Estimate]:
        """By Woodruff's method: the error of the share of cases below, times the local slope."""
        draws, values = self._known(values)
        if not len(values):
            return [Estimate(math.nan) for _ in percents]
        ordered, shares = np.sort(values), np.asarray(percents) / 100
        found = []
        for share, value in zip(shares, _quantiles(ordered, shares).tolist(), strict=True):
            error = draws.error_of_mean(values <= value)
            if not draws.exact and math.isfinite(error):
                error = max(error, 1 / len(values))  # no share is known to better than one case
                window = np.clip([share - 2 * error, share + 2 * error], 0, 1)
                low, high = _quantiles(ordered, window).tolist()
                error *= (high - low) / float(window[1] - window[0])
                if len(values) * min(share, 1 - share) < _LEAST_IN_TAIL:
                    error = max(error, _error_in_tail(ordered, float(share), value))
            found.append(Estimate(value, error))
        return found

    def median(self, values: Floats) -> Estimate:
        return self.percentiles(values, [50])[0]


def paired_error(
    statistic: Callable[[Floats], Any],
    first: tuple[Floats, NDArray[np.int64]],
    second: tuple[Floats, NDArray[np.int64]],
) -> Floats:
    """The error of the change in one or more statistics between two sets of values and replicates.

    This is balanced repeated replication. Both are cut to the same half of the replicates, so what
    they share cancels, and a half differs from the whole as the whole does from the truth.
    """
    sides = [(values, replicate % _GROUPS) for values, replicate in (first, second)]

    def change(groups: NDArray[np.bool_]) -> Any:
        before, after = (values[groups[group]] for values, group in sides)
        return statistic(after) - statistic(before) if len(before) and len(after) else math.nan

    numbers = np.arange(_GROUPS)
    hadamard = np.bitwise_count(numbers[:, None] & numbers) % 2 == 0
    whole, *halves = np.broadcast_arrays(*map(change, hadamard))
    if max(group.max() for _, group in sides) < _GROUPS // 2:  # one "half" is then the whole
        halves = halves[: _GROUPS // 2 - 1]
    known = (~np.isnan(halves)).sum(axis=0)
    variance = np.nansum(np.square(np.subtract(halves, whole)), axis=0) / np.maximum(known, 1)
    return np.where((known > 1) & np.isfinite(whole), np.sqrt(variance), np.nan)
