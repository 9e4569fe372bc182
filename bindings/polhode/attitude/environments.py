"""Sorts cases into groups that share an environment, and serves each group's table in windows."""

import hashlib
import itertools
import json
import math
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any, get_args

import numpy as np

from polhode.attitude.effectors import with_described
from polhode.attitude.settings import Propagation
from polhode.attitude.table_store import TableStore
from polhode.core.constants import DAY_S
from polhode.core.errors import InputError
from polhode.core.model import require_kind
from polhode.core.quantity import Floats, floats
from polhode.environment.atmosphere import Atmosphere
from polhode.environment.atmosphere.msis import MsisAtmosphere
from polhode.environment.orbits import Orbit
from polhode.environment.orbits.base import PerturbedOrbit, time_zero
from polhode.environment.sunlight import Sunlight
from polhode.environment.tables import Tabulator
from polhode.spacecraft import Spacecraft
from polhode.time.clock import Clock
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude.effectors.registry import EFFECTORS
from polhode_engine.attitude.environment import Table
from polhode_engine.channels import CHANNELS

WINDOW_INTERVALS = 4096
_NO_TABLE = Table(np.zeros((CHANNELS, 4, 1)), np.zeros(0), math.inf, False)
_BLANK_INTERVALS = 16
_SAMPLE_SPACING = 0.381966  # revolutions: the golden section, which spreads any run of them evenly
_NEAR_CIRCULAR = 0.05  # eccentricity
_MANY_REVOLUTIONS = 2000

Windows = Iterator[tuple[Table, float]]


def require_environment(orbit: Orbit | None, atmosphere: Atmosphere | None, needed: bool) -> None:
    """Raise unless these are an orbit, if one is `needed` or given, and an atmosphere or None."""
    require_kind("orbit", orbit, *get_args(get_args(Orbit)[0]), optional=not needed)
    require_kind("atmosphere", atmosphere, *get_args(get_args(Atmosphere)[0]), optional=True)


def checked_settings(
    spacecraft: Spacecraft,
    settings: Propagation,
    orbit: Orbit | None,
    atmosphere: Atmosphere | None,
) -> Propagation:
    """The settings with every effector that acts. Raises unless all that they read is given."""
    require_kind("spacecraft", spacecraft, Spacecraft)
    require_kind("settings", settings, Propagation)
    require_environment(orbit, atmosphere, needed=False)
    if settings.booms == "free" and not spacecraft.booms:
        raise InputError('are required for propagate.booms = "free"', "spacecraft.booms")
    if orbit is not None and settings.torques is None:
        problem = f"is required with an orbit: [] or any of {', '.join(EFFECTORS)}"
        raise InputError(problem, "propagate.torques")
    if spacecraft.surface is None and "shape" in settings.record:
        raise InputError("is required to record the shape", "spacecraft.surface")
    if orbit is None and "magnetometer" in settings.record:
        raise InputError("is required to record the magnetometer", "orbit")
    if "sun" in settings.record:
        Clock(time_zero(settings.epoch, orbit)).require("recording the Sun")
    settings = with_described(spacecraft, settings)
    for name, reads in zip(settings.torque_names, settings.torque_reads, strict=True):
        if orbit is None and reads:
            raise InputError(f"is required for the {name} torque", "orbit")
        if atmosphere is None and "air" in reads:
            raise InputError(f"is required for the {name} torque", "atmosphere")
    return settings


def parts_read(settings: Propagation) -> set[str]:
    """Which of "orbit", "air", "field" and "sun" the torques and outputs read."""
    parts = {part for reads in settings.torque_reads for part in reads}
    return parts | ({"field"} if "magnetometer" in settings.record else set())


class EnvironmentGroup:
    """The environment that some cases share."""

    def __init__(
        self,
        cases: Integers,
        settings: Propagation,
        orbit: Orbit | None,
        atmosphere: Atmosphere | None,
        store: TableStore,
        air_varies: bool = False,
    ) -> None:
        self.cases, self._store, self._parts = cases, store, parts_read(settings)
        self.tabulator: Tabulator | None = None
        self.reentry_s, self._span, self._torques = math.inf, settings.span_s, settings.torques
        if orbit is None:
            self.sunlight = Sunlight(Clock(time_zero(settings.epoch, None)), settings.span_s)
            return
        self._output_step = settings.step_s
        epoch, span = settings.epoch, settings.span_s
        field, sun = "field" in self._parts, "sun" in self._parts
        # Pydantic's own JSON fails on a path that is not UTF-8.
        models = [each for each in (orbit, atmosphere) if each]
        described = [json.dumps(each.model_dump(mode="json")) for each in models]
        self._key = (*described, epoch, span, field, sun)
        without_air = (described[0], epoch, span, field, sun)
        along_orbits = store.along_orbits

        def along_orbit(key: Hashable, make: Callable[[], Any]) -> Any:
            return along_orbits.get((without_air, key), make)

        shared = along_orbit if air_varies and not _decays(orbit) else None
        make = partial(
            Tabulator, orbit, atmosphere, epoch, span, field=field, sun=sun, shared=shared
        )
        self.tabulator = store.tabulators.get(self._key, make)
        self.reentry_s, self.sunlight = self.tabulator.reentry_s, self.tabulator.sunlight

    def windows(self, start: float, stop: float) -> Windows:
        """Exact tables that cover a span, each with the time at which it, or the span, ends."""
        if (tabulator := self._read) is None:
            return self._nothing(stop)
        step = tabulator.step_s
        intervals = math.ceil(min(self._span, max(self.reentry_s, 1.0)) / step)

        def make(index: int) -> Table:
            first = index * WINDOW_INTERVALS
            count = min(WINDOW_INTERVALS, intervals - first)
            edges = step * np.arange(first, first + count + 1.0)
            return Table(tabulator.window(first, count), edges, step, False)

        first = min(int(start / step), intervals - 1) // WINDOW_INTERVALS
        return self._series("exact", make, first, stop)

    def coarse_windows(self, start: float, stop: float) -> Windows:
        """Tables with longer intervals, for the fast methods. Only torques read them."""
        if (tabulator := self._read) is None or not self._torques:
            yield from self._nothing(stop)
            return

        def make(index: int) -> Table:
            return Table(*tabulator.coarse(index), tabulator.shortest_s, False)

        # Chaos multiplies the first errors most, so the first day is read from an exact table.
        def make_first(_: int) -> Table:
            count = math.ceil(min(DAY_S, self._span, max(self.reentry_s, 1.0)) / tabulator.step_s)
            edges = tabulator.step_s * np.arange(count + 1.0)
            return Table(tabulator.window(0, count), edges, tabulator.shortest_s, False)

        if start < tabulator.step_s * math.ceil(DAY_S / tabulator.step_s):
            table, start = next(self._series("first", make_first, 0, stop))
            yield table, start
        if start < min(stop, self.reentry_s):
            yield from self._series("coarse", make, tabulator.coarse_index(start), stop)

    @property
    def has_samples(self) -> bool:
        """Whether the orbit is near-circular and flown many times, as averaging over it needs."""
        if (tabulator := self._read) is None or tabulator.eccentricity > _NEAR_CIRCULAR:
            return False
        return min(self._span, self.reentry_s) >= _MANY_REVOLUTIONS * tabulator.period_s

    def sample_windows(self, start: float, stop: float) -> Windows:
        """Instants spread round the orbit."""
        tabulator, flown = self._read, min(self._span, self.reentry_s)
        assert tabulator
        spacing = _SAMPLE_SPACING * tabulator.period_s

        def make(index: int) -> Table:
            first = index * WINDOW_INTERVALS
            last = min(first + WINDOW_INTERVALS, math.floor(flown / spacing) + 1)
            return _instants(tabulator, spacing * np.arange(first, last + 1.0))

        return self._series("samples", make, int(start / spacing) // WINDOW_INTERVALS, stop)

    def for_outputs(self, times: Floats, following: float) -> Windows:
        """Tables that hold at these times: exact ones or, if that is less work, at them alone."""
        edges = np.append(times, following)  # so that no interval depends on where they end
        times, tabulator = times[times <= self.reentry_s], self._read
        if tabulator is None:
            yield from self._nothing(self._span)
            return
        if len(times) and 0.0 < self._output_step < tabulator.step_s:
            yield from self.windows(times[0], min(following, self._span))
            return
        for first in range(0, len(times), WINDOW_INTERVALS):
            some = edges[first : min(first + WINDOW_INTERVALS, len(times)) + 1]
            make = partial(_instants, tabulator, some)
            yield self._kept(hashlib.sha256(some.tobytes()).digest(), make), some[-2]

    @property
    def _read(self) -> "Tabulator | None":
        return self.tabulator if self._parts else None

    def _blank(self) -> Table:
        """For torques that read no environment. Its intervals bound the fast methods' steps."""
        edges = np.linspace(0.0, self._span, _BLANK_INTERVALS + 1)
        return Table(np.zeros((CHANNELS, 4, _BLANK_INTERVALS)), edges, edges[1], False)

    def _nothing(self, stop: float) -> Windows:
        yield self._blank() if self._torques else _NO_TABLE, min(stop, self.reentry_s)

    def _kept(self, name: Hashable, make: Callable[[], Table]) -> Table:
        # A case that has its environment to itself here is unlikely to share it with later chunks.
        return self._store.windows.get((self._key, name), make, lasting=len(self.cases) > 1)

    def _series(self, kind: str, make: Callable[[int], Table], first: int, stop: float) -> Windows:
        stop = min(stop, self.reentry_s)
        for index in itertools.count(first):
            table = self._kept((kind, index), partial(make, index))
            yield table, min(table.edges[-1], stop)
            if table.edges[-1] >= stop:
                return


def _instants(tabulator: "Tabulator", edges: Floats) -> Table:
    coefficients = tabulator.at(edges[:-1])
    coefficients[:, 1] *= np.diff(edges)
    return Table(coefficients, edges, tabulator.shortest_s, True)


def _decays(orbit: Orbit | None) -> bool:
    return isinstance(orbit, PerturbedOrbit) and orbit.decays


def without_density_factor(
    orbit: Orbit | None, atmosphere: Atmosphere | None
) -> tuple[Atmosphere | None, Floats]:
    """The air to tabulate, and a factor that is left for each case's panels to carry.

    Unless the orbit decays, the factor only scales torques, so its values can share one table.
    """
    if not isinstance(atmosphere, MsisAtmosphere) or _decays(orbit):
        return atmosphere, floats(1.0)
    return atmosphere.replace(density_factor=1.0), floats(atmosphere.density_factor)


def groups(
    settings: Propagation,
    orbit: Orbit | None,
    atmosphere: Atmosphere | None,
    cases: int,
    store: TableStore,
) -> Iterator[EnvironmentGroup]:
    """One group for each distinct orbit and atmosphere among the cases."""
    columns = [
        np.reshape(value, (cases, -1))
        for model in (orbit, atmosphere)
        for _, marker, value in (model.quantities() if model else ())
        if marker.has_cases(value)
    ]
    labels = np.zeros(cases, np.int64)
    if columns:
        labels = np.unique(np.hstack(columns), axis=0, return_inverse=True)[1].ravel()
    air = atmosphere.quantities() if atmosphere else ()
    air_varies = any(marker.has_cases(value) for _, marker, value in air)
    for label in range(labels.max() + 1):
        members = np.flatnonzero(labels == label)
        one_orbit = orbit.select(members[0]) if orbit else None
        one_atmosphere = atmosphere.select(members[0]) if atmosphere else None
        try:
            yield EnvironmentGroup(members, settings, one_orbit, one_atmosphere, store, air_varies)
        except InputError as error:
            at_fault = labels == label if columns else None
            raise InputError(error.problem, error.key, at_fault) from None
