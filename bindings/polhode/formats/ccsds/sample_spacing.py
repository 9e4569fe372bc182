"""Whether samples are close enough for a reader to interpolate between them."""

import numpy as np
from scipy.spatial.transform import Rotation

from polhode.core.errors import InputError
from polhode.core.geometry import norm
from polhode.core.quantity import Floats
from polhode.formats.ccsds.rate_check import rotation_residuals
from polhode.formats.segments import SPIN_FRAME, AttitudeSegment, EphemerisSegment, Segment

ATTITUDE_TOLERANCE_DEG = 1.0
_TOLERANCE_RAD = np.radians(ATTITUDE_TOLERANCE_DEG)
_LARGEST_TURN_RAD = np.radians(90.001)  # interpolating the components then errs by 0.92 deg
_POSITION_TOLERANCE = 1e-5  # of the distance from the centre
_USUAL_DEGREE = 7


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
