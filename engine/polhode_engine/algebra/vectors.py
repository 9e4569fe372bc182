"""Short vectors of `Real`, held in registers, and 3 x 3 matrices as three rows.

`+`, `-`, `*` and `/` act on each component and broadcast a `Real`. `v[0]` needs a constant index.
"""

from typing import Protocol, TypeAlias

from polhode_engine.algebra.lanes import Real, fma, sqrt
from polhode_engine.compiler.jit import kernel
from polhode_engine.compiler.memory_code import load_vector, store_vector
from polhode_engine.compiler.vector_code import after, cross, dot, length, section, vector

__all__ = [
    "Mat3",
    "Vec3",
    "Vector",
    "after",
    "cross",
    "dot",
    "length",
    "load_vector",
    "norm",
    "pair_products",
    "section",
    "store_vector",
    "times",
    "transpose_times",
    "unit",
    "vector",
]


class Vector(Protocol):
    """What a compiled vector can do, for type checkers."""

    def __getitem__(self, index: int) -> Real: ...
    def __neg__(self) -> "Vector": ...
    def __abs__(self) -> "Vector": ...
    def __add__(self, other: "Vector | Real") -> "Vector": ...
    def __sub__(self, other: "Vector | Real") -> "Vector": ...
    def __mul__(self, other: "Vector | Real") -> "Vector": ...
    def __truediv__(self, other: "Vector | Real") -> "Vector": ...
    def __radd__(self, other: Real) -> "Vector": ...
    def __rsub__(self, other: Real) -> "Vector": ...
    def __rmul__(self, other: Real) -> "Vector": ...
    def __rtruediv__(self, other: Real) -> "Vector": ...


Vec3: TypeAlias = Vector
Mat3: TypeAlias = tuple[Vec3, Vec3, Vec3]


@kernel
def norm(v: Vector) -> Real:
    """Euclidean length."""
    return sqrt(dot(v, v))


@kernel
def unit(v: Vector) -> Vector:
    """v scaled to length one."""
    return v * (1.0 / sqrt(dot(v, v)))


@kernel
def pair_products(v: Vec3) -> Vec3:
    """For each component, the product of the other two."""
    return vector(v[1] * v[2], v[2] * v[0], v[0] * v[1])


@kernel
def times(matrix: Mat3, v: Vec3) -> Vec3:
    """M v."""
    return vector(dot(matrix[0], v), dot(matrix[1], v), dot(matrix[2], v))


@kernel
def transpose_times(matrix: Mat3, v: Vec3) -> Vec3:
    """M' v."""
    return fma(matrix[2], v[2], fma(matrix[1], v[1], matrix[0] * v[0]))
