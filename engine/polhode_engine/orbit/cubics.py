"""Piecewise cubics through samples."""

from polhode_engine.algebra.block import Floats, Integers
from polhode_engine.compiler.jit import entry, subroutine

REACH = 2  # samples needed on each side beyond an interval's own two
END_STEP = 0.25
_SHARPENING = 11 / 105  # cancels the bias of sixth order too


@entry
def fit_cubics(samples: Floats, starts: Integers, cubics: Floats) -> None:
    """Fill `cubics[row, power, k]` for the interval from `samples[row, starts[k]]` to the next.

    Each is the Hermite cubic whose end slopes are five-point differences, so neighbours join
    with a continuous slope and no model has to supply a derivative.
    """
    for row in range(samples.shape[0]):
        y = samples[row]
        for k in range(len(starts)):
            j = starts[k]
            slope_in = (8.0 * (y[j + 1] - y[j - 1]) - (y[j + 2] - y[j - 2])) * (1.0 / 12.0)
            slope_out = (8.0 * (y[j + 2] - y[j]) - (y[j + 3] - y[j - 1])) * (1.0 / 12.0)
            rise = y[j + 1] - y[j]
            cubics[row, 0, k] = y[j]
            cubics[row, 1, k] = slope_in
            cubics[row, 2, k] = 3.0 * rise - 2.0 * slope_in - slope_out
            cubics[row, 3, k] = slope_in + slope_out - 2.0 * rise


@subroutine
def _place(knot: int, count: int) -> float:
    """Where one of a run's `count` knots lies, in steps."""
    if knot < 2:
        return END_STEP * knot
    return knot - 1.0 if knot < count - 2 else count - 3.0 - END_STEP * (count - 1 - knot)


@subroutine
def _slope_weights(knot: int, first: int, size: int, count: int, out: Floats) -> None:
    """Weights for the slope at `knot` of the polynomial through `size` knots from `first`."""
    here = _place(knot, count)
    for j in range(first, first + size):
        there = _place(j, count)
        above, below = 1.0, there - here
        for other in range(first, first + size):
            if other != j and other != knot:
                above *= here - _place(other, count)
                below *= there - _place(other, count)
        out[j - first] = 0.0 if j == knot else above / below


@subroutine
def _slopes(
    times: Floats,
    y: Floats,
    weights: Floats,
    out: Floats,
) -> None:
    """dy/dt at each knot of a run. Both are differenced by step, in which they are smoothest."""
    count = len(times)
    for knot in range(count):
        size = 9 if 4 <= knot < count - 4 else 7
        first = min(max(knot - size // 2, 0), count - size)
        if not 6 < knot < count - 6:
            _slope_weights(knot, first, size, count, weights)
        rate = 0.0
        for j in range(size):
            rate += weights[j] * (times[first + j] - times[knot])
        for row in range(len(y)):
            rise = 0.0
            for j in range(size):
                rise += weights[j] * (y[row, first + j] - y[row, knot])
            out[row, knot] = rise / rate


@entry
def fit_unbiased_cubics(
    times: Floats,
    samples: Floats,
    heads: Integers,
    work: Floats,
    cubics: Floats,
) -> None:
    """Fill `cubics[row, power, k]` between uneven knots, in runs from `heads[r]` to `heads[r + 1]`.

    A run has at least seven knots. They are whole steps apart in some smooth function of time,
    but for one more at END_STEP from either end, which keeps one-sided slopes accurate. `work` has
    three rows more than `samples`, and as many columns.

    A Hermite cubic falls short of a curve by h^4 y''''/720 on average, which would shrink every
    orbit and weaken every torque. So the inner knots are raised by that much.
    """
    for run in range(len(heads) - 1):
        head, tail = heads[run], heads[run + 1]
        t, count = times[head:tail], tail - head
        jerk, bias, raised, slopes = work[0], work[1], work[2], work[3:]
        _slopes(t, samples[:, head:tail], raised, slopes)
        bias[0] = bias[count - 1] = 0.0
        for row in range(len(samples)):
            y, slope = samples[row, head:tail], slopes[row]
            for k in range(count - 1):
                h = t[k + 1] - t[k]
                jerk[k] = 6.0 * (h * (slope[k] + slope[k + 1]) - 2.0 * (y[k + 1] - y[k])) / h**3
            for k in range(1, count - 1):
                fourth = 2.0 * (jerk[k] - jerk[k - 1]) / (t[k + 1] - t[k - 1])
                bias[k] = ((t[k] - t[k - 1]) * (t[k + 1] - t[k])) ** 2 * fourth * (1.0 / 720.0)
            raised[0], raised[count - 1] = y[0], y[-1]
            for k in range(1, count - 1):
                raised[k] = y[k] + bias[k] - _SHARPENING * (bias[k - 1] - 2 * bias[k] + bias[k + 1])
            for k in range(count - 1):
                h = t[k + 1] - t[k]
                slope_in, slope_out = h * slope[k], h * slope[k + 1]
                rise, interval = raised[k + 1] - raised[k], head - run + k
                cubics[row, 0, interval] = raised[k]
                cubics[row, 1, interval] = slope_in
                cubics[row, 2, interval] = 3.0 * rise - 2.0 * slope_in - slope_out
                cubics[row, 3, interval] = slope_in + slope_out - 2.0 * rise
