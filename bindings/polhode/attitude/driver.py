"""Takes a batch of cases through a window, alternating averaged and resolved motion."""

from collections.abc import Callable

import numpy as np

from polhode.attitude.effectors import Effectors
from polhode.core.quantity import Floats
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import layout
from polhode_engine.attitude.batch import Batch, workspace
from polhode_engine.attitude.environment import Table
from polhode_engine.attitude.integrators import direct, direct_rigid
from polhode_engine.attitude.integrators.averaging import drift
from polhode_engine.attitude.integrators.averaging.stepping import average_long_spans
from polhode_engine.attitude.integrators.splitting.stepping import split_long_spans
from polhode_engine.attitude.progress import OVER_ORBIT, RATE, REACHED, RESOLVE_UNTIL, STATUS, TIME
from polhode_engine.compiler.jit import switches

# Steps in one call of a kernel: under a second's worth with a box's six panels.
_DIRECT_STEPS = 50_000
_SPLIT_STEPS = 1_000_000
_AVERAGED_STEPS = 5_000
# Above this ratio of the slug's decay rate to the spin, implicit steps are cheaper than explicit.
_STIFF = 25.0
_FEWEST_FOR_LANES = 3


def time_reached(state: Floats) -> Floats:
    """Of each row of `progress`, the time up to which all is done."""
    return np.maximum(state[:, TIME], state[:, REACHED])


class Driver:
    """Chooses each case's integrator from its own initial state, so neighbours cannot matter."""

    def __init__(self, batch: Batch, effectors: Effectors, duration: float) -> None:
        self._batch, self._duration, self._effectors = batch, duration, effectors.argument()
        # The edges of an eclipse need shorter steps than the other torques do.
        self._orbit_angle = 0.1 if any("sun" in each.reads for each in effectors.each) else 0.25
        constants, rows = batch.constants, batch.constants.shape[1]
        self._work = workspace(rows, direct_rigid.stage_rows(effectors.states))
        self._averaging_work = drift.workspace(rows)
        self._weight = 1 + len(effectors.each) * (rows - layout.PANELS) // (12 * layout.PANEL_ROWS)
        self._weight *= 1 + sum(each.cost - 1 for each in effectors.each)

        drag = constants[:, layout.VISCOSITY] * constants[:, layout.INVERSE_SHELL + 2]
        spin = np.linalg.norm(batch.progress[:, RATE : RATE + 3], axis=-1)
        stiff = constants[:, layout.RELAXATION] + drag > _STIFF * np.maximum(spin, 1e-3)
        self._members = {"stiff": stiff, "dop853" if effectors else "taylor": ~stiff}
        self._is_split = constants[:, layout.SPLIT_ANGLE] > 0.0
        has_slug = constants[:, layout.HAS_SLUG].any()
        self._damped = switches(["damped"], ["damped"] if has_slug else [])

    def waiting(self, cases: Integers, end: float, over_orbit: bool = False) -> Integers:
        """Those of `cases` that have yet to reach `end`, and may be averaged over the orbit."""
        state = self._batch.progress[cases]
        going = (state[:, STATUS] == 0) & (time_reached(state) < end)
        return cases[going & (state[:, OVER_ORBIT] > 0.0) if over_orbit else going]

    def advance(
        self, cases: Integers, table: Table, end: float, between_calls: Callable[[], None]
    ) -> None:
        """Take `cases` to `end`. They may be interrupted and resumed between any two calls."""
        state, on_lanes = self._batch.progress, len(cases) >= _FEWEST_FOR_LANES
        time, resolve_until = state[:, TIME], state[:, RESOLVE_UNTIL]
        while len(queue := self.waiting(cases, end, table.samples)):
            if len(free := queue[resolve_until[queue] <= time[queue]]):
                self.average(free, table, end)
                queue = self.waiting(cases, end, table.samples)
            queue = queue[resolve_until[queue] > time[queue]]
            if len(split := queue[self._is_split[queue]]):
                self.split(split, table, end)
            self.integrate(queue[~self._is_split[queue]], table, end, on_lanes)
            between_calls()

    def average(self, queue: Integers, table: Table, end: float) -> None:
        limits = end, self._duration, self._orbit_angle
        budget = 1 + _AVERAGED_STEPS // self._weight // (10 if table.samples else 1)
        average_long_spans(
            self._effectors, self._batch, queue, table, *limits, self._averaging_work, budget
        )

    def split(self, queue: Integers, table: Table, end: float) -> None:
        # Lanes wait for the fastest among them, so sort the cases by rate.
        rates = self._batch.progress[queue, RATE : RATE + 3]
        queue, budget = queue[np.argsort((rates * rates).sum(-1))], 1 + _SPLIT_STEPS // self._weight
        split_long_spans(
            self._effectors, self._damped, self._batch, queue, table, end, self._work, budget
        )

    def integrate(self, cases: Integers, table: Table, end: float, on_lanes: bool) -> None:
        integrate = direct.integrate_on_lanes if on_lanes else direct.integrate_one_case
        for name, members in self._members.items():
            if len(queue := cases[members[cases]]):
                method = direct_rigid.RigidBody(switches(direct_rigid.METHODS, [name]))
                budget = 1 + _DIRECT_STEPS // self._weight
                integrate(
                    self._effectors, method, self._batch, queue, table, end, self._work, budget
                )
