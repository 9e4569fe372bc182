"""The `[doppler]` and `[doppler.simulation]` tables."""

import itertools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from polhode.core.errors import InputError, require
from polhode.core.geometry import norm, require_direction
from polhode.core.model import Model
from polhode.core.quantity import Fraction, NonNegative, Number, Positive, Quantity, Vector3, floats
from polhode.time.instants import Epoch, parse_time

Shift = Annotated[ArrayLike, Quantity(at_least=0, at_most=1e-4)]

ATTITUDE_KEYS = (
    "spin_rate_deg_s",
    "momentum_direction",
    "spin_phase_deg",
    "nutation_deg",
    "inertia_ratio",
)
TRACKING_KEYS = ("duration_s", "step_s", "channels", "blocking_height_km", "beam_half_angle_deg")
SKIP_ADVICE = 'To skip such measurements, set doppler.gaps = "skip"'


class DopplerSimulation(Model):
    """A simulated receiver on a spinning spacecraft, and the truth that the filter should find."""

    cm_m: Vector3
    """The true centre of mass, in the body frame."""
    start: Epoch | None = None
    """The first epoch. With `doppler.arcs`, those are simulated instead."""
    duration_s: Annotated[ArrayLike, Quantity(above=0, at_most=1e9)] | None = None
    """How long the receiver runs."""
    step_s: Annotated[ArrayLike, Quantity(at_least=1e-3, at_most=1e6)] = 1.0
    """Time between epochs."""
    seed: Annotated[ArrayLike, Quantity(at_least=0, below=2**53)] = 0
    """A whole number that fixes every random draw. In a sweep, each case derives its own."""

    spin_rate_deg_s: Number = 18.6
    """Rate about the body's Z axis. `doppler.attitude` replaces this and the next four keys."""
    momentum_direction: Vector3 = (0.0, 0.0, 1.0)
    """Direction of the angular momentum, in GCRS."""
    spin_phase_deg: Number = 0.0
    """The spin angle about Z at the start of an arc."""
    nutation_deg: Annotated[ArrayLike, Quantity(at_least=0, below=90)] = 0.0
    """Angle between Z and the angular momentum."""
    inertia_ratio: Annotated[ArrayLike, Quantity(above=0, at_most=2)] = 5450 / 3240
    """Axial over transverse moment of inertia, which sets the nutation rate; MMS's by default."""

    channels: Annotated[ArrayLike, Quantity(at_least=1, at_most=12)] = 12
    """The most satellites tracked at once; the nearest in view are taken."""
    blocking_height_km: Annotated[ArrayLike, Quantity(at_least=0, at_most=1e4)] = 100.0
    """A signal that passes lower than this over the Earth is blocked."""
    beam_half_angle_deg: Annotated[ArrayLike, Quantity(above=0, at_most=180)] = 180.0
    """The largest angle from a GPS satellite's nadir at which its signal is received; the main lobe
    is about 23 deg."""

    noise: Shift = 1e-9
    """1 sigma of the white noise in the fractional Doppler shift."""
    outlier_fraction: Fraction = 0.0
    """The share of measurements that also get a gross error."""
    outlier_sigma: Shift = 1e-6
    """1 sigma of a gross error, as a fractional Doppler shift."""
    clock_drift: Annotated[ArrayLike, Quantity(at_least=-1e-4, at_most=1e-4)] = 0.0
    """How fast the receiver's clock runs, in seconds per second."""
    clock_drift_sigma: Shift = 0.0
    """1 sigma of the white change in that drift from epoch to epoch."""
    antenna_offsets_m: dict[str, Vector3] = Field(default_factory=dict)
    """The true minus the nominal position of an antenna, by name."""
    antenna_offset_sigma_m: NonNegative = 0.0
    """1 sigma, per axis, of a further offset drawn once for each antenna."""
    moved_fuel_kg: Number = 0.0
    """Fuel that moves as `doppler.fuel` says, evenly in time from the first arc to the last."""
    spin_axis_sigma_deg: Annotated[ArrayLike, Quantity(at_least=0, at_most=10)] = 0.0
    """1 sigma, per transverse component, of each arc's simulated spin axis."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_direction(self.momentum_direction, "momentum_direction")
        for key in ("seed", "channels"):
            value = floats(getattr(self, key))
            require(value == np.rint(value), key, value, "must be a whole number")
        return self


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | Path) else value


Files: TypeAlias = Annotated[
    list[Path], BeforeValidator(_listed, json_schema_input_type=list[Path] | Path)
]


def _doppler_observable(code: str) -> str:
    if not re.fullmatch("D[125][A-Z]?|phase", code):
        allowed = "must be a Doppler observable of L1, L2 or L5, such as D1C or D2, or else phase"
        raise ValueError(allowed)
    return code


class DopplerArc(Model):
    """A span without manoeuvres, over which the centre of mass stays put."""

    start: Epoch
    """When the arc starts."""
    stop: Epoch
    """When it ends; a measurement at this instant is outside it."""
    spin_axis: Vector3 | None = None
    """The major axis that attitude data gave for this arc, in the body frame."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        ordered = parse_time(self.stop) > parse_time(self.start)
        require(ordered, "stop", self.stop, f"must be after start, {self.start}")
        if self.spin_axis is not None:
            require_direction(self.spin_axis, "spin_axis")
        return self


class DopplerFuel(Model):
    """The movement of fuel that is taken to cause both the coning and the shift of the CM."""

    source: str
    """The tank that loses fuel."""
    target: str
    """The tank that gains it."""
    height_m: Number = 0.0
    """The height of the moved fuel above the tanks' centres, along the nominal axis."""
    booms: Literal["frozen", "free"]
    """Whether the booms keep their directions, or follow the axis and so multiply the coning."""


class Doppler(Model):
    """An estimate of the centre of mass from GPS Doppler."""

    observations: Files = Field(default_factory=list)
    """Tables or RINEX observation files: one, or a list, which is merged in time."""
    simulation: DopplerSimulation | None = None
    """Simulated measurements, in place of `observations`."""
    gps: Files = Field(default_factory=list)
    """GPS orbits: SP3, RINEX navigation, almanac or TLE files. A simulation has its own. Beside
    SP3 files, list the ANTEX file that has the offsets of the satellites' antennas."""
    ignore_gps_antennas: StrictBool = False
    """Take SP3 positions as those of the antennas, as in another program's simulation. Otherwise,
    if there is no ANTEX file, the unknown offsets widen the covariance."""
    accept_predicted_ut1: StrictBool = False
    """Allow an Earth-fixed orbit to be combined with an inertial one on dates for which UT1 is only
    predicted. That is right only for data that were simulated with the same predictions."""
    attitude: Files = Field(default_factory=list)
    """The attitude history: AEM, MMS DEFATT or STK files, or GMAT reports."""
    pointing: Literal["nadir"] | None = None
    """In place of `attitude`: +Z to the Earth's centre, +X forward, +Y against the orbit normal."""
    max_attitude_step_s: Positive | None = None
    """Attitude samples further apart than this have a gap between them; by default, five times
    their usual step."""
    station_m: Vector3 | None = None
    """A ground station's ITRS position, in place of an orbit and an attitude. The body is then the
    Earth, with its origin at this point and its axes east, north and up."""
    signal: Annotated[str, AfterValidator(_doppler_observable)] | None = None
    """The RINEX Doppler observable, such as D1C or D2; by default the file's first for GPS. Or
    `phase`, for changes of range from the carrier; gaps are then skipped by default."""
    ignore_ionosphere: StrictBool = False
    """Accept a phase of one frequency. In low orbit, that can move the estimate by decimetres."""
    averaging_s: Annotated[ArrayLike, Quantity(at_least=1e-3, at_most=300)] | None = None
    """The span over which the receiver averages its Doppler. By default it is instantaneous."""
    averaging_tag: Literal["end", "middle"] = "end"
    """Whether the time tag is at the end or in the middle of `averaging_s`."""
    boresights: dict[str, Vector3] = Field(default_factory=dict)
    """Each antenna's boresight in the body frame, by name, for the wind-up of a carrier phase or an
    averaged Doppler. A spinner needs them. On other spacecraft, several antennas face outward by
    default, and a single one faces -Z with nadir pointing and +Z otherwise."""
    time_offset_s: Annotated[ArrayLike, Quantity(at_least=-100, at_most=100)] = 0.0
    """A known offset that is added to the time tags of `observations`."""
    time_offset_sigma_s: Annotated[ArrayLike, Quantity(at_least=0, at_most=1)] | None = None
    """1 sigma of `time_offset_s`; by default 0.01 for a receiver's data. If you give it, the offset
    is a consider parameter, which only widens the covariance, unless `solve_time_offset` is set."""
    solve_time_offset: StrictBool | None = None
    """Estimate the offset of the time tags, with `time_offset_sigma_s` as its prior. That is the
    default for a receiver's data, unless `time_offset_sigma_s` is given."""
    hand_off: bool = False
    """Give measurements that name no antenna to the one that faces their satellite."""
    gaps: Literal["refuse", "skip"] = "refuse"
    """What to do with measurements that the orbit, attitude or GPS files do not cover. Skipped ones
    are counted."""

    solve_for: Literal["xy", "xyz"] = "xyz"
    """The components to estimate. `xy` takes z as exactly that of the prior."""
    prior_cm_m: Vector3 | None = None
    """The centre of mass before any measurement, in the body frame. By default it is that of the
    spacecraft's mass properties, or else the origin."""
    prior_sigma_m: Annotated[ArrayLike, Quantity(at_least=1e-9, at_most=1e6)] | None = None
    """1 sigma of each component of the prior. By default it is 0.1, or if the centre of mass is not
    given anywhere, 2 or the distance of the furthest antenna, whichever is more."""
    noise: Annotated[ArrayLike, Quantity(at_least=1e-18, at_most=1e-3)] | None = None
    """1 sigma of the fractional Doppler shift. In a simulation it defaults to the simulated noise.
    Without it, robust weighting finds the noise. If the residuals show more, that is used."""
    weighting: Literal["auto", "uniform", "robust"] = "auto"
    """`robust` takes the noise from the residuals, and gives outliers little or no weight. `auto`
    is robust if there is no `noise`, or if the data have outliers and there is no `sigma_edit`."""
    measurement_model: Literal["auto", "paper", "precise"] = "auto"
    """`precise` adds light time, the satellite's clock drift, and relativity. `auto` is precise
    for observations with `gps` files; for other recorded data, it is the model that fits."""
    receiver_clock: Literal["auto", "known", "per-epoch"] = "auto"
    """`per-epoch` solves for a clock drift at every epoch, which differences it out. `auto` does so
    for observations with `gps` files, and for other data that show a drift."""
    phase_centre_sigma_m: NonNegative | None = None
    """1 sigma of each antenna's position, per axis; by default 0.01 for a receiver's data. It is a
    consider parameter: it widens the covariance and does not change the estimate."""

    sigma_edit: Positive | None = None
    """Reject a residual that exceeds this many times its predicted standard deviation."""
    max_range_km: Positive | None = None
    """Reject satellites further away than this."""
    perigee_window_s: NonNegative | None = None
    """Reject everything in a window of this whole length, centred on each perigee."""
    min_elevation_deg: Annotated[ArrayLike, Quantity(at_least=-90, at_most=90)] | None = None
    """Reject satellites lower than this over the local horizontal."""

    arcs: list[DopplerArc] = Field(default_factory=list, max_length=1000)
    """Spans of time that each get their own estimate, starting from the prior. By default all the
    data are one arc."""
    last_estimates: Annotated[ArrayLike, Quantity(at_least=1)] = 10_000
    """The number of measurements at the end of an arc over which its running estimate is
    averaged."""
    fuel: DopplerFuel | None = None
    """Compare the trend through the arcs with the shift that their spin axes imply."""
    history_points: Annotated[int, Field(ge=2, le=1_000_000, strict=True)] = 512
    """The most points kept of each arc's history, evenly spaced in measurements."""
    keep_state: bool = False
    """Put the filter's state in the result, so that a later run can continue from it."""
    resume_from: Path | None = None
    """A result with the filter's state, to continue from. Data that it has processed is skipped."""

    @property
    def assumed_noise(self) -> ArrayLike | None:
        """The noise that weighs the measurements; None if it is taken from the residuals."""
        if self.weighting == "robust":
            return None
        return self.simulation.noise if self.simulation and self.noise is None else self.noise

    @property
    def over_intervals(self) -> bool:
        """Whether each measurement is a change of range, not a rate at one instant."""
        return self.signal == "phase" or self.averaging_s is not None

    @property
    def needs_time_order(self) -> bool:
        """Whether the filter must get the measurements epoch by epoch."""
        joined = self.receiver_clock == "auto" and bool(self.observations and self.gps)
        clock = joined or self.receiver_clock == "per-epoch"
        return clock or self.keep_state or self.resume_from is not None

    @model_validator(mode="before")
    @classmethod
    def _skip_gaps_in_phase(cls, given: Any) -> Any:
        signal = given.get("signal") if isinstance(given, Mapping) else None
        return {"gaps": "skip", **given} if isinstance(signal, str) and signal == "phase" else given

    @model_validator(mode="after")
    def _check_signal(self) -> Self:
        if self.pointing and (self.attitude or self.station_m is not None):
            raise InputError("takes the place of attitude and station_m; give one", "pointing")
        if self.signal == "phase" and self.averaging_s is not None:
            raise InputError(
                "applies to Doppler only; a change of phase always spans the time between epochs",
                "averaging_s",
            )
        for key, used in (
            ("signal", self.signal == "phase"),
            ("averaging_s", self.averaging_s is not None),
            ("time_offset_s", np.any(self.time_offset_s)),
        ):
            if used and not self.observations:
                raise InputError("needs observations: it has no effect on other measurements", key)
        for name, direction in self.boresights.items():
            require_direction(direction, f"boresights.{name}")
        if self.solve_time_offset and self.time_offset_sigma_s is not None:
            sigma = floats(self.time_offset_sigma_s)
            allowed = "must be above 0 for solve_time_offset"
            require(sigma > 0, "time_offset_sigma_s", sigma, allowed)
        return self

    @model_validator(mode="after")
    def _check_sources(self) -> Self:
        if self.observations and self.simulation:
            raise InputError("takes the place of observations; give one of them", "simulation")
        if self.station_m is not None:
            if self.attitude:
                raise InputError(
                    "does not apply to a ground station, which turns with the Earth; leave it out",
                    "attitude",
                )
            on_earth = np.abs(norm(floats(self.station_m)) - 6.37e6) < 1e5
            require(on_earth, "station_m", self.station_m, "must lie on the Earth, in metres")
        if self.simulation and not self.arcs:
            for key in ("start", "duration_s"):
                if getattr(self.simulation, key) is None:
                    raise InputError("is required, unless there are arcs", f"simulation.{key}")
        for number, (before, arc) in enumerate(itertools.pairwise(self.arcs), start=1):
            after = parse_time(arc.start) >= parse_time(before.stop)
            allowed = f"must not be before the arc above it ends, {before.stop}"
            require(after, f"arcs[{number}].start", arc.start, allowed)
        return self

    @model_validator(mode="after")
    def _check_fuel(self) -> Self:
        if self.fuel is None:
            if self.simulation and np.any(self.simulation.moved_fuel_kg):
                raise InputError("is required to say where simulation.moved_fuel_kg goes", "fuel")
        elif len(self.arcs) < 2:
            raise InputError("needs two or more arcs to compare", "fuel")
        elif not self.simulation and sum(arc.spin_axis is not None for arc in self.arcs) < 2:
            raise InputError("needs a spin_axis in two or more arcs", "fuel")
        return self

    @model_validator(mode="after")
    def _check_weighting(self) -> Self:
        if self.weighting == "robust":
            if self.sigma_edit is not None:
                raise InputError(
                    "cannot be combined with robust weighting, which rejects outliers itself",
                    "sigma_edit",
                )
        elif self.noise is None:
            if self.simulation is None:
                if self.weighting == "uniform" or self.sigma_edit is not None:
                    raise InputError("is required for uniform weighting or a sigma edit", "noise")
                return self
            allowed = (
                "must be above 0 if the filter is to use it as its noise; otherwise set "
                "doppler.noise"
            )
            simulated = floats(self.simulation.noise)
            require(simulated > 0, "simulation.noise", simulated, allowed)
        return self


class CompleteDoppler(Doppler):
    """One case's settings, once `defaults.completed` has filled those that were left open."""

    prior_cm_m: Vector3
    prior_sigma_m: Positive
    phase_centre_sigma_m: NonNegative
    time_offset_sigma_s: NonNegative
    solve_time_offset: bool
