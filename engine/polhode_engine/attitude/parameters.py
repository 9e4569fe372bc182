"""The parameters of the cases on the lanes, as the kernels read them."""

from typing import Any, NamedTuple

from polhode_engine.algebra.block import Floats, get, get_vector
from polhode_engine.algebra.lanes import Real
from polhode_engine.algebra.vectors import Vec3
from polhode_engine.compiler.jit import kernel


class Parameters(NamedTuple):
    """A block of `layout` rows, `size` in all with the effectors' own, which come last.

    `effectors` holds their `Static` members, a mask of those that are on, how many rows they own,
    the shape of any rows of `effectors.booms`, which are the first of those, any `Logs`, and
    any splines.
    """

    like: Real
    rows: Floats
    size: int
    effectors: Any


@kernel
def panel_end(params: Parameters) -> int:
    """The row after the last panel."""
    own_rows: int = params.effectors[2]
    return params.size - own_rows


@kernel
def constant(params: Parameters, row: int) -> Real:
    """One row."""
    return get(params.like, params.rows, row)


@kernel
def triple(params: Parameters, row: int) -> Vec3:
    """Three rows."""
    return get_vector(params.like, params.rows, row, 3)
