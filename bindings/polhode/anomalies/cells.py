"""The posterior within a cell of a boom, with the uncertain parameters integrated out.

The model is linearised about the cell's middle and the deviates that fit best (Laplace's method).
The place then has a normal distribution that is cut off at the cell's ends, and given the place
the deviates are normal too. Each evaluation is one Gauss-Newton step toward the best deviates.
"""

import numpy as np
from numpy.lib.recfunctions import repack_fields
from numpy.typing import NDArray

from polhode.anomalies.observation_model import ObservationModel
from polhode.core.quantity import Floats, floats

Cells = NDArray[np.void]

_END = 0.45  # of a cell's width, either side of its middle
_STEP = 1e-3  # of a deviate, for its derivative
_LONGEST_STEP = 3.0
_FLATTEST = 1e-5  # a cell's least width in standard deviations, so that its ends differ
_PROBE_SIGMAS = 2.0
_WEAK = 0.003  # a deviate's share of the variance of the observations


def new_cells(count: int, problem: ObservationModel) -> Cells:
    """A table of cells. That of an intact spacecraft has a width of 1, on which nothing depends."""
    columns, deviates = problem.observed.shape[1], problem.deviate_count
    whole = ("case", "kind", "boom", "optimum", "iterations")
    numbers = (
        *("start_m", "width_m", "log_prior", "log_mass"),
        *("low", "high"),  # its ends, in standard deviations from the peak of the place's normal
        "log_scale",  # of the observations' normal density, with the parameters integrated out
        "misfit",  # the least residual within it, in standard deviations
        "error",  # of the linear model, in the same units
        "bend",  # the part of that error which comes from its width alone
        "step",  # from `deviates` to the best ones
    )
    arrays = {
        "deviates": (deviates,),  # about which it is linearised next
        "slopes": (columns, deviates),  # of the observations
        "stable": (deviates,),  # the last at which it had an equilibrium
        # The whitened residual is `residual - along t - effects @ deviates`, for |t| up to 1/2.
        "whitening": (columns, columns),
        "residual": (columns,),
        "along": (columns,),
        "effects": (columns, deviates),
    }
    fields = [*((name, np.intp) for name in whole), *((name, float) for name in numbers)]
    return np.zeros(count, [*fields, *((name, float, shape) for name, shape in arrays.items())])


def evaluated(problem: ObservationModel, cells: Cells) -> Cells:
    """The same cells, linearised about their deviates."""
    start = cells["deviates"]
    found = problem.predicted(
        cells, _places(cells, np.array([0.0, -_END, _END])), np.repeat(start[:, None], 3, axis=1)
    )
    lost = np.isnan(found[..., 0])
    value, changes = np.nan_to_num(found[:, 0]), np.nan_to_num(found - found[:, :1])
    slopes = _slopes(problem, cells, found[:, 0])
    along = (changes[:, 2] - changes[:, 1]) / (2 * _END)
    sagitta = (changes[:, 2] + changes[:, 1]) / (8 * _END**2)

    # The covariance is I + slopes slopes'. Its root by QR stays accurate however precise the data.
    noise = np.broadcast_to(np.eye(value.shape[1]), (*value.shape, value.shape[1]))
    root = floats(np.linalg.qr(np.concatenate([slopes, noise], axis=2).mT, mode="r")).mT
    new = cells.copy()
    new["slopes"] = slopes
    new["whitening"] = whitening = floats(np.linalg.inv(root))
    residual = problem.observed[cells["case"]] - value + np.matvec(slopes, start)
    new["residual"], new["along"] = np.matvec(whitening, residual), np.matvec(whitening, along)
    new["effects"] = whitening @ slopes
    new["log_scale"] = -np.log(np.abs(np.diagonal(root, axis1=1, axis2=2))).sum(axis=1)
    _integrate(new)

    median = (quantile_m(new, np.full(len(new), 0.5)) - new["start_m"]) / new["width_m"] - 0.5
    new["step"] = np.linalg.norm(best_deviates(new, median[:, None])[:, 0] - start, axis=1)
    new["bend"] = np.linalg.norm(np.matvec(whitening, sagitta), axis=1)
    new["bend"][lost.any(axis=1)] = np.inf
    new["error"] = np.maximum(new["bend"], _probed_error(problem, new, median))
    new["error"][np.isnan(new["error"])] = np.inf
    new["stable"] = start

    # A step into instability is taken back by half. A cell that never had an equilibrium is void.
    unstable = lost[:, 0]
    new[unstable] = cells[unstable]
    retreat = (cells["stable"] - start)[unstable] / 2
    new["deviates"][unstable] += retreat
    new["step"][unstable] = np.where(retreat.any(axis=1), np.inf, 0.0)
    void = unstable & (cells["log_mass"] == -np.inf)
    new["error"][void] = np.where(lost[void].all(axis=1), 0.0, np.inf)
    new["iterations"] += 1
    new["deviates"][~unstable] = stepped(new[~unstable], median[~unstable])
    return new


def _slopes(problem: ObservationModel, cells: Cells, value: Floats) -> Floats:
    """By finite differences. Those of deviates that proved to matter little are kept."""
    slopes, count = cells["slopes"].copy(), problem.deviate_count
    new = np.asarray(~slopes.any(axis=(1, 2)))
    if problem.optima is None and new.all() and not cells["deviates"].any():
        nudged = problem.predicted_at_each(
            cells, _places(cells, np.zeros(1)), _STEP * np.eye(count)
        )
        return floats(np.nan_to_num(nudged - value[:, None]).mT / _STEP)
    cell, deviate = np.nonzero(new[:, None] | (np.sum(cells["effects"] ** 2, axis=1) > _WEAK))
    if cell.size:
        own = cells[["case", "kind", "boom", "optimum", "start_m", "width_m"]]
        own = repack_fields(own)[cell]
        deviates = cells["deviates"][cell] + _STEP * np.eye(count)[deviate]
        nudged = problem.predicted(own, _places(own, np.zeros(1)), deviates[:, None])[:, 0]
        slopes[cell, :, deviate] = np.nan_to_num(nudged - value[cell]) / _STEP
    return floats(slopes)


def _integrate(cells: Cells) -> None:
    """Set the distribution of the place, the cell's probability and its misfit."""
    width = np.linalg.norm(cells["along"], axis=1)
    direction = cells["along"] / np.maximum(width, 1e-300)[:, None]
    peak = np.vecdot(direction, cells["residual"])
    across = np.linalg.norm(cells["residual"] - peak[:, None] * direction, axis=1)
    width = np.maximum(width, _FLATTEST * (1 + np.abs(peak) / 1e3))
    cells["low"], cells["high"] = -width / 2 - peak, width / 2 - peak
    mean = _log_between(cells["low"], cells["high"]) + np.log(np.sqrt(2 * np.pi) / width)
    cells["log_mass"] = cells["log_prior"] + cells["log_scale"] - across**2 / 2 + mean
    cells["misfit"] = np.hypot(across, np.clip(0.0, cells["low"], cells["high"]))


def _probed_error(problem: ObservationModel, cells: Cells, median: Floats) -> Floats:
    """How far the model is from the linear one, either side of the likeliest place."""
    reach = _PROBE_SIGMAS / (cells["high"] - cells["low"])
    offsets = np.clip(median[:, None] + reach[:, None] * [-1, 1], -_END, _END)
    step = best_deviates(cells, offsets) - cells["deviates"][:, None]
    excess = np.maximum(np.linalg.norm(step, axis=2) / _LONGEST_STEP, 1.0)
    deviates = cells["deviates"][:, None] + step / excess[..., None]
    error = np.linalg.norm(linearisation_error(problem, cells, offsets, deviates), axis=2)
    return floats((error * np.minimum(excess, 2.0) ** 2).max(axis=1))


def linearisation_error(
    problem: ObservationModel, cells: Cells, offsets: Floats, deviates: Floats
) -> Floats:
    """`[cell, variant, column]`: the whitened residual, less that of the linear model."""
    predicted = problem.predicted(cells, _places(cells, offsets), deviates)
    exact = (problem.observed[cells["case"], None] - predicted) @ cells["whitening"].mT
    return floats(exact - _residuals(cells, offsets) + deviates @ cells["effects"].mT)


def best_deviates(cells: Cells, offsets: Floats) -> Floats:
    """`[cell, variant, deviate]`: their mean, given places as offsets from the cell's middle."""
    return floats(_residuals(cells, offsets) @ cells["effects"])


def stepped(cells: Cells, offset: Floats) -> Floats:
    """Deviates one step nearer to the best ones. Late steps are halved, lest they oscillate."""
    step = best_deviates(cells, offset[:, None])[:, 0] - cells["stable"]
    share = _LONGEST_STEP / np.maximum(np.linalg.norm(step, axis=1), _LONGEST_STEP)
    share *= np.where(cells["iterations"] > 4, 0.5, 1.0)
    share[cells["bend"] > 1] = 0.0  # such a cell must be split before its model can tell
    return floats(cells["stable"] + step * share[:, None])


def _residuals(cells: Cells, offsets: Floats) -> Floats:
    return floats(cells["residual"][:, None] - cells["along"][:, None] * offsets[..., None])


def _places(cells: Cells, offsets: Floats) -> Floats:
    return floats(cells["start_m"][:, None] + cells["width_m"][:, None] * (0.5 + offsets))


def quantile_m(cells: Cells, level: Floats) -> Floats:
    """The place below which this share of each cell's probability lies."""
    from scipy.special import log_ndtr, ndtri_exp

    low, high = cells["low"], cells["high"]
    mirrored = low + high > 0  # only the lower tail keeps its precision
    lower, below = np.where(mirrored, -high, low), np.where(mirrored, 1 - level, level)
    sigmas = ndtri_exp(np.logaddexp(log_ndtr(lower), np.log(below) + _log_between(low, high)))
    share = np.clip((np.where(mirrored, -sigmas, sigmas) - low) / (high - low), 0.0, 1.0)
    return floats(cells["start_m"] + cells["width_m"] * share)


def share_below(cells: Cells, place_m: Floats) -> Floats:
    """The inverse of `quantile_m`, for `place_m[..., cell]`."""
    low, high = cells["low"], cells["high"]
    sigmas = np.clip(_sigmas(cells, place_m), low, high)
    return floats(np.exp(_log_between(low, sigmas) - _log_between(low, high)))


def density_per_m(cells: Cells, place_m: Floats) -> Floats:
    """The derivative of `share_below`."""
    low, high, start = cells["low"], cells["high"], cells["start_m"]
    sigmas = np.clip(_sigmas(cells, place_m), low, high)
    density = np.exp(-(sigmas**2) / 2 - _log_between(low, high)) / np.sqrt(2 * np.pi)
    inside = (start <= place_m) & (place_m < start + cells["width_m"])
    return np.where(inside, density * (high - low) / cells["width_m"], 0.0)


def _sigmas(cells: Cells, place_m: Floats) -> Floats:
    share = (place_m - cells["start_m"]) / cells["width_m"]
    return floats(cells["low"] + (cells["high"] - cells["low"]) * share)


def _log_between(low: Floats, high: Floats) -> Floats:
    """The logarithm of a standard normal's probability between two limits, however far out."""
    from scipy.special import log_ndtr

    mirrored = low + high > 0
    upper = log_ndtr(np.where(mirrored, -low, high))
    lower = log_ndtr(np.where(mirrored, -high, low))
    with np.errstate(divide="ignore"):
        return floats(upper + np.log(-np.expm1(np.minimum(lower - upper, 0.0))))
