"""A propagation of rigid bodies, by whichever methods suit each case."""

import itertools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.attitude import outputs, twins
from polhode.attitude.ballistics import with_drag
from polhode.attitude.check import check_windows
from polhode.attitude.driver import Driver, time_reached
from polhode.attitude.history import SpinHistory
from polhode.attitude.packing import pack, scale_air
from polhode.attitude.settings import Propagation
from polhode.attitude.splines import pack_splines
from polhode.attitude.surroundings import (
    Surroundings,
    Windows,
    groups,
    require_inputs,
    without_density_factor,
)
from polhode.attitude.table_store import TableStore
from polhode.core.model import case_count
from polhode.core.monitor import Monitor, Snapshot
from polhode.core.quantity import Floats
from polhode.core.warn import warn_once
from polhode.environment.atmosphere import Atmosphere
from polhode.environment.orbits import Orbit
from polhode.spacecraft import Spacecraft
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import craft, progress
from polhode_engine.attitude.fleet import Fleet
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
        require_inputs(spacecraft, settings, orbit, atmosphere)
        self._count = case_count(spacecraft, settings, orbit, atmosphere)
        cases = self._count or 1
        orbit = with_drag(spacecraft, orbit, atmosphere, settings.span_s)
        self._settings, self._monitor = settings, monitor or Monitor()
        self._orbit = orbit
        self._nominal_axis = spacecraft.nominal_axis
        self._has_booms = np.zeros(cases, bool)
        for boom in spacecraft.booms.values():
            self._has_booms |= boom.extent(spacecraft.boom_designs[boom.design])[1] > 0.0
        air, density_factor = without_density_factor(orbit, atmosphere)
        self._groups = lambda: groups(settings, orbit, air, cases, store)
        times = settings.output_times() if times is None else times
        numbers, total = among or (np.arange(cases), cases)
        self._error_cases = settings.error_cases_among(total)
        checked = twins.spread_over(numbers[:cases], total, self._error_cases)
        packed = pack(spacecraft, settings, times, cases)
        self._needs_twins = twins.needed(packed) | bool(settings.torques)
        self._checked = np.flatnonzero(checked & self._needs_twins)
        scale_air(packed.constants, density_factor)
        self._splines = pack_splines(spacecraft, settings, packed.constants)
        self._rows = twins.with_twins(packed, self._checked)
        self._fleet = Fleet._make([*(rows[:cases] for rows in self._rows[:3]), times])
        state, split = self._rows.progress, self._rows.constants[:, craft.TURN] > 0.0
        self._is_fast = split | (state[:, progress.FOLLOW_UNTIL] == 0.0)
        self._driver = Driver(self._rows, settings.torques or [], settings.span_s, self._splines)
        self._recorder = outputs.EnvironmentRecorder(self._fleet, settings, orbit, self._splines)
        self._place = np.zeros(3)  # the group in hand, its stage, and a time in its window
        self._next_report = 0.0

    def start_at(self, times: Floats) -> None:
        """Let the initial states be those at these times. Earlier outputs repeat them."""
        times = np.append(times, np.repeat(times[self._checked], twins.TWINS))
        state, earlier = self._rows.progress, self._fleet.times <= times[:, None]
        state[:, progress.TIME], state[:, progress.NEXT_OUTPUT] = times, earlier.sum(axis=1)
        self._rows.history[earlier] = state[np.nonzero(earlier)[0], : progress.RECORDED]

    def advance(self) -> None:
        """Run to the end, from the monitor's snapshot if it has one."""
        snapshot, arrays = self._monitor.resume(), self._arrays()
        # Another version may have kept other rows or columns. Its unfinished cases start again.
        if snapshot and all(snapshot[name].shape == a.shape for name, a in arrays.items()):
            for name, array in arrays.items():
                array[...] = snapshot[name]
        for group in itertools.islice(self._groups(), int(self._place[0]), None):
            self._finish_group(group)
            self._place[:] = self._place[0] + 1, 0.0, 0.0

    def finish(self) -> SpinHistory:
        """Run to the end, and gather the outputs."""
        self.advance()
        errors = self._twin_errors()
        lost = self._lost(errors)
        averaging = self._settings.method == "auto"
        arrays = outputs.motion(self._fleet, self._nominal_axis, averaging, lost)
        arrays |= self._errors(errors, arrays)
        if lost is not None:
            self._recorder.record_means(lost, self._groups(), self._report)
        if self._settings.check_windows:
            arrays |= check_windows(
                self._fleet, arrays, self._settings, self._groups, self._report, self._splines
            )
        if (arrays["nutation_deg"][self._has_booms] > _NOTICEABLE_DEG).any():
            warn_once(_FROZEN)
        epoch = outputs.epoch_of(self._settings, self._orbit)
        history = SpinHistory(**arrays, **self._recorder.outputs(), epoch=epoch)
        return history if self._count else history.case(0)

    def _twin_errors(self) -> dict[str, Any]:
        if not self._error_cases:
            return {}
        errors = twins.measure(self._rows, self._checked, len(self._fleet.progress))
        if not self._needs_twins.all():
            summed = twins.summed_tolerance_deg(self._fleet)
            np.copyto(errors["attitude_error_deg"], summed, where=~self._needs_twins[:, None])
        return errors

    def _lost(self, errors: dict[str, Any]) -> NDArray[np.bool_] | None:
        """The outputs whose attitude cannot be vouched for; None if the user waives that."""
        if self._settings.error_cases == 0:
            return None
        # Splitting has no error control of its own, so only twins can vouch for its phase.
        unmeasured = self._fleet.progress[:, progress.SPLIT_STEPS] > 0.0
        unmeasured[self._checked] = False
        lost = unmeasured[:, None] & (self._fleet.times > 0.0)
        if errors:
            lost |= errors["attitude_error_deg"] > twins.LOST_ATTITUDE_DEG
        return np.asarray(lost & np.isfinite(self._fleet.history[..., progress.RATE]))

    def _errors(self, errors: dict[str, Any], motion: dict[str, Any]) -> dict[str, Any]:
        if not errors:
            return {}
        if not self._settings.torques:
            return errors | twins.measure_free(motion["momentum_n_m_s"])
        if np.isfinite(errors["predictable_until_s"]).any():
            warn_once(_CHAOTIC)
        if "averaging_error" in motion:
            averaged = self._fleet.history[..., progress.AVERAGED_TIME] != 0.0
            measured = np.where(averaged, errors["momentum_error"], 0.0)
            errors["averaging_error"] = np.fmax(motion["averaging_error"], measured)
        return errors

    def _finish_group(self, group: Surroundings) -> None:
        span, state = self._fleet.times[-1], self._fleet.progress
        rows = np.append(group.cases, twins.twin_rows(self._checked, group.cases, len(state)))
        fast, exact = rows[self._is_fast[rows]], rows[~self._is_fast[rows]]
        stages = (
            lambda: self._follow(fast, group.sample_windows, group.reentry_s, over_orbit=True),
            lambda: self._follow(fast, group.coarse_windows, group.reentry_s, over_orbit=False),
            lambda: self._record(fast, group),
            lambda: self._integrate(exact, group),
        )
        for stage in stages[int(self._place[1]) :]:
            stage()
            self._place[1:] = self._place[1] + 1, 0.0
        self._recorder.record_orbit(group)
        if group.reentry_s < span:
            flying = group.cases[state[group.cases, progress.STATUS] == Status.OK]
            state[flying, progress.STATUS] = Status.REENTERED

    def _follow(
        self,
        rows: Integers,
        windows: Callable[[float, float], Windows],
        reentry_s: float,
        over_orbit: bool,
    ) -> None:
        """Take rows on from wherever they stand, making no table that none of them needs."""
        stop = min(self._fleet.times[-1], reentry_s)
        if len(waiting := self._driver.waiting(rows, stop, over_orbit)):
            for table, end in windows(time_reached(self._rows.progress[waiting]).min(), stop):
                self._driver.advance(rows, table, end, self._report)
                if not len(self._driver.waiting(rows, stop, over_orbit)):
                    break

    def _record(self, rows: Integers, group: Surroundings) -> None:
        if len(cases := rows[rows < len(self._fleet.progress)]) and self._recorder.wanted:
            for table, end in group.at_outputs(self._fleet.times, self._place[2]):
                self._place[2] = table.edges[0]
                self._recorder.record_window(cases, table, end, self._report)

    def _integrate(self, rows: Integers, group: Surroundings) -> None:
        if len(cases := rows[rows < len(self._fleet.progress)]):
            for table, end in group.windows(self._place[2], self._fleet.times[-1]):
                self._place[2] = table.edges[:2].sum() / 2
                self._driver.advance(rows, table, end, self._report)
                self._recorder.record_window(cases, table, end, self._report)

    def _arrays(self) -> Snapshot:
        kept = {"progress": self._rows.progress, "history": self._rows.history}
        return kept | {"place": self._place} | self._recorder.arrays

    def _report(self) -> None:
        if time.monotonic() >= self._next_report:
            done = time_reached(self._fleet.progress).mean() / self._fleet.times[-1]
            self._monitor.report(
                done, lambda: {name: a.copy() for name, a in self._arrays().items()}
            )
            self._next_report = time.monotonic() + REPORT_INTERVAL_S
