"""Wavefront OBJ, with a part for each combination of object, group and material."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from polhode.core.errors import InputError
from polhode.formats.meshes.parts import (
    MAX_MESH_BYTES,
    Part,
    numbers,
    require_facet_limit,
    triangulated,
    vertices_at,
)
from polhode.formats.text import FilePath, iter_lines, shown

_NOT_READ = {"surf": "a free-form surface", "call": "a reference to another file"}
_RUN_TOGETHER = re.compile(r"[vf][^a-z]")
_COMMENT_AFTER_NAME = re.compile(r"\s#(\s.*|$)")  # "Material #25" is a name


def _statements(path: FilePath) -> Iterator[tuple[int, str, str]]:
    """The line's number, its keyword and the rest. A backslash joins a line to the next."""
    continued: list[str] = []
    for number, line in enumerate(iter_lines(path, MAX_MESH_BYTES), start=1):
        if not (line := line.strip()) or line.startswith("#"):
            continue
        if line.endswith("\\") and "#" not in line and (continued or line[0] in "vfVF"):
            continued.append(line[:-1])
            continue
        keyword, *rest = " ".join([*continued, line]).split(maxsplit=1)
        continued.clear()
        yield number, keyword.lower(), "".join(rest)
    if continued:
        raise InputError("is cut short: its last line ends with a backslash")


def _face(text: str, vertices: int) -> list[int]:
    """Indices from 0. Negative ones count back from the vertices that have been read so far."""
    indices = [int(word.partition("/")[0]) for word in text.partition("#")[0].split()]
    if len(indices) < 3:
        raise ValueError
    return [index + vertices if index < 0 else index - 1 for index in indices]


def read(path: FilePath) -> list[Part]:
    coordinates: list[str] = []
    faces: dict[tuple[str, ...], list[list[int]]] = defaultdict(list)
    names, count = {"o": "", "g": "", "usemtl": ""}, 0
    for line, keyword, rest in _statements(path):
        if keyword == "v":
            if len(words := rest.partition("#")[0].split()) < 3:
                raise _damaged(line, keyword, rest, "a vertex of three numbers")
            coordinates += words[:3]  # a weight or a colour may follow
        elif keyword == "f":
            try:
                faces[tuple(names.values())].append(_face(rest, len(coordinates) // 3))
            except ValueError:
                raise _damaged(line, keyword, rest, "a face of three vertices or more") from None
            require_facet_limit(count := count + 1)
        elif keyword in names:
            names[keyword] = _COMMENT_AFTER_NAME.sub("", rest).strip()
            if keyword == "o":
                names["g"] = ""
        elif keyword in _NOT_READ:
            raise InputError(f"line {line} has {_NOT_READ[keyword]}; export polygons in one file")
        elif _RUN_TOGETHER.match(keyword):
            raise _damaged(line, keyword, rest, "a keyword and its values, separated by spaces")
    vertices, parts = numbers(coordinates).reshape(-1, 3), []
    for own_names, own in faces.items():
        corners = vertices_at(vertices, np.array([i for face in own for i in face], float))
        parts.append(Part(own_names, triangulated(corners, [len(face) for face in own])))
    return parts


def _damaged(line: int, keyword: str, rest: str, expected: str) -> InputError:
    found = shown(f"{keyword} {rest}".strip())
    return InputError(f"is damaged or cut short: line {line}, {found}, is not {expected}")
