"""A spacecraft as the rows of the equilibrium kernel. What is not swept stays one number."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polhode.core.geometry import unit
from polhode.core.quantity import Floats, floats
from polhode.mass.rigid import Moments, rigid_core
from polhode.spacecraft import Cylinder, Spacecraft, Sphere, Wire
from polhode.spacecraft.booms import Segment, segment_length
from polhode_engine.algebra.block import new_block
from polhode_engine.mass import rows
from polhode_engine.mass.assembly import boom_row
from polhode_engine.mass.copy_out import COPY_ROWS
from polhode_engine.mass.equilibrium import BLOCKS, Batch

_TENSOR_ORDER = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))
INERTIA_ROWS = rows.INERTIA + np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])


@dataclass(frozen=True)
class Packed:
    """The kernel's input rows, each one number or one for each case."""

    cases: int
    values: dict[int, Floats]
    segment_rows: list[range]
    """Where each boom's design is."""

    def with_rows(self, values: Mapping[int, Floats]) -> Self:
        """A copy with some rows replaced."""
        return dataclasses.replace(self, values={**self.values, **values})

    def with_fixed(self, moments: Moments) -> Self:
        """A copy with other `RigidCore.fixed` moments."""
        return self.with_rows(_numbered(rows.FIXED_MOMENTS, _components(moments)))

    def take(self, cases: NDArray[np.intp]) -> Self:
        """The cases with these numbers, which may repeat."""
        values = {row: v[cases] if v.ndim else v for row, v in self.values.items()}
        return dataclasses.replace(self, cases=len(cases), values=values)

    def batch(self, wanted: Mapping[str, ArrayLike], lanes: int) -> tuple[Batch, dict[str, Floats]]:
        """The argument of a kernel with so many lanes, and arrays for the `wanted` rows."""
        padded = -(-self.cases // lanes) * lanes
        fed = [row for row, value in self.values.items() if value.ndim]
        fixed = {row: float(value) for row, value in self.values.items() if not value.ndim}
        blocks = new_block(BLOCKS * max(rows.FIRST_BOOM, max(self.values) + 1)).reshape(BLOCKS, -1)
        blocks.reshape(BLOCKS, -1, lanes)[:, list(fixed)] = np.array([*fixed.values()])[:, None]
        feed = np.empty((len(fed), padded))
        for line, row in zip(feed, fed, strict=True):
            line[: self.cases], line[self.cases :] = self.values[row], self.values[row][-1]

        booms = np.zeros((len(self.segment_rows), 3), np.intp)
        for boom, design in enumerate(self.segment_rows):
            own = (boom_row(boom) + rows.STOWED, boom_row(boom) + rows.LENGTH)
            varies = any(row in own or row in design for row in fed)
            booms[boom] = design.start, len(design) // rows.SEGMENT_ROWS, varies

        copies, found, arrays = _plan_copies(wanted, self.cases, padded)
        return Batch(self.cases, blocks, booms, np.array(fed, np.intp), feed, copies, found), arrays


def _plan_copies(
    wanted: Mapping[str, ArrayLike], cases: int, padded: int
) -> tuple[NDArray[np.intp], Floats, dict[str, Floats]]:
    """The kernel's copies, the memory that they write to, and each output's part of it."""
    sources = {name: np.asarray(source) for name, source in wanted.items()}
    found = np.empty(sum(padded * source.size + COPY_ROWS for source in sources.values()))
    copies, arrays, offset = [], {}, 0
    for name, source in sources.items():
        size, filled = source.size, source.ravel().tolist() + [0] * COPY_ROWS
        # The last copy goes first, since its excess lands on the next case's first values.
        starts = reversed(range(0, size, COPY_ROWS))
        copies += [(offset + start, size, *filled[start : start + COPY_ROWS]) for start in starts]
        arrays[name] = found[offset : offset + size * cases].reshape(cases, *source.shape)
        offset += size * padded + COPY_ROWS
    return np.array(copies, np.intp), found, arrays


def vector_rows(first: int, vector: Floats) -> dict[int, Floats]:
    """A vector's components as consecutive rows."""
    return {first + index: vector[..., index] for index in range(3)}


def boom_rows(booms: int, offset: int) -> NDArray[np.intp]:
    """The same row of every boom."""
    return np.array([boom_row(boom) + offset for boom in range(booms)], np.intp)


def pack(spacecraft: Spacecraft, cases: int) -> Packed:
    """The rows of a spacecraft that has `cases` cases, or no case axis."""
    core, nominal = rigid_core(spacecraft), unit(spacecraft.nominal_axis)
    values = {
        **vector_rows(rows.ORIGIN, core.origin),
        **_numbered(rows.FIXED_MOMENTS, _components(core.fixed)),
        **_numbered(rows.FUEL_MOMENTS, _components(core.fuel)),
        rows.FUEL_FRACTION: floats(spacecraft.fuel_fraction),
        **vector_rows(rows.NOMINAL_AXIS, nominal),
        **vector_rows(rows.START_AXIS, nominal),
    }
    designs, free = {}, boom_row(len(spacecraft.booms))
    for name, design in spacecraft.boom_designs.items():
        numbers = [number for segment in design for number in _segment(segment)]
        values |= _numbered(free, numbers)
        designs[name] = range(free, free := free + len(numbers))
    for index, boom in enumerate(spacecraft.booms.values()):
        extent = boom.extent(spacecraft.boom_designs[boom.design])
        values |= vector_rows(boom_row(index) + rows.ROOT, floats(boom.attach_m))
        values |= _numbered(boom_row(index) + rows.STOWED, extent)
    return Packed(cases, values, [designs[boom.design] for boom in spacecraft.booms.values()])


def _numbered(first: int, values: Iterable[Any]) -> dict[int, Floats]:
    return dict(enumerate(map(floats, values), start=first))


def _components(moments: Moments) -> list[Floats]:
    inertia = [moments.inertia[..., i, j] for i, j in _TENSOR_ORDER]
    return [moments.mass, *np.moveaxis(moments.first, -1, 0), *inertia]


def _segment(segment: Segment) -> tuple[ArrayLike, ...]:
    length = segment_length(segment)
    if isinstance(segment, Wire):
        return False, length, segment.density_kg_m, 0.0
    radius = segment.radius_m if isinstance(segment, Cylinder) else 0.0
    return isinstance(segment, Sphere), length, floats(segment.mass_kg) / length, radius
