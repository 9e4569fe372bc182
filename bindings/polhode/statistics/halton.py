"""Evenly spread points. Importing SciPy's generators takes longer than a small fit does."""

import itertools

import numpy as np

from polhode.core.quantity import Floats

_RESOLUTION = 1e9  # steps along each axis, at least


def halton(count: int, dimensions: int, seed: int) -> Floats:
    """`[point, axis]` in the unit cube: Halton's sequence, with each digit randomly permuted.

    A coordinate is the point's number with its digits reversed, in a prime base of its own. Without
    the permutations, the coordinates of two large bases would be correlated.
    """
    rng, points = np.random.default_rng(seed), np.zeros((count, dimensions))
    primes = (n for n in itertools.count(2) if all(n % k for k in range(2, n)))
    for coordinate, base in zip(points.T, primes, strict=False):
        numbers, scale = np.arange(count), 1
        while scale < _RESOLUTION:
            numbers, digits = np.divmod(numbers, base)
            scale *= base
            coordinate += rng.permutation(base)[digits] / scale
    return points
