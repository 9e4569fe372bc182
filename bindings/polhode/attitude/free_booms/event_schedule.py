"""Carries out each case's events when the case reaches them."""

import numpy as np

from polhode.attitude.events import Event
from polhode.attitude.free_booms.multibody import Multibodies, is_rod
from polhode.attitude.settings import Propagation
from polhode.core.errors import InputError
from polhode.core.quantity import Floats, per_case
from polhode.core.warn import warn_once
from polhode.spacecraft import Spacecraft
from polhode.spacecraft.booms import design_length
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import progress
from polhode_engine.attitude.bodies import rows

_ROUNDING = 1 + 2e-7


class EventSchedule:
    """The events that are still to come.

    Attributes:
        due: For each case, when each boom stops paying out and then when each event comes;
            infinite for what is past.
        targets: How much of each boom is stowed once it has stopped.
    """

    def __init__(self, spacecraft: Spacecraft, settings: Propagation, models: Multibodies) -> None:
        self._spacecraft = spacecraft
        self._models = models
        self._events = [*settings.events.items()]
        count, self._booms = models.booms.shape[:2]
        self.due = np.full((count, self._booms + len(self._events)), np.inf)
        self.targets = np.zeros((count, self._booms))
        for column, (name, event) in enumerate(self._events, self._booms):
            try:
                event.check_against(spacecraft)
            except InputError as error:
                raise error.under(f"propagate.events.{name}") from None
            time = per_case(event.time_s, count)
            self.due[:, column] = np.where(time < settings.span_s, time, np.inf)
            if (time >= settings.span_s).any():
                warn_once(f"propagate.events.{name} comes after the span, so it has no effect")

    def apply_next(self, cases: Integers) -> None:
        """Carry out the next item of each of these cases, whose time it is."""
        items = self.due[cases].argmin(axis=1)
        self._models.update_stowed(cases)
        self.due[cases, items] = np.inf
        for item in np.unique(items).tolist():
            some = cases[items == item]
            if item < self._booms:
                self._models.booms[some, item, rows.STOWED] = self.targets[some, item]
                self._models.booms[some, item, rows.SPEED] = 0.0
                self._models.reassemble(some)
            else:
                self._apply(some, *self._events[item - self._booms])

    def _apply(self, cases: Integers, name: str, event: Event) -> None:
        models = self._models
        if event.angular_impulse_n_m_s is not None:
            models.cases.state[cases, :3] += models.of_cases(event.angular_impulse_n_m_s, cases, 3)
        elif event.position_m is not None and event.impulse_n_s is not None:
            position = models.of_cases(event.position_m, cases, 3)
            models.hub_impulse(cases, position, models.of_cases(event.impulse_n_s, cases, 3))
        elif event.boom is not None:
            self._apply_to_boom(cases, name, event, [*self._spacecraft.booms].index(event.boom))

    def _apply_to_boom(self, cases: Integers, name: str, event: Event, boom: int) -> None:
        models = self._models
        stowed, length = (each[:, boom] for each in models.extents(cases))
        if event.break_m is not None:
            place = models.of_cases(event.break_m, cases)
            if (place > length * _ROUNDING).any():
                warn_once(f"propagate.events.{name}.break_m is beyond the tip: nothing is cut")
            models.booms[cases, boom, rows.REMAINING] = stowed + np.minimum(place, length)
            cut = cases[place < length]  # the cut ends any paying out
            models.booms[cut, boom, rows.SPEED], self.due[cut, boom] = 0.0, np.inf
            models.reassemble(cases)
            models.keep_velocities(cases)
        elif event.distance_m is not None and event.impulse_n_s is not None:
            place = models.of_cases(event.distance_m, cases)
            problem = "lies beyond what stands out of the boom by then"
            self._refuse(cases[place > length * _ROUNDING], f"{name}.distance_m", problem)
            models.boom_impulse(cases, boom, place, models.of_cases(event.impulse_n_s, cases, 3))
        elif event.deployed_m is not None and event.speed_m_s is not None:
            design = [*self._spacecraft.booms.values()][boom].design
            whole = models.of_cases(design_length(self._spacecraft.boom_designs[design]), cases)
            target = np.maximum(whole - models.of_cases(event.deployed_m, cases), 0.0)
            problem = "a boom must stand out, by its tip at least, before and after it pays out"
            for end in stowed, target:
                rod = is_rod(models.moments_if_stowed(cases, boom, end), stowed + length - end)
                self._refuse(cases[~rod], name, problem)
            self._deploy(cases, boom, target, models.of_cases(event.speed_m_s, cases))

    def _deploy(self, cases: Integers, boom: int, target: Floats, speed: Floats) -> None:
        models = self._models
        way = models.booms[cases, boom, rows.STOWED] - target
        models.booms[cases, boom, rows.SPEED] = np.sign(way) * speed
        self.due[cases, boom] = models.cases.clock[cases, progress.TIME] + np.abs(way) / speed
        self.targets[cases, boom] = target
        models.reassemble(cases)

    def _refuse(self, cases: Integers, key: str, problem: str) -> None:
        if len(cases):
            at_fault = np.isin(np.arange(len(self.due)), cases)
            raise InputError(problem, f"propagate.events.{key}", at_fault)
