"""The spacecraft that a description allows, as a function of standard-normal deviates z.

Keys of `[uncertain]` have their own deviates. The assumed tolerances cover the other keys.
"""

import copy
from collections.abc import Iterator, Mapping
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from polhode.anomalies.search import BreakSearch
from polhode.core.constants import DAY_S
from polhode.core.errors import InputError
from polhode.core.geometry import transverse_axes, unit
from polhode.core.keys import split_key, with_values
from polhode.core.model import Model, case_count
from polhode.core.quantity import Floats, floats
from polhode.estimation.uncertain import Distribution, Prior, overlap, truncated
from polhode.spacecraft import Body, Spacecraft, Wire
from polhode.spacecraft.booms import root_inertia

RATE_KEY = "locate_break.spin_rate_deg_s"
EVENT_KEY = "locate_break.event_time_s"
MOST_SIGMAS = 12.0

_DAMPING_KEY = "spacecraft.hinge_damping_n_m_s"
_MINOR_GROUPS = ("principal_axis", "body_mass", "root", "wire_density")
_UNKNOWN_DECAY_S = 2.0 * DAY_S  # assumed for the swing of a boom whose damping is not described
_UNKNOWN_DAMPING_WIDENING = 3.0  # and the logarithm of that damping has so many times the sigma
_THINNEST = 1e-9  # of a body's second moment along an axis, over the sum of all three


class Described(Model):
    """The tables whose keys may be uncertain."""

    spacecraft: Spacecraft
    locate_break: BreakSearch


class _Assumed(NamedTuple):
    """One deviate of an assumed tolerance."""

    group: str
    tolerance: str
    """Its sigma's name in `ModelUncertainty`."""
    keys: list[str]
    """What it changes."""
    axis: int = 0


class BreakPrior:
    """What is not known of a spacecraft before the event. The inputs may have a case axis."""

    def __init__(
        self,
        spacecraft: Spacecraft,
        search: BreakSearch,
        declared: Mapping[str, Distribution] | None = None,
        *,
        ringing: bool = False,
    ) -> None:
        """The damping has a deviate only with `ringing`, since no equilibrium depends on it."""
        self.spacecraft, self.search = spacecraft, search
        self._given = {key: each for key, each in (declared or {}).items() if key != EVENT_KEY}
        for key in self._given:
            if not key.startswith("spacecraft.") and key != RATE_KEY:
                allowed = f"a key of the spacecraft, {RATE_KEY} or {EVENT_KEY}"
                problem = f"must be {allowed}; an observation has a key for its own sigma"
                raise InputError(problem, f'uncertain."{key}"')
        self._describe()
        self._assumed: list[_Assumed] = []
        for each in _assumed(spacecraft, search, ringing):
            sigma = getattr(search.uncertain, each.tolerance)
            keys = [key for key in each.keys if not self._is_declared(key)]
            # A swept sigma always counts, so that all its cases take one method.
            if keys and (np.ndim(sigma) or sigma):
                self._assumed.append(each._replace(keys=keys))
        self.groups = [*self._declared.keys, *(each.group for each in self._assumed)]
        """For each deviate, its key of `[uncertain]` or its group of assumed tolerances."""
        self.names = [f"{g}[{self.groups[:i].count(g)}]" for i, g in enumerate(self.groups)]
        self.minor = np.isin(self.groups, _MINOR_GROUPS)
        """Which deviates move the ringing too little to matter while its optimum is sought."""
        self.tolerances = list(dict.fromkeys(each.tolerance for each in self._assumed))
        """The assumed tolerances that are in use."""

    def _describe(self) -> None:
        own = {name: getattr(self.search, name) for name in ("uncertain", "spin_rate_deg_s")}
        search = BreakSearch.model_construct(**own)
        self._described = Described.model_construct(spacecraft=self.spacecraft, locate_break=search)
        self._declared = Prior(self._given, self._described)
        self._usual_dampings = _usual_dampings(self.spacecraft)
        self.varies = case_count(self._described) is not None
        """Whether the cases differ in their description or its tolerances."""

    def __len__(self) -> int:
        return len(self.groups)

    def _is_declared(self, key: str) -> bool:
        """Whether `[uncertain]` takes the place of the assumed tolerance of this key."""
        spacecraft = self.spacecraft
        if key.endswith((".cm_m", ".position_m")):  # the height is that of body and fuel together
            upward = np.abs(floats(spacecraft.nominal_axis)).reshape(-1, 3)[0].argmax()
            key = f"{_bodies(spacecraft)[0][0]}.cm_m[{upward}]"
        elif key.endswith(".hinge_damping_n_m_s") and _DAMPING_KEY in self._given:
            return True
        return any(overlap(key, other) for other in self._given)

    def select(self, cases: int | NDArray[np.intp]) -> Self:
        """The prior of some cases, with the same deviates."""
        chosen = copy.copy(self)
        chosen.spacecraft, chosen.search = self.spacecraft.select(cases), self.search.select(cases)
        chosen._describe()  # noqa: SLF001
        return chosen

    def draw(
        self, z: Floats, cases: NDArray[np.intp] | None = None
    ) -> tuple[Spacecraft, Floats | None]:
        """The spacecraft and the spin rate at `z[row, deviate]`. They are not validated again.

        `cases` gives each row's case, unless the rows are the cases themselves.
        """
        if self.varies and cases is not None:
            return self.select(cases).draw(z)
        drawn = self._drawn(z)
        rate = drawn.locate_break.spin_rate_deg_s
        return drawn.spacecraft, None if rate is None else np.full(len(z), rate, float)

    def values(self, z: Floats) -> dict[str, Floats]:
        """Each number that z changes, under its key in a scenario."""
        drawn, found = self._drawn(z), {}
        for key, limits, value in drawn.quantities():
            if limits.has_cases(value):
                for index in np.ndindex(limits.shape):
                    numbers = floats(value)[:, *index]
                    if sorted(index) == list(index) and np.ptp(numbers):  # tensors are symmetric
                        found[key + "".join(f"[{i}]" for i in index)] = numbers
        return found

    def _drawn(self, z: Floats) -> Described:
        z = np.clip(np.asfortranarray(z), -MOST_SIGMAS, MOST_SIGMAS)
        marginals = self._declared.marginals
        declared = {
            each.key: np.clip(each.at(z[:, index]), *each.limits.extremes)
            for index, each in enumerate(marginals)
        }
        base: Described = with_values(self._described, declared, validate=False)
        spacecraft, changes = base.spacecraft, dict[str, Floats]()
        moments = {key: np.zeros((len(z), 3)) for key, _ in _bodies(spacecraft)}

        def now(key: str) -> Floats:
            return changes[key] if key in changes else floats(_value(base, key))

        nominal = unit(spacecraft.nominal_axis)
        own = slice(len(marginals), None)
        # A search holds the minor deviates at zero, and cases are cheaper where they share a value.
        moved = (z.any(axis=0) | ~self.minor)[own]
        for each, deviate in compress(zip(self._assumed, z.T[own], strict=True), moved):
            sigma = floats(getattr(base.locate_break.uncertain, each.tolerance))
            error = sigma * deviate
            for key in each.keys:
                match each.group:
                    case "moment":
                        moments[key.rpartition(".")[0]][:, each.axis] = error
                    case "principal_axis":
                        across = transverse_axes(nominal)[each.axis]
                        changes[key] = now(key) + error[:, None] * across
                    case "cm_height":
                        changes[key] = now(key) + error[:, None] * nominal
                    case "root":
                        root = key.rpartition("[")[0]
                        changes[root] = now(root) + error[:, None] * np.eye(3)[each.axis]
                    case "fuel_fraction":
                        changes[key] = _fuel(spacecraft, sigma, deviate)
                    case "damping":
                        boom = key.split(".")[2]
                        usual = self._usual_dampings[boom]
                        changes[key] = _damping(spacecraft.hinge_damping(boom), usual, error)
                    case _:
                        changes[key] = now(key) * np.exp(error)
        if any(group == "moment" or "inertia_kg_m2" in group for group in self.groups):
            for key, body in _bodies(spacecraft):
                changes[f"{key}.inertia_kg_m2"] = _inertia(body, moments[key])
        drawn: Described = with_values(base, changes, validate=False)
        return drawn


def _value(node: Any, key: str) -> Any:
    for step in split_key(key):
        node = getattr(node, str(step)) if isinstance(node, Model) else node[step]
    return node


def _bodies(spacecraft: Spacecraft) -> list[tuple[str, Body]]:
    if spacecraft.body is not None:
        return [("spacecraft.body", spacecraft.body)]
    return [(f"spacecraft.fuel_table[{i}]", row) for i, row in enumerate(spacecraft.fuel_table)]


def _assumed(spacecraft: Spacecraft, search: BreakSearch, ringing: bool) -> Iterator[_Assumed]:
    def of_bodies(name: str) -> list[str]:
        return [f"{key}.{name}" for key, _ in _bodies(spacecraft)]

    for axis in range(3):
        yield _Assumed("moment", "moment_sigma", of_bodies(f"inertia_kg_m2[{axis}][{axis}]"), axis)
    for axis in range(2):
        turns = of_bodies("principal_rotation_deg")
        yield _Assumed("principal_axis", "principal_axis_sigma_deg", turns, axis)
    yield _Assumed("body_mass", "body_mass_sigma", of_bodies("mass_kg"))
    if spacecraft.fuel_table or any(t.fuel_fraction is None for t in spacecraft.tanks.values()):
        yield _Assumed("fuel_fraction", "fuel_fraction_sigma", ["spacecraft.fuel_fraction"])
    tanks = [f"spacecraft.tanks.{name}.position_m" for name in spacecraft.tanks]
    yield _Assumed("cm_height", "cm_height_sigma_m", of_bodies("cm_m") + tanks)

    all_wires = []
    for name in dict.fromkeys(boom.design for boom in spacecraft.booms.values()):
        wires = []
        for index, segment in enumerate(spacecraft.boom_designs[name]):
            key = f"spacecraft.boom_designs.{name}[{index}]"
            if isinstance(segment, Wire):
                wires.append(f"{key}.density_kg_m")
            else:
                yield _Assumed("boom_mass", "boom_mass_sigma", [f"{key}.mass_kg"])
        yield _Assumed("boom_mass", "boom_mass_sigma", wires)
        all_wires += wires
    yield _Assumed("wire_density", "wire_density_sigma", all_wires)
    for name in spacecraft.booms:
        for axis in range(3):
            key = f"spacecraft.booms.{name}.attach_m[{axis}]"
            yield _Assumed("root", "root_sigma_m", [key], axis)
    if ringing:
        hinges = [f"spacecraft.booms.{name}.hinge_damping_n_m_s" for name in spacecraft.booms]
        yield _Assumed("damping", "damping_sigma", hinges)
    if search.spin_rate_deg_s is not None:
        yield _Assumed("spin_rate", "spin_rate_sigma", [RATE_KEY])


def _inertia(body: Body, errors: Floats) -> Floats:
    """The tensor with these relative errors of its moments, as far as a real body can have them."""
    tensor = floats(body.inertia_kg_m2)
    described = np.diagonal(tensor, axis1=-2, axis2=-1)
    moments = described * np.exp(errors)
    # Stretching the mass along the axes gives those moments, and keeps the tensor a body's.
    old, new = (m.sum(axis=-1, keepdims=True) / 2 for m in (described, moments))
    before, after = (
        np.maximum(h - m, _THINNEST * h) for h, m in ((old, described), (new, moments))
    )
    stretch = np.sqrt(after / before)
    stretched = tensor * stretch[:, :, None] * stretch[:, None, :]
    stretched[:, range(3), range(3)] = after.sum(axis=1, keepdims=True) - after
    return floats(stretched)


def _fuel(spacecraft: Spacecraft, sigma: Floats, deviate: Floats) -> Floats:
    """From a normal distribution that is truncated at empty and at full."""
    fuel, table = floats(spacecraft.fuel_fraction), spacecraft.fuel_table
    ends = (table[0].fuel_fraction, table[-1].fuel_fraction) if table else (0.0, 1.0)
    empty, full = np.minimum(*ends), np.maximum(*ends)
    low, high = ((end - fuel) / np.maximum(sigma, 1e-100) for end in (empty, full))
    return floats(np.clip(fuel + sigma * truncated(deviate, low, high), empty, full))


def _damping(described: Floats, usual: Floats, error: Floats) -> Floats:
    """Log-normal about the described damping, or widely about a usual one if none is described."""
    unknown = usual * np.exp(_UNKNOWN_DAMPING_WIDENING * error)
    return np.where(described > 0, described * np.exp(error), unknown)


def _usual_dampings(spacecraft: Spacecraft) -> dict[str, Floats]:
    """For each boom, the damping at which its swing would decay in the usual time."""
    inertias = {name: root_inertia(design) for name, design in spacecraft.boom_designs.items()}
    booms = spacecraft.booms.items()
    return {name: 2 * inertias[boom.design] / _UNKNOWN_DECAY_S for name, boom in booms}
