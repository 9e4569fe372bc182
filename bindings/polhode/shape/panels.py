"""Many flat parts that cast no shadows, as a few merged panels or as tables.

The tables take milliseconds, so each case's coefficients are put into them, which lets every panel
have its own.
"""

import functools
from collections.abc import Iterator

import numpy as np

from polhode.core.geometry import outer, unit
from polhode.core.model import case_count
from polhode.core.quantity import Floats
from polhode.shape.exposure import STATIC_SUMS, Sides, add_sums, as_parts, facing, no_sums
from polhode.shape.tables import Tables
from polhode.shape.torques import SharedTables, groups, weights
from polhode.spacecraft.solids import Material
from polhode.spacecraft.surface import Panel, Surface

# In edges from the centre. These points have the second moments of a parallelogram.
_GAUSS = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) / np.sqrt(12)
# These have no mean, and a unit covariance.
_TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
_PARALLEL_DECIMALS = 10  # to which unit normals agree if they differ by rounding alone
_ENDS = 1, 4, 7, 10, 16  # of a panel's area, normal, centre, weights and edges


@functools.lru_cache(maxsize=4)  # a fit asks for the same ones in every batch
def _tables(described: bytes, with_damping: bool) -> Tables:
    rows = np.frombuffer(described).reshape(-1, _ENDS[-1])
    area, normal, centre, own, edges = np.split(rows, _ENDS[:-1], axis=1)
    if edges.any():
        centre = (centre[:, None] + _GAUSS @ edges.reshape(-1, 2, 3)).reshape(-1, 3)
        area, normal, own = (np.repeat(each, 4, axis=0) for each in (area / 4, normal, own))
    sides = Sides(area[:, 0], unit(normal), centre, np.zeros(len(area), np.int64))
    add_sums(sums := no_sums(1, with_damping), sides, facing(sides.normal), own)
    return Tables(as_parts(sums).astype(np.float32), sums[:, STATIC_SUMS:])


def panel_tables(
    surface: Surface, medium: str, cases: int, with_damping: bool
) -> Iterator[SharedTables]:
    """Cases share tables if they differ only in coefficients that all panels have in common."""
    panels = surface.all_panels()
    own = weights(surface, medium, cases, panels)
    common = (own == own[:, :1]).all(axis=1, keepdims=True)
    factors = np.where(common, own[:, :1], 1.0)
    rows = _described(surface, panels, cases, with_damping)
    rows[..., _ENDS[2] : _ENDS[3]] = np.where(common, 1.0, own)
    for members in groups(rows):
        yield members, functools.partial(_tables, rows[members[0]].tobytes(), with_damping), factors


def _described(surface: Surface, panels: list[Panel], cases: int, with_edges: bool) -> Floats:
    """`[case, panel, column]`, without the weights."""
    rows = np.zeros((cases, len(panels), _ENDS[-1]))
    area, normal, centre, _, edges = np.split(rows, _ENDS[:-1], axis=2)
    for index, panel in enumerate(panels):
        area[:, index, 0] = panel.area_m2
        normal[:, index] = panel.normal
        centre[:, index] = panel.position_m
    for index, two in enumerate(surface.panel_edges() if with_edges else []):
        edges[:, index] = two.reshape(-1, 6)
    return rows


def merged(surface: Surface, media: list[str], with_damping: bool, most: int) -> Surface | None:
    """Few panels that feel the same torque in these media; None if there are over `most` kinds.

    The torque on parallel panels of one material depends only on their area and its centroid.
    The damping depends on its second moments too, which four panels can match.
    """
    swept = case_count(surface)
    cases, panels = swept or 1, surface.all_panels()
    points = _TETRAHEDRON if with_damping else np.zeros((1, 3))
    rows = _described(surface, panels, cases, with_damping)
    area, normal, centre, _, edges = np.split(rows, _ENDS[:-1], axis=2)
    kind = unit(normal).round(_PARALLEL_DECIMALS) + 0.0  # which has no negative zero
    if len(groups(kind.swapaxes(0, 1))) > most:
        return None
    kind = np.dstack([kind, *(weights(surface, medium, cases, panels) for medium in media)])
    if len(alike := groups(kind.swapaxes(0, 1))) > most:
        return None
    few, kept = [], slice(None) if swept else 0
    for members in alike:
        total = area[:, members].sum(axis=1)
        share = area[:, members] / total[:, None]
        centroid = (share * centre[:, members]).sum(axis=1)
        arms = centre[:, members] - centroid[:, None]
        two = edges[:, members].reshape(cases, -1, 2, 3)
        moments = (share[..., None] * (outer(arms, arms) + two.mT @ two / 12)).sum(axis=1)
        variances, axes = np.linalg.eigh(moments)
        spread = axes * np.sqrt(np.maximum(variances, 0.0))[:, None]
        own = {name: getattr(panels[members[0]], name) for name in Material.model_fields}
        own |= {"area_m2": total[kept, 0] / len(points), "normal": normal[kept, members[0]]}
        for point in points:
            few.append(Panel.model_construct(position_m=(centroid + spread @ point)[kept], **own))
    shared = {name: getattr(surface, name) for name in Material.model_fields}
    return Surface.model_construct(panels=few, **shared)
