"""Corrections to the covariance, for coloured noise, an understated noise and a sigma edit.

The lag-one autocorrelation along each track gives the short correlation, as of phase differences
that share an epoch. Batch means over the arc give the slow one.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from polhode.core.geometry import symmetric
from polhode.core.quantity import Floats, floats
from polhode.doppler.tracks import Lags
from polhode.statistics.noise import chi_square_limit, lag_one_spectrum
from polhode_engine.doppler import layout

_A, _C = layout.INFORMATION, layout.TIME_COUPLING
_MATRIX = np.array(
    [
        [_A, _A + 1, _A + 2, _C],
        [_A + 1, _A + 3, _A + 4, _C + 1],
        [_A + 2, _A + 4, _A + 5, _C + 2],
        [_C, _C + 1, _C + 2, layout.TIME_INFORMATION],
    ]
)
_VECTOR = [*range(layout.PROJECTION, layout.PROJECTION + 3), layout.TIME_PROJECTION]
_BATCH_COUNTS = (64, 16)
_FEWEST_BATCHES, _FEWEST_PER_BATCH = 4, 8
_DOPPLER_SIGMAS = 4.5  # at which an excess of variance is significant
_PHASE_SIGMAS = 2.5  # lower, since carrier phase is seldom free of slow errors
_WHITE_PHASE = -0.5  # the correlation of differences of white noise
_MOST_CORRELATION = 0.99
_SIGNIFICANT_SIGMAS = 4.5
_TIGHTEST_EDIT = 0.1


class Coloured(NamedTuple):
    """For the CM and the time offset; zero where they are held."""

    estimate: Floats
    covariance: Floats
    widening: Floats
    """Of each sigma, by slow errors alone."""
    changed: bool
    """Whether the covariance differs from that for white noise."""


def normal_equations(sums: Floats) -> tuple[Floats, Floats]:
    """The 4 x 4 information and its right-hand side, from `sums[..., row]`."""
    return sums[..., _MATRIX], sums[..., _VECTOR]


def coloured(
    history: Floats, priors: Floats, mean_square: float, lags: Lags | None, dof: float
) -> Coloured:
    """From the running sums `history[point]`, and the inverse prior variances, infinite if held.

    `mean_square` is that of the weighted residuals. `dof` is infinite for a stated noise.
    """
    solved = np.flatnonzero(np.isfinite(priors))
    within: Any = np.ix_(solved, solved)
    prior = priors[solved]
    information, projection = normal_equations(history[-1])
    information = information[within]
    scale = (information.diagonal() + prior) ** -0.5
    scales = np.outer(scale, scale)
    formal = np.linalg.pinv((information + np.diag(prior)) * scales, hermitian=True) * scales
    x, white = formal @ projection[solved], formal @ information @ formal
    noise, edge, correlation = white, 0.0, 0.0
    if lags and lags.pairs:
        correlation = _correlation(lags)
        noise = formal @ _coloured_information(information, lags, within, correlation) @ formal
        edge = -2 * min(correlation, 0.0) / lags.epochs  # what each cut between batches adds

    excess, usual = np.zeros(len(solved)), noise.diagonal()
    for wanted in _BATCH_COUNTS:
        count = int(min(wanted, len(history) // 2, history[-1, layout.USED] / _FEWEST_PER_BATCH))
        if count >= _FEWEST_BATCHES:
            ends = history[(np.arange(1, count + 1) * len(history)) // count - 1]
            matrices, vectors = normal_equations(np.diff(ends, axis=0, prepend=0.0))
            matrices = matrices[:, *within]
            influence = (vectors[:, solved] - matrices @ x) @ formal
            shares = np.einsum("ij,njk,ki->ni", formal, matrices, formal)
            shares /= shares.sum(axis=0) + np.finfo(float).tiny
            influence -= shares * influence.sum(axis=0)  # less the influence of the prior
            freedom = np.maximum(1 / np.maximum((shares**2).sum(axis=0), 1e-9) - 1, 1.0)
            found = (influence**2).sum(axis=0) * (freedom + 1) / freedom
            expected = (usual + edge * count * white.diagonal()) * max(mean_square, 1.0)
            limit = chi_square_limit(freedom, _PHASE_SIGMAS if lags else _DOPPLER_SIGMAS)
            excess = np.maximum(excess, np.where(found > limit * expected, found - expected, 0.0))

    if np.isfinite(dof):  # the variance of Student's t; correlation costs degrees of freedom
        noise = noise * (1 + 2 / max(dof / (1 + 2 * correlation**2) - 2, 1.0))
    plain = noise + (formal * prior) @ formal
    widening, covariance, estimate = np.ones(4), np.zeros((4, 4)), np.zeros(4)
    widening[solved], estimate[solved] = np.sqrt(1 + excess / plain.diagonal()), x
    covariance[within] = symmetric(plain)
    covariance *= np.outer(widening, widening)
    return Coloured(estimate, covariance, widening, noise is not white or bool(excess.any()))


def _correlation(lags: Lags) -> float:
    """The lag-one correlation, or that of white phase noise if the data allow it.

    The covariance is very sensitive to the correlation near that value.
    """
    found = lags.correlation
    return _WHITE_PHASE if found < _WHITE_PHASE + 2 / np.sqrt(lags.pairs) else found


def _coloured_information(
    information: Floats, lags: Lags, within: Any, correlation: float
) -> Floats:
    """The information, times the noise's spectrum at the frequency of each principal gradient."""

    def root(matrix: Floats) -> Floats:
        size = np.sqrt(matrix.diagonal()) + 1e-100
        unit = matrix / np.outer(size, size) + 1e-9 * np.eye(len(size))
        return np.asarray(size[:, None] * np.linalg.cholesky(unit))

    whitening = np.linalg.inv(root(lags.gradients[within]))
    cosines, axes = np.linalg.eigh(whitening @ lags.gradient_pairs[within] @ whitening.T)
    spectrum = lag_one_spectrum(min(correlation, _MOST_CORRELATION), np.clip(cosines, -1.0, 1.0))
    axes = root(information) @ axes
    return np.asarray(axes * spectrum @ axes.T)


def _kept_variance(limit: ArrayLike) -> Floats:
    """The variance of a unit normal variable that is cut off at +-limit."""
    k = floats(limit)
    share = np.vectorize(math.erf)(k / np.sqrt(2))
    return floats(1 - k * np.sqrt(2 / np.pi) * np.exp(-(k**2) / 2) / share)


def noise_ratio(chi_square: float, freedom: float, edit: float | None, *, clock: bool) -> float:
    """The true over the stated noise, if the residuals show that it is above 1; otherwise 1."""
    if freedom < 1:
        return 1.0
    found = chi_square / freedom
    # An edit about each epoch's median cuts less off the residuals than one about the estimate.
    expected = 1.0 if edit is None or clock else _kept_variance(edit)
    if not found > chi_square_limit(freedom, _SIGNIFICANT_SIGMAS) * expected:
        return 1.0
    if edit is None:
        return float(np.sqrt(found))
    limits = np.geomspace(edit, min(_TIGHTEST_EDIT, edit / 10), 400)  # in sigmas of the true noise
    return edit / float(np.interp(found / edit**2, _kept_variance(limits) / limits**2, limits))


def edit_widening(limit: float, gain: Floats) -> Floats:
    """The true over the formal sigma after an edit that divided the variance by `gain`.

    The edit keeps what agrees with the estimate, so an error shrinks only at the share `a` of the
    rate that the filter assumes. The variance V then obeys n dV/dn = -2 a V + a P, for a formal P.
    """
    a = _kept_variance(limit).item()
    rate = 2 * a - 1
    return floats(np.sqrt(1 - (1 - a) * np.expm1(-rate * np.log(np.maximum(gain, 1.0))) / rate))
