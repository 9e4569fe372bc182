"""From a solution to the arrays of a `SpinFit`, with its status and its warnings."""

from typing import Any

import numpy as np

from polhode.core.quantity import Floats
from polhode.core.status import Status
from polhode.core.warn import warn_once
from polhode.estimation.least_squares import Solution
from polhode.estimation.mapping import SENSORS
from polhode.estimation.measurements import Measurements
from polhode.estimation.sensors.sun_sensor import SUN_KINDS
from polhode.fitting.band import SOURCES, Band, Record, bands
from polhode.fitting.bounds import overshoot
from polhode.fitting.horizon import within_horizons
from polhode.fitting.model import ForwardModel
from polhode.fitting.noise import Weighting, excess_factor
from polhode.fitting.result import FAR_BELOW_NOISE, POOR_FIT
from polhode.fitting.sensitivities import DisplacedRuns, Sensitivities, sensitivities
from polhode.fitting.uncertainty import cube_covariance, uncertainty
from polhode.statistics.noise import autocorrelation

_RATE_CHANNELS = {f"{name}_deg_s": name for name in ("wx", "wy", "wz", "spin_rate")}
_FORECAST_SHARE = 0.75  # within two sigma, where 0.95 is due
_WITHHELD = (
    *("estimate", "sigma", "interval", "covariance", "correlation", "averaging_shift"),
    *("quaternion", "uncertain_estimate", "uncertain_sigma", "joint_covariance"),
    *("curve", "curve_sigma", "curve_deg_s", "fitted_sigma"),
    *("forecast_rms", "forecast_sigma", "forecast_share", "band_part"),
    *("record_error", "record_sigma", "record_ratio", "record_share"),
)
_AT_SAMPLES = ("fitted", "fitted_deg_s", "residual", "residual_deg_s")


def shared_outputs(whole: Measurements) -> dict[str, Any]:
    """What all cases have in common."""
    found: dict[str, Any] = {"time_s": whole.time_s, "measured": _named(whole, whole.values)}
    found["band_source"] = np.array(SOURCES)
    if rates := _rates(found["measured"]):
        found["channel"] = np.array([_RATE_CHANNELS[name] for name in rates])
        found["measured_deg_s"] = np.column_stack([*rates.values()])
    return found


def case_outputs(
    model: ForwardModel,
    displaced: DisplacedRuns,
    whole: Measurements,
    data: Measurements,
    best: Solution,
    weighting: Weighting,
    solutions: list[Solution],
    match: bool,
) -> dict[str, Any]:
    """`data` is the fitted first part of `whole`, and `best` the first solution once refined.

    The `displaced` runs are about `best`. With `match`, gyro readings find their own phase.
    """
    space = model.space
    residual = weighting.residual(data, model.at(best.point, data))
    factor = excess_factor(data, residual, weighting, space.unknowns)
    shift, reach, held_by_bound = overshoot(space, best, data, weighting)
    readings = weighting.matched if weighting.matched.any() else data.is_of("gyro")
    noise = _rms(weighting.noise[readings]) if match else np.nan
    formal = cube_covariance(space, best.jacobian / factor)
    linear = sensitivities(model, displaced, formal, data.time_s[-1], noise)
    band, record = bands(linear, space, data, best, weighting)
    found = uncertainty(space, best, solutions, band.covariance, factor, shift, reach)

    used = np.isfinite(weighting.noise)
    reduced = best.chi_square / max(weighting.freedom.sum() - space.unknowns, 1.0)
    scaled = residual / weighting.noise
    parts = [(autocorrelation(scaled[rows]), used[rows].sum()) for rows, _ in data.by_series()]
    found |= {
        "reduced_chi_square": reduced,
        "residual_autocorrelation": sum(each * count for each, count in parts) / used.sum(),
        "sigma_factor": factor,
        "held_by_bound": held_by_bound,
        "explained": np.int8(factor <= POOR_FIT or reduced < FAR_BELOW_NOISE),
        "values_used": used.sum(),
        "outliers": np.isfinite(data.values).sum() - used.sum(),
        "fitted_until_s": data.time_s[-1],
        **model.reliability(best.point),
    }

    def extended(array: Floats) -> Floats:
        later = len(whole.time_s) - len(array)
        return np.pad(array, ((0, later), (0, 0)), constant_values=np.nan)

    nan_if_unused = extended(np.where(used, 0.0, np.nan))
    averaging = _named(whole, extended(data.offset) + nan_if_unused)
    fitted = linear.asked.values[linear.samples]
    residuals = whole.minus(fitted)
    residuals[: len(residual)] = residual
    # These residuals hold the phase that each gyro reading found, and lack the averaging's error.
    adds = np.array([SENSORS[kind].is_linear for kind in whole.kinds])[whole.series, None]
    fitted = np.where(adds & np.isfinite(residuals), whole.values - residuals, fitted)
    found |= {
        "fitted": _named(whole, fitted),
        "residual": _named(whole, residuals),
        "noise": _named(whole, extended(weighting.noise)),
        "averaging_rms": {name: _rms(values) for name, values in averaging.items()},
    }
    found |= _curves(whole, linear, band, shift, found["averaging_rms"])
    times = model.tables.propagate.output_times()
    found |= within_horizons(found, whole, times, model.follow_phase)
    for name, parts in found["band_part"].items():
        parts[np.isnan(found["curve_sigma"][name])] = np.nan
    kept = _named(whole, residuals + nan_if_unused)
    found["residual_rms"] = {name: _rms(values) for name, values in kept.items()}
    found |= _forecast(found, whole.time_s > data.time_s[-1])
    found |= _record(whole, record, found["residual_rms"])
    if _rates(kept):
        for name in "fitted", "residual", "noise", "curve":
            found[f"{name}_deg_s"] = np.column_stack([*_rates(found[name]).values()])
        found["residual_rms_deg_s"] = _rms(np.array([*_rates(kept).values()]))
        found["averaging_rms_deg_s"] = _rms(np.array([*_rates(averaging).values()]))
    return found


def _curves(
    whole: Measurements,
    linear: Sensitivities,
    band: Band,
    shift: Floats,
    averaging: dict[str, float],
) -> dict[str, Any]:
    """The model and its band.

    `shift` is how far a bound holds the keys back, and `averaging` the model's rms distance from
    direct integration, or NaN.
    """
    variances = band.variances(np.arange(len(linear.slopes)), linear.slopes)
    variances[..., SOURCES.index("noise")] += (linear.slopes @ shift) ** 2
    found: dict[str, Any] = {"curve": {}, "curve_sigma": {}, "band_part": {}}
    for sensor, rows, _ in linear.asked.by_sensor():
        curve = linear.curves[sensor.name]
        blank = np.nan if sensor.name in SUN_KINDS else 0.0  # it reads only at its pulses
        for channel, name in enumerate(sensor.channels):
            variances[rows, channel, SOURCES.index("method")] += np.nan_to_num(averaging[name]) ** 2
            found["curve"][name] = linear.asked.values[curve, channel] + blank
            found["curve_sigma"][name] = np.sqrt(variances[curve, channel].sum(axis=-1)) + blank
            found["band_part"][name] = np.sqrt(variances[curve, channel])
    sigma = np.sqrt(variances[linear.samples].sum(axis=-1))
    return found | {"fitted_sigma": _named(whole, sigma), "imperfect_probability": band.imperfect}


def _record(whole: Measurements, record: Record, scatter: dict[str, float]) -> dict[str, Any]:
    """How the forecasts from earlier cuts fared."""
    later = (0, 0), (0, len(whole.time_s) - record.error.shape[1]), (0, 0)
    errors, sigmas = (
        _named(whole, np.pad(each, later, constant_values=np.nan))
        for each in (record.error, record.sigma)
    )
    offsets = {name: errors[name] / np.hypot(sigmas[name], scatter[name]) for name in errors}
    return {
        "record_cut_s": record.cut_s,
        "record_error": errors,
        "record_sigma": sigmas,
        "record_ratio": {name: np.array([*map(_rms, each)]) for name, each in offsets.items()},
        "record_share": {name: np.array([*map(_share, each)]) for name, each in offsets.items()},
    }


def _share(offsets: Floats) -> float:
    """The share of the finite offsets that lie within two sigma."""
    known = offsets[np.isfinite(offsets)]
    return float(np.mean(np.abs(known) <= 2)) if known.size else np.nan


def _forecast(found: dict[str, Any], later: Any) -> dict[str, Any]:
    """How the samples that were not fitted lie about the prediction."""
    errors, bands, shares = {}, {}, {}
    for name, residual in found["residual"].items():
        chosen = later & np.isfinite(residual)
        error, band = residual[chosen], found["fitted_sigma"][name][chosen]
        errors[name], bands[name] = _rms(error), _rms(band)
        shares[name] = _share(error / np.hypot(band, found["residual_rms"][name]))
    return {"forecast_rms": errors, "forecast_sigma": bands, "forecast_share": shares}


def _named(whole: Measurements, array: Floats) -> dict[str, Floats]:
    """A column for each channel, which is NaN in the rows of other sensors."""
    return {
        name: np.where(whole.is_of(sensor.name), array[..., index], np.nan)
        for sensor, _, _ in whole.by_sensor()
        for index, name in enumerate(sensor.channels)
    }


def _rates(named: dict[str, Floats]) -> dict[str, Floats]:
    return {name: values for name, values in named.items() if name in _RATE_CHANNELS}


def _rms(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(known**2))) if known.size else np.nan


def with_status(found: dict[str, Any], keys: list[str], time_s: Floats) -> dict[str, Any]:
    """One case's outputs, with their status. A failed fit keeps only what shows how it failed."""
    found = dict(found)
    chaotic = found["fitted_past_horizon"]
    causes = [found.pop("gross_misfit"), found.pop("held_by_bound"), found["explains_nothing"]]
    if any(causes) or chaotic:
        status = Status.NO_FIT
    elif not found["converged"]:
        status = Status.NOT_CONVERGED
    else:
        _warn_of(found, keys)
        return found | {"status": np.int8(Status.OK)}

    later = time_s > found["fitted_until_s"]
    for name in found.keys() & _WITHHELD:
        found[name] = _blanked(found[name], ...)
    for name in found.keys() & _AT_SAMPLES:
        found[name] = _blanked(found[name], later)
    found["determined"] = np.zeros_like(found["determined"])
    return found | {"status": np.int8(status), "explained": np.int8(0)}


def _blanked(output: Any, rows: Any) -> Any:
    """A copy with NaN in those rows, also within a dictionary."""
    if isinstance(output, dict):
        return {name: _blanked(each, rows) for name, each in output.items()}
    copy = np.array(output, dtype=np.float64)
    copy[rows] = np.nan
    return copy


def _warn_of(found: dict[str, Any], keys: list[str]) -> None:
    if not found["explained"]:
        warn_once(
            "the model does not explain the data to within white noise where `explained` is 0; "
            "the sigmas and the band are wider for it"
        )
    for key in np.array(keys)[found["determined"] == 0]:
        warn_once(f"the data do not determine {key}: its estimate depends on its bounds")
    for key in np.array(keys)[found["ambiguous"] == 1]:
        warn_once(f"another value of {key} fits as well and widens its sigma: see solution_value")
    for name, until_s in found["band_until_s"].items():
        if np.isfinite(until_s):
            warn_once(
                f"{name} has no band after band_until_s_{name}: it is chaotic or too uncertain "
                "there, so its curve is only one of many possible ones"
            )
    for name, share in found["forecast_share"].items():
        if share < _FORECAST_SHARE:
            warn_once(f"the samples of {name} that were held back stray from the forecast's band")
