"""What the sensors would read, for whole batches of trial values."""

import copy
from collections import deque
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from pydantic import Field

from polhode.attitude.ballistics import with_drag
from polhode.attitude.environments import groups
from polhode.attitude.history import HORIZONS
from polhode.attitude.run import Run
from polhode.attitude.settings import Propagation
from polhode.core.errors import InputError
from polhode.core.model import Model
from polhode.core.quantity import Floats, per_case
from polhode.core.status import Status
from polhode.core.warn import warnings_to
from polhode.environment.atmosphere import Atmosphere
from polhode.environment.orbits import Orbit
from polhode.environment.orbits.base import time_zero
from polhode.estimation.mapping import SENSORS, SensorErrors
from polhode.estimation.measurements import Indices, Measurements
from polhode.estimation.sensors.gyro import GyroErrors
from polhode.estimation.sensors.sun_sensor import SUN_KINDS, sun_directions
from polhode.fitting.context import FitContext
from polhode.fitting.prediction import Prediction
from polhode.fitting.pulses import pulses_at, state_times
from polhode.fitting.space import Space
from polhode.fitting.trial_run import TrialRun
from polhode.spacecraft import Spacecraft
from polhode_engine.compiler.cpu import WIDTH

_OUTPUTS_AT_ONCE = 50_000  # cases times samples: about 100 MB
_MOST_BLOCKS = 8  # of lanes in a batch, so that a search reports its progress
_ENVELOPES = {"gyro": "rate_envelope_deg_s", "spin_rate": "spin_rate_envelope_deg_s"}
_READ = ("rate_deg_s", "quaternion", "momentum_n_m_s", "energy_j", "magnetometer_nt")
_RECENT_BATCHES, _SMALL_BATCH = 2, 8  # a step's trials, and the Jacobian that follows them
_ARRAYS = 8  # in a Prediction, over samples and channels
_Predictions = dict[tuple[bytes, ...], Prediction]  # by point and samples


class Tables(Model):
    """What a propagation reads, under the names that a scenario gives it."""

    spacecraft: Spacecraft
    propagate: Propagation
    orbit: Orbit | None = None
    atmosphere: Atmosphere | None = None
    fit: SensorErrors = Field(default_factory=SensorErrors)


class ForwardModel:
    """Propagates points of the unit cube. All its calls share one set of environment tables.

    Attributes:
        space: What the points stand for.
        failure: Why the latest case to fail did so.
        drop_divergent: Whether to give up costly trials that are far from the measured rates.
        latest: The last answer of `at`, since a fit asks for its best point again and again.
    """

    def __init__(
        self, tables: Tables, space: Space, follow_phase: bool, context: FitContext
    ) -> None:
        settings = tables.propagate.replace(record=[], check_windows=0)
        if follow_phase:
            settings = settings.replace(method="direct")
        self.tables = tables.replace(propagate=settings)
        self.follow_phase, self._context = follow_phase, context
        self.use_space(space)
        self.sense_known: Floats | float = 1.0
        self.failure = ""
        self.drop_divergent = not follow_phase
        self._suns: dict[bytes, Floats] = {}
        self._bias_terms: dict[bytes, Floats] = {}
        varying = ("fit.magnetometer.orbit_bias_nt", "fit.magnetometer.eclipse_bias_nt")
        self._bias_varies = any(key.startswith(varying) for key in space.keys)
        self._bias_varies |= tables.fit.magnetometer.varies

    def direct(self, sense_known: Floats) -> Self:
        """The same model without averaging, but with the sense left open wherever it was."""
        other = self.with_values({"propagate.method": "direct"})
        other.sense_known, other.drop_divergent = sense_known, False
        return other

    def with_values(self, changes: dict[str, Any]) -> Self:
        """The same model with other settings."""
        other = copy.copy(self)
        other.tables = self.tables.with_values(changes)
        other.use_space(self.space)
        return other

    def use_space(self, space: Space) -> None:
        """From here on, points are those of another space with the same keys."""
        self.space, self._nominal = space, space.point_of(self.tables)
        self.latest: _Predictions = {}
        self._at_nominal: _Predictions = {}
        self._recent: deque[_Predictions] = deque(maxlen=_RECENT_BATCHES)

    def batches(
        self, points: Floats, asked: Measurements, may_drop: bool = False
    ) -> Iterator[Prediction]:
        """The predictions of the rows of `asked`, for as many points at once as memory allows.

        With `may_drop`, costly trials that are far from its spin rate may be given up.
        """
        if len(points) == 1 and (known := self._known(points[0], asked)):
            yield known
            return
        size = batch_size(asked)
        for first in range(0, len(points), size):
            values = self.space.values(points[first : first + size])
            prediction = self._predict(values, asked, may_drop and self.drop_divergent)
            prediction = prediction._replace(sense_known=prediction.sense_known * self.sense_known)
            if len(points) <= _SMALL_BATCH and prediction.gyro is None and not self.follow_phase:
                self._remember(points[first : first + size], asked, prediction)
            yield prediction

    def _remember(self, points: Floats, asked: Measurements, batch: Prediction) -> None:
        """The point that a fit asks for next is usually the best of its latest trials."""
        whole = np.flatnonzero(np.isfinite(batch.values).all(axis=(1, 2)))
        cases = {_key(points[k], asked): batch.case(slice(k, k + 1)) for k in whole}
        self._recent.append(cases)
        if (key := _key(self._nominal, asked)) in cases:  # the outcome is compared with it
            self._at_nominal = {key: cases[key]}

    def _known(self, point: Floats, asked: Measurements) -> Prediction | None:
        key = _key(point, asked)
        return self.latest.get(key) or self._at_nominal.get(key)

    def at(self, point: Floats, asked: Measurements) -> Prediction:
        """The prediction of one point, without the case axis."""
        key = _key(point, asked)
        known = [batch[key] for batch in list(self._recent) if key in batch]
        found = known[0] if known else next(self.batches(point[None], asked))
        self.latest = {key: found}
        return found.case(0)

    def varied(
        self, point: Floats, asked: Measurements, changes: dict[str, Any], count: int
    ) -> tuple[Prediction, dict[str, Any]]:
        """One point with `count` cases of other keys, and their motion.

        The second case is stepped so that its difference from the first is the method's error.
        """
        tables = self.space.applied(self.tables, self.space.values(point[None])).select(0)
        tables, times = tables.with_values(changes), state_times(asked)
        motion = self._propagate(tables, count, asked.kinds, times, None, coarse_case=1)
        found = self._readings(tables, motion, np.arange(count), asked)
        perfect = tables.fit.gyro == GyroErrors() or "gyro" not in asked.kinds
        gyro = None if perfect else tables.fit.gyro.response(count)
        return Prediction._make([*found, gyro]), motion

    def averaging_depth(self, point: Floats, asked: Measurements) -> int:
        """Whether a trial ends averaged over nothing (0), the spin (1), or the orbit too (2)."""
        try:
            tables = self.space.applied(self.tables, self.space.values(point[None]))
            motion = self._propagate(tables, 1, asked.kinds, state_times(asked), None)
        except InputError:  # other points may still be possible
            return 0
        return int(motion["averaging_depth"][0])

    def terms(self, perfect: Floats, asked: Measurements, rows: Indices, places: Indices) -> Floats:
        """`[case, term, row]`: those terms that `LINEAR_ERRORS` numbers, at some of the rows."""
        found = np.empty((len(perfect), len(places), len(rows)))
        found[:, places < 3] = perfect[:, rows, places[places < 3, None]]
        found[:, places >= 3] = self._biases(asked.time_s)[rows, places[places >= 3, None] - 3]
        return found

    def _biases(self, times: Floats) -> Floats:
        """The `bias_terms` of a magnetometer, along the scenario's own orbit."""
        if (key := times.tobytes()) not in self._bias_terms:
            terms, tables = np.tile([1.0, 0.0, 0.0, 0.0], (len(times), 1)), self.tables
            if self._bias_varies:
                settings, air = tables.propagate, tables.atmosphere
                orbit = with_drag(tables.spacecraft, tables.orbit, air, settings.span_s)
                sunlight = next(groups(settings, orbit, air, 1, self._context.store)).sunlight
                angle, lit = sunlight.angle_from_noon(times), sunlight.sunlit_fraction(times)
                terms[:, 1:] = np.column_stack([np.cos(angle), np.sin(angle), 1 - lit])
            self._bias_terms[key] = terms
        return self._bias_terms[key]

    def reliability(self, point: Floats) -> dict[str, float]:
        """The horizon, and the method's error at the end of the span."""
        tables = self.space.applied(self.tables, self.space.values(point[None]))
        found = dict.fromkeys((*HORIZONS, "momentum_error"), np.nan)
        if tables.propagate.keeps_momentum:
            return found | dict.fromkeys(HORIZONS, np.inf)
        settings = tables.propagate.replace(
            error_cases=1,
            output_step_s=None,
            output_times_s=None,
            duration_s=tables.propagate.span_s,
            duration_days=None,
        )
        inputs = tables.spacecraft, settings, tables.orbit, tables.atmosphere
        with warnings_to(lambda _: None):  # the fit gives its own warnings about chaos
            history = Run(*inputs, self._context.store, self._context, datasets=found).finish()
        assert history.momentum_error is not None
        reached = history.momentum_error[np.isfinite(history.momentum_error)]
        return {
            **{name: float(np.fmax.reduce(getattr(history, name), None)) for name in HORIZONS},
            "momentum_error": float(reached[-1]) if len(reached) else np.nan,
        }

    def _predict(self, values: Floats, asked: Measurements, drop: bool) -> Prediction:
        found = np.empty((_ARRAYS, 0, *asked.values.shape))
        gyro = np.tile(np.eye(3, 4), (len(values), 1, 1))
        cases, perfect = np.arange(len(values)), True
        while len(cases):
            try:
                tables = self.space.applied(self.tables, values[cases])
                found = self._read(tables, values[cases], asked, drop)
                gyro[cases] = tables.fit.gyro.response(len(cases))
                perfect = tables.fit.gyro == GyroErrors()
                break
            except InputError as error:  # values that are each in range may not be so together
                if error.cases is None or len(error.cases) != len(cases):
                    raise
                cases, self.failure = cases[~error.cases], str(error)
        if len(cases) < len(values):
            read, found = found, np.full((_ARRAYS, len(values), *asked.values.shape), np.nan)
            found[:, cases] = read
        return Prediction._make([*found, None if perfect or "gyro" not in asked.kinds else gyro])

    def _read(self, tables: Tables, values: Floats, asked: Measurements, drop: bool) -> Floats:
        """The arrays of a `Prediction`."""
        times = state_times(asked)
        places = np.searchsorted(times, asked.time_s)
        spin = None
        if drop:
            spin = np.full(len(times), np.nan)
            np.fmax.at(spin, places, np.radians(asked.spin_deg_s))
        dynamic = [not key.startswith("fit.") for key in self.space.keys]
        cases, distinct, count = np.arange(len(values)), tables, len(values)
        if not all(dynamic):  # trials that differ only in their sensors share a propagation
            _, unique, shared = np.unique(
                values * dynamic, axis=0, return_index=True, return_inverse=True
            )
            if len(unique) < count:
                cases, distinct, count = shared, tables.select(unique), len(unique)
        motion = self._propagate(distinct, count, asked.kinds, times, spin)
        return self._readings(tables, motion, cases, asked)

    def _readings(
        self, tables: Tables, motion: dict[str, Any], cases: Indices, asked: Measurements
    ) -> Floats:
        times = state_times(asked)
        places = np.searchsorted(times, asked.time_s)
        found = np.zeros((_ARRAYS, len(cases), *asked.values.shape))
        prediction, errors = Prediction(*found), dict(tables.fit)
        prediction.sense_known[:] = 1.0
        for sensor, rows, width in asked.by_sensor():
            if sensor.name in SUN_KINDS:
                states = motion, cases, times, self._sun(times)
                pulses = pulses_at(asked.rows(rows), tables.fit.sun_sensor, *states)
                prediction.values[:, rows, :width] = sensor.predict(pulses)
                continue
            parts = {"values": sensor.predict(motion)}
            if not self.follow_phase and sensor.name in _ENVELOPES:
                peak_to_peak = np.diff(motion[_ENVELOPES[sensor.name]])
                parts["swing"] = peak_to_peak.reshape(parts["values"].shape) / np.sqrt(8.0)
                if sensor.name == "gyro":
                    parts |= motion["polhodes"]
                    parts["sense_known"] = motion["spin_sense_known"][..., None]
            parts = {name: part.take(places[rows], 1)[cases] for name, part in parts.items()}
            if sensor.name == "magnetometer":
                field, terms = parts["values"], self._biases(asked.time_s)[rows]
                parts = {"perfect": field, "values": errors[sensor.name].applied(field, terms)}
            elif sensor.name in errors:
                parts["values"] = errors[sensor.name].applied(parts["values"])
            for name, part in parts.items():
                getattr(prediction, name)[:, rows, :width] = part
        return found

    def _sun(self, times: Floats) -> Floats:
        """The directions to the Sun, which all trials share."""
        if (key := times.tobytes()) not in self._suns:
            epoch = time_zero(self.tables.propagate.epoch, self.tables.orbit)
            assert epoch is not None
            self._suns[key] = sun_directions(epoch, times, self.tables.orbit)
        return self._suns[key]

    def _propagate(
        self,
        tables: Tables,
        count: int,
        kinds: tuple[str, ...],
        times: Floats,
        spin: Floats | None,
        coarse_case: int | None = None,
    ) -> dict[str, Any]:
        settings = tables.propagate.replace(
            error_cases=0,
            duration_s=tables.propagate.span_s,
            duration_days=None,
            output_step_s=None,
            output_times_s=times if times[-1] else [0.0, tables.propagate.step_s],
            record=sorted({name for kind in kinds for name in SENSORS[kind].records}),
            tolerance=per_case(tables.propagate.tolerance, count),  # so that there is a case axis
        )
        inputs = tables.spacecraft, settings, tables.orbit, tables.atmosphere
        run = TrialRun(*inputs, self._context.store, self._context, datasets=_READ)
        run.measured_rad_s = spin
        if coarse_case is not None:
            run.coarsen(coarse_case)
        run.share_among(self._context)
        motion = run.datasets() if self.follow_phase else run.means()
        if "gyro" in kinds and not self.follow_phase:
            motion["polhodes"] = run.polhodes(motion)
        motion["averaging_depth"] = run.averaging_depth()
        if len(failed := np.flatnonzero(motion["status"])):
            cause = Status(motion["status"][failed[0]]).name.lower().replace("_", " ")
            self.failure = f"{cause} at {motion['end_time_s'][failed[0]]:g} s"
        return motion


def batch_size(asked: Measurements) -> int:
    """How many points are propagated together."""
    return WIDTH * int(np.clip(_OUTPUTS_AT_ONCE // (WIDTH * len(asked.time_s)), 1, _MOST_BLOCKS))


def _key(point: Floats, asked: Measurements) -> tuple[bytes, ...]:
    return point.tobytes(), asked.time_s.tobytes(), asked.series.tobytes()
