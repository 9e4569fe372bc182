"""Summaries along a series, which can be carried on from one window of it to the next.

They take a fixed block of outputs at a time, so no bit depends on where the windows end.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from polhode.core import windows
from polhode.core.errors import InputError
from polhode.core.result import Dataset
from polhode.core.status import Status
from polhode_scenarios.scenario.histories import Histories, goes_round

Array: TypeAlias = NDArray[Any]


def _sums(block: Array) -> Array:
    """The count and the sum of the values that are not NaN."""
    return np.array([(~np.isnan(block)).sum(axis=-1), np.nansum(block, axis=-1, dtype=float)])


def _moments(block: Array) -> Array:
    """Their count, their sum, and the sum of their squared deviations from the mean."""
    count, total = _sums(block)
    deviations = np.where(np.isnan(block), 0.0, block - (total / count)[..., None])
    return np.array([count, total, (deviations * deviations).sum(axis=-1)])


def _merged_moments(earlier: Array, later: Array) -> Array:
    """The pairwise update of Chan, Golub and LeVeque (1983)."""
    merged: Array = earlier + later
    shift, weight = later[1] / later[0] - earlier[1] / earlier[0], earlier[0] * later[0] / merged[0]
    merged[2] += np.where(weight > 0.0, weight * shift * shift, 0.0)
    return merged


def _last_known(block: Array) -> Array:
    from_end = np.isnan(block[..., ::-1]).argmin(axis=-1, keepdims=True)
    return np.take_along_axis(block, -1 - from_end, axis=-1)[..., 0]


class _Reduction(NamedTuple):
    of_block: Callable[[Array], Array]
    merged: Callable[[Array, Array], Array]
    value: Callable[[Array], Array] = np.asarray


_REDUCTIONS = {
    "first": _Reduction(lambda block: block[..., 0].copy(), lambda earlier, _: earlier),
    "last": _Reduction(lambda block: block[..., -1].copy(), lambda _, later: later),
    "last known": _Reduction(
        _last_known, lambda earlier, later: np.where(np.isnan(later), earlier, later)
    ),
    "min": _Reduction(lambda block: np.fmin.reduce(block, axis=-1), np.fmin),
    "max": _Reduction(lambda block: np.fmax.reduce(block, axis=-1), np.fmax),
    "mean": _Reduction(_sums, np.add, lambda sums: sums[1] / sums[0]),
    "std": _Reduction(_moments, _merged_moments, lambda sums: np.sqrt(sums[2] / sums[0])),
}


def _along(series: Array, how: str, so_far: Array | None) -> tuple[Array, Array]:
    """The reduction of `series[..., place]`, and what a later window carries on from."""
    reduction = _REDUCTIONS[how]
    if not series.shape[-1]:  # such as the booms of a spacecraft that has none
        series = np.full((*series.shape[:-1], 1), np.nan)
    for first in range(0, series.shape[-1], windows.BLOCK_OUTPUTS):
        # With each series contiguous, the order of a sum does not depend on the other cases.
        block = np.ascontiguousarray(series[..., first : first + windows.BLOCK_OUTPUTS])
        found = reduction.of_block(block)
        so_far = found if so_far is None else reduction.merged(so_far, found)
    assert so_far is not None
    return reduction.value(so_far), so_far


def _extreme(name: str, how: str, histories: Histories) -> Array:
    """The extreme of the motion, between outputs too. For an angle, one end of its arc."""

    def end(sign: int) -> Array:
        return sign * histories.peaks(name, f"{name}_{how}{sign:+}", sign).greatest

    sign = 1 if how == "max" else -1
    if not goes_round(name):
        return end(sign)
    own, other = end(sign), end(-sign)
    return np.where(np.abs(own - other) >= 360.0, 360.0 if how == "max" else 0.0, own % 360.0)


def _over_time(name: str, how: str, histories: Histories) -> Array:
    label, series = f"{name}_{how}", np.moveaxis(histories.datasets[name].values, 1, -1)
    if how in ("min", "max") and series.dtype.kind == "f" and series.size:
        return _extreme(name, how, histories)
    is_angle = goes_round(name) and how in ("mean", "std")
    if is_angle:
        series = histories.unwrapped(series, label)
    values, histories.running[label] = _along(series, how, histories.running.get(label))
    if how == "last":  # a case that re-entered ends early
        ended = histories.datasets["status"].values == Status.REENTERED
        known, histories.running[f"{label}.known"] = _along(
            series, "last known", histories.running.get(f"{label}.known")
        )
        values = np.where(ended, known.T, values.T).T
    return values % 360.0 if is_angle and how == "mean" else values


def reduced(name: str, how: str, histories: Histories) -> Dataset:
    """The reduction up to the end of this window."""
    dataset = histories.datasets[name]
    if not dataset.per_case or len(dataset.dims) < 2 or dataset.values.dtype.kind not in "iuf":
        raise InputError(
            "is not a series of numbers for each case, so it cannot be reduced",
            f"output.reduce.{name}",
        )
    with np.errstate(all="ignore"):  # a failed case is NaN
        if name in histories:
            values = _over_time(name, how, histories)
        else:
            values, _ = _along(np.moveaxis(dataset.values, 1, -1), how, None)
    description = f"{dataset.description} ({how} along {dataset.dims[1]})"
    return Dataset(values, dataset.units, description, ("case", *dataset.dims[2:]))
