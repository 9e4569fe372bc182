"""A body's size as its mass and inertia imply it, by which its other parts are judged."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from polhode.core.geometry import norm
from polhode.core.quantity import Floats, floats
from polhode.plausibility.warning import largest, warn_if
from polhode.spacecraft import Body
from polhode.spacecraft.surface import Surface

DENSEST_KG_M3 = 3e4  # osmium has 22,600
_LIGHTEST_KG_M2 = 0.2  # mass over the least radius of gyration squared: the Echo balloons had 0.4
_FURTHEST = 30.0  # radii of gyration
_OUTSIDE = "that is far outside the body; is it in metres?"
_UNITS = "are the inertia in kg m2 and the mass in kg?"


@dataclass(frozen=True)
class Size:
    """Each is NaN in a case where it was warned of, so that one mistake gets one warning."""

    mass_kg: Floats
    radius_m: Floats
    """The greatest radius of gyration."""
    width_m: Floats
    """The least radius of gyration."""
    cm_m: Floats

    def check_position(self, key: str, position_m: ArrayLike) -> None:
        """Warn of a part that is far outside the body."""
        distance = norm(floats(position_m) - self.cm_m)
        unlikely = distance > _FURTHEST * self.radius_m
        detail = "it is {:.4g} m from the centre of a body whose radius of gyration is {:.3g} m"
        warn_if(unlikely, key, _OUTSIDE, detail, distance, self.radius_m)


def ball_volume(radius: ArrayLike) -> Floats:
    """The volume of a ball with this radius."""
    radius = floats(radius)
    return 4 / 3 * np.pi * radius * radius * radius


def _extreme_moments(tensor: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest eigenvalue, in closed form, as LAPACK is slow on a sweep."""
    mean = (tensor[..., 0, 0] + tensor[..., 1, 1] + tensor[..., 2, 2]) / 3
    a, b, c = (tensor[..., i, i] / mean - 1 for i in range(3))
    d, e, f = (tensor[..., i, j] / mean for i, j in ((1, 2), (0, 2), (0, 1)))
    spread = np.sqrt((a * a + b * b + c * c + 2 * (d * d + e * e + f * f)) / 6) + 1e-30
    determinant = a * b * c + 2 * d * e * f - a * d * d - b * e * e - c * f * f
    angle = np.arccos(np.clip(determinant / (2 * spread * spread * spread), -1, 1)) / 3
    least, most = (mean * (1 + 2 * spread * np.cos(angle + turn)) for turn in (2 * np.pi / 3, 0))
    return np.maximum(least, 0.0), most


def checked_size(
    key: str, body: Body, surface: Surface | None, extent_m: float | None = None
) -> Size:
    """The body's size, after warning of a mass, inertia, box and centre that do not go together."""
    mass, (least, most) = floats(body.mass_kg), _extreme_moments(floats(body.inertia_kg_m2))
    width, radius = np.sqrt(least / mass), np.sqrt(most / mass)
    gyration = ""  # only a single case is described
    if not radius.ndim:
        length = f"{radius / 1e3:.2g} km" if 1e3 <= radius < 1e5 else f"{radius:.3g} m"
        gyration = f"a body of {mass:.4g} kg has a radius of gyration of {length}"
    inertia_key = f"{key}.inertia_kg_m2"

    # A tether is long but thin, so only the least moment can be too large.
    too_light = mass < _LIGHTEST_KG_M2 * width * width
    problem = f"that is too large for the mass, even of a balloon; {_UNITS}"
    warn_if(too_light, inertia_key, problem, gyration)
    dense = mass > DENSEST_KG_M3 * ball_volume(np.sqrt(2.5) * radius)
    warn_if(dense, inertia_key, f"that makes it denser than any metal; {_UNITS}", gyration)
    unlikely, reach = too_light | dense, floats(np.inf)

    if surface and extent_m is not None:
        key_at_fault = "spacecraft.surface.mesh_unit" if surface.mesh else "spacecraft.surface"
        mismatched = ~unlikely & ((extent_m > 50 * radius) | (extent_m < 1.2 * radius))
        problem = f"the surface's size does not suit the inertia; is its unit right, and {_UNITS}"
        warn_if(mismatched, key_at_fault, problem, f"it is {extent_m:.4g} m across, but {gyration}")
        unlikely = unlikely | mismatched
    elif surface and surface.box_m is not None:
        reach = norm(floats(surface.box_m)) / 2
        oversized = ~unlikely & (reach > 25 * radius)
        problem = f"the box is far too large for the inertia; is it in metres, and {_UNITS}"
        detail = "it is {:.4g} m long, but " + gyration
        warn_if(oversized, "spacecraft.surface.box_m", problem, detail, largest(surface.box_m))
        for panel in surface.panels:
            reach = np.maximum(reach, norm(floats(panel.position_m)) + np.sqrt(panel.area_m2))
        undersized = ~unlikely & (width > 4 * reach)
        problem = f"that puts the mass far outside spacecraft.surface; {_UNITS}"
        warn_if(undersized, inertia_key, problem, gyration)
        unlikely = unlikely | oversized | undersized

    cm = floats(body.cm_m)
    # The origin may be a station of the launcher, unless a box is centred on it.
    offset = norm(cm)
    outside = ~unlikely & (offset > np.minimum(_FURTHEST * radius, 2 * np.maximum(reach, radius)))
    detail = "it is {:.4g} m from the origin, and " + gyration
    warn_if(outside, f"{key}.cm_m", _OUTSIDE, detail, offset)
    mask = np.where(unlikely, np.nan, 1.0)
    cm = cm * np.where(outside, np.nan, 1.0)[..., None]
    return Size(mass * mask, radius * mask, width * mask, cm)
