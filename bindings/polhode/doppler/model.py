"""The measurement models: instantaneous Doppler, and delta range with the phase's wind-up."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polhode.core.errors import InputError
from polhode.core.geometry import across, dot, norm, rotated, transverse_axes, unit
from polhode.core.quantity import Floats
from polhode.doppler.measurements import DopplerMeasurements, antenna_numbers
from polhode.doppler.settings import Doppler
from polhode_engine.doppler import layout
from polhode_engine.doppler.geometry import LIGHT_SPEED, predict_doppler
from polhode_engine.doppler.layout import TABLE_ROWS
from polhode_engine.doppler.light_time import GEOID_RATE, apply_light_time
from polhode_engine.doppler.tracking import hand_off
from polhode_engine.orbit.earth import MU

_WIND_UP_STEP_RAD = 0.5  # of the body between samples, so that no whole turn is missed
_MOST_WIND_UP_STEPS = 400
_INVERSE = np.array([-1.0, -1.0, -1.0, 1.0])


def outward(positions: Floats) -> Floats:
    """The direction of each antenna from their centroid; zero for one at the centroid."""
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
    """The geometry and the correction of the precise model, for an instantaneous Doppler shift."""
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


class Endpoint(NamedTuple):
    """The start or the end of each delta range. Vectors are in GCRS, a row for each measurement."""

    attitude: Floats
    """Quaternion and body rate."""
    receiver: Floats
    """Position and velocity."""
    satellite: Floats
    """Position, velocity and clock drift."""

    def in_body(self, vectors: Floats) -> Floats:
        return rotated(self.attitude[:, :4] * _INVERSE, vectors)


def _gravity(position: Floats) -> Floats:
    return np.asarray(-MU * position / norm(position)[:, None] ** 3)


def continuous(early: Endpoint, late: Endpoint, span_s: Floats) -> Endpoint:
    """The early end, with each satellite traced back from the late one by its velocities.

    Positions jump by a metre where one broadcast ephemeris follows another; velocities do not.
    """
    span, (then, now) = span_s[:, None], (early.satellite, late.satellite)
    moved = span * (then[:, 3:6] + now[:, 3:6]) / 2
    moved -= span**2 * (_gravity(now[:, :3]) - _gravity(then[:, :3])) / 12
    return early._replace(satellite=np.hstack([now[:, :3] - moved, then[:, 3:]]))


def line_of_sight(end: Endpoint, precise: bool) -> Floats:
    """From the centre of mass to the satellite; if `precise`, to where that sent the signal."""
    geometric = line = end.satellite[:, :3] - end.receiver[:, :3]
    if precise:
        gravity = _gravity(end.satellite[:, :3])
        for _ in range(3):  # each light-time iteration gains a factor v / c
            delay = norm(line)[:, None] / LIGHT_SPEED
            line = geometric - delay * (end.satellite[:, 3:6] - 0.5 * delay * gravity)
    return line


def delta_range_rows(early: Endpoint, late: Endpoint, span_s: Floats, precise: bool) -> Floats:
    """The rows that the filter reads, for an antenna at the centre of mass."""

    def at(end: Endpoint) -> Floats:
        line, (position, velocity) = line_of_sight(end, precise), np.hsplit(end.satellite[:, :6], 2)
        direction, length = unit(line), norm(line)
        if precise:  # the periodic relativistic term of the satellite's clock
            length = length + 2 * dot(position, velocity) / LIGHT_SPEED
        seen = end.in_body(direction)
        rate = dot(direction, velocity - end.receiver[:, 3:])
        return np.vstack([length, seen.T, np.cross(seen, end.attitude[:, 4:]).T, rate])

    slopes, rows = (at(late) - at(early)) / span_s, np.zeros((layout.FILTER_ROWS, len(span_s)))
    rows[: layout.GRADIENT_RATE + 3], rows[layout.ACCELERATION] = slopes[:-1], slopes[-1]
    if precise:
        own = [MU / norm(r[:, :3]) + dot(r[:, 3:], r[:, 3:]) / 2 for _, r, _ in (early, late)]
        receiver = GEOID_RATE - (own[0] + own[1]) / (2 * LIGHT_SPEED**2)
        rows[layout.MEAN_RATE] += LIGHT_SPEED * (receiver - early.satellite[:, 6])
    return rows


def wind_up_cycles(
    early: Endpoint,
    late: Endpoint,
    span_s: Floats,
    boresight: Floats,
    between: Callable[[float], Floats],
) -> Floats:
    """By how many cycles the antenna's turning has lengthened the phase (Wu et al., 1993).

    `between(share)` gives the quaternions within the intervals. The satellite is taken to keep
    its attitude, since it yaws by a hundredth of a degree a second.
    """
    lines = line_of_sight(early, False), line_of_sight(late, False)
    normal = unit(np.cross(late.satellite[:, :3], late.satellite[:, 3:6]))
    x = transverse_axes(boresight)[0]
    y = np.cross(boresight, x)

    def angle(share: float, quaternion: Floats) -> Floats:
        travel = -unit(lines[0] + share * (lines[1] - lines[0]))
        transmitted = across(normal, travel)
        received = across(rotated(quaternion, x), travel) + np.cross(travel, rotated(quaternion, y))
        return np.arctan2(dot(travel, np.cross(transmitted, received)), dot(transmitted, received))

    turn = np.nanmax(norm(late.attitude[:, 4:]) * span_s, initial=0.0)
    steps = int(min(turn / _WIND_UP_STEP_RAD, _MOST_WIND_UP_STEPS)) + 1
    total, before = np.zeros(len(span_s)), angle(0.0, early.attitude[:, :4])
    for step in range(1, steps + 1):
        now = angle(step / steps, late.attitude[:, :4] if step == steps else between(step / steps))
        total, before = total + (now - before + np.pi) % (2 * np.pi) - np.pi, now
    return total / (2 * np.pi)
