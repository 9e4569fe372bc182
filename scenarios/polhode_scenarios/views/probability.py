"""The probability of an event among a sweep's cases, with its 95 % confidence interval."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_TAIL = 0.025
_FEW_EVENTS = 8  # fewer fall in different replicates, whose scatter then tells nothing
_UNSEEN_EVENTS = -math.log(_TAIL)  # the Poisson mean that gives no event 2.5 % of the time
_LEAST_REACH = 2.0  # events: counts are whole, so a replicate may as well have one more or less


class Probability(NamedTuple):
    value: float
    low: float
    high: float

    def __str__(self) -> str:
        """In per cent, to two digits of the interval's width, whose ends are rounded outward."""
        digits = max(1 - math.floor(math.log10(100 * (self.high - self.low))), 0)
        scale = 10**digits
        low, high = math.floor(100 * scale * self.low), math.ceil(100 * scale * self.high)
        numbers = (100 * self.value, low / scale, high / scale)
        value, start, end = (f"{x:.{0 if x in (0, 100) else digits}f}" for x in numbers)
        return f"{value} % ({start} to {end} %)"


def proportion(hits: ArrayLike, sizes: ArrayLike) -> Probability:
    """From the events and the cases of each replicate; or of one group of independent draws."""
    hits, sizes = np.atleast_1d(hits), np.atleast_1d(sizes)
    events, cases = int(hits.sum()), int(sizes.sum())
    if len(hits) == 1 or min(events, cases - events) < _FEW_EVENTS:
        low, high = _binomial_bound(events, cases), 1 - _binomial_bound(cases - events, cases)
    else:
        below, above = _reach(hits - sizes * events / cases)
        low, high = max((events - below) / cases, 0.0), min((events + above) / cases, 1.0)
    return Probability(events / cases, low, high)


def _binomial_bound(events: int, cases: int) -> float:
    """The lower end of the interval of Clopper and Pearson."""
    from scipy.special import betaincinv

    return float(betaincinv(events, cases - events + 1, _TAIL)) if events else 0.0


def _reach(residuals: Any) -> tuple[float, float]:
    """How many events fewer and more are credible, from the scatter of the replicates' counts.

    This is a score interval, as Wilson's is: the variance is that at the interval's end. It changes
    with the mean by the third cumulant over the second, as in any exponential family.
    """
    from scipy.special import stdtrit

    count, squares = len(residuals), float((residuals**2).sum())
    if squares < 0.5:  # all replicates agree
        return _UNSEEN_EVENTS, _UNSEEN_EVENTS
    t = float(stdtrit(count - 1, 1 - _TAIL))
    shift = t**2 / 2 * float((residuals**3).sum()) / squares
    student = t * math.sqrt(squares * count / (count - 1))
    half = math.hypot(student, shift)
    # The third cumulant is too uncertain to shorten either side of Student's interval.
    return max(half - shift, student, _LEAST_REACH), max(half + shift, student, _LEAST_REACH)
