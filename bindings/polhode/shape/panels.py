"""Tables of many flat parts that cast no shadows.

They take milliseconds, so each case's coefficients are put into its tables, which lets every panel
have its own.
"""

import functools
from collections.abc import Iterator

import numpy as np

from polhode.core.geometry import unit
from polhode.shape.exposure import STATIC_SUMS, Sides, add_sums, as_parts, facing, no_sums
from polhode.shape.tables import Tables
from polhode.shape.torques import SharedTables, groups, weights
from polhode.spacecraft.surface import Surface

# In edges from the centre. These points have the second moments of a parallelogram.
_GAUSS = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) / np.sqrt(12)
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
    rows = np.zeros((cases, len(panels), _ENDS[-1]))
    area, normal, centre, relative, edges = np.split(rows, _ENDS[:-1], axis=2)
    relative[:] = np.where(common, 1.0, own)
    for index, panel in enumerate(panels):
        area[:, index, 0] = panel.area_m2
        normal[:, index] = panel.normal
        centre[:, index] = panel.position_m
    for index, two in enumerate(surface.panel_edges() if with_damping else []):
        edges[:, index] = two.reshape(-1, 6)
    for members in groups(rows):
        yield members, functools.partial(_tables, rows[members[0]].tobytes(), with_damping), factors
