"""Hubs with hinged booms as the kernel's rows, and the changes that events make to them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polhode.attitude.effectors import Effectors
from polhode.attitude.packing import pack_constants, pack_start
from polhode.attitude.settings import Propagation
from polhode.core.geometry import dot, outer
from polhode.core.quantity import Floats, floats, per_case
from polhode.core.warn import warn_once
from polhode.mass import packing
from polhode.mass.results import Equilibrium
from polhode.mass.rigid import Moments, point_inertia, rigid_core
from polhode.mass.settling import settle
from polhode.spacecraft import Spacecraft
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import layout, progress
from polhode_engine.attitude.bodies import rows
from polhode_engine.attitude.bodies.hinged_booms import boom_row, find_moments, state_row
from polhode_engine.mass import rows as mass_rows

_SHORTEST_M = 1e-3  # a shorter stub is part of the hub
_NEGLIGIBLE_INERTIA = 1e-6  # a stub's second moment over the hub's
_MAX_DAMPING_RATE = 30.0  # times the spin rate; faster damping of such a stub would set the step
_DAMPING_LIMITED = (
    "a very short stub has less than its hinge_damping_n_m_s, which would stall the integration: "
    "its own boom_direction settles too soon, but the rest of the motion is unaffected"
)
_TENSOR = [0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]


class MultibodyBatch(NamedTuple):
    """The constants, the rows of `progress` and those of the multibody model."""

    constants: Floats
    model: Floats
    clock: Floats
    state: Floats
    motion: Floats


def is_rod(moments: Floats, length: Floats) -> NDArray[np.bool_]:
    """Whether booms of these moments (m, p, q, y) are rods, and not point masses or flat discs."""
    mass, first, second, radial = np.moveaxis(moments, -1, 0)
    return np.asarray((length >= _SHORTEST_M) & (mass * (second - radial) > 0.5 * first**2))


class Multibodies:
    """Cases that start with their booms in equilibrium, at rest in the body.

    Attributes:
        cases: What the kernel reads and writes.
        start: The equilibrium at time zero.
        booms: A view of the model, as [case, boom, row].
        states: A view of the state, as [case, boom, row].
        centre: The hub's centre in the body frame, from which the rows measure.
    """

    def __init__(
        self, spacecraft: Spacecraft, settings: Propagation, count: int, density_factor: Floats
    ) -> None:
        self._spacecraft, self._settings, self._density = spacecraft, settings, density_factor
        self.effectors = Effectors(spacecraft, settings)
        self._packed = packing.pack(spacecraft, count)
        self.start = settle(spacecraft, self._packed)
        booms = len(spacecraft.booms)
        model, self.designs = self._model()
        columns = progress.COLUMNS + rows.HUB_OUTPUTS + rows.BOOM_OUTPUTS * booms
        columns += self.effectors.states
        clock, state = np.zeros((count, columns)), np.zeros((count, state_row(booms)))
        motion = np.zeros((count, rows.HUB_MOTION + 3 * booms))
        self.cases = MultibodyBatch(self._constants(self.start.cm_m), model, clock, state, motion)
        self.booms = model[:, boom_row(0) : boom_row(booms)].reshape(count, booms, -1)
        self.states = state[:, rows.HUB_STATE :].reshape(count, booms, -1)
        self.centre = np.zeros((count, 3))
        self._dampings = np.stack(
            [per_case(spacecraft.hinge_damping(name), count) for name in spacecraft.booms], axis=1
        )
        core = rigid_core(spacecraft)
        total = core.fixed + core.fuel * floats(spacecraft.fuel_fraction)
        self._origin = per_case(core.origin, count, (3,))
        self._core = total * np.ones(count)
        self._begin()

    def _model(self) -> tuple[Floats, Integers]:
        """The model with its booms' extents and designs, and where each design lies in it."""
        values, designs = self._packed.values, self._packed.segment_rows
        first = min(design.start for design in designs)
        shift, last = boom_row(len(designs)) - first, max(design.stop for design in designs)
        model = np.zeros((self._packed.cases, last + shift))
        for row in range(first, last):
            model[:, row + shift] = values[row]
        for boom, row in enumerate(packing.boom_rows(len(designs), 0)):
            stowed, length = values[row + mass_rows.STOWED], values[row + mass_rows.LENGTH]
            model[:, boom_row(boom) + rows.STOWED] = stowed
            model[:, boom_row(boom) + rows.REMAINING] = stowed + length
        places = [(each.start + shift, len(each) // mass_rows.SEGMENT_ROWS) for each in designs]
        return model, np.array(places, np.int64)

    def _constants(self, cm: Floats) -> Floats:
        """What the torques read, in body axes."""
        axes = per_case(np.eye(3), len(cm), (3, 3))
        inputs = self._spacecraft, self._settings, self.effectors, self._density
        constants = pack_constants(*inputs, cm, np.nan * cm, axes)
        constants[:, layout.INERTIA : layout.INERTIA + 3] = 0.0
        return constants

    def _begin(self) -> None:
        constants, model, clock, state, motion = self.cases
        first = np.zeros((len(model), progress.COLUMNS))
        inertia, axis = self.start.inertia_kg_m2, self.start.spin_axis
        pack_start(first, self._spacecraft, self._settings, inertia, axis)
        rate = first[:, progress.RATE : progress.RATE + 3]
        attitude = first[:, progress.ATTITUDE : progress.ATTITUDE + 4]
        model[:, [rows.SLUG, rows.RELAXATION]] = constants[:, [layout.SLUG, layout.RELAXATION]]
        clock[:, progress.STEP], clock[:, progress.STATUS] = (
            first[:, progress.STEP],
            self.start.status,
        )
        clock[:, progress.RESOLVE_UNTIL] = np.inf
        clock[:, progress.CONFIGURATION] = np.arange(len(clock))
        if self._spacecraft.damper:
            state[:, rows.SLUG_RATE :][:, :3] = rate + first[:, progress.SLUG_RATE :][:, :3]
        state[:, rows.ATTITUDE :][:, :4] = attitude / np.linalg.norm(attitude, axis=1)[:, None]
        self.states[..., :3] = self.start.boom_direction
        motion[:, rows.RATE : rows.RATE + 3] = rate
        along = np.cross(rate[:, None], self.start.boom_direction)
        motion[:, rows.HUB_MOTION :] = along.reshape(len(model), -1)
        good = np.flatnonzero(self.start.status == 0)
        self._assemble(good)
        self.keep_velocities(good)

    def extents(self, cases: Integers) -> tuple[Floats, Floats]:
        """How much of each boom is stowed now, and how much stands out."""
        booms = self.booms[cases]
        since = self.cases.clock[cases, progress.TIME, None] - booms[..., rows.SINCE]
        stowed = booms[..., rows.STOWED] - booms[..., rows.SPEED] * since
        return stowed, booms[..., rows.REMAINING] - stowed

    def update_stowed(self, cases: Integers) -> None:
        """Count what has been paid out so far, so that speeds and extents can be changed."""
        self.booms[cases, :, rows.STOWED] = self.extents(cases)[0]
        self.booms[cases, :, rows.SINCE] = self.cases.clock[cases, progress.TIME, None]

    def moments_if_stowed(self, cases: Integers, boom: int, stowed: Floats) -> Floats:
        """The moments (m, p, q, y) of what would then stand out of a boom."""
        model, found = self.cases.model[cases], np.empty((len(cases), len(self.designs), 4))
        model[:, boom_row(boom) + rows.STOWED] = stowed
        find_moments(model, self.designs, found)
        return found[:, boom]

    def reassemble(self, cases: Integers) -> None:
        """Take in changed extents and speeds. The momenta stay as they are."""
        self._assemble(cases)
        if self._settings.surface_media:  # the panels' arms are from the CM
            cm = self.centre.copy()
            cm[cases] = self._cm(cases)
            if self.effectors.splines is not None:  # these are renumbered, so all cases take part
                others = np.setdiff1d(np.arange(len(cm)), cases)
                cm[others] = self.cases.constants[others, layout.CENTRE :][:, :3]
                cases = np.arange(len(cm))
            self.cases.constants[cases] = self._constants(cm)[cases]

    def _assemble(self, cases: Integers) -> None:
        model, moments = self.cases.model[cases], np.empty((len(cases), len(self.designs), 4))
        find_moments(model, self.designs, moments)
        self.cases.model[cases] = model
        booms, model, u = self.booms[cases], self.cases.model, self.states[cases, :, :3]
        out, first, second, radial = np.moveaxis(moments, -1, 0)
        second = second - radial
        hinged = is_rod(moments, booms[..., rows.REMAINING] - booms[..., rows.STOWED])

        # The hub holds every boom's mass at its root, and the whole of those that cannot swing.
        root = self.start.boom_root_m[cases] - self._origin[cases, None]
        mass, fixed = booms[..., rows.WHOLE], (~hinged * first)[..., None] * u
        inertia = mass[..., None, None] * point_inertia(root)
        inertia += (~hinged * second)[..., None, None] * point_inertia(u)
        inertia += 2.0 * dot(root, fixed)[..., None, None] * np.eye(3)
        inertia -= outer(root, fixed) + outer(fixed, root)
        core = Moments(self._core.mass[cases], self._core.first[cases], self._core.inertia[cases])
        hub = core + Moments(mass.sum(1), (mass[..., None] * root + fixed).sum(1), inertia.sum(1))
        centre, inertia = hub.centred()
        inertia -= model[cases, rows.SLUG, None, None] * np.eye(3)
        self.centre[cases] = self._origin[cases] + centre
        model[cases, rows.MASS] = hub.mass
        model[cases, rows.INERTIA : rows.INERTIA + 6] = inertia[:, _TENSOR[0], _TENSOR[1]]

        booms[..., rows.ROOT : rows.ROOT + 3] = root - centre[:, None]
        booms[..., rows.FIRST], booms[..., rows.SECOND] = hinged * first, hinged * second
        booms[..., rows.ISOTROPIC] = radial
        booms[..., rows.FIRST_RATE] = out * booms[..., rows.SPEED]
        booms[..., rows.INVERSE_SECOND] = hinged / np.where(hinged, second, 1.0)
        spin = np.linalg.norm(self.cases.motion[cases, rows.RATE : rows.RATE + 3], axis=-1)
        negligible = hinged & (second < _NEGLIGIBLE_INERTIA * inertia[:, 0, :1])
        negligible &= booms[..., rows.SPEED] == 0.0
        most = np.where(negligible, _MAX_DAMPING_RATE * spin[:, None] * second, np.inf)
        if (self._dampings[cases] > most).any():
            warn_once(_DAMPING_LIMITED)
        booms[..., rows.DAMPING] = np.minimum(self._dampings[cases], most)
        self.booms[cases] = booms

    def keep_velocities(self, cases: Integers) -> None:
        """Set the momenta to those of the last velocities, as is right after a cut."""
        model, motion, booms = self.cases.model[cases], self.cases.motion[cases], self.booms[cases]
        rate, u = motion[:, rows.RATE : rows.RATE + 3], self.states[cases, :, :3]
        v, root = motion[:, rows.HUB_MOTION :].reshape(u.shape), booms[..., :3]
        first, second = booms[..., [rows.FIRST]], booms[..., [rows.SECOND]]
        f = first * v + booms[..., [rows.FIRST_RATE]] * u
        at_root = np.cross(rate[:, None], root) - (f.sum(1) / model[:, [rows.MASS]])[:, None]
        boom_momentum = np.cross(u, first * at_root + second * v)
        inertia = model[:, packing.INERTIA_ROWS - mass_rows.INERTIA + rows.INERTIA]
        momentum = dot(inertia, rate[:, None]) + 2.0 * booms[..., [rows.ISOTROPIC]].sum(1) * rate
        momentum += model[:, [rows.SLUG]] * self.cases.state[cases, rows.SLUG_RATE :][:, :3]
        self.cases.state[cases, :3] = momentum + (np.cross(root, f) + boom_momentum).sum(1)
        self.states[cases, :, rows.BOOM_MOMENTUM :] = boom_momentum

    def _cm_shifts(self, cases: Integers) -> Floats:
        """Each boom's p u / M, by which it moves the centre of mass."""
        shares = self.booms[cases, :, rows.FIRST] / self.cases.model[cases, rows.MASS, None]
        return shares[..., None] * self.states[cases, :, :3]

    def _cm(self, cases: Integers) -> Floats:
        return np.asarray(self.centre[cases] + self._cm_shifts(cases).sum(1))

    def hub_impulse(self, cases: Integers, position: Floats, impulse: Floats) -> None:
        """Give the hub an impulse. Relative to the centre of mass, every boom recoils."""
        self.cases.state[cases, :3] += np.cross(position - self._cm(cases), impulse)
        recoil = np.cross(self._cm_shifts(cases), impulse[:, None])
        self.states[cases, :, rows.BOOM_MOMENTUM :] -= recoil

    def boom_impulse(self, cases: Integers, boom: int, distance: Floats, impulse: Floats) -> None:
        """Give a boom an impulse at this distance from its root."""
        arm = distance[:, None] * self.states[cases, boom, :3]
        self.hub_impulse(cases, self.start.boom_root_m[cases, boom] + arm, impulse)
        hinged = self.booms[cases, boom, rows.SECOND, None] > 0.0
        self.states[cases, boom, rows.BOOM_MOMENTUM :] += hinged * np.cross(arm, impulse)

    def equilibrium(self, cases: Integers, stowed: Floats, length: Floats) -> Equilibrium:
        """Where these cases, which may repeat, would settle with booms of such extents."""
        changes: dict[int, Floats] = {}
        for row, values in (mass_rows.STOWED, stowed), (mass_rows.LENGTH, length):
            places = packing.boom_rows(len(self.designs), row).tolist()
            changes |= zip(places, values.T, strict=True)
        return settle(self._spacecraft.select(cases), self._packed.take(cases).with_rows(changes))

    def of_cases(self, value: ArrayLike, cases: Integers, *shape: int) -> Floats:
        """These cases' values of an input that may be swept."""
        return per_case(value, len(self.centre), shape)[cases]
