"""STL, as text with named solids or as binary."""

import re

import numpy as np

from polhode.core.errors import InputError
from polhode.formats.meshes.parts import (
    MAX_MESH_BYTES,
    Part,
    numbers,
    require_facet_limit,
    triangulated,
)
from polhode.formats.text import FilePath, read_bytes, read_text, shown

_HEADER_BYTES = 84
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_SOLID = re.compile(r"^[ \t]*(end[ \t]*)?solid(.*)", re.IGNORECASE | re.MULTILINE)
_END_OF_LOOP = re.compile(r"end\s*loop")


def binary_size(start: bytes) -> int:
    """How long a binary STL that starts like this must be."""
    return _HEADER_BYTES + _FACET.itemsize * int.from_bytes(start[80:_HEADER_BYTES], "little")


def read_binary(path: FilePath) -> list[Part]:
    content = read_bytes(path, MAX_MESH_BYTES)
    count, held = (
        max(size - _HEADER_BYTES, 0) // _FACET.itemsize
        for size in (binary_size(content), len(content))
    )
    if held != count or len(content) < _HEADER_BYTES:
        raise InputError(f"is damaged or cut short: it counts {count:,} facets, but holds {held:,}")
    require_facet_limit(count)
    return [Part((), np.frombuffer(content, _FACET, count, _HEADER_BYTES)["corners"].astype(float))]


def read_solids(path: FilePath) -> list[Part]:
    _, *pieces = _SOLID.split(read_text(path, MAX_MESH_BYTES))
    ends, names, bodies = pieces[::3], pieces[1::3], [body.lower() for body in pieces[2::3]]
    if not ends or not ends[-1] or "facet" in bodies[-1]:
        raise InputError("is cut short: it does not end with endsolid")
    require_facet_limit(sum(body.count("endfacet") for body in bodies))
    return [_solid(name.strip(), body) for name, body in zip(names, bodies, strict=True)]


def _solid(name: str, body: str) -> Part:
    *loops, rest = _END_OF_LOOP.split(body)
    if "vertex" in rest:
        raise InputError(f"is cut short: a facet of the solid {shown(name)} has no endloop")
    words: list[str] = []
    sizes = []
    for loop in loops:
        vertices = loop.split("vertex")[1:]
        for vertex in vertices:
            if len(coordinates := vertex.split()) != 3:
                cause = f"the vertex {shown(' '.join(coordinates))} is not three numbers"
                raise InputError(f"is damaged: {cause}")
            words += coordinates
        sizes.append(len(vertices))
    return Part((name,), triangulated(numbers(words).reshape(-1, 3), sizes))
