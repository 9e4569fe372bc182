"""What a gyro would read, for whole batches of trial values."""

import copy
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np

from polhode._model import Model
from polhode._monitor import Monitor, Snapshot
from polhode._quantity import Floats
from polhode.attitude import outputs
from polhode.attitude.propagation import Run
from polhode.attitude.settings import Propagation
from polhode.attitude.table_store import TableStore
from polhode.environment.atmosphere import Atmosphere
from polhode.environment.orbits import Orbit
from polhode.errors import InputError
from polhode.fitting.prediction import Prediction, polhodes_through
from polhode.fitting.space import Space
from polhode.spacecraft import Spacecraft
from polhode.status import Status
from polhode_engine.attitude import craft, progress
from polhode_engine.cpu import WIDTH

_OUTPUTS_AT_ONCE = 50_000  # cases times samples: about 100 MB
_WINDOWS_KEPT = 256  # a year of the environment, in at most 440 MB


class Tables(Model):
    """What a propagation reads, under the names that a scenario gives it."""

    spacecraft: Spacecraft
    propagate: Propagation
    orbit: Orbit | None = None
    atmosphere: Atmosphere | None = None


class _MeanRun(Run):
    def means(self) -> dict[str, Any]:
        """The motion as means over the nutation, also where it was integrated directly."""
        self.finish()
        self._fleet.history[..., progress.AVERAGED_TIME] = 1.0
        return outputs.motion(self._fleet, self._nominal_axis, averaging=True)

    def polhodes(self, motion: dict[str, Any]) -> list[Floats]:
        """The polhode through each recorded state. A slug that slips freely is no part of it."""
        constants, moments = self._fleet.constants, motion["principal_moments_kg_m2"][:, None]
        momentum = np.linalg.norm(motion["momentum_n_m_s"], axis=-1)
        free = constants[:, [craft.RELAXATION]] * moments[..., 1] < momentum
        moments = moments - (free * constants[:, [craft.SLUG]])[..., None]
        rate = np.degrees(self._fleet.history[..., progress.RATE : progress.RATE + 3])
        return polhodes_through(rate, moments, motion["principal_axes"][:, None])


class _Pulse(Monitor):
    """Lets a long propagation be stopped, but keeps its snapshots out of the caller's hands."""

    def __init__(self, beat: Callable[[], None]) -> None:
        self._beat = beat

    def report(self, fraction_done: float, snapshot: Callable[[], Snapshot] | None = None) -> None:
        self._beat()


class RateModel:
    """Propagates points of the unit cube. All its calls share one set of environment tables.

    Attributes:
        propagations: How many cases it has run.
        failure: Why the latest case to fail did so.
    """

    def __init__(
        self,
        tables: Tables,
        space: Space,
        channels: int,
        follow_phase: bool,
        store: TableStore,
        beat: Callable[[], None],
    ) -> None:
        changes = {"record": [], "check_windows": 0} | (
            {"method": "direct"} if follow_phase else {}
        )
        self._tables = tables.replace(propagate=tables.propagate.replace(**changes))
        self._space, self._channels, self._follow_phase = space, channels, follow_phase
        self._store, self._monitor = store, _Pulse(beat)
        self._sense_known: Floats | float = 1.0
        self.propagations, self.failure = 0, ""

    def direct(self, sense_known: Floats) -> Self:
        """The same model without averaging, but with the sense left open wherever it was."""
        other = copy.copy(self)
        other._tables = self._tables.with_values({"propagate.method": "direct"})
        other._sense_known = sense_known
        return other

    def batches(self, points: Floats, times: Floats) -> Iterator[Prediction]:
        """The predictions at `times`, for as many points at once as memory allows."""
        size = WIDTH * max(_OUTPUTS_AT_ONCE // (WIDTH * len(times)), 1)
        distinct, places = np.unique(times, return_inverse=True)
        for first in range(0, len(points), size):
            found = self._predict(self._space.values(points[first : first + size]), distinct)
            prediction = Prediction(*found[:, :, places])
            yield prediction._replace(sense_known=prediction.sense_known * self._sense_known)

    def at(self, point: Floats, times: Floats) -> Prediction:
        """The prediction of one point, without the case axis."""
        return Prediction(*(each[0] for each in next(self.batches(point[None], times))))

    def _predict(self, values: Floats, times: Floats) -> Floats:
        found = np.full((len(Prediction._fields), len(values), len(times), self._channels), np.nan)
        cases = np.arange(len(values))
        while len(cases):
            try:
                found[:, cases] = self._propagate(values[cases], times)
                break
            except InputError as error:  # values that are each in range may not be so together
                if error.cases is None or len(error.cases) != len(cases):
                    raise
                cases, self.failure = cases[~error.cases], str(error)
        return found

    def _propagate(self, values: Floats, times: Floats) -> Floats:
        tables = self._tables.with_values(dict(zip(self._space.keys, values.T, strict=True)))
        inputs = tables.spacecraft, tables.propagate, tables.orbit, tables.atmosphere
        run = _MeanRun(*inputs, self._store, self._monitor, times)
        motion = vars(run.finish()) if self._follow_phase else run.means()
        self.propagations += len(values)
        for case in np.flatnonzero(motion["status"])[:1]:
            cause = Status(motion["status"][case]).name.lower().replace("_", " ")
            self.failure = f"{cause} at {motion['end_time_s'][case]:g} s"

        name, shape = "rate" if self._channels == 3 else "spin_rate", (len(values), len(times), -1)
        rate = motion[f"{name}_deg_s"].reshape(shape)
        found = np.zeros((len(Prediction._fields), *rate.shape))
        parts = [rate, 0.0, 1.0]
        if not self._follow_phase:
            swing = np.diff(motion[f"{name}_envelope_deg_s"]).reshape(shape) / np.sqrt(8.0)
            parts = [rate, swing, motion["spin_sense_known"][..., None]]
            parts += run.polhodes(motion) if self._channels == 3 else []
        for field, part in zip(found, parts, strict=False):
            field[...] = part
        return found


def table_store(space: Space) -> TableStore:
    """Room for the whole environment, unless each trial has its own."""
    shared = not any(key.startswith(("orbit.", "atmosphere.")) for key in space.keys)
    return TableStore(windows=_WINDOWS_KEPT if shared else 1)
