"""Whether a file's rates carry each of its attitudes to the next."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from polhode.core.constants import GAP_IN_STEPS
from polhode.core.geometry import norm
from polhode.core.quantity import Floats
from polhode.formats.segments import AttitudeSegment
from polhode.time.instants import format_time

_WINDOW_ANGLE_RAD = 0.3  # rad; a window spans this angle, so that rounding does not matter
_RELATIVE_TOLERANCE = 0.01
_ABSOLUTE_TOLERANCE_RAD = np.radians(0.1)
_GYRO_BIAS_RAD_S = np.radians(0.001)
_NOISE_FACTOR = 5


def rotation_residuals(steps: Floats, rotation: Any, rate: Floats) -> Floats:
    """The rotation vector from the attitude that each step's mean rate predicts to the true one."""
    angles = Rotation.from_rotvec((rate[1:] + rate[:-1]) / 2 * steps[:, None])
    return ((rotation[:-1] * angles).inv() * rotation[1:]).as_rotvec()


def is_gap(steps: Floats) -> NDArray[np.bool_]:
    return np.asarray(steps > GAP_IN_STEPS * np.quantile(steps, 0.5, method="lower"))


def _window_steps(angles: Floats) -> int:
    """The number of steps in a window, given the angle of each."""
    return int(np.clip(_WINDOW_ANGLE_RAD / max(np.median(angles), 1e-12), 1, len(angles)))


def _moving_sums(values: Floats, count: int) -> Floats:
    total = np.cumsum(np.insert(values, 0, 0, axis=0), axis=0)
    return total[count:] - total[:-count]


def best_fitting_rate(steps: Floats, rotation: Any, rates: list[Floats]) -> Floats:
    """The first of `rates`, unless another fits the attitudes ten times better."""
    if not len(steps):
        return rates[0]
    count = _window_steps(norm(rates[0][1:]) * steps)
    residuals = (rotation[1:].apply(rotation_residuals(steps, rotation, rate)) for rate in rates)
    typical = np.array([np.median(norm(_moving_sums(each, count))) for each in residuals])
    return rates[int(typical.argmin()) if 10 * typical.min() + 1e-9 < typical[0] else 0]


def disagreement(segment: AttitudeSegment) -> tuple[NDArray[np.bool_], str]:
    """The steps whose residuals exceed what noise and sampling explain, and a message."""
    rate, times = segment.rate_rad_s, segment.times
    if rate is None or len(times) < 2:
        return np.zeros(len(times) - 1, bool), ""
    steps, rotation = segment.steps_s, Rotation.from_quat(segment.quaternion)
    checked = ~is_gap(steps) & (times[1:] > segment.start) & (times[:-1] < segment.stop)
    if segment.quality is not None:
        checked &= (segment.quality[1:] != "BAD") & (segment.quality[:-1] != "BAD")
    residuals = rotation_residuals(steps, rotation, rate) * checked[:, None]
    if segment.attitude_type == "SPIN":  # it has no rate for the motion of the axis
        residuals[:, :2] = 0
    predicted = norm(rate[1:] + rate[:-1]) / 2 * steps
    actual = (rotation[:-1].inv() * rotation[1:]).magnitude()
    # The mean of two rates is inexact where the rate is not linear in time or changes direction.
    curvature = norm(np.diff(np.pad(rate, [(1, 1), (0, 0)], "edge"), 2, axis=0))
    allowed = (np.maximum(curvature[1:], curvature[:-1]) / 2 + _GYRO_BIAS_RAD_S) * steps
    allowed += norm(np.cross(rate[:-1], rate[1:])) * steps**2 / 6 + _RELATIVE_TOLERANCE * predicted
    noise = np.median(norm(np.diff(residuals, axis=0))) if len(steps) > 1 else 0.0
    count = _window_steps(np.maximum(predicted, actual))
    window_residual = norm(_moving_sums(rotation[1:].apply(residuals), count))
    excess = (
        window_residual
        - _moving_sums(allowed, count)
        - _NOISE_FACTOR * noise
        - _ABSOLUTE_TOLERANCE_RAD
    )
    if excess[worst := int(excess.argmax())] <= 0:
        return np.zeros(len(steps), bool), ""
    failed_windows = _moving_sums(np.pad(excess > 0, count - 1), count)
    window_s = _moving_sums(steps, count)[worst]
    return failed_windows > 0, (
        f"the rates and the attitudes disagree: in the {window_s:g} s from "
        f"{format_time(times[worst])} UTC the rates turn the body by "
        f"{np.degrees(_moving_sums(predicted, count)[worst]):.4g} deg and miss its attitude by "
        f"{np.degrees(window_residual[worst]):.3g} deg; check their units, axes and sign. "
        "No attitude is interpolated where they disagree"
    )
