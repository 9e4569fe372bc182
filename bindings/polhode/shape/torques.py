"""Each case's own torque over all directions: the tables' parts, times its coefficients."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from polhode.core.keys import split_key
from polhode.core.quantity import Floats
from polhode.core.warn import warn_once
from polhode.shape.directions import coarsened
from polhode.shape.tables import Shape, Tables, shape_of
from polhode.spacecraft.solids import Material
from polhode.spacecraft.surface import Surface, sets_geometry
from polhode_engine.algebra.block import Integers
from polhode_engine.shape.cube import Splines

_MANY_SHAPES = 8
# These two were chosen to cover four bodies of flat panels, from 0.02 to 60 deg/s.
_GAIN = 2.0  # on the errors that are measured
_KINK_BIAS = 5e-4  # for what a step misses across a kink, where the copies step as the case does
_PATCH_BIAS = 2e-4  # for the facets of solids and the sums of thermal motion, as measured
_COEFFICIENTS = {"air": ("sigma_n", "sigma_t", "exit_ratio"), "sun": ("specular", "diffuse")}

SharedTables = tuple[Integers, Callable[[], Tables], Floats]
"""Some cases, what makes their tables, and the `weights` of all cases."""


def groups(rows: Floats) -> list[Integers]:
    """The numbers of the rows that are equal."""
    found: dict[bytes, list[int]] = {}
    for number, row in enumerate(rows):
        found.setdefault(row.tobytes(), []).append(number)
    return [np.array(members) for members in found.values()]


def shapes(
    surface: Surface, cases: int, with_damping: bool = False
) -> Iterator[tuple[Integers, Callable[[], Shape]]]:
    """The cases that share a geometry, with what gives its tables."""
    swept = [
        np.reshape(value, (cases, -1))
        for key, marker, value in surface.quantities()
        if marker.has_cases(value) and sets_geometry(split_key(key))
    ]
    alike = groups(np.hstack(swept)) if swept else [np.arange(cases)]
    if len(alike) >= _MANY_SHAPES:
        warn_once(
            "each size or place of a part of spacecraft.surface needs its own tables, which take "
            "seconds; a surface of flat parts is far quicker if shadowing = false"
        )
    for members in alike:
        yield members, partial(shape_of, surface.select(members[0]), with_damping)


def weights(
    surface: Surface, medium: str, cases: int, materials: Sequence[Material | None] = ()
) -> Floats:
    """`[case, material, part]`, by which the parts make the force per rho u^2 or per pressure.

    The `materials` are by default those of the surface's tables.
    """
    materials = materials or [material for _, material in surface.all_materials()]
    given = np.empty((len(_COEFFICIENTS[medium]), cases, len(materials)))
    for name, values in zip(_COEFFICIENTS[medium], given, strict=True):
        for index, material in enumerate(materials):
            values[:, index] = surface.coefficient(material, name)
    if medium == "air":
        normal, shear, exit_ratio = given
        return -np.stack([shear, normal * exit_ratio, 2 - normal - shear], axis=-1)
    specular, diffuse = given
    return -np.stack([1 - specular, 2 / 3 * diffuse, 2 * specular], axis=-1)


def _about_cm(cm: Floats, axes: Floats) -> Floats:
    """From force and moment to the torque about `cm` along the rows of `axes`, and a spare."""
    matrix = np.zeros((6, 4))
    matrix[:3, :3], matrix[3:, :3] = np.cross(np.eye(3), cm) @ axes.T, axes.T
    return matrix


def torque_spline(parts: Splines, factors: Floats, cm: Floats, axes: Floats) -> Splines:
    """The torque about `cm` along the rows of `axes`, for one case's `weights`."""
    combined = np.multiply.outer(factors.ravel(), _about_cm(cm, axes))
    return parts.T @ combined.reshape(-1, 4).astype(np.float32)


def damping_splines(parts: Splines, factors: Floats, cm: Floats, axes: Floats) -> Splines:
    """Three more, per rho u: the torque for a unit rate about each of those axes."""
    about_cm = _about_cm(cm, axes)  # which also gives the origin's velocity and rate from that rate
    combined = np.einsum("p,ai,bj->pabji", factors.ravel(), about_cm, about_cm[:, :3])
    splines = parts.T @ combined.reshape(-1, 12).astype(np.float32)
    return np.ascontiguousarray(splines.reshape(-1, 3, 4).swapaxes(0, 1))


def with_errors(
    splines: Splines, tables: Tables, factors: Floats, cm: Floats, axes: Floats
) -> tuple[Splines, Splines]:
    """Two versions of a case's splines, the torque's first, that err somewhat more than they do.

    The errors vary with the direction as the true ones do, so they cancel as much in a turn.
    """
    even, odd = (_GAIN * (coarsened(splines, parity) - splines) for parity in range(2))
    if isinstance(tables, Shape):
        strongest = np.array([[factors.sum(axis=1).min(), 0, 0], _GAIN * factors.min(axis=0)])
        of_patches = _PATCH_BIAS * splines
        of_patches[0] += torque_spline(tables.patch_error, strongest, cm, axes)
        even, odd = even + of_patches, odd - of_patches
    return splines + even, (1.0 - _KINK_BIAS) * splines + odd
