"""Fuel that has moved from one tank to another, the CM shift and the coning that it causes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import model_validator

from polhode.core.errors import InputError, require
from polhode.core.geometry import angle_between, dot, norm, toward, unit
from polhode.core.model import Model, case_count, require_kind
from polhode.core.quantity import Floats, Matrix3, NonNegative, Number, Vector3, floats, per_case
from polhode.core.result import Result, keeping_warnings, output
from polhode.core.status import Status
from polhode.mass.packing import Packed, pack
from polhode.mass.results import Equilibrium
from polhode.mass.rigid import Moments, rigid_core
from polhode.mass.settling import settle
from polhode.spacecraft import Spacecraft
from polhode.spacecraft.wheels import require_wheels_at_rest

_MEASURES = ("moved_kg", "cm_shift_m", "coning_deg", "axis_change_deg")
_SECANT_ROUNDS = 30
_MISFIT_SIGMAS = 5.0
_LEAST_CONING_DEG = 1e-9

Effects = Callable[[Floats], dict[str, Any]]


class _Transfer(Model):
    source: Vector3
    target: Vector3
    height_m: Number
    booms: Literal["frozen", "free"]
    moved_kg: Number | None
    cm_shift_m: Vector3 | None
    cm_shift_covariance_m2: Matrix3 | None
    coning_deg: NonNegative | None
    axis_change_deg: Number | None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(getattr(self, name) is not None for name in _MEASURES) != 1:
            raise InputError(f"give exactly one of {', '.join(_MEASURES)}")
        apart = (floats(self.target) != floats(self.source)).any(axis=-1)
        require(apart, "target", self.target, "must differ from source")
        if self.cm_shift_covariance_m2 is not None:
            key, covariance = "cm_shift_covariance_m2", floats(self.cm_shift_covariance_m2)
            if self.cm_shift_m is None:
                raise InputError("needs cm_shift_m", key)
            rounding = 1e-9 * np.abs(covariance).max(axis=(-2, -1))
            valid = np.abs(covariance - covariance.mT).max(axis=(-2, -1)) <= rounding
            valid &= (np.linalg.eigvalsh(covariance)[..., 0] >= -rounding) & (rounding > 0)
            require(
                valid, key, covariance, "must be symmetric and not zero, with no negative variance"
            )
        return self


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FuelAsymmetry(Result):
    """The measures of one asymmetry. Signed ones are negative for a move from target to source."""

    moved_kg: Floats = output("kg", "fuel moved from source to target")
    moved_sigma_kg: Floats | None = output(
        "kg", "1 sigma of moved_kg, from the CM shift's covariance", optional=True
    )
    cm_shift_m: Floats = output("m", "shift of the centre of mass, from source toward target")
    coning_deg: Floats = output("deg", "angle of the spin axis from the nominal axis afterwards")
    axis_change_deg: Floats = output("deg", "signed angle through which the spin axis moved")
    cm_m: Floats = output("m", "centre of mass after the move", "xyz")
    spin_axis: Floats = output("1", "major principal axis after the move", "xyz")


@keeping_warnings
def fuel_asymmetry(
    spacecraft: Spacecraft,
    source: str | ArrayLike,
    target: str | ArrayLike,
    *,
    booms: Literal["frozen", "free"],
    height_m: ArrayLike = 0.0,
    moved_kg: ArrayLike | None = None,
    cm_shift_m: ArrayLike | None = None,
    cm_shift_covariance_m2: ArrayLike | None = None,
    coning_deg: ArrayLike | None = None,
    axis_change_deg: ArrayLike | None = None,
) -> FuelAsymmetry:
    """Given one of `moved_kg`, `cm_shift_m`, `coning_deg` and `axis_change_deg`, find the rest.

    Args:
        spacecraft: The state before the fuel moved.
        source: The tank that loses the fuel, or a position in the body frame.
        target: The tank that gains it, or a position.
        booms: "frozen" keeps their directions, as a rigid model does. "free" lets them follow the
            axis, as they do once settled; MMS then cones 6.5 times as much.
        height_m: How far along the nominal axis from both places the moved fuel lies.
        moved_kg: The fuel that moved.
        cm_shift_m: The shift of the centre of mass as a body vector, such as a Doppler result's,
            or one for each case. A single number is a distance from source toward target.
        cm_shift_covariance_m2: Its covariance, which weighs the components and gives
            `moved_sigma_kg`. A component with no variance is taken as not measured.
        coning_deg: The angle of the spin axis from the nominal axis, after the fuel moved.
        axis_change_deg: The angle through which the spin axis moved.

    Returns:
        A case has `Status.OUT_OF_RANGE` and NaN if it needs more fuel than one tank holds or the
        other has room for, or if its coning is less than before, which no single mass explains.
        It has `Status.NO_FIT` if the shift is over five sigmas from any that these tanks can cause.
    """
    require_kind("spacecraft", spacecraft, Spacecraft)
    if coning_deg is not None or axis_change_deg is not None:
        require_wheels_at_rest(spacecraft.wheels, "the coning from moved fuel")
    start, end = _position(spacecraft, "source", source), _position(spacecraft, "target", target)
    given: dict[str, Any] = {"source": start, "target": end, "height_m": height_m, "booms": booms}
    distance = cm_shift_m is not None and np.ndim(cm_shift_m) == 0
    transfer = _Transfer(
        **given,
        moved_kg=moved_kg,
        cm_shift_m=[cm_shift_m] * 3 if distance else cm_shift_m,  # type: ignore[arg-type]
        cm_shift_covariance_m2=cm_shift_covariance_m2,
        coning_deg=coning_deg,
        axis_change_deg=axis_change_deg,
    )
    if distance and transfer.cm_shift_m is not None:
        direction = unit(floats(transfer.target) - floats(transfer.source))
        transfer = transfer.replace(cm_shift_m=floats(transfer.cm_shift_m) * direction)
    cases = case_count(spacecraft, transfer)
    packed = pack(spacecraft, cases or 1)
    before = settle(spacecraft, packed)
    effects = _effects(spacecraft, packed, before, transfer)

    step_kg, sigma, misfit = 1e-4 * before.mass_kg, None, np.zeros(packed.cases, bool)
    if transfer.moved_kg is not None:
        moved = per_case(transfer.moved_kg, packed.cases)
    elif transfer.cm_shift_m is not None:
        moved, sigma, misfit = _from_shift(effects, transfer, before.cm_m, step_kg)
    elif transfer.coning_deg is not None:
        moved = _from_coning(effects, per_case(transfer.coning_deg, packed.cases), step_kg)
    else:
        assert transfer.axis_change_deg is not None
        goal = per_case(transfer.axis_change_deg, packed.cases)
        moved = _secant(lambda kg: effects(kg)["axis_change_deg"], goal, 0 * step_kg, step_kg)
    found = effects(moved) | ({} if sigma is None else {"moved_sigma_kg": sigma})

    source_fuel, source_room = _fuel_and_room(spacecraft, source, before.mass_kg)
    target_fuel, target_room = _fuel_and_room(spacecraft, target, before.mass_kg)
    possible = moved <= np.minimum(source_fuel, target_room)
    possible &= -moved <= np.minimum(target_fuel, source_room)
    status = np.select(
        [before.status != 0, misfit, ~possible],
        [before.status, Status.NO_FIT, Status.OUT_OF_RANGE],
        found.pop("status"),
    )
    for values in found.values():
        values[status != Status.OK] = np.nan
    result = FuelAsymmetry(status=status.astype(np.int8), **found)
    return result if cases else result.case(0)


def _position(spacecraft: Spacecraft, key: str, place: str | ArrayLike) -> Any:
    if not isinstance(place, str):
        return place
    allowed = f"must be a position, or one of the tanks ({', '.join(spacecraft.tanks) or 'none'})"
    require(place in spacecraft.tanks, key, place, allowed)
    return spacecraft.tanks[place].position_m


def _fuel_and_room(
    spacecraft: Spacecraft, place: str | ArrayLike, whole_mass: Floats
) -> tuple[Floats, Floats]:
    """The most that a place can lose and gain, with a margin for rounding."""
    if not isinstance(place, str):
        return whole_mass, whole_mass
    tank = spacecraft.tanks[place]
    load = floats(spacecraft.fuel_fraction if tank.fuel_fraction is None else tank.fuel_fraction)
    return floats(tank.capacity_kg) * (load + 1e-12), floats(tank.capacity_kg) * (1 - load + 1e-12)


def _from_shift(
    effects: Effects, transfer: _Transfer, cm_before: Floats, step_kg: Floats
) -> tuple[Floats, Floats | None, NDArray[np.bool_]]:
    """The mass by weighted least squares, its sigma, and whether the shift contradicts it."""

    def shift(moved: Floats) -> Floats:
        return floats(effects(moved)["cm_m"] - cm_before)

    assert transfer.cm_shift_m is not None
    measured, covariance = floats(transfer.cm_shift_m), transfer.cm_shift_covariance_m2
    per_kg = shift(step_kg) / step_kg[:, None]
    if covariance is None:
        direction = unit(floats(transfer.target) - floats(transfer.source))
        weight = direction[..., None] * direction[..., None, :]
    else:
        weight = floats(np.linalg.pinv(floats(covariance), hermitian=True))
    weighted = np.einsum("...ij,...j->...i", weight, per_kg)
    information = np.where(norm(weighted) > 0, dot(weighted, per_kg), np.nan)
    gain = weighted / information[:, None]
    moved = _secant(lambda kg: dot(gain, shift(kg)), dot(gain, measured), 0 * step_kg, step_kg)
    if covariance is None:
        return moved, None, np.zeros(len(moved), bool)
    residual = measured - shift(moved)
    chi_square = np.einsum("...i,...ij,...j->...", residual, weight, residual)
    return moved, information**-0.5, chi_square > _MISFIT_SIGMAS**2


def _from_coning(effects: Effects, goal: Floats, step_kg: Floats) -> Floats:
    """The one positive mass that raises the coning to `goal`; NaN if that is no rise."""
    initial = effects(0 * step_kg)["coning_deg"]
    per_kg = effects(step_kg)["axis_change_deg"] / step_kg
    # The coning is convex in the mass, so the search comes down from beyond the root.
    beyond = (goal + initial) / np.where(per_kg > 0, per_kg, np.nan)
    moved = _secant(lambda kg: effects(kg)["coning_deg"], goal, 1.01 * beyond, beyond)
    unchanged = np.abs(goal - initial) <= _LEAST_CONING_DEG
    return np.select([unchanged, goal > initial], [0.0, moved], np.nan)


def _effects(
    spacecraft: Spacecraft, packed: Packed, before: Equilibrium, transfer: _Transfer
) -> Effects:
    """The fields of the result, as a function of the mass moved."""
    nominal, core = unit(spacecraft.nominal_axis), rigid_core(spacecraft)
    offset = floats(transfer.height_m)[..., None] * nominal
    source, target = floats(transfer.source) + offset, floats(transfer.target) + offset

    def change(moved: Floats, origin: Floats) -> Moments:
        return Moments.point(target - origin) * moved + Moments.point(source - origin) * -moved

    def effects(moved: Floats) -> dict[str, Any]:
        if transfer.booms == "free":
            after = settle(spacecraft, packed.with_fixed(core.fixed + change(moved, core.origin)))
            status, cm, axis = after.status, after.cm_m, after.spin_axis
        else:
            rigid = Moments(before.mass_kg, np.zeros(3), before.inertia_kg_m2)
            shift, inertia = (rigid + change(moved, before.cm_m)).centred()
            axis = toward(np.linalg.eigh(np.nan_to_num(inertia)).eigenvectors[..., 2], nominal)
            status, cm = before.status, before.cm_m + shift
        return {
            "status": status,
            "moved_kg": moved.copy(),
            "cm_shift_m": dot(cm - before.cm_m, unit(target - source)),
            "coning_deg": np.degrees(angle_between(nominal, axis)),
            "axis_change_deg": np.sign(moved) * np.degrees(angle_between(before.spin_axis, axis)),
            "cm_m": cm,
            "spin_axis": axis,
        }

    return effects


def _secant(function: Callable[[Floats], Floats], goal: Floats, last: Floats, x: Floats) -> Floats:
    """Where a nearly linear function reaches `goal`, from two starts; NaN if it does not."""
    last_value = function(last)
    x = np.where(last_value == goal, last, x)
    for _ in range(_SECANT_ROUNDS):
        value = function(x)
        pending = np.abs(value - goal) > 1e-12 + 1e-10 * np.abs(goal)
        if not pending.any():
            return x
        rise = np.where(value != last_value, value - last_value, np.nan)
        step = np.where(pending, (goal - value) * (x - last) / rise, 0.0)
        last, last_value, x = x, value, x + step
    return np.where(pending, np.nan, x)
