"""Classical orbital elements, and how they relate to a position and a velocity."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from polhode.core.quantity import Floats
from polhode_engine.orbit.earth import MU, RADIUS


class Elements(NamedTuple):
    """An orbit at several times, in GCRS. Altitudes are over the equatorial radius."""

    perigee_m: Floats
    apogee_m: Floats
    inclination_rad: Floats
    raan_rad: Floats
    arg_perigee_rad: Floats


def plane_axes(inclination: ArrayLike, raan: ArrayLike, from_node: ArrayLike) -> Floats:
    """`[2, 3, ...]`: unit vectors at an angle past the node, and a quarter turn further on."""
    inclination, raan, from_node = np.broadcast_arrays(inclination, raan, from_node)
    cos_raan, sin_raan, cos_i = np.cos(raan), np.sin(raan), np.cos(inclination)
    node = np.array([cos_raan, sin_raan, np.zeros_like(cos_i)])
    apex = np.array([-sin_raan * cos_i, cos_raan * cos_i, np.sin(inclination)])
    cosine, sine = np.cos(from_node), np.sin(from_node)
    return np.array([cosine * node + sine * apex, cosine * apex - sine * node])


def osculating(states: Floats) -> Elements:
    """The osculating elements of `states[6, n]`. An equatorial orbit has its node on +X."""
    position, velocity = states[:3], states[3:]
    momentum = np.cross(position, velocity, axis=0)
    radial = position / np.linalg.norm(position, axis=0)
    e_vector = np.cross(velocity, momentum, axis=0) / MU - radial
    e, semilatus = np.linalg.norm(e_vector, axis=0), (momentum**2).sum(axis=0) / MU
    equatorial = np.hypot(momentum[0], momentum[1])
    inclination = np.arctan2(equatorial, momentum[2])
    raan = np.where(equatorial == 0, 0.0, np.arctan2(momentum[0], -momentum[1]))
    along, across = (plane_axes(inclination, raan, 0.0) * e_vector).sum(axis=1)
    apogee = np.divide(semilatus, 1 - e, out=np.full_like(e, np.inf), where=~(e >= 1))
    return Elements(
        semilatus / (1 + e) - RADIUS,
        apogee - RADIUS,
        inclination,
        raan % (2 * np.pi),
        np.arctan2(across, along) % (2 * np.pi),
    )
