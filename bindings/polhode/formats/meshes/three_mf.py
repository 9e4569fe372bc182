"""3MF: the items of its build, with their components, names, base materials and unit."""

import zipfile
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
from lxml import etree

from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode.formats.meshes.parts import (
    MAX_MESH_BYTES,
    Part,
    numbers,
    placed,
    require_depth_limit,
    require_facet_limit,
    vertices_at,
)
from polhode.formats.text import FilePath

_METRES = {
    **{"micron": 1e-6, "millimeter": 0.001, "centimeter": 0.01, "meter": 1.0},
    **{"inch": 0.0254, "foot": 0.3048},
}
_UNDERSTOOD = ("/production/", "/material/", "/core/")  # within the names of extensions
_PATH = "{http://schemas.microsoft.com/3dmanufacturing/production/2015/06}path"
_OTHER_SHAPES = ("beamlattice", "booleanshape", "displacementmesh", "levelset", "mirrormesh")


class _Model(NamedTuple):
    root: Any
    objects: dict[str, Any]
    materials: dict[tuple[str, str], str]
    """Names, by the identifier of their group and their index in it."""


class _Package:
    """The archive's models, each parsed once. Objects may lie in others than the first."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive, self._bytes, self._placed = archive, 0, 0
        self._members = {each.filename.lower(): each for each in archive.infolist()}
        self._models: dict[str, _Model] = {}
        self._meshes: dict[Any, dict[str, Floats]] = {}

    def xml(self, name: str) -> Any:
        if not (member := self._members.get(unquote(name).lower().lstrip("/"))):
            raise InputError(f"is damaged 3MF: it lacks {name}")
        self._bytes += member.file_size
        if self._bytes > MAX_MESH_BYTES:
            raise InputError("unpacks to more than the limit of 128 MiB for a mesh")
        parser = etree.XMLParser(resolve_entities=False, remove_blank_text=True)
        return etree.fromstring(self._archive.read(member), parser)

    def model(self, name: str) -> _Model:
        if name not in self._models:
            root = self.xml(name)
            required = [root.nsmap[key] for key in root.get("requiredextensions", "").split()]
            unknown = [each for each in required if not any(own in each for own in _UNDERSTOOD)]
            shapes = root.iter(*(f"{{*}}{shape}" for shape in _OTHER_SHAPES))
            if unknown := [etree.QName(each).localname for each in shapes] or unknown:
                raise InputError(f"needs the 3MF extension {unknown[0]}; export plain triangles")
            objects = {each.get("id"): each for each in root.iterfind("{*}resources/{*}object")}
            materials = {
                (group.get("id"), str(index)): base.get("name", "")
                for group in root.iterfind("{*}resources/{*}basematerials")
                for index, base in enumerate(group.iterfind("{*}base"))
            }
            self._models[name] = _Model(root, objects, materials)
        return self._models[name]

    def parts(
        self, reference: Any, name: str, matrix: Floats, names: tuple[str, ...]
    ) -> Iterator[Part]:
        """The parts of a build item or a component, which lies in the model of this name."""
        require_depth_limit(len(names))
        unit = _unit(self.model(name))
        model = self.model(name := reference.get(_PATH, name))
        if (own := model.objects.get(reference.get("objectid"))) is None:
            raise InputError(f"is damaged 3MF: it lacks the object {reference.get('objectid')}")
        if _unit(model) != unit:
            raise InputError("is 3MF whose models differ in unit; export it as one model")
        if own.get("type") in ("support", "solidsupport"):  # a printer's scaffolding
            return
        matrix, names = matrix @ _transform(reference), (own.get("name", ""), *names)
        if own not in self._meshes:
            self._meshes[own] = _by_material(own, model)
        components = own.findall("{*}components/{*}component")
        # An empty object counts too, or a tree of them could be walked without end.
        self._placed += sum(map(len, self._meshes[own].values())) or int(not components)
        require_facet_limit(self._placed)
        for material, corners in self._meshes[own].items():
            yield Part((*names, material), placed(corners, matrix), unit)
        for component in components:
            yield from self.parts(component, name, matrix, names)


def _unit(model: _Model) -> float:
    if (unit := model.root.get("unit", "millimeter")) not in _METRES:
        raise InputError(f"has the unit {unit!r}; those of 3MF are {', '.join(_METRES)}")
    return _METRES[unit]


def _transform(reference: Any) -> Floats:
    matrix = np.eye(4)
    if text := reference.get("transform"):
        matrix[:3] = numbers(text.split()).reshape(4, 3).T
    return matrix


def _by_material(own: Any, model: _Model) -> dict[str, Floats]:
    points = own.iterfind("{*}mesh/{*}vertices/{*}vertex")
    vertices = numbers([point.attrib[axis] for point in points for axis in "xyz"]).reshape(-1, 3)
    indices: dict[str, list[str]] = defaultdict(list)
    for triangle in own.iterfind("{*}mesh/{*}triangles/{*}triangle"):
        key = own.get("pid"), own.get("pindex")
        if "p1" in triangle.attrib:
            key = triangle.get("pid", key[0]), triangle.get("p1")
        indices[model.materials.get(key, "")] += [triangle.attrib[v] for v in ("v1", "v2", "v3")]
    return {
        material: vertices_at(vertices, numbers(words).reshape(-1, 3))
        for material, words in indices.items()
    }


def read(path: FilePath) -> list[Part]:
    with zipfile.ZipFile(path) as archive:
        package = _Package(archive)
        links = package.xml("_rels/.rels").iterfind("{*}Relationship")
        starts = [link.get("Target") for link in links if link.get("Type").endswith("/3dmodel")]
        items = package.model(starts[0]).root.findall("{*}build/{*}item")
        if not items:
            raise InputError("is 3MF with nothing in its build, so it holds no triangles")
        return [part for item in items for part in package.parts(item, starts[0], np.eye(4), ())]
