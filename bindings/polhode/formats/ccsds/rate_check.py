"""Whether a file's rates carry each of its attitudes to the next."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from polhode.core.constants import GAP_IN_STEPS
from polhode.core.geometry import norm
from polhode.core.quantity import Floats
from polhode.formats.segments import AttitudeSegment
from polhode.time.instants import format_time, seconds_since

_STRETCH_TURN = 0.3  # rad; steps are taken together until their turn stands out from rounding
_SHARE_OF_TURN = 0.01
_LEAST_MISS = np.radians(0.1)
_GYRO_BIAS_RAD_S = np.radians(0.001)
_SCATTERS = 5


def unexplained_turns(steps: Floats, rotation: Any, rate: Floats) -> Floats:
    """The turn that each step's mean rate leaves unexplained, in body axes at the step's end."""
    turns = Rotation.from_rotvec((rate[1:] + rate[:-1]) / 2 * steps[:, None])
    return ((rotation[:-1] * turns).inv() * rotation[1:]).as_rotvec()


def _stretch(turns: Floats) -> int:
    """How many steps to take together."""
    return int(np.clip(_STRETCH_TURN / max(np.median(turns), 1e-12), 1, len(turns)))


def _sums(values: Floats, count: int) -> Floats:
    """Of every `count` successive values."""
    total = np.cumsum(np.insert(values, 0, 0, axis=0), axis=0)
    return total[count:] - total[:-count]


def best_fitting(steps: Floats, rotation: Any, rates: list[Floats]) -> Floats:
    """The first of `rates`, unless another fits the attitudes ten times better."""
    if not len(steps):
        return rates[0]
    count = _stretch(norm(rates[0][1:]) * steps)
    misses = (rotation[1:].apply(unexplained_turns(steps, rotation, rate)) for rate in rates)
    typical = np.array([np.median(norm(_sums(miss, count))) for miss in misses])
    return rates[int(typical.argmin()) if 10 * typical.min() + 1e-9 < typical[0] else 0]


def disagreement(segment: AttitudeSegment) -> tuple[NDArray[np.bool_], str]:
    """The steps whose rates miss by more than noise and sampling explain, and a message."""
    rate, times = segment.rate_rad_s, segment.times
    if rate is None or len(times) < 2:
        return np.zeros(len(times) - 1, bool), ""
    steps, rotation = seconds_since(times[:-1], times[1:]), Rotation.from_quat(segment.quaternion)
    judged = steps <= GAP_IN_STEPS * np.quantile(steps, 0.5, method="lower")
    judged &= (times[1:] > segment.start) & (times[:-1] < segment.stop)
    if segment.quality is not None:
        judged &= (segment.quality[1:] != "BAD") & (segment.quality[:-1] != "BAD")
    misses = unexplained_turns(steps, rotation, rate) * judged[:, None]
    if segment.attitude_type == "SPIN":  # it has no rate for the motion of the axis
        misses[:, :2] = 0
    stated = norm(rate[1:] + rate[:-1]) / 2 * steps
    shown = (rotation[:-1].inv() * rotation[1:]).magnitude()
    # The mean of two rates is inexact where the rate bends or changes direction.
    bend = norm(np.diff(np.pad(rate, [(1, 1), (0, 0)], "edge"), 2, axis=0))
    allowed = (np.maximum(bend[1:], bend[:-1]) / 2 + _GYRO_BIAS_RAD_S) * steps
    allowed += norm(np.cross(rate[:-1], rate[1:])) * steps**2 / 6 + _SHARE_OF_TURN * stated
    scatter = np.median(norm(np.diff(misses, axis=0))) if len(steps) > 1 else 0.0
    count = _stretch(np.maximum(stated, shown))
    missed = norm(_sums(rotation[1:].apply(misses), count))
    excess = missed - _sums(allowed, count) - _SCATTERS * scatter - _LEAST_MISS
    if excess[worst := int(excess.argmax())] <= 0:
        return np.zeros(len(steps), bool), ""
    stretches_failed = _sums(np.pad(excess > 0, count - 1), count)
    return stretches_failed > 0, (
        f"the rates and the attitudes disagree: in the {_sums(steps, count)[worst]:g} s from "
        f"{format_time(times[worst])} UTC the rates turn the body by "
        f"{np.degrees(_sums(stated, count)[worst]):.4g} deg and miss its attitude by "
        f"{np.degrees(missed[worst]):.3g} deg; check their units, axes and sign. "
        "No attitude is interpolated where they disagree"
    )
