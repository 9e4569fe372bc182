"""A measured attitude, as from a star tracker. Its channels are those of the rotation vector."""

import numpy as np

from polhode.core.geometry import norm
from polhode.core.quantity import Floats
from polhode.estimation.sensors.base import DEGREES, Observable, Sensor, sigma_spellings

# Not q0 to q3, nor q1 to q4: teams differ on which end is the scalar.
_NAMES = [tuple(stem + part for part in "xyzw") for stem in ("q", "q_", "quaternion_")]


def _rotation_vector_deg(quaternion: Floats) -> Floats:
    """The shorter of the two rotations that a quaternion, scalar last, stands for."""
    axis, scalar = quaternion[..., :3], quaternion[..., 3:]
    sine = norm(axis)[..., None]
    angle = np.copysign(2 * np.arctan2(sine, np.abs(scalar)), scalar)
    return np.degrees(angle * axis / np.maximum(sine, 1e-300))


def _vector_and_scalar(rotation_deg: Floats) -> tuple[Floats, Floats]:
    half = np.radians(rotation_deg) / 2
    angle = norm(half)[..., None]
    return half * np.sinc(angle / np.pi), np.cos(angle)


def _difference(measured: Floats, predicted: Floats) -> Floats:
    """The rotation from the predicted attitude to the measured one, in body axes."""
    (u, a), (v, b) = _vector_and_scalar(predicted), _vector_and_scalar(measured)
    axis, scalar = a * v - b * u - np.cross(u, v), a * b + (u * v).sum(axis=-1, keepdims=True)
    return _rotation_vector_deg(np.concatenate([axis, scalar], axis=-1))


_ATTITUDE = Observable(
    DEGREES,
    dict.fromkeys([*_NAMES, ("q1", "q2", "q3", "qc")], 1.0),
    sigma_spellings(DEGREES, "attitude"),
    keywords=r"quat\w*|q|att\w*",
    impossible=lambda quaternion: np.abs(np.linalg.norm(quaternion, axis=1) - 1) > 0.05,
    to_channels=_rotation_vector_deg,
    bounded=True,
    dimensionless=True,
)
QUATERNION = Sensor(
    "quaternion",
    ("attitude_x_deg", "attitude_y_deg", "attitude_z_deg"),
    {"quaternion": _ATTITUDE},
    predict=lambda motion: _rotation_vector_deg(motion["quaternion"]),
    difference=_difference,
    turn_deg=lambda attitude: norm(_difference(attitude[1:], attitude[:-1])),
)
