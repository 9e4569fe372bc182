"""From the recorded states of hubs and booms to the arrays of a `SpinHistory`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polhode.attitude.environments import EnvironmentGroup
from polhode.attitude.free_booms.multibody import Multibodies
from polhode.attitude.outputs import as_observed, sense_along
from polhode.attitude.packing import principal
from polhode.core.geometry import dot, rotated
from polhode.core.quantity import Floats, per_case
from polhode_engine.attitude import progress
from polhode_engine.attitude.bodies import rows
from polhode_engine.channels import FIELD


def _settled_axes(models: Multibodies, stowed: Floats, length: Floats) -> Floats:
    """The spin axis of the equilibrium at each output. It is sought only where a boom changed."""
    known = np.isfinite(length[..., 0])
    changed = known.copy()
    changed[:, 1:] &= (length[:, 1:] != length[:, :-1]).any(axis=-1)
    axes = models.equilibrium(np.nonzero(changed)[0], stowed[changed], length[changed]).spin_axis
    return np.where(known[..., None], axes[np.cumsum(changed).reshape(known.shape) - 1], np.nan)


def motion(
    models: Multibodies, history: Floats, times: Floats, nominal_axis: ArrayLike
) -> dict[str, Any]:
    """Everything that follows from the states alone."""
    clock, shape = models.cases.clock, history.shape[:2]
    own = history[..., progress.RECORDED : history.shape[2] - models.effectors.states]
    momentum, attitude = own[..., :3], history[..., progress.ATTITUDE : progress.STATE_SIZE]
    rate, slug = np.degrees(history[..., :3]), np.degrees(history[..., 3:6])
    booms = own[..., rows.HUB_OUTPUTS :].reshape(*shape, -1, rows.BOOM_OUTPUTS)
    stowed = booms[..., rows.OUTPUT_STOWED]
    length = booms[..., rows.OUTPUT_REMAINING] - stowed
    axis = _settled_axes(models, stowed, length) if np.isfinite(length).any() else momentum
    axis = axis * sense_along(axis, per_case(nominal_axis, len(clock), (3,))[:, None])[..., None]
    along, across = dot(momentum, axis), np.cross(momentum, axis)
    good = models.start.status == 0
    moments, axes = principal(np.where(good[:, None, None], models.start.inertia_kg_m2, np.nan))
    in_space, spin_rate = rotated(attitude, momentum), np.sqrt(dot(rate, rate))
    return as_observed(in_space, spin_rate) | {
        "status": clock[:, progress.STATUS].astype(np.int8),
        "time_s": times,
        "end_time_s": clock[:, progress.TIME].copy(),
        "momentum_n_m_s": in_space,
        "energy_j": own[..., rows.OUTPUT_ENERGY],
        "rate_deg_s": rate,
        "spin_rate_deg_s": spin_rate,
        "spin_axis": axis,
        "spin_sense": np.where(along < 0.0, -1.0, 1.0 + 0.0 * along),
        "nutation_deg": np.degrees(np.arctan2(np.sqrt(dot(across, across)), np.abs(along))),
        "quaternion": attitude,
        "slug_rate_deg_s": slug * (models.cases.model[:, rows.SLUG, None, None] > 0.0),
        "principal_moments_kg_m2": moments,
        "principal_axes": axes,
        "phase_known": np.isfinite(rate[..., 0]).astype(np.int8),
        "averaged_fraction": 0.0 * rate[..., 0],
        "direct_steps": clock[:, progress.DIRECT_STEPS].astype(np.int64),
        "averaged_steps": np.zeros(len(clock), np.int64),
        "boom_names": models.start.boom_names,
        "boom_root_m": models.start.boom_root_m,
        "boom_direction": booms[..., :3],
        "boom_length_m": length,
    }


def magnetometer(groups: Iterable[EnvironmentGroup], times: Floats, attitude: Floats) -> Floats:
    """The geomagnetic field in the body, in nT."""
    field = np.full((*attitude.shape[:2], 3), np.nan)
    for group in groups:
        for table, _ in group.at_outputs(times, 0.0):
            outputs = np.searchsorted(times, table.edges[:-1])
            field[group.cases[:, None], outputs] = table.coefficients[FIELD : FIELD + 3, 0].T
    return 1e9 * rotated(attitude * [-1.0, -1.0, -1.0, 1.0], field)


def fill_after_settling(
    arrays: dict[str, Any], models: Multibodies, frozen: dict[str, Any]
) -> None:
    """Fill the outputs after `settled_from_s` from the rigid runs of the cases that have one."""
    cases = np.flatnonzero(np.isfinite(arrays["settled_from_s"]))
    rest = models.equilibrium(cases, *models.extents(cases))
    which, outputs = np.nonzero(arrays["time_s"] > arrays["settled_from_s"][cases, None])
    series = ["momentum_n_m_s", "energy_j", "rate_deg_s", "spin_rate_deg_s", "spin_axis"]
    series += ["spin_sense", "nutation_deg", "quaternion", "slug_rate_deg_s", "phase_known"]
    series += ["spin_period_s", "ra_deg", "dec_deg"]
    for name in arrays.keys() & {*series, "averaged_fraction", "magnetometer_nt"}:
        arrays[name][cases[which], outputs] = frozen[name][which, outputs]
    for name in "direct_steps", "split_steps", "averaged_steps":
        arrays[name][cases] += frozen[name]
    for name in "status", "end_time_s":
        arrays[name][cases] = frozen[name]
    reached = np.isfinite(frozen["energy_j"][which, outputs])
    which, outputs = which[reached], outputs[reached]
    for name in "boom_direction", "boom_length_m":
        arrays[name][cases[which], outputs] = getattr(rest, name)[which]
