"""How large the noise, its correlated part and the drift of the torques are, in one series.

The residuals are taken for a Gaussian process: white noise, noise that is correlated in time, and
the answer to a random walk. Its sizes are averaged over wide priors by their marginal likelihood.
Everything here is in units of the noise by which the values were weighted.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import svd
from scipy.special import logsumexp

from polhode.core.quantity import Floats

MODES = 32  # cosines over the fitted arc, which make up the correlated noise
_CORRELATION_TIMES = np.array([0.0, 1 / 30, 1 / 10, 1 / 3])  # as shares of the arc
_CORRELATED = np.geomspace(0.1, 30.0, 8)  # its rms over that of the white noise
# Log-uniform priors. In a year, a torque changes by between the secular change of the Earth's field
# and the change of the air with the Sun. Of a torque that the model lacks, nothing is known.
_WALK_LIMITS = ((1e-3, 1.0), (1e-7, 1.0))
_WALKS_A_DECADE = 4
_WHITE_LIMITS = (1e-3, 1e3)
_WALK_MODES = 16


class Sizes(NamedTuple):
    """Mean variances if the model is imperfect, and the evidence that it is."""

    exact_white: float
    """That of the noise if the model is exact instead."""
    white: float
    modes: Floats
    """Of each cosine."""
    walks: list[Floats]
    """The covariance of the steps of each of the two walks."""
    log_evidence: float
    """The logarithm of the Bayes factor."""


def cosines(share: Floats) -> Floats:
    """`[time, mode]` at these shares of the arc; each has a mean square of 1."""
    numbers = np.arange(MODES)
    return np.asarray(np.cos(np.pi * share[:, None] * numbers) * np.where(numbers, np.sqrt(2), 1))


def through(answers: Floats, root: Floats) -> Floats:
    """From the answers to each torque's steps, those to independent variables of unit variance."""
    return np.asarray(answers.reshape(-1, len(root)) @ root).reshape(*answers.shape[:-1], -1)


def sizes(
    keys: Floats,
    modes: Floats,
    walks: list[Floats],
    roots: list[Floats],
    residual: Floats,
    count: float,
    stated: bool,
) -> Sizes:
    """The arguments are columns over the `count` values, or over any rotation of those.

    Args:
        keys: The change for one sigma of each key's prior.
        modes: The `cosines` of each channel in turn, with the size of that channel's noise.
        walks: The answer to each step of each walk.
        roots: The `Walk.roots` of each.
        residual: Measured minus the model at the priors' centre.
        count: The degrees of freedom of the values.
        stated: Whether the noise is known to be at least 1.
    """
    # Whitening by the keys' prior takes out whatever the fit can absorb.
    basis, scales, _ = np.linalg.svd(keys, full_matrices=False)
    absorbed = 1 - 1 / np.hypot(1.0, scales)

    def left(columns: Floats) -> Floats:
        return np.asarray(columns - (basis * absorbed) @ (basis.T @ columns))

    freedom = max(count - np.sum(scales**2 / (1 + scales**2)), 1.0)
    least = 1.0 if stated else _WHITE_LIMITS[0] ** 2

    def judged(squares: Floats, log_determinant: Floats) -> tuple[Floats, Floats]:
        white = np.maximum(squares / freedom, least)
        return white, -0.5 * (freedom * np.log(white) + squares / white + log_determinant)

    modes, residual = left(modes), left(residual)
    exact_white, exact = judged(residual @ residual, np.zeros(()))
    spectra = 1 / (1 + (np.pi * np.outer(_CORRELATION_TIMES, np.arange(MODES))) ** 2)
    spectra[:, 0] /= 2
    spectra /= spectra.sum(axis=1, keepdims=True)

    # The products of the walks' main shapes and the residual, under each correlated noise.
    kinds = [(index, root) for index, each in enumerate(roots) for root in each]
    answers = (left(through(walks[index], root)) for index, root in kinds)
    # NumPy's divide-and-conquer driver now and then fails on matrices of so low a rank.
    shapes = [svd(each, full_matrices=False, lapack_driver="gesvd")[:2] for each in answers]
    columns = np.column_stack([*((u * s)[:, :_WALK_MODES] for u, s in shapes), residual])
    sigmas = np.tile(np.sqrt(spectra), modes.shape[1] // MODES)[:, :, None]
    powers, axes = np.linalg.eigh(sigmas * (modes.T @ modes) * sigmas.mT)
    shared = axes.mT @ (sigmas * (modes.T @ columns))
    levels = _CORRELATED[:, None, None] ** 2
    gains = 1 + levels * np.maximum(powers, 0.0)
    products = columns.T @ columns - shared.mT @ ((levels / gains)[..., None] * shared)
    products = products.reshape(-1, *products.shape[2:])
    log_determinant = np.log(gains).sum(axis=-1).reshape(-1, 1)
    spectra = np.vstack(levels * spectra)

    logs, whites, variances, first = [], [], [], 0
    for (_, values), (index, _) in zip(shapes, kinds, strict=True):
        low, high = _WALK_LIMITS[index]
        own = slice(first, first := first + min(len(values), _WALK_MODES))
        strengths, axes = np.linalg.eigh(products[:, own, own])
        strengths = np.maximum(strengths, 0.0)[:, None]
        pulls = (products[:, -1:, own] @ axes) ** 2
        first_decade, last_decade = np.log10([low / _WHITE_LIMITS[1], high / _WHITE_LIMITS[0]])
        ratios = 100.0 ** np.arange(first_decade, last_decade, 1 / _WALKS_A_DECADE)[:, None]
        explained = (ratios * pulls / (1 + ratios * strengths)).sum(axis=-1)
        squares = np.maximum(products[:, -1, -1:] - explained, 1e-9 * products[:, -1, -1:])
        white, log = judged(squares, log_determinant + np.log1p(ratios * strengths).sum(axis=-1))
        variance = ratios[:, 0] * white
        allowed = (variance >= low**2) & (variance <= high**2)
        cells = len(spectra) * _WALKS_A_DECADE * np.log10(high / low) * len(kinds)
        logs.append(np.where(allowed, log - np.log(cells), -np.inf))
        whites.append(white)
        variances.append(variance)

    total = logsumexp(np.hstack(logs))
    weights = [np.exp(each - total) for each in logs]
    white = np.hstack(weights) * np.hstack(whites)
    steps = [0.0 * each[0] @ each[0].T for each in roots]
    for (index, root), weight, variance in zip(kinds, weights, variances, strict=True):
        steps[index] += np.sum(weight * variance) * root @ root.T
    return Sizes(
        exact_white=max(float(exact_white), 1.0),
        white=float(white.sum()),
        modes=white.sum(axis=1) @ spectra,
        walks=steps,
        log_evidence=float(total - exact),
    )
