"""Triangle meshes as CAD tools export them: STL, OBJ, PLY and glTF, read by trimesh."""

import base64
import io
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.formats.description import Description, distinct
from polhode.formats.text import MAX_STREAMED_BYTES, FilePath, file_error, read_bytes, read_text

MAX_FACETS = 500_000
MAX_MESH_BYTES = 2**27
_STL_HEADER, _STL_FACET = 84, 50
_OBJ_NAME = re.compile(r"^[ \t]*(o|g|usemtl)(?:[ \t]+(.*))?$", re.MULTILINE)
_SIGNATURES = {
    "glb": rb"\AglTF",
    "ply": rb"\Aply\s",
    "gltf": rb'\A\s*\{[\s\S]*"(asset|accessors|scenes?|meshes|buffers)"',
    "stl": rb"(?i)\A\s*solid[\s\S]*\bfacet\s",
    "obj": rb"(?m)^[ \t]*v([ \t]+[-+.\d][^ \t]*){3}",
}
_CAD = {b"ISO-10303": "a STEP model", b"3dmodel.model": "a 3MF model", b"Kaydara": "an FBX model"}


@dataclass(frozen=True, eq=False)
class Part:
    """Triangles in the file's own unit, with every name that they go by."""

    names: tuple[str, ...]
    corners: NDArray[np.float64]


def mesh_kind(path: FilePath) -> str:
    """The extension that the file's content calls for, or nothing if it is no mesh."""
    start = read_bytes(path, MAX_STREAMED_BYTES, most=2**16)
    size = _STL_HEADER + _STL_FACET * int.from_bytes(start[80:_STL_HEADER], "little")
    if size == Path(path).stat().st_size:
        return "binary stl"
    plain = start.replace(b"\0", b"").replace(b"\r", b"\n").lstrip(b"\xef\xbb\xbf\xff\xfe")
    found = next((kind for kind, mark in _SIGNATURES.items() if re.search(mark, plain)), "")
    if not found and ".stl" in Path(path).name.lower() and b"\0" in start:
        return "binary stl"  # packed or damaged, so that its size does not show it
    return found


def self_contained(path: Path) -> bytes:
    """The bytes of any input file; of a .gltf, with the buffers beside it taken in."""
    if path.suffix.lower() != ".gltf":
        return path.read_bytes()
    try:
        model = json.loads(read_text(path, MAX_MESH_BYTES))
        for buffer in model.get("buffers", []):
            if not (name := unquote(buffer["uri"])).startswith("data:"):
                if Path(name).is_absolute() or ".." in Path(name).parts:
                    raise file_error(path, None, f"its buffer {name!r} lies outside its folder")
                content = base64.b64encode(read_bytes(path.parent / name, MAX_MESH_BYTES)).decode()
                buffer["uri"] = f"data:application/octet-stream;base64,{content}"
    except (json.JSONDecodeError, AttributeError, KeyError, TypeError) as failure:
        raise file_error(path, None, f"is not valid glTF ({failure})") from None
    return json.dumps(model).encode()


def _merge_obj_names(text: str) -> str:
    """OBJ with an object for each combination of object, group and material."""
    names: dict[str, str] = {}

    def joined(line: re.Match[str]) -> str:
        names[line[1]] = (line[2] or "").strip()
        if line[1] == "o":
            names["g"] = ""
        return f"o {'|'.join(names.get(kind, '') for kind in ('o', 'g', 'usemtl'))}|"

    return _OBJ_NAME.sub(joined, re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).replace("\t", " "))


def _content(path: FilePath, kind: str) -> tuple[bytes, int]:
    """What trimesh is to read, and how many facets that has, if it shows without reading."""
    if kind in ("stl", "obj"):
        text = read_text(path, MAX_MESH_BYTES)
        count = len(re.findall(r"(?im)^\s*(?:f|facet)\s", text))
        if kind == "stl" and not re.search(r"(?i)endsolid[^\n]*\s*\Z", text[-1000:]):
            raise file_error(path, None, "is cut short: it does not end with endsolid")
        return (_merge_obj_names(text) if kind == "obj" else text).encode(), count
    if Path(path).suffix.lower() == ".gltf":
        return self_contained(Path(path)), 0
    content = read_bytes(path, MAX_MESH_BYTES)
    if kind != "binary stl":
        stated = re.search(rb"element face (\d+)", content[:4096]) if kind == "ply" else None
        return content, int(stated[1]) if stated else 0
    count = int.from_bytes(content[80:_STL_HEADER], "little")
    if (held := (len(content) - _STL_HEADER) // _STL_FACET) != count:
        raise file_error(path, None, f"is damaged: it counts {count:,} facets, but holds {held:,}")
    return content[: _STL_HEADER + _STL_FACET * count], count


def _require_facet_limit(path: FilePath, count: int) -> None:
    if count > MAX_FACETS:
        cause = f"has {count:,} facets, over the limit of {MAX_FACETS:,}"
        raise file_error(path, None, f"{cause}; export it more coarsely or without inner parts")


def read_mesh(path: FilePath) -> list[Part]:
    """The parts of a mesh, each where the file's scene places it."""
    if not (kind := mesh_kind(path)):
        start = read_bytes(path, MAX_MESH_BYTES, most=4096)
        found = next((name for mark, name in _CAD.items() if mark in start), "no mesh")
        raise file_error(path, None, f"is {found}; export STL, OBJ, PLY or glTF")
    content, stated = _content(path, kind)
    _require_facet_limit(path, stated)
    import trimesh

    kind = kind.removeprefix("binary ")
    options: dict[str, Any] = {"process": False, "split_objects": True, "group_material": False}
    try:
        with np.errstate(all="ignore"):
            scene = trimesh.load_scene(io.BytesIO(content), kind, **options)
        placed = [(node, *scene.graph[node]) for node in scene.graph.nodes_geometry]
        solids = [each for each in placed if len(getattr(scene.geometry[each[2]], "faces", ()))]
        _require_facet_limit(path, sum(len(scene.geometry[name].faces) for *_, name in solids))
        parts = []
        for node, matrix, name in solids:
            mesh, ancestors = scene.geometry[name], [node]
            # A root may be its own parent.
            while (
                parent := scene.graph.transforms.parents.get(ancestors[-1])
            ) and parent not in ancestors:
                ancestors.append(parent)
            material = getattr(getattr(mesh.visual, "material", None), "name", None)
            names = name.split("|")[:-1] if kind == "obj" else [name, material, *ancestors[:-1]]
            corners = np.asarray(mesh.vertices, float)[mesh.faces]
            corners = corners @ matrix[:3, :3].T + matrix[:3, 3]
            parts.append(Part(tuple(distinct(n for n in names if n and n != "geometry")), corners))
    except InputError:
        raise
    except Exception as failure:  # its readers raise whatever a damaged file leads them to
        raise file_error(path, None, f"is damaged {kind.upper()} ({failure!r})") from None
    if not parts:
        raise file_error(path, None, "holds no triangles")
    if (found_count := sum(len(part.corners) for part in parts)) < stated:
        raise file_error(path, None, f"is damaged: {found_count:,} of {stated:,} facets are whole")
    return parts


def describe(path: FilePath) -> Description:
    parts = read_mesh(path)
    points = np.concatenate([part.corners for part in parts]).reshape(-1, 3)
    spans = zip("xyz", np.nanmin(points, axis=0), np.nanmax(points, axis=0), strict=True)
    return Description(
        format=f"{mesh_kind(path).replace('binary ', '').upper()} mesh",
        objects=distinct(name for part in parts for name in part.names),
        frame="taken as the body's",
        details={
            "facets": f"{len(points) // 3:,}",
            "extent, in its own unit": ", ".join(f"{a} {b:.6g} to {c:.6g}" for a, b, c in spans),
        },
    )
