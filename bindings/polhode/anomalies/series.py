"""The posterior of a break from a spin axis, on an exactly known spacecraft, by a kernel."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.anomalies.damage import prior_per_m
from polhode.anomalies.prediction import Prediction, plausible_windows, predict
from polhode.anomalies.prior import BreakPrior
from polhode.anomalies.search import BreakSearch, observation, whitening
from polhode.core.quantity import Floats, floats, per_case
from polhode.core.status import Status
from polhode.spacecraft import Spacecraft
from polhode_engine.mass import likelihood, posterior
from polhode_engine.mass.posterior import Posteriors, Problems, break_posteriors

# Longer series first, and then the longest along ever narrower windows.
_ORDERS = (8, 16, 32, *[likelihood.MOST_ORDERS] * 4)
_SERIES_ERROR = 0.05  # of the observation's standard deviation


def uses_series(prior: BreakPrior) -> bool:
    """Judged by the sigmas, since a simulated search has no observations yet."""
    search = prior.search
    return (
        search.spin_axis_sigma_deg is not None
        and search.telemetry is None
        and search.spin_rate_change_sigma_deg_s is None
        and "stuck" not in search.anomalies
        and not len(prior)
    )


def series_posteriors(
    spacecraft: Spacecraft, search: BreakSearch, cases: int, keep_grid: bool
) -> dict[str, NDArray[Any]]:
    """The fields of the kernel's `Posteriors`, and a status."""
    found: dict[str, NDArray[Any]] = {}
    pending, windows = np.arange(cases), None
    for orders in _ORDERS:
        inputs = (
            (spacecraft.select(pending), search.select(pending)) if found else (spacecraft, search)
        )
        prediction = predict(*inputs, orders, windows)
        part, retry, windows = _attempt(*inputs, prediction, len(pending), keep_grid)
        if found:
            for name, values in part.items():
                found[name][pending] = values
        else:
            found = part
        pending = pending[retry]
        if not pending.size:
            break
    return found


def _attempt(
    spacecraft: Spacecraft, search: BreakSearch, prediction: Prediction, cases: int, keep_grid: bool
) -> tuple[dict[str, NDArray[Any]], NDArray[np.bool_], Floats | None]:
    """What was found, which cases need another try, and the windows for those, if any."""
    observed, noise = observation(search, prediction.reference, cases)
    prior = _segment_priors(spacecraft, search, prediction, cases)
    problems = Problems(prediction.series, prediction.spans_m, prior, observed, whitening(noise))
    found = _run(problems, len(spacecraft.booms), keep_grid)._asdict()

    tail = np.maximum(abs(prediction.series[..., -2]), abs(prediction.series[..., -1]))
    allowed = _SERIES_ERROR * np.sqrt(np.diagonal(noise, axis1=1, axis2=2))
    inaccurate = np.asarray(~(tail <= allowed[..., None]).all(axis=1))
    unconverged = inaccurate.any(axis=1)
    fits = found["misfit"] <= floats(search.max_misfit_sigma)
    failures = [np.broadcast_to(prediction.status != 0, cases), unconverged, ~fits]
    status = np.select(failures, [prediction.status, Status.NOT_CONVERGED, Status.NO_FIT])
    retry = unconverged & ~inaccurate[:, -1]  # unless there was no equilibrium before
    narrow = retry.any() and prediction.series.shape[-1] == likelihood.MOST_ORDERS
    windows = plausible_windows(prediction, inaccurate, observed, noise)[retry] if narrow else None
    return found | {"status": status.astype(np.int8)}, retry, windows


def _segment_priors(
    spacecraft: Spacecraft, search: BreakSearch, prediction: Prediction, cases: int
) -> Floats:
    lengths = np.diff(prediction.spans_m[:, :-1])[..., 0]
    density = prior_per_m(spacecraft, search, cases)
    density = np.repeat(density, lengths.shape[1] // len(spacecraft.booms), axis=1)
    return np.column_stack([lengths * density, per_case(search.no_break_prior, cases)])


def _run(problems: Problems, booms: int, keep_grid: bool) -> Posteriors:
    cases, segments = problems.prior.shape
    grid = (cases, segments - 1 if keep_grid else 0, posterior.SHOWN_POINTS)
    found = Posteriors(*map(np.empty, ((cases, booms + 1), (cases, 3), cases, grid, grid)))
    state = np.zeros((segments, posterior.STATE_COLUMNS))
    work = np.zeros((likelihood.WORK_ROWS, posterior.PADDED_POINTS))
    break_posteriors(problems, found, state, work)
    return found
