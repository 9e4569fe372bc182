"""Statistics of angles and of directions, which have no natural zero."""

from dataclasses import dataclass

import numpy as np

from polhode.core.geometry import angle_between, sky_angles_deg, sky_direction, unit
from polhode.core.quantity import Floats
from polhode.statistics.sampling_error import Draws, Estimate

CONE_PERCENT = 95
POINTING_KEYS = ("propagate.ra_deg", "propagate.dec_deg", "propagate.quaternion")
"""A sweep over one of these is a dispersion of the pointing."""


def gathered(angles_deg: Floats) -> Floats:
    """Angles that straddle the end of their range, moved by whole turns to lie together."""
    known = angles_deg[np.isfinite(angles_deg)]
    if not len(known) or np.ptp(known) <= 180:
        return angles_deg
    centre = np.angle(np.exp(1j * np.radians(known)).sum(), deg=True)
    if known.min() < 0:  # they run from -180 to 180, and so straddle 180
        centre %= 360
    moved = angles_deg - 360 * np.round((angles_deg - centre) / 360)
    fills_circle = np.ptp(moved[np.isfinite(moved)]) > 0.95 * np.ptp(known)
    return angles_deg if fills_circle else moved


@dataclass(frozen=True, eq=False)
class Cone:
    """The cone about the mean of some directions that holds `CONE_PERCENT` of them."""

    axis: Floats
    ra_deg: Estimate
    dec_deg: Estimate
    radius_deg: Estimate
    """Its half angle."""

    @classmethod
    def of(cls, directions: Floats, draws: Draws) -> "Cone":
        directions = unit(directions)
        mean = directions.mean(axis=0)
        length = float(np.linalg.norm(mean))
        axis = mean / length if length else directions[0]
        ra, dec = map(float, sky_angles_deg(axis))
        east = sky_direction(ra + 90, 0)
        east_deg, north_deg = (
            float(np.degrees(draws.error_of_mean(directions @ across) / max(length, 1e-9)))
            for across in (east, np.cross(axis, east))
        )
        ra_error = min(east_deg / np.cos(np.radians(dec)), 180.0)
        if ra > 360 - 3 * ra_error:  # it may as well be 0, and should not be rounded up to 360
            ra -= 360
        offsets = np.degrees(angle_between(directions, axis))
        (radius,) = draws.percentiles(offsets, [CONE_PERCENT])
        return cls(axis, Estimate(ra, ra_error), Estimate(dec, north_deg), radius)

    def __str__(self) -> str:
        return f"of radius {self.radius_deg} deg about RA {self.ra_deg}, Dec {self.dec_deg} deg"
