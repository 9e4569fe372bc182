"""The effectors that act in a run: what they need, their rows, and the kernels' argument."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from polhode.attitude.settings import Propagation
from polhode.core.errors import InputError
from polhode.core.geometry import times
from polhode.core.quantity import Floats, floats, per_case
from polhode.spacecraft import Spacecraft
from polhode.spacecraft.surface import Surface
from polhode.user_torques.tracing import TracedTorque
from polhode_engine.attitude.effectors.base import NUMBER, VECTOR, Effector
from polhode_engine.attitude.effectors.composition import Member
from polhode_engine.attitude.effectors.registry import EFFECTORS
from polhode_engine.compiler.static import Static
from polhode_engine.shape.cube import Splines

NO_EFFECTORS = Static(repr([]), ()), 0, 0  # as the kernels take them
_NEEDS_PANELS = (
    "is a law for flat parts in a cold stream: give spacecraft.surface "
    "shadowing = false, and no mesh, solids or speed_ratio"
)


class _Acting(NamedTuple):
    """`place` is in `settings.torques`. A user's torque is `traced`, and has no `values`."""

    place: int
    effector: Effector
    values: list[Any]
    traced: TracedTorque | None = None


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


def tabulated_surface(spacecraft: Spacecraft, settings: Propagation) -> Surface | None:
    """The surface, if a torque reads it from tables."""
    surface = spacecraft.surface
    return surface if surface and settings.surface_media and surface.is_tabulated else None


def _built_in(name: str, place: int, spacecraft: Spacecraft) -> list[_Acting]:
    effector, surface = EFFECTORS[name], spacecraft.surface
    values = {key: _values_at(spacecraft, key) for key in effector.parameters}
    missing = [key.partition(".*")[0] for key in values if not values[key]]
    if effector.surface and not surface:
        missing.append("surface")
    if missing:
        raise InputError(f"is required for the {name} torque", f"spacecraft.{missing[0]}")
    if effector.surface and surface and surface.is_tabulated:
        if effector.on_tables is None:
            raise InputError(f"= {name!r}: {_NEEDS_PANELS}", "propagate.torques")
        effector = replace(
            effector, fingerprint=f"{effector.fingerprint} on tables", **effector.on_tables
        )
    return [
        _Acting(place, effector, [each[index % len(each)] for each in values.values()])
        for index in range(max(map(len, values.values()), default=1))
    ]


def _parameter_rows(declared: Mapping[str, int], values: list[Any], axes: Floats) -> list[Any]:
    rows: list[Any] = []
    for size, value in zip(declared.values(), values, strict=True):
        if size == NUMBER:
            rows.append(value)
        elif size == VECTOR:
            rows += list(times(axes, floats(value)).T)
        else:
            for row in range(3):
                rows += list(times(axes, times(floats(value), axes[:, row])).T)
    return rows


class Effectors:
    """Those of `settings.torques`, in an order that does not depend on how they are listed.

    Attributes:
        states: How many states and held values they have, as the last columns of `progress`.
        rows: How many rows they take after the panels, those states included.
        splines: Of a tabulated surface, once they are packed.
    """

    def __init__(self, spacecraft: Spacecraft, settings: Propagation) -> None:
        torques, self.names = settings.torques or [], settings.torque_names
        self._acting: list[_Acting] = []
        for name in EFFECTORS:
            if name in torques:
                self._acting += _built_in(name, torques.index(name), spacecraft)
        for place, torque in enumerate(torques):
            if not isinstance(torque, str):
                traced = TracedTorque(torque)
                self._acting.append(_Acting(place, traced.effector, [], traced))
        self.each = [acting.effector for acting in self._acting]
        sizes = [
            a.traced.rows if a.traced else sum(a.effector.parameters.values()) for a in self._acting
        ]
        self.states = sum(effector.size for effector in self.each)
        self.rows = from_end = sum(sizes) + self.states
        members, key, first_state = [], [], 0
        places = list(dict.fromkeys(acting.place for acting in self._acting))
        for (place, effector, _, traced), rows in zip(self._acting, sizes, strict=True):
            members.append(Member(effector, 1 << places.index(place), from_end, rows, first_state))
            key.append((None if traced else torques[place], effector.fingerprint, members[-1][1:]))
            from_end, first_state = from_end - rows, first_state + effector.size
        self._places, self._masked = places, Static(f"masked {key}", tuple(members))
        self._all_on = Static(repr(key), tuple(each._replace(bit=0) for each in members))
        self.splines: Splines | None = None

    def __bool__(self) -> bool:
        return bool(self.each)

    def allow(self, method: str) -> bool:
        """Whether every one of them allows this method."""
        return all(effector.allows(method) for effector in self.each)

    def need_surface(self, need: str) -> bool:
        """Whether any needs this of the surface in the air."""
        return any(each.surface == need and "air" in each.reads for each in self.each)

    def argument(self, only: int | None = None) -> tuple[Any, ...]:
        """What the kernels take. One code serves for `only` any one of the `names`."""
        chosen = (
            (self._all_on, 0) if only is None else (self._masked, 1 << self._places.index(only))
        )
        return *chosen, self.rows, *(() if self.splines is None else (self.splines,))

    def pack(self, constants: Floats, axes: Floats) -> None:
        """Put their parameters, along these axes, into the last rows of each case."""
        rows: list[Any] = []
        for _, effector, values, traced in self._acting:
            rows += (
                traced.constants(axes)
                if traced
                else _parameter_rows(effector.parameters, values, axes)
            )
        for row, value in enumerate(rows, constants.shape[1] - self.rows):
            constants[:, row] = per_case(value, len(constants))

    def rate_gain(self, axes: Floats, speed: Floats) -> Floats:
        """How much users' torques may change for a unit of rate. Built-in ones change little."""
        gains = [each.traced.rate_gain(axes, speed) for each in self._acting if each.traced]
        return floats(np.sum(gains, axis=0))
