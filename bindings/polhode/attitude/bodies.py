"""The bodies that a run moves: its cases and their perturbed copies, each rigid or swinging."""

import copy
from collections.abc import Collection
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polhode.attitude import perturbed
from polhode.attitude.effectors import Effectors, tabulated_surface, with_merged_panels
from polhode.attitude.legs import legs_of
from polhode.attitude.methods import choose_methods
from polhode.attitude.multibody import Multibodies, boom_outputs, equilibrium
from polhode.attitude.packing import pack_constants, pack_start, principal
from polhode.attitude.settings import Propagation
from polhode.attitude.splines import misread
from polhode.attitude.window import OutputWindow
from polhode.core.geometry import cross, dot
from polhode.core.model import Selector, selector
from polhode.core.monitor import Snapshot
from polhode.core.quantity import Floats, floats
from polhode.core.reach import Level
from polhode.core.windows import TimeAxis
from polhode.mass import packing
from polhode.mass.fuel import Drain, usable_fuel_kg
from polhode.mass.properties import mass_properties
from polhode.mass.settling import at_rest
from polhode.mass.solver import solve
from polhode.spacecraft import Spacecraft
from polhode.time.instants import Instant
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import layout, progress
from polhode_engine.attitude.batch import Batch
from polhode_engine.attitude.bodies import rows as body_rows
from polhode_engine.attitude.observe import turn_to_principal_axes
from polhode_engine.mass import rows as mass_rows

_RATE = slice(progress.RATE, progress.RATE + 3)
_SLIP = slice(progress.SLUG_RATE, progress.SLUG_RATE + 3)
_ATTITUDE = slice(progress.ATTITUDE, progress.ATTITUDE + 4)
FUEL_USED, SLEWS = range(2)  # the columns of `Bodies.expended`
GROWING = "configurations", "expended_by_leg", "slews", "firings"  # these gain rows in a run


class Bodies:
    """A row for each case, and then for each copy.

    A row goes from leg to leg, each with its own constants and methods. Between two legs, from
    `end_leg` to `begin_leg`, its state is in body axes, and it and the mass properties may change.

    Attributes:
        owners: The case of each row.
        cm, inertia: Those of each rigid row, in the body frame.
        configurations: The constants of every leg so far, by their number in `progress`.
        expended, expended_by_leg: The fuel used and the slews made, by row and by leg.
        slews: For each slew so far: its row, its number there, its time, degrees and fuel.
        firings: For each manoeuvre so far: its row, its time, and all the fuel used by then.
        frozen: When each row last became rigid; infinite if it is not.
        split_from: When each row was first split; infinite if it has not been.
    """

    def __init__(
        self,
        spacecraft: Spacecraft,
        settings: Propagation,
        count: int,
        density_factor: Floats,
        zero: Instant | None,
        rate_levels: Collection[Level] = (),
    ) -> None:
        """The cases at time zero, before their first leg."""
        spacecraft = with_merged_panels(spacecraft, settings)
        self.spacecraft, self.settings, self.count = spacecraft, settings, count
        self.may_swing = bool(spacecraft.booms) and settings.booms != "frozen"
        self.owners, self._density = np.arange(count), density_factor
        tabulated = tabulated_surface(spacecraft, settings) is not None
        self.effectors, own = Effectors(spacecraft, settings, zero, rate_levels, tabulated), 0
        self._zero = zero
        if self.may_swing:
            self.packed, self.start = at_rest(spacecraft)
            own = body_rows.HUB_OUTPUTS + body_rows.BOOM_OUTPUTS * len(spacecraft.booms)
        self.mass = mass = self.start if self.may_swing else mass_properties(spacecraft)
        state = np.zeros((count, progress.COLUMNS + own + self.effectors.states))
        state[:, progress.STATUS] = mass.status
        self.cm = np.full((count, 3), mass.cm_m)
        self.inertia = np.where(
            state[:, progress.STATUS, None, None] == 0, mass.inertia_kg_m2, np.nan
        )
        self.start_moments, self.start_axes = principal(self.inertia)
        stored = np.full((count, 3), self.effectors.wheels.at_start)
        pack_start(state, spacecraft, settings, self.inertia, self.start_axes[:, 0], stored)
        if self.may_swing:
            booms = boom_outputs(state[:, progress.COLUMNS :], len(spacecraft.booms))
            booms[..., :3] = self.start.boom_direction
            stowed = booms[..., body_rows.OUTPUT_STOWED]
            for boom, row in enumerate(packing.boom_rows(booms.shape[1], mass_rows.STOWED)):
                stowed[:, boom] = self.packed.values[row]
            booms[..., body_rows.OUTPUT_REMAINING] = stowed + self.start.boom_length_m
            self.roots = np.full((*stowed.shape, 3), self.start.boom_root_m)
        self.progress = state
        self.loaded_fuel_kg = usable_fuel_kg(spacecraft)
        self.hinged: Multibodies | None = None

    def begin(
        self, window: OutputWindow, direct: NDArray[np.bool_], sampled: NDArray[np.bool_], own: int
    ) -> None:
        """Begin the first leg, with copies of those `sampled` cases that need them.

        Args:
            window: The outputs to record.
            direct: Which cases must be integrated directly.
            sampled: Which have their error measured.
            own: How many of the hinged body's own columns the outputs need, at most.
        """
        self.window, self.times = window, window.times
        times, state, settings = window.times, self.progress, self.settings
        principal_axes = self.start_moments, self.start_axes
        constants = self._pack(
            self.spacecraft, settings, self.owners, state, direct, sampled, *principal_axes
        )
        self.needs_copies = perturbed.needed(constants, state, times[-1])
        self.needs_copies |= not settings.keeps_momentum
        self.checked = np.flatnonzero(sampled & self.needs_copies)
        if len(self.checked):
            constants, state = perturbed.with_copies(
                constants, state, self.checked, not settings.events
            )
            misread(settings, self.effectors, constants)
            self.owners = np.append(self.owners, np.repeat(self.checked, perturbed.COPIES))
            self.cm, self.inertia = self.cm[self.owners], self.inertia[self.owners]
        self.constants, self.configurations, self.progress = constants, constants.copy(), state
        state[:, progress.CONFIGURATION] = np.arange(len(state))
        self.expended, self.expended_by_leg = np.zeros((2, len(state), 2))
        self.slews, self.firings = np.zeros((0, 5)), np.zeros((0, 3))
        every = state.shape[1] - progress.COLUMNS
        needed = every if len(self.checked) or self.effectors.states else min(own, every)
        columns = progress.RECORDED + needed
        self.history = np.full((len(state), len(times), columns), np.nan)
        swinging = state[:, progress.SWINGING] > 0.0
        self.frozen, self.split_from = np.where(swinging, np.inf, 0.0), np.full(len(state), np.inf)
        self._start_swinging(np.flatnonzero(swinging & (state[:, progress.STATUS] == 0)))

    @cached_property
    def _spacecraft_of(self) -> Selector:
        return selector(self.spacecraft)

    @cached_property
    def _settings_of(self) -> Selector:
        return selector(self.settings)

    @cached_property
    def _drain(self) -> Drain:
        return Drain(self.spacecraft, self.count)

    @cached_property
    def packed(self) -> packing.Packed:
        """The parts of a spacecraft that has booms."""
        return at_rest(self.spacecraft)[0]

    @property
    def batch(self) -> Batch:
        """What the integrators take."""
        return Batch(self.constants, self.progress, self.history, self.times)

    def recorded(self, rows: Integers | slice) -> Batch:
        """What the observers take."""
        outputs = slice(len(self.window.outputs))
        history = np.ascontiguousarray(self.history[rows, outputs])
        return Batch(self.configurations, self.progress[rows], history, self.times[outputs])

    def values(self, value: ArrayLike, rows: Integers, *shape: int) -> Floats:
        """These rows' values of an input that may be swept."""
        value = floats(value)
        if value.ndim > len(shape):
            return value[self.owners[rows]]
        return np.full((len(rows), *shape), value)

    def booms(self, rows: Integers) -> Floats:
        """The `boom_outputs` of these rows."""
        return boom_outputs(self.progress[rows, progress.COLUMNS :], len(self.spacecraft.booms))

    def stand_out(self, rows: Integers) -> NDArray[np.bool_]:
        """Which rows have a boom that stands out."""
        booms = self.booms(rows)
        out = booms[..., body_rows.OUTPUT_REMAINING] > booms[..., body_rows.OUTPUT_STOWED]
        return np.asarray(out.any(axis=1))

    def attitude(self, rows: Integers) -> Floats:
        """The unit quaternions of these rows."""
        attitude = self.progress[rows, _ATTITUDE]
        return np.asarray(attitude / np.hypot.reduce(attitude, axis=1, keepdims=True))

    def packed_after(self, cases: Integers, used_kg: Floats) -> packing.Packed:
        """The parts of these cases, which may repeat, with so much less fuel."""
        packed = self.packed.take(cases)
        return packed.with_fixed(self._drain.fixed(cases, used_kg)) if used_kg.any() else packed

    def at_rest(self, rows: Integers) -> dict[str, Floats]:
        """The mass properties of these rows with their present fuel and their booms settled."""
        cases, used_kg = self.owners[rows], self.expended[rows, FUEL_USED]
        if self.may_swing:
            return equilibrium(self.packed_after(cases, used_kg), self.booms(rows))
        if self.spacecraft.booms:
            return solve(self.packed_after(cases, used_kg), "cm_m", "inertia_kg_m2")
        cm, inertia = self._drain.centred(cases, used_kg)
        return {"status": np.zeros(len(rows)), "cm_m": cm, "inertia_kg_m2": inertia}

    def _pack(
        self,
        spacecraft: Spacecraft,
        settings: Propagation,
        rows: Integers,
        state: Floats,
        direct: NDArray[np.bool_],
        copied: NDArray[np.bool_],
        moments: Floats,
        axes: Floats,
    ) -> Floats:
        """The constants of a leg. A rigid body's `state` is turned to its principal axes."""
        swinging = state[:, progress.SWINGING] > 0.0
        if swinging.any():
            moments = np.where(swinging[:, None], np.nan, moments)
            axes = np.where(swinging[:, None, None], np.eye(3), axes)
        same = spacecraft is self.spacecraft and settings is self.settings
        effectors = (
            self.effectors
            if same
            else Effectors(
                spacecraft,
                settings,
                self._zero,
                self.effectors.rate_levels,
                self.effectors.tabulated,
            )
        )
        effectors.splines, density = self.effectors.splines, self.values(self._density, rows)
        hinged_state = state if self.may_swing else None
        constants = pack_constants(
            spacecraft,
            settings,
            effectors,
            density,
            self.cm[rows],
            moments,
            axes,
            hinged_state,
            copied,
        )
        self.effectors.splines = effectors.splines
        choose_methods(constants, state, settings, effectors, self.times[-1], direct | swinging)
        constants[swinging, layout.INERTIA : layout.INERTIA + 3] = 0.0
        if not swinging.all():
            rigid = state[~swinging]
            turn_to_principal_axes(constants[~swinging], rigid)
            state[~swinging] = rigid
        return constants

    def multibodies(self) -> Multibodies:
        """The hinged bodies, which a run that never lets its booms swing does without."""
        self.hinged = self.hinged or Multibodies(self.spacecraft, self.packed, self.owners)
        return self.hinged

    def _start_swinging(self, rows: Integers) -> None:
        if len(rows):
            slug = self.constants[rows[:, None], [layout.SLUG, layout.RELAXATION]]
            if (used_kg := self.expended[rows, FUEL_USED]).any():
                self.multibodies().load(rows, self.packed_after(self.owners[rows], used_kg))
            self.multibodies().start(rows, self.progress[rows], slug)

    def end_leg(self, rows: Integers, swing: bool) -> None:
        """Take rigid rows to body axes, and perhaps let their booms go."""
        rows = rows[self.progress[rows, progress.SWINGING] == 0.0]
        if not len(rows):
            return
        state, back = self.progress[rows], self.constants[rows]
        # Splitting records an output by a step, and has taken none before an event at time zero.
        if self.times[0] == 0.0 and (due := state[:, progress.NEXT_OUTPUT] == 0.0).any():
            recorded = np.delete(state[due], slice(progress.RECORDED, progress.COLUMNS), axis=1)
            self.history[rows[due], 0] = recorded[:, : self.history.shape[2]]
            state[due, progress.NEXT_OUTPUT] = 1.0
        axes = back[:, layout.AXES : layout.AXES + 9]
        axes[:] = axes.reshape(-1, 3, 3).mT.reshape(-1, 9)
        turn_to_principal_axes(back, state)
        state[:, [progress.AVERAGING, progress.SPLIT_STEP]] = 0.0
        state[:, progress.SWINGING] = swing
        self.progress[rows] = state
        if swing:
            self.frozen[rows] = np.inf
            self._start_swinging(rows)

    def begin_leg(self, rows: Integers, direct: NDArray[np.bool_]) -> None:
        """Go on with new constants, and by the methods that suit the state."""
        state, cases = self.progress[rows], self.owners[rows]
        if len(swinging := rows[state[:, progress.SWINGING] > 0.0]):
            swung_before = not self.constants[rows, layout.INERTIA].any()
            legs = state[:, progress.CONFIGURATION].astype(int)
            same = swung_before and (self.expended[rows] == self.expended_by_leg[legs]).all()
            if same and len(swinging) == len(rows) and not self.settings.torques:
                return
            self.cm[swinging] = self.multibodies().cm(swinging)
        inputs = self._spacecraft_of(cases), self._settings_of(cases)
        numbers = self.constants[rows, layout.COPY_NUMBER]
        copied = (numbers[:, None] == perturbed.MISREADING).any(axis=1)
        constants = self._pack(*inputs, rows, state, direct, copied, *principal(self.inertia[rows]))
        perturbed.vary(constants, numbers)
        misread(self.settings, self.effectors, constants)
        state[:, progress.CONFIGURATION] = len(self.configurations) + np.arange(len(rows))
        self.configurations = np.vstack([self.configurations, constants])
        self.expended_by_leg = np.vstack([self.expended_by_leg, self.expended[rows]])
        self.constants[rows], self.progress[rows] = constants, state

    def freeze(self, rows: Integers, rate: Floats, rest: dict[str, Floats]) -> None:
        """End a swinging leg in a steady spin at this rate, with the same momentum in space."""
        state = self.progress[rows]
        own, attitude = state[:, progress.COLUMNS :], state[:, _ATTITUDE]
        axis, scalar = attitude[:, :3], attitude[:, 3:]
        # The slight turn that brings the spin axis onto the momentum.
        half = 0.5 * cross(rate, own[:, :3]) / dot(rate, own[:, :3])[:, None]
        attitude += np.column_stack([scalar * half + cross(axis, half), -dot(axis, half)])
        state[:, _RATE], state[:, _SLIP], state[:, progress.SWINGING] = rate, 0.0, 0.0
        boom_outputs(own, len(self.spacecraft.booms))[..., :3] = rest["boom_direction"]
        self.progress[rows] = state
        self.cm[rows], self.inertia[rows] = rest["cm_m"], rest["inertia_kg_m2"]
        self.frozen[rows] = state[:, progress.TIME]

    def set_steady(
        self, rows: Integers, rate: Floats, attitude: Floats, rest: dict[str, Floats]
    ) -> None:
        """Between legs, jump to a spin with the slug and booms `at_rest`. Free booms stay free."""
        state = self.progress[rows]
        state[:, _RATE], state[:, _SLIP], state[:, _ATTITUDE] = rate, 0.0, attitude
        if self.may_swing:
            booms = boom_outputs(state[:, progress.COLUMNS :], len(self.spacecraft.booms))
            booms[..., :3] = rest["boom_direction"]
        self.progress[rows] = state
        self.cm[rows], self.inertia[rows] = rest["cm_m"], rest["inertia_kg_m2"]
        if len(swinging := rows[state[:, progress.SWINGING] > 0.0]):
            self.multibodies().update_stowed(swinging, self.progress[swinging, progress.TIME])
            self._start_swinging(swinging)

    def restarted(self, first: int, end: float) -> Self:
        """The rigid cases at one output, to go directly to `end`, with booms that may swing."""
        other, recorded = copy.copy(self), self.history[: self.count, first]
        other.progress = state = np.zeros((self.count, self.progress.shape[1]))
        state[:, : progress.STATE_SIZE] = recorded[:, : progress.STATE_SIZE]
        state[:, progress.COLUMNS :] = recorded[:, progress.RECORDED :]
        state[:, progress.CONFIGURATION] = legs = legs_of(recorded)
        state[:, progress.STATUS] = recorded[:, progress.SWINGING] != 0.0
        state[:, [progress.TIME, progress.STEP, progress.UNTIL]] = self.times[first], 0.01, np.inf
        other.constants, other.expended = self.configurations[legs], self.expended_by_leg[legs]
        other.times = np.array([self.times[first], end])
        other.window = OutputWindow(TimeAxis(2, other.times.take), None, self.count)
        other.owners, other.hinged = self.owners[: self.count], None
        other.history = np.full((self.count, 2, self.history.shape[2]), np.nan)
        other.cm, other.frozen = self.cm.copy(), self.frozen.copy()
        choose_methods(
            other.constants, state, self.settings, self.effectors, other.times[-1], np.True_
        )
        if self.may_swing and len(rows := np.flatnonzero(state[:, progress.STATUS] == 0)):
            other.end_leg(rows, swing=True)
            other.begin_leg(rows, np.ones(len(rows), bool))
        return other

    def arrays(self) -> Snapshot:
        """All that changes in a run."""
        names = "constants", "progress", "history", "cm", "inertia", "frozen", "split_from"
        arrays = {name: getattr(self, name) for name in (*names, "expended", *GROWING)}
        if self.effectors.splines is not None and len(self.configurations) > len(self.owners):
            arrays["splines"] = self.effectors.splines
        return arrays | (self.hinged.cases._asdict() if self.hinged else {})

    def prepare_for(self, snapshot: Snapshot) -> None:
        """Make the `arrays` that grow or come later as they are in a snapshot."""
        for name in GROWING:
            setattr(self, name, snapshot[name].copy())
        if "splines" in snapshot:
            self.effectors.splines = snapshot["splines"].copy()
        if "model" in snapshot:
            self.multibodies()
