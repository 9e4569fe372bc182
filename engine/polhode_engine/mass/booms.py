"""A chain of segments reduced to four moments, which are continuous in the place of a break."""

from typing import Any

from polhode_engine.jit import kernel, subroutine
from polhode_engine.lanes import Real, any_lane, fma, load, maximum, minimum, store, where
from polhode_engine.mass import rows
from polhode_engine.vectors import Vector, load_vector, store_vector, vector


@kernel
def moved(moments: Vector, distance: Real) -> Vector:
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


@subroutine
def chain_moments(block: Any, first_row: int, segments: int, reach: Real) -> Vector:
    """The first `reach` metres of a design, about its inner end."""
    total, start = vector(0.0, 0.0, 0.0, 0.0), 0.0
    for segment in range(segments):
        row = first_row + segment * rows.SEGMENT_ROWS
        length = load(reach, block, (row + rows.SEGMENT_LENGTH, 0))
        density = load(reach, block, (row + rows.MEAN_DENSITY, 0))
        h = minimum(maximum(reach - start, 0.0), length)
        if block[row + rows.IS_SPHERE, 0]:
            part = cap_moments(density, length, h)
        else:
            part = rod_moments(density, load(reach, block, (row + rows.RADIUS, 0)), h)
        total += moved(part, start)
        start += length
    return total


@kernel
def weigh_boom(like: Real, block: Any, row: int, first_row: int, segments: int) -> None:
    """Fill in a boom's moments about its root, where whatever is stowed lies as a point."""
    extent = load_vector(like, block, (row + rows.STOWED, 0), 2)
    stowed, length = extent[0], extent[1]
    moments = chain_moments(block, first_row, segments, stowed + length)
    mass = moments[0]
    if any_lane(stowed > 0.0):
        moments = moved(moments - chain_moments(block, first_row, segments, stowed), -stowed)
    store_vector(block, (row + rows.BOOM_MASS, 0), vector(mass, moments[1], moments[2], moments[3]))
    store(block, (row + rows.BOOM_CM, 0), where(mass > 0.0, moments[1] / mass, 0.0))
