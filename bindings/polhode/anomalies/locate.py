"""Which boom is damaged, where, how sure that is, and what the mass properties are now."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from polhode.anomalies.posterior import posterior_outputs
from polhode.anomalies.prior import BreakPrior
from polhode.anomalies.results import BreakLocation
from polhode.anomalies.search import BreakSearch, GyroSamples
from polhode.anomalies.series import uses_series
from polhode.anomalies.telemetry import (
    fit_record,
    mean_spin_deg_s,
    read_record,
    record_outputs,
    with_event_prior,
)
from polhode.anomalies.uncertainty import ModelUncertainty
from polhode.core.errors import InputError
from polhode.core.model import case_count, require_kind
from polhode.core.quantity import floats
from polhode.core.result import keeping_warnings
from polhode.estimation.mapping import TelemetryFile
from polhode.estimation.measurements import Measurements
from polhode.estimation.principal_axis import sample_seconds
from polhode.estimation.sensors.sun_sensor import SunSensor
from polhode.estimation.uncertain import Distribution, UncertainTable
from polhode.mass.checks import check_plausible
from polhode.spacecraft import Spacecraft
from polhode.spacecraft.wheels import require_wheels_at_rest
from polhode.time.instants import Time

File: TypeAlias = str | PathLike[str] | TelemetryFile
Telemetry: TypeAlias = File | Sequence[File] | tuple[ArrayLike, ArrayLike]

_BLOCK_SEGMENTS = 1 << 16
_BLOCK_VARIANTS = 1 << 16
_RATE_ERROR = 0.01  # more than a gyro's scale and the ringing can put into the mean rate
_SHARED = ("boom_names",)


@keeping_warnings
def locate_break(
    spacecraft: Spacecraft,
    spin_axis: ArrayLike | None = None,
    spin_axis_sigma_deg: ArrayLike | None = None,
    *,
    spin_axis_before: ArrayLike | None = None,
    spin_axis_before_sigma_deg: ArrayLike | None = None,
    cm_shift_m: ArrayLike | None = None,
    cm_shift_sigma_m: ArrayLike | None = None,
    spin_rate_deg_s: ArrayLike | None = None,
    spin_rate_change_deg_s: ArrayLike | None = None,
    spin_rate_change_sigma_deg_s: ArrayLike | None = None,
    telemetry: Telemetry | None = None,
    event_time_s: float | None = None,
    epoch: Time | None = None,
    attitude: ArrayLike | None = None,
    sun_sensor: SunSensor | None = None,
    gyro_alignment_sigma_deg: float | None = None,
    gyro_scale_sigma: float | None = None,
    uncertain: ModelUncertainty | None = None,
    uncertain_keys: Mapping[str, Any] | None = None,
    exact_description: bool = False,
    anomalies: list[Literal["break", "stuck"]] | None = None,
    booms: list[str] | None = None,
    no_break_prior: ArrayLike = 0.5,
    max_misfit_sigma: ArrayLike = 5.0,
) -> BreakLocation:
    """Find the one damaged boom that explains the observations, of which any one will do.

    Any number may be an array of cases.

    Args:
        spacecraft: As it was before the event, with any earlier damage.
        spin_axis: The observed major principal axis, in the body frame.
        spin_axis_sigma_deg: 1 sigma of each transverse component.
        spin_axis_before: The axis before the event; with it, a standing bias cancels.
        spin_axis_before_sigma_deg: Its 1 sigma, if that differs.
        cm_shift_m: The change of the centre of mass across the event.
        cm_shift_sigma_m: 1 sigma of each of its components; 0 for one that was not observed.
        spin_rate_deg_s: The rate before the event, if the rate afterwards is wanted.
        spin_rate_change_deg_s: The settled rate after the event, less `spin_rate_deg_s`.
        spin_rate_change_sigma_deg_s: Its 1 sigma.
        telemetry: Gyro rates or sun pulses while the spacecraft rings: a file, a `TelemetryFile`,
            a list of those, or a gyro's `(time_s, rate_deg_s)`.
        event_time_s: The approximate time of the event, on the telemetry's clock.
        epoch: The zero of that clock. If the telemetry has dates, by default the first of them.
        attitude: The approximate quaternion before the event, for sun pulses without Sun angles.
        sun_sensor: The orientation of the sun sensor's slit in the body.
        gyro_alignment_sigma_deg: Takes the place of the same field of `uncertain`.
        gyro_scale_sigma: Takes the place of the same field of `uncertain`.
        uncertain: The assumed tolerances of the description, by group.
        uncertain_keys: Distributions that override them key by key, as in `[uncertain]`:
            `{"spacecraft.fuel_fraction": {"sigma": 0.03}}`.
        exact_description: Set to 0 the tolerances that are not given.
        anomalies: `["break"]` by default; with "stuck" too, a boom may have stopped short.
        booms: The booms that may have broken; by default, all.
        no_break_prior: The prior probability of no damage.
        max_misfit_sigma: The largest residual that counts as a fit.

    Returns:
        If no single break fits, the case has `Status.NO_FIT` and NaN for all but `misfit_sigma`.
    """
    require_kind("spacecraft", spacecraft, Spacecraft)
    search = BreakSearch(
        spin_axis=spin_axis,
        spin_axis_sigma_deg=spin_axis_sigma_deg,
        spin_axis_before=spin_axis_before,
        spin_axis_before_sigma_deg=spin_axis_before_sigma_deg,
        cm_shift_m=cm_shift_m,
        cm_shift_sigma_m=cm_shift_sigma_m,
        spin_rate_deg_s=spin_rate_deg_s,
        spin_rate_change_deg_s=spin_rate_change_deg_s,
        spin_rate_change_sigma_deg_s=spin_rate_change_sigma_deg_s,
        telemetry=_telemetry_setting(telemetry),
        event_time_s=event_time_s,
        epoch=epoch,
        attitude=None if attitude is None else floats(attitude).tolist(),
        sun_sensor=sun_sensor or SunSensor(),
        exact_description=exact_description,
        anomalies=["break"] if anomalies is None else anomalies,
        gyro_alignment_sigma_deg=gyro_alignment_sigma_deg,
        gyro_scale_sigma=gyro_scale_sigma,
        uncertain=uncertain or ModelUncertainty(),
        booms=booms,
        no_break_prior=no_break_prior,
        max_misfit_sigma=max_misfit_sigma,
    )
    cases = case_count(spacecraft, search)
    declared = UncertainTable(uncertain=dict(uncertain_keys or {})).uncertain
    result = locate(spacecraft, search, cases or 1, declared, whole=cases is None)
    tables = {"spacecraft": spacecraft, "locate_break": search, "uncertain": declared}
    return (result if cases else result.case(0)).with_inputs("locate-break", tables)


def locate(
    spacecraft: Spacecraft,
    search: BreakSearch,
    cases: int,
    declared: Mapping[str, Distribution] | None = None,
    *,
    whole: bool = False,
    keep_grid: bool = True,
    records: Sequence[Measurements] = (),
) -> BreakLocation:
    """`locate_break` on validated input, always with a case axis.

    With `whole`, a single case also gets its draws and its fitted waveform. `records` has each
    case's telemetry, in place of `search.telemetry`.
    """
    require_wheels_at_rest(spacecraft.wheels, "the search for a break")
    if not records:
        search.check_observed()
    check_plausible(spacecraft, locate_break=search)
    search = with_event_prior(search, declared or {})
    if search.telemetry is not None:
        records, search = [read_record(search)] * cases, search.replace(telemetry=None)
    prior = BreakPrior(spacecraft, search, declared, ringing=bool(records))
    fits = [fit_record(record, prior.select(case)) for case, record in enumerate(records)]

    block, parts = block_cases(prior), []
    for first in range(0, cases, block):
        own = np.arange(first, min(first + block, cases))
        chosen = prior if cases <= block else prior.select(own)
        own_fits = fits[first : first + block]
        parts.append(
            posterior_outputs(chosen, len(own), own_fits, keep_grid=keep_grid, draws=whole)
        )
    found = parts[0] if len(parts) == 1 else _joined(parts)
    if records:
        found["forward_cases"] = np.array([fit.forward_cases for fit in fits])
        if found["spin_rate_deg_s"] is not None:
            # A record that is not traced back to the event fits whatever rate was given.
            shown = floats([mean_spin_deg_s(each) for each in records])
            rate = found["spin_rate_deg_s"]
            found["spin_rate_deg_s"] = np.where(abs(rate / shown - 1) > _RATE_ERROR, shown, rate)
        if keep_grid:
            found |= record_outputs(records[0], fits if whole else [])
    return BreakLocation(**found)


def block_cases(prior: BreakPrior) -> int:
    """How many cases make a fraction of a second's work, in some tens of megabytes."""
    designs = prior.spacecraft.boom_designs
    segments = max(sum(len(designs[boom.design]) for boom in prior.spacecraft.booms.values()), 16)
    if uses_series(prior):
        return max(_BLOCK_SEGMENTS // segments, 1)
    return max(_BLOCK_VARIANTS // ((len(prior) + 3) * segments * len(prior.search.anomalies)), 1)


def _joined(parts: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The outputs of several blocks of cases as one."""
    joined: dict[str, Any] = {}
    for name, first in parts[0].items():
        each = [part[name] for part in parts]
        if isinstance(first, dict):
            joined[name] = _joined(each)
        else:
            joined[name] = first if first is None or name in _SHARED else np.concatenate(each)
    return joined


def _telemetry_setting(telemetry: Any) -> Any:
    """The value of `BreakSearch.telemetry` for files, or for times and rates."""
    if not isinstance(telemetry, tuple | list):
        return telemetry
    if all(isinstance(each, str | PathLike | TelemetryFile | Mapping) for each in telemetry):
        return list(telemetry)
    try:
        times, rates = telemetry
        time, rate = sample_seconds(times), floats(rates)
        whole = np.isfinite(rate).all(axis=1)
        return GyroSamples(time_s=time[whole].tolist(), rate_deg_s=rate[whole].tolist())
    except (IndexError, TypeError, ValueError):
        problem = "must be a file, or a pair of times and rates, with three rates for each time"
        raise InputError(problem, "telemetry") from None
