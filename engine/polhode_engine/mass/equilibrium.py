"""Equilibria of many cases: feed the block, iterate, and tap the results."""

from typing import Any, NamedTuple

from polhode_engine.block import get_vector, put
from polhode_engine.jit import entry, kernel
from polhode_engine.lanes import Real, copysign, lanes, load, store, width
from polhode_engine.mass import rows
from polhode_engine.mass.assembly import Hub, assemble_hub, boom_row, point_booms, total_inertia
from polhode_engine.mass.booms import weigh_boom
from polhode_engine.mass.newton import Solution, iterate_newton
from polhode_engine.mass.plain import iterate_plain
from polhode_engine.vectors import cross, dot, norm, vector


class Batch(NamedTuple):
    """The arrays of one call. `rows` lays out `block` and `booms`."""

    cases: int
    block: Any
    booms: Any
    fed_rows: Any
    """The rows of the block that differ from case to case."""
    feed: Any
    """Their values, `[fed row, case]`, padded to whole lanes."""
    taps: Any
    """(row, offset, stride) for each row that is to be copied to `found[offset + stride case]`."""
    found: Any
    """It too has room for whole lanes."""


@kernel
def load_cases(like: Real, batch: Batch, first: int) -> Hub:
    """Bring in the cases from `first` on. Booms that no sweep touches are weighed only once."""
    block, booms = batch.block, batch.booms
    for fed in range(len(batch.fed_rows)):
        put(block, batch.fed_rows[fed], load(like, batch.feed, (fed, first)))
    for boom in range(len(booms)):
        if booms[boom, rows.VARIES] or first == 0:
            first_row, segments = booms[boom, rows.FIRST_SEGMENT], booms[boom, rows.SEGMENTS]
            weigh_boom(like, block, boom_row(boom), first_row, segments)
    return assemble_hub(like, block, len(booms))


@kernel
def report_cases(batch: Batch, first: int, hub: Hub, solution: Solution) -> None:
    """Work out the mass properties of a solution, and copy out the tapped rows."""
    block, booms = batch.block, len(batch.booms)
    shift = point_booms(block, booms, hub, solution.axis, solution.shift)
    inertia = total_inertia(block, booms, hub, shift)
    nominal = get_vector(hub.mass, block, rows.NOMINAL_AXIS, 3)
    cosine = dot(solution.axis, nominal)
    axis = solution.axis * copysign(1.0, cosine)
    tangent = norm(cross(axis, nominal)) / abs(cosine)
    course = vector(solution.outer_rounds, solution.inner_rounds, solution.status)
    results = vector(hub.mass, hub.cm + shift, inertia, axis, tangent, course)
    put(block, rows.MASS, results)

    count = width(hub.mass)
    for tap in range(len(batch.taps)):
        source, stride = batch.taps[tap, 0] * count, batch.taps[tap, 2]
        place = batch.taps[tap, 1] + first * stride
        for lane in range(count):
            store(batch.found, place + lane * stride, load(0.0, block, source + lane))


@kernel
def accelerate(like: Real, batch: Batch, most_rounds: int) -> None:
    """Newton's method on every case, on lanes or one by one."""
    for first in range(0, batch.cases, width(like)):
        hub = load_cases(like, batch, first)
        start = get_vector(like, batch.block, rows.START_AXIS, 3)
        solution = iterate_newton(batch.block, len(batch.booms), hub, start, most_rounds)
        report_cases(batch, first, hub, solution)


@entry
def boom_equilibria(batch: Batch, most_rounds: int) -> None:
    """The accelerated iteration, on lanes."""
    accelerate(lanes(0.0), batch, most_rounds)


@entry
def plain_boom_equilibria(batch: Batch, most_rounds: int) -> None:
    """The plain iteration, one case at a time."""
    for case in range(batch.cases):
        hub = load_cases(0.0, batch, case)
        start = get_vector(0.0, batch.block, rows.START_AXIS, 3)
        solution = iterate_plain(batch.block, len(batch.booms), hub, start, most_rounds)
        report_cases(batch, case, hub, solution)
