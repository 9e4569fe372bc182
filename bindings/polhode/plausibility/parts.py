"""A spacecraft's parts, judged against its body."""

import numpy as np

from polhode.core.geometry import across, norm, unit
from polhode.core.quantity import floats
from polhode.plausibility.size import DENSEST_KG_M3, Size, ball_volume, checked_size
from polhode.plausibility.warning import largest, warn_if
from polhode.spacecraft import Body, Cylinder, Spacecraft, Wire
from polhode.spacecraft.booms import Segment

_MOST_FUEL = 30.0  # times the dry mass; the lightest rocket stages hold 15
_DENSEST_FUEL_KG_M3 = 14e3  # mercury
_MOST_DIPOLE_A_M2_KG = 5.0  # CubeSats that are steered by a magnet have up to 2
_MOST_EDDY_S_M2_KG = 1e4  # over the inertia; a solid ball of aluminium has 3,500
_FASTEST_RELAXATION_PER_S = 1e3
_FASTEST_SWEPT_RELAXATION_PER_S = 1e6  # a sweep may go as far as a locked slug on purpose
_MOST_AREA = 2e3  # radii of gyration squared; sails have a few hundred at most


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
    if damper := spacecraft.damper:
        rate = floats(damper.viscosity_n_m_s) / floats(damper.inertia_kg_m2)
        warn_if(
            rate > (_FASTEST_SWEPT_RELAXATION_PER_S if rate.ndim else _FASTEST_RELAXATION_PER_S),
            "spacecraft.damper.viscosity_n_m_s",
            "the slug is all but locked to the body; is this in N m s and its inertia in kg m2?",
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
    axis = unit(spacecraft.nominal_axis)
    for name, boom in spacecraft.booms.items():
        key = f"spacecraft.booms.{name}.attach_m"
        size.check_position(key, boom.attach_m)
        lever = norm(across(floats(boom.attach_m) - size.cm_m, axis))
        problem = (
            "a hinged boom cannot stand on the spin axis, and is laid out in the spin plane; "
            "count a stiff axial boom in the body's mass and inertia"
        )
        detail = "the root is only {:.2g} m from the axis"
        warn_if(lever < 0.1 * size.width_m, key, problem, detail, lever)


def _check_segment(key: str, segment: Segment, size: Size) -> None:
    if isinstance(segment, Wire):
        mass = floats(segment.length_m) * floats(segment.density_kg_m)
        problem = "the wire outweighs the body; are its length in metres and its density in kg/m?"
        warn_if(mass > size.mass_kg, key, problem)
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
