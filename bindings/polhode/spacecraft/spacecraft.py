"""The spacecraft: its parts, and the checks that span more than one of them."""

import itertools
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from polhode.core.errors import InputError, require
from polhode.core.geometry import across, dot, norm, require_direction, unit
from polhode.core.model import Model
from polhode.core.quantity import Floats, Fraction, NonNegative, Vector3, floats
from polhode.core.rounding import SINGLE_PRECISION
from polhode.spacecraft.body import Body, FuelTableRow, Tank
from polhode.spacecraft.booms import Boom, Segment, Wire
from polhode.spacecraft.damper import Damper
from polhode.spacecraft.magnetics import Magnetics
from polhode.spacecraft.magnetorquers import BDot, Magnetorquer
from polhode.spacecraft.rods import Rod
from polhode.spacecraft.surface import Surface
from polhode.spacecraft.thrusters import Thrusters
from polhode.spacecraft.wheels import Wheel

# A root is axial within these shares of the body's radius of gyration about the spin axis. The
# wire booms of MMS, THEMIS and the Van Allen Probes are rooted at 0.7 or more.
_AXIAL, _AXIAL_ON_AN_END, _AXIAL_IF_STIFF = 0.2, 0.4, 0.6


class Spacecraft(Model):
    """A spinning spacecraft. Every part is optional: an analysis asks for those that it needs."""

    body: Body | None = None
    """The rigid central body."""
    tanks: dict[str, Tank] = Field(default_factory=dict)
    """Fuel tanks, by name."""
    fuel_fraction: Fraction = 1.0
    """How full the tanks are, or where to read `fuel_table`."""
    fuel_table: list[FuelTableRow] = Field(default_factory=list)
    """Measured mass properties at two or more fuel loads, in place of `body` and `tanks`."""
    thrusters: Thrusters | None = None
    """The thrusters, for slews and changes of spin rate."""
    boom_designs: dict[str, list[Segment]] = Field(default_factory=dict)
    """Each design's segments, from root to tip."""
    booms: dict[str, Boom] = Field(default_factory=dict)
    """Wire booms, by name."""
    hinge_damping_n_m_s: NonNegative = 0.0
    """Viscous torque at each boom's root, per rad/s of its swing relative to the hub."""
    nominal_axis: Vector3 = (0.0, 0.0, 1.0)
    """The intended spin axis, from which coning is measured. Its length does not matter. If it is
    given, `propagate.spin_rate_deg_s` is about the principal axis along it."""
    damper: Damper | None = None
    """Internal dissipation."""
    wheels: dict[str, Wheel] = Field(default_factory=dict)
    """Momentum wheels, by name. They act whenever they are described."""
    surface: Surface | None = None
    """The outer surface."""
    magnetics: Magnetics | None = None
    """Magnetic moments."""
    rods: dict[str, Rod] = Field(default_factory=dict)
    """Hysteresis rods, by name."""
    magnetorquers: dict[str, Magnetorquer] = Field(default_factory=dict)
    """Coils, by name, for the `b-dot` torque."""
    b_dot: BDot | None = None
    """The controller that drives the magnetorquers, for the `b-dot` torque."""
    antennas_m: dict[str, Vector3] = Field(default_factory=dict)
    """Phase centres of the GPS antennas, by name."""

    def hinge_damping(self, boom: str) -> Floats:
        """The damping at the root of the boom of this name, in N m s."""
        own = self.booms[boom].hinge_damping_n_m_s
        return floats(self.hinge_damping_n_m_s if own is None else own)

    def segment_coefficient(self, segment: Segment, name: str) -> Floats:
        """A boom segment's own coefficient for air or light, or else the surface's."""
        return floats((self.surface or Surface.model_construct()).coefficient(segment, name))

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        require_direction(self.nominal_axis, "nominal_axis")
        self._check_names()
        self._check_fuel_table()
        self._check_booms()
        self._check_boom_reflections()
        self._check_axial_booms()
        self._check_slug()
        return self

    def _check_names(self) -> None:
        for table in (
            "tanks",
            "boom_designs",
            "booms",
            "wheels",
            "rods",
            "magnetorquers",
            "antennas_m",
        ):
            for name in getattr(self, table):
                usable = bool(name) and not set(name) & set(".[]")
                require(usable, table, name, "a name must not be empty or hold . [ or ]")
        require(
            "none" not in self.booms,
            "booms",
            "none",
            "this name is reserved to mean that no boom broke",
        )

    def _check_fuel_table(self) -> None:
        if not self.fuel_table:
            return
        if self.body or self.tanks:
            raise InputError(
                "takes the place of body and tanks, so it cannot be given with them", "fuel_table"
            )
        if len(self.fuel_table) < 2:
            raise InputError("has one row; must have two or more", "fuel_table")
        loads = [floats(row.fuel_fraction) for row in self.fuel_table]
        first, last = loads[0], loads[-1]
        for index, (before, load) in enumerate(itertools.pairwise(loads), start=1):
            require(
                (load - before) * (last - first) > 0,
                f"fuel_table[{index}].fuel_fraction",
                load,
                "the rows' fuel fractions must rise throughout, or fall throughout",
            )
            mass, mass_before = (floats(self.fuel_table[i].mass_kg) for i in (index, index - 1))
            require(
                (mass - mass_before) * (load - before) >= 0,
                f"fuel_table[{index}].mass_kg",
                mass,
                "a fuller row must not be lighter; fuel_fraction is the share that is left",
            )
        fuel = floats(self.fuel_fraction)
        require(
            (fuel - first) * (last - fuel) >= 0,
            "fuel_fraction",
            fuel,
            "must lie within fuel_table, from {first:g} to {last:g}",
            first=first,
            last=last,
        )

    def _check_booms(self) -> None:
        for name, design in self.boom_designs.items():
            require(bool(design), f"boom_designs.{name}", design, "must have a segment or more")
        for name, boom in self.booms.items():
            designs = ", ".join(self.boom_designs) or "none given"
            allowed = f"must be one of boom_designs ({designs})"
            require(boom.design in self.boom_designs, f"booms.{name}.design", boom.design, allowed)
            try:
                boom.check_reach(self.boom_designs[boom.design])
            except InputError as error:
                raise error.under(f"booms.{name}") from None

    def _check_boom_reflections(self) -> None:
        if self.surface and self.surface.allow_excess_reflection:
            return
        for name, design in self.boom_designs.items():
            for index, segment in enumerate(design):
                if segment.specular is None and segment.diffuse is None:
                    continue
                specular = self.segment_coefficient(segment, "specular")
                diffuse = self.segment_coefficient(segment, "diffuse")
                require(
                    specular + diffuse <= 1 + SINGLE_PRECISION,
                    f"boom_designs.{name}[{index}].diffuse",
                    diffuse,
                    "specular and diffuse must add up to at most 1, and specular is {specular:g}",
                    specular=specular,
                )

    def _check_axial_booms(self) -> None:
        """The spin would swing a hinged boom into the spin plane, wherever its root is."""
        body = self.body or next(iter(self.fuel_table), None)
        if body is None or not self.booms:
            return
        axis = unit(self.nominal_axis)
        moment = np.einsum("...i,...ij,...j->...", axis, floats(body.inertia_kg_m2), axis)
        gyration = np.sqrt(moment / floats(body.mass_kg))
        for name, boom in self.booms.items():
            arm = floats(boom.attach_m) - floats(body.cm_m)
            lever = norm(across(arm, axis))
            share = np.where(np.abs(dot(arm, axis)) > 2 * lever, _AXIAL_ON_AN_END, _AXIAL)
            if not any(isinstance(segment, Wire) for segment in self.boom_designs[boom.design]):
                share = floats(_AXIAL_IF_STIFF)
            require(
                lever >= share * gyration,
                f"booms.{name}.attach_m",
                boom.attach_m,
                "this is an axial boom: its root is {lever:.2g} m from the spin axis "
                "(nominal_axis), on a body whose radius of gyration is {gyration:.3g} m. Booms are "
                "hinged and lie in the spin plane, so count an axial one in the body's mass, "
                "centre of mass and inertia",
                lever=lever,
                gyration=gyration,
            )

    def _check_slug(self) -> None:
        if self.damper is None:
            return
        for body in [self.body] if self.body else self.fuel_table:
            least = body.principal_moments_kg_m2[..., 0]
            require(
                floats(self.damper.inertia_kg_m2) < least,
                "damper.inertia_kg_m2",
                self.damper.inertia_kg_m2,
                "the slug is part of the body, so its inertia must be below the body's least "
                "moment, {least:.6g}",
                least=least,
            )
