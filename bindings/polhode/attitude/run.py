"""A propagation, by whichever body and methods suit each case at each time."""

import itertools
import time
from collections.abc import Collection, Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from polhode.attitude import environments, outputs, perturbed
from polhode.attitude.ballistics import with_drag
from polhode.attitude.bodies import GROWING, Bodies
from polhode.attitude.check import check_windows
from polhode.attitude.datasets import as_history, chosen, own_columns
from polhode.attitude.deadband import check_deadband, slew_back
from polhode.attitude.driver import Driver, time_reached
from polhode.attitude.environments import EnvironmentGroup
from polhode.attitude.event_schedule import EventSchedule
from polhode.attitude.extremes import Extremes, require_orbit_followed, with_states_at_reentry
from polhode.attitude.handover import Handover
from polhode.attitude.history import SpinHistory
from polhode.attitude.joined_windows import COARSE, EXACT, SAMPLES, Window, in_step, side_by_side
from polhode.attitude.momentum import as_recorded, momentum_of
from polhode.attitude.recorder import EnvironmentRecorder
from polhode.attitude.settings import Propagation
from polhode.attitude.table_store import TableStore
from polhode.attitude.window import OutputWindow
from polhode.core.model import case_count
from polhode.core.monitor import Monitor, Snapshot
from polhode.core.quantity import Floats
from polhode.core.reach import Level
from polhode.core.windows import TimeAxis, part_of, prefixed
from polhode.environment.atmosphere import Atmosphere
from polhode.environment.orbits import Orbit
from polhode.environment.orbits.base import time_zero
from polhode.spacecraft import Spacecraft
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import layout, progress
from polhode_engine.status import Status

REPORT_INTERVAL_S = 0.2


class Run:
    """One propagation, which can be stopped between any two kernel calls and resumed exactly.

    `advance` records raw states in `bodies.history`, and `outputs` makes datasets of them. If the
    monitor asks for a window of the outputs, the run ends there, and passes on where it stands.
    """

    checks_means = True
    """Whether a mean is given only where the torque is weak enough for it to hold."""

    def __init__(
        self,
        spacecraft: Spacecraft,
        settings: Propagation,
        orbit: Orbit | None,
        atmosphere: Atmosphere | None,
        store: TableStore,
        monitor: Monitor | None = None,
        *,
        datasets: Collection[str] | None = None,
        among: tuple[Integers, int] | None = None,
        refused: NDArray[np.bool_] | None = None,
        rate_levels: Collection[Level] = (),
    ) -> None:
        """Set up the cases at time zero.

        Args:
            among: The cases' numbers in a larger sweep, and the size of that sweep.
            refused: The cases that are out of range, and are not started.
        """
        settings = environments.checked_settings(spacecraft, settings, orbit, atmosphere)
        self._count = case_count(spacecraft, settings, orbit, atmosphere)
        cases, axis = self._count or 1, TimeAxis(settings.output_count, settings.output_times)
        self._window = window = OutputWindow(
            axis, monitor.output_window if monitor else None, cases
        )
        self._orbit = orbit = with_drag(spacecraft, orbit, atmosphere, settings.span_s)
        self._air, density_factor = environments.without_density_factor(orbit, atmosphere)
        self._store, self._monitor = store, monitor or Monitor()
        self._wanted = chosen(datasets)
        zero = time_zero(settings.epoch, orbit) if spacecraft.wheels else None
        self.bodies = bodies = Bodies(
            spacecraft, settings, cases, density_factor, zero, rate_levels
        )
        if refused is not None:
            bodies.progress[refused, progress.STATUS] = Status.OUT_OF_RANGE
        self._schedule = EventSchedule(bodies, has_cases=self._count is not None)
        check_deadband(bodies)
        self._handover = Handover(bodies, orbit, atmosphere) if bodies.may_swing else None
        if self._handover:
            first_event = self._schedule.next_disturbance(bodies.owners)
            bodies.progress[:, progress.SWINGING] = self._handover.swing_at_start(
                first_event, window.times[-1]
            )
        numbers, total = among or (bodies.owners, cases)
        self._error_cases = settings.error_cases_among(total)
        sampled = perturbed.spread_over(numbers[:cases], total, self._error_cases)
        own = own_columns(self._wanted, settings)
        bodies.begin(window, self._schedule.needs_phase(bodies.owners), sampled, own)
        self._schedule.due = self._schedule.due[bodies.owners]
        self._set_stops(np.arange(len(bodies.owners)))
        self._start = as_recorded(bodies, np.arange(cases))
        self._driver = Driver(bodies)
        self._recorder = EnvironmentRecorder(bodies, orbit, self._wanted, weigh=self.checks_means)
        self._groups_done, self._next_report = np.zeros(1, np.int64), 0.0

    def _groups(self) -> Iterator[EnvironmentGroup]:
        bodies = self.bodies
        return environments.groups(
            bodies.settings, self._orbit, self._air, bodies.count, self._store
        )

    def advance(self) -> None:
        """Run to the end, from the monitor's snapshot if it has one."""
        snapshot = self._monitor.resume()
        if snapshot and (left := snapshot.get("left_over")) is not None:
            self.bodies.history[:, : left.shape[1]] = left
            snapshot = self._arrays() | snapshot
        # Another version may have kept other rows or columns. Its unfinished cases start again.
        if snapshot and all(
            name in snapshot and snapshot[name].shape == array.shape
            for name, array in self._arrays().items()
            if name not in GROWING
        ):
            self.bodies.prepare_for(snapshot)
            self._window.earlier = part_of(snapshot, "earlier")
            for name, array in self._arrays().items():
                array[...] = snapshot[name]
        left_to_do = itertools.islice(self._groups(), int(self._groups_done[0]), None)
        for groups in side_by_side(left_to_do, self._rows_of):
            self._finish_groups(groups)
            for group in groups:
                self._recorder.record(group, self._report_only)
            self._groups_done += len(groups)

    def datasets(self) -> outputs.Datasets:
        """Run to the end. Most outputs are computed only once they are asked for."""
        self.advance()
        return self._observed()

    def _observed(self) -> outputs.Datasets:
        measured, governed = self._error_cases > 0, self._recorder.governed()
        found = outputs.observe(self.bodies, self._orbit, measured, governed)
        found.update(self._recorder.outputs())
        outputs.add_pointing(found, self._start_momentum)
        if self.bodies.settings.check_windows and any(n.startswith("check_") for n in self._wanted):
            found.update(check_windows(self.bodies, found, self._groups, self._report_only))
        return found

    def _start_momentum(self) -> Floats:
        return momentum_of(self.bodies, self._start)[:, 0]

    def finish(self) -> SpinHistory:
        """Run to the end, and gather the outputs."""
        self.advance()
        state = {} if self._window.is_last else self._state_for_next_window()
        history = self._window.trimmed(as_history(self._observed(), self._wanted))
        if state:
            self._monitor.pass_on(state | prefixed("earlier", self._window.carried))
        return history if self._count else history.case(0)

    def finish_with_bounds(
        self, extremes: Mapping[str, Collection[Level]], bounds: dict[str, Floats]
    ) -> SpinHistory:
        """The same, with the `bounds` of these histories, each with the levels to date."""
        orbit_step_s = require_orbit_followed(self.bodies, self._groups(), extremes)
        history = self.finish()
        governed = self._recorder.governed()
        lead = self._window.own.start - self._window.outputs.start
        for name, levels in extremes.items():
            watched = name == "spin_rate_deg_s" and self.bodies.effectors.rate_levels
            if watched or getattr(history, name, None) is None:
                continue
            with with_states_at_reentry(self.bodies, name):
                finder = Extremes(self.bodies, self._groups, self._report_only, governed)
                if (found := finder.bounds(name, bool(levels), orbit_step_s)) is not None:
                    bounds[name] = found[:, lead:]
        return history

    def _state_for_next_window(self) -> Snapshot:
        arrays = self.bodies.arrays() | {"due": self._schedule.due}
        history = arrays.pop("history")
        state = {name: array.copy() for name, array in arrays.items()}
        next_output = state["progress"][:, progress.NEXT_OUTPUT]
        state["left_over"], next_output[:] = self._window.left_over(history, next_output)
        return state

    def _waiting(self, rows: Integers, kind: int | Integers, end: float | Floats) -> Integers:
        """Those of the rows that need this kind of table on their way to `end`."""
        state = self.bodies.progress[rows]
        going = (state[:, progress.STATUS] == 0) & (time_reached(state) < end)
        if not self._window.is_last:
            going &= state[:, progress.NEXT_OUTPUT] < len(self._window.outputs)
        if self.bodies.settings.torques:
            fast = self.bodies.constants[rows, layout.SPLIT_ANGLE] > 0.0
            fast |= np.isfinite(state[:, progress.RESOLVE_UNTIL])
            over_orbit = state[:, progress.OVER_ORBIT] > 0.0
            going &= np.where(over_orbit, SAMPLES, np.where(fast, COARSE, EXACT)) == kind
        return rows[going]

    def _finish_groups(self, groups: list[EnvironmentGroup]) -> None:
        state = self.bodies.progress
        for windows in in_step(map(self._needed_windows, groups)):
            while len(queue := self._waiting(windows.rows, windows.kinds, windows.ends)):
                # Rows wait at their deadband's edge for the others, to be slewed in one batch.
                if len(inside := queue[state[queue, progress.CROSSED] == 0.0]):
                    self._driver.advance(inside, windows)
                    self._carry_on(inside)
                else:
                    self._slew_back(queue)
                self._report()

    def _rows_of(self, group: EnvironmentGroup) -> Integers:
        """Those of its cases and of their copies."""
        copies = perturbed.copy_rows(self.bodies.checked, group.cases, self.bodies.count)
        return np.append(group.cases, copies)

    def _needed_windows(self, group: EnvironmentGroup) -> Iterator[Window]:
        """Each is chosen once the group's rows have been taken through the one before."""
        bodies, state, rows = self.bodies, self.bodies.progress, self._rows_of(group)
        stop = min(bodies.times[-1], group.reentry_s)
        tables = {SAMPLES: group.sample_windows, COARSE: group.coarse_windows, EXACT: group.windows}
        # A new leg may need other tables, so go round until no row is left.
        while kinds := [each for each in tables if len(self._waiting(rows, each, stop))]:
            kind = kinds[0] if bodies.settings.torques else COARSE
            waiting = self._waiting(rows, kind, stop)
            if kind == SAMPLES and not group.has_samples:
                state[waiting, progress.OVER_ORBIT] = 0.0
                continue
            for table, end in tables[kind](time_reached(state[waiting]).min(), stop):
                yield Window(rows, kind, table, end)
                if end == stop or not len(self._waiting(rows, kind, stop)):
                    break
        if stop < self._window.last_s:
            flying = group.cases[state[group.cases, progress.STATUS] == Status.OK]
            state[flying, progress.STATUS] = Status.REENTERED

    def _carry_on(self, rows: Integers) -> None:
        """Give the rows that stand at a stop their event, or a look at their booms."""
        bodies, state = self.bodies, self.bodies.progress
        now = state[rows, progress.TIME]
        arrived = (now >= state[rows, progress.UNTIL]) & (state[rows, progress.STATUS] == 0)
        if not arrived.any():
            return
        eventful = self._schedule.next_event(rows) <= now
        arrived &= eventful | (state[rows, progress.CROSSED] == 0.0)
        rows, eventful = rows[arrived], eventful[arrived]
        if len(ended := rows[eventful]):
            state[ended, progress.CROSSED] = 0.0  # the event may bring it back inside
            self._schedule.apply_next(ended)
        if self._handover and not eventful.all():
            ended = np.append(ended, self._handover.look(rows[~eventful]))
        if len(ended):
            bodies.begin_leg(ended, self._schedule.needs_phase(ended))
        if len(rows):
            self._set_stops(rows)

    def _slew_back(self, rows: Integers) -> None:
        """Each slew puts off the next look at the booms, so that look comes first."""
        if self._handover:
            look = self._handover.next_look(rows, self._schedule.next_disturbance(rows))
            if len(ended := self._handover.look(rows[np.isfinite(look)])):
                self.bodies.begin_leg(ended, self._schedule.needs_phase(ended))
        if len(rows := slew_back(self.bodies, self._schedule, rows)):
            self._set_stops(rows)

    def _set_stops(self, rows: Integers) -> None:
        until = self._schedule.next_event(rows)
        if self._handover:
            look = self._handover.next_look(rows, self._schedule.next_disturbance(rows))
            until = np.minimum(until, look)
        self.bodies.progress[rows, progress.UNTIL] = until

    def _arrays(self) -> Snapshot:
        own = {"due": self._schedule.due, "groups_done": self._groups_done}
        return own | self.bodies.arrays() | self._recorder.arrays

    def _snapshot(self) -> Snapshot:
        own = {name: array.copy() for name, array in self._arrays().items()}
        return own | prefixed("earlier", self._window.earlier)

    def _report(self, resumable: bool = True) -> None:
        if time.monotonic() >= self._next_report:
            reached = time_reached(self.bodies.progress[: self.bodies.count])
            done = reached.sum() / (len(reached) * self.bodies.times[-1])
            self._monitor.report(done, self._snapshot if resumable else None)
            self._next_report = time.monotonic() + REPORT_INTERVAL_S

    def _report_only(self) -> None:
        """While outputs are made, a snapshot would hold nothing new."""
        self._report(resumable=False)
