"""The filter of one case over one arc. Its answer does not depend on how the data is cut."""

import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polhode.core.geometry import symmetric
from polhode.core.quantity import Floats, floats
from polhode.doppler.covariance import (
    Coloured,
    coloured,
    edit_widening,
    noise_ratio,
    normal_equations,
)
from polhode.doppler.edits import CAUSES, REJECTIONS
from polhode.doppler.gps_antennas import considered_covariance
from polhode.doppler.measurements import DopplerMeasurements, aligned_table, padded
from polhode.doppler.settings import CompleteDoppler
from polhode.doppler.state import LAST_EPOCH_SIZE, FilterState
from polhode.doppler.tracks import Lags
from polhode_engine.doppler import layout
from polhode_engine.doppler.filter import filter_doppler
from polhode_engine.doppler.geometry import LIGHT_SPEED
from polhode_engine.doppler.information import solve_estimates
from polhode_engine.doppler.layout import FILTER_ROWS, PADDING, Indices

Data = tuple[Floats, Floats, Indices]
_WIDE_TIME_PRIOR_S, _SIGNIFICANT_SIGMAS = 1.0, 3.0


@dataclass(frozen=True)
class ArcSolution:
    """An arc's history, whose last point is its estimate, and the totals at that point."""

    count: NDArray[np.int64]
    time_s: Floats
    cm_m: Floats
    covariance_m2: Floats
    residual_m_s: Floats
    weight: Floats
    consider_m2: Floats
    gps_antenna_sigma_m: Floats
    """The part of that which is due to unknown offsets of the GPS satellites' antennas."""
    used: int
    freedom: float
    mean_square: float
    rejected: dict[str, int]
    widening: Floats
    """The factor by which slow errors widen each sigma."""
    noise_ratio: float
    """The factor by which the stated noise was raised to that of the residuals."""
    time_offset_s: tuple[float, float]
    """The offset of the time tags that fits best, whether solved for or not, and its sigma."""
    cm_per_time_offset_m_s: Floats

    @property
    def sigma_m(self) -> Floats:
        """The formal 1 sigma at each point."""
        return np.sqrt(np.einsum("nii->ni", self.covariance_m2))


def _hashes(block: DopplerMeasurements, rows: NDArray[np.intp]) -> list[int]:
    """A hash of each satellite and antenna, which tells the measurements of one epoch apart."""
    assert block.padded_antenna is not None
    names = zip(block.satellite[rows].tolist(), block.padded_antenna[rows].tolist(), strict=True)
    return [1 + zlib.crc32(f"{satellite} {antenna}".encode()) for satellite, antenna in names]


def new_work() -> Floats:
    """The kernel's work array."""
    work = aligned_table(layout.WORK_ROWS, layout.LONGEST_GROUP)
    work[layout.COLUMN] = np.arange(work.shape[1])
    return work


class ArcFilter:
    """Takes measurements block by block, in memory that does not grow."""

    def __init__(self, doppler: CompleteDoppler, antennas: Floats) -> None:
        self._doppler, self._antennas = doppler, antennas
        self._noise = floats(doppler.assumed_noise or 1.0).item()
        self._arms = antennas - floats(doppler.prior_cm_m)
        self._prior = floats(doppler.prior_sigma_m).item() ** -2
        self._time_sigma = floats(doppler.time_offset_sigma_s).item()
        self._time_prior = self._time_sigma**-2 if doppler.solve_time_offset else np.inf
        self.state = FilterState(doppler, self._noise, antennas)
        self.resumed_at: tuple[float, ...] = ()

    def resume(self, saved: Floats) -> None:
        """Continue from a saved state, and remember where its data ended."""
        self.state.restore(saved)
        self.resumed_at = (self.state.span[1], *self.state.last_epoch[self.state.last_epoch > 0])

    def repeated(self, block: DopplerMeasurements) -> NDArray[np.bool_] | None:
        """Which measurements the resumed state has already processed."""
        if not self.resumed_at:
            return None
        times, (end, *processed) = block.rows(layout.TIME, 1)[0], self.resumed_at
        old, at_end = times < end, np.flatnonzero(times == end)
        old[at_end] = np.isin(_hashes(block, at_end), processed)
        return np.asarray(old)

    def record(self, block: DopplerMeasurements, rejected: Floats) -> None:
        """Record a block's span, its last epoch and its rejections, before it is edited."""
        state, times = self.state, block.rows(layout.TIME, 1)[0]
        state.rejected[:] += rejected
        state.span[0] = min(state.span[0], times[0])
        if times[-1] >= state.span[1]:
            tail = np.arange(max(len(times) - LAST_EPOCH_SIZE, 0), len(times))
            processed = set(_hashes(block, tail[times[tail] == times[-1]]))
            if times[-1] == state.span[1]:
                processed |= set(state.last_epoch[state.last_epoch > 0].tolist())
            state.span[1], state.last_epoch[:] = times[-1], 0.0
            state.last_epoch[: len(processed)] = sorted(processed)[:LAST_EPOCH_SIZE]

    def update(self, table: Floats, shift: Floats, antenna: Indices) -> None:
        """Take in padded arrays. What does not fill a group waits for the next call."""
        state, data, count, start = self.state, (table, shift, antenna), len(shift) - PADDING, 0
        state.thin_history(count)
        if waiting := state.waiting_count:
            head = _rows(data, 0, min(count, layout.LONGEST_GROUP + 1))
            joined = np.hstack([state.waiting[:, :waiting], head])
            done = self._run(state, _data(joined), 0, flush=False)
            if done < waiting:
                state.hold(joined[:, done:])
                return
            start = done - waiting
        state.hold(_rows(data, self._run(state, data, start, flush=False), count))

    def _run(self, state: FilterState, data: Data, start: int, *, flush: bool) -> int:
        doppler = self._doppler
        return filter_doppler(
            data,
            start,
            len(data[1]) - PADDING,
            flush,
            self._arms,
            (LIGHT_SPEED * self._noise) ** -2,
            self._prior,
            float(doppler.solve_for == "xyz"),
            None if doppler.sigma_edit is None else floats(doppler.sigma_edit).item(),
            doppler.weighting == "robust" or None,
            doppler.receiver_clock == "per-epoch" or None,
            state.coupling if doppler.phase_centre_sigma_m else None,
            state.totals,
            state.tallies,
            state.stride,
            state.history,
            new_work(),
            self._time_prior,
            doppler.over_intervals or None,
        )

    def _flushed(self) -> FilterState:
        """A copy of the state that has taken in the waiting measurements too."""
        state = FilterState(self._doppler, self._noise, self._antennas)
        state.values[:] = self.state.values
        self._run(state, _data(state.waiting[:, : state.waiting_count]), 0, flush=True)
        return state

    def solution(self) -> ArcSolution:
        """The estimate from all the data so far. The filter can go on afterwards."""
        doppler, state = self._doppler, self._flushed()
        seen = int(state.tallies[layout.SEEN])
        count = np.arange(state.stride, seen + 1, state.stride)
        points = state.history[:, : len(count)]
        if not seen or seen % state.stride:
            last = np.full(layout.MARK_ROWS, np.nan)
            last[layout.MARK_TIME] = state.waiting[layout.TIME, state.waiting_count - 1]
            last[layout.MARK_SUMS :] = state.totals.sum(axis=1)
            count, points = np.append(count, seen), np.column_stack([points, last])
        sums, found = points[layout.MARK_SUMS :], np.empty((13, len(count)))
        used = sums[layout.USED, -1]
        freedom = used - state.tallies[layout.CLOCKS] - len(doppler.solve_for)
        if doppler.solve_time_offset:
            freedom -= 1
        ratio = self._noise_ratio(sums[:, -1:], freedom)
        if ratio > 1:
            sums = sums / ratio**2
            sums[layout.USED] = points[layout.MARK_SUMS + layout.USED]
            state.coupling[:] /= ratio**2
        reduced, time_gain = _eliminate_time(sums, self._time_prior)
        solve_estimates(reduced, self._prior, found)
        covariance = symmetric(found[3:12].T.reshape(-1, 3, 3))
        if doppler.solve_for == "xy":
            covariance[:, 2, 2] = 0.0
        coupling = state.coupling[:, :3] - time_gain[:, None] * state.coupling[:, 3:]
        sensitivity = np.einsum("ij,ajk->aik", covariance[-1], coupling)
        consider = floats(doppler.phase_centre_sigma_m) ** 2 * np.einsum(
            "aik,ajk->ij", sensitivity, sensitivity
        )
        residual, *gradient, weight = points[layout.MARK_MEASUREMENT : layout.MARK_SUMS]
        fit, timing, per_second = self._final_fit(state, sums.T, found[12, -1], freedom)
        if doppler.sigma_edit is not None:
            variance = np.maximum(covariance[-1].diagonal(), np.finfo(float).eps ** 2)
            gain = np.minimum(1 / (self._prior * variance), used)
            factor = edit_widening(floats(doppler.sigma_edit).item() / ratio, gain)
            last = fit.covariance[:3, :3] * np.outer(factor, factor)
            covariance = self._rescaled(covariance, last)
        elif fit.changed:
            covariance = self._rescaled(covariance, fit.covariance[:3, :3])
        if self._time_sigma and not doppler.solve_time_offset:
            consider = consider + self._time_sigma**2 * np.outer(per_second, per_second)
        of_gps = self._gps_antenna_covariance(state, sums[:, -1])
        solved = [*found[:3, -1], fit.estimate[3]]
        screened = state.tallies[layout.SCREENED]
        rejected = dict.fromkeys(REJECTIONS, 0) | dict(zip(CAUSES, state.rejected, strict=True))
        rejected["outlier" if doppler.weighting == "robust" else "sigma"] = screened
        rejected["alone"] = state.tallies[layout.ALONE]
        return ArcSolution(
            count=count,
            time_s=points[layout.MARK_TIME],
            cm_m=floats(doppler.prior_cm_m) + found[:3].T,
            covariance_m2=covariance,
            residual_m_s=residual - sum(h * x for h, x in zip(gradient, solved, strict=True)),
            weight=weight,
            consider_m2=consider + of_gps,
            gps_antenna_sigma_m=np.sqrt(of_gps.diagonal()),
            used=int(used),
            freedom=freedom,
            mean_square=found[12, -1] / sums[layout.WEIGHTS, -1] if used else 0.0,
            rejected={cause: int(number) for cause, number in rejected.items()},
            widening=fit.widening[:3],
            noise_ratio=ratio,
            time_offset_s=timing,
            cm_per_time_offset_m_s=per_second,
        )

    def _priors(self) -> Floats:
        """The inverse prior variances of x, y, z and the time offset; infinite for what is held."""
        z_prior = self._prior if self._doppler.solve_for == "xyz" else np.inf
        return np.array([self._prior, self._prior, z_prior, self._time_prior])

    def _gps_antenna_covariance(self, state: FilterState, sums: Floats) -> Floats:
        if not (state.gps_couplings.any() and sums[layout.USED] and np.isfinite(sums).all()):
            return np.zeros((3, 3))
        priors = self._priors()
        solved = np.flatnonzero(np.isfinite(priors))
        information = normal_equations(sums)[0][np.ix_(solved, solved)] + np.diag(priors[solved])
        # The couplings have no weights, and an older state's measurements are not in them.
        weight = sums[layout.WEIGHTS] / state.gps_counts[0]
        scale = np.outer(*[information.diagonal() ** -0.5] * 2)
        gain = weight * np.linalg.pinv(information * scale, hermitian=True) * scale
        sensitivity = np.zeros_like(state.gps_couplings)
        sensitivity[..., solved] = state.gps_couplings[..., solved] @ gain
        return considered_covariance(sensitivity[..., :3])

    def _noise_ratio(self, sums: Floats, freedom: float) -> float:
        doppler, found = self._doppler, np.empty((13, 1))
        if doppler.weighting == "robust":
            return 1.0
        solve_estimates(_eliminate_time(sums, self._time_prior)[0], self._prior, found)
        edit = None if doppler.sigma_edit is None else floats(doppler.sigma_edit).item()
        return noise_ratio(found[12, 0], freedom, edit, clock=doppler.receiver_clock != "known")

    def _final_fit(
        self, state: FilterState, history: Floats, chi_square: float, freedom: float
    ) -> tuple[Coloured, tuple[float, float], Floats]:
        """The covariance, the time offset that fits best, and the CM's sensitivity to it."""
        size, mean_square = len(self._doppler.solve_for), chi_square / max(freedom, 1.0)
        priors = self._priors()
        if not np.isfinite(history[-1]).all():
            history = np.zeros_like(history[-1:])
        dof = freedom if self._doppler.weighting == "robust" else np.inf
        lags = Lags.of(state.lags) if self._doppler.signal == "phase" else None
        fit, per_second = coloured(history, priors, mean_square, lags, dof), np.zeros(3)
        if not state.has_time_sums:
            return fit, (np.nan, np.nan), np.nan * per_second
        information, projection = normal_equations(history[-1])
        cross = information[:size, 3]
        held = information[:size, :size] + self._prior * np.eye(size)
        per_second[:size] = np.linalg.lstsq(held, cross, rcond=1e-15)[0]
        with_offset = fit
        if not self._doppler.solve_time_offset:
            priors[3] = _WIDE_TIME_PRIOR_S**-2
            time_information = max(information[3, 3] - cross @ per_second[:size], 0.0) + priors[3]
            offset = (projection[3] - projection[:size] @ per_second[:size]) / time_information
            # The offset is nearly always insignificant, which spares a second solution.
            if offset**2 * time_information < _SIGNIFICANT_SIGMAS**2:
                return fit, (offset, time_information**-0.5), per_second
            with_offset = coloured(history, priors, mean_square, lags, dof)
        return fit, (with_offset.estimate[3], np.sqrt(with_offset.covariance[3, 3])), per_second

    def _rescaled(self, history: Floats, last: Floats) -> Floats:
        """The covariances of the history, scaled as the last is, but never past the prior."""
        variance = np.maximum(np.einsum("nii->ni", history), np.finfo(float).tiny)
        widened = np.minimum(last.diagonal() / variance[-1] * variance, 1 / self._prior)
        scale = np.sqrt(widened / variance)
        return np.concatenate([(history * scale[:, None] * scale[..., None])[:-1], last[None]])


def _eliminate_time(sums: Floats, prior: float) -> tuple[Floats, Floats]:
    """The Schur complement of the time offset in the sums, and its last gain on the CM."""
    reduced = np.array(sums, order="C")
    if np.isinf(prior):
        return reduced, np.zeros(3)
    cross, time_projection = sums[layout.TIME_COUPLING :][:3], sums[layout.TIME_PROJECTION]
    variance, (row, column) = 1 / (sums[layout.TIME_INFORMATION] + prior), np.triu_indices(3)
    removed = np.vstack([cross[row] * cross[column], cross * time_projection, time_projection**2])
    reduced[layout.INFORMATION : layout.SQUARES + 1] -= removed * variance
    return reduced, (cross * variance)[:, -1]


def _rows(data: Data, start: int, stop: int) -> Floats:
    table, shift, antenna = data
    return np.vstack([table[:FILTER_ROWS, start:stop], shift[start:stop], antenna[start:stop]])


def _data(rows: Floats) -> Data:
    rows = padded(rows)
    return rows[:FILTER_ROWS], rows[FILTER_ROWS], rows[FILTER_ROWS + 1].astype(np.int16)
