"""Simulated measurements for other programs, or for Polhode to read back as flight data."""

import contextlib
import dataclasses
import math
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, TextIO

import numpy as np

from polhode.core.constants import DAY_S
from polhode.core.errors import InputError, require
from polhode.core.geometry import norm
from polhode.core.keys import paths_in
from polhode.core.model import case_count
from polhode.core.quantity import floats
from polhode.doppler.case import Case, SharedBlock, require_inputs
from polhode.doppler.gps import NODES, SIMULATED_LABEL
from polhode.doppler.measurements import DopplerMeasurements
from polhode.doppler.settings import Doppler
from polhode.doppler.simulator import Simulator
from polhode.doppler.table import table_columns
from polhode.environment.frames import rotate, rotation
from polhode.environment.orbits import Orbit
from polhode.formats.ccsds.writer import write_aem, write_oem
from polhode.formats.gnss import sp3
from polhode.formats.gnss.rinex_observation import CARRIER_HZ, header_lines, record_lines
from polhode.formats.output import Destination, require_free, writing
from polhode.formats.segments import AttitudeSegment, EphemerisSegment
from polhode.formats.tables.writer import write_table
from polhode.formats.text import FilePath, file_error
from polhode.mass.checks import check_plausible
from polhode.spacecraft import Spacecraft
from polhode.time.instants import Instants, add_seconds, from_tai, seconds_since, to_tai

SP3_STEP_S, ORBIT_STEP_S, ATTITUDE_STEP_S = 300.0, 30.0, 1.0
_MOST_TURN_RAD = 1.0  # between attitudes, so that any reader interpolates them rightly
_MOST_EPOCHS_IN_MEMORY = 2e7  # tens of gigabytes
_MOST_RINEX_DAYS = 750  # their orbits and attitudes are made in one piece


def _simulator(spacecraft: Spacecraft, doppler: Doppler, orbit: Orbit | None) -> Simulator:
    require_inputs(spacecraft, doppler)
    if doppler.simulation is None:
        raise InputError("is required", "doppler.simulation")
    if case_count(spacecraft, doppler, orbit):
        raise InputError("measurements are made for one case; pick it with select()")
    check_plausible(spacecraft, doppler=doppler, orbit=orbit)
    return Simulator(doppler, orbit)


def _measured(simulator: Simulator, case: Case) -> Iterator[DopplerMeasurements]:
    for number, (arc, geometry) in enumerate(simulator.blocks()):
        if len(geometry):
            block, shift = case.measure(SharedBlock(arc, number, geometry))
            yield dataclasses.replace(block, padded_shift=shift)


def simulate_doppler(
    spacecraft: Spacecraft, doppler: Doppler, *, orbit: Orbit | None = None
) -> DopplerMeasurements:
    """All the measurements that `estimate_cm` would simulate for one case, in memory."""
    simulator = _simulator(spacecraft, doppler, orbit)
    require(
        simulator.epoch_count <= _MOST_EPOCHS_IN_MEMORY,
        "doppler.simulation.step_s",
        simulator.step_s,
        f"gives {simulator.epoch_count:.3g} epochs, too many to hold in memory; "
        "estimate_cm and write_simulated_doppler take them a block at a time",
    )
    blocks = list(_measured(simulator, Case(spacecraft, doppler)))
    if not blocks:
        raise InputError("no satellite is ever in view", "doppler.simulation")
    return DopplerMeasurements.joined(blocks)


def write_simulated_doppler(
    destination: Destination,
    spacecraft: Spacecraft,
    doppler: Doppler,
    *,
    orbit: Orbit | None = None,
    form: Literal["table", "rinex"] = "table",
    overwrite: bool = False,
) -> None:
    """Simulate one case and write it, block by block.

    A "table" is one CSV file with all the geometry. "rinex" fills a folder with ANTENNA.rnx for
    each antenna, gps.sp3, and for a spacecraft orbit.oem and attitude.aem; its model is the precise
    one unless another is named. Without `overwrite`, the file must be new, and the folder empty.
    """
    require(form in ("table", "rinex"), "form", form, "must be 'table' or 'rinex'")
    simulator = _simulator(spacecraft, doppler, orbit)
    if form == "rinex" and doppler.measurement_model == "auto":  # as such files are read
        doppler = doppler.replace(measurement_model="precise")
    blocks = _measured(simulator, Case(spacecraft, doppler))
    inputs = [path for _, path in paths_in((doppler, orbit))]
    if form == "table":
        require_free(destination, inputs, overwrite)
        write_table(destination, map(table_columns, blocks), overwrite=overwrite)
        return
    for name in spacecraft.antennas_m:
        usable = bool(re.fullmatch(r"[\w -]+", name))
        require(usable, "spacecraft.antennas_m", name, "must be usable as a file's name")
    (first, _), (last, length_s) = simulator.spans[0], simulator.spans[-1]
    if (days := float(seconds_since(first, last) + length_s) / DAY_S) > _MOST_RINEX_DAYS:
        raise InputError(
            f"spans {days:,.0f} days, but the limit for RINEX files is {_MOST_RINEX_DAYS}; "
            "write it in parts, or as a table",
            "doppler.simulation",
        )
    folder = _folder(destination, overwrite)
    with tempfile.TemporaryDirectory(".draft", ".", folder) as name:
        drafts = Path(name)
        _write_rinex(drafts, blocks, doppler)
        _write_sp3(drafts / "gps.sp3", simulator)
        if doppler.station_m is None:
            _write_ccsds(drafts, simulator)
        files = {draft: folder / draft.name for draft in drafts.iterdir()}
        for path in files.values():
            require_free(path, inputs, overwrite)
        for draft, path in files.items():
            draft.replace(path)


def _folder(path: FilePath | TextIO, overwrite: bool) -> Path:
    folder = Path(path)  # type: ignore[arg-type]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as failure:
        raise file_error(folder, None, f"cannot be made: {failure.strerror}") from None
    if not overwrite and any(folder.iterdir()):
        raise file_error(folder, None, "is not empty; give a new folder, or `overwrite=True`")
    if not os.access(folder, os.W_OK):
        raise file_error(folder, None, "cannot be written: Permission denied")
    return folder


def _write_rinex(folder: Path, blocks: Iterator[DopplerMeasurements], doppler: Doppler) -> None:
    station = None if doppler.station_m is None else floats(doppler.station_m)
    with contextlib.ExitStack() as stack:
        streams: dict[str, TextIO] = {}
        for block in blocks:
            antenna = block.antenna
            for name in np.unique(antenna).tolist():
                own, lines = antenna == name, list[str]()
                if name not in streams:
                    streams[name] = stack.enter_context(writing(folder / f"{name}.rnx"))
                    lines += header_lines(name, block.time[own][0], station, SIMULATED_LABEL)
                hertz = block.doppler[own] * CARRIER_HZ["1"]
                lines += record_lines(block.time[own], block.satellite[own], hertz)
                streams[name].write("\n".join(lines) + "\n")


def _write_sp3(path: Path, simulator: Simulator) -> None:
    (first, _), (last, length_s) = simulator.spans[0], simulator.spans[-1]
    zero = to_tai(from_tai(first, "GPS").astype("M8[h]"), "GPS")
    steps = math.ceil((seconds_since(zero, last) + length_s) / SP3_STEP_S)
    times = add_seconds(zero, SP3_STEP_S * np.arange(-NODES // 2, steps + NODES // 2 + 1))
    states = simulator.constellation.states(times)
    # The simulator knows only the clocks' drifts, so each clock starts at zero.
    middle = simulator.constellation.states(add_seconds(times, -SP3_STEP_S / 2))
    clock_s = np.nancumsum(middle[..., 6] * SP3_STEP_S, axis=0)
    clock_s[np.isnan(states[..., 6])] = np.nan
    unknown = np.isnan(middle[..., 6])
    orbits = sp3.PreciseOrbits(
        satellites=simulator.constellation.names,
        times=times,
        position_m=rotate(rotation("ITRS", times[:, None]).mT, states[..., :3]),
        clock_s=clock_s,
        manoeuvred=np.zeros_like(unknown),
        clock_jumped=unknown,
    )
    sp3.write_sp3(path, orbits, SIMULATED_LABEL)


def _write_ccsds(folder: Path, simulator: Simulator) -> None:
    def sampled(arc: int, longest_step_s: float) -> tuple[Instants, dict[str, Any]]:
        start, length_s = simulator.spans[arc]
        steps = max(math.ceil(length_s / longest_step_s), NODES)
        times = add_seconds(start, np.linspace(0.0, length_s, steps + 1))
        return times, {"name": "SIMULATED", "frame": "GCRS", "times": times}

    orbits, attitudes = [], []
    for arc in range(len(simulator.spans)):
        times, common = sampled(arc, ORBIT_STEP_S)
        position, velocity = np.hsplit(simulator.motion.states(times), 2)
        orbits.append(EphemerisSegment(**common, position_m=position, velocity_m_s=velocity))
        rate_rad_s = np.nanmax(norm(simulator.attitudes(arc, times)[:, 4:]), initial=1e-9)
        step_s = min(max(ATTITUDE_STEP_S, simulator.step_s), _MOST_TURN_RAD / rate_rad_s)
        times, common = sampled(arc, step_s)
        quaternion, rate = np.hsplit(simulator.attitudes(arc, times), [4])
        attitudes.append(AttitudeSegment(**common, quaternion=quaternion, rate_rad_s=rate))
    write_oem(folder / "orbit.oem", orbits, [SIMULATED_LABEL])
    write_aem(folder / "attitude.aem", attitudes, [SIMULATED_LABEL])
