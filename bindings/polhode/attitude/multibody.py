"""Hubs with hinged booms as the kernel's rows."""

import numpy as np
from numpy.typing import NDArray

from polhode.core.geometry import across, cross, norm
from polhode.core.quantity import Floats
from polhode.core.warn import warn_once
from polhode.mass import packing
from polhode.mass.solver import solve
from polhode.spacecraft import Spacecraft
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import progress
from polhode_engine.attitude.bodies import rows
from polhode_engine.attitude.bodies.assembly import assemble
from polhode_engine.attitude.bodies.hinged_booms import boom_row, state_row
from polhode_engine.mass import rows as mass_rows

_DAMPING_LIMITED = (
    "the damping of a very short stub was reduced, because its full hinge_damping_n_m_s would "
    "stall the integration; that affects its own boom_direction, but not the rest of the motion"
)


def boom_outputs(own: Floats, booms: int) -> Floats:
    """A view of a body's own columns of `progress`, as [..., boom, output]."""
    columns = own[..., rows.HUB_OUTPUTS : rows.HUB_OUTPUTS + booms * rows.BOOM_OUTPUTS]
    return columns.reshape(*own.shape[:-1], booms, rows.BOOM_OUTPUTS)


def equilibrium(packed: packing.Packed, booms: Floats) -> dict[str, Floats]:
    """Where these cases would settle with the extents of `boom_outputs`."""
    changes: dict[int, Floats] = {}
    stowed = booms[..., rows.OUTPUT_STOWED]
    length = booms[..., rows.OUTPUT_REMAINING] - stowed
    for row, values in (mass_rows.STOWED, stowed), (mass_rows.LENGTH, length):
        changes |= dict(
            zip(packing.boom_rows(stowed.shape[1], row).tolist(), values.T, strict=True)
        )
    return solve(packed.with_rows(changes), "cm_m", "inertia_kg_m2", "boom_direction")


class Multibodies:
    """The model, the state and the motion of each case, which hold while its booms swing.

    Attributes:
        cases: What the kernel reads and writes.
        booms: A view of the model, as [case, boom, row].
        states: A view of the state, as [case, boom, row].
    """

    def __init__(self, spacecraft: Spacecraft, packed: packing.Packed, owners: Integers) -> None:
        """`owners` are the cases of the spacecraft, which may repeat."""
        count, booms = len(owners), len(spacecraft.booms)
        first = boom_row(booms)
        model = np.zeros((count, first + max(packed.values) + 1))
        places = [
            (first + at.start, len(at) // mass_rows.SEGMENT_ROWS) for at in packed.segment_rows
        ]
        self.designs = np.array(places, np.int64)
        state = np.zeros((count, state_row(booms)))
        motion = np.zeros((count, rows.HUB_MOTION + 3 * booms))
        self.cases = rows.MultibodyRows(model, state, motion)
        self.load(np.arange(count), packed.take(owners))
        self.booms = model[:, boom_row(0) : first].reshape(count, booms, -1)
        self.states = state[:, rows.HUB_STATE :].reshape(count, booms, -1)
        for boom, damping in enumerate(map(spacecraft.hinge_damping, spacecraft.booms)):
            self.booms[:, boom, rows.GIVEN_DAMPING] = damping[owners] if damping.ndim else damping

    def load(self, cases: Integers, packed: packing.Packed) -> None:
        """Take the parts and the fuel of these cases, which count once they are assembled."""
        first = boom_row(len(self.designs))
        for row, value in packed.values.items():
            self.cases.model[cases, first + row] = value

    def start(self, cases: Integers, rigid: Floats, slug: Floats) -> None:
        """From rows of `progress` in body axes, with the booms at rest, and J and delta / J."""
        model, state, motion = self.cases
        rate = rigid[:, progress.RATE : progress.SLUG_RATE]
        booms = boom_outputs(rigid[:, progress.COLUMNS :], len(self.designs))
        attitude = rigid[:, progress.ATTITUDE : progress.STATE_SIZE]
        model[cases, rows.SLUG : rows.RELAXATION + 1] = slug
        slug_rate = rate + rigid[:, progress.SLUG_RATE : progress.ATTITUDE]
        state[cases, rows.SLUG_RATE : rows.HUB_STATE] = slug_rate * (slug[:, :1] > 0.0)
        size = np.hypot.reduce(attitude, axis=1, keepdims=True)
        state[cases, rows.ATTITUDE : rows.ATTITUDE + 4] = attitude / size
        self.states[cases, :, :3] = booms[..., :3]
        self.booms[cases, :, rows.STOWED] = booms[..., rows.OUTPUT_STOWED]
        self.booms[cases, :, rows.REMAINING] = booms[..., rows.OUTPUT_REMAINING]
        motion[cases, rows.RATE : rows.RATE + 3] = rate
        motion[cases, rows.HUB_MOTION :] = cross(rate[:, None], booms[..., :3]).reshape(
            len(cases), -1
        )
        self.assemble(cases, keep_velocities=True)

    def displace(self, cases: Integers, hub_rate: Floats, angles: Floats, rates: Floats) -> None:
        """Disturb a steady spin: add to the hub's rate, and swing the booms from their places.

        `angles` and their `rates` are `[case, boom, 2]`: forward in the spin plane, and out of it.
        """
        motion = self.cases.motion
        steady, u = motion[cases, None, rows.RATE : rows.RATE + 3], self.states[cases, :, :3]
        axis = steady / norm(steady)[..., None]
        forward = cross(axis, u)
        u = u + angles[..., :1] * forward + angles[..., 1:] * axis
        u /= norm(u)[..., None]
        velocity = across(rates[..., :1] * forward + rates[..., 1:] * axis, u) + cross(steady, u)
        self.states[cases, :, :3] = u
        motion[cases, rows.RATE : rows.RATE + 3] += hub_rate
        motion[cases, rows.HUB_MOTION :] = velocity.reshape(len(cases), -1)
        self.assemble(cases, keep_velocities=True)

    def update_stowed(self, cases: Integers, time: Floats) -> None:
        """Count what has been paid out so far, so that speeds and extents can be changed."""
        since = time[:, None] - self.booms[cases, :, rows.SINCE]
        self.booms[cases, :, rows.STOWED] -= self.booms[cases, :, rows.SPEED] * since
        self.booms[cases, :, rows.SINCE] = time[:, None]

    def assemble(self, cases: Integers, *, keep_velocities: bool) -> None:
        """Take in changed extents and speeds. A cut keeps the velocities, all else the momenta."""
        assemble(self.cases, self.designs, cases, keep_velocities)
        if (self.booms[cases, :, rows.DAMPING] < self.booms[cases, :, rows.GIVEN_DAMPING]).any():
            warn_once(_DAMPING_LIMITED)

    def would_swing(self, cases: Integers, boom: Integers, stowed: Floats) -> NDArray[np.bool_]:
        """Whether a boom would be a rod with so much of it stowed."""
        trial = rows.MultibodyRows(*(part[cases] for part in self.cases))
        each = np.arange(len(cases))
        first = rows.FIRST_BOOM + rows.BOOM_ROWS * boom
        trial.model[each, first + rows.STOWED] = stowed
        assemble(trial, self.designs, each, False)
        return np.asarray(trial.model[each, first + rows.SECOND] > 0.0)

    def cm_shifts(self, cases: Integers) -> Floats:
        """Each boom's p u / M, by which it moves the centre of mass."""
        shares = self.booms[cases, :, rows.FIRST] / self.cases.model[cases, rows.MASS, None]
        return shares[..., None] * self.states[cases, :, :3]

    def cm(self, cases: Integers) -> Floats:
        """The centre of mass as it now stands."""
        centre = self.cases.model[cases, rows.CENTRE : rows.CENTRE + 3]
        return np.asarray(centre + self.cm_shifts(cases).sum(1))

    def departure(self, cases: Integers, steady: Floats, directions: Floats) -> Floats:
        """How far any direction or relative rate is from a steady spin with the booms at rest."""
        model, state, motion = (part[cases] for part in self.cases)
        u, hinged = self.states[cases, :, :3], self.booms[cases, :, rows.SECOND] > 0.0
        swing = motion[:, rows.HUB_MOTION :].reshape(u.shape) - cross(steady[:, None], u)
        slug = norm(state[:, rows.SLUG_RATE :][:, :3] - steady) * (model[:, rows.RELAXATION] > 0.0)
        rates = np.maximum(norm(motion[:, rows.RATE :][:, :3] - steady), slug)
        rates = np.maximum(rates, (hinged * norm(swing)).max(axis=1))
        return np.maximum(rates / norm(steady), (hinged * norm(u - directions)).max(axis=1))
