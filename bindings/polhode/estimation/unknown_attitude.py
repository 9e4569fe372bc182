"""An unknown initial attitude, as a rotation vector in body axes from a reference attitude."""

import numpy as np

from polhode.core.quantity import Floats

QUATERNION = "propagate.quaternion"
ROTATION_KEYS = [f"{QUATERNION}.rotation_deg[{axis}]" for axis in range(3)]
GREATEST_ROTATION_DEG = 270.0
"""Of each element. Every attitude is within 180 deg, and the first singularity is at 360."""

_TINY_RAD = 1e-4


def turned_by(reference: Floats, rotation_deg: Floats) -> Floats:
    """The quaternions at these rotations from the reference."""
    from scipy.spatial.transform import Rotation

    turn = Rotation.from_rotvec(rotation_deg, degrees=True)
    return np.asarray((Rotation.from_quat(reference) * turn).as_quat(canonical=True))


def rotation_to(reference: Floats, quaternion: Floats) -> Floats:
    """The shortest rotations from the reference to these quaternions."""
    from scipy.spatial.transform import Rotation

    turn = Rotation.from_quat(reference).inv() * Rotation.from_quat(quaternion)
    return np.asarray(turn.as_rotvec(degrees=True))


def body_rotation_slopes(rotation_deg: Floats) -> Floats:
    """`[body axis, element]`: how far the body turns as each element of a rotation grows."""
    turn = np.radians(rotation_deg)
    angle, skew = max(float(np.linalg.norm(turn)), _TINY_RAD), np.cross(np.eye(3), turn)
    first, second = (1 - np.cos(angle)) / angle**2, (angle - np.sin(angle)) / angle**3
    return np.asarray(np.eye(3) - first * skew + second * skew @ skew)


def uniform_quaternions(points: Floats) -> Floats:
    """Even points of the unit cube as even attitudes, by Shoemake's map."""
    share, first, second = points[:, 0], 2 * np.pi * points[:, 1], 2 * np.pi * points[:, 2]
    a, b = np.sqrt(1 - share), np.sqrt(share)
    return np.column_stack(
        [a * np.sin(first), a * np.cos(first), b * np.sin(second), b * np.cos(second)]
    )
