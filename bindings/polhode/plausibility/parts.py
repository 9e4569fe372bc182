"""A spacecraft's parts, judged against the size that its body's mass and inertia imply."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from polhode.core.geometry import norm, unit
from polhode.core.quantity import Floats, floats
from polhode.plausibility.warning import largest, warn_if
from polhode.spacecraft import Body, Cylinder, Spacecraft, Wire
from polhode.spacecraft.booms import Segment
from polhode.spacecraft.surface import Surface

DENSEST_KG_M3 = 3e4  # osmium has 22,600
_LIGHTEST_KG_M2 = 0.2  # mass over the least radius of gyration squared: the Echo balloons had 0.4
_FURTHEST = 30.0  # radii of gyration
_OUTSIDE = "that is far outside the body; is it in metres?"
_UNITS = "are the inertia in kg m2 and the mass in kg?"
_MOST_FUEL = 30.0  # times the dry mass; the lightest rocket stages hold 15
_DENSEST_FUEL_KG_M3 = 14e3  # mercury
_MOST_DIPOLE_A_M2_KG = 5.0  # CubeSats that are steered by a magnet have up to 2
_MOST_EDDY_S_M2_KG = 1e4  # over the inertia; a solid ball of aluminium has 3,500
# Over what a rod's shape allows. CSSWE's measured loop has 0.7, and its datasheet 82.
_MOST_PERMEABILITY = 2.0
_FASTEST_RELAXATION_PER_S = 1e3
_FASTEST_SWEPT_RELAXATION_PER_S = 1e6  # a sweep may go as far as a locked slug on purpose
_MOST_AREA = 2e3  # radii of gyration squared; sails have a few hundred at most


@dataclass(frozen=True)
class Size:
    """Each is NaN in a case where it was warned of, so that one mistake gets one warning."""

    mass_kg: Floats
    radius_m: Floats
    """The greatest radius of gyration."""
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
        problem = (
            f"the surface's size is inconsistent with the inertia; is its unit right, and {_UNITS}"
        )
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
    return Size(mass * mask, radius * mask, cm)


def check_spacecraft(spacecraft: Spacecraft, surface_acts: bool = False) -> Size | None:
    """Warn of parts that do not go with the body, and give its size if there is one."""
    extent_m = bounds = None
    if surface_acts and spacecraft.surface and spacecraft.surface.is_tabulated:
        from polhode.shape.tables import shape_of

        corners = shape_of(spacecraft.surface.select(0)).triangles_m.reshape(-1, 3)
        bounds = np.array([corners.T.copy().min(axis=1), corners.T.copy().max(axis=1)], float)
        extent_m = float(norm(bounds[1] - bounds[0]))
    bodies: dict[str, Body] = {f"fuel_table[{i}]": b for i, b in enumerate(spacecraft.fuel_table)}
    if spacecraft.body:
        bodies["body"] = spacecraft.body
    sizes = [
        checked_size(f"spacecraft.{key}", b, spacecraft.surface, extent_m)
        for key, b in bodies.items()
    ]
    if not sizes:
        return None
    size = sizes[0]
    if bounds is not None and spacecraft.surface and spacecraft.surface.mesh:
        width = bounds[1] - bounds[0]
        beyond = np.abs(size.cm_m - bounds.mean(axis=0)) > 0.49 * width
        warn_if(
            (beyond & (width > 0.02 * width.max())).any(axis=-1) & np.isfinite(size.radius_m),
            "spacecraft.body.cm_m",
            "that is at the edge of the mesh or outside it; do they have the same origin?",
        )
    for name, position in spacecraft.antennas_m.items():
        size.check_position(f"spacecraft.antennas_m.{name}", position)
    _check_tanks(spacecraft, size)
    _check_booms(spacecraft, size)
    _check_panels(spacecraft, size)
    _check_reflections(spacecraft)
    _check_magnetics(spacecraft, size)
    _check_rods(spacecraft, size)
    if damper := spacecraft.damper:
        rate = floats(damper.viscosity_n_m_s) / floats(damper.inertia_kg_m2)
        warn_if(
            rate > (_FASTEST_SWEPT_RELAXATION_PER_S if rate.ndim else _FASTEST_RELAXATION_PER_S),
            "spacecraft.damper.viscosity_n_m_s",
            "the slug is almost locked to the body; is this in N m s and its inertia in kg m2?",
            "it stops the slug in {:.2g} s",
            1 / np.maximum(rate, _FASTEST_RELAXATION_PER_S),
        )
    return size


def _check_tanks(spacecraft: Spacecraft, size: Size) -> None:
    for name, tank in spacecraft.tanks.items():
        key, fuel = f"spacecraft.tanks.{name}", floats(tank.capacity_kg)
        radius = floats(tank.radius_m)
        size.check_position(f"{key}.position_m", tank.position_m)
        problem = "the tank is far larger than the body; is it in metres?"
        warn_if(radius > 10 * size.radius_m, f"{key}.radius_m", problem)
        dense = (radius > 0) & (fuel > _DENSEST_FUEL_KG_M3 * ball_volume(radius))
        problem = "that is too much fuel for the tank's radius or the body's mass; is it in kg?"
        warn_if(dense | (fuel > _MOST_FUEL * size.mass_kg), f"{key}.capacity_kg", problem)


def _check_booms(spacecraft: Spacecraft, size: Size) -> None:
    for name in dict.fromkeys(boom.design for boom in spacecraft.booms.values()):
        for index, segment in enumerate(spacecraft.boom_designs[name]):
            _check_segment(f"spacecraft.boom_designs.{name}[{index}]", segment, size)
    for name, boom in spacecraft.booms.items():
        size.check_position(f"spacecraft.booms.{name}.attach_m", boom.attach_m)


def _check_segment(key: str, segment: Segment, size: Size) -> None:
    if isinstance(segment, Wire):
        mass = floats(segment.length_m) * floats(segment.density_kg_m)
        problem = "the wire outweighs the body; are its length in metres and its density in kg/m?"
        warn_if(mass > size.mass_kg, key, problem)
        if segment.diameter_m is not None:
            problem = "wire booms are a few millimetres thick at most; is it in metres?"
            warn_if(floats(segment.diameter_m) > 0.05, f"{key}.diameter_m", problem)
        return
    if isinstance(segment, Cylinder):
        radius = floats(segment.radius_m)
        volume = np.pi * radius * radius * floats(segment.length_m)
    else:
        radius = floats(segment.diameter_m) / 2
        volume = ball_volume(radius)
    warn_if(radius > 5 * size.radius_m, key, "it is far wider than the body; is it in metres?")
    mass = floats(segment.mass_kg)
    # A light tip may be made tiny on purpose, to stand for a point mass.
    dense = (radius > 0) & (mass > DENSEST_KG_M3 * volume) & (mass > 0.02 * size.mass_kg)
    problem = "it is denser than any metal, or outweighs the body; is it in kg, not grams?"
    warn_if(dense | (mass > 3 * size.mass_kg), f"{key}.mass_kg", problem)


def _check_panels(spacecraft: Spacecraft, size: Size) -> None:
    for index, panel in enumerate(spacecraft.surface.panels if spacecraft.surface else ()):
        key = f"spacecraft.surface.panels[{index}]"
        size.check_position(f"{key}.position_m", panel.position_m)
        unlikely = floats(panel.area_m2) > _MOST_AREA * size.radius_m**2
        problem = "the panel is far too large for the body's inertia; is it in m2?"
        detail = "it is {:.4g} m2, and the radius of gyration is {:.3g} m"
        warn_if(unlikely, f"{key}.area_m2", problem, detail, panel.area_m2, size.radius_m)


def _check_reflections(spacecraft: Spacecraft) -> None:
    surface = spacecraft.surface
    for prefix, specular, diffuse, excess in surface.reflections() if surface else ():
        key = f"spacecraft.surface.{prefix}diffuse"
        problem = "more light leaves than arrives, which allow_excess_reflection accepts"
        warn_if(excess, key, problem, "with specular it makes {:.4g}", specular + diffuse)


def _check_magnetics(spacecraft: Spacecraft, size: Size) -> None:
    magnetics = spacecraft.magnetics
    if magnetics and magnetics.dipole_a_m2 is not None:
        dipole = norm(floats(magnetics.dipole_a_m2))
        unlikely = dipole > _MOST_DIPOLE_A_M2_KG * size.mass_kg
        problem = "much of the body would have to be a magnet; is it in A m2, not mA m2 or pole cm?"
        detail = "it is {:.4g} A m2 in a body of {:.4g} kg"
        warn_if(unlikely, "spacecraft.magnetics.dipole_a_m2", problem, detail, dipole, size.mass_kg)
    if magnetics and magnetics.eddy_tensor_s_m4 is not None:
        inertia = size.mass_kg * size.radius_m**2
        warn_if(
            largest(magnetics.eddy_tensor_s_m4, 2) > _MOST_EDDY_S_M2_KG * inertia,
            "spacecraft.magnetics.eddy_tensor_s_m4",
            "that is more than a body of solid aluminium with this inertia has; is it in S m4?",
        )


def _check_rods(spacecraft: Spacecraft, size: Size) -> None:
    for name, rod in spacecraft.rods.items():
        warn_if(
            rod.apparent_permeability > _MOST_PERMEABILITY * rod.most_permeability,
            f"spacecraft.rods.{name}.remanence_t",
            "these look like values from a material's datasheet, which overstate a thin rod's "
            "damping about a hundred times; give the loop that was measured on the rod itself",
            "with coercivity_a_m it implies a permeability of {:.0f}, and the demagnetising field "
            "of a rod of this length and diameter allows {:.0f}",
            rod.apparent_permeability,
            rod.most_permeability,
        )
        size.check_position(
            f"spacecraft.rods.{name}.length_m",
            size.cm_m + 0.5 * floats(rod.length_m)[..., None] * unit(rod.axis),
        )
