"""A chain of segments reduced to four moments, which are continuous in the place of a break."""

from typing import Any

from polhode_engine.algebra.block import get, get_vector, put
from polhode_engine.algebra.lanes import Real, any_lane, fma, maximum, minimum, where
from polhode_engine.algebra.vectors import Vector, vector
from polhode_engine.compiler.jit import kernel
from polhode_engine.mass import rows


@kernel
def translated(moments: Vector, distance: Real) -> Vector:
    """Integrals of (1, x, x^2, y^2) dm, after moving the mass outward by `distance`."""
    first = fma(moments[0], distance, moments[1])
    return vector(moments[0], first, fma(moments[1] + first, distance, moments[2]), moments[3])


@kernel
def rod_moments(density: Real, radius: Real, h: Real) -> Vector:
    """The first `h` metres of a wire or a cylinder."""
    return density * h * vector(1.0, 0.5 * h, h * h * (1 / 3), 0.25 * radius * radius)


@kernel
def cap_moments(mean_density: Real, diameter: Real, h: Real) -> Vector:
    """The first `h` metres of a sphere."""
    t = h / diameter
    radial = h * diameter * (0.5 - t * (0.75 - 0.3 * t))
    shape = vector(3.0 - 2.0 * t, h * (2.0 - 1.5 * t), h * h * (1.5 - 1.2 * t), radial)
    return mean_density * h * t * shape


@kernel
def chain_moments(block: Any, first_row: int, segments: int, reach: Real) -> Vector:
    """The first `reach` metres of a design, about its inner end."""
    total, start = vector(0.0, 0.0, 0.0, 0.0), 0.0
    for segment in range(segments):
        row = first_row + segment * rows.SEGMENT_ROWS
        length = get(reach, block, row + rows.SEGMENT_LENGTH)
        density = get(reach, block, row + rows.MEAN_DENSITY)
        h = minimum(maximum(reach - start, 0.0), length)
        if any_lane(get(reach, block, row + rows.IS_SPHERE) > 0.0):
            part = cap_moments(density, length, h)
        else:
            part = rod_moments(density, get(reach, block, row + rows.RADIUS), h)
        total += translated(part, start)
        start += length
    return total


@kernel
def find_boom_moments(like: Real, block: Any, row: int, first_row: int, segments: int) -> None:
    """Fill in a boom's moments about its root, where whatever is stowed lies as a point."""
    extent = get_vector(like, block, row + rows.STOWED, 2)
    stowed, length = extent[0], extent[1]
    moments = chain_moments(block, first_row, segments, stowed + length)
    mass = moments[0]
    if any_lane(stowed > 0.0):
        moments = translated(moments - chain_moments(block, first_row, segments, stowed), -stowed)
    put(block, row + rows.BOOM_MASS, vector(mass, moments[1], moments[2], moments[3]))
    put(block, row + rows.BOOM_CM, where(mass > 0.0, moments[1] / mass, 0.0))
