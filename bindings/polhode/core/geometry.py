"""Vectors and tensors in NumPy, with or without a case axis.

Sums are written out, not left to BLAS, so a case rounds alike alone and in any batch.
"""

import numpy as np
from numpy.typing import ArrayLike

from polhode.core.errors import require
from polhode.core.quantity import Floats, floats

_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])


def dot(a: Floats, b: Floats) -> Floats:
    """Scalar product over the last axis, of length 3."""
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] + a[..., 2] * b[..., 2]


def cross(a: Floats, b: Floats) -> Floats:
    """Vector product over the last axis. It is several times as quick as NumPy's on a few cases."""
    return floats(a.take(_NEXT, -1) * b.take(_LAST, -1) - a.take(_LAST, -1) * b.take(_NEXT, -1))


def norm(v: Floats) -> Floats:
    """Length over the last axis."""
    squares = v * v
    return np.sqrt(squares[..., 0] + squares[..., 1] + squares[..., 2])


def unit(v: ArrayLike) -> Floats:
    """v scaled to length one."""
    v = floats(v)
    v = v / np.abs(v).max(axis=-1, keepdims=True)  # squares of any finite input stay finite
    return v / norm(v)[..., None]


def require_direction(v: ArrayLike, key: str) -> None:
    """Refuse a vector that points nowhere."""
    require(floats(v).any(axis=-1), key, v, "must be a direction, not zero")


def toward(axis: Floats, reference: Floats) -> Floats:
    """`axis` with the sign that is nearest to `reference`."""
    return np.where(dot(axis, reference)[..., None] < 0, -axis, axis)


def across(v: Floats, axis: Floats) -> Floats:
    """The part of v perpendicular to a unit axis."""
    return v - dot(v, axis)[..., None] * axis


def angle_between(a: Floats, b: Floats) -> Floats:
    """In radians, accurate also for tiny angles."""
    return np.arctan2(norm(cross(a, b)), dot(a, b))


def sky_direction(ra_deg: ArrayLike, dec_deg: ArrayLike) -> Floats:
    """The unit vector at a right ascension and a declination."""
    ra, dec = np.broadcast_arrays(np.radians(ra_deg), np.radians(dec_deg))
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)


def sky_angles_deg(v: Floats) -> tuple[Floats, Floats]:
    """Right ascension, from 0 to 360, and declination."""
    x, y, z = np.moveaxis(v, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def transverse_axes(axis: Floats) -> tuple[Floats, Floats]:
    """Two unit vectors that make a right-handed frame with a unit axis: X and Y, for +Z."""
    seed = np.where(np.abs(axis[..., :1]) < 0.9, [1.0, 0.0, 0.0], [0.0, 1.0, 0.0])
    first = unit(across(seed, axis))
    return first, cross(axis, first)


def outer(a: Floats, b: Floats) -> Floats:
    """a b'."""
    return a[..., :, None] * b[..., None, :]


def times(matrix: Floats, v: Floats) -> Floats:
    """M v."""
    return dot(matrix, v[..., None, :])


def rotated(quaternion: Floats, v: Floats) -> Floats:
    """v turned by a unit quaternion, scalar last."""
    axis, scalar = quaternion[..., :3], quaternion[..., 3:]
    return v + 2.0 * cross(axis, cross(axis, floats(v)) + scalar * v)


def symmetric(matrix: Floats) -> Floats:
    """The symmetric part."""
    return (matrix + matrix.mT) / 2


def turned(tensor: Floats, rotation_vector: Floats) -> Floats:
    """R T R', for a symmetric T and the rotation by `rotation_vector` in radians."""
    angle = norm(rotation_vector)[..., None, None]
    rotation = (
        np.cos(angle) * np.eye(3)
        + np.sinc(angle / np.pi) * np.cross(np.eye(3), rotation_vector[..., None, :])
        + np.sinc(angle / (2 * np.pi)) ** 2 / 2 * outer(rotation_vector, rotation_vector)
    )
    half = times(tensor[..., None, :, :], rotation)
    return symmetric(times(rotation[..., None, :, :], half))
