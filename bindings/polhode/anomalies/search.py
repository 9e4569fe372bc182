"""The observations from which a break is located, and their covariance."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, StrictBool, StrictFloat, field_validator, model_validator

from polhode.anomalies.uncertainty import ModelUncertainty, Tolerance
from polhode.core.errors import InputError, require
from polhode.core.geometry import dot, outer, require_direction, toward, transverse_axes, unit
from polhode.core.model import Model
from polhode.core.quantity import Floats, Positive, Quantity, Vector3, floats, per_case
from polhode.estimation.mapping import TelemetryFile
from polhode.estimation.sensors.sun_sensor import SunSensor
from polhode.time.instants import Epoch

OBSERVATIONS = ("spin_axis", "cm_shift_m", "spin_rate_change_deg_s", "telemetry")
_UNOBSERVED_SIGMA_M = 1e12


class GyroSamples(Model):
    """Gyro telemetry given as numbers."""

    time_s: list[float]
    """The times of the samples, in rising order."""
    rate_deg_s: list[list[float]]
    """The three body rates at each time."""


class BreakSearch(Model):
    """The observations from which a break is located. The spacecraft is as it was before."""

    spin_axis: Vector3 | None = None
    """The observed major principal axis, in the body frame. Its length and sign do not matter."""
    spin_axis_sigma_deg: Positive | None = None
    """1 sigma of each transverse component of an observed axis."""
    spin_axis_before: Vector3 | None = None
    """The axis before the event. With it, only the change counts, so a standing bias cancels."""
    spin_axis_before_sigma_deg: Annotated[ArrayLike, Quantity(at_least=0)] | None = None
    """1 sigma of `spin_axis_before`, if it differs from `spin_axis_sigma_deg`."""
    cm_shift_m: Vector3 | None = None
    """The centre of mass after the event minus that before it, as from two Doppler estimates."""
    cm_shift_sigma_m: Annotated[ArrayLike, Quantity((3,), at_least=0)] | None = None
    """1 sigma of each component of `cm_shift_m`; 0 for a component that was not observed."""
    spin_rate_deg_s: Positive | None = None
    """The spin rate before the event. With it, the result has the rate afterwards."""
    spin_rate_change_deg_s: Annotated[ArrayLike, Quantity()] | None = None
    """The settled spin rate after the event minus that before it. Needs `spin_rate_deg_s`."""
    spin_rate_change_sigma_deg_s: Positive | None = None
    """1 sigma of `spin_rate_change_deg_s`."""
    telemetry: Path | GyroSamples | TelemetryFile | list[Path | TelemetryFile] | None = None
    """Gyro rates or sun pulses while the spacecraft rings: a file, a mapping of its columns as in
    a fit, a list of those for several passes, or the gyro's samples themselves."""
    event_time_s: float | None = None
    """The approximate time of the event, on the telemetry's clock. By default it is found from the
    telemetry."""
    epoch: Epoch | None = None
    """The date at which the telemetry's clock is zero. If the telemetry has dates, it is by default
    the first of them."""
    attitude: Annotated[list[StrictFloat], Field(min_length=4, max_length=4)] | None = None
    """The approximate quaternion from the body to GCRS before the event; it needs `epoch`. It gives
    the Sun angle, without which sun pulses cannot tell opposite booms apart."""
    sun_sensor: SunSensor = Field(default_factory=SunSensor)
    """The orientation of the sun sensor's slit in the body."""
    uncertain: ModelUncertainty = Field(default_factory=ModelUncertainty)
    """The assumed tolerance of each group of keys. `[uncertain]` overrides them key by key."""
    exact_description: StrictBool = False
    """Set every tolerance that you do not give to 0, in place of its assumed default."""
    gyro_alignment_sigma_deg: Tolerance | None = None
    """Takes the place of the same key of `uncertain`."""
    gyro_scale_sigma: Annotated[float, Field(ge=0, lt=1)] | None = None
    """Takes the place of the same key of `uncertain`."""
    anomalies: list[Literal["break", "stuck"]] = Field(default=["break"])
    """What may have happened to one boom: it broke, or it stopped short in deployment."""
    booms: list[str] | None = None
    """The booms that may have broken; all, unless given."""
    no_break_prior: Annotated[ArrayLike, Quantity(at_least=0, below=1)] = 0.5
    """The prior probability of no damage. The rest is spread evenly over the booms' length."""
    max_misfit_sigma: Positive = 5.0
    """The largest residual, in standard deviations, at which a single break is accepted as
    fitting."""

    @field_validator("telemetry", mode="before")
    @classmethod
    def _as_tables(cls, given: Any) -> Any:
        """Validate each mapping here, since the union would only say that it is not a path."""
        if isinstance(given, list):
            return [cls._as_tables(each) for each in given]
        if not isinstance(given, Mapping):
            return given
        return GyroSamples(**given) if "rate_deg_s" in given else TelemetryFile(**given)

    @model_validator(mode="before")
    @classmethod
    def _with_tolerances(cls, given: Any) -> Any:
        """Write out the tolerances in force, so that a stored scenario states them."""
        if not isinstance(given, Mapping):
            return given
        own = given.get("uncertain", {})
        if isinstance(own, ModelUncertainty):
            own = {name: getattr(own, name) for name in own.model_fields_set}
        if not isinstance(own, Mapping):
            return given
        exact = given.get("exact_description") is True
        zeros = dict.fromkeys(ModelUncertainty.model_fields if exact else (), 0.0)
        gyro = ("gyro_alignment_sigma_deg", "gyro_scale_sigma")
        direct = {key: given[key] for key in gyro if given.get(key) is not None}
        return {**given, "uncertain": {**zeros, **own, **direct}} if zeros or direct else given

    @model_validator(mode="after")
    def _check_axes(self) -> Self:
        for key in ("spin_axis", "spin_axis_before"):
            if (axis := getattr(self, key)) is not None:
                require_direction(axis, key)
        if self.attitude is not None:
            require(any(self.attitude), "attitude", str(self.attitude), "must not be zero")
        require(self.booms != [], "booms", self.booms, "must name at least one boom")
        require(self.telemetry != [], "telemetry", self.telemetry, "must name at least one file")
        require("break" in self.anomalies, "anomalies", str(self.anomalies), 'must hold "break"')
        return self

    def check_observed(self) -> None:
        """Refuse a search that lacks an observation, or gives only part of one."""
        if not self.observations:
            raise InputError(f"is required, or one of {', '.join(OBSERVATIONS[1:])}", "spin_axis")
        for key, other in (
            ("spin_axis_sigma_deg", "spin_axis"),
            ("spin_axis", "spin_axis_sigma_deg"),
            ("spin_axis", "spin_axis_before"),
            ("spin_rate_change_deg_s", "spin_rate_change_sigma_deg_s"),
            ("spin_rate_change_sigma_deg_s", "spin_rate_change_deg_s"),
            ("spin_rate_deg_s", "spin_rate_change_deg_s"),
            ("epoch", "attitude"),
            ("cm_shift_m", "cm_shift_sigma_m"),
            ("cm_shift_sigma_m", "cm_shift_m"),
            ("spin_axis_before", "spin_axis_before_sigma_deg"),
        ):
            if getattr(self, key) is None and getattr(self, other) is not None:
                raise InputError(f"is required with {other}", key)

    @property
    def observations(self) -> list[str]:
        """Which of the `OBSERVATIONS` are given."""
        return [key for key in OBSERVATIONS if getattr(self, key) is not None]

    @property
    def before_sigma_deg(self) -> Floats:
        """1 sigma of the axis before the event."""
        own = self.spin_axis_before_sigma_deg
        return np.asarray(self.spin_axis_sigma_deg if own is None else own, float)


def transverse(axis: Floats, reference: Floats) -> Floats:
    """The two components of a spin axis across the reference axis: what the search compares."""
    return np.stack([dot(axis, across) for across in transverse_axes(reference)], axis=-1)


def observation(search: BreakSearch, reference: Floats, cases: int) -> tuple[Floats, Floats]:
    """Each case's observed vector (the axis, then any CM shift) and its covariance."""
    size = 2 if search.cm_shift_m is None else 5
    observed, noise = np.zeros((cases, size)), np.zeros((cases, size, size))
    for axis, sign in ((search.spin_axis, 1.0), (search.spin_axis_before, -1.0)):
        if axis is not None:
            sigma_deg = search.spin_axis_sigma_deg if sign > 0 else search.before_sigma_deg
            tilt = transverse(toward(unit(axis), reference), reference)
            variance = np.radians(np.asarray(sigma_deg, float))[..., None, None] ** 2
            observed[:, :2] += sign * tilt
            # Noise across a tilted axis is foreshortened; at 90 deg only its second order remains.
            noise[:, :2, :2] += variance * ((1 + variance) * np.eye(2) - outer(tilt, tilt))
    if search.cm_shift_m is not None and search.cm_shift_sigma_m is not None:
        sigma = per_case(search.cm_shift_sigma_m, cases, (3,))
        observed[:, 2:] = search.cm_shift_m
        noise[:, 2:, 2:] = np.where(sigma, sigma, _UNOBSERVED_SIGMA_M)[..., None] ** 2 * np.eye(3)
    return observed, noise


def whitening(covariance: Floats) -> Floats:
    """The lower triangular matrix that makes errors of this covariance independent, of sigma 1."""
    return floats(np.linalg.inv(np.linalg.cholesky(covariance)))
