"""How closely a permanent magnet follows the geomagnetic field."""

import numpy as np

from polhode.attitude import outputs
from polhode.attitude.bodies import Bodies
from polhode.attitude.history import ALIGNMENT
from polhode.core.geometry import across, norm
from polhode.core.quantity import Floats, floats
from polhode.spacecraft import Spacecraft


def has_magnet(spacecraft: Spacecraft) -> bool:
    """Whether a permanent dipole is described."""
    return bool(spacecraft.magnetics and spacecraft.magnetics.dipole_a_m2 is not None)


def alignment(bodies: Bodies, field_t: Floats) -> dict[str, Floats]:
    """The ALIGNMENT, from field_t[case, time] in body axes.

    The angle passes through zero in a tumble too. The amplitude does not: it is the angle at which
    the magnet's potential energy would hold all that of the turning across it.
    """
    magnetics = bodies.spacecraft.magnetics
    assert magnetics is not None and magnetics.dipole_a_m2 is not None
    dipole = np.full((bodies.count, 3), floats(magnetics.dipole_a_m2))[:, None]
    angle = outputs.angle_deg(dipole, field_t)
    with np.errstate(divide="ignore", invalid="ignore"):  # a dipole of zero gives NaN
        rate = np.radians(outputs.motion(bodies)["rate_deg_s"])
        swing = across(rate, dipole / norm(dipole)[..., None]) @ bodies.start_axes.mT
        energy = 0.5 * np.vecdot(swing**2, bodies.start_moments[:, None])
        cosine = np.cos(np.radians(angle)) - energy / (norm(dipole) * norm(field_t))
    amplitude = np.degrees(np.arccos(np.maximum(cosine, -1.0)))
    return dict(zip(ALIGNMENT, (angle, amplitude), strict=True))
