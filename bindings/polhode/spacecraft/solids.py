"""Simple parts of a surface, in the body frame. Coefficients that they omit are the surface's."""

from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from polhode.core.errors import require
from polhode.core.geometry import cross, dot, norm, unit
from polhode.core.model import Model
from polhode.core.quantity import Floats, Fraction, NonNegative, Positive, Quantity, Vector3, floats
from polhode.core.rounding import SINGLE_PRECISION


class Material(Model):
    """A part's aerodynamic and optical coefficients, where they differ from the surface's."""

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

    @model_validator(mode="after")
    def _check(self) -> Self:
        allowed = "must be two edges that are not parallel"
        require(norm(self.area_vector_m2) > 0, "edges_m", self.edges_m, allowed)
        return self


def lie_side_by_side(plates: Sequence[Plate]) -> bool:
    """Whether they are all in one plane and no two overlap, in every case."""
    if len(plates) < 2:
        return True
    given = [floats(plate.position_m).reshape(-1, 1, 3) for plate in plates]
    given += [floats(plate.edges_m).reshape(-1, 2, 3) for plate in plates]
    places, edges = np.split(np.stack(np.broadcast_arrays(*given)), 2)  # [plate, case, edge, xyz]
    places = places[:, :, :1] - places[0, :, :1]
    normal = unit(cross(edges[0, :, :1], edges[0, :, 1:]))
    slack = SINGLE_PRECISION * norm(edges).sum(axis=-1, keepdims=True)
    off_plane = np.abs(dot(places, normal)) + np.abs(dot(edges, normal)).sum(axis=-1, keepdims=True)
    if (off_plane > slack + slack[0]).any():
        return False
    across = unit(cross(normal, edges))
    # Only plates whose extents meet, across both edges of the first, are compared.
    middle, half = dot(places, across[0]), _reach(edges, across[0])
    low, high = (middle - half + slack / 2).min(axis=1), (middle + half - slack / 2).max(axis=1)
    axis = np.argmax(np.ptp(low, axis=0) / (high - low).mean(axis=0))
    order = np.argsort(low[:, axis])
    for gap in range(1, len(plates)):
        one, other = order[:-gap], order[gap:]
        meet = (low[other] < high[one]) & (low[one] < high[other])
        if not meet[:, axis].any():
            break
        one, other = one[meet.all(axis=1)], other[meet.all(axis=1)]
        # Convex outlines are apart if a line along one of their edges separates them.
        lines = np.concatenate([across[one], across[other]], axis=-2)
        reach = _reach(edges[one], lines) + _reach(edges[other], lines) - slack[one] - slack[other]
        if (np.abs(dot(places[other] - places[one], lines)) < reach).all(axis=-1).any():
            return False
    return True


def _reach(edges: Floats, directions: Floats) -> Floats:
    """How far plates extend from their centres in each of these directions."""
    return np.asarray(np.abs(directions @ edges.mT).sum(axis=-1) / 2)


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
