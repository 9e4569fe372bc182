"""A mesh in any of the formats, told by its content; and the other files that it reads."""

import contextlib
import importlib
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from polhode.core.errors import InputError
from polhode.formats.description import Description, distinct
from polhode.formats.meshes.gltf_buffers import Document, is_named_gltf
from polhode.formats.meshes.parts import MAX_MESH_BYTES, Part, require_facet_limit
from polhode.formats.meshes.stl import binary_size
from polhode.formats.text import MAX_STREAMED_BYTES, FilePath, file_error, read_bytes

_READERS = {  # each module is imported on first use
    "binary stl": ("stl", "read_binary"),
    "stl": ("stl", "read_solids"),
    "obj": ("obj", "read"),
    "ply": ("ply", "read"),
    "gltf": ("gltf", "read"),
    "glb": ("gltf", "read"),
    "3mf": ("three_mf", "read"),
}
_SIGNATURES = {
    "glb": rb"\AglTF",
    "ply": rb"(?i)\A\s*ply\s",
    "gltf": rb'\A\s*\{[\s\S]*"(asset|accessors|scenes?|meshes|buffers)"',
    "stl": rb"(?i)\A\s*solid[\s\S]*\bfacet\s",
    "obj": rb"(?m)^[ \t]*v([ \t]+[-+.\d][^ \t\n]*){3}",
}
_CAD = {b"ISO-10303": "a STEP model", b"Kaydara": "an FBX model", b"<COLLADA": "a COLLADA model"}
# What a file that breaks its format's schema leads a reader to. XML's errors are SyntaxErrors.
_MALFORMED = (
    *(ArithmeticError, AttributeError, LookupError, SyntaxError, TypeError, ValueError),
    *(EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error),
)


@contextlib.contextmanager
def _refusing(path: FilePath, kind: str) -> Iterator[None]:
    """Turn whatever is wrong with the file into one refusal that names it."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as failure:
        if str(failure).startswith(str(path)):
            raise
        raise file_error(path, None, str(failure)) from None
    except RecursionError:
        raise file_error(path, None, "is nested too deeply") from None
    except _MALFORMED as failure:
        detail = f"it lacks {failure}" if isinstance(failure, KeyError) else str(failure)
        raise file_error(path, None, f"is damaged {_format_name(kind)} ({detail})") from None


def _format_name(kind: str) -> str:
    return kind.removeprefix("binary ").upper()


def _is_3mf(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.lower().endswith(".model") for name in archive.namelist())
    except zipfile.BadZipFile:
        return path.suffix.lower() == ".3mf"
    except OSError:  # which the next attempt to read it explains
        return False


def mesh_kind(path: FilePath) -> str:
    """The extension that the file's content calls for, or nothing if it is no mesh."""
    if _is_3mf(Path(path)):
        return "3mf"
    start = read_bytes(path, MAX_STREAMED_BYTES, most=2**16)
    size = binary_size(start)
    if size == Path(path).stat().st_size and b"\0" in start:
        return "binary stl"
    if size <= MAX_MESH_BYTES and b"\0" in start:  # it may be packed
        unpacked = len(read_bytes(path, MAX_STREAMED_BYTES, most=size + 1))
        if unpacked == size:
            return "binary stl"
    plain = start.replace(b"\0", b"").replace(b"\r", b"\n").lstrip(b"\xef\xbb\xbf\xff\xfe")
    if found := next((kind for kind, mark in _SIGNATURES.items() if re.search(mark, plain)), ""):
        return found
    suffixes = [suffix.lower() for suffix in Path(path).suffixes[-2:]]
    if ".stl" in suffixes and b"\0" in start:
        return "binary stl"  # damaged, so that its size does not show it
    return "obj" if ".obj" in suffixes and start and b"\0" not in start else ""


def files_named_in(path: Path) -> list[Path]:
    """The other files that an input file reads, which are the buffers of a glTF."""
    if not is_named_gltf(path):
        return []
    with _refusing(path, "gltf"):
        return list(dict.fromkeys(Document(path).files.values()))


def self_contained(path: Path) -> bytes:
    """The bytes of any input file; of a glTF, with the buffers beside it taken in."""
    if path.suffix.lower() != ".gltf" and not files_named_in(path):
        return path.read_bytes()
    with _refusing(path, "gltf"):
        return Document(path).embedded()


def read_mesh(path: FilePath) -> list[Part]:
    """The parts of a mesh, each where the file's scene places it."""
    if not (kind := mesh_kind(path)):
        start = read_bytes(path, MAX_MESH_BYTES, most=4096)
        found = next((name for mark, name in _CAD.items() if mark in start), "no mesh")
        raise file_error(path, None, f"is {found}; export STL, OBJ, PLY, glTF or 3MF")
    module, function = _READERS[kind]
    reader = getattr(importlib.import_module(f"polhode.formats.meshes.{module}"), function)
    with _refusing(path, kind):
        parts = [part for part in reader(path) if len(part.corners)]
        if not parts:
            raise InputError("holds no triangles")
        require_facet_limit(sum(len(part.corners) for part in parts))
        if not all(np.isfinite(part.corners).all() for part in parts):
            raise InputError("is damaged: a corner of a facet is not a finite number")
    return [replace(p, names=tuple(distinct(str(n) for n in p.names if n))) for p in parts]


def describe(path: FilePath) -> Description:
    parts = read_mesh(path)
    points = np.concatenate([part.corners for part in parts]).reshape(-1, 3)
    spans = zip("xyz", points.min(axis=0), points.max(axis=0), strict=True)
    details = {
        "facets": f"{len(points) // 3:,}",
        "extent, in its own unit": ", ".join(f"{a} {b:.6g} to {c:.6g}" for a, b, c in spans),
    }
    if parts[0].unit_m:
        details["unit"] = f"{parts[0].unit_m:g} m"
    return Description(
        format=f"{_format_name(mesh_kind(path))} mesh",
        objects=distinct(name for part in parts for name in part.names),
        frame="taken as the body's",
        details=details,
    )
