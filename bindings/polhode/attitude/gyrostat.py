"""The steady spins of a gyrostat, in which the rate w lies along the momentum H = I w + h.

Along the principal axes, both w and H then have the form x_i = a_i / (d_i + m), for a multiplier m
that gives x its size. Where h is zero these are the principal axes.
"""

import numpy as np

from polhode.core.geometry import dot, norm
from polhode.core.quantity import Floats

_NUDGE = 1e-12  # of h toward the present state, which chooses among equal moments
_EQUAL = 1e-9
_MOST_ITERATIONS, _CONVERGED = 60, 1e-14


def _roots_beside(values: Floats, pole: Floats, a: Floats, size: Floats) -> list[Floats]:
    """The x of this size on each side of the pole, with d = values - pole; NaN if there is none.

    1 / |x| is concave in m between poles, so Newton's method from a pole never overshoots.
    """
    d = values - pole
    d = np.where(np.abs(d) > _EQUAL * np.abs(pole), d, 0.0)
    a = np.where(a == 0.0, _NUDGE**3 * np.abs(pole) * size[:, None], a)
    found = []
    for side in 1.0, -1.0:
        m, x = side * norm(a * (d == 0.0)) / size, np.full(a.shape, np.nan)
        rows = np.flatnonzero(np.isfinite(m))
        for _ in range(_MOST_ITERATIONS):
            shifted = d[rows] + m[rows, None]
            trial = a[rows] / shifted
            length, slope = norm(trial), dot(trial, trial / shifted)
            excess = length / size[rows] - 1.0
            beside = (shifted * d[rows] >= 0.0).all(axis=1) & (side * slope > 0.0)
            done = beside & (excess < _CONVERGED)
            x[rows[done]] = trial[done]
            m[rows] += excess * length**2 / slope
            if not len(rows := rows[beside & ~done]):
                break
        found.append(x)
    return found


def _nearest(candidates: list[Floats], to: Floats) -> Floats:
    nearness = np.nan_to_num([dot(each, to) for each in candidates], nan=-np.inf)
    return np.stack(candidates)[nearness.argmax(axis=0), np.arange(len(to))]


@np.errstate(all="ignore")  # at rest, or of a failed case
def steady_rate(moments: Floats, stored: Floats, rate: Floats) -> Floats:
    """The steady rate that the `stored` momentum makes of one about a principal axis; or NaN."""
    pole = np.take_along_axis(moments, np.abs(rate).argmax(axis=1)[:, None], axis=1)
    nudged = stored + _NUDGE * moments * rate
    return _nearest(_roots_beside(-moments, -pole, nudged, norm(rate)), rate)


@np.errstate(all="ignore")
def steady_momentum(moments: Floats, stored: Floats, momentum: Floats) -> Floats:
    """The nearest momentum of the same size at which the energy is least or greatest."""
    inverse, size = 1.0 / moments, norm(momentum)
    a = inverse * (stored + _NUDGE * momentum)
    stable = [x for end in (0, 2) for x in _roots_beside(inverse, inverse[:, [end]], a, size)]
    return _nearest(stable, momentum)
