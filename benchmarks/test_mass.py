"""Boom equilibria and break location, per core, on the cases of `mms-boom-break`."""

import numpy as np
import pytest

from benchmarks.numpy_equilibrium import numpy_equilibria
from polhode import equilibrium, locate_break
from polhode.mass.equilibrium import wanted_rows
from polhode.mass.packing import pack
from polhode.mass.solver import NEWTON_ROUNDS
from polhode_engine.cpu import WIDTH
from polhode_engine.jit import entry
from polhode_engine.mass.equilibrium import accelerate, boom_equilibria
from tests.mass.craft import MMS, broken


@entry
def one_by_one(batch, most_rounds):
    accelerate(0.0, batch, most_rounds)


@pytest.fixture(scope="module")
def cases(quick):
    return 256 if quick else 32768


@pytest.fixture(scope="module")
def sweep(cases):
    fuel, place = np.random.default_rng(1).random((2, cases))
    return broken(MMS, sdp1=58.9 * place).replace(fuel_fraction=fuel)


def test_equilibria_against_the_plain_iteration(bench, sweep, cases):
    few = sweep.select(slice(cases // 16))
    plain = equilibrium(few, method="plain")
    np.testing.assert_allclose(equilibrium(few).spin_axis, plain.spin_axis, atol=1e-11)
    total = bench.speedup(
        "boom equilibria against the plain iteration compiled for one case",
        lambda: equilibrium(sweep),
        lambda: equilibrium(few, method="plain"),
        work=cases,
        baseline_work=cases // 16,
        at_least=10,
    )
    wide, narrow = (pack(sweep, cases).batch(wanted_rows(4), lanes)[0] for lanes in (WIDTH, 1))
    simd = bench.time(lambda: one_by_one(narrow, NEWTON_ROUNDS))
    simd /= bench.time(lambda: boom_equilibria(wide, NEWTON_ROUNDS))
    bench.figure(f"boom equilibria: gain from {WIDTH} lanes", simd, better="higher")
    bench.figure("boom equilibria: gain from the algorithm", total / simd, better="higher")


def test_equilibria_against_batched_numpy(bench, sweep, cases):
    packed = pack(sweep, cases)
    batch, found = packed.batch(wanted_rows(4), WIDTH)
    ours = bench.time(lambda: boom_equilibria(batch, NEWTON_ROUNDS), rounds=15)
    np.testing.assert_allclose(numpy_equilibria(packed, 4096)[4:7].T, found["cm_m"], atol=1e-12)
    best = min(
        bench.time(lambda block=block: numpy_equilibria(packed, block))
        for block in (4096, 8192, 16384)
    )
    label = "boom equilibria against the same iteration in batched NumPy"
    bench.figure(label, best / ours, at_least=30)
    bench.figure(f"{label}: Polhode, per unit of work", ours / cases, "s")
    bench.figure(f"{label}: baseline, per unit of work", best / cases, "s")


def test_an_inversion_in_forward_cases(bench, sweep, cases):
    few = sweep.select(slice(cases // 8))
    known, axes = MMS.replace(fuel_fraction=few.fuel_fraction), equilibrium(few).spin_axis
    axes_when_full = equilibrium(few.replace(fuel_fraction=1.0)).spin_axis
    own = bench.time(lambda: locate_break(known, axes, 0.006)) / len(axes)
    shared = bench.time(lambda: locate_break(MMS, axes_when_full, 0.006)) / len(axes)
    forward = bench.time(lambda: equilibrium(sweep), rounds=15) / cases
    one = few.select(0)
    alone = bench.time(lambda: locate_break(MMS, axes_when_full[0], 0.006))
    for label, cost in {
        "in a batch, each with its own spacecraft": own / forward,
        "in a batch that shares the spacecraft": shared / forward,
        "as one call against one call": alone / bench.time(lambda: equilibrium(one)),
    }.items():
        bench.figure(f"one break inversion, {label}", cost, "forward cases", at_most=300)
