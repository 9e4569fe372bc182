"""PLY, as text or as binary in either byte order, with faces of any number of corners."""

import re
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode.formats.meshes.parts import (
    MAX_MESH_BYTES,
    Part,
    numbers,
    require_facet_limit,
    triangulated,
    vertices_at,
)
from polhode.formats.text import FilePath, read_bytes, read_text, shown

_CODES = {
    **{"char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I"},
    **{"int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I"},
    **{"int64": "q", "uint64": "Q", "float": "f", "float32": "f", "double": "d", "float64": "d"},
}
_BINARY = re.compile(rb"format\s+binary_(little|big)_endian")
_END_OF_HEADER = r"(?im)^[ \t]*end_header[ \t]*\r?\n"


class _Element(NamedTuple):
    name: str
    rows: int
    properties: dict[str, list[str]]
    """The code of each one's type; for a list, that of its length comes first."""


class _TextBody:
    def __init__(self, text: str) -> None:
        self._values, self._at = numbers(text.split()), 0

    def take(self, code: str, count: int) -> Sequence[float]:
        return list(self.table([code], count).ravel().tolist())

    def table(self, codes: list[str], rows: int) -> Floats:
        start, self._at = self._at, self._at + rows * len(codes)
        if not start <= self._at <= len(self._values):
            raise EOFError
        return self._values[start : self._at].reshape(rows, len(codes))

    def has_more(self) -> bool:
        return self._at < len(self._values)


class _BinaryBody:
    def __init__(self, content: bytes, order: str) -> None:
        self._content, self._order, self._at = content, order, 0

    def _advance(self, size: int) -> int:
        start, self._at = self._at, self._at + size
        if not start <= self._at <= len(self._content):
            raise EOFError
        return start

    def take(self, code: str, count: int) -> Sequence[float]:
        start = self._advance(count * struct.calcsize(self._order + code))
        return struct.unpack_from(f"{self._order}{count}{code}", self._content, start)

    def table(self, codes: list[str], rows: int) -> Floats:
        row = np.dtype([(str(n), self._order + code) for n, code in enumerate(codes)])
        table = np.frombuffer(self._content, row, rows, self._advance(rows * row.itemsize))
        return np.column_stack([table[str(n)] for n in range(len(codes))]).astype(float)

    def has_more(self) -> bool:
        return bool(self._content[self._at :].strip())


def _elements(header: str) -> list[_Element]:
    elements: list[_Element] = []
    for line in header.lower().splitlines():
        match line.split():
            case ["element", name, rows] if rows.isdecimal():
                elements.append(_Element(name, int(rows), {}))
            case ["property", "list", length, kind, name] if elements and {length, kind} <= {
                *_CODES
            }:
                elements[-1].properties[name] = [_CODES[length], _CODES[kind]]
            case ["property", kind, name] if elements and kind in _CODES:
                elements[-1].properties[name] = [_CODES[kind]]
            case ["element" | "property", *_]:
                raise InputError(f"is damaged: its header has the line {shown(line)}")
    return elements


def _columns(
    element: _Element, body: _TextBody | _BinaryBody
) -> dict[str, tuple[Floats, list[int]]]:
    """Each property's values one after another, and for a list how many each row has."""
    properties = element.properties
    if all(len(codes) == 1 for codes in properties.values()):
        table = body.table([code for (code,) in properties.values()], element.rows)
        return {name: (column, []) for name, column in zip(properties, table.T, strict=True)}
    values: dict[str, list[float]] = {name: [] for name in properties}
    sizes: dict[str, list[int]] = {name: [] for name in properties}
    for _ in range(element.rows):
        for name, codes in properties.items():
            size = int(body.take(codes[0], 1)[0]) if len(codes) == 2 else 1
            values[name] += body.take(codes[-1], size)
            sizes[name].append(size)
    return {name: (np.array(values[name], float), sizes[name]) for name in properties}


def read(path: FilePath) -> list[Part]:
    content = read_bytes(path, MAX_MESH_BYTES)
    binary = _BINARY.search(content[:4096])
    text = content.decode("latin-1") if binary else read_text(path, MAX_MESH_BYTES)
    if not (end := re.search(_END_OF_HEADER, text)):
        raise InputError("is cut short: it has no end_header")
    elements = [each for each in _elements(text[: end.start()]) if each.rows and each.properties]
    rows = {element.name: element.rows for element in elements}
    if "tristrips" in rows:
        raise InputError("has triangle strips (tristrips); export it with faces")
    require_facet_limit(rows.get("face", 0))
    body: _TextBody | _BinaryBody
    if binary:
        body = _BinaryBody(content[end.end() :], "<" if binary[1] == b"little" else ">")
    else:
        body = _TextBody(text[end.end() :])
    found = {}
    for element in elements:
        try:
            found[element.name] = _columns(element, body)
        except EOFError:
            cause = f"it declares {element.rows:,} of the element {element.name}, but holds fewer"
            raise InputError(f"is cut short: {cause}") from None
    if body.has_more():
        raise InputError("is damaged: it holds more than its header declares")
    if "face" not in found:
        return []
    indices, sizes = found["face"].get("vertex_index") or found["face"]["vertex_indices"]
    vertices = np.column_stack([found["vertex"][axis][0] for axis in "xyz"])
    return [Part((), triangulated(vertices_at(vertices, indices), sizes))]
