"""Whether samples can be interpolated: their rates must fit their attitudes, and steps be short."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from polhode.core.constants import GAP_IN_STEPS
from polhode.core.errors import InputError
from polhode.core.geometry import norm
from polhode.core.quantity import Floats
from polhode.formats.segments import SPIN_FRAME, AttitudeSegment, EphemerisSegment, Segment
from polhode.time.instants import format_time

_WINDOW_ANGLE_RAD = 0.3  # rad; a window spans this angle, so that rounding does not matter
_RELATIVE_TOLERANCE = 0.01
_ABSOLUTE_TOLERANCE_RAD = np.radians(0.1)
_GYRO_BIAS_RAD_S = np.radians(0.001)
_NOISE_FACTOR = 5
ATTITUDE_TOLERANCE_DEG = 1.0
_TOLERANCE_RAD = np.radians(ATTITUDE_TOLERANCE_DEG)
_LARGEST_TURN_RAD = np.radians(90.001)  # interpolating the components then errs by 0.92 deg
_POSITION_TOLERANCE = 1e-5  # of the distance from the centre
_USUAL_DEGREE = 7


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


class SparseSamplesError(InputError):
    """Readers would interpolate wrongly, unless the samples were `step_s` apart or closer."""

    step_s: float


def sparse_samples(segment: Segment, step_ratio: Floats) -> SparseSamplesError:
    steps = segment.steps_s
    needed_s = 0.6 * np.min(steps / np.maximum(step_ratio, 1e-9))  # with a margin
    digit = 10 ** np.floor(np.log10(needed_s))
    step_s = float(f"{needed_s // digit * digit:.1g}")
    error = SparseSamplesError(
        f"readers would interpolate wrongly between samples of {segment.label} that are "
        f"{steps[step_ratio.argmax()]:g} s apart; give samples at most {step_s:g} s apart, as "
        f"with output_step_s = {step_s:g}"
    )
    error.step_s = step_s
    return error


def _larger_end(values: Floats) -> Floats:
    return np.maximum(values[:-1], values[1:])


def quaternion_step_ratio(segment: AttitudeSegment) -> Floats:
    """The ratio of each step to the longest that spherical linear interpolation allows."""
    steps, rotation = segment.steps_s, Rotation.from_quat(segment.quaternion)
    actual = (rotation[:-1].inv() * rotation[1:]).as_rotvec()
    if (rate := segment.rate_rad_s) is None:
        angle = norm(actual)
        changes = norm(np.diff(actual / steps[:, None], axis=0)) / (steps[:-1] + steps[1:])
        error = _larger_end(np.pad(changes, 1)) * steps**2 / 4
    else:
        angle = np.maximum(_larger_end(norm(rate)) * steps, norm(actual))
        error = norm(np.diff(rate, axis=0)) * steps / 8
        error += norm(rotation_residuals(steps, rotation, rate)) / 2
        # Past half a turn the samples alias, so bound the change of rate by Euler's equations.
        transverse = _larger_end(norm(np.cross(rate, _spin_axis(rate)))) * steps
        error = np.where(angle > np.pi, np.minimum(transverse, angle / 2) * angle / 8, error)
    return np.maximum(angle / _LARGEST_TURN_RAD, np.sqrt(error / _TOLERANCE_RAD))


def _spin_axis(rate: Floats) -> Floats:
    """The mean direction of the body rate, or zero if it has none."""
    total = rate.sum(axis=0)
    return total / max(float(np.linalg.norm(total)), 1e-300)


def steady_rate(rate: Floats) -> Floats | None:
    """The rates along one axis that is fixed in the body, Z if possible; None if they wander."""
    speed = norm(rate)
    for axis in (np.array([0.0, 0.0, 1.0]), np.array([0.0, 0.0, -1.0]), _spin_axis(rate)):
        if (rate @ axis >= speed * np.cos(_TOLERANCE_RAD / 2)).all():
            return speed[:, None] * axis
    return None


def spin_step_ratio(segment: AttitudeSegment, rate: Floats) -> Floats:
    """The ratio of each step to the longest that propagating at `rate` allows."""
    steps, rotation = segment.steps_s, Rotation.from_quat(segment.quaternion)
    # A reader may apply the drift of the axis at any phase of the spin, which doubles it.
    error = 2 * norm(rotation_residuals(steps, rotation, rate))
    if segment.body_frame != SPIN_FRAME:  # whose spin phase is arbitrary
        error += norm(np.diff(rate, axis=0)) * steps / 8
    return error / _TOLERANCE_RAD


def orbit_step_ratio(segment: EphemerisSegment) -> Floats:
    """The ratio of each step to the longest that the polynomial allows on a circular orbit."""
    degree = segment.interpolation_degree or _USUAL_DEGREE
    if segment.interpolation.upper() == "LINEAR":
        degree = 1
    elif segment.interpolation.upper() == "HERMITE":
        degree = max(degree, 3)
    nodes = degree + 1
    # Midway between its central nodes, a polynomial errs by (angle / 2)^n / sqrt(pi n / 2).
    largest_angle = 2 * (_POSITION_TOLERANCE * np.sqrt(np.pi * nodes / 2)) ** (1 / nodes)
    angular_rate = norm(segment.velocity_m_s) / np.maximum(norm(segment.position_m), 1.0)
    return _larger_end(angular_rate) * segment.steps_s / largest_angle
