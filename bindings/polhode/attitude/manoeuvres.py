"""Slews, changes of spin rate and burns, as jumps from one steady spin to another.

Each acts on rows that are between two legs: after `Bodies.end_leg`, and before `begin_leg`.
"""

from typing import NamedTuple

import numpy as np

from polhode.attitude import perturbed
from polhode.attitude.bodies import FUEL_USED, SLEWS, Bodies
from polhode.attitude.legs import legs_of
from polhode.attitude.packing import principal
from polhode.attitude.splines import release_splines
from polhode.attitude.start import principal_axis_along, sense_along, steady_axis, turned_onto
from polhode.core.errors import InputError
from polhode.core.geometry import angle_between, dot, norm, rotated, times, toward, unit
from polhode.core.quantity import Floats
from polhode.core.status import Status
from polhode.core.warn import warn_once
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import layout, progress

STANDARD_GRAVITY_M_S2 = 9.80665
_ROUNDING = 1 + 1e-12  # so that a burn may use all the fuel
_STEADY_RAD = np.radians(1.0)
_TUMBLING_RAD = np.radians(20.0)
_TUMBLING = (
    "a manoeuvre begins with over 20 deg of nutation, which is taken as damped at once and "
    "without fuel"
)


class SteadySpin(NamedTuple):
    """The spin that some rows would have with the same momentum and no nutation."""

    axis: Floats
    """The principal axis, in the body, at its end nearest the nominal or the given spin axis."""
    direction: Floats
    """The same in space."""
    rate: Floats
    """About that axis, so it may be negative."""
    moment: Floats


def check_equipment(bodies: Bodies, purpose: str, *, thrusters: bool = True) -> None:
    """Refuse a spacecraft that cannot make the manoeuvre that the key `purpose` asks for."""
    spacecraft = bodies.spacecraft
    if thrusters and spacecraft.thrusters is None:
        problem = f"is required for {purpose}: give its moment_arm_m and specific_impulse_s"
        raise InputError(problem, "spacecraft.thrusters")
    if not (spacecraft.tanks or spacecraft.fuel_table):
        problem = f"is required for the fuel of {purpose}, unless spacecraft.fuel_table is given"
        raise InputError(problem, "spacecraft.tanks")
    if bodies.effectors.store_momentum:
        problem = (
            "is modelled as an instant change of a steady spin, which does not allow for the "
            "momentum of wheels"
        )
        raise InputError(problem, purpose)


def _circled_axis(momentum: Floats, inertia: Floats) -> Floats:
    """The principal axis that a momentum lies along, or else the one that its polhode circles."""
    nearest = principal_axis_along(momentum, inertia)
    steady = angle_between(nearest, momentum) < _STEADY_RAD
    if steady.all():
        return nearest
    moments, axes = principal(inertia)
    about_major = dot(times(axes, momentum) ** 2, 1.0 / moments[:, [1]] - 1.0 / moments) > 0.0
    circled = np.where(about_major[:, None], axes[:, 0], axes[:, 2])
    return np.where(steady[:, None], nearest, circled)


def steady_spin(bodies: Bodies, rows: Integers) -> SteadySpin:
    """What a manoeuvre of these rows starts from."""
    state, inertia = bodies.progress[rows], bodies.inertia[rows]
    momentum = times(inertia, state[:, progress.RATE : progress.RATE + 3])
    slip = state[:, progress.SLUG_RATE : progress.SLUG_RATE + 3]
    momentum += bodies.constants[rows, layout.SLUG, None] * slip
    swinging = state[:, progress.SWINGING] > 0.0
    if swinging.any():
        rest = bodies.at_rest(rows[swinging])
        momentum[swinging] = bodies.multibodies().cases.state[rows[swinging], :3]
        inertia[swinging] = rest["inertia_kg_m2"]
    size, given = norm(momentum), bodies.settings.spin_axis
    nominal = bodies.values(bodies.spacecraft.nominal_axis if given is None else given, rows, 3)
    if (still := size == 0.0).any():
        momentum[still] = nominal[still]
        if given is None:
            own, major = bodies.spacecraft.select(bodies.owners[rows[still]]), principal(inertia)[1]
            momentum[still] = steady_axis(own, inertia[still], major[still, 0])
    axis = _circled_axis(momentum, inertia)
    if swinging.any():  # booms have their equilibrium about the major axis alone
        out = bodies.stand_out(rows[swinging])[:, None]
        axis[swinging] = np.where(out, rest["spin_axis"], axis[swinging])
    axis *= sense_along(axis, nominal)[:, None]
    sense = np.copysign(1.0, dot(momentum, axis))
    along = np.where(still[:, None], axis, sense[:, None] * unit(momentum))
    if (angle_between(along, axis) > _TUMBLING_RAD).any():
        warn_once(_TUMBLING)
    moment = dot(axis, times(inertia, axis))
    return SteadySpin(axis, rotated(bodies.attitude(rows), along), sense * size / moment, moment)


def _fuel_for(bodies: Bodies, rows: Integers, angular_impulse: Floats) -> Floats:
    thrusters = bodies.spacecraft.thrusters
    assert thrusters
    exhaust_speed = STANDARD_GRAVITY_M_S2 * bodies.values(thrusters.specific_impulse_s, rows)
    return angular_impulse / (bodies.values(thrusters.moment_arm_m, rows) * exhaust_speed)


def _jump(
    bodies: Bodies, rows: Integers, spin: SteadySpin, fuel_kg: Floats, sets_rate: bool = False
) -> None:
    """Use this fuel and take up this spin, about the principal axis that the new load gives."""
    loaded = bodies.values(bodies.loaded_fuel_kg, rows)
    used = bodies.expended[rows, FUEL_USED] + fuel_kg
    enough = used <= loaded * _ROUNDING
    bodies.progress[rows[~enough], progress.STATUS] = Status.OUT_OF_FUEL
    going = bodies.progress[rows, progress.STATUS] == Status.OK
    if not going.any():
        return
    firings = np.column_stack(
        [rows, bodies.progress[rows, progress.TIME], np.minimum(used, loaded)]
    )
    bodies.firings = np.vstack([bodies.firings, firings[going]])
    bodies.expended[rows[going], FUEL_USED] = firings[going, 2]
    rest = bodies.at_rest(rows[going])
    bodies.progress[rows[going], progress.STATUS] = rest["status"]
    settled = rest["status"] == Status.OK
    going[going] = settled
    if not going.all():
        rows, spin = rows[going], SteadySpin(*(each[going] for each in spin))
        rest = {name: values[settled] for name, values in rest.items()}
    axis = principal_axis_along(spin.axis, rest["inertia_kg_m2"])
    if bodies.may_swing:
        out = bodies.stand_out(rows)[:, None]
        axis = np.where(out, toward(rest["spin_axis"], spin.axis), axis)
    attitude = turned_onto(bodies.attitude(rows), axis, spin.direction)
    rate = spin.rate[:, None] * axis
    rate += perturbed.renewed_offset(bodies.constants[rows], rate, axis, sets_rate)
    bodies.set_steady(rows, rate, attitude, rest)
    if bodies.effectors.splines is not None:
        _release_splines(bodies)


def _release_splines(bodies: Bodies) -> None:
    """Each new centre of mass needs new tables of torque, so drop those that nothing will read."""
    in_use, settings = bodies.constants, bodies.settings
    if "torques" in settings.record or settings.check_windows:
        legs = np.unique(legs_of(bodies.history[: bodies.count]))
        in_use = np.vstack([in_use, bodies.configurations[legs]])
    release_splines(settings, bodies.effectors, [bodies.constants, bodies.configurations], in_use)


def slew(bodies: Bodies, rows: Integers, target: Floats) -> None:
    """Turn the momentum to these unit vectors, at the same spin rate."""
    spin = steady_spin(bodies, rows)
    direction = np.copysign(1.0, spin.rate)[:, None] * target
    angle = angle_between(spin.direction, direction)
    fuel_kg = _fuel_for(bodies, rows, spin.moment * np.abs(spin.rate) * angle)
    _jump(bodies, rows, spin._replace(direction=direction), fuel_kg)
    state, number = bodies.progress[rows], bodies.expended[rows, SLEWS]
    made = state[:, progress.STATUS] == Status.OK
    entries = np.column_stack([rows, number, state[:, progress.TIME], np.degrees(angle), fuel_kg])
    bodies.slews = np.vstack([bodies.slews, entries[made]])
    bodies.expended[rows, SLEWS] += made


def change_spin(bodies: Bodies, rows: Integers, spin: SteadySpin, rate: Floats) -> None:
    """Go from this spin to these rates, in rad/s, about the same axis."""
    fuel_kg = _fuel_for(bodies, rows, spin.moment * np.abs(rate - spin.rate))
    _jump(bodies, rows, spin._replace(rate=rate), fuel_kg, sets_rate=True)


def burn(bodies: Bodies, rows: Integers, fuel_kg: Floats) -> None:
    """Use this fuel. It leaves turning with the body, so the rate and the axis stay."""
    _jump(bodies, rows, steady_spin(bodies, rows), fuel_kg)
