"""The wheels over the span of a run: their logs, read and checked, and the momentum stored."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from polhode.core.errors import InputError
from polhode.core.geometry import norm
from polhode.core.quantity import Floats
from polhode.environment.file_cache import read_cached
from polhode.formats.tables.long_form import open_table
from polhode.formats.tables.time_column import TimeColumn
from polhode.formats.tables.time_tags import in_seconds, timed_rows
from polhode.formats.tables.units import conversion
from polhode.formats.text import file_error
from polhode.spacecraft.wheels import Wheel, WheelLog
from polhode.time.clock import Clock
from polhode.time.instants import Instant
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude.effectors.logs import Logs

_RAD_S = {"rpm": math.pi / 30.0, "rad/s": 1.0, "deg/s": math.pi / 180.0}
_GAP_STEPS = 10.0
_HELD_SHARE = 0.01  # of the span: a run may pass its log's first or last sample by so much
_USUAL_FILLS = (9999, 99999, 999999, 32767, 32768, 65535)
_FILL_RATIO = 1.5  # to the greatest other speed


class _Samples(NamedTuple):
    """In time order, with the speeds as the file has them."""

    times: Any
    speeds: Floats
    lines: Integers


def _read(path: Path, column: str, unit: str, time_json: str | None) -> _Samples:
    time = TimeColumn.model_validate_json(time_json) if time_json else None
    table = open_table(path, [column, *([time.column] if time else [])])
    times, rows = timed_rows(table, [column], time, {column: conversion(_RAD_S, _RAD_S[unit])})
    order = np.argsort(in_seconds(times), kind="stable")
    return _Samples(times[order], rows[column][order], rows.lines[order])


def _covering(log: WheelLog, seconds: Floats, clock: Clock, span_s: float) -> slice:
    """The samples that the span needs, which have no gap between them."""
    steps = np.diff(seconds)
    if not steps.any():
        raise file_error(log.file, None, f"{log.column} needs values at two times or more")
    usual = float(np.median(steps[steps > 0]))
    longest, held = log.max_gap_s or _GAP_STEPS * usual, min(usual, _HELD_SHARE * span_s)
    if seconds[0] > held or seconds[-1] < span_s - held:
        logged = f"{clock.text(seconds[0])} to {clock.text(seconds[-1])}"
        cause = f"{log.column} is logged from {logged}, which does not cover the run"
        remedy = "change the start or the duration"
        raise file_error(
            log.file, None, f"{cause} from {clock.text(0.0)} to {clock.text(span_s)}; {remedy}"
        )
    gaps = np.flatnonzero(steps > longest)
    if len(inside := gaps[(seconds[gaps + 1] > held) & (seconds[gaps] < span_s - held)]):
        gap = f"a gap of {steps[inside[0]]:g} s after {clock.text(seconds[inside[0]])}"
        remedy = f"shorten the run, or raise max_gap_s from {longest:g} to interpolate across it"
        raise file_error(log.file, None, f"{log.column} has {gap}; {remedy}")
    first = max(int(np.searchsorted(seconds, 0.0)), 1) - 1
    last = min(int(np.searchsorted(seconds, span_s, "right")), len(steps))
    if first in gaps:
        first += 1
    if last - 1 in gaps:
        last -= 1
    return slice(first, last + 1)


def logged_speed(log: WheelLog, zero: Instant | None, span_s: float) -> tuple[Floats, Floats]:
    """The seconds from zero, which is the first of them, and the speed in rad/s at each."""
    time_json = log.time.model_dump_json(exclude_unset=True) if log.time else None
    times, speeds, lines = read_cached(_read, log.file, log.column, log.unit, time_json)
    clock = Clock(None)
    if isinstance(times, Instant):
        clock = Clock(zero)
        clock.require("a wheel's log with dates")
        times = clock.seconds(times)
    present = np.isfinite(speeds) & ~np.isin(speeds, [] if log.fill is None else log.fill)
    used = np.flatnonzero(present)[_covering(log, times[present], clock, span_s)]
    seconds, speeds, lines = times[used], speeds[used], lines[used]
    if len(again := np.flatnonzero(np.diff(seconds) == 0.0)):
        cause = f"repeats the time of line {lines[again[0]]} with another {log.column}"
        raise file_error(log.file, int(lines[again[0] + 1]), f"{cause}; remove one of the two")
    marked = np.isin(np.abs(speeds), _USUAL_FILLS)
    marked &= np.abs(speeds) > _FILL_RATIO * np.abs(speeds[~marked]).max(initial=0.0)
    if marked.any():
        cause = f"{log.column} = {speeds[marked][0]:g} looks like a fill value"
        raise file_error(log.file, int(lines[marked][0]), f"{cause}; list it in fill")
    knots = np.append(0.0, seconds[seconds > 0.0])
    return knots, _RAD_S[log.unit] * np.interp(knots, seconds, speeds)


class Wheels:
    """The wheels of a spacecraft, from time zero to the end of the span.

    Attributes:
        at_start: Their momentum at time zero, in body axes.
        greatest: A bound on its size over the span.
        logs: What the kernels read, if any wheel has a log.
        log_starts: For each wheel, its first speed and its first row of `logs`; None if steady.
    """

    def __init__(self, wheels: dict[str, Wheel], zero: Instant | None, span_s: float) -> None:
        self.at_start, self.greatest = np.zeros(3), np.zeros(())
        self.log_starts: list[tuple[float, int] | None] = []
        tables: list[Floats] = []
        for name, wheel in wheels.items():
            speeds, start = np.ones(1), None
            if wheel.log:
                try:
                    seconds, speeds = logged_speed(wheel.log, zero, span_s)
                except InputError as error:
                    raise InputError(error.problem, f"spacecraft.wheels.{name}.log") from None
                start = speeds[0], sum(map(len, tables))
                slopes = np.append(np.diff(speeds) / np.diff(seconds), 0.0)
                ends = np.append(seconds[1:], np.inf)
                tables.append(np.column_stack([speeds - speeds[0], slopes, ends]))
            self.log_starts.append(start)
            self.at_start = self.at_start + speeds[0] * wheel.momentum_scale
            self.greatest = self.greatest + np.abs(speeds).max() * norm(wheel.momentum_scale)
        self.logs = Logs(np.vstack(tables)) if tables else None
