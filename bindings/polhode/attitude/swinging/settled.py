"""Tells when the ringing has died, and hands the settled spacecraft on as a rigid body."""

import numpy as np
from numpy.typing import NDArray

from polhode.attitude.settings import Propagation
from polhode.attitude.swinging.rig import Rigs
from polhode.core.geometry import dot, rotated, unit
from polhode.core.quantity import Floats
from polhode.mass.results import Equilibrium
from polhode.spacecraft import Spacecraft
from polhode.spacecraft.booms import design_length
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude.booms import rows

_BETWEEN_LOOKS_RAD = 3000.0  # of spin
_WORTH_HANDING_ON_RAD = 2e4
_QUIET = 0.01  # of the averaging tolerance


def next_look(rigs: Rigs, cases: Integers, settings: Propagation) -> Floats:
    """When to see next whether these cases have settled; never if little of the span is left."""
    now = rigs.cases.clock[cases, rows.TIME]
    spin = np.linalg.norm(rigs.cases.motion[cases, rows.RATE : rows.RATE + 3], axis=-1)
    worth = (spin * (settings.span_s - now) > _WORTH_HANDING_ON_RAD) & (settings.method == "auto")
    return np.where(worth, now + _BETWEEN_LOOKS_RAD / np.where(worth, spin, 1.0), np.inf)


def _steady_rate(rigs: Rigs, cases: Integers) -> tuple[Floats, Equilibrium]:
    """The rate in the equilibrium that has each case's momentum, and that equilibrium."""
    rest, momentum = rigs.equilibrium(cases, *rigs.extents(cases)), rigs.cases.state[cases, :3]
    axis = rest.spin_axis
    moment = dot(axis, dot(rest.inertia_kg_m2, axis[:, None]))
    signed = np.copysign(np.linalg.norm(momentum, axis=-1), dot(momentum, axis))
    return (signed / moment)[:, None] * axis, rest


def has_settled(rigs: Rigs, cases: Integers, settings: Propagation) -> NDArray[np.bool_]:
    """Whether every direction and rate is that of the equilibrium, within a small angle."""
    steady, rest = _steady_rate(rigs, cases)
    spin, motion = np.linalg.norm(steady, axis=-1)[:, None, None], rigs.cases.motion[cases]
    u, swings = rigs.states[cases, :, :3], rigs.booms[cases, :, rows.SECOND, None] > 0.0
    v = motion[:, rows.HUB_MOTION :].reshape(u.shape)
    slug = rigs.cases.state[cases, rows.SLUG_RATE : rows.SLUG_RATE + 3] - steady
    departures = [
        (motion[:, rows.RATE : rows.RATE + 3] - steady)[:, None] / spin,
        (slug * (rigs.cases.rig[cases, rows.RELAXATION, None] > 0.0))[:, None] / spin,
        swings * (v - np.cross(steady[:, None], u)) / spin,
        swings * (u - rest.boom_direction),
    ]
    greatest = np.linalg.norm(np.concatenate(departures, axis=1), axis=-1).max(axis=1)
    return np.asarray(greatest < _QUIET * rigs.of_cases(settings.averaging_tolerance_in_use, cases))


def as_frozen(
    rigs: Rigs, cases: Integers, spacecraft: Spacecraft, settings: Propagation
) -> tuple[Spacecraft, Propagation]:
    """These cases as they now are, in steady spin with the same momentum in space."""
    spacecraft, booms = spacecraft.select(cases), {}
    for (name, boom), stowed, length in zip(
        spacecraft.booms.items(), *(each.T for each in rigs.extents(cases)), strict=True
    ):
        deployed = np.maximum(design_length(spacecraft.boom_designs[boom.design]) - stowed, 0.0)
        lengths = {"deployed_m": deployed, "break_m": np.clip(length, 0.0, deployed)}
        booms[name] = boom.replace(deployed_fraction=None, break_fraction=None, **lengths)
    steady, state = _steady_rate(rigs, cases)[0], rigs.cases.state[cases]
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
