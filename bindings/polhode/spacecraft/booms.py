"""Wire booms: the segments that a design is made of, and the state of each boom."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from polhode.core.errors import InputError, require
from polhode.core.model import Model
from polhode.core.quantity import Floats, Fraction, NonNegative, Positive, Vector3, floats
from polhode.spacecraft.solids import Material

# A length typed as the sum of the segments may exceed their sum by this much, even in float32.
TIP_ROUNDING = 1 + 2e-7


class Wire(Material):
    """A uniform line."""

    shape: Literal["wire"] = "wire"
    """The kind of segment."""
    length_m: Positive
    """Length along the boom."""
    density_kg_m: Positive
    """Mass per unit length."""
    diameter_m: NonNegative | None = None
    """The outer diameter. It matters only to drag and solar pressure, and is required where they
    act."""


class Cylinder(Material):
    """A uniform solid cylinder along the boom."""

    shape: Literal["cylinder"] = "cylinder"
    """The kind of segment."""
    length_m: Positive
    """Length along the boom."""
    radius_m: NonNegative
    """Radius."""
    mass_kg: Positive
    """Mass."""


class Sphere(Material):
    """A uniform solid sphere."""

    shape: Literal["sphere"] = "sphere"
    """The kind of segment."""
    diameter_m: Positive
    """Diameter, which is also its length along the boom."""
    mass_kg: Positive
    """Mass."""


Segment: TypeAlias = Annotated[Wire | Cylinder | Sphere, Field(discriminator="shape")]


def segment_length(segment: Segment) -> Floats:
    """How much of the boom a segment takes up, in metres."""
    return floats(segment.diameter_m if isinstance(segment, Sphere) else segment.length_m)


def design_length(design: Sequence[Segment]) -> Floats:
    """Root to tip of a whole boom, in metres."""
    return floats(sum(map(segment_length, design)))


def root_inertia(design: Sequence[Segment]) -> Floats:
    """A whole boom's moment of inertia about its root."""
    root: Any = 0.0
    inertia: Any = 0.0
    for segment in design:
        length = segment_length(segment)
        mass = (
            length * floats(segment.density_kg_m) if isinstance(segment, Wire) else segment.mass_kg
        )
        inertia = inertia + floats(mass) * ((root + length / 2) ** 2 + length**2 / 12)
        root = root + length
    return floats(inertia)


class Boom(Model):
    """A straight boom, hinged at its root and held out by the spin."""

    design: str
    """The name of its entry in `boom_designs`."""
    attach_m: Vector3
    """Position of the root."""
    break_m: NonNegative | None = None
    """Distance from the root beyond which everything is lost."""
    break_fraction: Fraction | None = None
    """The same as `break_m`, as a fraction of the deployed length."""
    deployed_m: NonNegative | None = None
    """The length from root to tip of a boom that did not fully deploy. The rest is a point mass at
    the root."""
    deployed_fraction: Fraction | None = None
    """The same as `deployed_m`, as a fraction of the design's length."""
    hinge_damping_n_m_s: NonNegative | None = None
    """This boom's own damping, in place of the spacecraft's `hinge_damping_n_m_s`."""

    @model_validator(mode="after")
    def _check_alternatives(self) -> Self:
        for name in ("break", "deployed"):
            if all(getattr(self, f"{name}_{form}") is not None for form in ("m", "fraction")):
                raise InputError(f"cannot be given beside {name}_m; keep one", f"{name}_fraction")
        return self

    def _deployed(self, design: Sequence[Segment]) -> Floats:
        return _length_within(design_length(design), self.deployed_m, self.deployed_fraction)

    def extent(self, design: Sequence[Segment]) -> tuple[Floats, Floats]:
        """The length that is stowed at the root, and the length that stands out from it."""
        whole = design_length(design)
        deployed = _length_within(whole, self.deployed_m, self.deployed_fraction)
        return whole - deployed, _length_within(deployed, self.break_m, self.break_fraction)

    def check_reach(self, design: Sequence[Segment]) -> None:
        """Refuse a break or a deployed length beyond the design's tip."""
        if self.deployed_m is not None:
            require_on_boom("deployed_m", floats(self.deployed_m), design_length(design))
        if self.break_m is not None:
            require_on_boom("break_m", floats(self.break_m), self._deployed(design))


def require_on_boom(key: str, distance: Floats, tip: Floats) -> None:
    """Refuse a distance from the root that the boom does not reach."""
    allowed = "lies beyond the tip; must be from 0 to {tip:.10g}"
    require(distance <= tip * TIP_ROUNDING, key, distance, allowed, tip=tip)


def _length_within(whole: Floats, length: NonNegative | None, fraction: Fraction | None) -> Floats:
    if length is not None:
        return np.minimum(floats(length), whole)
    return whole if fraction is None else whole * floats(fraction)
