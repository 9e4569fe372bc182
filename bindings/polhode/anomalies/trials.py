"""The forward Monte Carlo: break a boom, observe it with noise, and see how well it is located."""

import dataclasses
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from polhode.anomalies.damage import BREAK, Damage, candidates, segment_spans
from polhode.anomalies.locate import locate
from polhode.anomalies.observation_model import rate_change_sigma_deg_s
from polhode.anomalies.prior import BreakPrior
from polhode.anomalies.results import BreakTrials
from polhode.anomalies.search import BreakSearch
from polhode.anomalies.telemetry import with_event_prior
from polhode.anomalies.uncertainty import ModelUncertainty
from polhode.anomalies.waveform import limp_wire_sigma_m
from polhode.attitude.events import Event
from polhode.booms.gyro import ringing_rates
from polhode.core.errors import InputError, require
from polhode.core.geometry import transverse_axes, unit
from polhode.core.model import Model, case_count, require_kind
from polhode.core.quantity import Floats, Name, NonNegative, floats
from polhode.core.result import keeping_warnings
from polhode.core.status import Status
from polhode.estimation.measurements import Measurements
from polhode.estimation.sensors.gyro import GyroErrors
from polhode.estimation.uncertain import Distribution, UncertainTable
from polhode.mass.packing import pack
from polhode.mass.settling import settle
from polhode.spacecraft import Spacecraft
from polhode.spacecraft.booms import require_on_boom
from polhode.spacecraft.wheels import require_wheels_at_rest

_STREAM = 0xB00  # keeps these draws apart from a sweep's, which has the same seed
_RATE_STREAM, _GYRO_STREAM, _PRIOR_STREAM = 0xB01, 0xB02, 0xB03


class SimulatedBreak(Model):
    """A break from which the observations are simulated, with the noise that the search states."""

    boom: Name | None = None
    """The boom that breaks. Unless given, it is drawn, by length, from those that may break."""
    break_m: NonNegative | None = None
    """Where it breaks, from the root. Unless given, it is drawn evenly along the boom."""
    observe_before: bool = False
    """Also observe the axis before the event, and locate the break from the change."""
    gyro_noise_deg_s: Annotated[float, Field(gt=0)] | None = None
    """Also observe the ringing from the break on, with this noise on each rate and sample."""
    gyro_duration_s: Annotated[float, Field(gt=0)] = 3600.0
    """The length of that telemetry."""
    gyro_step_s: Annotated[float, Field(gt=0)] = 1.0
    """The time between its samples."""

    def check_observable(self, search: BreakSearch) -> None:
        """Refuse a search that does not state the noise of anything to observe."""
        others = ("cm_shift_sigma_m", "spin_rate_change_sigma_deg_s")
        if search.spin_axis_sigma_deg is None:
            if self.observe_before:
                raise InputError("is required with observe_before", "spin_axis_sigma_deg")
            if self.gyro_noise_deg_s is None and all(
                getattr(search, key) is None for key in others
            ):
                raise InputError(
                    f"is required, or one of {', '.join(others)}, gyro_noise_deg_s",
                    "spin_axis_sigma_deg",
                )
        if search.spin_rate_deg_s is None and self.gyro_noise_deg_s is not None:
            raise InputError("is required with gyro_noise_deg_s", "spin_rate_deg_s")
        if search.spin_rate_deg_s is None and search.spin_rate_change_sigma_deg_s is not None:
            raise InputError("is required with spin_rate_change_sigma_deg_s", "spin_rate_deg_s")


@keeping_warnings
def simulate_breaks(
    spacecraft: Spacecraft,
    spin_axis_sigma_deg: ArrayLike | None = None,
    *,
    trials: int | None = None,
    seed: int = 0,
    boom: str | None = None,
    break_m: ArrayLike | None = None,
    observe_before: bool = False,
    cm_shift_sigma_m: ArrayLike | None = None,
    spin_rate_deg_s: ArrayLike | None = None,
    spin_rate_change_sigma_deg_s: ArrayLike | None = None,
    gyro_noise_deg_s: float | None = None,
    gyro_duration_s: float = 3600.0,
    gyro_step_s: float = 1.0,
    gyro_alignment_sigma_deg: float | None = None,
    gyro_scale_sigma: float | None = None,
    uncertain: ModelUncertainty | None = None,
    uncertain_keys: Mapping[str, Any] | None = None,
    exact_description: bool = False,
) -> BreakTrials:
    """Simulate breaks and their observations, and run `locate_break` on each.

    Args:
        spacecraft: As the search knows it. Each trial's true one is drawn from the tolerances.
        spin_axis_sigma_deg: 1 sigma of the noise on each transverse component of an axis.
        trials: The number of trials, unless the inputs are arrays of cases.
        seed: The random seed. A trial's draws depend only on it and on the trial's number.
        boom: The boom that breaks; drawn unless given.
        break_m: Where it breaks; drawn unless given.
        observe_before: Locate the break from the change of the axis.
        cm_shift_sigma_m: Also observe the CM shift, with this noise.
        spin_rate_deg_s: The rate before the event.
        spin_rate_change_sigma_deg_s: Also observe the change of that rate, with this noise.
        gyro_noise_deg_s: Also observe the ringing, with this noise on each rate and sample.
        gyro_duration_s: The length of that telemetry, from the break on.
        gyro_step_s: The time between its samples.
        gyro_alignment_sigma_deg: Takes the place of the same field of `uncertain`.
        gyro_scale_sigma: Takes the place of the same field of `uncertain`.
        uncertain: The assumed tolerances of the description, by group.
        uncertain_keys: Distributions that override them key by key, as in `[uncertain]`.
        exact_description: Set to 0 the tolerances that are not given.
    """
    require_kind("spacecraft", spacecraft, Spacecraft)
    truth = SimulatedBreak(
        boom=boom,
        break_m=break_m,
        observe_before=observe_before,
        gyro_noise_deg_s=gyro_noise_deg_s,
        gyro_duration_s=gyro_duration_s,
        gyro_step_s=gyro_step_s,
    )
    search = BreakSearch(
        spin_axis_sigma_deg=spin_axis_sigma_deg,
        cm_shift_sigma_m=cm_shift_sigma_m,
        spin_rate_deg_s=spin_rate_deg_s,
        spin_rate_change_sigma_deg_s=spin_rate_change_sigma_deg_s,
        gyro_alignment_sigma_deg=gyro_alignment_sigma_deg,
        gyro_scale_sigma=gyro_scale_sigma,
        uncertain=uncertain or ModelUncertainty(),
        exact_description=exact_description,
    )
    cases = case_count(spacecraft, search, truth)
    count = cases if trials is None else trials
    if count is None:
        raise InputError("is required unless an input is an array of cases", "trials")
    require(isinstance(count, int | np.integer) and count > 0, "trials", count, "must be 1 or more")
    require(cases in (None, count), "trials", count, f"must match the {cases} cases given")
    require(isinstance(seed, int | np.integer) and seed >= 0, "seed", seed, "must be 0 or more")
    declared = UncertainTable(uncertain=dict(uncertain_keys or {})).uncertain
    result = run_trials(spacecraft, search, declared, truth, np.arange(count), seed, full=False)
    tables = {"spacecraft": spacecraft, "locate_break": search, "locate_break.simulate": truth}
    others = {"uncertain": declared, "sweep": {"samples": count, "seed": seed}}
    return result.with_inputs("locate-break", tables | others)


def run_trials(
    spacecraft: Spacecraft,
    search: BreakSearch,
    declared: Mapping[str, Distribution],
    truth: SimulatedBreak,
    numbers: NDArray[np.int64],
    seed: int,
    *,
    full: bool,
) -> BreakTrials:
    """The trials with these numbers. With `full`, a single one gets every output."""
    require_wheels_at_rest(spacecraft.wheels, "the search for a break")
    from scipy.special import ndtri

    truth.check_observable(search)
    cases, ringing = len(numbers), truth.gyro_noise_deg_s is not None
    uniform = _uniform(seed, numbers, 9)
    boom, break_m = _draw_break(spacecraft, search, truth, uniform[:, :2])
    axis_noise, before_noise, cm_noise = np.split(ndtri(uniform[:, 2:]), [2, 4], axis=1)
    prior = BreakPrior(spacecraft, search, declared, ringing=ringing)
    actual, rate = prior.draw(ndtri(_uniform(seed, numbers, len(prior), _PRIOR_STREAM)))
    packed = pack(actual, cases)
    broken = Damage(np.full(cases, BREAK), boom, break_m).applied(packed)
    before = settle(actual, packed)
    after = settle(actual, broken, unbroken=packed, spin_rate_deg_s=rate)
    status = np.maximum(before.status, after.status)

    observed: dict[str, Any] = {}
    if search.spin_axis_sigma_deg is not None:
        observed["spin_axis"] = _observed(after.spin_axis, search.spin_axis_sigma_deg, axis_noise)
    if search.spin_rate_change_sigma_deg_s is not None:
        noise = ndtri(_uniform(seed, numbers, 1, _RATE_STREAM)[:, 0])
        change = np.nan_to_num(np.asarray(after.spin_rate_deg_s, float) - np.asarray(rate, float))
        sigma = rate_change_sigma_deg_s(spacecraft, search, cases)
        observed["spin_rate_change_deg_s"] = change + sigma * noise
    if truth.observe_before:
        observed["spin_axis_before"] = _observed(
            before.spin_axis, search.before_sigma_deg, before_noise
        )
    if search.cm_shift_sigma_m is not None:
        shift = np.nan_to_num(after.cm_m - before.cm_m)
        observed["cm_shift_m"] = shift + floats(search.cm_shift_sigma_m) * cm_noise
    records = []
    if rate is not None and ringing:
        search = with_event_prior(search, declared)
        observed["event_time_s"] = search.event_time_s or 0.0
        for case, number in enumerate(numbers):
            rng = np.random.default_rng([seed, _GYRO_STREAM, number])
            name = list(spacecraft.booms)[boom[case]]
            own = actual.select(case), search, truth, name, break_m[case], rate[case]
            record, flown = _simulated_record(*own, rng)
            records.append(record)
            if not (flown or status[case]):
                status[case] = Status.NOT_CONVERGED
    search = search.replace(**observed)
    found = locate(spacecraft, search, cases, declared, whole=full, keep_grid=full, records=records)

    true_boom = found.boom_names[boom]
    right = (found.boom == true_boom) & (status == 0)
    low, high = found.break_interval_m.T
    fields: dict[str, Any] = {f.name: getattr(found, f.name) for f in dataclasses.fields(found)}
    fields["status"] = np.where(status, status, found.status)
    return BreakTrials(
        **fields,
        true_boom=true_boom,
        true_break_m=break_m,
        error_m=np.where(right, found.break_m - break_m, np.nan),
        right_boom=right.astype(np.int8),
        covered=(right & (low <= break_m) & (break_m <= high)).astype(np.int8),
    )


def _simulated_record(
    actual: Spacecraft,
    search: BreakSearch,
    truth: SimulatedBreak,
    boom: str,
    break_m: float,
    rate_deg_s: float,
    rng: np.random.Generator,
) -> tuple[Measurements, bool]:
    """One trial's gyro, and whether its motion could be followed; if not, it is a plain spin.

    The search allows for a wire that swings as a rod of a slightly different length does, so the
    rod's length is drawn with that error.
    """
    assumed = search.uncertain
    tip = segment_spans(actual, 1)[0, list(actual.booms).index(boom), -1, 1]
    rod_m = np.clip(rng.normal(break_m, limp_wire_sigma_m(actual, boom, break_m)), 0.0, tip)
    events = {"break": Event(time_s=0.0, boom=boom, break_m=rod_m)}
    if assumed.impulse_sigma_n_s:
        impulse = rng.normal(0.0, assumed.impulse_sigma_n_s, 3)
        events["impact"] = Event(time_s=0.0, boom=boom, distance_m=rod_m, impulse_n_s=impulse)
    time, rate = ringing_rates(actual, events, rate_deg_s, truth.gyro_duration_s, truth.gyro_step_s)
    flown = bool(np.isfinite(rate).all())
    if not flown:
        rate = np.tile(rate_deg_s * unit(actual.nominal_axis), (len(time), 1))
    gyro = GyroErrors(
        bias_deg_s=rng.normal(0.0, assumed.gyro_bias_sigma_deg_s, 3),
        scale=np.exp(rng.normal(0.0, assumed.gyro_scale_sigma, 3)),
        misalignment_deg=rng.normal(0.0, assumed.gyro_alignment_sigma_deg, 3),
    )
    readings = rng.normal(gyro.applied(rate[None])[0], floats(truth.gyro_noise_deg_s or 0.0))
    start = rng.normal(search.event_time_s or 0.0, assumed.event_time_sigma_s)
    return Measurements.of("gyro", start + time, readings), flown


def _uniform(seed: int, numbers: NDArray[np.int64], count: int, stream: int = _STREAM) -> Floats:
    """`count` draws in (0, 1) for each trial, from its own part of a counter-based stream."""
    counters = -(-count // 4)
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    streams = [
        (np.random.Philox([seed, stream], counter=int(run[0]) * counters), run) for run in runs
    ]
    bits = np.concatenate([source.random_raw((len(run), 4 * counters)) for source, run in streams])
    return floats(((bits[:, :count] >> 12) + 0.5) / 2.0**52)


def _draw_break(
    spacecraft: Spacecraft, search: BreakSearch, truth: SimulatedBreak, uniform: Floats
) -> tuple[NDArray[np.intp], Floats]:
    cases, names, possible = len(uniform), list(spacecraft.booms), candidates(spacecraft, search)
    lengths = segment_spans(spacecraft, cases)[:, :, -1, 1]
    if truth.boom is None:
        reach = np.cumsum(lengths * possible, axis=1)
        boom = np.argmax(reach > uniform[:, :1] * reach[:, -1:], axis=1)
    else:
        named = np.asarray(truth.boom)[..., None] == np.array(names)
        require(named.any(axis=-1), "boom", truth.boom, f"must be one of {', '.join(names)}")
        boom = np.full(cases, named.argmax(axis=-1))
    tip = lengths[np.arange(cases), boom]
    break_m = tip * uniform[:, 1] if truth.break_m is None else floats(truth.break_m)
    require_on_boom("break_m", break_m, tip)
    return boom, np.minimum(break_m, tip)


def _observed(axis: Floats, sigma_deg: ArrayLike, noise: Floats) -> Floats:
    axis = unit(np.nan_to_num(axis, nan=1.0))  # a trial without an equilibrium keeps its status
    error = np.radians(floats(sigma_deg))[..., None] * noise
    x, y = transverse_axes(axis)
    return axis + error[:, :1] * x + error[:, 1:] * y
