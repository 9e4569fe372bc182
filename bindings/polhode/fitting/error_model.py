"""How large the noise, its correlated part and the drift of the torques are, in one series.

The residuals are taken for a Gaussian process: white noise, noise that is correlated in time, and
the answer to a random walk. Its sizes are averaged over wide priors by their marginal likelihood.
Everything here is in units of the noise by which the values were weighted.
"""

from typing import NamedTuple

import numpy as np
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
_MODULATED = np.append(0.0, np.geomspace(3.0, 3e4, 9))  # its spectral density over the white one
_ROUNDING, _TINY = 1e-12, 1e-100


class Sizes(NamedTuple):
    """Mean variances if the model is imperfect, and the evidence that it is."""

    exact_white: float
    """That of the noise if the model is exact instead."""
    white: float
    modulated: float
    """The spectral density of the correlated noise that varies with the spin."""
    modes: Floats
    """Of each cosine."""
    walks: list[Floats]
    """For each of the two walks, a square root of its steps' second moment, given the residuals."""
    log_evidence: float
    """The logarithm of the Bayes factor."""


def cosines(share: Floats) -> Floats:
    """`[time, mode]` at these shares of the arc; each has a mean square of 1."""
    numbers = np.arange(MODES)
    return np.asarray(np.cos(np.pi * share[:, None] * numbers) * np.where(numbers, np.sqrt(2), 1))


def fewest_columns(root: Floats) -> Floats:
    """Another square root of the same covariance."""
    return np.asarray(np.linalg.qr(root.T, "r")).T


def _root(covariance: Floats) -> Floats:
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray(axes * np.sqrt(np.maximum(variances, 0.0)))


def _size_ratios(low: float, high: float, least_white: float, most_white: float) -> Floats:
    """The grid of a walk's variance over the white one, as far as its size may be within limits."""
    first_decade, last_decade = np.log10([low / _WHITE_LIMITS[1], high / _WHITE_LIMITS[0]])
    ratios = 100.0 ** np.arange(first_decade, last_decade, 1 / _WALKS_A_DECADE)
    return ratios[(ratios * most_white >= low**2) & (ratios * least_white <= high**2)]


class _Drift(NamedTuple):
    """One kind of walk on the grid `[modulated noise, correlated noise, size]`."""

    log_weight: Floats
    white: Floats
    variance: Floats
    axes: Floats
    """`[correlated noise, shape, axis]`, along which the shapes are told independently."""
    mean: Floats
    """The amplitude along each axis, given the residuals."""
    remaining: Floats
    """Its variance."""

    def root(self, weight: Floats, shapes: Floats) -> Floats:
        """Of the second moment of the walk's variables, whose main `shapes` are given as rows."""
        means = (np.sqrt(weight)[..., None] * self.mean) @ self.axes.mT
        means = means.reshape(-1, len(shapes))
        remaining = (weight[..., None, :] @ self.remaining).sum(axis=(0, 2))
        moment = means.T @ means + (self.axes * remaining[:, None] @ self.axes.mT).sum(axis=0)
        unseen = np.eye(shapes.shape[1]) - shapes.T @ shapes
        size = np.sqrt(np.sum(weight * self.variance))
        return np.hstack([shapes.T @ _root(moment), size * unseen])


def sizes(
    keys: Floats,
    modes: Floats,
    walks: list[Floats],
    roots: list[Floats],
    residual: Floats,
    count: float,
    stated: bool,
    phase_followed: bool,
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
        phase_followed: Whether the values vary with the spin. A sensor's errors then do so too,
            which no cosine holds, so they get an equal share in each of the walk's shapes.
            Otherwise only a vast drift could explain what they leave in its faintest shapes.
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
    kinds, shapes, answers = [], [], []
    for index, (walk, fluctuations) in enumerate(zip(map(left, walks), roots, strict=True)):
        for each in fluctuations:
            root = np.kron(np.eye(walk.shape[1] // len(each)), each)
            answer = walk @ root
            main = np.linalg.eigh(answer.T @ answer)[1][:, -_WALK_MODES:]
            kinds.append((index, root))
            shapes.append(main.T)
            answers.append(answer @ main)
    columns = np.column_stack([*answers, residual])
    sigmas = np.tile(np.sqrt(spectra), modes.shape[1] // MODES)[:, :, None]
    powers, axes = np.linalg.eigh(sigmas * (modes.T @ modes) * sigmas.mT)
    shared = axes.mT @ (sigmas * (modes.T @ columns))
    levels = _CORRELATED[:, None, None] ** 2
    gains = 1 + levels * np.maximum(powers, 0.0)
    products = columns.T @ columns - shared.mT @ ((levels / gains)[..., None] * shared)
    products = products.reshape(-1, *products.shape[2:])
    log_determinant = np.log(gains).sum(axis=-1).reshape(-1, 1)
    spectra = np.vstack(levels * spectra)

    densities = _MODULATED if phase_followed else _MODULATED[:1]
    drifts, unexplained = [], products[:, -1, -1:]
    for number, (index, _) in enumerate(kinds):
        low, high = _WALK_LIMITS[index]
        own = slice(number * _WALK_MODES, (number + 1) * _WALK_MODES)
        strengths, axes = np.linalg.eigh(products[:, own, own])
        strengths = np.maximum(strengths, 0.0)[:, None]
        pulls = products[:, -1:, own] @ axes
        # The white noise lies between what no walk leaves and what the largest would leave.
        explicable = (pulls**2 / np.maximum(strengths, _TINY)).sum(axis=-1)
        whites = np.maximum([(unexplained - explicable).min(), unexplained.max()], least * freedom)
        ratios = _size_ratios(low, high, *whites / freedom)[:, None]
        seen = strengths > _ROUNDING * strengths[..., -1:]
        modulated = densities[:, None, None, None] * seen
        spread = 1 + modulated + ratios * strengths
        scales = ratios + modulated / np.where(seen, strengths, 1.0)
        amplitudes = pulls / spread
        explained = np.vecdot(scales * amplitudes, pulls)
        squares = np.maximum(unexplained - explained, 1e-9 * unexplained)
        white, log = judged(squares, log_determinant + np.log(spread).sum(axis=-1))
        variance = ratios[:, 0] * white
        allowed = (variance >= low**2) & (variance <= high**2)
        cells = len(spectra) * _WALKS_A_DECADE * np.log10(high / low) * len(kinds)
        log = np.where(allowed, log - np.log(cells * len(densities)), -np.inf)
        remaining = variance[..., None] * (1 + modulated) / spread
        drifts.append(_Drift(log, white, variance, axes, ratios * amplitudes, remaining))

    total = logsumexp(np.dstack([each.log_weight for each in drifts]))
    weights = [np.exp(each.log_weight - total) for each in drifts]
    white = np.dstack(weights) * np.dstack([each.white for each in drifts])
    steps: list[list[Floats]] = [[] for _ in roots]
    for (index, root), weight, drift, main in zip(kinds, weights, drifts, shapes, strict=True):
        steps[index].append(root @ drift.root(weight, main))
    return Sizes(
        exact_white=max(float(exact_white), 1.0),
        white=float(white.sum()),
        modulated=float(white.sum(axis=(1, 2)) @ densities),
        modes=white.sum(axis=(0, 2)) @ spectra,
        walks=[fewest_columns(np.hstack(each)) for each in steps],
        log_evidence=float(total - exact),
    )
