"""Estimating the centre of mass: one pass over the data serves cases that share a geometry."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.core.model import case_count, selector
from polhode.core.monitor import Monitor, Snapshot
from polhode.core.quantity import Floats
from polhode.core.result import keeping_warnings
from polhode.doppler.arcs import split_into_arcs
from polhode.doppler.case import Case, SharedBlock, require_inputs
from polhode.doppler.flight import Flight
from polhode.doppler.measurements import DopplerMeasurements
from polhode.doppler.result import CmEstimate, read_states
from polhode.doppler.settings import ATTITUDE_KEYS, TRACKING_KEYS, Doppler
from polhode.doppler.simulator import Simulator
from polhode.environment.orbits import Orbit
from polhode.mass.checks import check_plausible
from polhode.spacecraft import Spacecraft

FILTERS_AT_ONCE = 512  # about 90 MB of state
_GEOMETRY_KEYS = {
    "station_m",
    "max_attitude_step_s",
    "averaging_s",
    "time_offset_s",
    *(f"simulation.{key}" for key in ATTITUDE_KEYS + TRACKING_KEYS),
}

Blocks = Iterator[tuple[int, DopplerMeasurements]]


@keeping_warnings
def estimate_cm(
    spacecraft: Spacecraft,
    doppler: Doppler,
    *,
    orbit: Orbit | None = None,
    measurements: DopplerMeasurements | None = None,
    resume: CmEstimate | Floats | None = None,
    monitor: Monitor | None = None,
) -> CmEstimate:
    """Estimate the centre of mass from GPS Doppler, by sequential least squares.

    Args:
        spacecraft: Gives the antennas, and the mass properties if `doppler.fuel` is set.
        doppler: The data and the filter's settings. Any number may be an array of cases.
        orbit: The spacecraft's orbit, unless the measurements hold it or are a ground station's.
        measurements: Data in memory, in place of `doppler.observations`.
        resume: An estimate made with `keep_state`, or its `filter_state`, to continue from. The
            answer is exactly that of one run over all the data.
        monitor: Is told of progress, and may stop the work or resume it.

    Returns:
        A case with no usable measurement has `Status.NO_DATA` and NaN. One whose data the model
        does not fit has `Status.NO_FIT` and NaN, and a warning says why.
    """
    require_inputs(spacecraft, doppler)
    cases, monitor = case_count(spacecraft, doppler, orbit), monitor or Monitor()
    _check_source(doppler, measurements, resuming=resume is not None)
    check_plausible(spacecraft, doppler=doppler, orbit=orbit)
    states = _saved_states(doppler, resume, cases or 1)
    snapshot = dict(monitor.resume() or {})
    first_batch, blocks_done = snapshot.pop("position", (0, 0))
    unfinished, found = snapshot.pop("states", None), {k: v.copy() for k, v in snapshot.items()}

    spacecraft_of, doppler_of, orbit_of = map(selector, (spacecraft, doppler, orbit))
    batches = _batches(spacecraft, doppler, orbit, cases or 1)
    for number, batch in itertools.islice(enumerate(batches), first_batch, None):
        blocks, expected = _blocks(
            spacecraft_of(batch[0]), doppler_of(batch[0]), orbit_of(batch[0]), measurements
        )
        first, blocks = (None, blocks) if doppler.simulation else _peek(blocks)
        saved = {n: states[n % len(states)] for n in batch}
        runs = [_start_case(spacecraft_of(n), doppler_of(n), first, saved[n]) for n in batch]
        filters = [arc_filter for run in runs for arc_filter in run.filters]
        if unfinished is not None:
            for arc_filter, values in zip(filters, unfinished, strict=True):
                arc_filter.state.values[:] = values

        def checkpoint(*position: int, filters: Any = filters) -> Snapshot:
            now = np.array([arc_filter.state.values for arc_filter in filters])
            finished = {name: values.copy() for name, values in found.items()}
            return finished | {"position": np.array(position), "states": now}

        for count, (arc, block) in itertools.islice(enumerate(blocks), blocks_done, None):
            shared = SharedBlock(arc, count, block)
            if len(block):
                for run in runs:
                    run.process(shared)
            done = (number + (count + 1) / expected) / len(batches)
            monitor.report(done, functools.partial(checkpoint, number, count + 1))
        for case, run in zip(batch, runs, strict=True):
            for name, value in run.outputs().items():
                if name not in found:
                    found[name] = np.zeros((cases or 1, *np.shape(value)), np.asarray(value).dtype)
                found[name][case] = value
        unfinished, blocks_done = None, 0
    result = _result(found)
    tables = {"spacecraft": spacecraft, "doppler": doppler, "orbit": orbit}
    return (result if cases else result.case(0)).with_inputs("doppler", tables)


def _check_source(
    doppler: Doppler, measurements: DopplerMeasurements | None, *, resuming: bool
) -> None:
    named = bool(doppler.observations or doppler.simulation)
    if measurements is None:
        if not named:
            raise InputError(
                "is required, unless doppler.simulation is given", "doppler.observations"
            )
    elif named:
        raise InputError("takes the place of doppler.observations and simulation", "measurements")
    elif (resuming or doppler.needs_time_order) and (np.diff(measurements.time) < 0).any():
        problem = (
            "must be in order of time when the receiver's clock is solved for or a state is saved"
        )
        raise InputError(problem, "measurements")


def _saved_states(
    doppler: Doppler, resume: CmEstimate | Floats | None, cases: int
) -> Floats | list[None]:
    """One state for all cases, or one for each. None stands for a fresh start."""
    if resume is None:
        return read_states(doppler.resume_from, np.arange(cases)) if doppler.resume_from else [None]
    states = resume.states() if isinstance(resume, CmEstimate) else np.array(resume, ndmin=3)
    if states.ndim != 3 or len(states) not in (1, cases):
        raise InputError(f"has {len(states)} cases, and this run has {cases}", "resume")
    return states


def _peek(blocks: Blocks) -> tuple[SharedBlock | None, Blocks]:
    """The first block that has measurements, and an iterator over all the blocks."""
    read = []
    for arc, block in blocks:
        read.append((arc, block))
        if len(block):
            return SharedBlock(arc, 0, block), itertools.chain(read, blocks)
    return None, iter(read)


def _start_case(
    spacecraft: Spacecraft, doppler: Doppler, first: SharedBlock | None, saved: Floats | None
) -> Case:
    try:
        return Case(spacecraft, doppler, first, saved)
    except InputError as error:
        if error.key or saved is None:  # the error is in another input than the state
            raise
        raise error.under("doppler.resume_from" if doppler.resume_from else "resume") from None


def _batches(
    spacecraft: Spacecraft, doppler: Doppler, orbit: Orbit | None, cases: int
) -> list[list[int]]:
    """The cases, in batches that have the same orbit, attitude and tracking."""
    if cases == 1:
        return [[0]]
    quantities = [entry for entry in doppler.quantities() if entry[0] in _GEOMETRY_KEYS]
    quantities += orbit.quantities() if orbit else []
    if doppler.over_intervals:  # the wind-up is part of the geometry
        own = (*spacecraft.quantities(), *doppler.quantities())
        quantities += [entry for entry in own if entry[0].startswith(("antennas_m", "boresights"))]
    swept = [value for _, marker, value in quantities if marker.has_cases(value)]
    groups: dict[bytes, list[int]] = {}
    for case in range(cases):
        groups.setdefault(b"".join(value[case].tobytes() for value in swept), []).append(case)
    size = max(FILTERS_AT_ONCE // max(len(doppler.arcs), 1), 1)
    return [same[at : at + size] for same in groups.values() for at in range(0, len(same), size)]


def _blocks(
    spacecraft: Spacecraft,
    doppler: Doppler,
    orbit: Orbit | None,
    measurements: DopplerMeasurements | None,
) -> tuple[Blocks, float]:
    """The data, and its number of blocks, which for files is unknown and given as infinite."""
    if measurements is not None:
        arcs = split_into_arcs(doppler, measurements.time)
        parts = ((arc, measurements if rows is None else measurements[rows]) for arc, rows in arcs)
        return parts, max(len(doppler.arcs), 1)
    if doppler.simulation:
        simulator = Simulator(doppler, orbit)
        return simulator.blocks(), simulator.block_count
    return Flight(doppler, orbit, dict(sorted(spacecraft.antennas_m.items()))).blocks(), np.inf


def _result(found: dict[str, NDArray[Any]]) -> CmEstimate:
    causes = {name: name.removeprefix("rejected.") for name in found if "." in name}
    fields: dict[str, Any] = {name: values for name, values in found.items() if name not in causes}
    rejected = {cause: found[name] for name, cause in causes.items()}
    return CmEstimate(rejected=rejected, **fields)
