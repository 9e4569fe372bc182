"""For how long each quantity of a fit can be predicted, and so be fitted and have a band."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from polhode.core.quantity import Floats
from polhode.estimation.mapping import RATE_KINDS
from polhode.estimation.measurements import Measurements
from polhode.fitting.result import WIDEST_BAND_DEG

_ANGLES = ("axis", "quaternion", "sun_angle")


def _horizon_s(found: Mapping[str, Any], kind: str, follow_phase: bool) -> float:
    """Whatever is followed turn by turn needs both the rate and the axis."""
    if kind == "axis":
        return float(found["axis_predictable_until_s"])
    if kind in RATE_KINDS and not follow_phase:
        return float(found["rate_predictable_until_s"])
    return float(found["predictable_until_s"])


def horizon_passed_s(found: Mapping[str, Any], data: Measurements, follow_phase: bool) -> float:
    """The earliest horizon that samples of its own quantity pass; infinite if none do."""
    horizons = (
        (_horizon_s(found, sensor.name, follow_phase), data.time_s[rows[-1]])
        for sensor, rows, _ in data.by_sensor()
    )
    return min((horizon for horizon, last_s in horizons if horizon < last_s), default=np.inf)


def within_horizons(
    found: Mapping[str, Any], whole: Measurements, curve_time_s: Floats, follow_phase: bool
) -> dict[str, Any]:
    """`fitted_sigma` and `curve_sigma` with NaN where they mean nothing, and `band_until_s`."""
    times = {"fitted_sigma": whole.time_s, "curve_sigma": curve_time_s}
    bands: dict[str, Any] = {name: {} for name in (*times, "band_until_s")}
    for sensor, _, _ in whole.by_sensor():
        kind, channels = sensor.name, sensor.channels
        until_s = np.fmin(_horizon_s(found, kind, follow_phase), np.inf)
        wide = {name: np.zeros(len(time_s), bool) for name, time_s in times.items()}
        for name, time_s in times.items() if kind in _ANGLES else ():
            wide[name] = np.any([found[name][each] > WIDEST_BAND_DEG for each in channels], axis=0)
            # An angle wraps, so a band that has been this wide may narrow again by chance.
            lost = wide[name] & (time_s > found["fitted_until_s"])
            if lost.any():
                until_s = min(until_s, _last_before(times, time_s[lost][0]))
        for channel in channels:
            bands["band_until_s"][channel] = until_s
            for name, time_s in times.items():
                no_band = wide[name] | (time_s > until_s)
                bands[name][channel] = np.where(no_band, np.nan, found[name][channel])
    return bands


def _last_before(times: Mapping[str, Floats], time_s: float) -> float:
    return max(each[each < time_s].max(initial=0.0) for each in times.values())
