"""Slews back the rows that have stopped at the edge of their deadband."""

import numpy as np

from polhode.attitude import manoeuvres
from polhode.attitude.bodies import SLEWS, Bodies
from polhode.attitude.event_schedule import EventSchedule
from polhode.core.geometry import angle_between, norm, sky_direction
from polhode.core.status import Status
from polhode.core.warn import warn_once
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import layout, progress

_TOO_MANY = (
    "a case that needs more than propagate.deadband.max_slews = {:,} slews ends there: "
    "raise that, or widen angle_deg"
)
_TOO_SLOW = (
    "a case spins too slowly for propagate.deadband to hold its axis, and ends after max_slews "
    "slews, several to a turn: keep it spinning, widen angle_deg, or end the run at the despin"
)


def check_deadband(bodies: Bodies) -> None:
    """Refuse a spacecraft that cannot slew, and warn of a slew that the deadband would undo."""
    if (deadband := bodies.settings.deadband) is None:
        return
    manoeuvres.check_equipment(bodies, "propagate.deadband")
    centre = sky_direction(deadband.ra_deg, deadband.dec_deg)
    for name, event in bodies.settings.slews.items():
        assert event.ra_deg is not None and event.dec_deg is not None
        offset = angle_between(centre, sky_direction(event.ra_deg, event.dec_deg))
        if (np.degrees(offset) >= deadband.angle_deg).any():
            warn_once(
                f"propagate.events.{name} ends outside propagate.deadband, "
                "so a slew to the centre follows at once"
            )


def slew_back(bodies: Bodies, schedule: EventSchedule, rows: Integers) -> Integers:
    """Take these rows to the centre, in a new leg. Gives the rows that have begun one."""
    state, constants = bodies.progress, bodies.constants
    state[rows, progress.CROSSED] = 0.0
    rows = _with_room(bodies, rows)
    if not len(rows):
        return rows
    bodies.end_leg(rows, swing=False)
    manoeuvres.slew(bodies, rows, constants[rows, layout.CONE_AXIS : layout.CONE_AXIS + 3])
    rows = rows[state[rows, progress.STATUS] == Status.OK]
    if not len(rows):
        return rows
    rows = np.append(rows, _bring_deferred_copies(bodies, rows))
    deferred, over_orbit = constants[rows, layout.DEFERRED_COPIES], state[rows, progress.OVER_ORBIT]
    bodies.begin_leg(rows, schedule.needs_phase(rows))
    constants[rows, layout.DEFERRED_COPIES] = deferred * (state[rows, progress.SWINGING] == 0.0)
    # Another try at averaging over the orbit would need other tables, after every slew.
    state[rows, progress.OVER_ORBIT] *= over_orbit
    return rows


def _with_room(bodies: Bodies, rows: Integers) -> Integers:
    """End the rows that have made all their slews, and give the others."""
    deadband, made = bodies.settings.deadband, bodies.expended[rows, SLEWS]
    assert deadband
    for event in bodies.settings.slews.values():
        made -= bodies.values(event.time_s, rows) <= bodies.progress[rows, progress.TIME]
    full = made >= deadband.max_slews
    bodies.progress[rows[full], progress.STATUS] = Status.TOO_MANY_SLEWS
    for row in rows[full & (rows < bodies.count)]:
        state, times = bodies.progress[row], bodies.slews[bodies.slews[:, 0] == row, 2]
        turn = norm(state[progress.RATE : progress.RATE + 3]) * (state[progress.TIME] - times[-1])
        warn_once(_TOO_SLOW if turn < np.pi else _TOO_MANY.format(deadband.max_slews))
    return rows[~full]


def _bring_deferred_copies(bodies: Bodies, rows: Integers) -> Integers:
    """Copies that wait for the hand-over of one of these rows need its fuel then. Gives them."""
    state, counts = bodies.progress, bodies.constants[rows, layout.DEFERRED_COPIES].astype(int)
    places, after = np.nonzero(np.arange(counts.max()) < counts[:, None])
    leaders = rows[places]
    copies = leaders + after + 1
    waiting = state[copies, progress.STATUS] == progress.DEFERRED
    waiting &= state[leaders, progress.SWINGING] == 0.0
    leaders, copies = leaders[waiting], copies[waiting]
    for array in state, bodies.cm, bodies.inertia, bodies.expended:
        array[copies] = array[leaders]
    state[copies, progress.STATUS], state[copies, progress.OVER_ORBIT] = progress.DEFERRED, 0.0
    return np.asarray(copies)
