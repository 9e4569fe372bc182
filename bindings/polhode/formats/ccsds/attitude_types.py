"""The forms that an AEM gives an attitude in, as rotations and angular velocities.

Each function returns the rotation that takes vectors from the rotated frame to the original one,
and the rotated frame's angular velocity in its own axes.
"""

import warnings
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from polhode.core.errors import require
from polhode.core.geometry import norm, sky_angles_deg, sky_direction
from polhode.core.quantity import Floats

_NORM_TOLERANCE = 0.01  # published files have five decimals, and a few are typed by hand


def from_quaternions(quaternion: Floats) -> Any:
    """The rotations of quaternions with the scalar last, which must be of unit norm."""
    size = np.linalg.norm(quaternion, axis=1)
    require(abs(size - 1) < _NORM_TOLERANCE, "the quaternion's norm", size, "must be 1")
    return Rotation.from_quat(quaternion)


def quaternion_rate(quaternion: Floats, derivative: Floats) -> Floats:
    """The angular velocity w = 2 q* q', for quaternions with the scalar last."""
    axis, scalar = quaternion[:, :3], quaternion[:, 3:]
    half = scalar * derivative[:, :3] - derivative[:, 3:] * axis - np.cross(axis, derivative[:, :3])
    return 2 * half / np.sum(quaternion**2, axis=1, keepdims=True)


def euler_rate(sequence: str, angles: Floats, derivatives: Floats) -> Floats:
    """The angular velocity from the derivatives of the angles of successive rotations."""
    rate = np.zeros_like(angles)
    for index, letter in enumerate(sequence):
        axis = np.eye(3)["XYZ".index(letter)]
        rate = Rotation.from_rotvec(-angles[:, index, None] * axis).apply(rate)
        rate += derivatives[:, index, None] * axis
    return rate


def spin(attitude_type: str, values: Floats) -> tuple[Any, Floats]:
    """SPIN and its two forms with nutation, from the file's values in degrees.

    The body turns about its Z axis at SPIN_ANGLE_VEL, which precesses about the angular momentum.
    """
    alpha, delta, angle, spin_rate = np.radians(values[:, :4].T)
    rotation = Rotation.from_euler("ZXZ", np.c_[alpha + np.pi / 2, np.pi / 2 - delta, angle])
    rate = spin_rate[:, None] * np.array([0.0, 0.0, 1.0])
    if attitude_type == "SPIN/NUTATION":
        nutation_deg, period_s, phase_deg = values[:, 4:].T
        momentum_body = sky_direction(-phase_deg, 90 - nutation_deg)
        precession_rate = 2 * np.pi / np.where(period_s == 0, np.inf, period_s)
        rate += precession_rate[:, None] * momentum_body
    elif attitude_type == "SPIN/NUTATION_MOM":
        momentum = sky_direction(values[:, 4], values[:, 5])
        precession_rate = np.radians(values[:, 6])
        rate += precession_rate[:, None] * rotation.apply(momentum, inverse=True)
    return rotation, rate


def spin_values(rotation: Any, rate: Floats) -> tuple[str, Floats]:
    """The type and the values from which `spin` gives back a steady spin.

    SPIN turns about Z alone. For another axis, Z precesses about it with no spin of its own.
    """
    with warnings.catch_warnings(action="ignore"):  # of gimbal lock, where any angles serve
        node, tilt, angle = rotation.as_euler("ZXZ", degrees=True).T
    angles = np.c_[(node - 90) % 360, 90 - tilt, angle % 360]
    if not rate[:, :2].any():
        return "SPIN", np.c_[angles, np.degrees(rate[:, 2])]
    axis = np.column_stack(sky_angles_deg(rotation.apply(rate)))
    return "SPIN/NUTATION_MOM", np.c_[angles, np.zeros(len(rate)), axis, np.degrees(norm(rate))]
