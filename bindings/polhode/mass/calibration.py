"""Coning calibration: turn a model's inertia so that its major axis is the observed one."""

from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from polhode.core.errors import InputError, require
from polhode.core.geometry import (
    across,
    angle_between,
    norm,
    require_direction,
    toward,
    transverse_axes,
    turned,
    unit,
)
from polhode.core.model import Model, case_count
from polhode.core.quantity import Floats, Vector3, floats
from polhode.mass.equilibrium import equilibrium
from polhode.spacecraft import Body, Spacecraft

_STEP_DEG = 1e-4
_TOLERANCE_RAD = 1e-11
_MOST_ROUNDS = 30


class _Observed(Model):
    spin_axis: Vector3


@overload
def calibrate_coning(model: Spacecraft, spin_axis: ArrayLike) -> Spacecraft: ...
@overload
def calibrate_coning(model: ArrayLike, spin_axis: ArrayLike) -> Floats: ...
def calibrate_coning(model: Spacecraft | ArrayLike, spin_axis: ArrayLike) -> Spacecraft | Floats:
    """Rotate a model onto an observed spin axis, keeping its principal moments.

    Args:
        model: An inertia tensor, which takes the smallest rotation that does it. Or a spacecraft,
            whose body gets the `principal_rotation_deg` at which it settles on that axis.
        spin_axis: The observed major principal axis, in the body frame.
    """
    observed = _Observed(spin_axis=spin_axis)
    require_direction(observed.spin_axis, "spin_axis")
    if isinstance(model, Spacecraft):
        case_count(model, observed)
        return _calibrate_spacecraft(model, unit(observed.spin_axis))
    if isinstance(model, Model):
        kind = type(model).__name__
        raise InputError(f"is a {kind}, but must be a Spacecraft or an inertia tensor", "model")
    body = Body(mass_kg=1.0, inertia_kg_m2=model)
    case_count(body, observed)
    return _calibrate_tensor(body.rotated_inertia_kg_m2, unit(observed.spin_axis))


def _calibrate_tensor(tensor: Floats, axis: Floats) -> Floats:
    moments, axes = np.linalg.eigh(tensor)
    distinct = moments[..., 2] > moments[..., 1] * (1 + 1e-9)
    require(
        distinct, "inertia_kg_m2", tensor, "has no major axis: its two largest moments are equal"
    )
    major = toward(axes[..., 2], axis)
    angle = angle_between(major, axis)[..., None]
    return turned(tensor, np.cross(major, axis) / np.sinc(angle / np.pi))


def _calibrate_spacecraft(spacecraft: Spacecraft, axis: Floats) -> Spacecraft:
    """Newton's method on the two rotations across the axis."""
    rows = {f"fuel_table[{i}]": row for i, row in enumerate(spacecraft.fuel_table)}
    bodies = {"body": spacecraft.body} if spacecraft.body else rows

    def rotated(turn_deg: Floats) -> Spacecraft:
        changes = {
            f"{key}.principal_rotation_deg": floats(body.principal_rotation_deg) + turn_deg
            for key, body in bodies.items()
        }
        return spacecraft.with_values(changes)

    def axis_error(turn_deg: Floats) -> Floats:
        return across(equilibrium(rotated(turn_deg)).spin_axis, axis)

    x, y = transverse_axes(axis)
    turn = np.zeros(3)
    for _ in range(_MOST_ROUNDS):
        error = axis_error(turn)
        done = norm(error) <= _TOLERANCE_RAD
        if (done | np.isnan(error[..., 0])).all():
            break
        slopes = np.stack([axis_error(turn + _STEP_DEG * e) - error for e in (x, y)], axis=-1)
        inverse = np.linalg.pinv(np.nan_to_num(slopes) / _STEP_DEG)
        step = -(inverse @ np.nan_to_num(error)[..., None])[..., 0].clip(-10.0, 10.0)
        turn = turn + np.where(done[..., None], 0.0, step[..., :1] * x + step[..., 1:] * y)
    require(
        done, "spin_axis", axis, "no rotation of the body's inertia tensor makes this a stable axis"
    )
    return rotated(turn)
