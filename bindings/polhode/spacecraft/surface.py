"""The outer surface that air and sunlight push on."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, StrictBool, model_validator

from polhode.core.errors import InputError, require
from polhode.core.geometry import norm, require_direction
from polhode.core.keys import Steps
from polhode.core.model import Model
from polhode.core.quantity import Floats, Fraction, NonNegative, Positive, Quantity, Vector3, floats
from polhode.core.rounding import SINGLE_PRECISION
from polhode.spacecraft.solids import (
    Material,
    Plate,
    SurfaceCone,
    SurfaceCylinder,
    SurfaceSphere,
    lie_side_by_side,
)

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}
_LISTS = ("panels", "plates", "cylinders", "cones", "spheres")
_NOT_GEOMETRY = {
    *Material.model_fields,
    "speed_ratio",
    "allow_excess_reflection",
    "mesh",
    "tabulate_panels",
}


class Panel(Material):
    """A flat, one-sided panel. Coefficients that it does not give are the surface's."""

    area_m2: Positive
    """Its area."""
    normal: Vector3
    """The outward normal. Its length does not matter."""
    position_m: Vector3
    """The centre of its area."""

    @model_validator(mode="after")
    def _check_normal(self) -> Self:
        require_direction(self.normal, "normal")
        return self


class Surface(Model):
    """A box, panels, simple solids and a mesh, in any combination."""

    box_m: Annotated[ArrayLike, Quantity((3,), above=0)] | None = None
    """Edge lengths along x, y and z of a box centred on the body origin: six panels."""
    panels: list[Panel] = Field(default_factory=list)
    """Further panels, which neither cast nor receive shadows. A sheet that is exposed on both sides
    needs two."""
    plates: list[Plate] = Field(default_factory=list)
    """Thin plates with two sides, which unlike panels have an outline."""
    cylinders: list[SurfaceCylinder] = Field(default_factory=list)
    """Cylinders."""
    cones: list[SurfaceCone] = Field(default_factory=list)
    """Cones."""
    spheres: list[SurfaceSphere] = Field(default_factory=list)
    """Spheres."""
    mesh: Path | None = None
    """An STL, OBJ, PLY, glTF or 3MF file, in the body frame."""
    mesh_unit: Literal["m", "cm", "mm", "in", "ft"] | None = None
    """The unit of its coordinates. It is required, except for 3MF, which states its own."""
    materials: dict[str, Material] = Field(default_factory=dict)
    """Coefficients for parts of the mesh, by their names; `*` matches anything."""
    shadowing: StrictBool = True
    """Whether the parts shade each other from air and light. `panels` have no outline, and so
    never do."""
    tabulate_panels: StrictBool = True
    """Whether more than 64 flat sides that cast no shadows are merged where they are parallel and
    alike, or else tabulated. Otherwise they are summed one by one, which is far slower."""
    speed_ratio: Annotated[ArrayLike, Quantity(at_least=1, at_most=30)] | None = None
    """The airspeed over the molecules' most probable thermal speed, about 7 in low orbit. By
    default they have no thermal motion."""
    sigma_n: Fraction = 1.0
    """Normal momentum accommodation: 0 bounces molecules, 1 re-emits them diffusely."""
    sigma_t: Fraction = 1.0
    """Tangential momentum accommodation."""
    exit_ratio: NonNegative = 0.05
    """Speed of the re-emitted molecules, over the airspeed."""
    specular: Fraction = 0.0
    """Share of sunlight reflected as by a mirror."""
    diffuse: Fraction = 0.0
    """Share of sunlight scattered. What is neither reflected nor scattered is absorbed."""
    allow_excess_reflection: StrictBool = False
    """Accept, with a warning, `specular` and `diffuse` that add up to more than 1, as they do in
    some models that were tuned to tracking data."""

    @model_validator(mode="after")
    def _check_panels(self) -> Self:
        if self.box_m is None and not (self.mesh or any(getattr(self, key) for key in _LISTS)):
            raise InputError("is required, unless there are panels, solids or a mesh", "box_m")
        if self.mesh and not self.mesh_unit and self.mesh.suffix.lower() != ".3mf":
            problem = f"is required, as a mesh carries no unit: one of {', '.join(METRES)}"
            raise InputError(problem, "mesh_unit")
        for key in "mesh_unit", "materials":
            if getattr(self, key) and not self.mesh:
                raise InputError("needs a mesh", key)
        for name in self.materials:
            usable = bool(name) and not set(name) & set(".[]")
            require(usable, "materials", name, "must not be empty; write ? in place of . [ or ]")
        allowed = (
            "specular and diffuse must add up to at most 1, and specular is {specular:g}; "
            "the surface's allow_excess_reflection = true accepts them as they are"
        )
        for prefix, specular, diffuse, excess in self.reflections():
            accepted = ~excess | self.allow_excess_reflection
            require(accepted, f"{prefix}diffuse", diffuse, allowed, specular=specular)
        return self

    def reflections(self) -> Iterator[tuple[str, Floats, Floats, Any]]:
        """For each material: its keys' prefix, its reflectances, and whether they sum past 1."""
        for prefix, material in self.all_materials():
            specular = floats(self.coefficient(material, "specular"))
            diffuse = floats(self.coefficient(material, "diffuse"))
            yield prefix, specular, diffuse, specular + diffuse > 1 + SINGLE_PRECISION

    @property
    def is_tabulated(self) -> bool:
        """Whether the torque needs tables over all directions, as it is no sum over panels."""
        curved = self.mesh or self.cylinders or self.cones or self.spheres
        if curved or self.speed_ratio is not None:
            return True
        if not self.shadowing:
            return False
        # A plate has two sides, so it shades or is shaded by whatever is not beside it.
        if self.plates and self.box_m is not None:
            return True
        return not lie_side_by_side(self.plates)

    def all_materials(self) -> list[tuple[str, Material | None]]:
        """Each material with its keys' prefix: None for the surface's, then the parts' own."""
        parts = {f"materials.{name}.": material for name, material in self.materials.items()}
        parts |= {f"{key}[{i}].": p for key in _LISTS for i, p in enumerate(getattr(self, key))}
        own = {key: part for key, part in parts.items() if _has_coefficients(part)}
        own |= {f"plates[{i}].back.": p.back for i, p in enumerate(self.plates) if p.back}
        return [("", None), *own.items()]

    def material_number(self, *keys: str) -> int:
        """The index in `all_materials` of the first of these parts with its own, or else 0."""
        places = {prefix: number for number, (prefix, _) in enumerate(self.all_materials())}
        return next((places[f"{key}."] for key in keys if f"{key}." in places), 0)

    def coefficient(self, panel: Material | None, name: str) -> Any:
        """A panel's own coefficient, or else the surface's."""
        value = getattr(panel, name, None)
        return getattr(self, name) if value is None else value

    @property
    def panel_count(self) -> int:
        """The length of `all_panels`."""
        return 6 * (self.box_m is not None) + len(self.panels) + 2 * len(self.plates)

    def all_panels(self) -> list[Panel]:
        """The box's six faces, then the listed panels, then both sides of each plate."""
        faces = []
        if self.box_m is not None:
            edges = floats(self.box_m)
            for axis, normal in enumerate(np.eye(3)):
                area = edges[..., axis - 1] * edges[..., axis - 2]
                for outward in normal, -normal:
                    centre = 0.5 * edges * outward
                    face = Panel.model_construct(area_m2=area, normal=outward, position_m=centre)
                    faces.append(face)
        return faces + self.panels + [side for plate in self.plates for side in _sides(plate)]

    def panel_edges(self) -> list[Floats]:
        """Two adjacent edges of each of `all_panels`; zeros for a panel without an outline."""
        edges = []
        if self.box_m is not None:
            along_axes = floats(self.box_m)[..., None] * np.eye(3)
            for axis in range(3):
                edges += 2 * [np.delete(along_axes, axis, axis=-2)]
        edges += len(self.panels) * [np.zeros((2, 3))]
        for plate in self.plates:
            edges += 2 * [floats(plate.edges_m)]
        return edges


def _has_coefficients(part: Material) -> bool:
    return any(getattr(part, name) is not None for name in Material.model_fields)


def _sides(plate: Plate) -> Iterator[Panel]:
    vector = plate.area_vector_m2
    for material, normal in (plate, vector), (plate.back or plate, -vector):
        own = {name: getattr(material, name) for name in Material.model_fields}
        yield Panel.model_construct(
            area_m2=norm(vector), normal=normal, position_m=plate.position_m, **own
        )


def sets_geometry(steps: Steps) -> bool:
    """Whether a key of a surface sets its geometry. For a mesh the file does, not its path."""
    return steps[-1] not in _NOT_GEOMETRY
