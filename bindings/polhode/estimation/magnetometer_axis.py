"""The spin axis from a magnetometer and IGRF.

Spin leaves the field's component along the spin axis unchanged. That component, read in the body,
equals the inertial axis dotted with the IGRF field, whose direction turns as the orbit goes round.
"""

import os
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polhode.attitude.environments import require_environment
from polhode.core.errors import InputError
from polhode.core.geometry import sky_angles_deg
from polhode.core.quantity import Floats, Quantity
from polhode.core.result import Result, keeping_warnings, output
from polhode.environment.atmosphere import Atmosphere
from polhode.environment.geomagnetic import magnetic_field
from polhode.environment.orbits import Orbit, orbit_states
from polhode.environment.orbits.base import time_zero
from polhode.estimation.axis_fit import fit_axis
from polhode.estimation.telemetry import read_observable
from polhode.formats.text import FilePath
from polhode.time.instants import (
    Instant,
    Time,
    add_seconds,
    elapsed_seconds,
    format_times,
    parse_times,
    seconds_since,
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MagnetometerAxis(Result):
    """The spin axis, with one case for each window that has samples."""

    time_utc: NDArray[np.str_] = output("", "The mean time of the samples")
    axis: Floats = output("1", "The spin axis in GCRS", "xyz")
    right_ascension_deg: Floats = output("deg", "The axis's right ascension")
    declination_deg: Floats = output("deg", "The axis's declination")
    sigma_deg: Floats = output("deg", "1 sigma along the error ellipse's long axis")
    covariance: Floats = output("1", "Covariance of the unit vector", "xyz", "xyz2")
    bias_nt: Floats = output("nT", "The sensor's offset along the spin axis")
    scale: Floats = output("1", "The sensor's gain, times the cosine of the nutation angle")
    residual_nt: Floats = output("nT", "Root mean square of the residuals")
    samples: NDArray[np.int64] = output("1", "Samples used")
    rejected: NDArray[np.int64] = output("1", "Samples left out as blank or as outliers")


@keeping_warnings
def magnetometer_axis(
    telemetry: FilePath | tuple[ArrayLike, ArrayLike],
    orbit: Orbit,
    *,
    body_axis: ArrayLike,
    atmosphere: Atmosphere | None = None,
    epoch: Time | None = None,
    window_s: float | None = None,
    fit_bias: bool = True,
    fit_scale: bool = True,
) -> MagnetometerAxis:
    """Find where a spinning body's axis points in GCRS.

    Args:
        telemetry: A CSV with `time` (dates) or `time_s`, and `bx_nt`, `by_nt`, `bz_nt`; or a pair
            of times (dates, or seconds) and body-frame fields `[n, 3]` in nanotesla.
            Dates are in UTC unless they state a scale.
        orbit: Where the samples were taken.
        body_axis: The spin axis in the sensor's frame.
        atmosphere: For an orbit that decays.
        epoch: What times in seconds count from; by default the orbit's epoch.
        window_s: Solve for each span of this length on its own, to follow an axis that moves.
        fit_bias: Also solve for the sensor's offset along the axis.
        fit_scale: Also solve for its gain. False states that the gain is exactly 1, and that the
            body does not nutate.

    Returns:
        The axis. A window with too few samples has `Status.NO_DATA`; one in which the field does
        not turn enough to single out one direction has `Status.NO_FIT`.
    """
    require_environment(orbit, atmosphere, needed=True)
    along = Quantity((3,)).check(body_axis, "body_axis")
    if along.ndim != 1 or not along.any():
        raise InputError(f"= {along.tolist()}: must be one direction", "body_axis")
    zero = time_zero(epoch, orbit)
    if orbit.own_epoch() is None:
        if zero is None:
            raise InputError("is required to join the orbit with measurements", "orbit.epoch")
        orbit = orbit.replace(epoch=zero)
    if isinstance(telemetry, str | os.PathLike):
        telemetry = read_observable(telemetry, "magnetometer")
    times, field_nt = telemetry
    instants = _instants(times, zero)
    field_nt = np.asarray(field_nt, dtype=np.float64)
    if instants.ndim != 1 or not instants.size or field_nt.shape != (len(instants), 3):
        problem = f"needs n times and n x 3 fields, but has {instants.shape} and {field_nt.shape}"
        raise InputError(problem, "telemetry")
    order = np.argsort(instants, kind="stable")
    instants, field_nt = instants[order], field_nt[order]
    reference_nt = 1e9 * magnetic_field(instants, orbit_states(orbit, instants, atmosphere)[0])
    present = np.asarray(np.isfinite(field_nt).all(axis=1))
    _check_strength(field_nt[present], reference_nt[present])

    seconds = seconds_since(instants[0], instants)
    span = np.inf if window_s is None else Quantity(above=0).check(window_s, "window_s")
    edges = np.r_[0, np.flatnonzero(np.diff(seconds // span)) + 1, len(seconds)]
    picks = [start + np.flatnonzero(present[start:stop]) for start, stop in pairwise(edges)]
    along = along / np.linalg.norm(along)
    fits = [
        fit_axis(seconds[k], reference_nt[k], field_nt[k] @ along, fit_bias, fit_scale)
        for k in picks
    ]
    status, used, *numbers = zip(*fits, strict=True)
    axis, covariance, bias, scale, rms = map(np.array, numbers)
    samples = np.array([each.sum() for each in used])
    middles = add_seconds(instants[0], np.add.reduceat(seconds, edges[:-1]) / np.diff(edges))
    widest = np.linalg.eigvalsh(np.nan_to_num(covariance))[:, -1]
    right_ascension, declination = sky_angles_deg(axis)
    result = MagnetometerAxis(
        status=np.array(status, dtype=np.int8),
        time_utc=format_times(middles, digits=0),
        axis=axis,
        right_ascension_deg=right_ascension,
        declination_deg=declination,
        sigma_deg=np.where(np.isnan(rms), np.nan, np.degrees(np.sqrt(widest))),
        covariance=covariance,
        bias_nt=bias,
        scale=scale,
        residual_nt=rms,
        samples=samples,
        rejected=np.diff(edges) - samples,
    )
    return result.case(0) if window_s is None else result


def _instants(times: Any, zero: Instant | None) -> Any:
    if (seconds := elapsed_seconds(times)) is not None:
        return add_seconds(zero, seconds)
    try:
        return parse_times(times)
    except InputError as error:
        raise error.under("telemetry") from None


def _check_strength(field_nt: Floats, reference_nt: Floats) -> None:
    """The field's strength needs no attitude, so it reveals a wrong unit or a wrong orbit."""
    if len(field_nt):
        ratio = np.median(np.linalg.norm(field_nt, axis=1) / np.linalg.norm(reference_nt, axis=1))
        if not 1 / 3 < ratio < 3:
            problem = f"is {ratio:.3g} times as strong as IGRF; check its unit and the orbit"
            raise InputError(problem, "telemetry")
