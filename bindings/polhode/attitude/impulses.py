"""What a brief force or torque on the hub does to the state of some rows."""

from polhode.attitude.bodies import Bodies
from polhode.attitude.packing import principal
from polhode.core.geometry import cross, times
from polhode.core.quantity import Floats
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import layout, progress
from polhode_engine.attitude.bodies import rows as body_rows


def add_momentum(bodies: Bodies, rows: Integers, momentum: Floats) -> None:
    """A brief torque on the hub, between legs. The slug does not feel it."""
    if bodies.may_swing:
        bodies.multibodies().cases.state[rows, :3] += momentum
        return
    slug = bodies.constants[rows, layout.SLUG, None]
    moments, axes = principal(bodies.inertia[rows])
    change = times(axes.mT, times(axes, momentum) / (moments - slug))
    bodies.progress[rows, progress.RATE : progress.RATE + 3] += change
    bodies.progress[rows, progress.SLUG_RATE : progress.SLUG_RATE + 3] -= change * (slug > 0.0)


def add_impulse(bodies: Bodies, rows: Integers, position: Floats, impulse: Floats) -> None:
    """An impulse on the hub, between legs. Seen from the centre of mass, the booms recoil."""
    if bodies.may_swing:
        hinged = bodies.multibodies()
        bodies.cm[rows] = hinged.cm(rows)
        recoil = cross(hinged.cm_shifts(rows), impulse[:, None])
        hinged.states[rows, :, body_rows.BOOM_MOMENTUM :] -= recoil
    add_momentum(bodies, rows, cross(position - bodies.cm[rows], impulse))
