"""Each case's own torque over all directions: the tables' parts, times its coefficients."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from polhode.core.keys import split_key
from polhode.core.quantity import Floats, floats, per_case
from polhode.core.warn import warn_once
from polhode.shape.tables import Shape, shape_of
from polhode.spacecraft.surface import Surface, sets_geometry
from polhode_engine.algebra.block import Integers
from polhode_engine.shape.cube import Splines

_MANY_SHAPES = 8


def shapes(
    surface: Surface, cases: int, with_damping: bool = False
) -> Iterator[tuple[Integers, Shape]]:
    """The cases that share a geometry, with its tables."""
    swept = [
        np.reshape(value, (cases, -1))
        for key, marker, value in surface.quantities()
        if sets_geometry(split_key(key)) and marker.has_cases(value)
    ]
    labels = np.zeros(cases, np.int64)
    if swept:
        labels = np.unique(np.hstack(swept), axis=0, return_inverse=True)[1].ravel()
    if labels.max() >= _MANY_SHAPES - 1:
        warn_once(
            "each size or place of a part of spacecraft.surface needs its own tables, which take "
            "seconds; a surface of flat parts needs no tables if shadowing = false"
        )
    for label in range(labels.max() + 1):
        members = np.flatnonzero(labels == label)
        yield members, shape_of(surface.select(members[0]), with_damping)


def weights(surface: Surface, medium: str, cases: int) -> Floats:
    """`[case, material, part]`, by which the parts make the force per rho u^2 or per pressure."""
    found = []
    for _, material in surface.all_materials():
        own: dict[str, Any] = {
            name: per_case(surface.coefficient(material, name), cases)
            for name in ("sigma_n", "sigma_t", "exit_ratio", "specular", "diffuse")
        }
        normal, shear, mirrored = own["sigma_n"], own["sigma_t"], own["specular"]
        if medium == "air":
            found.append([shear, normal * own["exit_ratio"], 2 - normal - shear])
        else:
            found.append([1 - mirrored, 2 / 3 * own["diffuse"], 2 * mirrored])
    return -np.moveaxis(floats(found), -1, 0)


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
