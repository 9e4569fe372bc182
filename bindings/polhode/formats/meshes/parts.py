"""What the readers of meshes share: parts, limits, coordinates, and faces cut into triangles."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polhode.core.errors import InputError
from polhode.core.geometry import dot, norm
from polhode.core.quantity import Floats
from polhode.formats.text import shown

MAX_FACETS = 500_000
MAX_MESH_BYTES = 2**27
MAX_DEPTH = 200  # of the parts within parts of an assembly
_OVERLAP = 1e-4  # of a face's size squared: rounded corners may cross by this much


@dataclass(frozen=True, eq=False)
class Part:
    """Triangles in the file's own unit, with every name that they go by."""

    names: tuple[str, ...]
    corners: Floats
    unit_m: float | None = None
    """The length of that unit, if the file states it."""


def require_facet_limit(count: int) -> None:
    if count > MAX_FACETS:
        cause = f"has {count:,} facets or more, over the limit of {MAX_FACETS:,}"
        raise InputError(f"{cause}; export it more coarsely or without inner parts")


def require_depth_limit(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"is nested too deeply: over {MAX_DEPTH} levels, or a part within itself")


def numbers(words: Sequence[str]) -> Floats:
    """Numbers that all have a decimal point, or all a decimal comma."""
    text = " ".join(words).replace("\u2212", "-")
    if "," in text and "." in text:
        word = next(word for word in words if "," in word)
        raise InputError(f"has both decimal points and commas, as in {shown(word)}; use points")
    try:
        return np.array(text.replace(",", ".").split(), np.float64)
    except ValueError as failure:
        word = str(failure).partition(": ")[2].strip("'")
        raise InputError(f"is damaged: it has {shown(word)} in place of a number") from None


def vertices_at(vertices: Floats, indices: NDArray[Any]) -> Floats:
    """Indices count from 0, and must all exist."""
    if ((indices < 0) | (indices >= len(vertices)) | (indices % 1 != 0)).any():
        cause = f"a face names a vertex that is not among its {len(vertices):,}"
        raise InputError(f"is damaged or cut short: {cause}")
    return vertices[indices.astype(np.int64)]


def placed(corners: Floats, matrix: Floats) -> Floats:
    """Moved by a 4 x 4 matrix, or each of several. Mirrored triangles still face outward."""
    matrices = matrix.reshape(-1, 4, 4)
    moved = corners @ matrices[:, None, :3, :3].mT + matrices[:, None, None, :3, 3]
    mirrored = np.linalg.det(matrices[:, :3, :3]) < 0
    moved[mirrored] = moved[mirrored, :, ::-1]
    return np.asarray(moved.reshape(-1, 3, 3))


def triangulated(corners: Floats, sizes: ArrayLike) -> Floats:
    """The triangles of faces, convex or not, that take `sizes` of the corners in turn."""
    sizes = np.asarray(sizes, np.int64)
    if (sizes < 3).any():
        raise InputError("is damaged or cut short: a face has fewer than three corners")
    require_facet_limit(int((sizes - 2).sum()))
    starts, found = np.cumsum(sizes) - sizes, [np.empty((0, 3, 3))]
    for size in np.unique(sizes):
        faces = corners[starts[sizes == size, None] + np.arange(size)]
        fans = faces[:, fan(size)]
        turns = np.cross(fans[:, :, 1] - fans[:, :, 0], fans[:, :, 2] - fans[:, :, 0])
        normals = turns.sum(axis=1)
        # A fan covers a face if all its triangles turn the same way.
        folded = (dot(turns, normals[:, None]) < 0).any(axis=1)
        folded |= norm(normals) < 0.5 * norm(turns).sum(axis=1)
        found.append(fans[~folded].reshape(-1, 3, 3))
        found.extend(map(_ear_clipped, faces[folded]))
    return np.concatenate(found)


def fan(size: int) -> NDArray[np.int64]:
    """The indices of the triangles that share the first of so many corners."""
    second = np.arange(1, size - 1)
    return np.column_stack([np.zeros_like(second), second, second + 1])


def _ear_clipped(face: Floats) -> Floats:
    from mapbox_earcut import triangulate_float64

    centred = face - face.mean(axis=0)
    flat = centred @ np.linalg.svd(centred, full_matrices=False).Vh[:2].T
    triangles = triangulate_float64(flat, np.array([len(face)], np.uint32)).reshape(-1, 3)
    areas = np.linalg.det(flat[triangles[:, 1:]] - flat[triangles[:, :1]]) / 2
    area = np.linalg.det(np.stack([flat, np.roll(flat, -1, axis=0)], axis=1)).sum() / 2
    if abs(np.abs(areas).sum() - abs(area)) > _OVERLAP * np.ptp(flat, axis=0).max() ** 2:
        place = ", ".join(f"{value:.6g}" for value in face[0])
        raise InputError(f"the face with a corner at ({place}) crosses itself; export triangles")
    return face[np.where((areas * area < 0)[:, None], triangles[:, ::-1], triangles)]
