"""Simulated measurements: a geometry that cases can share, and each case's truth and errors."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from polhode.core.errors import require
from polhode.core.geometry import across, unit
from polhode.core.quantity import Floats, floats
from polhode.core.steps import steps_in
from polhode.core.warn import warn_once
from polhode.doppler.arcs import move_fuel, simulated_spans
from polhode.doppler.gps import load_constellation
from polhode.doppler.gps_antennas import split_files
from polhode.doppler.measurements import DopplerMeasurements, require_antenna
from polhode.doppler.motion import Motion, spinner_attitude
from polhode.doppler.settings import Doppler, DopplerSimulation
from polhode.environment.orbits import Orbit
from polhode.spacecraft import Spacecraft
from polhode.time.instants import Instants, add_seconds, seconds_since
from polhode_engine.doppler.layout import PADDING
from polhode_engine.doppler.tracking import track_satellites
from polhode_engine.orbit.earth import RADIUS

BLOCK_EPOCHS = 4096  # random draws restart with each block, so this is part of what a seed means
MOST_EPOCHS = 1e9
_MANY_EPOCHS = 5e7  # a year and a half at 1 Hz
_NOISE, _OUTLIER_CHOICE, _OUTLIER_SIZE, _CLOCK, _ANTENNAS, _AXES = range(6)


class Simulator:
    """What the receiver tracks, block by block, with no antennas or shifts yet."""

    def __init__(self, doppler: Doppler, orbit: Orbit | None) -> None:
        assert doppler.simulation
        self._doppler, self._settings = doppler, doppler.simulation
        self.spans, self.step_s = simulated_spans(doppler), floats(self._settings.step_s).item()
        self._counts = [steps_in(length, self.step_s) for _, length in self.spans]
        self.epoch_count = sum(self._counts)
        allowed = f"gives {self.epoch_count:.3g} epochs; the limit is {MOST_EPOCHS:g}"
        require(self.epoch_count <= MOST_EPOCHS, "doppler.simulation.step_s", self.step_s, allowed)
        if self.epoch_count > _MANY_EPOCHS:
            warn_once(
                f"doppler.simulation: over {_MANY_EPOCHS:,.0f} epochs take long, and hundreds of "
                "gigabytes if they are written out; are duration_s and step_s in seconds?"
            )
        self.block_count = sum(math.ceil(count / BLOCK_EPOCHS) for count in self._counts)
        self.motion = Motion(doppler, orbit, start=self.spans[0][0])
        self.constellation = load_constellation(split_files(doppler.gps)[0])

    def attitudes(self, arc: int, instants: Instants) -> Floats:
        """Quaternions and body rates, (n, 7)."""
        if self._doppler.attitude or self._doppler.pointing or self._doppler.station_m is not None:
            return self.motion.attitudes(instants)
        return spinner_attitude(self._settings, seconds_since(self.spans[arc][0], instants))

    def blocks(self) -> Iterator[tuple[int, DopplerMeasurements]]:
        """Each block with the number of its arc."""
        for arc, ((start, _), count) in enumerate(zip(self.spans, self._counts, strict=True)):
            for first in range(0, count, BLOCK_EPOCHS):
                steps = np.arange(first, min(first + BLOCK_EPOCHS, count))
                yield arc, self._track(arc, add_seconds(start, steps * self.step_s))

    def _track(self, arc: int, instants: Instants) -> DopplerMeasurements:
        settings, states = self._settings, self.motion.states(instants)
        attitudes = self.attitudes(arc, instants)
        satellites = self.constellation.checked_states(instants, self._doppler)
        satellites[np.isnan(satellites[..., 6]) | np.isnan(attitudes[:, :1]), 0] = np.nan
        channels = int(floats(settings.channels))
        tracked = np.empty((len(instants), channels), np.int16)
        track_satellites(
            np.ascontiguousarray(states[:, :3]),
            satellites,
            RADIUS + 1e3 * floats(settings.blocking_height_km).item(),
            math.cos(math.radians(floats(settings.beam_half_angle_deg).item())) - 1e-12,
            tracked,
            np.empty(channels),
        )
        tracked.sort(axis=1)
        epoch, number = np.nonzero(tracked >= 0)[0], tracked[tracked >= 0]
        return DopplerMeasurements.assemble(
            instants[epoch],
            np.array(self.constellation.names)[number],
            ((), None),
            0.0,
            attitudes.T.take(epoch, axis=1),
            states.T.take(epoch, axis=1),
            satellites[epoch, number].T,
            self._doppler.station_m is not None,
        )


def _generator(simulation: DopplerSimulation, *purpose: int) -> np.random.Generator:
    entropy = np.random.SeedSequence(int(floats(simulation.seed)), spawn_key=purpose)
    return np.random.Generator(np.random.SFC64(entropy))


def true_antennas(simulation: DopplerSimulation, names: Sequence[str], nominal: Floats) -> Floats:
    """Where the antennas really are."""
    positions = nominal.copy()
    for name, offset in simulation.antenna_offsets_m.items():
        require_antenna(name, names, "doppler.simulation.antenna_offsets_m")
        positions[names.index(name)] += floats(offset)
    if sigma := floats(simulation.antenna_offset_sigma_m):
        positions += sigma * _generator(simulation, _ANTENNAS).standard_normal(nominal.shape)
    return positions


def true_arcs(spacecraft: Spacecraft, doppler: Doppler) -> tuple[Floats, Floats | None]:
    """Each arc's true centre of mass and, if fuel moves, its spin axis as it would be measured."""
    simulation, spans = doppler.simulation, simulated_spans(doppler)
    assert simulation
    if doppler.fuel is None:
        return np.tile(floats(simulation.cm_m), (len(spans), 1)), None
    middle = np.array([seconds_since(spans[0][0], start) + length / 2 for start, length in spans])
    moved_kg = floats(simulation.moved_fuel_kg) * (middle - middle[0]) / (middle[-1] - middle[0])
    effect = move_fuel(spacecraft, doppler.fuel, moved_kg=moved_kg)
    errors = _generator(simulation, _AXES).standard_normal(effect.spin_axis.shape)
    errors = across(errors, effect.spin_axis) * np.radians(floats(simulation.spin_axis_sigma_deg))
    return floats(simulation.cm_m) + effect.cm_m - effect.cm_m[0], unit(effect.spin_axis + errors)


def with_errors(simulation: DopplerSimulation, block: int, time: Instants, truth: Floats) -> Floats:
    """The padded shifts as the receiver reports them."""
    shift = _generator(simulation, _NOISE, block).standard_normal(len(truth))
    shift *= floats(simulation.noise)
    shift += truth
    if share := floats(simulation.outlier_fraction):
        draws = _generator(simulation, _OUTLIER_CHOICE, block).random(len(time))
        hit = np.flatnonzero(draws < share)
        size = _generator(simulation, _OUTLIER_SIZE, block).standard_normal(len(hit))
        shift[hit] += floats(simulation.outlier_sigma) * size
    drift = floats(simulation.clock_drift)
    if sigma := floats(simulation.clock_drift_sigma):
        epoch = np.cumsum(np.r_[False, time[1:] != time[:-1]])
        draws = _generator(simulation, _CLOCK, block).standard_normal(epoch[-1] + 1)
        drift = drift + sigma * draws[epoch]
    if drift.any():
        shift[:-PADDING] -= drift  # against a fast clock, every carrier seems low
    return shift
