"""The result of a propagation."""

from collections.abc import Container
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats
from polhode.core.result import Result, output

_MEAN = "; its mean over spin and nutation where phase_known is 0"
_ELEMENT = "; osculating unless the orbit is followed in mean elements"
_SAMPLED = "; NaN in cases that propagate.error_cases leaves out"
_NAN = "; NaN where phase_known is 0"
_SPARE = "; NaN after a case's last slew"
ALIGNMENT = ("field_angle_deg", "libration_deg")
HORIZONS = ("predictable_until_s", "rate_predictable_until_s", "axis_predictable_until_s")
_OF_RATE = ("spin_rate_deg_s", "spin_period_s", "energy_j")
_OF_AXIS = ("ra_deg", "dec_deg", "drift_deg", "sun_angle")
_OF_BOTH = (
    *("momentum_n_m_s", "rate_deg_s", "nutation", "quaternion", "spin_axis", "torque_n_m"),
    *("magnetometer", "slug_rate", "boom_direction", "fuel_kg", "fuel_used", "slew_count"),
    *("field_angle", "libration"),
)
_optional = partial(output, optional=True)
_label = partial(output, shared=True, optional=True)


def follows_attitude(dataset: str) -> bool:
    """Whether a dataset, or a reduction of it, is lost to chaos. Those of the orbit are not."""
    return dataset.startswith((*_OF_RATE, *_OF_AXIS, *_OF_BOTH))


def horizon_name(dataset: str, stored: Container[str]) -> str:
    """The horizon of a dataset or of a reduction of it; the earliest if its own is not stored."""
    for name, own in zip(HORIZONS[1:], (_OF_RATE, _OF_AXIS), strict=True):
        if dataset.startswith(own) and name in stored:
            return name
    return HORIZONS[0]


def _series(units: str, description: str, *dims: str) -> Any:
    return output(units, description, "time_s", *dims)


def _extra(units: str, description: str, *dims: str) -> Any:
    return output(units, description, "time_s", *dims, optional=True)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SpinHistory(Result):
    """The motion at each output time. Outputs after a case has ended are NaN.

    Averaging loses the phases of spin and nutation, and so does an attitude error of over 10 deg.
    From then on `phase_known` is 0, and what oscillates is given as its mean. With `auto`, its
    least and greatest value are in an envelope. A body that a strong torque or a device governs has
    no such mean, and keeps its own values, as one of its possible histories.
    """

    time_s: Floats = output("s", "time from the start", "time_s", shared=True)
    epoch: NDArray[np.str_] | None = _label(
        "1", "the start in UTC, if the settings or the orbit give one"
    )
    end_time_s: Floats = output(
        "s", "when the case ended: with the span, at re-entry, or on failing"
    )
    momentum_n_m_s: Floats = _series(
        "N m s", "angular momentum in GCRS, slug and wheels included", "xyz"
    )
    energy_j: Floats = _series("J", "rotational energy, slug included")
    rate_deg_s: Floats = _series("deg/s", "body rate" + _MEAN, "xyz")
    spin_rate_deg_s: Floats = _series("deg/s", "size of the body rate" + _MEAN)
    spin_axis: Floats = _series(
        "1", "principal axis that the momentum circles, at its end nearest the nominal axis", "xyz"
    )
    spin_sense: Floats = _series("1", "+1 if the body turns right-handed about spin_axis, else -1")
    nutation_deg: Floats = _series("deg", "angle from that axis to the body's momentum" + _MEAN)
    quaternion: Floats = _series("1", "attitude, scalar last, from body to GCRS" + _NAN, "xyzw")
    slug_rate_deg_s: Floats = _series("deg/s", "the slug's rate relative to the body" + _NAN, "xyz")
    principal_moments_kg_m2: Floats = output("kg m2", "principal moments, major first", "principal")
    principal_axes: Floats = output("1", "principal axes in the body frame", "principal", "xyz")

    spin_period_s: Floats | None = _extra("s", "360 deg over spin_rate_deg_s; infinite at rest")
    ra_deg: Floats | None = _extra("deg", "right ascension of the momentum in GCRS; NaN at rest")
    dec_deg: Floats | None = _extra("deg", "declination of the momentum in GCRS; NaN at rest")
    drift_deg: Floats | None = _extra(
        "deg", "angle from the momentum at time zero to the momentum, slews included; NaN at rest"
    )

    sun_angle_deg: Floats | None = _extra(
        "deg", "angle between the momentum and the line from the spacecraft to the Sun; NaN at rest"
    )
    sun_angle_range_deg: Floats | None = _optional(
        "deg", "least and greatest Sun angle of the run, between the outputs too", "bound"
    )
    sun_direction: Floats | None = _extra(
        "1", "unit vector from the spacecraft to the Sun, in GCRS", "xyz"
    )
    sunlit_fraction: Floats | None = _extra("1", "share of the Sun's disc that is not eclipsed")
    eclipse_count: Floats | None = _extra("1", "eclipses begun so far, partial ones included")
    shadow_time_s: Floats | None = _extra("s", "time spent so far in the umbra and the penumbra")
    longest_eclipse_s: Floats | None = _extra("s", "longest eclipse so far, with its penumbra")

    fuel_kg: Floats | None = _extra("kg", "fuel that is left, if there are manoeuvres")
    fuel_used_kg: Floats | None = _extra("kg", "fuel that the manoeuvres have used so far")
    slew_count: Floats | None = _extra("1", "slews so far, scheduled or not")
    slew_time_s: Floats | None = _optional("s", "time of each slew" + _SPARE, "slew")
    slew_angle_deg: Floats | None = _optional("deg", "angle of each slew" + _SPARE, "slew")
    slew_fuel_kg: Floats | None = _optional("kg", "fuel used by each slew" + _SPARE, "slew")

    phase_known: NDArray[np.int8] = _series(
        "1", "1 until the spin is first averaged, or the attitude's estimated error passes 10 deg"
    )
    averaged_fraction: Floats = _series(
        "1", "share of the span since the last output that was averaged; the rest kept the phase"
    )
    direct_steps: NDArray[np.int64] = output("1", "steps of direct integration, with rejected ones")
    split_steps: NDArray[np.int64] | None = _optional(
        "1", "steps of free motion between kicks of the torque"
    )
    averaged_steps: NDArray[np.int64] = output("1", "steps of the averaged equations")

    momentum_error: Floats | None = _extra(
        "1", "estimated error of the momentum so far, relative to its size" + _SAMPLED
    )
    rate_error: Floats | None = _extra(
        "1", "estimated relative error of the momentum's magnitude, and of the spin rate" + _SAMPLED
    )
    attitude_error_deg: Floats | None = _extra(
        "deg", "estimated error of the quaternion so far" + _SAMPLED
    )
    predictable_until_s: Floats | None = _optional(
        "s",
        "predictability horizon: the time until which runs whose initial rates differ by 1e-4 "
        "stay within 10 % of the momentum; infinite if they always do" + _SAMPLED,
    )
    rate_predictable_until_s: Floats | None = _optional(
        "s", "predictability horizon of the spin rate and period alone" + _SAMPLED
    )
    axis_predictable_until_s: Floats | None = _optional(
        "s", "predictability horizon of the direction of the momentum alone" + _SAMPLED
    )
    spin_sense_known: NDArray[np.int8] | None = _extra(
        "1", "0 once the separatrix was crossed without the phase: spin_sense is then unpredictable"
    )
    averaging_error: Floats | None = _extra(
        "1", "estimate of the error that averaging has added, relative to the momentum"
    )
    rate_envelope_deg_s: Floats | None = _extra(
        "deg/s", "least and greatest body rate", "xyz", "bound"
    )
    spin_rate_envelope_deg_s: Floats | None = _extra(
        "deg/s", "least and greatest size of the body rate", "bound"
    )
    nutation_envelope_deg: Floats | None = _extra(
        "deg", "least and greatest nutation angle", "bound"
    )

    boom_names: NDArray[np.str_] | None = _label(
        "1", "name of each boom, unless they are frozen", "booms"
    )
    boom_root_m: Floats | None = _optional("m", "root of each boom", "booms", "xyz")
    boom_direction: Floats | None = _extra(
        "1", "unit vector from root to tip, in body axes", "booms", "xyz"
    )
    boom_length_m: Floats | None = _extra("m", "length that stands out from the root", "booms")
    settled_from_s: Floats | None = _optional(
        "s", "since when the booms have been settled and frozen; infinite if they swing at the end"
    )

    ballistic_coefficient_kg_m2: Floats | None = _optional(
        "kg/m2", "m / (Cd A) of an orbit that decays, given or derived"
    )
    perigee_km: Floats | None = _extra("km", "height of perigee" + _ELEMENT)
    apogee_km: Floats | None = _extra("km", "height of apogee" + _ELEMENT)
    raan_deg: Floats | None = _extra("deg", "right ascension of the ascending node" + _ELEMENT)
    arg_perigee_deg: Floats | None = _extra("deg", "argument of perigee" + _ELEMENT)

    torque: NDArray[np.str_] | None = _label("1", "the torques that act", "torque")
    torque_n_m: Floats | None = _extra(
        "N m", "each torque in the body frame" + _MEAN, "torque", "xyz"
    )
    torque_envelope_n_m: Floats | None = _extra(
        "N m", "least and greatest of each torque", "torque", "xyz", "bound"
    )
    user_torque: NDArray[np.str_] | None = _label("1", "the user's own torques", "user_torque")
    user_torque_source: NDArray[np.str_] | None = _label(
        "1", "Python source of each user torque", "user_torque"
    )
    magnetometer_nt: Floats | None = _extra(
        "nT", "simulated geomagnetic field in the body frame" + _MEAN, "xyz"
    )
    magnetometer_envelope_nt: Floats | None = _extra(
        "nT", "least and greatest field", "xyz", "bound"
    )
    field_angle_deg: Floats | None = _extra(
        "deg", "angle between the permanent dipole and the geomagnetic field; NaN once averaged"
    )
    libration_deg: Floats | None = _extra(
        "deg", "the greatest such angle that the swing's energy allows; 180 in a tumble"
    )

    shape_triangles_m: Floats | None = _optional(
        "m", "the outer surface, for a picture", "facet", "corner", "xyz"
    )
    shape_shaded: NDArray[np.int8] | None = _optional(
        "1", "1 where other parts hide a facet from shape_shaded_from", "facet"
    )
    shape_shaded_from: Floats | None = _optional("1", "the direction with the most shade", "xyz")
    shape_cm_m: Floats | None = _optional("m", "the centre of mass", "xyz")
    medium: NDArray[np.str_] | None = _label("1", "air or sun", "medium")
    map_longitude_deg: Floats | None = _label(
        "deg", "longitude of a direction in the body, from +X toward +Y", "longitude"
    )
    map_latitude_deg: Floats | None = _label(
        "deg", "latitude of a direction in the body, toward +Z", "latitude"
    )
    torque_map_m3: Floats | None = _optional(
        "m3",
        "torque over rho u^2 in flight toward a direction, or over the pressure of light from it",
        *("medium", "latitude", "longitude", "xyz"),
    )
    stable_direction: Floats | None = _optional(
        "1",
        "directions of flight or of the Sun that the torque restores; spare rows are NaN",
        "medium",
        "stable",
        "xyz",
    )

    check_time_s: Floats | None = _label(
        "s", "start and end of each window rerun directly", "window", "bound"
    )
    check_momentum_error: Floats | None = _optional(
        "1", "relative difference from the direct rerun at the window's end", "window"
    )
    check_energy_error: Floats | None = _optional(
        "1", "relative difference in energy from the direct rerun", "window"
    )

    def without(self, cases: NDArray[np.bool_]) -> Self:
        """The same, with NaN for every number of these cases."""
        blanked = {
            name: np.where(cases, np.nan, value.T).T
            for name, value, about in self._outputs()
            if not about["shared"] and value.dtype.kind == "f"
        }
        return replace(self, **blanked)
