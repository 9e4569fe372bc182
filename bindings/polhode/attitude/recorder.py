"""The outputs that need the environment: the orbit's elements, torques, field and Sun."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from polhode.attitude import outputs
from polhode.attitude.alignment import ALIGNMENT, alignment, has_magnet
from polhode.attitude.bodies import Bodies
from polhode.attitude.effectors import NO_EFFECTORS
from polhode.attitude.environments import EnvironmentGroup
from polhode.environment.orbits import Orbit
from polhode.environment.orbits.base import PerturbedOrbit
from polhode_engine.attitude import observe, progress
from polhode_engine.attitude.batch import Batch

_ELEMENTS = {
    "perigee_km": ("perigee_m", 1e-3),
    "apogee_km": ("apogee_m", 1e-3),
    "raan_deg": ("raan_rad", 180 / np.pi),
    "arg_perigee_deg": ("arg_perigee_rad", 180 / np.pi),
}
_OBSERVED_AT_ONCE = 4096  # cases times outputs: a fraction of a second


class EnvironmentRecorder:
    """Makes them from the recorded states of each group, while its tables are at hand."""

    def __init__(
        self,
        bodies: Bodies,
        orbit: Orbit | None,
        wanted: Collection[str],
        lost: outputs.Flags | None = None,
    ) -> None:
        """`lost[case, time]` marks the outputs to give as envelopes, in place of the usual ones."""
        self._lost = lost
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
        aligned = "magnetometer" in settings.record and set(wanted) & set(ALIGNMENT)
        if aligned and has_magnet(bodies.spacecraft):
            self.arrays["field"] = np.full((1, *shape, 18), np.nan)

    def record(self, group: EnvironmentGroup, between_calls: Callable[[], None]) -> None:
        """Once the group's cases have ended."""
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
        if "observed" in self.arrays:
            lost = outputs.lost_attitude(bodies, cases) if self._lost is None else self._lost[cases]
            batch = outputs.without_phase(bodies.recorded(cases), lost, keep_steady=False)
            if bodies.effectors.store_momentum and lost is not None:  # a gyrostat has no means
                batch.history[lost, progress.RATE] = np.nan
            self._observe("observed", batch, group, between_calls)
        if "field" in self.arrays:
            # A magnet keeps to the field however the phase errs, so no mean over a spin will do.
            batch = bodies.recorded(cases)
            averaged = batch.history[..., [progress.AVERAGED_TIME]] > 0.0
            batch = batch._replace(history=np.where(averaged, np.nan, batch.history))
            self._observe("field", batch, group, between_calls)

    def _observe(
        self, name: str, batch: Batch, group: EnvironmentGroup, between_calls: Callable[[], None]
    ) -> None:
        bodies, cases = self._bodies, group.cases
        found, queue = self.arrays[name][:, cases].copy(), np.arange(len(cases))
        block = max(1, _OBSERVED_AT_ONCE // len(cases))
        times = batch.times
        following = times[-1] + 1.0 if bodies.window.is_last else bodies.times[len(times)]
        for table, end in group.for_outputs(times, following):
            covered = np.flatnonzero((times >= table.edges[:1].sum()) & (times <= end))
            for index, own in enumerate(found):
                only = bodies.effectors.argument(index) if self._torques else NO_EFFECTORS
                for first in range(0, len(covered), block):
                    some = covered[first : first + block]
                    observe.observe_environment(
                        only, batch, queue, table, some, outputs.scratch(), own
                    )
                    between_calls()
        self.arrays[name][:, cases] = found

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
                arrays["torque_envelope_n_m"] = outputs.envelope(torque)
        if self._field:
            field = 1e9 * observed[..., 0, 1, :]
            arrays["magnetometer_nt"] = field[:, :, 0]
            if with_envelopes:
                arrays["magnetometer_envelope_nt"] = outputs.envelope(field)
        return arrays
