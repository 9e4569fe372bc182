"""Runs the equilibrium kernels, with a fallback for the cases in which Newton's method fails."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from polhode.core.quantity import Floats
from polhode.core.status import Status
from polhode.mass.packing import INERTIA_ROWS, Packed, boom_rows, vector_rows
from polhode_engine.compiler.cpu import WIDTH
from polhode_engine.mass import rows
from polhode_engine.mass.equilibrium import Batch, boom_equilibria, plain_boom_equilibria

Method: TypeAlias = Literal["accelerated", "plain"]

NEWTON_ROUNDS = 16
PLAIN_ROUNDS = 10_000
_PLAIN_STAGES = (16, 64, 256, 1024, PLAIN_ROUNDS)

_COUNTS = ("outer_iterations", "inner_iterations")


def output_rows(booms: int, names: Sequence[str]) -> dict[str, ArrayLike]:
    """The kernel's rows for these outputs, the status, the spin axis and the iteration counts."""
    xyz, boom = np.arange(3), boom_rows(booms, 0)
    every: dict[str, ArrayLike] = {
        "status": rows.STATUS,
        "spin_axis": rows.SPIN_AXIS + xyz,
        "outer_iterations": rows.OUTER_ROUNDS,
        "inner_iterations": rows.INNER_ROUNDS,
        "mass_kg": rows.MASS,
        "cm_m": rows.CM + xyz,
        "inertia_kg_m2": INERTIA_ROWS,
        "coning_tangent": rows.CONING_TANGENT,
        "boom_root_m": boom[:, None] + rows.ROOT + xyz,
        "boom_direction": boom[:, None] + rows.DIRECTION + xyz,
        "boom_length_m": boom + rows.LENGTH,
        "boom_mass_kg": boom + rows.BOOM_MASS,
        "boom_cm_m": boom + rows.BOOM_CM,
        "boom_moments": boom[:, None] + rows.BOOM_MASS + np.arange(4),  # mass, 1st, 2nd, radial
    }
    return {name: every[name] for name in (*names, "status", "spin_axis", *_COUNTS)}


def solve(packed: Packed, *names: str, method: Method = "accelerated") -> dict[str, Floats]:
    """The outputs that `output_rows` gives for these names, by case."""
    wanted = output_rows(len(packed.segment_rows), names)
    if method == "plain":
        found = _run(plain_boom_equilibria, PLAIN_ROUNDS, packed, wanted)
    else:
        found = _run(boom_equilibria, NEWTON_ROUNDS, packed, wanted)
    if not found["status"].any():
        return found
    if method != "plain":
        _restart_from_plain(packed, wanted, found)
    bad = found["status"] != Status.OK
    for name in wanted.keys() - {"status", *_COUNTS}:
        found[name][bad] = np.nan
    return found


def _run(
    kernel: Callable[[Batch, int], None],
    most_rounds: int,
    packed: Packed,
    wanted: Mapping[str, ArrayLike],
) -> dict[str, Floats]:
    batch, found = packed.batch(wanted, 1 if kernel is plain_boom_equilibria else WIDTH)
    kernel(batch, most_rounds)
    return found


def _restart_from_plain(
    packed: Packed, wanted: Mapping[str, ArrayLike], found: dict[str, Floats]
) -> None:
    """Far from a maximum, run the plain iteration, and restart Newton's method at stages."""
    cases = np.flatnonzero(found["status"])
    packed = packed.take(cases)
    for stage in _PLAIN_STAGES:
        for kernel, rounds in ((plain_boom_equilibria, stage), (boom_equilibria, NEWTON_ROUNDS)):
            part = _run(kernel, rounds, packed, wanted)
            for name, values in part.items():
                found[name][cases] = values + found[name][cases] if name in _COUNTS else values
            if kernel is plain_boom_equilibria:
                packed = packed.with_rows(vector_rows(rows.START_AXIS, part["spin_axis"]))
            left = np.flatnonzero(part["status"] == Status.NOT_CONVERGED)
            if not left.size:
                return
            cases, packed = cases[left], packed.take(left)
