"""`fit_spin`: the values of a propagation's inputs that explain telemetry."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from polhode.attitude.environments import checked_settings
from polhode.attitude.settings import Propagation
from polhode.attitude.table_store import TableStore
from polhode.core.cores import available_cores
from polhode.core.errors import InputError, require
from polhode.core.model import case_count, require_kind
from polhode.core.monitor import Monitor
from polhode.core.quantity import floats
from polhode.core.result import keeping_warnings
from polhode.environment.atmosphere import Atmosphere
from polhode.environment.orbits import Orbit
from polhode.environment.orbits.base import time_zero
from polhode.estimation.mapping import SensorErrors
from polhode.estimation.measurements import Measurements
from polhode.estimation.sensors.sun_sensor import SUN_KINDS
from polhode.estimation.uncertain import UncertainTable
from polhode.fitting.context import FitContext
from polhode.fitting.direct_step import refines
from polhode.fitting.horizon import horizon_passed_s
from polhode.fitting.model import Tables
from polhode.fitting.outputs import shared_outputs, with_status
from polhode.fitting.phase import follows_phase, require_weak_magnet
from polhode.fitting.result import SpinFit
from polhode.fitting.search import NoTrialSurvives
from polhode.fitting.settings import Fit
from polhode.fitting.solver import SEARCH_TOLERANCE, Solver
from polhode.fitting.space import Space
from polhode.mass.checks import check_plausible
from polhode.plausibility.warning import warn_if
from polhode.spacecraft import Spacecraft
from polhode.time.instants import Instant, format_time, parse_time, seconds_since

_WINDOWS_KEPT = 256  # a year of the environment, in at most 440 MB
_LONG_ARC_TURNS = 1e6
_MOST_SHORTENINGS = 2
_WITHIN_HORIZON = 0.9  # the next fit's horizon will differ a little


@keeping_warnings
def fit_spin(
    spacecraft: Spacecraft,
    settings: Propagation,
    fit: Fit,
    orbit: Orbit | None = None,
    atmosphere: Atmosphere | None = None,
    *,
    uncertain: Mapping[str, Any] | None = None,
    monitor: Monitor | None = None,
    workers: int | None = None,
) -> SpinFit:
    """Fit keys to telemetry, by a global search and then least squares.

    Keys are spelt as in a scenario: they start with `spacecraft`, `propagate`, `orbit`,
    `atmosphere`, `fit.gyro`, `fit.magnetometer` or `fit.sun_sensor`.
    If other inputs hold arrays of cases, each case
    is fitted on its own.

    Args:
        spacecraft: As for `propagate`.
        settings: As for `propagate`. Samples outside its span are left out.
        fit: The telemetry, and the keys with their bounds.
        orbit: Needed by every torque.
        atmosphere: Needed by the aerodynamic torques, and by an orbit that decays.
        uncertain: A `Distribution` by key, as in `[uncertain]`. It is the prior of a fitted key.
            Any other key is estimated under it, so that the sigmas and the band include it.
        monitor: Hears of progress, may stop the fit, and may keep snapshots to resume it from.
        workers: How many cores to use; by default, all. The result does not depend on it.

    Returns:
        The estimates and the forecast. They are NaN in a case that misses the data grossly, which
        has `Status.NO_FIT`, and in one that has `Status.NOT_CONVERGED`.

    Raises:
        InputError: A key cannot be fitted, the telemetry cannot be read, or no trial within the
            bounds can be propagated to the last sample.
    """
    require_kind("fit", fit, Fit)
    require(workers is None or workers >= 1, "workers", workers, "must be 1 or more")
    given: dict[str, Any] = {"spacecraft": spacecraft, "propagate": settings, "fit": fit}
    given |= {"orbit": orbit, "atmosphere": atmosphere}
    settings = checked_settings(spacecraft, settings, orbit, atmosphere)
    sensors = SensorErrors(**{name: getattr(fit, name) for name in SensorErrors.model_fields})
    tables = Tables(
        spacecraft=spacecraft, propagate=settings, orbit=orbit, atmosphere=atmosphere, fit=sensors
    )
    if uncertain:
        given["uncertain"] = uncertain = UncertainTable(uncertain=dict(uncertain)).uncertain
    count, space = case_count(tables), Space(fit.parameters, tables, uncertain)
    own = slice(space.fitted)
    check_plausible(spacecraft, propagate=settings, orbit=orbit, atmosphere=atmosphere)
    epoch = time_zero(settings.epoch, orbit)
    data = fit.measurements(epoch, settings.span_s)
    declination_deg = _declination_deg(data, settings)
    data = dataclasses.replace(data, until_s=_until_s(fit, epoch), declination_deg=declination_deg)
    _require_usable(data, tables, fit, space)
    follow_phase = follows_phase(data.to_fit(), fit, tables)
    default_tolerance = settings.torques and settings.averaging_tolerance is None
    if default_tolerance and refines(settings, fit, data.to_fit()):
        tables = tables.with_values({"propagate.averaging_tolerance": SEARCH_TOLERANCE})
    if follow_phase or settings.method == "direct":
        turns = data.peak_rate_deg_s / 360 * data.to_fit().time_s[-1]
        warn_if(
            turns > _LONG_ARC_TURNS,
            "fit.follow_phase" if follow_phase else "propagate.method",
            "leave it out, or shorten the span",
            "each of hundreds of trials follows about {:.1g} turns, which may take hours",
            turns,
        )

    cases, workers = [], workers or available_cores()
    # Trials share the environment's tables, unless each has its own orbit or air.
    shared = not any(key.startswith(("orbit.", "atmosphere.")) for key in space.keys)
    store = TableStore(windows=_WINDOWS_KEPT if shared else 1)
    with (
        threadpool_limits(1, "blas"),  # on matrices so small, its threads only spin
        FitContext(monitor or Monitor(), workers, count or 1, store) as context,
    ):
        for case in range(count or 1):
            context.case = case
            if case and uncertain:  # a prior may be centred on a value that differs by case
                space = Space(fit.parameters, tables.select(case), uncertain)
            solver = partial(Solver, tables.select(case), fit, space, follow_phase, context)
            try:
                cases.append(_while_predictable(solver, data, space, follow_phase))
            except NoTrialSurvives as error:
                at_fault = np.arange(count) == case if count else None
                raise InputError(error.problem, error.key, at_fault) from None
            if not follow_phase:
                estimate = dict(zip(space.keys[own], cases[-1]["estimate"], strict=True))
                require_weak_magnet(data.to_fit(), tables.select(case), estimate)
    result = SpinFit(
        parameter=np.array(space.keys[own]),
        uncertain_key=np.array(others) if (others := space.keys[space.fitted :]) else None,
        bounds=space.bounds[own],
        log_scale=space.log[own].astype(np.int8),
        phase_followed=np.array(follow_phase, np.int8),
        epoch=None if epoch is None else np.array(format_time(epoch) + "Z"),
        curve_time_s=settings.output_times(),
        **shared_outputs(data),
        **_stacked_cases(cases),
    )
    return (result if count else result.case(0)).with_inputs("fit", given)


def _while_predictable(
    solver: Callable[..., Solver], data: Measurements, space: Space, follow_phase: bool
) -> Any:
    """One case's outputs. If a measured quantity turns chaotic, the fit is redone up to there."""
    found = solver(data).solve()
    horizon_s = horizon_passed_s(found, data.to_fit(), follow_phase)
    for _ in range(_MOST_SHORTENINGS):
        shorter = dataclasses.replace(data, until_s=_WITHIN_HORIZON * horizon_s)
        if np.isinf(horizon_s) or _shortage(shorter, space):
            break
        spent, found = found["propagations"], solver(shorter).solve()
        found["propagations"] += spent
        horizon_s = horizon_passed_s(found, shorter.to_fit(), follow_phase)
    found["fitted_past_horizon"] = np.int8(np.isfinite(horizon_s))
    return with_status(found, space.keys[: space.fitted], data.time_s)


def _stacked_cases(cases: list[Any]) -> Any:
    """The cases along a first axis, also within dictionaries."""
    if isinstance(cases[0], dict):
        return {name: _stacked_cases([each[name] for each in cases]) for name in cases[0]}
    return np.array(cases)


def _until_s(fit: Fit, epoch: Instant | None) -> float:
    if fit.until is None:
        return fit.until_s or np.inf
    if epoch is None:
        raise InputError("needs propagate.epoch; without one, give until_s", "fit.until")
    return float(seconds_since(epoch, parse_time(fit.until)))


def _declination_deg(data: Measurements, settings: Propagation) -> float:
    """The spin axis's typical declination, as measured, or else as the scenario gives it."""
    if "axis" in data.kinds:
        measured = data.values[data.is_of("axis"), 1]
        for known in measured[np.isfinite(measured)], settings.dec_deg:
            # A pole is only a default or a first guess, and would give the data no weight.
            if (
                known is not None
                and np.size(known)
                and abs(middle := np.median(floats(known))) < 90
            ):
                return float(middle)
    return 0.0


def _shortage(data: Measurements, space: Space) -> str:
    """Why the samples to be fitted are too few, if they are."""
    fitted = data.to_fit()
    if (values := np.isfinite(fitted.values).sum()) <= space.unknowns:
        return f"{values} values, but needs more than the {space.unknowns} parameters"
    return "" if fitted.time_s[-1] > 0 else "no samples after the start"


def _require_usable(data: Measurements, tables: Tables, fit: Fit, space: Space) -> None:
    if shortage := _shortage(dataclasses.replace(data, until_s=np.inf), space):
        raise InputError(f"has {shortage}", "fit.telemetry")
    if shortage := _shortage(data, space):
        raise InputError(f"leaves the fit {shortage}", "fit.until" if fit.until else "fit.until_s")
    for _, series in data.to_fit().by_series():
        values = np.isfinite(series.values).sum()
        if not series.sigma_known and values <= len(space.keys) + 1:
            kind = series.sensor.name.replace("_", " ")
            problem = f"has {values} {kind} values, too few to tell their noise; give their sigma"
            raise InputError(problem, "fit.telemetry")
    has_pulses = any(kind in SUN_KINDS for kind in data.kinds)
    for sensor, errors in tables.fit:
        fitted = any(key.startswith(f"fit.{sensor}.") for key in space.keys[: space.fitted])
        if sensor == "sun_sensor":
            compared, cause = has_pulses, "no sun sensor is read"
        else:
            compared, cause = sensor in data.kinds, f"the three axes of no {sensor} are compared"
        if (fitted or errors != type(errors)()) and not compared:
            raise InputError(f"has no effect, since {cause}", f"fit.{sensor}")
    if has_pulses and time_zero(tables.propagate.epoch, tables.orbit) is None:
        raise InputError("is required to fit a sun sensor, to place the Sun", "propagate.epoch")
    if "magnetometer" in data.kinds and tables.orbit is None:
        raise InputError("is required to fit a magnetometer", "orbit")
