"""The roots of the linear motion, sorted into the 2 N + 1 oscillations of N booms."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polhode.booms.linear import LinearMotion, Spinner, settled_spinner
from polhode.core.quantity import Complexes, Floats
from polhode.core.status import Status
from polhode.mass.packing import Packed
from polhode.spacecraft import Spacecraft
from polhode_engine.algebra import eigen
from polhode_engine.algebra.block import new_block

_CASES_AT_ONCE = 128  # so that their matrices stay in the processor's cache
_ROUNDING = 1e-11  # of the largest root; a root that turns more slowly is real
_UNDAMPED = 1e-22  # what rounding leaves in a mode that moves no damper


@dataclass(frozen=True)
class Oscillations:
    """`[case, mode, ...]`, by rising frequency, in the units and the frame of `LinearMotion`."""

    frequency: Floats
    decay: Floats
    """The rate at which the amplitude falls."""
    tilt: Complexes
    """Of the momentum from the spin axis, toward x and y."""
    hub_rate: Complexes
    swing: Complexes
    """`[case, mode, plane, boom]`."""


def case_groups(spinner: Spinner) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp]]]:
    """The good cases in small groups, each with the booms that swing in all of its cases."""
    left, swings = np.flatnonzero(spinner.status == Status.OK), spinner.swings
    while left.size:
        alike = (swings[left] == swings[left[0]]).all(axis=1)
        group, booms, left = left[alike], np.flatnonzero(swings[left[0]]), left[~alike]
        for first in range(0, len(group), _CASES_AT_ONCE):
            yield group[first : first + _CASES_AT_ONCE], booms


def oscillations(motion: LinearMotion) -> Oscillations:
    """One root of each conjugate pair. Of an overdamped pair, the slower."""
    roots, scaled = eigensystems(motion.state_matrix())
    cases, booms = motion.spinner.radius.shape
    real = np.abs(roots.imag) <= _ROUNDING * np.abs(roots).max(axis=1, keepdims=True)
    frequency = np.where(real, 0.0, roots.imag)
    rank = np.where(frequency < 0, -np.inf, np.where(real, -np.abs(roots.real), frequency))
    if motion.spinner.slug.size:
        # If only one root of a pair is to be dropped, keep the one of positive frequency.
        share = _slug_share(motion, scaled) * np.where(frequency < 0, 1.001, 1.0)
        np.put_along_axis(rank, np.argsort(share, axis=1)[:, -3:], -np.inf, axis=1)
    chosen = np.arange(cases)[:, None], np.argsort(rank, axis=1)[:, -(2 * booms + 1) :]
    frequency[np.isnan(roots).any(axis=1)] = np.nan
    state = scaled[chosen] * (1 / motion.scale[:, None])
    hub_rate = _real_matvec(motion.hub_rate, state)
    return Oscillations(
        frequency=frequency[chosen],
        decay=_decay(motion, state, hub_rate),
        tilt=state[..., :2] / motion.spin_moment[:, None, None],
        hub_rate=hub_rate,
        swing=state[..., motion.angles].reshape(cases, 2 * booms + 1, 2, booms),
    )


def frequency_ratios(spacecraft: Spacecraft, packed: Packed, spin_rate_deg_s: ArrayLike) -> Floats:
    """`Modes.frequency_ratio` alone, with no checks. Only the dampers are `spacecraft`'s."""
    spinner = settled_spinner(spacecraft, packed, spin_rate_deg_s)
    ratios = np.full((packed.cases, 2 * len(spacecraft.booms) + 1), np.nan)
    for cases, booms in case_groups(spinner):
        found = oscillations(LinearMotion(spinner.take(cases, booms)))
        ratios[cases, : 2 * len(booms) + 1] = found.frequency
    return ratios


def squared(values: Complexes) -> Floats:
    """The squared moduli."""
    return values.real**2 + values.imag**2


def _real_matvec(matrix: Floats, vectors: Complexes) -> Complexes:
    """Each case's real matrix times each of its vectors, with no complex copy of the matrix."""
    columns = np.ascontiguousarray(vectors.mT)
    return (matrix @ columns.view(float)).view(complex).mT


def _decay(motion: LinearMotion, state: Complexes, hub_rate: Complexes) -> Floats:
    """The power lost over twice the energy. Unlike a root's real part, it is accurate if tiny."""
    if not motion.damping.any():
        return np.zeros(state.shape[:2])
    angles, speeds = state[..., motion.angles], state[..., motion.speeds]

    def product(left: Complexes, matrix: Floats, right: Complexes) -> Floats:
        return np.vecdot(left, _real_matvec(matrix, right)).real

    twice_energy = (
        product(hub_rate, motion.spinner.inertia, hub_rate)
        + 2 * product(hub_rate, motion.coupling, speeds)
        + product(speeds, motion.mass, speeds)
        + product(angles, motion.stiffness, angles)
        - squared(state[..., :2]).sum(axis=2) / motion.spin_moment[:, None]
    )
    decay = (squared(speeds) @ motion.loss[..., None])[..., 0] / twice_energy
    return np.where(decay < _UNDAMPED, 0.0, decay)


def _slug_share(motion: LinearMotion, scaled: Complexes) -> Floats:
    """Large for the slug's own three roots. In others it follows the hub or the momentum."""
    state = scaled * (1 / motion.scale[:, None])
    slip = state[..., -3:]
    departure = slip + _real_matvec(motion.hub_rate, state)
    departure[..., :2] -= state[..., :2] / motion.spin_moment[:, None, None]
    return np.minimum(squared(slip).sum(axis=2), squared(departure).sum(axis=2))


def eigensystems(matrices: Floats) -> tuple[Complexes, Complexes]:
    """The values `[case, root]`, NaN if they were not found, and unit vectors `[case, root, :]`."""
    cases, size, _ = matrices.shape
    found = np.empty((cases, size, size + 1), complex)
    block = new_block(eigen.block_rows(size))
    eigen.eigensystems(np.ascontiguousarray(matrices), block, found.view(float))
    return found[..., size], found[..., :size]
