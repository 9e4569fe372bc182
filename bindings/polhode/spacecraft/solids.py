"""Simple parts of a surface, in the body frame. Coefficients that they omit are the surface's."""

from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from polhode.core.errors import require
from polhode.core.geometry import dot, norm, unit
from polhode.core.model import Model
from polhode.core.quantity import Floats, Fraction, NonNegative, Positive, Quantity, Vector3, floats
from polhode.core.rounding import SINGLE_PRECISION


class Material(Model):
    """How a part meets air and light, where that differs from the surface as a whole."""

    sigma_n: Fraction | None = None
    """This part's normal momentum accommodation, in place of the surface's."""
    sigma_t: Fraction | None = None
    """This part's tangential momentum accommodation."""
    exit_ratio: NonNegative | None = None
    """The speed of molecules that this part re-emits, divided by the airspeed."""
    specular: Fraction | None = None
    """The share of light that this part reflects specularly."""
    diffuse: Fraction | None = None
    """The share of light that this part reflects diffusely."""


class Plate(Material):
    """A thin rectangle or parallelogram, open on both sides."""

    position_m: Vector3
    """Its centre."""
    edges_m: Annotated[ArrayLike, Quantity((2, 3))]
    """Two adjacent edges. The front is the side toward which their cross product points."""
    back: Material | None = None
    """The other side's coefficients, if they are not the front's."""

    @property
    def area_vector_m2(self) -> Floats:
        """The front's normal, times the area."""
        edges = floats(self.edges_m)
        return np.cross(edges[..., 0, :], edges[..., 1, :])

    def lies_beside(self, other: "Plate") -> bool:
        """Whether the two are in one plane and do not overlap, in every case."""
        edges = [floats(p.edges_m)[..., index, :] for p in (self, other) for index in range(2)]
        offset = floats(other.position_m) - floats(self.position_m)
        normal = unit(self.area_vector_m2)
        slack = SINGLE_PRECISION * sum(norm(edge) for edge in edges)
        off_plane = sum(np.abs(dot(each, normal)) for each in (offset, *edges[2:]))
        if np.any(off_plane > slack):
            return False
        # Convex outlines are apart if a line along one of their edges separates them.
        apart: Any = False
        for edge in edges:
            across = unit(np.cross(normal, edge))
            reach = sum(np.abs(dot(each, across)) for each in edges) / 2
            apart = apart | (np.abs(dot(offset, across)) >= reach - slack)
        return bool(np.all(apart))

    @model_validator(mode="after")
    def _check(self) -> Self:
        allowed = "must be two edges that are not parallel"
        require(norm(self.area_vector_m2) > 0, "edges_m", self.edges_m, allowed)
        return self


class SurfaceCylinder(Material):
    """A cylinder with closed ends."""

    start_m: Vector3
    """The centre of one end."""
    end_m: Vector3
    """The centre of the other."""
    radius_m: Positive
    """Its radius."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        length = norm(floats(self.end_m) - floats(self.start_m))
        require(length > 0, "end_m", self.end_m, "must differ from start_m")
        return self


class SurfaceCone(SurfaceCylinder):
    """A cone or a part of one, with closed ends. `radius_m` is that at the start."""

    end_radius_m: NonNegative = 0.0
    """Its radius at the end."""


class SurfaceSphere(Material):
    """A sphere."""

    position_m: Vector3
    """Its centre."""
    radius_m: Positive
    """Its radius."""
