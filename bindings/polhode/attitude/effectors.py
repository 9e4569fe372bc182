"""The effectors that act in a run: what they need, their rows, and the kernels' argument."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from polhode.attitude.boom_surfaces import boom_layout, require_diameters
from polhode.attitude.perturbed import MISREADING
from polhode.attitude.settings import Propagation
from polhode.attitude.wheels import Wheels
from polhode.core.errors import InputError
from polhode.core.geometry import times
from polhode.core.model import case_count
from polhode.core.quantity import Floats, floats, per_case
from polhode.core.reach import Level, Reach
from polhode.core.warn import warn_once
from polhode.spacecraft import Spacecraft
from polhode.spacecraft.surface import Surface
from polhode.time.instants import Instant
from polhode.user_torques.tracing import TracedTorque
from polhode_engine.attitude.effectors.base import NUMBER, VECTOR, Effector
from polhode_engine.attitude.effectors.composition import Member
from polhode_engine.attitude.effectors.rate_watch import FINDINGS, RATE_WATCH
from polhode_engine.attitude.effectors.registry import EFFECTORS
from polhode_engine.compiler.static import Static
from polhode_engine.shape.cube import Splines

NO_EFFECTORS = Static(repr([]), ()), 0, 0  # as the kernels take them
MOST_SPLINES = 3000  # 2 GB
_MOST_SUMMED_PANELS = 64  # whose sum takes several times as long as a table's spline
_MOST_MERGED_KINDS = 12  # whose direct integration takes about twice as long as a table's
_NEEDS_PANELS = (
    "holds only for flat parts in hyperthermal flow: give spacecraft.surface shadowing = false, "
    "and no mesh, solids or speed_ratio"
)


class _Acting(NamedTuple):
    """`place` is in `settings.torques`, and `values` gives the rows along each case's axes."""

    place: int
    name: str
    effector: Effector
    rows: int
    values: Callable[[Floats], list[Any]]


def _values_at(spacecraft: Spacecraft, key: str) -> list[Any]:
    """One value, or one for each member of a table; none if any is missing."""
    found: list[Any] = [spacecraft]
    for name in key.split("."):
        if name == "*":
            found = [member for table in found for member in table.values()]
        else:
            found = [getattr(each, name) for each in found]
        if any(each is None for each in found):
            return []
    return found


def with_described(spacecraft: Spacecraft, settings: Propagation) -> Propagation:
    """The settings, with those effectors among `torques` that act whenever they are described."""
    torques = settings.torques or []
    more = [
        name
        for name, effector in EFFECTORS.items()
        if effector.always and name not in torques
        if any(_values_at(spacecraft, key) for key in effector.parameters)
    ]
    return settings.replace(torques=[*torques, *more]) if more else settings


def _has_many_panels(surface: Surface) -> bool:
    return surface.tabulate_panels and surface.panel_count > _MOST_SUMMED_PANELS


def _on_surface(settings: Propagation) -> list[Effector]:
    named = [EFFECTORS[name] for name in settings.torques or [] if isinstance(name, str)]
    return [effector for effector in named if effector.surface]


def with_merged_panels(spacecraft: Spacecraft, settings: Propagation) -> Spacecraft:
    """The spacecraft with few panels in place of many, if they feel the same torques."""
    surface, media = spacecraft.surface, settings.surface_media
    if not (surface and media and _has_many_panels(surface)) or surface.is_tabulated:
        return spacecraft
    from polhode.shape.panels import merged

    damped = any(effector.surface == "damping" for effector in _on_surface(settings))
    few = merged(surface, media, damped, _MOST_MERGED_KINDS)
    return spacecraft.model_copy(update={"surface": few}) if few else spacecraft


def tabulated_surface(spacecraft: Spacecraft, settings: Propagation) -> Surface | None:
    """The surface, if a torque reads it from tables."""
    surface = spacecraft.surface
    if not (surface and settings.surface_media):
        return None
    if surface.is_tabulated:
        return surface
    if not _has_many_panels(surface):
        return None
    acting, cases = _on_surface(settings), case_count(spacecraft) or 1
    cases += len(MISREADING) * min(cases, settings.error_cases_among(cases))
    each_case = len(settings.surface_media) + 3 * any(e.surface == "damping" for e in acting)
    splines = each_case * cases * (1 + len(settings.events))
    return surface if splines <= MOST_SPLINES and all(e.on_tables for e in acting) else None


def _built_in(name: str, place: int, spacecraft: Spacecraft, tabulated: bool) -> list[_Acting]:
    effector, surface = EFFECTORS[name], spacecraft.surface
    values = {key: _values_at(spacecraft, key) for key in effector.parameters}
    missing = [key.partition(".*")[0] for key in values if not values[key]]
    on_booms = effector.for_booms if spacecraft.booms else None
    if effector.surface and not (surface or on_booms):
        missing.append("surface")
    if missing:
        raise InputError(f"is required for the {name} torque", f"spacecraft.{missing[0]}")
    acting = []
    if on_booms:
        require_diameters(spacecraft, f"the {name} torque")
        acting.append(_Acting(place, name, on_booms, 0, lambda axes: []))
        if not surface:
            warn_once("spacecraft.surface is not given, so air and light act on the booms alone")
            return acting
    if effector.surface and tabulated:
        if effector.on_tables is None:
            raise InputError(f"= {name!r}: {_NEEDS_PANELS}", "propagate.torques")
        effector = replace(
            effector, fingerprint=f"{effector.fingerprint} on tables", **effector.on_tables
        )
    sizes = list(effector.parameters.values())
    for index in range(max(map(len, values.values()), default=1)):
        own = partial(_parameter_rows, sizes, [each[index % len(each)] for each in values.values()])
        acting.append(_Acting(place, name, effector, sum(sizes), own))
    return acting


def _following(acting: _Acting, log_start: tuple[float, int] | None) -> _Acting:
    """The same member as it follows its log, if it has one."""
    effector = acting.effector
    if log_start is None or effector.logged is None:
        return acting
    return acting._replace(
        effector=replace(effector, fingerprint=f"{effector.fingerprint} logged", **effector.logged),
        rows=acting.rows + len(log_start),
        values=lambda axes: [*acting.values(axes), *log_start],
    )


def _parameter_rows(sizes: list[int], values: list[Any], axes: Floats) -> list[Any]:
    rows: list[Any] = []
    for size, value in zip(sizes, values, strict=True):
        if size == NUMBER:
            rows.append(value)
        elif size == VECTOR:
            rows += list(times(axes, floats(value)).T)
        else:
            for row in range(3):
                rows += list(times(axes, times(floats(value), axes[:, row])).T)
    return rows


class Effectors:
    """The effectors of `settings.torques`, in an order that does not depend on their listing.

    Attributes:
        states: How many states and held values they have, as the last columns of `progress`.
        rows: How many rows they take after the panels, those states included.
        booms: The `boom_layout` of the first of those rows, if air or light acts on booms.
        rate_levels: Those of the spin rate, in deg/s, that the kernels watch. They do so where a
            device acts, since the polhode does not then bound the rate between outputs.
        tabulated: Whether they read the surface from tables.
        splines: Of a tabulated surface, once they are packed.
    """

    def __init__(
        self,
        spacecraft: Spacecraft,
        settings: Propagation,
        zero: Instant | None = None,
        rate_levels: Collection[Level] = (),
        tabulated: bool = False,
    ) -> None:
        """`zero` is the instant of the start, which a log with dates needs."""
        self.tabulated = tabulated
        self.wheels = Wheels(spacecraft.wheels, zero, settings.span_s)
        torques, self.names = settings.torques or [], settings.torque_names
        self._acting: list[_Acting] = []
        for name in EFFECTORS:
            if name in torques:
                found = _built_in(name, torques.index(name), spacecraft, self.tabulated)
                if EFFECTORS[name].logged:
                    found = list(map(_following, found, self.wheels.log_starts))
                self._acting += found
        self._own = {p: TracedTorque(t) for p, t in enumerate(torques) if not isinstance(t, str)}
        for place, own in self._own.items():
            self._acting.append(_Acting(place, "", own.effector, own.rows, own.constants))
        devices = [a.place for a in self._acting if a.effector.size or a.effector.momentum]
        self.rate_levels = sorted(set(rate_levels)) if devices else []
        for sign, level in self.rate_levels:
            given = partial(_parameter_rows, [NUMBER, NUMBER], [sign, math.radians(level)])
            self._acting.append(_Acting(devices[0], "rate watch", RATE_WATCH, 2, given))
        self.each = [acting.effector for acting in self._acting]
        self.states = sum(effector.size for effector in self.each)
        self.rows = self._own_rows = from_end = sum(a.rows for a in self._acting) + self.states
        self.booms = (
            boom_layout(spacecraft) if spacecraft.booms and settings.surface_media else None
        )
        if self.booms:
            self.rows += math.prod(self.booms)
        self._places = list(dict.fromkeys(acting.place for acting in self._acting))
        members, key, first = [], [], 0
        for place, name, effector, rows, _ in self._acting:
            members.append(Member(effector, 1 << self._places.index(place), from_end, rows, first))
            key.append((name, effector.fingerprint, members[-1][1:]))
            from_end, first = from_end - rows, first + effector.size
        self._masked = Static(f"masked {key}", tuple(members))
        self._all_on = Static(repr(key), tuple(each._replace(bit=0) for each in members))
        self.splines: Splines | None = None

    def __bool__(self) -> bool:
        return bool(self.each)

    @property
    def store_momentum(self) -> bool:
        """Whether the momentum is more than that of the body, its slug and its booms."""
        return any(effector.momentum for effector in self.each)

    @property
    def keep_polhode(self) -> bool:
        """Whether they have a mean over a polhode, which none with a memory or a momentum has."""
        return not (self.states or self.store_momentum)

    def allow(self, method: str) -> bool:
        """Whether every one of them allows this method."""
        return all(effector.allows(method) for effector in self.each)

    def parameters_of(self, name: str, axes: Floats) -> Floats:
        """A built-in torque's parameters along these axes, as [case, row]; none if it is absent."""
        rows = [row for a in self._acting if a.name == name for row in a.values(axes)]
        return floats(rows).reshape(len(rows), len(axes)).T

    def need_surface(self, need: str) -> bool:
        """Whether any needs this of the surface in the air."""
        return any(each.surface == need and "air" in each.reads for each in self.each)

    def argument(self, only: int | None = None) -> tuple[Any, ...]:
        """What the kernels take. One code serves for `only` any one of the `names`."""
        more = [part for part in (self.booms, self.wheels.logs, self.splines) if part is not None]
        if only is None:
            return self._all_on, 0, self.rows, *more
        return self._masked, 1 << self._places.index(only), self.rows, *more

    def pack(self, constants: Floats, axes: Floats) -> None:
        """Put their parameters, along these axes, into the last rows of each case."""
        rows = [row for acting in self._acting for row in acting.values(axes)]
        for row, value in enumerate(rows, constants.shape[1] - self._own_rows):
            constants[:, row] = per_case(value, len(constants))

    def rate_reached(self, progress: Floats) -> Reach:
        """What the spin rate has reached in these rows, by the watches on `rate_levels`."""
        reach, count = Reach(len(progress), self.rate_levels), len(self.rate_levels)
        watches = progress[:, -count * RATE_WATCH.held :].reshape(len(progress), count, -1)
        for index, level in enumerate(self.rate_levels):
            least, greatest, crossed, crossing_s = watches[:, index, -FINDINGS:].T
            reach.crossing_s[level] = np.where(crossed > 0.0, crossing_s, np.inf)
        started = watches[:, 0].any(axis=1)
        for sign, rate in (-1, least), (1, greatest):
            reach.greatest[sign] = np.where(started, sign * np.degrees(rate), np.nan)
        return reach

    def rate_gain(self, axes: Floats, speed: Floats) -> Floats:
        """How much users' torques may change for a unit of rate. Built-in ones change little."""
        return floats(sum(own.rate_gain(axes, speed) for own in self._own.values()))
