"""The truth of a simulated case, and its random errors, which follow from its seed alone."""

from collections.abc import Sequence

import numpy as np

from polhode.core.errors import require
from polhode.core.geometry import across, unit
from polhode.core.quantity import Floats, floats
from polhode.doppler.arcs import move_fuel, require_room, simulated_spans
from polhode.doppler.settings import Doppler
from polhode.doppler.simulation_settings import DopplerSimulation
from polhode.spacecraft import Spacecraft
from polhode.time.instants import Instants, seconds_since
from polhode_engine.doppler.layout import PADDING

_NOISE, _OUTLIER_CHOICE, _OUTLIER_SIZE, _CLOCK, _ANTENNAS, _AXES = range(6)


def _generator(simulation: DopplerSimulation, *purpose: int) -> np.random.Generator:
    entropy = np.random.SeedSequence(int(floats(simulation.seed)), spawn_key=purpose)
    return np.random.Generator(np.random.SFC64(entropy))


def true_antennas(simulation: DopplerSimulation, names: Sequence[str], nominal: Floats) -> Floats:
    """Where the antennas really are."""
    positions = nominal.copy()
    for name, offset in simulation.antenna_offsets_m.items():
        allowed = f"must be one of spacecraft.antennas_m: {', '.join(names)}"
        require(name in names, "doppler.simulation.antenna_offsets_m", name, allowed)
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
    require_room(effect)
    errors = _generator(simulation, _AXES).standard_normal(effect.spin_axis.shape)
    errors = across(errors, effect.spin_axis) * np.radians(floats(simulation.spin_axis_sigma_deg))
    return floats(simulation.cm_m) + effect.cm_m - effect.cm_m[0], unit(effect.spin_axis + errors)


def with_errors(simulation: DopplerSimulation, block: int, time: Instants, truth: Floats) -> Floats:
    """The padded shifts as the receiver reports them."""
    shift = _generator(simulation, _NOISE, block).standard_normal(len(truth))
    shift *= floats(simulation.noise)
    shift += truth
    if share := floats(simulation.outlier_fraction):
        hit = np.flatnonzero(
            _generator(simulation, _OUTLIER_CHOICE, block).random(len(time)) < share
        )
        size = _generator(simulation, _OUTLIER_SIZE, block).standard_normal(len(hit))
        shift[hit] += floats(simulation.outlier_sigma) * size
    drift = floats(simulation.clock_drift)
    if sigma := floats(simulation.clock_drift_sigma):
        epoch = np.cumsum(np.r_[False, time[1:] != time[:-1]])
        drift = (
            drift
            + sigma * _generator(simulation, _CLOCK, block).standard_normal(epoch[-1] + 1)[epoch]
        )
    if drift.any():
        shift[:-PADDING] -= drift  # against a fast clock, every carrier seems low
    return shift
