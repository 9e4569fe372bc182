"""From the kernels' recorded states to the arrays of a `SpinHistory`."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polhode.attitude.driver import time_reached
from polhode.attitude.effectors import NO_EFFECTORS, Effectors
from polhode.attitude.environments import EnvironmentGroup
from polhode.attitude.settings import Propagation
from polhode.core.geometry import dot, norm, sky_angles_deg
from polhode.core.quantity import Floats, per_case
from polhode.environment.orbits import Orbit
from polhode.environment.orbits.mean import MeanOrbit
from polhode.time.instants import format_time
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import layout, observe, progress
from polhode_engine.attitude.batch import Batch
from polhode_engine.attitude.environment import INTERVAL_ROWS, Table
from polhode_engine.attitude.integrators.averaging.polhode import NODE_ROWS

_ELEMENTS = {
    "perigee_km": ("perigee_m", 1e-3),
    "apogee_km": ("apogee_m", 1e-3),
    "raan_deg": ("raan_rad", 180 / np.pi),
    "arg_perigee_deg": ("arg_perigee_rad", 180 / np.pi),
}
_ROUNDING_DEG = 1e-13
_EQUAL = 1e-12
_OBSERVED_AT_ONCE = 4096  # cases times outputs: a fraction of a second


def _scratch() -> observe.Scratch:
    return observe.Scratch(np.zeros(progress.COLUMNS), np.zeros(NODE_ROWS), np.zeros(INTERVAL_ROWS))


def _envelope(statistics: Floats) -> Floats:
    """[case, time, (mean, least, greatest), ...] to [case, time, ..., bound]."""
    return np.moveaxis(statistics[:, :, 1:], 2, -1)


def sense_along(axis: Floats, nominal: Floats) -> Floats:
    """+1 or -1, to turn `axis` toward the nominal axis.

    Within 30 deg of square to it, as in a flat spin, the axis's largest component is made positive
    instead, so that a small product of inertia does not decide the sign.
    """
    nearness = (axis * nominal).sum(axis=-1) / np.linalg.norm(nominal, axis=-1)
    largest = np.take_along_axis(axis, np.abs(axis).argmax(axis=-1)[..., None], axis=-1)[..., 0]
    return np.sign(np.where(np.abs(nearness) < 0.5, largest, nearness))


def epoch_of(settings: Propagation, orbit: Orbit | None) -> NDArray[np.str_] | None:
    """The start in UTC, if the settings or the orbit give one."""
    epoch = settings.epoch
    if epoch is None and orbit and (own := orbit.own_epoch()) is not None:
        epoch = format_time(own) + "Z"
    return None if epoch is None else np.array(epoch)


def as_observed(momentum: Floats, spin_rate_deg_s: Floats) -> dict[str, Floats]:
    """The spin as observers give it: a period, and a direction in the sky."""
    ra, dec = sky_angles_deg(momentum)
    at_rest = dot(momentum, momentum) == 0.0
    ra[at_rest] = dec[at_rest] = np.nan
    with np.errstate(divide="ignore", over="ignore"):
        return {"spin_period_s": 360.0 / spin_rate_deg_s, "ra_deg": ra, "dec_deg": dec}


def _without_phase(batch: Batch, lost: NDArray[np.bool_]) -> tuple[Batch, NDArray[np.bool_]]:
    """The batch with these outputs marked as averaged, so that they are observed as means.

    A steady spin between equal moments has no polhode to average over. Those outputs are left
    as they are, and given too.
    """
    moments = batch.constants[:, None, layout.INERTIA : layout.INERTIA + 3]
    rate = batch.history[..., progress.RATE : progress.RATE + 3]
    equal = (-np.diff(moments) <= _EQUAL * moments[..., 1:]).any(axis=-1)
    momentum = moments * rate
    steady = lost & equal & (norm(np.cross(rate, momentum)) <= _EQUAL * dot(rate, momentum))
    history = batch.history.copy()
    history[lost & ~steady, progress.AVERAGED_TIME] += 1.0
    return batch._replace(history=history), steady


def motion(
    batch: Batch, nominal_axis: ArrayLike, averaging: bool, lost: NDArray[np.bool_] | None = None
) -> dict[str, Any]:
    """Everything that follows from the states alone.

    `lost[case, time]` marks the outputs whose phase is unknown, though they were not averaged.
    """
    history, state, constants = batch.history, batch.progress, batch.constants
    found = np.full((*history.shape[:2], observe.MOTION_COLUMNS), np.nan)
    phase_known = history[..., progress.AVERAGED_TIME] == 0.0
    if lost is not None and lost.any():
        observe.observe_motion(_without_phase(batch, lost)[0], _scratch(), found)
        found[lost, observe.QUATERNION :] = np.nan
        phase_known &= ~lost
    else:
        observe.observe_motion(batch, _scratch(), found)
    statistics = np.degrees(found[..., : observe.MOMENTUM]).reshape(*found.shape[:2], 3, -1)
    rate, spin_rate, nutation = statistics[..., :3], statistics[..., 3], statistics[..., 4]
    nutation[nutation < _ROUNDING_DEG] = 0.0
    axis = found[..., observe.SPIN_AXIS : observe.QUATERNION]
    sense = sense_along(axis, per_case(nominal_axis, len(state), (3,))[:, None])
    averaged = history[..., progress.AVERAGED_TIME]
    fraction = np.diff(averaged, prepend=0.0) / np.diff(batch.times, prepend=-1.0)
    arrays = {
        "status": state[:, progress.STATUS].astype(np.int8),
        "time_s": batch.times,
        "end_time_s": time_reached(state),
        "momentum_n_m_s": found[..., observe.MOMENTUM : observe.ENERGY],
        "energy_j": found[..., observe.ENERGY],
        "rate_deg_s": rate[:, :, 0],
        "spin_rate_deg_s": spin_rate[:, :, 0],
        "spin_axis": sense[..., None] * axis,
        "spin_sense": sense,
        "nutation_deg": nutation[:, :, 0],
        "quaternion": found[..., observe.QUATERNION : observe.RELATIVE_SLUG_RATE],
        "slug_rate_deg_s": np.degrees(found[..., observe.RELATIVE_SLUG_RATE :]),
        "principal_moments_kg_m2": constants[:, layout.INERTIA : layout.INERTIA + 3],
        "principal_axes": constants[:, layout.AXES : layout.AXES + 9].reshape(-1, 3, 3),
        "phase_known": phase_known.astype(np.int8),
        "averaged_fraction": fraction.round(9),
        "direct_steps": state[:, progress.DIRECT_STEPS].astype(np.int64),
        "averaged_steps": state[:, progress.AVERAGED_STEPS].astype(np.int64),
    }
    arrays |= as_observed(arrays["momentum_n_m_s"], arrays["spin_rate_deg_s"])
    if averaging or lost is not None:
        known = history[..., progress.SENSE_LOST] == 0.0
        if lost is not None and lost.any():
            crossed = lost[:, 1:] & (np.abs(dot(axis[:, 1:], axis[:, :-1])) < 0.5)
            known[:, 1:] &= ~np.logical_or.accumulate(crossed, axis=1)
        arrays["spin_sense_known"] = known.astype(np.int8)
    if averaging:
        arrays |= {
            "split_steps": state[:, progress.SPLIT_STEPS].astype(np.int64),
            "averaging_error": history[..., progress.AVERAGING_ERROR]
            + history[..., progress.RIPPLE],
            "rate_envelope_deg_s": _envelope(rate),
            "spin_rate_envelope_deg_s": _envelope(spin_rate),
            "nutation_envelope_deg": _envelope(nutation),
        }
    return arrays


def add_stored_momentum(arrays: dict[str, Any], batch: Batch, effectors: Effectors) -> None:
    """Make `momentum_n_m_s` that of the whole spacecraft."""
    if any(each.momentum for each in effectors.each):
        arrays["momentum_n_m_s"] = momentum = arrays["momentum_n_m_s"].copy()
        observe.add_stored_momentum(effectors.argument(), batch, momentum)
        arrays |= as_observed(momentum, arrays["spin_rate_deg_s"])


class EnvironmentRecorder:
    """Collects the outputs that need the environment, while its table is at hand."""

    def __init__(
        self, batch: Batch, settings: Propagation, orbit: Orbit | None, effectors: Effectors
    ) -> None:
        self._batch, self._settings, self._effectors = batch, settings, effectors
        self._torques = effectors.names if "torques" in settings.record else []
        passes = len(self._torques) or int("magnetometer" in settings.record)
        self.wanted, shape = passes > 0, batch.history.shape[:2]
        self.arrays = {"observed": np.full((passes, *shape, 18), np.nan)}
        self._orbit = orbit
        if orbit is not None:
            self.arrays |= {name: np.full(shape, np.nan) for name in _ELEMENTS}

    def record_window(
        self, cases: Integers, table: Table, end: float, between_calls: Callable[[], None]
    ) -> None:
        """The torques and the field at the outputs that a window covers."""
        if not self.wanted:
            return
        times = self._batch.times
        outputs = np.flatnonzero((times >= table.edges[0]) & (times <= end))
        block = max(1, _OBSERVED_AT_ONCE // len(cases))
        for index, found in enumerate(self.arrays["observed"]):
            only = self._effectors.argument(index) if self._torques else NO_EFFECTORS
            for first in range(0, len(outputs), block):
                some = outputs[first : first + block]
                observe.observe_environment(
                    only, self._batch, cases, table, some, _scratch(), found
                )
                between_calls()

    def record_means(
        self,
        lost: NDArray[np.bool_],
        groups: Iterable[EnvironmentGroup],
        between_calls: Callable[[], None],
    ) -> None:
        """Replace what was recorded at these outputs by its mean over spin and nutation."""
        if not (self.wanted and lost.any()):
            return
        batch, steady = _without_phase(self._batch, lost)
        means = EnvironmentRecorder(batch, self._settings, None, self._effectors)
        for group in groups:
            if len(cases := group.cases[lost[group.cases].any(axis=1)]):
                first = batch.times[lost[cases].any(axis=0)][0]
                for table, end in group.at_outputs(batch.times, first):
                    means.record_window(cases, table, end, between_calls)
        self.arrays["observed"][:, lost] = means.arrays["observed"][:, lost]
        self.arrays["observed"][:, steady] = np.nan

    def record_orbit(self, group: EnvironmentGroup) -> None:
        """The elements of a group's orbit, while it lasts."""
        times = self._batch.times[self._batch.times <= group.reentry_s]
        if group.tabulator is not None and len(times):
            elements = group.tabulator.elements(times)
            for name, (source, scale) in _ELEMENTS.items():
                self.arrays[name][group.cases, : len(times)] = scale * getattr(elements, source)

    def outputs(self) -> dict[str, Any]:
        """What was recorded, by the names of a `SpinHistory`."""
        arrays: dict[str, Any] = dict(self.arrays)
        if isinstance(self._orbit, MeanOrbit) and self._orbit.decays:
            given = np.asarray(self._orbit.ballistic_coefficient_kg_m2, float)
            arrays["ballistic_coefficient_kg_m2"] = np.full(len(self._batch.history), given)
        observed = arrays.pop("observed")
        # To [case, time, statistic, pass, (torque, field), xyz].
        observed = np.moveaxis(observed.reshape(*observed.shape[:3], 3, 2, 3), 0, 3)
        if self._torques:
            torque = observed[..., 0, :]
            arrays |= {"torque": np.array(self._torques), "torque_n_m": torque[:, :, 0]}
            if self._settings.method == "auto":
                arrays["torque_envelope_n_m"] = _envelope(torque)
        own = [each for each in self._settings.torques or [] if not isinstance(each, str)]
        if own:
            arrays["user_torque"] = np.array([each.name for each in own])
            arrays["user_torque_source"] = np.array([each.source for each in own])
        if "magnetometer" in self._settings.record:
            field = 1e9 * observed[..., 0, 1, :]
            arrays["magnetometer_nt"] = field[:, :, 0]
            if self._settings.method == "auto":
                arrays["magnetometer_envelope_nt"] = _envelope(field)
        return arrays
