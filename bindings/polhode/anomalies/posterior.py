"""The posterior of blocks of cases.

An observed axis with no uncertain parameter goes to a kernel, as a Chebyshev series.
Every other search goes to `refinement`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.anomalies.prediction import Prediction, candidates, plausible_windows, predict
from polhode.anomalies.refinement import refine
from polhode.anomalies.search import BreakSearch, observation
from polhode.anomalies.uncertainty import uncertain_deviates
from polhode.core.errors import require
from polhode.core.quantity import Floats, floats
from polhode.core.status import Status
from polhode.estimation.ringing import Lines
from polhode.spacecraft import Spacecraft
from polhode_engine.mass import likelihood, posterior
from polhode_engine.mass.posterior import Posteriors, Problems, break_posteriors

# Longer series first, and then the longest along ever narrower windows.
_ORDERS = (8, 16, 32, *[likelihood.MOST_ORDERS] * 4)
_SERIES_ERROR = 0.05  # of the observation's standard deviation
_BLOCK_SERIES = 1 << 16
_BLOCK_VARIANTS = 1 << 13


def block_cases(spacecraft: Spacecraft, search: BreakSearch) -> int:
    """How many cases make a fraction of a second's work, in some tens of megabytes."""
    if _uses_series(spacecraft, search):
        return max(_BLOCK_SERIES // _segment_count(spacecraft), 1)
    return _refined_cases(spacecraft, search)


def _refined_cases(spacecraft: Spacecraft, search: BreakSearch) -> int:
    variants = 4 + len(uncertain_deviates(spacecraft, search.uncertain))
    return max(_BLOCK_VARIANTS // (variants * _segment_count(spacecraft)), 1)


def _segment_count(spacecraft: Spacecraft) -> int:
    designs = spacecraft.boom_designs
    return max(sum(len(designs[boom.design]) for boom in spacecraft.booms.values()), 16)


def _uses_series(spacecraft: Spacecraft, search: BreakSearch) -> bool:
    """Judged by the sigmas, since a simulated search has no observations yet."""
    return (
        search.spin_axis_sigma_deg is not None
        and search.telemetry is None
        and search.spin_rate_change_sigma_deg_s is None
        and not uncertain_deviates(spacecraft, search.uncertain)
    )


def infer(
    spacecraft: Spacecraft,
    search: BreakSearch,
    cases: int,
    *,
    keep_grid: bool,
    ringing: Sequence[Lines] | None = None,
) -> dict[str, NDArray[Any]]:
    """The fields of the kernel's `Posteriors` and a status; with a CM shift, `axis_only_m` too."""
    if ringing is not None or not _uses_series(spacecraft, search):
        return _refined(spacecraft, search, cases, ringing, keep_grid)
    found: dict[str, NDArray[Any]] = {}
    block = block_cases(spacecraft, search)
    for first in range(0, cases, block):
        pending, windows = np.arange(first, min(first + block, cases)), None
        for orders in _ORDERS:
            whole = len(pending) == cases
            inputs = (spacecraft, search)
            if not whole:
                inputs = spacecraft.select(pending), search.select(pending)
            prediction = predict(*inputs, orders, windows)
            part, retry, windows = _infer_block(*inputs, prediction, len(pending), keep_grid)
            if whole:
                found = part
            else:
                for name, values in part.items():
                    if name not in found:
                        found[name] = np.empty((cases, *values.shape[1:]), values.dtype)
                    found[name][pending] = values
            pending = pending[retry]
            if not pending.size:
                break
    return found


def _refined(
    spacecraft: Spacecraft,
    search: BreakSearch,
    cases: int,
    ringing: Sequence[Lines] | None,
    keep_grid: bool,
) -> dict[str, NDArray[Any]]:
    block, parts = _refined_cases(spacecraft, search), []
    for first in range(0, cases, block):
        own = np.arange(first, min(first + block, cases))
        lines = None if ringing is None else ringing[first : first + block]
        parts.append(refine(spacecraft.select(own), search.select(own), len(own), lines, keep_grid))
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if search.cm_shift_m is not None and (ringing or len(search.observations) > 1):
        rest = search.replace(cm_shift_m=None, cm_shift_sigma_m=None)
        without = infer(spacecraft, rest, cases, keep_grid=False, ringing=ringing)
        found["axis_only_m"] = without["quantiles_m"]
    return found


def _infer_block(
    spacecraft: Spacecraft, search: BreakSearch, prediction: Prediction, cases: int, keep_grid: bool
) -> tuple[dict[str, NDArray[Any]], NDArray[np.bool_], Floats | None]:
    """What was found, which cases need another try, and the windows for those, if any."""
    observed, noise = observation(search, prediction.reference, cases)
    prior = _prior(prediction, candidates(spacecraft, search), floats(search.no_break_prior), cases)
    problems = Problems(prediction.series, prediction.spans_m, prior, observed, noise)
    found = _run(problems, len(spacecraft.booms), keep_grid)._asdict()
    if observed.shape[1] > 2:
        axis_only = problems._replace(observed=observed[:, :2].copy())
        found["axis_only_m"] = _run(axis_only, len(spacecraft.booms), False).quantiles_m

    tail = np.maximum(abs(prediction.series[..., -2]), abs(prediction.series[..., -1])).max(axis=1)
    allowed = _SERIES_ERROR * np.sqrt(np.diagonal(noise, axis1=1, axis2=2))
    inaccurate = ~(tail <= allowed[..., None]).all(axis=1)
    unconverged = inaccurate.any(axis=1)
    fits = found["misfit"] <= floats(search.max_misfit_sigma)
    failures = [np.broadcast_to(prediction.status != 0, cases), unconverged, ~fits]
    status = np.select(failures, [prediction.status, Status.NOT_CONVERGED, Status.NO_FIT])
    retry = unconverged & ~inaccurate[:, -1]  # unless there was no equilibrium before
    narrow = retry.any() and prediction.series.shape[-1] == likelihood.MOST_ORDERS
    windows = plausible_windows(prediction, inaccurate, observed, noise)[retry] if narrow else None
    return found | {"status": status.astype(np.int8)}, retry, windows


def _prior(prediction: Prediction, possible: list[bool], no_break: Floats, cases: int) -> Floats:
    lengths = np.diff(prediction.spans_m[:, :-1])[..., 0]
    lengths = lengths * np.repeat(possible, lengths.shape[1] // len(possible))
    total = (prediction.length_m * possible).sum(axis=1, keepdims=True)
    require((total > 0).all(), "spacecraft.booms", 0.0, "no length of boom stands out to break")
    prior = np.empty((cases, lengths.shape[1] + 1))
    prior[:, :-1], prior[:, -1] = (1 - no_break[..., None]) * (lengths / total), no_break
    return prior


def _run(problems: Problems, booms: int, keep_grid: bool) -> Posteriors:
    cases, segments = problems.prior.shape
    grid = (cases, segments - 1 if keep_grid else 0, posterior.SHOWN_POINTS)
    found = Posteriors(*map(np.empty, ((cases, booms + 1), (cases, 3), cases, grid, grid)))
    state = np.zeros((segments, posterior.STATE_COLUMNS))
    work = np.zeros((likelihood.WORK_ROWS, posterior.PADDED_POINTS))
    break_posteriors(problems, found, state, work)
    return found
