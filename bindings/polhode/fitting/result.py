"""The result of a fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats
from polhode.core.result import Dataset, Result, output
from polhode.core.units import units_of
from polhode.estimation.unknown_attitude import QUATERNION, ROTATION_KEYS

WIDEST_BAND_DEG = 20.0  # at two sigma of this, an arc is 8 % longer than its sine
POOR_FIT = 1.5  # the factor by which the residuals exceed their noise
FAR_BELOW_NOISE = 0.01  # in reduced chi-square
_KEYED, _NAMED = "as in the key", "as in the name"  # where an output's unit is found


def _rates(description: str, *, shared: bool = False) -> Any:
    return output("deg/s", description, "time_s", "channel", shared=shared, optional=True)


def _rate(description: str, *dims: str) -> Any:
    return output("deg/s", description, *dims, optional=True)


def _uncertain(description: str) -> Any:
    return output(_KEYED, description, "uncertain", optional=True)


def _each(description: str, *dims: str, shared: bool = False) -> Any:
    return output(_NAMED, description, *dims, shared=shared)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SpinFit(Result):
    """The values that fit the telemetry best, how sure they are, and what is left over.

    Each dictionary is keyed by quantity, such as `spin_period_s`, `dec_deg` or `wx_deg_s`, and is
    stored as `fitted_spin_period_s` and so on. The arrays in deg/s hold the rates among them side
    by side, and are None without any. Residuals and sigmas in right ascension are multiplied by
    the cosine of the declination.
    """

    parameter: NDArray[np.str_] = output("1", "the fitted keys", "parameter", shared=True)
    bounds: Floats = output(_KEYED, "the range searched", "parameter", "bound", shared=True)
    log_scale: NDArray[np.int8] = output("1", "1 if on a log scale", "parameter", shared=True)
    estimate: Floats = output(_KEYED, "the best value; NaN if the fit failed", "parameter")
    sigma: Floats = output(_KEYED, "1 sigma, with the other parameters free", "parameter")
    averaging_shift: Floats = output(
        _KEYED, "how far direct integration moved the estimate", "parameter"
    )
    interval: Floats = output(_KEYED, "the 95 % interval; may pass a bound", "parameter", "bound")
    covariance: Floats = output(
        "as in the keys", "covariance of the estimates", "parameter", "parameter"
    )
    correlation: Floats = output("1", "correlation of the estimates", "parameter", "parameter")
    at_bound: NDArray[np.int8] = output("1", "-1 at the lower bound, +1 at the upper", "parameter")
    determined: NDArray[np.int8] = output(
        "1", "0 if the bounds rather than the data limit the uncertainty", "parameter"
    )
    confounded: NDArray[np.int8] = output(
        "1", "parameters that the data cannot tell apart share a number above 0", "parameter"
    )
    ambiguous: NDArray[np.int8] = output(
        "1", "1 if another solution fits as well with a far value, which sigma spans", "parameter"
    )
    quaternion: Floats | None = output(
        "1", "an unknown initial attitude, from which rotation_deg counts", "xyzw", optional=True
    )

    uncertain_key: NDArray[np.str_] | None = output(
        "1", "the keys that are uncertain but not fitted", "uncertain", shared=True, optional=True
    )
    uncertain_estimate: Floats | None = _uncertain(
        "estimate of each uncertain key, or of its factor"
    )
    uncertain_sigma: Floats | None = _uncertain("1 sigma, from its prior and the data")
    uncertain_prior_sigma: Floats | None = _uncertain("1 sigma, from its prior alone")
    joint_covariance: Floats | None = output(
        "as in the keys",
        "covariance of the fitted keys, followed by the uncertain keys",
        "key",
        "key",
        optional=True,
    )

    time_s: Floats = output("s", "time of each sample from the start", "time_s", shared=True)
    epoch: NDArray[np.str_] | None = output(
        "1", "the start in UTC, if the settings or the orbit give one", shared=True, optional=True
    )
    fitted_until_s: Floats = output("s", "the last sample fitted; later ones are predicted")
    predictable_until_s: Floats = output(
        "s", "until when the fitted motion is not chaotic; infinite if throughout the span"
    )
    rate_predictable_until_s: Floats = output(
        "s", "predictability horizon of the spin rate and period alone"
    )
    axis_predictable_until_s: Floats = output("s", "predictability horizon of the spin axis alone")
    band_until_s: dict[str, Floats] = output(
        "s",
        "when the band ends: at the predictability horizon, or once an angle's sigma passes "
        "20 deg; otherwise infinite",
    )
    fitted_past_horizon: NDArray[np.int8] = output(
        "1", "1 if samples had to be fitted beyond their quantity's horizon, so that the fit fails"
    )
    momentum_error: Floats = output(
        "1", "the method's relative error by the end of the span; NaN without torques"
    )
    measured: dict[str, Floats] = _each("the telemetry; NaN where blank", "time_s", shared=True)
    fitted: dict[str, Floats] = _each("the model at each sample", "time_s")
    fitted_sigma: dict[str, Floats] = _each(
        "1 sigma of the model; NaN once unpredictable", "time_s"
    )
    residual: dict[str, Floats] = _each("measured minus fitted", "time_s")
    noise: dict[str, Floats] = _each("1 sigma that weighs a sample; NaN if not fitted", "time_s")
    residual_rms: dict[str, Floats] = _each("root mean square of the residuals used")
    averaging_rms: dict[str, Floats] = _each("how far the averaged model is from the direct one")
    forecast_rms: dict[str, Floats] = _each("rms error at the samples after fitted_until_s")
    forecast_sigma: dict[str, Floats] = _each("rms of fitted_sigma at those samples")
    forecast_share: dict[str, Floats] = output(
        "1", "share of the forecast errors within 2 sigma of band and scatter together"
    )

    channel: NDArray[np.str_] | None = output(
        "1", "wx, wy and wz, or spin_rate", "channel", shared=True, optional=True
    )
    measured_deg_s: Floats | None = _rates("the telemetry; NaN where it is blank", shared=True)
    fitted_deg_s: Floats | None = _rates("the model at each sample")
    residual_deg_s: Floats | None = _rates("measured minus fitted")
    noise_deg_s: Floats | None = _rates("1 sigma that weighs a sample; NaN if it is not fitted")
    phase_followed: NDArray[np.int8] = output(
        "1", "1 if the model follows each turn, 0 if it ignores the phase", shared=True
    )
    residual_rms_deg_s: Floats | None = _rate("root mean square of the residuals used")
    averaging_rms_deg_s: Floats | None = _rate(
        "how far the averaged model is from the direct one; 0 if they were not compared"
    )
    reduced_chi_square: Floats = output("1", "near 1 if the residuals are as large as the noise")
    residual_autocorrelation: Floats = output(
        "1", "correlation of successive residuals; 0 for white noise"
    )
    sigma_factor: Floats = output("1", "how far the residuals exceed white noise as weighted")
    values_used: NDArray[np.int64] = output("1", "measured values that were fitted")
    outliers: NDArray[np.int64] = output("1", "measured values left out as outliers")

    curve_time_s: Floats = output("s", "the output times of the span", "curve", shared=True)
    curve: dict[str, Floats] = _each("the model over the span", "curve")
    curve_sigma: dict[str, Floats] = _each("1 sigma of the model; NaN once unpredictable", "curve")
    curve_deg_s: Floats | None = _rate(
        "the model over the span; its mean unless phase_followed", "curve", "channel"
    )

    band_source: NDArray[np.str_] = output(
        "1", "the sources of error that the band includes", "source", shared=True
    )
    band_part: dict[str, Floats] = _each(
        "the 1 sigma that each source brings; their squares sum to that of curve_sigma",
        "curve",
        "source",
    )
    imperfect_probability: Floats = output(
        "1",
        "probability that the residuals hold correlated noise and drift, and not white noise alone",
    )
    record_cut_s: Floats = output("s", "earlier cuts, from which later samples are forecast", "cut")
    record_error: dict[str, Floats] = _each(
        "measured minus the forecast from each cut; NaN unless after it and fitted", "cut", "time_s"
    )
    record_sigma: dict[str, Floats] = _each("the 1 sigma of that forecast", "cut", "time_s")
    record_ratio: dict[str, Floats] = output(
        "1",
        "rms of the forecast errors, divided by band and scatter together; near 1 if the "
        "band holds",
        "cut",
    )
    record_share: dict[str, Floats] = output(
        "1", "share of the forecast errors within 2 sigma of band and scatter together", "cut"
    )

    search_value: Floats = output(_KEYED, "the points of the global search", "trial", "parameter")
    search_misfit: Floats | None = output(
        "1",
        "mean absolute residual of each trial over the noise, unless all data are rates",
        "trial",
        optional=True,
    )
    search_misfit_deg_s: Floats | None = _rate(
        "mean absolute residual of each trial; NaN if it failed or was given up", "trial"
    )
    solution_value: Floats = output(
        _KEYED, "where least squares ended from each start, best first", "start", "parameter"
    )
    solution_excess: Floats = output(
        "1", "chi-square of each solution, above that of the best", "start"
    )
    converged: NDArray[np.int8] = output("1", "0 if least squares did not converge")
    explained: NDArray[np.int8] = output("1", "0 if the residuals are more than noise")
    explains_nothing: NDArray[np.int8] | None = output(
        "1", "1 if the data vary by more than noise, and the residuals as much", optional=True
    )
    propagations: NDArray[np.int64] = output("1", "cases that were propagated")

    def datasets(self) -> dict[str, Dataset]:
        return {
            name: replace(item, units=units_of(name)) if item.units == _NAMED else item
            for name, item in super().datasets().items()
        }

    @property
    def values(self) -> dict[str, Any]:  # type: ignore[override]
        """The estimates by key, as overrides for a scenario."""
        found = dict(zip(self.parameter.tolist(), self.estimate.T.tolist(), strict=True))
        if self.quaternion is not None:
            found = {key: value for key, value in found.items() if key not in ROTATION_KEYS}
            found[QUATERNION] = self.quaternion.tolist()
        return found
