"""Carries out each row's events when it reaches them. Each kind of event is one function."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polhode.attitude import manoeuvres
from polhode.attitude.bodies import Bodies
from polhode.attitude.events import Event
from polhode.attitude.impulses import add_impulse, add_momentum
from polhode.core.errors import InputError
from polhode.core.geometry import cross, sky_direction
from polhode.core.quantity import Floats
from polhode.core.status import Status
from polhode.core.warn import warn_once
from polhode.spacecraft.booms import TIP_ROUNDING
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import progress
from polhode_engine.attitude.bodies import rows as body_rows


class Occurrence(NamedTuple):
    """An event, and the rows that have reached it. They are between two legs."""

    key: str
    event: Event
    rows: Integers
    bodies: Bodies
    schedule: "EventSchedule"

    def value(self, name: str, *shape: int) -> Floats:
        """Each row's value of one of the event's keys."""
        return self.bodies.values(getattr(self.event, name), self.rows, *shape)

    def boom(self) -> tuple[Integers, Floats, Floats]:
        """Each row's boom, how much of it is stowed, and how much stands out."""
        numbers = self.event.boom_numbers(self.bodies.spacecraft)
        boom = self.bodies.values(numbers, self.rows).astype(int)
        own = self.bodies.multibodies().booms[self.rows, boom]
        stowed = own[:, body_rows.STOWED]
        return boom, stowed, own[:, body_rows.REMAINING] - stowed

    def require(self, possible: NDArray[np.bool_], name: str, problem: str) -> None:
        """End the rows in which the event is impossible, or refuse it if there are no cases."""
        if not possible.all():
            error = InputError(problem, self.key + name)
            if not self.schedule.has_cases:
                raise error
            warn_once(f"{error}; such a case ends at that event, with the status out of range")
            self.bodies.progress[self.rows[~possible], progress.STATUS] = Status.OUT_OF_RANGE


def _angular_impulse(now: Occurrence) -> None:
    add_momentum(now.bodies, now.rows, now.value("angular_impulse_n_m_s", 3))


def _impulse(now: Occurrence) -> None:
    bodies, rows, impulse = now.bodies, now.rows, now.value("impulse_n_s", 3)
    if now.event.boom is None:
        add_impulse(bodies, rows, now.value("position_m", 3), impulse)
        return
    (boom, _, length), distance, hinged = now.boom(), now.value("distance_m"), bodies.multibodies()
    now.require(
        distance <= length * TIP_ROUNDING,
        ".distance_m",
        "lies beyond the length that the boom has at that time",
    )
    arm = distance[:, None] * hinged.states[rows, boom, :3]
    add_impulse(bodies, rows, bodies.roots[bodies.owners[rows], boom] + arm, impulse)
    swings = hinged.booms[rows, boom, body_rows.SECOND, None] > 0.0
    hinged.states[rows, boom, body_rows.BOOM_MOMENTUM :] += swings * cross(arm, impulse)


def _break(now: Occurrence) -> None:
    boom, stowed, length = now.boom()
    place, hinged = now.value("break_m"), now.bodies.multibodies()
    if (place > length * TIP_ROUNDING).any():
        warn_once(f"{now.key}.break_m is beyond the tip: nothing is cut")
    hinged.booms[now.rows, boom, body_rows.REMAINING] = stowed + np.minimum(place, length)
    cut = now.rows[place < length], boom[place < length]  # the cut ends any paying out
    hinged.booms[(*cut, body_rows.SPEED)], now.schedule.due[cut] = 0.0, np.inf
    hinged.assemble(now.rows, keep_velocities=True)


def _pay_out(now: Occurrence) -> None:
    bodies, rows, hinged = now.bodies, now.rows, now.bodies.multibodies()
    boom, stowed, _ = now.boom()
    whole = bodies.values(now.event.design_length(bodies.spacecraft), rows)
    target, speed = np.maximum(whole - now.value("deployed_m"), 0.0), now.value("speed_m_s")
    rod = hinged.would_swing(rows, boom, stowed) & hinged.would_swing(rows, boom, target)
    now.require(
        rod, "", "a boom's tip must be clear of its root both before and after a deployment"
    )
    hinged.booms[rows, boom, body_rows.SPEED] = np.sign(stowed - target) * speed
    hinged.booms[rows, boom, body_rows.TARGET] = target
    now.schedule.due[rows, boom] = (
        bodies.progress[rows, progress.TIME] + np.abs(stowed - target) / speed
    )
    hinged.assemble(rows, keep_velocities=False)


def _slew(now: Occurrence) -> None:
    spins = now.bodies.progress[now.rows, progress.RATE : progress.RATE + 3].any(axis=1)
    now.require(
        np.asarray(spins), "", "needs a spin, since a body at rest has no direction to turn"
    )
    manoeuvres.slew(now.bodies, now.rows, sky_direction(now.value("ra_deg"), now.value("dec_deg")))


def _change_spin(now: Occurrence) -> None:
    bodies, rows, rate = now.bodies, now.rows, np.radians(now.value("spin_rate_deg_s"))
    spin = manoeuvres.steady_spin(bodies, rows)
    if bodies.may_swing:
        now.require(
            (rate * spin.rate > 0.0) | ~bodies.stand_out(rows),
            ".spin_rate_deg_s",
            "must have the sign of the spin before it, since only the spin holds the booms out",
        )
    manoeuvres.change_spin(bodies, rows, spin, rate)


def _burn(now: Occurrence) -> None:
    manoeuvres.burn(now.bodies, now.rows, now.value("fuel_used_kg"))


_ACTIONS: dict[str, Callable[[Occurrence], None]] = {
    "angular_impulse_n_m_s": _angular_impulse,
    "impulse_n_s": _impulse,
    "break_m": _break,
    "deployed_m": _pay_out,
    "ra_deg": _slew,
    "spin_rate_deg_s": _change_spin,
    "fuel_used_kg": _burn,
}


class EventSchedule:
    """The events that are still to come.

    Attributes:
        due: For each row, when each boom stops paying out and then when each event comes;
            infinite for what is past.
    """

    def __init__(self, bodies: Bodies, has_cases: bool) -> None:
        self._bodies, self.has_cases = bodies, has_cases
        self._events = [
            (f"propagate.events.{name}", e) for name, e in bodies.settings.events.items()
        ]
        self._booms, span = len(bodies.spacecraft.booms), bodies.settings.span_s
        self.due = np.full((bodies.count, self._booms + len(self._events)), np.inf)
        self._needs_phase = np.array(
            [True] * self._booms + [not e.is_manoeuvre for _, e in self._events], bool
        )
        for column, (key, event) in enumerate(self._events, self._booms):
            try:
                event.check_against(bodies.spacecraft)
            except InputError as error:
                raise error.under(key) from None
            if event.is_manoeuvre:
                manoeuvres.check_equipment(bodies, key, thrusters=event.fuel_used_kg is None)
            time = bodies.values(event.time_s, bodies.owners)
            self.due[:, column] = np.where(time < span, time, np.inf)
            if (time >= span).any():
                warn_once(f"{key} comes after the span, so it has no effect")

    def next_event(self, rows: Integers) -> Floats:
        """When each row's next item comes."""
        return np.asarray(self.due[rows].min(axis=1, initial=np.inf))

    def next_disturbance(self, rows: Integers) -> Floats:
        """When each row's next item comes that is no manoeuvre, and so lets its booms swing."""
        return np.asarray(self.due[rows][:, self._needs_phase].min(axis=1, initial=np.inf))

    def needs_phase(self, rows: Integers) -> NDArray[np.bool_]:
        """Which rows have an event to come whose effect depends on the phase of the spin."""
        return np.isfinite(self.next_disturbance(rows))

    def apply_next(self, rows: Integers) -> None:
        """End the legs of these rows with their next items, whose time it is."""
        bodies, items = self._bodies, self.due[rows].argmin(axis=1)
        disturbed = rows[self._needs_phase[items]]
        bodies.end_leg(rows[~self._needs_phase[items]], swing=False)
        bodies.end_leg(disturbed, swing=bodies.may_swing)
        if bodies.may_swing and len(disturbed):
            bodies.multibodies().update_stowed(disturbed, bodies.progress[disturbed, progress.TIME])
        self.due[rows, items] = np.inf
        for item in sorted(set(items.tolist())):
            some = rows[items == item]
            if item >= self._booms:
                key, event = self._events[item - self._booms]
                _ACTIONS[event.kind](Occurrence(key, event, some, bodies, self))
            else:
                hinged = bodies.multibodies()
                target = hinged.booms[some, item, body_rows.TARGET]
                hinged.booms[some, item, body_rows.STOWED] = target
                hinged.booms[some, item, body_rows.SPEED] = 0.0
                hinged.assemble(some, keep_velocities=False)
