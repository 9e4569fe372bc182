"""Takes rows through a window of their environments, each by the method that it has come to."""

from functools import cached_property
from typing import Any

import numpy as np

from polhode.attitude.bodies import Bodies
from polhode.attitude.early_refusal import without_refused
from polhode.attitude.joined_windows import JoinedWindows
from polhode.attitude.methods import is_symmetric_top
from polhode.core.geometry import norm
from polhode.core.quantity import Floats
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import layout
from polhode_engine.attitude.batch import workspace
from polhode_engine.attitude.environment import END, Table, Tables
from polhode_engine.attitude.integrators import direct, direct_rigid
from polhode_engine.attitude.integrators.averaging import drift
from polhode_engine.attitude.integrators.averaging.stepping import average_long_spans
from polhode_engine.attitude.integrators.direct_booms import HingedBody, hinged_body
from polhode_engine.attitude.integrators.splitting.stepping import split_long_spans
from polhode_engine.attitude.integrators.symmetric_top import turn_symmetric_tops
from polhode_engine.attitude.progress import (
    NEXT_OUTPUT,
    RATE,
    REACHED,
    RESOLVE_UNTIL,
    SPLIT_STEP,
    STATE_SIZE,
    STIFF,
    SWINGING,
    TIME,
    UNTIL,
)
from polhode_engine.compiler.cpu import WIDE, WIDTH
from polhode_engine.compiler.jit import switches

# Steps in one call of a kernel: under a second's worth with a box's six panels, or with one boom.
_DIRECT_STEPS = 50_000
_SPLIT_STEPS = 1_000_000
_AVERAGED_STEPS = 5_000
_FEWEST_FOR_LANES = 3


def time_reached(state: Floats) -> Floats:
    """Of each row of `progress`, the time up to which all is done."""
    return np.maximum(state[:, TIME], state[:, REACHED])


class Driver:
    """Calls the kernels, with scratch for one thread."""

    def __init__(self, bodies: Bodies, bounded: bool = True) -> None:
        """Unless they are `bounded`, rows that are not averaged pass through their deadband."""
        self._bounded = True if bounded and bodies.settings.deadband else None
        self._bodies, self._effectors, rows = bodies, bodies.effectors, bodies.constants.shape[1]
        self._work = workspace(rows, direct_rigid.stage_rows(self._effectors.states))
        each = self._effectors.each
        self._weight = 1 + len(each) * (rows - layout.PANELS) // (12 * layout.PANEL_ROWS)
        self._weight *= 1 + sum(effector.cost - 1 for effector in each)

    @cached_property
    def _averaging_work(self) -> drift.Workspace:
        return drift.workspace(self._bodies.constants.shape[1])

    @cached_property
    def _hinged(self) -> HingedBody:
        return hinged_body(self._bodies.multibodies().cases, self._bodies.multibodies().designs)

    def advance(self, queue: Integers, windows: JoinedWindows) -> None:
        """Take rows toward the ends of their windows or their UNTIL, for about a second."""
        state, is_split = self._bodies.progress, self._bodies.constants[:, layout.SPLIT_ANGLE] > 0.0
        resolved = state[queue, RESOLVE_UNTIL] > state[queue, TIME]
        for rows, window in windows.each_of(queue[~resolved]):
            # All but splitting stop at each output anyway.
            self.average(rows, window.table, min(window.end, self._bodies.window.last_s))
        # Splitting waits for the rows that averaging may yet hand over, so that they share lanes.
        if resolved.all() and len(split := queue[is_split[queue]]):
            since = self._bodies.split_from
            since[split] = np.minimum(since[split], state[split, TIME])
            self.split(split, windows.tables)
        queue = queue[resolved & ~is_split[queue]]
        if not (self._effectors or self._bounded):
            tops = is_symmetric_top(self._bodies.constants[queue], state[queue])
            if tops.any():
                ends = np.minimum(
                    windows.tables.spans[queue[tops], END], self._bodies.window.last_s
                )
                turn_symmetric_tops(self._bodies.batch, queue[tops], ends)
            queue = queue[~tops]
        methods = np.where(state[queue, SWINGING] > 0.0, 2.0, state[queue, STIFF])
        for number, name in enumerate(
            ["dop853" if self._effectors else "taylor", "stiff", "hinged"]
        ):
            if len(some := queue[methods == number]):
                # Two hinged bodies are already faster on lanes than in turn.
                on_lanes = len(windows.rows) >= (2 if name == "hinged" else _FEWEST_FOR_LANES)
                self.integrate(some, windows.tables, name, on_lanes)

    def average(self, queue: Integers, table: Table, end: float) -> None:
        # The edges of an eclipse need shorter steps than the other torques do.
        sunlit = any("sun" in each.reads for each in self._effectors.each)
        orbit_angle = 0.1 if sunlit else 0.25
        if not len(queue := without_refused(self._bodies.batch, queue, table, orbit_angle)):
            return
        limits = end, self._bodies.settings.span_s, orbit_angle
        budget = 1 + _AVERAGED_STEPS // self._weight // (10 if table.samples else 1)
        average_long_spans(
            self._effectors.argument(),
            self._bodies.batch,
            queue,
            table,
            *limits,
            self._averaging_work,
            budget,
        )

    def split(self, queue: Integers, tables: Tables) -> None:
        # Lanes wait for the one with most to do, so sort the cases by the steps left to take.
        # That also keeps together those that the last call left part of the way.
        batch, budget = self._bodies.batch, 1 + _SPLIT_STEPS // self._weight
        state = batch.progress[queue]
        stop = np.min([tables.spans[queue, END], state[:, UNTIL], state[:, RESOLVE_UNTIL]], axis=0)
        pace = norm(state[:, RATE : RATE + 3]) / batch.constants[queue, layout.SPLIT_ANGLE]
        np.divide(1.0, state[:, SPLIT_STEP], out=pace, where=state[:, SPLIT_STEP] > 0.0)
        queue = queue[np.argsort(pace * (stop - time_reached(state)))]
        room = self._bodies.window.split_steps(batch.progress[queue, NEXT_OUTPUT].max())
        budget = int(min(budget, room))
        damped = switches(["damped"], ["damped"] if self._bodies.spacecraft.damper else [])
        wide = True if min(len(queue), WIDE) > WIDTH else None
        before = batch.progress[queue, :STATE_SIZE]
        split_long_spans(
            self._effectors.argument(),
            self._bounded,
            damped,
            wide,
            batch,
            queue,
            tables,
            self._work,
            budget,
        )
        # A row that had no turn to begin in this call was still converted, with rounding.
        idle = batch.progress[queue, SPLIT_STEP] == 0.0
        batch.progress[queue[idle], :STATE_SIZE] = before[idle]

    def integrate(self, queue: Integers, tables: Tables, method: str, on_lanes: bool) -> None:
        batch, budget = self._bodies.batch, _DIRECT_STEPS // self._weight
        body: Any = direct_rigid.RigidBody(switches(direct_rigid.METHODS, [method]))
        if method == "hinged":
            body, budget = self._hinged, budget // (1 + len(self._hinged.designs) // 8)
        # Rows that stand at a stop go first, so that all get their velocities in this call.
        queue = queue[
            np.argsort(batch.progress[queue, TIME] < batch.progress[queue, UNTIL], kind="stable")
        ]
        integrate = direct.integrate_on_lanes if on_lanes else direct.integrate_one_case
        integrate(
            self._effectors.argument(),
            self._bounded,
            body,
            batch,
            queue,
            tables,
            self._bodies.window.last_s,
            self._work,
            1 + budget,
        )
