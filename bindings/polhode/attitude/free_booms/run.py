"""A propagation with free booms, which can be stopped between any two kernel calls."""

import itertools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from polhode.attitude import environments
from polhode.attitude.ballistics import with_drag
from polhode.attitude.effectors import tabulated_surface, with_described
from polhode.attitude.environments import EnvironmentGroup
from polhode.attitude.free_booms import outputs, settled
from polhode.attitude.free_booms.event_schedule import EventSchedule
from polhode.attitude.free_booms.multibody import Multibodies
from polhode.attitude.history import SpinHistory
from polhode.attitude.outputs import EnvironmentRecorder, add_stored_momentum, epoch_of
from polhode.attitude.run import REPORT_INTERVAL_S, Run
from polhode.attitude.settings import Propagation
from polhode.attitude.splines import pack_splines
from polhode.attitude.table_store import TableStore
from polhode.core.errors import InputError
from polhode.core.model import case_count
from polhode.core.monitor import Monitor, Snapshot
from polhode.core.quantity import Floats
from polhode.environment.atmosphere import Atmosphere
from polhode.environment.orbits import Orbit
from polhode.spacecraft import Spacecraft
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import progress
from polhode_engine.attitude.batch import Batch, workspace
from polhode_engine.attitude.environment import Table
from polhode_engine.attitude.integrators.direct import integrate_on_lanes, integrate_one_case
from polhode_engine.attitude.integrators.direct_booms import MultibodyRows, hinged_body
from polhode_engine.attitude.integrators.direct_rigid import stage_rows
from polhode_engine.status import Status

_ROWS_PER_CALL = 4_000_000  # steps times the rows that each reads: under a second's worth
_FROZEN = "frozen_"
_STORED_NAMES = "constants", "rig", "clock", "state", "motion"  # of the batch, in checkpoints


class _NestedMonitor(Monitor):
    """Keeps the snapshots of the rigid run that follows, beside those of the free one."""

    def __init__(self, monitor: Monitor, kept: Snapshot, own: Callable[[], Snapshot]) -> None:
        self._monitor, self._kept, self._own = monitor, kept, own

    def resume(self) -> Snapshot | None:
        kept = self._kept.items()
        return {name.removeprefix(_FROZEN): a for name, a in kept if name.startswith(_FROZEN)}

    def report(self, fraction_done: float, snapshot: Callable[[], Snapshot] | None = None) -> None:
        def both() -> Snapshot:
            frozen = snapshot() if snapshot else {}
            return self._own() | {_FROZEN + name: array for name, array in frozen.items()}

        self._monitor.report(fraction_done, both)


class FreeBoomRun:
    """Follows the hub and its booms, and with `auto` only until the ringing has died."""

    def __init__(
        self,
        spacecraft: Spacecraft,
        settings: Propagation,
        orbit: Orbit | None,
        atmosphere: Atmosphere | None,
        store: TableStore,
        monitor: Monitor | None = None,
        times: Floats | None = None,
    ) -> None:
        environments.require_inputs(spacecraft, settings, orbit, atmosphere)
        if not spacecraft.booms:
            raise InputError('are required for propagate.booms = "free"', "spacecraft.booms")
        settings = with_described(spacecraft, settings)
        self._count = case_count(spacecraft, settings, orbit, atmosphere)
        cases = self._count or 1
        orbit = with_drag(spacecraft, orbit, atmosphere, settings.span_s)
        self._spacecraft, self._settings, self._store = spacecraft, settings, store
        self._orbit, self._atmosphere, self._monitor = orbit, atmosphere, monitor or Monitor()
        air, density_factor = environments.without_density_factor(orbit, atmosphere)
        self._groups = lambda: environments.groups(settings, orbit, air, cases, store)
        self._times = settings.output_times() if times is None else times
        self._models = Multibodies(spacecraft, settings, cases, density_factor)
        self._schedule = EventSchedule(spacecraft, settings, self._models)
        constants, model, self._clock, state, motion = self._models.cases
        self._body = hinged_body(MultibodyRows(model, state, motion), self._models.designs)
        self._work = workspace(constants.shape[1], stage_rows(self._models.effectors.states))
        columns = progress.RECORDED + self._clock.shape[1] - progress.COLUMNS
        self._history = np.full((cases, len(self._times), columns), np.nan)
        batch = Batch(self._models.cases.constants, self._clock, self._history, self._times)
        plain = settings.replace(record=[]) if settings.record else settings
        self._recorder = EnvironmentRecorder(batch, plain, orbit, self._models.effectors)
        self._settled_from = np.full(cases, np.inf)
        self._groups_done, self._next_report = np.zeros(1), 0.0
        self._set_until(np.arange(cases))

    def finish(self) -> SpinHistory:
        """Run to the end, from the monitor's snapshot if it has one, and gather the outputs."""
        if kept := self._monitor.resume() or {}:
            for name, array in self._arrays().items():
                array[...] = kept[name]
            models = self._models  # whose centre of mass may have moved
            if surface := tabulated_surface(self._spacecraft, self._settings):
                pack_splines(surface, self._settings, models.effectors, models.cases.constants)
        for group in itertools.islice(self._groups(), int(self._groups_done[0]), None):
            self._finish_group(group)
            self._groups_done += 1
        history = self._history.copy() if np.isfinite(self._settled_from).any() else self._history
        arrays = outputs.motion(self._models, history, self._times, self._spacecraft.nominal_axis)
        batch = Batch(self._models.cases.constants, self._clock, history, self._times)
        add_stored_momentum(arrays, batch, self._models.effectors)
        if "magnetometer" in self._settings.record:
            field = outputs.magnetometer(self._groups(), self._times, arrays["quaternion"])
            arrays["magnetometer_nt"] = field
        if self._settings.method == "auto":
            arrays["settled_from_s"] = self._settled_from
            arrays["split_steps"] = np.zeros(len(self._clock), np.int64)
        if len(cases := np.flatnonzero(np.isfinite(self._settled_from))):
            outputs.fill_after_settling(arrays, self._models, self._frozen(cases, kept))
        epoch = epoch_of(self._settings, self._orbit)
        found = SpinHistory(**arrays, **self._recorder.outputs(), epoch=epoch)
        return found if self._count else found.case(0)

    def _frozen(self, cases: Integers, kept: Snapshot) -> dict[str, Any]:
        inputs = settled.as_frozen(self._models, cases, self._spacecraft, self._settings)
        orbit = self._orbit.select(cases) if self._orbit else None
        air = self._atmosphere.select(cases) if self._atmosphere else None
        monitor = _NestedMonitor(self._monitor, kept, self._snapshot)
        run = Run(*inputs, orbit, air, self._store, monitor, self._times)
        run.start_at(self._settled_from[cases])
        return vars(run.finish())

    def _waiting(self, cases: Integers, end: float) -> Integers:
        clock = self._clock[cases]
        now = clock[:, progress.TIME]
        due = (now >= clock[:, progress.UNTIL]) | (clock[:, progress.NEXT_OUTPUT] == 0)
        going = (clock[:, progress.STATUS] == Status.OK) & np.isinf(self._settled_from[cases])
        return cases[going & ((now < end) | ((now == end) & due))]

    def _finish_group(self, group: EnvironmentGroup) -> None:
        stop = min(self._times[-1], group.reentry_s)
        if len(waiting := self._waiting(group.cases, stop)) and group.reentry_s > 0.0:
            for table, end in group.windows(self._clock[waiting, progress.TIME].min(), stop):
                while len(queue := self._waiting(group.cases, end)):
                    self._advance(queue, table, end)
                if not len(self._waiting(group.cases, stop)):
                    break
        self._recorder.record_orbit(group)
        if stop < self._times[-1]:
            flying = group.cases[self._clock[group.cases, progress.STATUS] == Status.OK]
            self._clock[flying, progress.STATUS] = Status.REENTERED

    def _advance(self, queue: Integers, table: Table, end: float) -> None:
        models, clock = self._models, self._clock
        # Lanes wait for the slowest among them, so sort the cases by the steps left.
        left = np.minimum(clock[queue, progress.UNTIL], end) - clock[queue, progress.TIME]
        queue = queue[np.argsort(left / clock[queue, progress.STEP])]
        budget = _ROWS_PER_CALL // (models.cases.state.shape[1] + models.cases.constants.shape[1])
        batch = Batch(models.cases.constants, clock, self._history, self._times)
        clock[queue, progress.RATE] = np.nan  # until the kernel has reached the case
        integrate = integrate_on_lanes if len(clock) > 1 else integrate_one_case
        torques = models.effectors.argument()
        integrate(torques, self._body, batch, queue, table, end, self._work, budget)
        arrived = queue[np.isfinite(clock[queue, progress.RATE])]
        arrived = arrived[clock[arrived, progress.TIME] >= clock[arrived, progress.UNTIL]]
        arrived = arrived[clock[arrived, progress.STATUS] == Status.OK]
        eventful = np.isfinite(self._schedule.due[arrived]).any(axis=1)
        if len(no_events := arrived[~eventful]):
            no_events = no_events[settled.has_settled(models, no_events, self._settings)]
            self._settled_from[no_events] = clock[no_events, progress.TIME]
        if eventful.any():
            self._schedule.apply_next(arrived[eventful])
        self._set_until(arrived)
        if time.monotonic() >= self._next_report:
            self._monitor.report(clock[:, progress.TIME].mean() / self._times[-1], self._snapshot)
            self._next_report = time.monotonic() + REPORT_INTERVAL_S

    def _set_until(self, cases: Integers) -> None:
        due = self._schedule.due[cases].min(axis=1)
        check = settled.next_check(self._models, cases, self._settings)
        self._clock[cases, progress.UNTIL] = np.where(np.isfinite(due), due, check)

    def _arrays(self) -> Snapshot:
        own = {"history": self._history, "centre": self._models.centre, "due": self._schedule.due}
        own |= {"targets": self._schedule.targets, "settled_from": self._settled_from}
        own |= {"groups_done": self._groups_done}
        own |= dict(zip(_STORED_NAMES, self._models.cases, strict=True))
        return own | self._recorder.arrays

    def _snapshot(self) -> Snapshot:
        return {name: array.copy() for name, array in self._arrays().items()}
