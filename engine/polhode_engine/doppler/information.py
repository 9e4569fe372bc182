"""Least squares in information form: sums over measurements, and the estimate that they give.

Nothing is ever subtracted from the information, so it stays positive over any number of updates.
"""

from polhode_engine.algebra.lanes import Real, fma, lane_sum, lanes, load, maximum, where, width
from polhode_engine.algebra.vectors import (
    Vec3,
    Vector,
    dot,
    load_vector,
    section,
    store_vector,
    vector,
)
from polhode_engine.compiler.jit import entry, kernel, subroutine
from polhode_engine.doppler.layout import (
    COLUMN,
    GRADIENT,
    INFORMATION,
    PROJECTION,
    RESIDUAL,
    SQUARES,
    SUMS,
    TIME_COUPLING,
    TIME_INFORMATION,
    TIME_PROJECTION,
    WEIGHT,
    Array,
)

Factors = tuple[Vec3, Vec3]
# With the time offset: the estimate of all four, the factors once it is eliminated, how far the CM
# makes up for it, and its variance for a known CM.
Estimate = tuple[Vector, Factors, Vec3, float]


@kernel
def _add_plain(sums: Vector, like: Real, work: Array, column: int, w: Real) -> Vector:
    y, h = load(like, work, (RESIDUAL, column)), load_vector(like, work, (GRADIENT, column), 3)
    wh = w * h
    left = vector(wh[0], wh[0], wh[0], wh[1], wh[1], wh[2], wh, w * y, w, where(w > 0.0, 1.0, 0.0))
    return fma(left, vector(h, h[1], h[2], h[2], y, y, y, y, 1.0, 1.0), sums)


@kernel
def _add_timed(sums: Vector, like: Real, work: Array, column: int, w: Real) -> Vector:
    y = load(like, work, (RESIDUAL, column))
    gradient = load_vector(like, work, (GRADIENT, column), 4)
    return fma(vector(gradient, y), w * gradient[3], sums)


@kernel
def add_measurement(sums: Vector, like: Real, work: Array, column: int, w: Real) -> Vector:
    """The sums with one more measurement, of weight w."""
    plain = _add_plain(section(sums, 0, TIME_COUPLING), like, work, column, w)
    return vector(plain, _add_timed(section(sums, TIME_COUPLING, 5), like, work, column, w))


@kernel
def sum_measurements(like: Real, work: Array, count: int) -> Vector:
    """The sums over the first `count` measurements of a group. Two loops fit the registers."""
    three, whole = vector(like, like, like), count - count % width(like)
    plain, timed = vector(three, three, three, three), vector(three, like, like)
    for column in range(0, whole, width(like)):
        plain = _add_plain(plain, like, work, column, load(like, work, (WEIGHT, column)))
    for column in range(0, whole, width(like)):
        timed = _add_timed(timed, like, work, column, load(like, work, (WEIGHT, column)))
    sums = vector(plain, timed)
    if whole < count:
        inside = load(like, work, (COLUMN, whole)) < count
        weight = where(inside, load(like, work, (WEIGHT, whole)), 0.0)
        sums = add_measurement(sums, like, work, whole, weight)
    return lane_sum(sums)


@subroutine
def group_sums(work: Array, count: int) -> Vector:
    """Those sums on lanes, compiled once for all callers."""
    return sum_measurements(lanes(0.0), work, count)


@kernel
def total(totals: Array) -> Vector:
    """The sums over all finished groups."""
    return load_vector(0.0, totals, (0, 0), SUMS) + load_vector(0.0, totals, (0, 1), SUMS)


@kernel
def add_to_totals(totals: Array, sums: Vector) -> None:
    """Add a group, and keep the rounding error in the second column (Knuth's two-sum)."""
    before = load_vector(0.0, totals, (0, 0), SUMS)
    after = before + sums
    taken = after - before
    lost = (before - (after - taken)) + (sums - taken)
    store_vector(totals, (0, 0), after)
    store_vector(totals, (0, 1), load_vector(0.0, totals, (0, 1), SUMS) + lost)


@kernel
def factorise(sums: Vector, prior: float) -> Factors:
    """L D L' of the information plus `prior` times the identity: L's lower part, and 1 / D."""
    a = section(sums, INFORMATION, 6)
    d0 = 1.0 / (a[0] + prior)
    l10, l20 = a[1] * d0, a[2] * d0
    d1 = 1.0 / (maximum(a[3] - l10 * a[1], 0.0) + prior)
    coupling = a[4] - l20 * a[1]
    l21 = coupling * d1
    d2 = 1.0 / (maximum(a[5] - l20 * a[2] - l21 * coupling, 0.0) + prior)
    return vector(l10, l20, l21), vector(d0, d1, d2)


@kernel
def covariance_times(factors: Factors, v: Vec3) -> Vec3:
    """P v."""
    lower, scale = factors
    second = v[1] - lower[0] * v[0]
    z = (v[2] - lower[1] * v[0] - lower[2] * second) * scale[2]
    y = second * scale[1] - lower[2] * z
    return vector(v[0] * scale[0] - lower[0] * y - lower[1] * z, y, z)


@kernel
def offset(sums: Vector, factors: Factors) -> Vec3:
    """The estimate less the prior."""
    return covariance_times(factors, section(sums, PROJECTION, 3))


@kernel
def misfit(sums: Vector, x: Vec3) -> float:
    """The sum of w (y - h . x)^2."""
    a = section(sums, INFORMATION, 6)
    rows = vector(a[0], a[1], a[2]) * x[0] + vector(a[1], a[3], a[4]) * x[1]
    rows = rows + vector(a[2], a[4], a[5]) * x[2]
    return maximum(sums[SQUARES] + dot(x, rows - 2.0 * section(sums, PROJECTION, 3)), 0.0)


@kernel
def estimate(sums: Vector, priors: tuple[float, float]) -> Estimate:
    """`priors` are inverse variances, of the CM and of the time offset: infinite to hold that."""
    variance, c = 1.0 / (sums[TIME_INFORMATION] + priors[1]), section(sums, TIME_COUPLING, 3)
    gain, by_time = c * variance, sums[TIME_PROJECTION]
    shared = vector(gain[0] * c, gain[1] * c[1], gain[1] * c[2], gain[2] * c[2], gain * by_time)
    reduced = section(sums, INFORMATION, 9) - shared
    factors = factorise(reduced, priors[0])
    x = offset(reduced, factors)
    return vector(x, variance * by_time - dot(gain, x)), factors, gain, variance


@kernel
def predicted_variance(found: Estimate, gradient: Vector) -> Real:
    """H P H' for a gradient of four."""
    _, (lower, scale), gain, variance = found
    t = gradient[3]
    h = section(gradient, 0, 3) - gain * t
    second = h[1] - lower[0] * h[0]
    rotated = vector(h[0], second, h[2] - lower[1] * h[0] - lower[2] * second)
    return dot(rotated, rotated * scale) + variance * t * t


@kernel
def squares_explained(sums: Vector, x: Vector) -> float:
    """The sum of w (gradient . x)^2, for all four unknowns."""
    a, c = section(sums, INFORMATION, 6), section(sums, TIME_COUPLING, 3)
    rows = vector(a[0], a[1], a[2], c[0]) * x[0] + vector(a[1], a[3], a[4], c[1]) * x[1]
    rows = rows + vector(a[2], a[4], a[5], c[2]) * x[2] + vector(c, sums[TIME_INFORMATION]) * x[3]
    return dot(x, rows)


@kernel
def squares_left(sums: Vector, x: Vector) -> float:
    """The sum of w (y - gradient . x)^2, likewise."""
    projected = dot(x, vector(section(sums, PROJECTION, 3), sums[TIME_PROJECTION]))
    return maximum(sums[SQUARES] - 2.0 * projected + squares_explained(sums, x), 0.0)


@entry
def solve_estimates(sums: Array, prior: float, found: Array) -> None:
    """For each column of sums: the offset (3 rows), its covariance (9) and the misfit (1)."""
    for column in range(sums.shape[1]):
        these = load_vector(0.0, sums, (0, column), SUMS)
        factors = factorise(these, prior)
        x = offset(these, factors)
        store_vector(found, (0, column), x)
        for axis in range(3):
            along = vector(1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2))
            store_vector(found, (3 + 3 * axis, column), covariance_times(factors, along))
        found[12, column] = misfit(these, x)
