"""Tells when the ringing has died, and hands the settled spacecraft on as a rigid body."""

import numpy as np
from numpy.typing import NDArray

from polhode.attitude.free_booms.multibody import Multibodies
from polhode.attitude.settings import Propagation
from polhode.core.geometry import dot, rotated, unit
from polhode.core.quantity import Floats
from polhode.mass.results import Equilibrium
from polhode.spacecraft import Spacecraft
from polhode.spacecraft.booms import design_length
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import progress
from polhode_engine.attitude.bodies import rows

_CHECK_INTERVAL_RAD = 3000.0  # of spin
_MIN_REMAINING_RAD = 2e4
_SETTLED_SHARE = 0.01  # of the averaging tolerance


def next_check(models: Multibodies, cases: Integers, settings: Propagation) -> Floats:
    """When to check next whether these cases have settled; never if little of the span is left."""
    now = models.cases.clock[cases, progress.TIME]
    spin = np.linalg.norm(models.cases.motion[cases, rows.RATE : rows.RATE + 3], axis=-1)
    worth = (spin * (settings.span_s - now) > _MIN_REMAINING_RAD) & (settings.method == "auto")
    worth &= not any(each.size or each.momentum for each in models.effectors.each)
    return np.where(worth, now + _CHECK_INTERVAL_RAD / np.where(worth, spin, 1.0), np.inf)


def _steady_rate(models: Multibodies, cases: Integers) -> tuple[Floats, Equilibrium]:
    """The rate in the equilibrium that has each case's momentum, and that equilibrium."""
    rest = models.equilibrium(cases, *models.extents(cases))
    momentum = models.cases.state[cases, :3]
    axis = rest.spin_axis
    moment = dot(axis, dot(rest.inertia_kg_m2, axis[:, None]))
    signed = np.copysign(np.linalg.norm(momentum, axis=-1), dot(momentum, axis))
    return (signed / moment)[:, None] * axis, rest


def has_settled(models: Multibodies, cases: Integers, settings: Propagation) -> NDArray[np.bool_]:
    """Whether every direction and rate is that of the equilibrium, within a small angle."""
    steady, rest = _steady_rate(models, cases)
    spin, motion = np.linalg.norm(steady, axis=-1)[:, None, None], models.cases.motion[cases]
    u, hinged = models.states[cases, :, :3], models.booms[cases, :, rows.SECOND, None] > 0.0
    v = motion[:, rows.HUB_MOTION :].reshape(u.shape)
    slug = models.cases.state[cases, rows.SLUG_RATE : rows.SLUG_RATE + 3] - steady
    departures = [
        (motion[:, rows.RATE : rows.RATE + 3] - steady)[:, None] / spin,
        (slug * (models.cases.model[cases, rows.RELAXATION, None] > 0.0))[:, None] / spin,
        hinged * (v - np.cross(steady[:, None], u)) / spin,
        hinged * (u - rest.boom_direction),
    ]
    greatest = np.linalg.norm(np.concatenate(departures, axis=1), axis=-1).max(axis=1)
    tolerance = models.of_cases(settings.averaging_tolerance_in_use, cases)
    return np.asarray(greatest < _SETTLED_SHARE * tolerance)


def as_frozen(
    models: Multibodies, cases: Integers, spacecraft: Spacecraft, settings: Propagation
) -> tuple[Spacecraft, Propagation]:
    """These cases as they now are, in steady spin with the same momentum in space."""
    spacecraft, booms = spacecraft.select(cases), {}
    for (name, boom), stowed, length in zip(
        spacecraft.booms.items(), *(each.T for each in models.extents(cases)), strict=True
    ):
        deployed = np.maximum(design_length(spacecraft.boom_designs[boom.design]) - stowed, 0.0)
        lengths = {"deployed_m": deployed, "break_m": np.clip(length, 0.0, deployed)}
        booms[name] = boom.replace(deployed_fraction=None, break_fraction=None, **lengths)
    steady, state = _steady_rate(models, cases)[0], models.cases.state[cases]
    attitude = state[:, rows.ATTITUDE : rows.ATTITUDE + 4]
    # The slight turn that brings the spin axis onto the momentum, seen in space.
    half = 0.5 * rotated(attitude, np.cross(unit(steady), unit(state[:, :3])))
    axis, scalar = attitude[:, :3], attitude[:, 3]
    change = np.column_stack([scalar[:, None] * half + np.cross(half, axis), -dot(half, axis)])
    return spacecraft.replace(booms=booms), settings.select(cases).replace(
        booms="frozen",
        events={},
        error_cases=0 if settings.error_cases == 0 else len(cases),
        **dict.fromkeys(("spin_rate_deg_s", "spin_period_s", "spin_axis", "ra_deg", "dec_deg")),
        rate_deg_s=np.degrees(steady),
        slug_rate_deg_s=(0.0, 0.0, 0.0),
        quaternion=attitude + change,
    )
