"""The outputs that need the environment: the orbit's elements, torques, field and Sun."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from polhode.attitude import governed, outputs
from polhode.attitude.alignment import alignment, has_magnet
from polhode.attitude.bodies import Bodies
from polhode.attitude.body_outputs import as_observed, envelope, scratch
from polhode.attitude.effectors import NO_EFFECTORS
from polhode.attitude.environments import EnvironmentGroup
from polhode.attitude.history import ALIGNMENT
from polhode.core.geometry import norm
from polhode.core.quantity import Floats
from polhode.environment.orbits import Orbit
from polhode.environment.orbits.base import PerturbedOrbit
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import observe, progress
from polhode_engine.attitude.batch import Batch

_ELEMENTS = {
    "perigee_km": ("perigee_m", 1e-3),
    "apogee_km": ("apogee_m", 1e-3),
    "raan_deg": ("raan_rad", 180 / np.pi),
    "arg_perigee_deg": ("arg_perigee_rad", 180 / np.pi),
}
# The prefixes of the datasets that may hold means.
_MEANS = ("rate_deg", "rate_env", "spin_rate", "spin_period", "nutation", "torque_", "magnetometer")
_OBSERVED_AT_ONCE = 4096  # cases times outputs: a fraction of a second


class EnvironmentRecorder:
    """Makes them from the recorded states of each group, while its tables are at hand."""

    def __init__(
        self,
        bodies: Bodies,
        orbit: Orbit | None,
        wanted: Collection[str],
        lost: outputs.Flags | None = None,
        unless: outputs.Flags | None = None,
        *,
        weigh: bool = False,
    ) -> None:
        """The outputs in `lost[case, time]` are given as envelopes, except those in `unless`.

        With `weigh`, it also records the torque's size, from which `governed` is found.
        """
        self._lost, self._unless = lost, unless
        self._bodies, self._orbit, settings = bodies, orbit, bodies.settings
        torques = "torques" in settings.record and any(n.startswith("torque_") for n in wanted)
        self._torques = bodies.effectors.names if torques else []
        self._field = "magnetometer" in settings.record and any(
            n.startswith("magnetometer") for n in wanted
        )
        passes = len(self._torques) or int(self._field)
        shape = (bodies.count, len(bodies.window.outputs))
        self._elements = [name for name in _ELEMENTS if orbit is not None and name in wanted]
        self.arrays = {name: np.full(shape, np.nan) for name in self._elements}
        self._sun = []
        if "sun" in settings.record and any(n.startswith("sun_") for n in wanted):
            self._sun.append("sun_direction")
            self.arrays["sun_direction"] = np.full((*shape, 3), np.nan)
        if "sun" in settings.record and orbit and set(wanted) & set(outputs.ECLIPSES):
            self._sun += outputs.ECLIPSES
            self.arrays |= {name: np.full(shape, np.nan) for name in outputs.ECLIPSES}
        if passes:
            self.arrays["observed"] = np.full((passes, *shape, 18), np.nan)
        weigh = weigh and any(name.startswith(_MEANS) for name in wanted)
        if weigh and bodies.effectors and bodies.effectors.keep_polhode:
            self.arrays["torque_size"] = np.full(shape, np.nan)
        aligned = "magnetometer" in settings.record and set(wanted) & set(ALIGNMENT)
        if aligned and has_magnet(bodies.spacecraft):
            self.arrays["field"] = np.full((1, *shape, 18), np.nan)

    def record(self, group: EnvironmentGroup, between_calls: Callable[[], None]) -> None:
        """Record a group's outputs. Its cases must have ended."""
        times = self._bodies.times[: len(self._bodies.window.outputs)]
        if self._elements and group.tabulator and len(flown := times[times <= group.reentry_s]):
            elements = group.tabulator.elements(flown)
            for name in self._elements:
                source, scale = _ELEMENTS[name]
                self.arrays[name][group.cases, : len(flown)] = scale * getattr(elements, source)
        if self._sun and len(flown := times[times <= group.reentry_s]):
            sunlight, found = group.sunlight, {}
            if "sunlit_fraction" in self._sun:
                found = sunlight.eclipse_totals(flown)
                found["sunlit_fraction"] = sunlight.sunlit_fraction(flown)
            found["sun_direction"] = sunlight.direction(flown)
            for name in self._sun:
                self.arrays[name][group.cases, : len(flown)] = found[name]
        bodies, cases = self._bodies, group.cases
        if "torque_size" in self.arrays:
            self._weigh_torque(group, between_calls)
        if "observed" in self.arrays:
            lost = outputs.lost_attitude(bodies, cases) if self._lost is None else self._lost[cases]
            own = self.governed(cases) if self._unless is None else self._unless[cases]
            batch = as_observed(bodies, bodies.recorded(cases), lost, own, False)
            self._record("observed", batch, group, between_calls)
        if "field" in self.arrays:
            # A magnet keeps to the field however the phase errs, so no mean over a spin will do.
            batch = bodies.recorded(cases)
            averaged = batch.history[..., [progress.AVERAGED_TIME]] > 0.0
            batch = batch._replace(history=np.where(averaged, np.nan, batch.history))
            self._record("field", batch, group, between_calls)

    def governed(self, cases: Integers | None = None) -> outputs.Flags | None:
        """The outputs without a phase at which the torque is too strong for a mean to hold."""
        cases = np.arange(self._bodies.count) if cases is None else cases
        if "torque_size" not in self.arrays:
            return None
        torque_n_m = self.arrays["torque_size"][cases]
        if self._bodies.window.is_last and np.isnan(torque_n_m).all():
            return None
        return governed.by_torque(self._bodies, cases, torque_n_m)

    def _weigh_torque(self, group: EnvironmentGroup, between_calls: Callable[[], None]) -> None:
        bodies, cases, lost = self._bodies, group.cases, None
        if governed.may_lose_attitude(bodies, cases):
            lost = outputs.lost_attitude(bodies, cases)
        batch = bodies.recorded(cases)
        if (asked := governed.resolved_without_phase(batch.history, lost)).any():
            batch.history[..., progress.AVERAGED_TIME] = 0.0
            batch.history[~asked, progress.RATE] = np.nan
            found = np.full((1, *asked.shape, 18), np.nan)
            self._observe([bodies.effectors.argument()], batch, group, between_calls, found)
            self.arrays["torque_size"][cases] = norm(found[0, ..., :3])

    def _record(
        self, name: str, batch: Batch, group: EnvironmentGroup, between_calls: Callable[[], None]
    ) -> None:
        found, effectors = self.arrays[name][:, group.cases].copy(), self._bodies.effectors
        each = [effectors.argument(k) if self._torques else NO_EFFECTORS for k in range(len(found))]
        self._observe(each, batch, group, between_calls, found)
        self.arrays[name][:, group.cases] = found

    def _observe(
        self,
        effectors: list[Any],
        batch: Batch,
        group: EnvironmentGroup,
        between_calls: Callable[[], None],
        found: Floats,
    ) -> None:
        """Fill found[pass, case, time], with one of the `effectors` for each pass."""
        bodies, cases = self._bodies, group.cases
        queue = np.arange(len(cases))
        block = max(1, _OBSERVED_AT_ONCE // len(cases))
        times = batch.times
        following = times[-1] + 1.0 if bodies.window.is_last else bodies.times[len(times)]
        for table, end in group.for_outputs(times, following):
            covered = np.flatnonzero((times >= table.edges[:1].sum()) & (times <= end))
            for only, own in zip(effectors, found, strict=True):
                for first in range(0, len(covered), block):
                    some = covered[first : first + block]
                    observe.observe_environment(only, batch, queue, table, some, scratch(), own)
                    between_calls()

    def outputs(self) -> dict[str, Any]:
        """What was recorded, by the names of a `SpinHistory`."""
        arrays: dict[str, Any] = {name: self.arrays[name] for name in self._elements + self._sun}
        if isinstance(self._orbit, PerturbedOrbit) and self._orbit.decays:
            given = np.asarray(self._orbit.ballistic_coefficient_kg_m2, float)
            arrays["ballistic_coefficient_kg_m2"] = np.full(self._bodies.count, given)
        if own := [
            each for each in self._bodies.settings.torques or [] if not isinstance(each, str)
        ]:
            arrays["user_torque"] = np.array([each.name for each in own])
            arrays["user_torque_source"] = np.array([each.source for each in own])
        if "torques" in self._bodies.settings.record and self._bodies.effectors:
            arrays["torque"] = np.array(self._bodies.effectors.names)
        if "field" in self.arrays:
            arrays |= alignment(self._bodies, self.arrays["field"][0, ..., 3:6])
        if (observed := self.arrays.get("observed")) is None:
            return arrays
        # To [case, time, statistic, pass, (torque, field), xyz].
        observed = np.moveaxis(observed.reshape(*observed.shape[:3], 3, 2, 3), 0, 3)
        with_envelopes = self._bodies.settings.method == "auto" or self._lost is not None
        if self._torques:
            torque = observed[..., 0, :]
            arrays["torque_n_m"] = torque[:, :, 0]
            if with_envelopes:
                arrays["torque_envelope_n_m"] = envelope(torque)
        if self._field:
            field = 1e9 * observed[..., 0, 1, :]
            arrays["magnetometer_nt"] = field[:, :, 0]
            if with_envelopes:
                arrays["magnetometer_envelope_nt"] = envelope(field)
        return arrays
