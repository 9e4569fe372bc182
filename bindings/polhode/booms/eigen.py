"""Eigenvalues and eigenvectors of many small matrices."""

import numpy as np

from polhode.core.quantity import Complexes, Floats
from polhode_engine.algebra import eigen
from polhode_engine.algebra.block import new_block


def eigensystems(matrices: Floats) -> tuple[Complexes, Complexes]:
    """The values `[case, root]`, NaN if they were not found, and unit vectors `[case, root, :]`."""
    cases, size, _ = matrices.shape
    found = np.empty((cases, size, size + 1), complex)
    block = new_block(eigen.block_rows(size))
    eigen.eigensystems(np.ascontiguousarray(matrices), block, found.view(float))
    return found[..., size], found[..., :size]
