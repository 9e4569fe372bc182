"""Eigensystems of many small real matrices, on lanes, where LAPACK takes them one at a time.

Plane rotations bring each to Hessenberg form, and shifted QR steps to a complex triangle (Golub and
Van Loan, chapter 7). The shift is explicit, so that a matrix which splits needs no path of its own.
A lane that has converged rotates by exactly nothing while the others go on.
"""

from typing import Any, TypeAlias

from polhode_engine.algebra.block import get_vector, put
from polhode_engine.algebra.lanes import Mask, Real, any_lane, fma, lanes, sqrt, where, width
from polhode_engine.algebra.vectors import Vec3, Vector, dot, norm, vector
from polhode_engine.compiler.jit import entry, kernel, subroutine

Complex: TypeAlias = Vector
Givens: TypeAlias = Vec3  # a real cosine and a complex sine

_ROUNDING = 2e-16
_TINY = 1e-200
_MOST_STEPS = 60


@kernel
def place(size: int, row: int, column: int) -> int:
    """The block holds the matrix, then the basis with a vector to a row, then two work rows."""
    return 2 * (row * size + column)


def block_rows(size: int) -> int:
    """How many rows the block needs."""
    return place(size, 2 * size + 2, size)


@kernel
def _at(like: Real, block: Any, size: int, row: int, column: int) -> Complex:
    return get_vector(like, block, place(size, row, column), 2)


@kernel
def _conjugate(z: Complex) -> Complex:
    return vector(z[0], -z[1])


@kernel
def _times_plus(a: Complex, b: Complex, c: Complex) -> Complex:
    return fma(a[0], b, fma(a[1], vector(-b[1], b[0]), c))


@kernel
def _times(a: Complex, b: Complex) -> Complex:
    return fma(a[0], b, a[1] * vector(-b[1], b[0]))


@kernel
def _over(a: Complex, b: Complex, floor: Real) -> Complex:
    """a / b, or next to nothing if the square of b is below `floor`."""
    return _times(a, _conjugate(b)) * (1.0 / (dot(b, b) + floor))


@kernel
def _givens(a: Complex, b: Complex, active: Mask) -> Givens:
    """The rotation that takes (a, b) to (r, 0)."""
    aa, bb = dot(a, a), dot(b, b)
    per_length, size = 1.0 / sqrt(aa + bb), sqrt(aa)
    phase = where(aa > _TINY, a * (1.0 / size), vector(1.0, 0.0))
    givens = vector(size, _times(phase, _conjugate(b))) * per_length
    return where(active & (bb > _TINY), givens, vector(1.0, 0.0, 0.0))


@kernel
def _rotate(block: Any, givens: Givens, first: int, apart: int, stride: int, count: int) -> None:
    cosine, sine, back = givens[0], vector(givens[1], givens[2]), vector(-givens[1], givens[2])
    for pair in range(count):
        row = first + pair * stride
        x, y = get_vector(cosine, block, row, 2), get_vector(cosine, block, row + apart, 2)
        put(block, row, _times_plus(sine, y, cosine * x))
        put(block, row + apart, _times_plus(back, x, cosine * y))


@kernel
def _rotate_rows(block: Any, size: int, givens: Givens, row: int, column: int) -> None:
    """Rotate `row` and the next, from `column` on."""
    _rotate(block, givens, place(size, row, column), 2 * size, 2, size - column)


@kernel
def _rotate_columns(block: Any, size: int, givens: Givens, column: int, rows: int) -> None:
    """Complete the similarity, on the first `rows` of `column` and the next, and on the basis."""
    inverse = vector(givens[0], givens[1], -givens[2])
    _rotate(block, inverse, place(size, 0, column), 2, 2 * size, rows)
    _rotate(block, inverse, place(size, size + column, 0), 2 * size, 2, size)


@subroutine
def _to_hessenberg(like: Real, block: Any, size: int) -> None:
    for column in range(size - 2):
        for row in range(size - 2, column, -1):
            a, b = _at(like, block, size, row, column), _at(like, block, size, row + 1, column)
            givens = _givens(a, b, like <= like)
            _rotate_rows(block, size, givens, row, column)
            _rotate_columns(block, size, givens, row, size)


@kernel
def _wilkinson_shift(like: Real, block: Any, size: int, last: int) -> Complex:
    """The eigenvalue of the last 2 x 2 corner that is nearer to its last element."""
    corner = _at(like, block, size, last, last)
    half = 0.5 * (_at(like, block, size, last - 1, last - 1) - corner)
    across = _times(_at(like, block, size, last - 1, last), _at(like, block, size, last, last - 1))
    square = _times_plus(half, half, across)
    larger = sqrt(0.5 * (norm(square) + abs(square[0])) + _TINY)
    smaller = 0.5 * square[1] / larger
    root = where(square[0] >= 0.0, vector(larger, smaller), vector(smaller, larger))
    return corner - _over(across, half + where(dot(half, root) < 0.0, -root, root), _TINY)


@kernel
def _add_to_diagonal(block: Any, size: int, count: int, value: Complex) -> None:
    for row in range(count):
        put(block, place(size, row, row), _at(value[0], block, size, row, row) + value)


@kernel
def _qr_step(block: Any, size: int, last: int, shift: Complex, active: Mask) -> None:
    like, rotations = shift[0], place(size, 2 * size, 0)
    _add_to_diagonal(block, size, last + 1, -shift)
    for row in range(last):
        a, b = _at(like, block, size, row, row), _at(like, block, size, row + 1, row)
        givens = _givens(a, b, active)
        _rotate_rows(block, size, givens, row, row)
        put(block, rotations + 3 * row, givens)
    for row in range(last):
        _rotate_columns(block, size, get_vector(like, block, rotations + 3 * row, 3), row, row + 2)
    _add_to_diagonal(block, size, last + 1, shift)


@subroutine
def _to_triangle(block: Any, size: int, negligible: Real) -> Real:
    """Returns 0, or NaN where the steps did not converge."""
    failure = 0.0 * negligible
    for last in range(size - 1, 0, -1):
        for step in range(1, _MOST_STEPS + 1):
            below = _at(failure, block, size, last, last - 1)
            active = dot(below, below) > negligible
            if not any_lane(active):
                break
            if step == _MOST_STEPS:
                failure = where(active, float("nan"), failure)
            shift = _wilkinson_shift(failure, block, size, last)
            if step % 10 == 0:  # breaks a cycle
                shift += norm(below) * vector(0.75, 0.4)
            _qr_step(block, size, last, where(active, shift, 0.0), active)
    return failure


@subroutine
def _eigenvector(block: Any, size: int, root: int, negligible: Real) -> None:
    """Leave it in the second work row. Equal roots keep their orthogonal basis vectors."""
    like, work = negligible, 2 * size
    value, zero = _at(like, block, size, root, root), vector(0.0, 0.0) * like
    put(block, place(size, work, root), zero + vector(1.0, 0.0))
    for row in range(root - 1, -1, -1):
        total = zero
        for column in range(row + 1, root + 1):
            known = _at(like, block, size, work, column)
            total = _times_plus(_at(like, block, size, row, column), known, total)
        gap = value - _at(like, block, size, row, row)
        put(block, place(size, work, row), _over(total, gap, 1e4 * negligible + _TINY))
    square = zero[0]
    for column in range(size):
        total = zero
        for row in range(root + 1):
            share = _at(like, block, size, work, row)
            total = _times_plus(share, _at(like, block, size, size + row, column), total)
        put(block, place(size, work + 1, column), total)
        square += dot(total, total)
    scale = 1.0 / sqrt(square)
    for column in range(size):
        put(block, place(size, work + 1, column), scale * _at(like, block, size, work + 1, column))


@kernel
def _load(like: Real, block: Any, matrices: Any, first: int) -> Real:
    """Bring in the cases from `first` on. Returns the square of an element that counts as zero."""
    size, square = matrices.shape[1], like
    for row in range(size):
        for column in range(size):
            at = place(size, row, column)
            put(block, at, vector(like, like))
            one = 1.0 if row == column else 0.0
            put(block, place(size, size + row, column), vector(like + one, like))
            for lane in range(min(width(like), len(matrices) - first)):
                block[at * width(like) + lane] = matrices[first + lane, row, column]
    for at in range(size * size):
        element = get_vector(like, block, 2 * at, 2)
        square += dot(element, element)
    return _ROUNDING**2 * square


@entry
def eigensystems(matrices: Any, block: Any, found: Any) -> None:
    """Fill `found[case, root]` with a unit vector, then its value, as (real, imaginary) pairs."""
    like, size = lanes(0.0), matrices.shape[1]
    step, result = width(like), place(size, 2 * size + 1, 0)
    for first in range(0, len(matrices), step):
        negligible = _load(like, block, matrices, first)
        _to_hessenberg(like, block, size)
        failure = _to_triangle(block, size, negligible)
        for root in range(size):
            _eigenvector(block, size, root, negligible)
            put(block, result + 2 * size, _at(like, block, size, root, root) + failure)
            for lane in range(min(step, len(matrices) - first)):
                for part in range(2 * size + 2):
                    # Adding zero drops the sign of a zero, which an idle rotation may have changed.
                    found[first + lane, root, part] = block[(result + part) * step + lane] + 0.0
