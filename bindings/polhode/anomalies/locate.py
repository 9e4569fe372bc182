"""Which boom broke, where, how sure that is, and what the mass properties are now."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polhode.anomalies.posterior import infer
from polhode.anomalies.prediction import cut
from polhode.anomalies.search import BreakSearch, GyroSamples
from polhode.anomalies.uncertainty import ModelUncertainty
from polhode.booms.oscillations import frequency_ratios
from polhode.core.errors import InputError
from polhode.core.model import case_count, require_kind
from polhode.core.quantity import Floats, floats
from polhode.core.result import keeping_warnings, output
from polhode.core.status import Status
from polhode.estimation.principal_axis import sample_seconds
from polhode.estimation.ringing import Lines, find_lines
from polhode.estimation.telemetry import read_gyro
from polhode.mass.checks import check_plausible
from polhode.mass.packing import pack
from polhode.mass.results import Settled
from polhode.mass.settling import settle
from polhode.spacecraft import Spacecraft

Telemetry: TypeAlias = str | PathLike[str] | tuple[ArrayLike, ArrayLike]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BreakLocation(Settled):
    """The posterior of a break, and the spacecraft as it is if the best estimate is right."""

    boom: NDArray[np.str_] = output("1", "the likeliest boom, or none if no break is likelier")
    break_m: Floats = output("m", "median of the break's distance from that boom's root")
    break_interval_m: Floats = output("m", "central 95 % interval of that distance", "bound")
    boom_probability: Floats = output("1", "probability that each boom broke", "booms")
    no_break_probability: Floats = output("1", "probability that none broke")
    misfit_sigma: Floats = output("1", "residual of the best fit, in standard deviations")
    posterior_break_m: Floats | None = output(
        "m", "distances at which the posterior is given", "booms", "point", optional=True
    )
    posterior_per_m: Floats | None = output(
        "1/m", "density of a break; its integral is the boom's probability", "booms", "point",
        optional=True,
    )  # fmt: skip
    axis_only_interval_m: Floats | None = output(
        "m", "the 95 % interval without the CM shift", "bound", optional=True
    )
    narrowing: Floats | None = output(
        "1", "fraction of that interval's width that the CM shift removes", optional=True
    )
    variance_share: dict[str, Floats] | None = output(
        "1", "share of the variance of break_m that comes from", optional=True
    )
    limited_by: NDArray[np.str_] | None = output(
        "1", "the observation or uncertain parameter with the largest share", optional=True
    )
    frequency_ratio: Floats | None = output(
        "1", "frequency of each mode over the spin rate, at the estimate", "mode", optional=True
    )
    line_frequency_ratio: Floats | None = output(
        "1", "frequency of each line in the telemetry over the spin rate", "line", optional=True
    )
    gyro_time_s: Floats | None = output(
        "s", "times of the telemetry", "sample", shared=True, optional=True
    )
    gyro_rate_deg_s: Floats | None = output(
        "deg/s", "body rates of the telemetry", "sample", "xyz", shared=True, optional=True
    )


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
    gyro_alignment_sigma_deg: float = 0.05,
    gyro_scale_sigma: float = 0.0,
    uncertain: ModelUncertainty | None = None,
    booms: list[str] | None = None,
    no_break_prior: ArrayLike = 0.5,
    max_misfit_sigma: ArrayLike = 5.0,
) -> BreakLocation:
    """Find the one break that explains the observations, of which any one will do.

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
        telemetry: Gyro rates while the spacecraft rings: a CSV file, or `(time_s, rate_deg_s)`.
        gyro_alignment_sigma_deg: 1 sigma of the gyro's mean axis, from alignment and bias.
        gyro_scale_sigma: 1 sigma of its scale, as a fraction.
        uncertain: What is not known about the spacecraft.
        booms: Those that may have broken; all, unless given.
        no_break_prior: The probability of no break, beforehand.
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
        gyro_alignment_sigma_deg=gyro_alignment_sigma_deg,
        gyro_scale_sigma=gyro_scale_sigma,
        uncertain=uncertain or ModelUncertainty(),
        booms=booms,
        no_break_prior=no_break_prior,
        max_misfit_sigma=max_misfit_sigma,
    )
    cases = case_count(spacecraft, search)
    result = locate(spacecraft, search, cases or 1)
    tables = {"spacecraft": spacecraft, "locate_break": search}
    return (result if cases else result.case(0)).with_inputs("locate-break", tables)


def locate(
    spacecraft: Spacecraft,
    search: BreakSearch,
    cases: int,
    *,
    keep_grid: bool = True,
    ringing: Sequence[Lines] | None = None,
) -> BreakLocation:
    """`locate_break` on validated input, always with a case axis.

    `ringing` has each case's lines, in place of those of `search.telemetry`.
    """
    if ringing is None:
        search.check_observed()
    gyro: dict[str, Any] = {}
    if search.telemetry is not None:
        time, rate, lines = _read_ringing(search.telemetry, search.gyro_scale_sigma)
        gyro = {"gyro_time_s": time, "gyro_rate_deg_s": rate}
        gyro["line_frequency_ratio"] = np.tile(lines.frequency_ratio, (cases, 1))
        search, ringing = search.replace(telemetry=None), [lines] * cases
    check_plausible(spacecraft, locate_break=search)
    found = infer(spacecraft, search, cases, keep_grid=keep_grid, ringing=ringing)
    status, probability, booms = found["status"], found["probability"], len(spacecraft.booms)
    # "None" is named only if it outweighs all the booms together.
    named = np.where(probability[:, -1] > 0.5, booms, probability[:, :-1].argmax(axis=1))
    named[status != Status.OK] = booms + 1
    quantiles = np.where(named[:, None] < booms, found["quantiles_m"], np.nan)

    before = pack(spacecraft, cases)
    after = cut(before, named, quantiles[:, 1])
    now = settle(spacecraft, after, unbroken=before, spin_rate_deg_s=search.spin_rate_deg_s)
    fields: dict[str, Any] = {f.name: getattr(now, f.name) for f in dataclasses.fields(Settled)}
    fields |= {
        "status": np.where(status, status, now.status),
        "boom": np.array([*spacecraft.booms, "none", ""])[named],
        "break_m": quantiles[:, 1],
        "break_interval_m": quantiles[:, ::2],
        "boom_probability": probability[:, :-1],
        "no_break_probability": probability[:, -1],
    }
    if keep_grid:
        fields["posterior_break_m"] = found["grid_m"].reshape(cases, booms, -1)
        fields["posterior_per_m"] = found["density_per_m"].reshape(cases, booms, -1)
    if "axis_only_m" in found:
        wide = np.where(named[:, None] < booms, found["axis_only_m"][:, ::2], np.nan)
        fields["axis_only_interval_m"] = wide
        fields["narrowing"] = 1 - (np.diff(quantiles[:, ::2]) / np.diff(wide))[:, 0]
    if ringing is not None:
        rates = [lines.spin_rate_deg_s for lines in ringing]
        fields["frequency_ratio"] = frequency_ratios(spacecraft, after, rates)
    for name, values in fields.items():
        if values is not None and values.dtype.kind == "f" and name != "boom_root_m":
            values[status != Status.OK] = np.nan
    if shares := {k.removeprefix("share_"): v for k, v in found.items() if k.startswith("share_")}:
        largest = np.array([*shares])[np.argmax([*shares.values()], axis=0)]
        fields["limited_by"] = np.where(named < booms, largest, "")
        fields["variance_share"] = {
            k: np.where(named < booms, v, np.nan) for k, v in shares.items()
        }
    judged = (status == Status.OK) | (status == Status.NO_FIT)
    return BreakLocation(misfit_sigma=np.where(judged, found["misfit"], np.nan), **fields, **gyro)


def _telemetry_setting(telemetry: Telemetry | None) -> Any:
    """The value of `BreakSearch.telemetry` for a path, or for times and rates."""
    if not isinstance(telemetry, tuple | list):
        return telemetry
    try:
        times, rates = telemetry
        time, rate = sample_seconds(times), floats(rates)
        whole = np.isfinite(rate).all(axis=1)
        return GyroSamples(time_s=time[whole].tolist(), rate_deg_s=rate[whole].tolist())
    except (IndexError, TypeError, ValueError):
        problem = "must be a file, or a pair of times and rates, with three rates for each time"
        raise InputError(problem, "telemetry") from None


def _read_ringing(given: Path | GyroSamples, scale_sigma: float) -> tuple[Floats, Floats, Lines]:
    """The times, the rates and the spectral lines of gyro telemetry."""
    time, rate = read_gyro(given) if isinstance(given, Path) else (given.time_s, given.rate_deg_s)
    try:
        time = sample_seconds(time)
        lines = find_lines(time, rate, scale_sigma=scale_sigma)
    except InputError as error:
        raise error.under("telemetry") from None
    return time, floats(rate), lines
