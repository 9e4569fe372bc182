"""The receiver's orbit and attitude: those of a spacecraft, or of a ground station."""

import contextlib
import functools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.core.geometry import norm, transverse_axes, unit
from polhode.core.quantity import Floats, floats
from polhode.doppler.settings import SKIP_ADVICE, Doppler, DopplerSimulation
from polhode.environment.frames import geodetic, to_gcrs
from polhode.environment.orbits import EphemerisOrbit, Orbit
from polhode.environment.trajectory import Trajectory
from polhode.formats.frame_names import frame_name
from polhode.time.clock import Clock
from polhode.time.instants import Instant, Instants

if TYPE_CHECKING:
    from polhode.environment.attitude_history import AttitudeFiles


def spinner_attitude(simulation: DopplerSimulation, seconds: Floats) -> Floats:
    """Quaternions and body rates, (n, 7), of a free body that is symmetric about Z."""
    from scipy.spatial.transform import Rotation

    spin, tilt = np.radians([floats(simulation.spin_rate_deg_s), floats(simulation.nutation_deg)])
    precession = floats(simulation.inertia_ratio) * spin / np.cos(tilt)
    turn = np.radians(floats(simulation.spin_phase_deg))
    turn = turn + (spin - precession * np.cos(tilt)) * seconds
    momentum = unit(simulation.momentum_direction)
    momentum_frame = Rotation.from_matrix(np.column_stack([*transverse_axes(momentum), momentum]))
    angles = np.column_stack([precession * seconds, np.full_like(seconds, tilt), turn])
    across = precession * np.sin(tilt)
    rates = [across * np.sin(turn), across * np.cos(turn), np.full_like(seconds, spin)]
    return np.column_stack(
        [(momentum_frame * Rotation.from_euler("ZXZ", angles)).as_quat(), *rates]
    )


def _station_attitude(station: Floats, instants: Instants) -> Floats:
    from scipy.spatial.transform import Rotation

    from polhode.environment.attitude_history import attitude_in_gcrs

    longitude, latitude, _ = geodetic(station)
    local = Rotation.from_euler("ZX", [longitude + np.pi / 2, np.pi / 2 - latitude])
    return np.hstack(attitude_in_gcrs("ITRS", instants, local, np.zeros(3)))


def nadir_attitude(states: Floats) -> Floats:
    """Quaternions and body rates, (n, 7), with +Z down and +Y against the orbit's normal."""
    position, momentum = states[:, :3], np.cross(states[:, :3], states[:, 3:])
    y, z = -unit(momentum), -unit(position)
    axes = np.stack([np.cross(y, z), y, z], axis=-1)
    # Shepperd's method, from the best row of 4 q q'. It is here because SciPy is slow to import.
    trace, skew = np.einsum("nii->n", axes), (axes - axes.mT)[:, [2, 0, 1], [1, 2, 0]]
    outer = np.empty((len(axes), 4, 4))
    outer[:, :3, :3] = axes + axes.mT + (1 - trace)[:, None, None] * np.eye(3)
    outer[:, 3, :3], outer[:, :3, 3], outer[:, 3, 3] = skew, skew, 1 + trace
    quaternion = outer[np.arange(len(axes)), np.einsum("nii->ni", outer).argmax(axis=1)]
    quaternion /= np.linalg.norm(quaternion, axis=1, keepdims=True)
    return np.hstack([quaternion, np.outer(norm(momentum) / norm(position) ** 2, [0, -1, 0])])


def _with_gaps(covered: NDArray[np.bool_], found: Floats) -> Floats:
    values = np.full((len(covered), found.shape[1]), np.nan)
    values[covered] = found
    return values


class Motion:
    """The receiver's orbit and attitude at any instants. Gaps are refused, or come back as NaN."""

    def __init__(self, doppler: Doppler, orbit: Orbit | None, start: Instant | None) -> None:
        """Orbital elements without an epoch hold at `start`."""
        self._doppler, self._orbit, self._start = doppler, orbit, start
        self._station = None if doppler.station_m is None else floats(doppler.station_m)
        self._skip = doppler.gaps == "skip"

    @functools.cached_property
    def _trajectory(self) -> tuple[Clock, Trajectory]:
        if self._orbit is None:
            raise InputError(
                "is required, because the measurements do not include the receiver's position "
                "and velocity",
                "orbit",
            )
        if getattr(self._orbit, "ballistic_coefficient_kg_m2", None) is not None:
            problem = "the Doppler analysis models no drag; leave it out, or give an ephemeris"
            raise InputError(problem, "orbit.ballistic_coefficient_kg_m2")
        epoch = self._orbit.own_epoch()
        clock = Clock(self._start if epoch is None else epoch)
        if clock.zero is None:
            raise InputError(
                "is required to place the measurements' times on the orbit", "orbit.epoch"
            )
        return clock, self._orbit.trajectory(clock, None, math.inf)

    @functools.cached_property
    def _attitude_files(self) -> "AttitudeFiles":
        from polhode.environment.attitude_history import AttitudeFiles

        if not self._doppler.attitude:
            problem = (
                "is required, because the measurements do not include the attitude; for an "
                'Earth-pointing spacecraft, set pointing = "nadir"'
            )
            raise InputError(problem, "doppler.attitude")
        longest = self._doppler.max_attitude_step_s
        max_gap_s = None if longest is None else floats(longest).item()
        return AttitudeFiles(self._doppler.attitude, max_gap_s)

    @functools.cached_property
    def earth_fixed(self) -> bool:
        """Whether the positions are given in a frame that turns with the Earth."""
        if isinstance(self._orbit, EphemerisOrbit) and self._station is None:
            return all(frame_name(s.frame) in ("ITRS", "TIRS") for s in self._orbit.segments())
        return self._station is not None

    def states(self, instants: Instants) -> Floats:
        """GCRS positions and velocities, (n, 6)."""
        if self._station is not None:
            return np.hstack(to_gcrs("ITRS", instants, self._station))
        clock, trajectory = self._trajectory
        seconds = clock.seconds(instants)
        covered = trajectory.coverage.covers(seconds)
        if not self._skip:
            with _with_gap_advice():
                trajectory.coverage.require(seconds, clock)
        found = trajectory.states(seconds[covered]).T if covered.any() else np.empty((0, 6))
        if not self._skip and (decayed := np.isnan(found[:, 0])).any():
            raise InputError(f"has decayed by {clock.text(seconds[decayed][0])}", "orbit")
        return _with_gaps(covered, found)

    def attitudes(self, instants: Instants) -> Floats:
        """Quaternions to GCRS and body rates, (n, 7)."""
        if self._station is not None:
            return _station_attitude(self._station, instants)
        if self._doppler.pointing:
            covered = np.isfinite((states := self.states(instants))[:, 0])
            return _with_gaps(covered, nadir_attitude(states[covered]))
        history = self._attitude_files.around(instants)
        covered = history.covers(instants) if self._skip else np.full(len(instants), True)
        with _with_gap_advice("doppler.attitude"):
            return _with_gaps(covered, np.hstack(history.at(instants[covered])))


@contextlib.contextmanager
def _with_gap_advice(key: str = "") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        problem = error.problem.replace("max_gap_s", "doppler.max_attitude_step_s")
        raise InputError(f"{problem}. {SKIP_ADVICE}", key or error.key) from None
