"""A propagation of rigid bodies, by whichever methods suit each case."""

import itertools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.attitude import environments, outputs, perturbed
from polhode.attitude.ballistics import with_drag
from polhode.attitude.check import check_windows
from polhode.attitude.driver import Driver, time_reached
from polhode.attitude.effectors import Effectors, with_described
from polhode.attitude.environments import EnvironmentGroup, Windows
from polhode.attitude.history import SpinHistory
from polhode.attitude.packing import pack
from polhode.attitude.settings import Propagation
from polhode.attitude.table_store import TableStore
from polhode.core.model import case_count
from polhode.core.monitor import Monitor, Snapshot
from polhode.core.quantity import Floats
from polhode.core.warn import warn_once
from polhode.environment.atmosphere import Atmosphere
from polhode.environment.orbits import Orbit
from polhode.spacecraft import Spacecraft
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import layout, progress
from polhode_engine.attitude.batch import Batch
from polhode_engine.status import Status

REPORT_INTERVAL_S = 0.2
_NOTICEABLE_DEG = 0.01
_FROZEN = (
    "the spacecraft nutates with its booms frozen, so the nutation frequency is not the true one: "
    'propagate.booms = "free" with method = "direct" follows the booms throughout'
)
_CHAOTIC = (
    "the motion is chaotic where predictable_until_s is finite: past that time a history is one "
    "of many, so run an ensemble over the initial rate"
)


class Run:
    """One propagation, which can be stopped between any two kernel calls and resumed exactly."""

    def __init__(
        self,
        spacecraft: Spacecraft,
        settings: Propagation,
        orbit: Orbit | None,
        atmosphere: Atmosphere | None,
        store: TableStore,
        monitor: Monitor | None = None,
        times: Floats | None = None,
        among: tuple[Integers, int] | None = None,
    ) -> None:
        """`among` gives the cases' numbers in a larger sweep, and its size."""
        environments.require_inputs(spacecraft, settings, orbit, atmosphere)
        settings = with_described(spacecraft, settings)
        self._effectors = effectors = Effectors(spacecraft, settings)
        self._count = case_count(spacecraft, settings, orbit, atmosphere)
        cases = self._count or 1
        orbit = with_drag(spacecraft, orbit, atmosphere, settings.span_s)
        self._settings, self._monitor = settings, monitor or Monitor()
        self._orbit = orbit
        self._nominal_axis = spacecraft.nominal_axis
        self._has_booms = np.zeros(cases, bool)
        for boom in spacecraft.booms.values():
            self._has_booms |= boom.extent(spacecraft.boom_designs[boom.design])[1] > 0.0
        air, density_factor = environments.without_density_factor(orbit, atmosphere)
        self._groups = lambda: environments.groups(settings, orbit, air, cases, store)
        times = settings.output_times() if times is None else times
        numbers, total = among or (np.arange(cases), cases)
        self._error_cases = settings.error_cases_among(total)
        checked = perturbed.spread_over(numbers[:cases], total, self._error_cases)
        packed = pack(spacecraft, settings, effectors, density_factor, times, cases)
        self._needs_copies = perturbed.needed(packed) | bool(settings.torques)
        self._checked = np.flatnonzero(checked & self._needs_copies)
        self._rows = perturbed.with_copies(packed, self._checked)
        self._batch = Batch._make([*(rows[:cases] for rows in self._rows[:3]), times])
        state, split = self._rows.progress, self._rows.constants[:, layout.SPLIT_ANGLE] > 0.0
        self._is_fast = split | (state[:, progress.RESOLVE_UNTIL] == 0.0)
        self._driver = Driver(self._rows, effectors, settings.span_s)
        self._recorder = outputs.EnvironmentRecorder(self._batch, settings, orbit, effectors)
        self._resume_point = np.zeros(3)  # the current group, its stage, and a time in its window
        self._next_report = 0.0

    def start_at(self, times: Floats) -> None:
        """Let the initial states be those at these times. Earlier outputs repeat them."""
        times = np.append(times, np.repeat(times[self._checked], perturbed.COPIES))
        state, earlier = self._rows.progress, self._batch.times <= times[:, None]
        state[:, progress.TIME], state[:, progress.NEXT_OUTPUT] = times, earlier.sum(axis=1)
        self._rows.history[earlier, : progress.RECORDED] = state[
            np.nonzero(earlier)[0], : progress.RECORDED
        ]

    def advance(self) -> None:
        """Run to the end, from the monitor's snapshot if it has one."""
        snapshot, arrays = self._monitor.resume(), self._arrays()
        # Another version may have kept other rows or columns. Its unfinished cases start again.
        if snapshot and all(snapshot[name].shape == a.shape for name, a in arrays.items()):
            for name, array in arrays.items():
                array[...] = snapshot[name]
        for group in itertools.islice(self._groups(), int(self._resume_point[0]), None):
            self._finish_group(group)
            self._resume_point[:] = self._resume_point[0] + 1, 0.0, 0.0

    def finish(self) -> SpinHistory:
        """Run to the end, and gather the outputs."""
        self.advance()
        errors = self._measured_errors()
        lost = self._lost(errors)
        averaging = self._settings.method == "auto"
        arrays = outputs.motion(self._batch, self._nominal_axis, averaging, lost)
        outputs.add_stored_momentum(arrays, self._batch, self._effectors)
        arrays |= self._errors(errors, arrays)
        if lost is not None:
            self._recorder.record_means(lost, self._groups(), self._report)
        if self._settings.check_windows:
            arrays |= check_windows(
                self._batch, arrays, self._settings, self._groups, self._report, self._effectors
            )
        if (arrays["nutation_deg"][self._has_booms] > _NOTICEABLE_DEG).any():
            warn_once(_FROZEN)
        epoch = outputs.epoch_of(self._settings, self._orbit)
        history = SpinHistory(**arrays, **self._recorder.outputs(), epoch=epoch)
        return history if self._count else history.case(0)

    def _measured_errors(self) -> dict[str, Any]:
        if not self._error_cases:
            return {}
        errors = perturbed.measure(self._rows, self._checked, len(self._batch.progress))
        if not self._needs_copies.all():
            summed = perturbed.summed_tolerance_deg(self._batch)
            np.copyto(errors["attitude_error_deg"], summed, where=~self._needs_copies[:, None])
        return errors

    def _lost(self, errors: dict[str, Any]) -> NDArray[np.bool_] | None:
        """The outputs whose attitude error is large or unknown; None if `error_cases` is 0."""
        if self._settings.error_cases == 0:
            return None
        # Splitting has no error control, so only perturbed copies can show its phase error.
        unmeasured = self._batch.progress[:, progress.SPLIT_STEPS] > 0.0
        unmeasured[self._checked] = False
        lost = unmeasured[:, None] & (self._batch.times > 0.0)
        if errors:
            lost |= errors["attitude_error_deg"] > perturbed.LOST_ATTITUDE_DEG
        return np.asarray(lost & np.isfinite(self._batch.history[..., progress.RATE]))

    def _errors(self, errors: dict[str, Any], motion: dict[str, Any]) -> dict[str, Any]:
        if not errors:
            return {}
        if not self._settings.torques:
            return errors | perturbed.measure_free(motion["momentum_n_m_s"])
        if np.isfinite(errors["predictable_until_s"]).any():
            warn_once(_CHAOTIC)
        if "averaging_error" in motion:
            averaged = self._batch.history[..., progress.AVERAGED_TIME] != 0.0
            measured = np.where(averaged, errors["momentum_error"], 0.0)
            errors["averaging_error"] = np.fmax(motion["averaging_error"], measured)
        return errors

    def _finish_group(self, group: EnvironmentGroup) -> None:
        span, state = self._batch.times[-1], self._batch.progress
        rows = np.append(group.cases, perturbed.copy_rows(self._checked, group.cases, len(state)))
        fast, exact = rows[self._is_fast[rows]], rows[~self._is_fast[rows]]
        stages = (
            lambda: self._run_fast(fast, group.sample_windows, group.reentry_s, over_orbit=True),
            lambda: self._run_fast(fast, group.coarse_windows, group.reentry_s, over_orbit=False),
            lambda: self._record(fast, group),
            lambda: self._integrate(exact, group),
        )
        for stage in stages[int(self._resume_point[1]) :]:
            stage()
            self._resume_point[1:] = self._resume_point[1] + 1, 0.0
        self._recorder.record_orbit(group)
        if group.reentry_s < span:
            flying = group.cases[state[group.cases, progress.STATUS] == Status.OK]
            state[flying, progress.STATUS] = Status.REENTERED

    def _run_fast(
        self,
        rows: Integers,
        windows: Callable[[float, float], Windows],
        reentry_s: float,
        over_orbit: bool,
    ) -> None:
        """Take rows on from wherever they stand, making no table that none of them needs."""
        stop = min(self._batch.times[-1], reentry_s)
        if len(waiting := self._driver.waiting(rows, stop, over_orbit)):
            for table, end in windows(time_reached(self._rows.progress[waiting]).min(), stop):
                self._driver.advance(rows, table, end, self._report)
                if not len(self._driver.waiting(rows, stop, over_orbit)):
                    break

    def _record(self, rows: Integers, group: EnvironmentGroup) -> None:
        if len(cases := rows[rows < len(self._batch.progress)]) and self._recorder.wanted:
            for table, end in group.at_outputs(self._batch.times, self._resume_point[2]):
                self._resume_point[2] = table.edges[0]
                self._recorder.record_window(cases, table, end, self._report)

    def _integrate(self, rows: Integers, group: EnvironmentGroup) -> None:
        if len(cases := rows[rows < len(self._batch.progress)]):
            for table, end in group.windows(self._resume_point[2], self._batch.times[-1]):
                self._resume_point[2] = table.edges[:2].sum() / 2
                self._driver.advance(rows, table, end, self._report)
                self._recorder.record_window(cases, table, end, self._report)

    def _arrays(self) -> Snapshot:
        kept = {"progress": self._rows.progress, "history": self._rows.history}
        return kept | {"place": self._resume_point} | self._recorder.arrays

    def _report(self) -> None:
        if time.monotonic() >= self._next_report:
            done = time_reached(self._batch.progress).mean() / self._batch.times[-1]
            self._monitor.report(
                done, lambda: {name: a.copy() for name, a in self._arrays().items()}
            )
            self._next_report = time.monotonic() + REPORT_INTERVAL_S
