"""One case of an estimate: its filters, how a block reaches them, and its outputs."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.core.model import require_kind
from polhode.core.quantity import Floats, floats
from polhode.core.status import Status
from polhode.core.warn import warn_once
from polhode.doppler.arcs import coning_outputs, mean_of_last, trend
from polhode.doppler.defaults import ModelChoice, completed, select_model
from polhode.doppler.edits import CAUSES, EDIT_KEYS, edit
from polhode.doppler.filter import ArcFilter, ArcSolution, Data
from polhode.doppler.fit_checks import believable, model_fits, warn_of_no_data
from polhode.doppler.gps_antennas import add_couplings, range_rate_per_offset
from polhode.doppler.measurements import TIME_ZERO, DopplerMeasurements, padded
from polhode.doppler.model import corrected, predicted, with_antennas
from polhode.doppler.settings import CompleteDoppler, Doppler
from polhode.doppler.simulator import true_antennas, true_arcs, with_errors
from polhode.doppler.tracks import Lags, centred, linearised, screen_tracks
from polhode.spacecraft import Spacecraft
from polhode.time.instants import add_seconds, format_time, parse_time, seconds_since
from polhode_engine.doppler import layout
from polhode_engine.doppler.geometry import LIGHT_SPEED
from polhode_engine.doppler.layout import PADDING

Value = TypeVar("Value")

_MOST_SCREENED = 100_000  # measurements in memory; screening more would far outlast the filter
_WHITE_CORRELATION = 0.3  # the most that passes for white noise

_ESTIMATES = (
    "cm_m",
    "cm_sigma_m",
    "covariance_m2",
    "consider_covariance_m2",
    "gps_antenna_sigma_m",
)
_ARC_ESTIMATES = ("arc_cm_m", "arc_sigma_m", "arc_mean_cm_m")


def require_inputs(spacecraft: Spacecraft, doppler: Doppler) -> None:
    """Refuse arguments of the wrong type, and a spacecraft without antennas."""
    require_kind("spacecraft", spacecraft, Spacecraft)
    require_kind("doppler", doppler, Doppler)
    if not spacecraft.antennas_m:
        raise InputError("is required: name one or more antennas", "spacecraft.antennas_m")


class SharedBlock:
    """A block, and the work on it that the next case need not repeat if its inputs are the same."""

    def __init__(self, arc: int, number: int, measurements: DopplerMeasurements) -> None:
        self.arc, self.number, self.measurements = arc, number, measurements
        self._last: dict[str, tuple[Hashable, Any]] = {}

    def reuse(self, step: str, inputs: Hashable, make: Callable[[], Value]) -> Value:
        if step not in self._last or self._last[step][0] != inputs:
            self._last[step] = inputs, make()
        value: Value = self._last[step][1]
        return value


class Case:
    """The filters of one case, one for each arc."""

    def __init__(
        self,
        spacecraft: Spacecraft,
        given: Doppler,
        first: SharedBlock | None = None,
        saved: Floats | None = None,
    ) -> None:
        """Settings that are not given follow from the `saved` states, or the `first` block."""
        self._names = tuple(sorted(spacecraft.antennas_m))
        self._antennas = np.array([spacecraft.antennas_m[name] for name in self._names], np.float64)
        self._stated_noise = given.assumed_noise
        choice = None if given.simulation else self._model_choice(given, first)
        doppler = completed(spacecraft, given, choice, None if saved is None else saved[0])
        self._spacecraft, self._doppler = spacecraft, doppler
        self._arms = self._antennas - floats(doppler.prior_cm_m)
        self.filters = [ArcFilter(doppler, self._antennas) for _ in range(len(doppler.arcs) or 1)]
        self._simulated_axes = None
        if doppler.simulation:
            self._true_cm, self._simulated_axes = true_arcs(spacecraft, doppler)
            self._true_antennas = true_antennas(doppler.simulation, self._names, self._antennas)
        if saved is not None:
            self._resume(saved)

    def _model_choice(self, doppler: Doppler, first: SharedBlock | None) -> ModelChoice:
        if first is None or doppler.over_intervals:
            return ModelChoice()
        select = functools.partial(select_model, first.measurements, self._names, self._antennas)
        return first.reuse("model choice", self._antennas.tobytes(), select)

    def _resume(self, states: Floats) -> None:
        """Continue the first arcs; any further ones are new."""
        if len(states) > len(self.filters):
            raise InputError(
                f"the filter state has {len(states)} arcs, and this run has fewer; keep the "
                "earlier arcs in doppler.arcs"
            )
        for arc_filter, state in zip(self.filters, states, strict=False):
            arc_filter.resume(state)
        for number, arc in enumerate(self._doppler.arcs):
            first, last = self.filters[number].state.span
            start, stop = (seconds_since(TIME_ZERO, parse_time(at)) for at in (arc.start, arc.stop))
            if first < start or last >= stop:
                problem = f"the filter state has data from outside doppler.arcs[{number}]"
                raise InputError(f"{problem}; arcs may only be lengthened or added at the end")

    def _model(self, shared: SharedBlock) -> tuple[Floats, Floats | None]:
        model = self._doppler.measurement_model
        return shared.reuse("model", model, lambda: corrected(shared.measurements, self._doppler))

    def measure(self, shared: SharedBlock) -> tuple[DopplerMeasurements, Floats]:
        """The block with this case's antennas, and its padded shifts, simulated if need be."""
        antennas = self._antennas.tobytes()
        number = functools.partial(with_antennas, shared.measurements, self._names, self._antennas)
        block = shared.reuse("antennas", antennas, number)
        if self._doppler.simulation is None:
            return block, block.padded_shift
        arms = self._true_antennas - self._true_cm[shared.arc]
        truth = shared.reuse(
            "truth", (antennas, arms.tobytes()), lambda: predicted(block, self._model(shared), arms)
        )
        return block, with_errors(self._doppler.simulation, shared.number, block.time, truth)

    def process(self, shared: SharedBlock) -> None:
        """Edit a block and filter what is left."""
        doppler, arc_filter = self._doppler, self.filters[shared.arc]
        (block, shift), (table, correction) = self.measure(shared), self._model(shared)
        assert block.padded_antenna is not None
        antenna = block.padded_antenna
        if doppler.receiver_clock == "per-epoch" and not doppler.simulation:
            _require_time_order(block, arc_filter)
        keys = (*EDIT_KEYS, "measurement_model", "receiver_clock")
        inputs = (*(getattr(doppler, key) for key in keys), arc_filter.resumed_at)
        keep, rejected = shared.reuse(
            "edits", inputs, lambda: edit(block, doppler, arc_filter.repeated(block))
        )
        if correction is not None:
            shift = shift - correction
        if keep is not None:
            table = shared.reuse("kept", inputs, lambda: padded(table[:, : len(keep)][:, keep]))
            shift, antenna = padded(shift[:-PADDING][keep]), padded(antenna[:-PADDING][keep])
        data = table, shift, antenna
        arc_filter.state.gps_counts[0] += len(shift) - PADDING
        if block.lacks_gps_antennas and len(shift) > PADDING:
            self._consider_gps_antennas(arc_filter, block if keep is None else block[keep], data)
        if not doppler.simulation and (doppler.observations or len(block) <= _MOST_SCREENED):
            satellite = block.satellite if keep is None else block.satellite[keep]
            key = *inputs, self._arms.tobytes()
            data, slips, lags = shared.reuse("tracks", key, lambda: self._screened(data, satellite))
            arc_filter.state.rejected[CAUSES.index("slip")] += slips
            arc_filter.state.lags += lags
        arc_filter.record(block, rejected)
        arc_filter.update(*data)

    def _consider_gps_antennas(
        self, arc_filter: ArcFilter, block: DopplerMeasurements, data: Data
    ) -> None:
        gradients = linearised(data, self._arms, intervals=self._doppler.over_intervals)[1:]
        if self._doppler.receiver_clock == "per-epoch":
            epoch = np.unique(block.time, return_inverse=True)[1]
            gradients = centred(gradients, np.full(len(block), True), epoch)
        sums = arc_filter.state.gps_couplings
        add_couplings(sums, block.satellite, range_rate_per_offset(block), gradients)

    def _screened(
        self, data: Data, satellite: NDArray[np.str_]
    ) -> tuple[Data, int, Floats | float]:
        """The data without cycle slips, the number of slips, and for phase the flat `Lags`."""
        doppler, phase = self._doppler, self._doppler.signal == "phase"
        options = {"clock": doppler.receiver_clock != "known", "intervals": doppler.over_intervals}
        slipped, lags = screen_tracks(data, satellite, self._arms, slips=phase, **options)
        if not phase:
            found = Lags.of(lags)
            if abs(found.correlation) > _WHITE_CORRELATION + 5 / np.sqrt(found.pairs + 1):
                warn_once(
                    "successive residuals of a satellite are correlated, so the noise is far "
                    "from white. The sigmas allow for the scatter between parts of the data, but "
                    "check the measurement model"
                )
            return data, 0, 0.0
        table, shift, antenna = (padded(each[..., : len(slipped)][..., ~slipped]) for each in data)
        return (table, shift, antenna), int(slipped.sum()), lags

    def outputs(self) -> dict[str, Any]:
        """The fields of `CmEstimate`; a rejection count is named `rejected.CAUSE`."""
        doppler, arcs = self._doppler, [arc_filter.solution() for arc_filter in self.filters]
        spans = np.array([arc_filter.state.span for arc_filter in self.filters])
        start_s = spans[:, 0].min() if np.isfinite(spans).any() else 0.0
        with_data = [number for number, arc in enumerate(arcs) if arc.used]
        last = with_data[-1] if with_data else 0
        found = _estimate(arcs[last], doppler) | _totals(arcs) | _histories(arcs, doppler, start_s)
        start = format_time(add_seconds(TIME_ZERO, start_s), digits=6) + "Z"
        found["epoch"] = start if np.isfinite(spans).any() else " " * len(start)
        found |= _assumptions(doppler)
        means = found.pop("arc_mean_covariance_m2")
        misfits = [n for n in with_data if not model_fits(arcs[n], doppler, self._stated_noise)]
        for name in _ARC_ESTIMATES:
            found[name][misfits] = np.nan
        if len(arcs) > 1:
            shift, covariance = trend(found["arc_time_s"], found["arc_mean_cm_m"], means)
            found["cm_shift_m"], found["cm_shift_covariance_m2"] = shift, covariance
            found["cm_shift_sigma_m"] = np.sqrt(covariance.diagonal())
        if doppler.fuel:
            times = found["arc_time_s"]
            found |= coning_outputs(self._spacecraft, doppler, times, self._simulated_axes)
        finite = np.isfinite(found["cm_m"]).all() and np.isfinite(found["covariance_m2"]).all()
        status = Status.OK if finite else Status.NOT_FINITE
        if misfits:
            status = Status.NO_FIT
        if not with_data:
            status = Status.NO_DATA
            warn_of_no_data({cause: found[f"rejected.{cause}"] for cause in arcs[0].rejected})
        reliable = [believable(arcs[number]) for number in with_data if not status]
        found["believable"] = np.all([*reliable, np.full(3, not status)], axis=0)
        if status:
            found |= {name: found[name] * np.nan for name in _ESTIMATES}
        if doppler.simulation:
            found |= self._against_truth(found, last)
        if doppler.keep_state:
            found["filter_state"] = np.array([each.state.saved() for each in self.filters])
        return found | {"status": np.int8(status)}

    def _against_truth(self, found: dict[str, Any], last: int) -> dict[str, Any]:
        assert self._doppler.simulation
        solved = slice(len(self._doppler.solve_for))
        error = (found["cm_m"] - self._true_cm[last])[solved]
        covariance = found["covariance_m2"][solved, solved]
        return {
            "seed": np.int64(floats(self._doppler.simulation.seed)),
            "true_cm_m": self._true_cm[last],
            "arc_true_cm_m": self._true_cm,
            "normalised_error": error @ np.linalg.solve(covariance, error),
        }


def _require_time_order(block: DopplerMeasurements, arc_filter: ArcFilter) -> None:
    times = block.rows(layout.TIME, 1)[0]
    late = not arc_filter.resumed_at and times[0] < arc_filter.state.span[1]
    if late or (times[1:] < times[:-1]).any():
        problem = (
            "the measurements show a drift of the receiver's clock, and must be in order of time "
            "to solve for it"
        )
        raise InputError(problem, "doppler.receiver_clock")


def _assumptions(doppler: CompleteDoppler) -> dict[str, Any]:
    return {
        "prior_cm_m": floats(doppler.prior_cm_m),
        "prior_sigma_m": floats(doppler.prior_sigma_m),
        "phase_centre_sigma_m": floats(doppler.phase_centre_sigma_m),
        "precise_model": doppler.measurement_model == "precise",
        "robust": doppler.weighting == "robust",
        "clock_solved": doppler.receiver_clock == "per-epoch",
        "time_offset_solved": bool(doppler.solve_time_offset),
    }


def _estimate(arc: ArcSolution, doppler: CompleteDoppler) -> dict[str, Any]:
    covariance, formal = arc.covariance_m2[-1] + arc.consider_m2, arc.sigma_m[-1]
    offset_s, offset_sigma_s = 0.0, floats(doppler.time_offset_sigma_s).item()
    if doppler.solve_time_offset:
        offset_s, offset_sigma_s = arc.time_offset_s
    return {
        "time_offset_s": floats(doppler.time_offset_s) + offset_s,
        "time_offset_sigma_s": offset_sigma_s,
        "sigma_factor": arc.widening,
        "cm_per_time_offset_m_s": arc.cm_per_time_offset_m_s,
        "cm_m": arc.cm_m[-1],
        "cm_sigma_m": np.sqrt(covariance.diagonal()),
        "covariance_m2": covariance,
        "consider_covariance_m2": arc.consider_m2,
        "gps_antenna_sigma_m": arc.gps_antenna_sigma_m,
        "observable": (formal > 0) & (formal <= floats(doppler.prior_sigma_m) / 2),
    }


def _totals(arcs: list[ArcSolution]) -> dict[str, Any]:
    used, squares = sum(arc.used for arc in arcs), sum(arc.used * arc.mean_square for arc in arcs)
    freedom = sum(max(arc.freedom, 0.0) for arc in arcs)
    return {
        "measurements_used": used,
        "residual_rms_m_s": np.sqrt(squares / used) if used else np.nan,
        "noise_estimate": np.sqrt(squares / freedom) / LIGHT_SPEED if freedom else np.nan,
        **{f"rejected.{c}": sum(arc.rejected[c] for arc in arcs) for c in arcs[0].rejected},
    }


def _histories(arcs: list[ArcSolution], doppler: Doppler, start_s: float) -> dict[str, Any]:
    history: Floats = np.full((len(arcs), doppler.history_points, 10), np.nan)
    each = np.full((len(arcs), 10), np.nan)
    covariance = np.full((len(arcs), 3, 3), np.nan)
    for number, arc in enumerate(arcs):
        if arc.used:
            time_s, sigma = arc.time_s - start_s, arc.sigma_m
            columns = [time_s, arc.count, arc.residual_m_s, arc.weight, arc.cm_m, sigma]
            history[number, : len(time_s)] = np.column_stack(columns)
            mean, covariance[number] = mean_of_last(arc, floats(doppler.last_estimates).item())
            each[number] = (time_s[0] + time_s[-1]) / 2, *arc.cm_m[-1], *sigma[-1], *mean
    history = history.reshape(-1, 10)
    return {
        "history_time_s": history[:, 0],
        "history_count": history[:, 1],
        "history_residual_m_s": history[:, 2],
        "history_used": history[:, 3] > 0,
        "history_cm_m": history[:, 4:7],
        "history_sigma_m": history[:, 7:],
        "arc_time_s": each[:, 0],
        "arc_cm_m": each[:, 1:4],
        "arc_sigma_m": each[:, 4:7],
        "arc_mean_cm_m": each[:, 7:],
        "arc_mean_covariance_m2": covariance,
    }
