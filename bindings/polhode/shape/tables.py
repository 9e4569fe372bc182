"""A surface's tables: kept in memory, else in the cache folder, else made."""

import contextlib
import functools
import hashlib
import inspect
import threading
import zipfile
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from polhode.core.errors import InputError
from polhode.core.keys import leaves
from polhode.core.quantity import Floats
from polhode.core.replacing import replacing
from polhode.core.warn import warn_once
from polhode.environment.file_cache import read_cached
from polhode.formats.meshes.mesh import files_named_in
from polhode.formats.meshes.parts import MAX_MESH_BYTES
from polhode.formats.text import file_error
from polhode.shape import damping
from polhode.shape.directions import coefficients, convolved
from polhode.spacecraft.surface import Surface, sets_geometry
from polhode_engine.compiler.cache import cache_folder
from polhode_engine.shape.cube import TERMS, Splines

_MOST_MATERIALS = 32
_KEPT = 8
_POWERS = (2, 1, 2)  # of the speed in each part: momentum flux, or number flux for re-emission


@functools.cache  # finding the libraries takes milliseconds
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> Any:
    """The products are many and small, so BLAS's threads would only wait for each other."""
    return _thread_pools().limit(limits=1, user_api="blas")


@dataclass(frozen=True, eq=False)
class Tables:
    """`parts` are as `exposure.as_parts` gives them; `damping_sums` are empty unless asked for."""

    parts: NDArray[np.float32]
    damping_sums: NDArray[np.float32]
    _splines: dict[tuple[str, float | None], Splines] = field(default_factory=dict, init=False)

    def splines(self, speed_ratio: float | None = None) -> Splines:
        """`[material, part and channel, term]` in a cold stream, or in air of this speed ratio."""

        def parts() -> Splines:
            if speed_ratio is None:
                return self.parts
            return np.stack(convolved([*self.parts.swapaxes(0, 1)], _POWERS, speed_ratio), axis=1)

        return self._kept(("static", speed_ratio), parts)

    def damping_splines(self, speed_ratio: float | None = None) -> Splines:
        """The same for the derivatives that `damping.as_parts` gives."""
        parts = functools.partial(damping.as_parts, self.damping_sums, speed_ratio)
        return self._kept(("damping", speed_ratio), parts)

    def _kept(self, key: tuple[str, float | None], parts: Callable[[], Splines]) -> Splines:
        with _lock:
            if key not in self._splines:
                if len(self._splines) > _KEPT:
                    self._splines.clear()
                with one_blas_thread():
                    by_material = [coefficients(each).reshape(-1, TERMS) for each in parts()]
                self._splines[key] = np.concatenate(by_material)
            return self._splines[key]


@dataclass(frozen=True, eq=False)
class Shape(Tables):
    """With the errors of its patches, and what a picture needs."""

    patch_error: Splines
    """As of two materials: a sample of the shadows' error, and the facets less the patches."""
    triangles_m: NDArray[np.float32]
    shaded: NDArray[np.bool_]
    shaded_from: Floats
    notes: NDArray[np.str_]


_lock = threading.RLock()
_shapes: OrderedDict[str, Shape] = OrderedDict()


@functools.cache
def _sources_digest() -> bytes:
    folders = Path(__file__).parent, Path(inspect.getfile(files_named_in)).parent
    sources = [path for folder in folders for path in sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).digest()


def _file_digest(path: Path) -> bytes:
    if path.is_file() and path.stat().st_size > MAX_MESH_BYTES:
        cause = f"is over the limit of {MAX_MESH_BYTES:,} bytes for a mesh; export it more coarsely"
        raise file_error(path, None, cause)
    if not path.is_file():
        raise file_error(path, None, "cannot be read: it is missing, or is not a regular file")
    try:
        return hashlib.sha256(path.read_bytes()).digest()
    except OSError as failure:
        raise file_error(path, None, f"cannot be read: {failure.strerror}") from None


def _name(surface: Surface) -> str:
    """A digest of the geometry, and of which parts have a material of their own."""
    geometry = [(s, np.asarray(v).tolist()) for s, v in leaves(surface) if sets_geometry(s)]
    owners = [key for key, _ in surface.all_materials()]
    described = repr((geometry, owners, [*surface.materials]))
    digest = hashlib.sha256(_sources_digest() + described.encode())
    if surface.mesh is not None:
        for path in surface.mesh, *read_cached(files_named_in, surface.mesh.absolute()):
            digest.update(read_cached(_file_digest, path))
    return digest.hexdigest()[:32]


def _from_cache(path: Path) -> Shape | None:
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            return Shape(**arrays)
    except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
        return None


def _made(surface: Surface, with_damping: bool, path: Path) -> Shape:
    from polhode.shape.building import build

    with one_blas_thread():
        arrays = build(surface, with_damping)
    if surface.mesh is not None and _name(surface) not in path.name:  # or the cache would be wrong
        raise file_error(surface.mesh, None, "it or its buffer was changed while it was read")
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft, draft.open("wb") as file:
            np.savez(file, **arrays)
    return Shape(**arrays)


def shape_of(surface: Surface, with_damping: bool = False) -> Shape:
    """Of one case. Only its geometry counts, so no coefficient calls for a new one."""
    if (count := len(surface.all_materials())) > _MOST_MATERIALS:
        problem = (
            f"has {count} parts with coefficients of their own; the limit is {_MOST_MATERIALS}. "
            "A surface of flat parts has no limit if shadowing = false"
        )
        raise InputError(problem, "spacecraft.surface")
    name = _name(surface) + ("-damping" if with_damping else "")
    with _lock:
        if name not in _shapes:
            path = cache_folder() / f"shape-{name}.npz"
            _shapes[name] = _from_cache(path) or _made(surface, with_damping, path)
            if len(_shapes) > _KEPT:
                _shapes.popitem(last=False)
        _shapes.move_to_end(name)
        shape = _shapes[name]
    for note in shape.notes.tolist():
        warn_once(note)
    return shape
