"""What a history reaches between its outputs: its envelope, or else the step that it needs.

Outputs that follow an oscillation can be interpolated. Where they cannot follow the nutation or the
spin, the least and greatest value round the polhode stand in for them.
"""

import contextlib
import math
from collections.abc import Callable, Collection, Iterator

import numpy as np
from numpy.typing import NDArray

from polhode.attitude import outputs
from polhode.attitude.bodies import Bodies
from polhode.attitude.driver import time_reached
from polhode.attitude.environments import EnvironmentGroup, parts_read
from polhode.attitude.governed import is_strong, magnet_torque_n_m, twice_energy_j
from polhode.attitude.history import ALIGNMENT
from polhode.attitude.legs import legs_of
from polhode.attitude.recorder import EnvironmentRecorder
from polhode.core.errors import InputError
from polhode.core.geometry import norm
from polhode.core.quantity import Floats
from polhode_engine.attitude import layout, progress
from polhode_engine.orbit import earth
from polhode_engine.status import Status

_WITH_NUTATION = {
    "rate_deg_s": "rate_envelope_deg_s",
    "spin_rate_deg_s": "spin_rate_envelope_deg_s",
    "spin_period_s": "spin_rate_envelope_deg_s",
    "nutation_deg": "nutation_envelope_deg",
    "slug_rate_deg_s": None,
    "boom_direction": None,
}
_WITH_SPIN = {
    "torque_n_m": "torque_envelope_n_m",
    "magnetometer_nt": "magnetometer_envelope_nt",
    "quaternion": None,
    "field_angle_deg": None,
}
_WITH_ORBIT = {"torque_n_m", "magnetometer_nt", "torque_envelope_n_m", "magnetometer_envelope_nt"}
_WITH_ORBIT |= set(ALIGNMENT)
_TURN = 2 * math.pi
_PHASE_STEP = _TURN / 16  # eight outputs to a period of the second harmonic
_ORBIT_STEP = _TURN / 48  # the same for the sixth, which the field and the air's bulge reach
_BOOM_MODES = 2.0  # the fastest mode of hub and booms, over the spin rate
_SCALE_HEIGHT_M = 25e3  # of the air at 160 km, below which a perigee does not last
# An envelope dates a crossing to within a period, so that must be a small share of the span.
_CYCLES_FOR_A_PEAK, _CYCLES_FOR_A_CROSSING = 1.0, 100.0
_NARROW = 0.01  # an envelope's width over its size, below which it is as good as a line


def _too_long(name: str, needed_s: float, cause: str) -> InputError:
    unit = 10.0 ** math.floor(math.log10(needed_s))
    return InputError(
        f"is too long to find the extremes of {name}, since the outputs would miss {cause}; "
        f"give {math.floor(needed_s / unit) * unit:.6g} or less",
        "propagate.output_step_s",
    )


def _steps_s(bodies: Bodies) -> Floats:
    """The longer of the intervals on the two sides of each output."""
    steps = np.diff(bodies.times, prepend=bodies.times[0], append=bodies.times[-1])
    return np.maximum(steps[:-1], steps[1:])[: len(bodies.window.outputs)]


def _orbit_step_s(bodies: Bodies, group: EnvironmentGroup) -> float:
    """The step that follows the environment through perigee."""
    if group.tabulator is None or group.reentry_s <= 0.0:
        return math.inf
    elements = group.tabulator.elements(np.zeros(1))
    low, high = (earth.RADIUS + each[0] for each in (elements.perigee_m, elements.apogee_m))
    eccentricity, gravity = (high - low) / (high + low), earth.MU / low**2
    step = _ORBIT_STEP / math.sqrt(gravity * (1 + eccentricity) / low)
    if "air" in parts_read(bodies.settings) and eccentricity > 0.0:
        # Through perigee the density is a Gaussian in time. This is half its standard deviation.
        step = min(step, math.sqrt(_SCALE_HEIGHT_M / (gravity * eccentricity)) / 2)
    return step


def require_orbit_followed(
    bodies: Bodies, groups: Iterator[EnvironmentGroup], names: Collection[str]
) -> float:
    """Refuse outputs that miss what these datasets do round the orbit. Gives the step needed."""
    if not (following := sorted(_WITH_ORBIT.intersection(names))):
        return math.inf
    needed = min(_orbit_step_s(bodies, group) for group in groups)
    if _steps_s(bodies).max() > needed:
        raise _too_long(following[0], needed, "its peaks round the orbit")
    return needed


@contextlib.contextmanager
def with_states_at_reentry(bodies: Bodies, name: str) -> Iterator[None]:
    """Record a rigid body's last state as its next output: the air spins it up most at the end."""
    state = bodies.progress[: bodies.count]
    ended = (state[:, progress.STATUS] == Status.REENTERED) & (state[:, progress.SWINGING] == 0.0)
    rows = np.flatnonzero(ended & (time_reached(state) > 0.0) & bool(_WITH_NUTATION.get(name)))
    places = rows, state[rows, progress.NEXT_OUTPUT].astype(int), slice(progress.RECORDED)
    blank = bodies.history[places]
    bodies.history[places] = state[rows, : progress.RECORDED]
    try:
        yield
    finally:
        bodies.history[places] = blank


class Extremes:
    """The bounds of the histories of a run that has ended, or ended a window."""

    def __init__(
        self,
        bodies: Bodies,
        groups: Callable[[], Iterator[EnvironmentGroup]],
        between_calls: Callable[[], None],
        governed: outputs.Flags | None,
    ) -> None:
        self._bodies, self._groups, self._between_calls = bodies, groups, between_calls
        batch = bodies.recorded(slice(bodies.count))
        history = batch.history
        self._spin = norm(history[..., progress.RATE : progress.RATE + 3])
        a, b, c = batch.constants[:, layout.INERTIA : layout.INERTIA + 3].T
        with np.errstate(all="ignore"):  # of a failed case
            ratio = np.sqrt(np.maximum((a - b) * (a - c) / (b * c), (c - a) * (c - b) / (a * b)))
        # Swinging booms, stored momentum, a torque's memory and a strong magnet leave no polhode.
        self._rigid = np.full(self._spin.shape, bodies.effectors.keep_polhode)
        magnet = magnet_torque_n_m(bodies, groups())[:, None]
        librates = is_strong(magnet, twice_energy_j(bodies, history))
        self._rigid &= ~librates
        if bodies.hinged:
            self._rigid &= history[..., progress.SWINGING] == 0.0
        self._nutation = self._spin * np.where(self._rigid, ratio[legs_of(history)], _BOOM_MODES)
        self._nutation += (bodies.effectors.wheels.greatest / bodies.start_moments[:, 2])[:, None]
        # A body at rest swings too, and fastest over the poles, where the field is twice as strong.
        libration = np.where(librates, np.sqrt(2 * magnet / bodies.start_moments[:, 2:]), 0.0)
        self._nutation += libration
        self._unseen = _BOOM_MODES * 2 * libration  # what a swing may add between sparse outputs
        self._lost = outputs.lost_attitude(bodies, np.arange(bodies.count))
        self._governed = governed

    def bounds(self, name: str, crossing: bool, orbit_step_s: float) -> Floats | None:
        """[case, time, ..., bound]; None if the history itself will do."""
        if name not in _WITH_NUTATION | _WITH_SPIN:
            return None
        envelope = (_WITH_NUTATION | _WITH_SPIN)[name]
        frequency = np.fmax(self._spin, self._nutation) if name in _WITH_SPIN else self._nutation
        skipped = frequency * _steps_s(self._bodies) > _PHASE_STEP
        cause = "its oscillation with the " + ("spin" if name in _WITH_SPIN else "nutation")

        def require_none(missed: NDArray[np.bool_]) -> None:
            if missed.any():
                fastest = np.nanmax((frequency + self._unseen)[missed.any(axis=1)])
                raise _too_long(name, _PHASE_STEP / fastest, cause)

        require_none(skipped & ~self._rigid if envelope else skipped)
        if envelope is None or (found := self._envelope(name, envelope, skipped)) is None:
            return None
        each = found.reshape(*skipped.shape, -1, 2)
        require_none(skipped & np.isnan(each).all(axis=(2, 3)))
        wide = np.ptp(each, axis=3).max(axis=2) > _NARROW * np.abs(each).max(axis=(2, 3))
        # The motion must go round the envelope before the run ends, or the environment changes.
        cycles = _CYCLES_FOR_A_CROSSING if crossing else _CYCLES_FOR_A_PEAK
        allowed_s = self._bodies.settings.span_s / cycles
        if name in _WITH_ORBIT:
            allowed_s = min(allowed_s, 2 * orbit_step_s)
        slow = np.fmax.reduce(frequency, axis=1, keepdims=True) * allowed_s < _TURN
        require_none(skipped & wide & slow)
        if name == "spin_period_s":
            with np.errstate(divide="ignore", over="ignore"):
                return 360.0 / found[..., ::-1]
        return found

    def _envelope(self, name: str, envelope: str, skipped: NDArray[np.bool_]) -> Floats | None:
        lost = skipped if self._lost is None else skipped | self._lost
        governed = None if self._governed is None else self._governed & ~skipped
        if name in _WITH_NUTATION:
            return np.asarray(outputs.motion(self._bodies, lost, governed)[envelope])
        recorder = EnvironmentRecorder(self._bodies, None, [name], lost, governed)
        for group in self._groups():
            recorder.record(group, self._between_calls)
        return recorder.outputs().get(envelope)
