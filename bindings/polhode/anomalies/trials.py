"""The forward Monte Carlo: break a boom, observe it with noise, and see how well it is located."""

import dataclasses
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from polhode.anomalies.locate import BreakLocation, locate
from polhode.anomalies.prediction import candidates, cut, segment_spans
from polhode.anomalies.search import BreakSearch
from polhode.anomalies.uncertainty import ModelUncertainty, deviate_count, drawn
from polhode.booms.gyro import simulate_gyro
from polhode.core.errors import InputError, require
from polhode.core.geometry import transverse_axes, unit
from polhode.core.model import Model, case_count, require_kind
from polhode.core.quantity import Floats, NonNegative, floats, per_case
from polhode.core.result import keeping_warnings, output
from polhode.core.status import Status
from polhode.estimation.ringing import Lines, find_lines
from polhode.mass.packing import pack
from polhode.mass.settling import settle
from polhode.spacecraft import Spacecraft
from polhode.spacecraft.booms import require_on_boom

_STREAM = 0xB00  # keeps these draws apart from a sweep's, which has the same seed
_RATE_STREAM, _GYRO_STREAM = 0xB01, 0xB02
_GYRO_CASES = 64  # simulated at once


class SimulatedBreak(Model):
    """A break from which the observations are simulated, with the noise that the search states."""

    boom: str | None = None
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


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BreakTrials(BreakLocation):
    """Simulated breaks, beside the search's estimates."""

    true_boom: NDArray[np.str_] = output("1", "the boom that broke (simulated)")
    true_break_m: Floats = output("m", "where it broke (simulated)")
    error_m: Floats = output("m", "estimate less truth; NaN unless the right boom was named")
    right_boom: NDArray[np.int8] = output("1", "1 if the right boom was named")
    covered: NDArray[np.int8] = output("1", "1 if, besides, the 95 % interval holds the truth")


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
    gyro_alignment_sigma_deg: float = 0.05,
    gyro_scale_sigma: float = 0.0,
    uncertain: ModelUncertainty | None = None,
) -> BreakTrials:
    """Simulate breaks and their observations, and run `locate_break` on each.

    Args:
        spacecraft: As the search knows it. Each trial's true one is drawn as `uncertain` says.
        spin_axis_sigma_deg: 1 sigma of the noise on each transverse component of an axis.
        trials: How many, unless arrays of cases already say.
        seed: With a trial's number, the only source of its randomness.
        boom: The boom that breaks; drawn unless given.
        break_m: Where it breaks; drawn unless given.
        observe_before: Locate the break from the change of the axis.
        cm_shift_sigma_m: Also observe the CM shift, with this noise.
        spin_rate_deg_s: The rate before the event.
        spin_rate_change_sigma_deg_s: Also observe the change of that rate, with this noise.
        gyro_noise_deg_s: Also observe the ringing, with this noise on each rate and sample.
        gyro_duration_s: The length of that telemetry, from the break on.
        gyro_step_s: The time between its samples.
        gyro_alignment_sigma_deg: 1 sigma of the gyro's misalignment, about each axis.
        gyro_scale_sigma: 1 sigma of its scale, as a fraction.
        uncertain: What the search does not know about the spacecraft.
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
    )
    cases = case_count(spacecraft, search, truth)
    count = cases if trials is None else trials
    if count is None:
        raise InputError("is required unless an input is an array of cases", "trials")
    require(isinstance(count, int | np.integer) and count > 0, "trials", count, "must be 1 or more")
    require(cases in (None, count), "trials", count, f"must match the {cases} cases given")
    require(isinstance(seed, int | np.integer) and seed >= 0, "seed", seed, "must be 0 or more")
    result = run_trials(spacecraft, search, truth, np.arange(count), seed, keep_grid=False)
    tables = {"spacecraft": spacecraft, "locate_break": search, "locate_break.simulate": truth}
    return result.with_inputs("locate-break", tables | {"sweep": {"samples": count, "seed": seed}})


def run_trials(
    spacecraft: Spacecraft,
    search: BreakSearch,
    truth: SimulatedBreak,
    numbers: NDArray[np.int64],
    seed: int,
    *,
    keep_grid: bool,
) -> BreakTrials:
    """The trials with these numbers."""
    from scipy.special import ndtri

    truth.check_observable(search)
    cases = len(numbers)
    uniform = _uniform(seed, numbers, 9 + deviate_count(spacecraft))
    boom, break_m = _draw_break(spacecraft, search, truth, uniform[:, :2])
    axis_noise, before_noise, cm_noise, deviates = np.split(
        ndtri(uniform[:, 2:]), [2, 4, 7], axis=1
    )
    actual = drawn(spacecraft, search.uncertain, deviates)
    packed = pack(actual, cases)
    before, rate = settle(actual, packed), search.spin_rate_deg_s
    after = settle(actual, cut(packed, boom, break_m), unbroken=packed, spin_rate_deg_s=rate)

    observed: dict[str, Any] = {}
    if search.spin_axis_sigma_deg is not None:
        observed["spin_axis"] = _observed(after.spin_axis, search.spin_axis_sigma_deg, axis_noise)
    if search.spin_rate_change_sigma_deg_s is not None:
        noise = ndtri(_uniform(seed, numbers, 1, _RATE_STREAM)[:, 0])
        change = np.nan_to_num(np.asarray(after.spin_rate_deg_s, float) - np.asarray(rate, float))
        observed["spin_rate_change_deg_s"] = (
            change + floats(search.spin_rate_change_sigma_deg_s) * noise
        )
    if truth.observe_before:
        observed["spin_axis_before"] = _observed(
            before.spin_axis, search.before_sigma_deg, before_noise
        )
    if search.cm_shift_sigma_m is not None:
        shift = np.nan_to_num(after.cm_m - before.cm_m)
        observed["cm_shift_m"] = shift + floats(search.cm_shift_sigma_m) * cm_noise
    ringing, no_lines = None, np.zeros(cases, bool)
    if truth.gyro_noise_deg_s is not None:
        ringing, no_lines = _simulated_lines(actual, search, truth, boom, break_m, numbers, seed)
    found = locate(
        spacecraft, search.replace(**observed), cases, keep_grid=keep_grid, ringing=ringing
    )

    true_boom, status = found.boom_names[boom], np.maximum(before.status, after.status)
    status = np.where(no_lines & (status == 0), Status.NOT_CONVERGED, status).astype(np.int8)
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


def _simulated_lines(
    actual: Spacecraft,
    search: BreakSearch,
    truth: SimulatedBreak,
    boom: NDArray[np.intp],
    break_m: Floats,
    numbers: NDArray[np.int64],
    seed: int,
) -> tuple[list[Lines], NDArray[np.bool_]]:
    """The lines that each trial's gyro shows, from the nonlinear motion after its break.

    Also the trials whose motion failed or has no steady lines. They get those of a plain spin.
    """
    from scipy.spatial.transform import Rotation

    rate_before, found = per_case(np.asarray(search.spin_rate_deg_s, float), len(boom)), {}
    no_lines = np.zeros(len(boom), bool)
    for index, name in enumerate(actual.booms):
        broken = np.flatnonzero(boom == index)
        for first in range(0, len(broken), _GYRO_CASES):
            own = broken[first : first + _GYRO_CASES]
            time, rates = simulate_gyro(
                actual.select(own),
                name,
                break_m[own],
                spin_rate_deg_s=rate_before[own],
                duration_s=truth.gyro_duration_s,
                step_s=truth.gyro_step_s,
                noise_deg_s=0.0,
            )
            for case, rate in zip(own, rates, strict=True):
                rng = np.random.default_rng([seed, _GYRO_STREAM, numbers[case]])
                turn = np.radians(search.gyro_alignment_sigma_deg) * rng.normal(size=3)
                scale = 1 + search.gyro_scale_sigma * rng.normal()
                noise = np.asarray(truth.gyro_noise_deg_s) * rng.normal(size=rate.shape)
                read = scale * Rotation.from_rotvec(turn).apply(rate) + noise
                try:
                    found[case] = find_lines(time, read, scale_sigma=search.gyro_scale_sigma)
                except InputError:  # if the samples are too few, this raises it again
                    spin = rate_before[case] * np.array([0.0, 0.0, 1.0])
                    found[case], no_lines[case] = find_lines(time, spin + noise), True
    return [found[case] for case in range(len(boom))], no_lines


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
        require(truth.boom in names, "boom", truth.boom, f"must be one of {', '.join(names)}")
        boom = np.full(cases, names.index(truth.boom))
    tip = lengths[np.arange(cases), boom]
    break_m = tip * uniform[:, 1] if truth.break_m is None else floats(truth.break_m)
    require_on_boom("break_m", break_m, tip)
    return boom, np.minimum(break_m, tip)


def _observed(axis: Floats, sigma_deg: ArrayLike, noise: Floats) -> Floats:
    axis = unit(np.nan_to_num(axis, nan=1.0))  # a trial without an equilibrium keeps its status
    error = np.radians(floats(sigma_deg))[..., None] * noise
    x, y = transverse_axes(axis)
    return axis + error[:, :1] * x + error[:, 1:] * y
