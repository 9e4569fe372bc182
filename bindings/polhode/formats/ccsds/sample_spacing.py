"""Whether samples are close enough for a reader to interpolate between them."""

import numpy as np
from scipy.spatial.transform import Rotation

from polhode.core.errors import InputError
from polhode.core.geometry import norm
from polhode.core.quantity import Floats
from polhode.formats.ccsds.rate_check import unexplained_turns
from polhode.formats.segments import SPIN_FRAME, AttitudeSegment, EphemerisSegment, Segment
from polhode.time.instants import seconds_since

ATTITUDE_TOLERANCE_DEG = 1.0
_TOLERANCE_RAD = np.radians(ATTITUDE_TOLERANCE_DEG)
_LARGEST_TURN_RAD = np.radians(90.001)  # interpolating the components then errs by 0.92 deg
_POSITION_TOLERANCE = 1e-5  # of the distance from the centre
_USUAL_DEGREE = 7


class SparseSamplesError(InputError):
    """Readers would interpolate wrongly, unless the samples were `step_s` apart or closer."""

    step_s: float


def sparse_samples(segment: Segment, coarseness: Floats) -> SparseSamplesError:
    steps = steps_of(segment)
    needed_s = 0.6 * np.min(steps / np.maximum(coarseness, 1e-9))  # new samples meet new extremes
    digit = 10 ** np.floor(np.log10(needed_s))
    step_s = float(f"{needed_s // digit * digit:.1g}")
    error = SparseSamplesError(
        f"readers would interpolate wrongly between samples of {segment.label} that are "
        f"{steps[coarseness.argmax()]:g} s apart; give samples at most {step_s:g} s apart, as "
        f"with output_step_s = {step_s:g}"
    )
    error.step_s = step_s
    return error


def steps_of(segment: Segment) -> Floats:
    return seconds_since(segment.times[:-1], segment.times[1:])


def _larger_end(values: Floats) -> Floats:
    return np.maximum(values[:-1], values[1:])


def quaternion_coarseness(segment: AttitudeSegment) -> Floats:
    """Each step over the longest that spherical linear interpolation of quaternions allows."""
    steps, rotation = steps_of(segment), Rotation.from_quat(segment.quaternion)
    shown = (rotation[:-1].inv() * rotation[1:]).as_rotvec()
    if (rate := segment.rate_rad_s) is None:
        turn = norm(shown)
        changes = norm(np.diff(shown / steps[:, None], axis=0)) / (steps[:-1] + steps[1:])
        error = _larger_end(np.pad(changes, 1)) * steps**2 / 4
    else:
        turn = np.maximum(_larger_end(norm(rate)) * steps, norm(shown))
        error = norm(np.diff(rate, axis=0)) * steps / 8
        error += norm(unexplained_turns(steps, rotation, rate)) / 2
        # Past half a turn the samples alias, so bound the change of rate by Euler's equations.
        across = _larger_end(norm(np.cross(rate, _spin_axis(rate)))) * steps
        error = np.where(turn > np.pi, np.minimum(across, turn / 2) * turn / 8, error)
    return np.maximum(turn / _LARGEST_TURN_RAD, np.sqrt(error / _TOLERANCE_RAD))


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


def spin_coarseness(segment: AttitudeSegment, rate: Floats) -> Floats:
    """Each step over the longest that a reader who turns the body at `rate` can bridge."""
    steps, rotation = steps_of(segment), Rotation.from_quat(segment.quaternion)
    # A reader may apply the drift of the axis at any phase of the spin, which doubles it.
    error = 2 * norm(unexplained_turns(steps, rotation, rate))
    if segment.body_frame != SPIN_FRAME:  # whose phase stands for nothing
        error += norm(np.diff(rate, axis=0)) * steps / 8
    return error / _TOLERANCE_RAD


def orbit_coarseness(segment: EphemerisSegment) -> Floats:
    """Each step over the longest that the segment's polynomial allows, as on a circle."""
    degree = segment.interpolation_degree or _USUAL_DEGREE
    if segment.interpolation.upper() == "LINEAR":
        degree = 1
    elif segment.interpolation.upper() == "HERMITE":
        degree = max(degree, 3)
    nodes = degree + 1
    # Midway between its central nodes, a polynomial errs by (angle / 2)^n / sqrt(pi n / 2).
    largest_angle = 2 * (_POSITION_TOLERANCE * np.sqrt(np.pi * nodes / 2)) ** (1 / nodes)
    angular_rate = norm(segment.velocity_m_s) / np.maximum(norm(segment.position_m), 1.0)
    return _larger_end(angular_rate) * steps_of(segment) / largest_angle
