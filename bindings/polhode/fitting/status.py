"""A fit's status: the outputs that a failed fit withholds, and the warnings of a good one."""

from typing import Any

import numpy as np

from polhode.core.quantity import Floats
from polhode.core.status import Status
from polhode.core.warn import warn_once

_FORECAST_SHARE = 0.75  # within two sigma, where 0.95 is due
_WITHHELD = (
    *("estimate", "sigma", "interval", "covariance", "correlation", "averaging_shift"),
    *("curve", "curve_sigma", "curve_deg_s", "fitted_sigma"),
    *("forecast_rms", "forecast_sigma", "forecast_share"),
)
_AT_SAMPLES = ("fitted", "fitted_deg_s", "residual", "residual_deg_s")


def with_status(found: dict[str, Any], keys: list[str], time_s: Floats) -> dict[str, Any]:
    """One case's outputs, with their status. A failed fit keeps only what shows how it failed."""
    found = dict(found)
    chaotic = found["predictable_until_s"] < found["fitted_until_s"]
    if found.pop("gross_misfit") or chaotic:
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
            "the model does not explain the data where `explained` is 0: the sigmas were widened, "
            "but a wrong model can be wrong by more"
        )
    for key in np.array(keys)[found["determined"] == 0]:
        warn_once(f"the data do not determine {key}: its estimate rests on its bounds")
    for key in np.array(keys)[found["ambiguous"] == 1]:
        warn_once(f"another value of {key} fits as well and widens its sigma: see solution_value")
    if np.isfinite(found["predictable_until_s"]):
        warn_once(
            "the fitted motion is chaotic from predictable_until_s on: later samples are not "
            "fitted, and the curve there is one of many and has no band"
        )
    for name, share in found["forecast_share"].items():
        if share < _FORECAST_SHARE:
            warn_once(f"the samples of {name} that were not fitted stray from the predicted band")
