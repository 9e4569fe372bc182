"""Equilibria of many cases: load the blocks, iterate, and copy out the results."""

from typing import Any, NamedTuple

from polhode_engine.algebra.block import get_vector, put
from polhode_engine.algebra.lanes import Real, copysign, lanes, load, width
from polhode_engine.algebra.vectors import cross, dot, norm, vector
from polhode_engine.compiler.jit import entry, kernel
from polhode_engine.mass import rows
from polhode_engine.mass.assembly import assemble_hub, boom_row, hub_of, point_booms, total_inertia
from polhode_engine.mass.booms import find_boom_moments
from polhode_engine.mass.copy_out import copy_out
from polhode_engine.mass.newton import Solution, newton_round, newton_solution, start_newton
from polhode_engine.mass.plain import iterate_plain

# A round is one long chain of dependent operations. Blocks take turns, so that the chains overlap.
BLOCKS = 2


class Batch(NamedTuple):
    """The arrays of one call. `rows` lays out `blocks` and `booms`."""

    cases: int
    blocks: Any
    """`BLOCKS` blocks, filled alike."""
    booms: Any
    swept_rows: Any
    """The rows of a block that differ from case to case."""
    swept_values: Any
    """Their values, `[swept row, case]`, padded to whole lanes."""
    copies: Any
    """The rows that are wanted, as `copy_out` describes them."""
    found: Any
    """It too has room for whole lanes."""


@kernel
def load_cases(like: Real, batch: Batch, block: Any, first: int) -> None:
    """Bring in the cases from `first` on. The moments of unswept booms are found only once."""
    booms = batch.booms
    for swept in range(len(batch.swept_rows)):
        put(block, batch.swept_rows[swept], load(like, batch.swept_values, (swept, first)))
    for boom in range(len(booms)):
        if booms[boom, rows.VARIES] or first < BLOCKS * width(like):
            first_row, segments = booms[boom, rows.FIRST_SEGMENT], booms[boom, rows.SEGMENTS]
            find_boom_moments(like, block, boom_row(boom), first_row, segments)
    assemble_hub(like, block, len(booms))


@kernel
def finish_cases(like: Real, block: Any, booms: int, solution: Solution) -> None:
    """Work out the mass properties of a solution."""
    hub = hub_of(like, block)
    shift = point_booms(block, booms, hub, solution.axis, solution.shift)
    inertia = total_inertia(block, booms, hub, shift)
    nominal = get_vector(like, block, rows.NOMINAL_AXIS, 3)
    cosine = dot(solution.axis, nominal)
    axis = solution.axis * copysign(1.0, cosine)
    tangent = norm(cross(axis, nominal)) / abs(cosine)
    outcome = vector(solution.outer_rounds, solution.inner_rounds, solution.status)
    put(block, rows.MASS, vector(hub.mass, hub.cm + shift, inertia, axis, tangent, outcome))


@kernel
def solve_by_newton(like: Real, batch: Batch, most_rounds: int) -> None:
    """Newton's method on every case, on lanes or one by one."""
    blocks, booms, step = batch.blocks, len(batch.booms), width(like)
    for first in range(0, batch.cases, BLOCKS * step):
        used = min(BLOCKS, (batch.cases - first + step - 1) // step)
        for index in range(used):
            load_cases(like, batch, blocks[index], first + index * step)
            start_newton(like, blocks[index])
        for _ in range(most_rounds):
            busy = False
            for index in range(used):
                busy |= newton_round(like, blocks[index], booms)
            if not busy:
                break
        for index in range(used):
            finish_cases(like, blocks[index], booms, newton_solution(like, blocks[index]))
        for index in range(used):
            copy_out(like, blocks[index], batch.copies, batch.found, first + index * step)


@entry
def boom_equilibria(batch: Batch, most_rounds: int) -> None:
    """The accelerated iteration, on lanes."""
    solve_by_newton(lanes(0.0), batch, most_rounds)


@entry
def plain_boom_equilibria(batch: Batch, most_rounds: int) -> None:
    """The plain iteration, one case at a time."""
    block, booms = batch.blocks[0], len(batch.booms)
    for case in range(batch.cases):
        load_cases(0.0, batch, block, case)
        start = get_vector(0.0, block, rows.START_AXIS, 3)
        solution = iterate_plain(block, booms, hub_of(0.0, block), start, most_rounds)
        finish_cases(0.0, block, booms, solution)
        copy_out(0.0, block, batch.copies, batch.found, case)
