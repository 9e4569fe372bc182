"""The error of a fit's keys and of its curve, by source, and the record of earlier forecasts.

About the fitted run, the estimate is a linear function of the data's errors. Each source therefore
adds a variance to the curve: its own effect there, less what the fit has made of it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr, ndtri

from polhode.core.quantity import Floats
from polhode.estimation.least_squares import Solution
from polhode.estimation.measurements import Indices, Measurements
from polhode.fitting.error_model import MODES, cosines, fewest_columns, sizes
from polhode.fitting.noise import Weighting, correlation_factor
from polhode.fitting.sensitivities import Sensitivities
from polhode.fitting.space import Space

SOURCES = ("noise", "correlation", "drift", "uncertain", "method", "sense")
_NOISE, _CORRELATION, _DRIFT, _UNCERTAIN, _METHOD, _SENSE, _SLOW = range(len(SOURCES) + 1)
_IMPERFECTIONS = [_DRIFT, _SLOW]  # the latter is the part of the correlation that the cosines hold
CUTS = np.array([0.4, 0.6, 0.8])  # of the time from the first fitted sample to the last
# Fewer spare values than this cannot show that a model is exact, which raises the odds against it.
_TELLING_VALUES = 10.0
_BEYOND_SIGMA = 2 * float(ndtr(-1.0))
_ROWS_AT_ONCE = 2000
_SPARE_VALUES = 3  # beyond the unknowns, for a cut to tell its noise


class _Series(NamedTuple):
    """The weighted columns of one series up to a cut, rotated to as few rows as columns."""

    kind: str
    keys: Floats
    modes: Floats
    walks: list[Floats]
    method: Floats
    residual: Floats
    freedom: float
    stated: bool
    noise: Floats
    """The typical sigma of each channel."""
    inflation: float
    """For correlations that `modes` cannot show to the keys, since those vary with the spin."""


class _Systematic(NamedTuple):
    """What one sensor's errors are, besides white noise."""

    floor: Floats
    """The variance of each channel's correlated noise."""
    walk_roots: list[Floats]
    taken: Floats
    """What the fit makes of each independent part of the drift, along each key."""


class Band:
    """The errors of a fit to some series.

    Attributes:
        imperfect: The probability that the residuals are more than white noise.
        covariance: Of the keys within the cube.
        step: From the fit to all the data to this one.
    """

    def __init__(
        self, model: Sensitivities, series: list[_Series], space: Space, priors: Floats
    ) -> None:
        """`priors` are the Jacobian's rows for the normal priors, beside their residuals."""
        self._model = model
        normal, pull = (priors[:, :-1] ** 2).sum(axis=0), priors[:, -1] @ priors[:, :-1]
        information = normal + space.bounds_information
        system = np.vstack([*(each.keys for each in series), np.diag(np.sqrt(information))])
        # Each key is scaled, since the data may tell one a billion times better than another.
        scale = np.linalg.norm(system, axis=0)
        inverse = np.linalg.pinv(system / scale, 0.0) / scale[:, None]
        *gains, from_priors = np.split(inverse, np.cumsum([len(s.keys) for s in series]), axis=1)
        self.step = sum(g @ s.residual for g, s in zip(gains, series, strict=True))
        self.step -= from_priors @ (pull / np.sqrt(information))
        self._absorbed: Floats = np.sum(
            [g @ s.method for g, s in zip(gains, series, strict=True)], axis=0
        )

        found = [
            sizes(
                each.keys / np.sqrt(information),
                each.modes,
                each.walks,
                [walk.roots for walk in model.state.walks],
                each.residual + each.keys @ (pull / information),
                each.freedom,
                each.stated,
                model.phase_followed,
            )
            for each in series
        ]
        spare = sum(each.freedom for each in series) - space.unknowns
        odds = max(_TELLING_VALUES / max(spare, 1.0), 1.0)
        self.imperfect = float(expit(np.log(odds) + sum(each.log_evidence for each in found)))
        self._weight = weight = _weight(self.imperfect)

        # As square roots, since a variance along a narrow valley would be lost to rounding.
        declared = (normal > 0) | (np.arange(len(normal)) >= space.fitted)
        roots = [[np.zeros((len(normal), 1))] for _ in range(len(SOURCES) + 1)]
        roots[_NOISE].append(from_priors * ~declared)
        roots[_UNCERTAIN].append(from_priors * declared)
        roots[_METHOD].append(self._absorbed[:, None])
        for each, gain, size in zip(series, gains, found, strict=True):
            white = size.exact_white + weight * (size.white - size.exact_white)
            roots[_NOISE].append(gain * np.sqrt(white))
            excess = max(size.exact_white * (each.inflation - 1), weight * size.modulated)
            roots[_CORRELATION].append(gain * np.sqrt(excess))
            roots[_SLOW].append(gain @ each.modes * np.tile(np.sqrt(size.modes), len(each.noise)))

        # The series of one sensor see the same drift, and those of two sensors different ones.
        self._sensors: dict[str, _Systematic] = {}
        for kind in dict.fromkeys(each.kind for each in series):
            own = [each for each in zip(series, gains, found, strict=True) if each[0].kind == kind]
            steps = zip(*(size.walks for _, _, size in own), strict=True)
            floors = [size.modes.sum() * each.noise**2 for each, _, size in own]
            walk_roots = [fewest_columns(np.hstack(each)) / np.sqrt(len(own)) for each in steps]
            taken = np.sum([g @ _independent(each.walks, walk_roots) for each, g, _ in own], axis=0)
            self._sensors[kind] = _Systematic(np.mean(floors, axis=0), walk_roots, taken)
            roots[_DRIFT].append(taken)
        self._roots = [fewest_columns(np.hstack(each)) for each in roots]
        covariances = np.array([each @ each.T for each in self._roots])
        covariances[_IMPERFECTIONS] *= weight
        self.covariance: Floats = covariances.sum(axis=0)

    def variances(self, rows: Indices, slopes: Floats) -> Floats:
        """`[row, channel, source]` at these rows of the sensitivities, which have these slopes.

        A model that is probably exact still gets the expected variance of its imperfections, as far
        as that doubles the variance without them.
        """
        found = self._if_imperfect(rows, slopes)
        added = found[..., _IMPERFECTIONS].sum(axis=-1)
        exact = np.delete(found, _IMPERFECTIONS, axis=-1).sum(axis=-1)
        doubling = exact / np.where(added > 0, added, np.inf)
        weight = np.maximum(self._weight, np.minimum(self.imperfect, doubling))
        found[..., _IMPERFECTIONS] *= weight[..., None]
        found[..., _CORRELATION] += found[..., _SLOW]
        return found[..., :_SLOW]

    def _if_imperfect(self, rows: Indices, slopes: Floats) -> Floats:
        model = self._model
        found = np.stack([((slopes @ root) ** 2).sum(axis=-1) for root in self._roots], axis=-1)
        found[..., _METHOD] = (model.method[rows] - slopes @ self._absorbed) ** 2
        found[..., _SENSE] = model.other_sense[rows] ** 2
        for sensor, own, width in model.asked.rows(rows).by_sensor():
            if sensor.name not in self._sensors:
                continue
            floor, walk_roots, taken = self._sensors[sensor.name]
            found[own, :width, _SLOW] += floor
            others = [each.taken for kind, each in self._sensors.items() if kind != sensor.name]
            root = fewest_columns(np.hstack([0.0 * taken, *others]))
            found[own, :, _DRIFT] = ((slopes[own] @ root) ** 2).sum(axis=-1)
            for part in _parts(own):
                drifts = _independent(model.drifts(sensor.name, rows[part]), walk_roots)
                found[part, :, _DRIFT] += ((drifts - slopes[part] @ taken) ** 2).sum(axis=-1)
        return found


def _weight(imperfect: float) -> float:
    """The share of the imperfect model's variance at which a band holds 68 % of both models.

    The exact model's band is taken to be far the narrower.
    """
    return float(ndtri(1 - _BEYOND_SIGMA / 2 / max(imperfect, _BEYOND_SIGMA)) ** 2)


def _independent(answers: list[Floats], roots: list[Floats]) -> Floats:
    parts = [np.tensordot(each, root, 1) for each, root in zip(answers, roots, strict=True)]
    return np.concatenate(parts, axis=-1)


def _parts(rows: Indices) -> Iterator[Indices]:
    return (rows[first : first + _ROWS_AT_ONCE] for first in range(0, len(rows), _ROWS_AT_ONCE))


class Record(NamedTuple):
    """Forecasts of the fitted samples from earlier cuts; NaN up to each cut."""

    cut_s: Floats
    error: Floats
    """`[cut, row, channel]`: measured minus forecast."""
    sigma: Floats


def bands(
    model: Sensitivities, space: Space, data: Measurements, best: Solution, weighting: Weighting
) -> tuple[Band, Record]:
    """The band of the fit to `data`, and how those of fits to its earlier parts fare."""
    present, noise = np.isfinite(data.values), weighting.noise
    system = np.column_stack([best.jacobian, best.residuals])
    weighted, priors = np.zeros((*noise.shape, system.shape[1])), system[present.sum() :]
    weighted[present] = system[: present.sum()]
    weighted[..., :-1] *= -1  # the Jacobian is that of measured minus fitted
    cut_s = data.time_s[0] + CUTS * (data.time_s[-1] - data.time_s[0])
    by_series = [
        list(_at_cuts(model, rows, series, weighted, weighting, np.append(cut_s, np.inf)))
        for rows, series in data.by_series()
        if np.isfinite(noise[rows]).any()
    ]
    *earlier, whole = ([s for s in cut if s.freedom] for cut in zip(*by_series, strict=True))

    error, sigma = np.full((2, len(cut_s), *noise.shape), np.nan)
    for cut, series in enumerate(earlier):
        if sum(each.freedom for each in series) >= space.unknowns + _SPARE_VALUES:
            band = Band(model, series, space, priors)
            known = np.any([data.is_of(each.kind) for each in series], axis=0)
            later = np.flatnonzero(known & (data.time_s > cut_s[cut]))
            slopes = weighted[later] * noise[later, :, None]
            error[cut, later] = slopes[..., -1] - slopes[..., :-1] @ band.step
            variances = band.variances(model.samples[later], slopes[..., :-1])
            sigma[cut, later] = np.sqrt(variances.sum(axis=-1))
    return Band(model, whole, space, priors), Record(cut_s, error, sigma)


def _at_cuts(
    model: Sensitivities,
    rows: Indices,
    series: Measurements,
    weighted: Floats,
    weighting: Weighting,
    cut_s: Floats,
) -> Iterator[_Series]:
    """One series up to each cut. A QR factorisation takes in its rows a few thousand at a time."""
    kind, width, time_s = series.sensor.name, len(series.sensor.channels), series.time_s
    noise, weighted = weighting.noise[rows, :width], weighted[rows, :width]
    used, freedom = np.isfinite(noise), weighting.freedom[rows]
    typical = np.ma.median(np.ma.masked_invalid(noise), axis=0).filled(0.0)
    share = (time_s - time_s[0]) / (np.ptp(time_s) or 1.0)
    widths = [each.shape[-1] for each in model.drifts(kind, model.samples[rows[:1]])]
    ends = np.cumsum([weighted.shape[-1] - 1, width * MODES, *widths, 1])
    triangle, done = np.zeros((0, ends[-1] + 1)), 0
    for count in np.searchsorted(time_s, cut_s, "right"):
        for part in _parts(np.arange(done, count)):
            places = model.samples[rows[part]]
            modes = np.kron(np.diag(typical), cosines(share[part])[:, None])
            effects = [*model.drifts(kind, places), model.method[places, :, None]]
            effects = [modes, *(each[:, :width] for each in effects)]
            own = weighted[part]
            columns = [own[..., :-1], np.dstack(effects) / noise[part, :, None], own[..., -1:]]
            triangle = fewest_columns(np.vstack([triangle, np.dstack(columns)[used[part]]]).T).T
        done, scaled = count, np.where(used, weighted[..., -1], np.nan)[:count]
        keys, modes, *walks, method, residual = np.split(triangle, ends, axis=1)
        fast = model.phase_followed and used[:count].any()
        yield _Series(
            *(kind, keys, modes, walks, method[:, 0], residual[:, 0]),
            freedom=freedom[:count].sum(),
            stated=series.sigma_known,
            noise=typical,
            inflation=correlation_factor(scaled) if fast else 1.0,
        )
