"""A `Real` is one float, or one float per SIMD lane. Code written over it serves one case or many.

Arithmetic, `abs` and comparisons work as on floats; a comparison gives a `Mask`, combined with
`&`, `|` and `~`. Branch with `where`. Every operation rounds alike on a float and on a lane.
The functions here also act on each component of a `Vector`.
"""

from typing import Any, TypeAlias

from polhode_engine.compiler.lane_code import (
    any_lane,
    copysign,
    floor,
    fma,
    lane_max,
    lane_sum,
    lanes,
    maximum,
    minimum,
    sqrt,
    where,
    width,
    zero_lanes,
)
from polhode_engine.compiler.memory_code import load, store
from polhode_engine.compiler.shuffle_code import gather, row_at, store_by_case

__all__ = [
    "Mask",
    "Real",
    "any_lane",
    "copysign",
    "floor",
    "fma",
    "gather",
    "lane_max",
    "lane_sum",
    "lanes",
    "load",
    "maximum",
    "minimum",
    "row_at",
    "sqrt",
    "store",
    "store_by_case",
    "where",
    "width",
    "zero_lanes",
]

Real: TypeAlias = float
Mask: TypeAlias = Any
