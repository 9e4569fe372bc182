"""The measurement model applied to a block: which antenna, which corrections, what shift."""

import dataclasses

import numpy as np

from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode.doppler.measurements import DopplerMeasurements, antenna_numbers
from polhode.doppler.settings import Doppler
from polhode_engine.doppler.geometry import predict_doppler
from polhode_engine.doppler.layout import TABLE_ROWS
from polhode_engine.doppler.light_time import apply_light_time
from polhode_engine.doppler.tracking import hand_off
from polhode_engine.orbit.earth import MU


def outward(positions: Floats) -> Floats:
    """The direction of each antenna from the middle of all; zero for one that is there."""
    offsets = positions - positions.mean(axis=0)
    return np.asarray(offsets / np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1e-9))


def with_antennas(
    block: DopplerMeasurements, names: tuple[str, ...], positions: Floats
) -> DopplerMeasurements:
    """The block with its antennas numbered as in `names`, and chosen if it has none."""
    if block.padded_antenna is None:
        numbers = np.zeros(len(block.padded_shift), np.int16)
        if len(names) > 1:
            hand_off(block.table, len(block), np.ascontiguousarray(outward(positions).T), numbers)
    elif block.antenna_names == names:
        return block
    else:
        try:
            numbers = antenna_numbers(np.array(block.antenna_names), names)[block.padded_antenna]
        except InputError as error:  # its rows are antennas, not cases
            raise InputError(error.problem, error.key) from None
    return dataclasses.replace(block, antenna_names=names, padded_antenna=numbers)


def corrected(block: DopplerMeasurements, doppler: Doppler) -> tuple[Floats, Floats | None]:
    """The table that the paper's formula is applied to, and what the model adds to its result."""
    if doppler.over_intervals:
        return block.table[TABLE_ROWS:], None
    return (block.table, None) if doppler.measurement_model == "paper" else with_light_time(block)


def with_light_time(block: DopplerMeasurements) -> tuple[Floats, Floats]:
    """The same for the precise model of a rate at one instant."""
    table, correction = block.table.copy(), np.zeros_like(block.padded_shift)
    apply_light_time(table, len(block), MU, correction)
    return table, correction


def predicted(
    block: DopplerMeasurements, model: tuple[Floats, Floats | None], arms: Floats
) -> Floats:
    """The padded shifts for antennas at `arms` from the centre of mass."""
    assert block.padded_antenna is not None
    (table, correction), shift = model, np.zeros_like(block.padded_shift)
    predict_doppler(table, block.padded_antenna, arms, len(block), shift)
    return shift if correction is None else shift + correction
