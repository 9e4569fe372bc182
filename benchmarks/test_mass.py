"""Boom equilibria and break location, per core, on the cases of `mms-boom-break`."""

import functools

import numpy as np
import pytest

from benchmarks.machine import peak_flops
from benchmarks.numpy_equilibrium import flops_per_case, numpy_equilibria
from polhode import equilibrium, locate_break
from polhode.mass.packing import pack
from polhode.mass.settling import OUTPUTS
from polhode.mass.solver import NEWTON_ROUNDS, PLAIN_ROUNDS, output_rows
from polhode_engine.compiler.cpu import WIDTH
from polhode_engine.compiler.jit import entry
from polhode_engine.mass.equilibrium import boom_equilibria, plain_boom_equilibria, solve_by_newton
from tests.mass.craft import MMS, broken

ROWS = output_rows(len(MMS.booms), OUTPUTS)


@entry
def one_by_one(batch, most_rounds):
    solve_by_newton(0.0, batch, most_rounds)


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
    bench.speedup(
        "boom equilibria against the plain iteration compiled for one case",
        lambda: equilibrium(sweep),
        lambda: equilibrium(few, method="plain"),
        work=cases,
        baseline_work=cases // 16,
        at_least=10,
    )


def test_where_the_gain_comes_from(bench, sweep, cases):
    def per_case(kernel, count, lanes, most_rounds):
        batch, _ = pack(sweep.select(slice(count)), count).batch(ROWS, lanes)
        return bench.time(lambda: kernel(batch, most_rounds), rounds=40) / count

    wide = per_case(boom_equilibria, cases, WIDTH, NEWTON_ROUNDS)
    narrow = per_case(one_by_one, cases // 4, 1, NEWTON_ROUNDS)
    plain = per_case(plain_boom_equilibria, cases // 128, 1, PLAIN_ROUNDS)
    bench.figure("boom equilibria: gain from the algorithm", plain / narrow, better="higher")
    bench.figure(f"boom equilibria: gain from {WIDTH} lanes", narrow / wide, better="higher")
    flops = flops_per_case(pack(sweep, cases))
    bench.figure("boom equilibria: arithmetic per case", flops, "flop")
    share = 100 * flops / wide / peak_flops()
    bench.figure("boom equilibria: share of the floating-point limit", share, "%", better="higher")


def test_equilibria_against_batched_numpy(bench, sweep, cases):
    packed = pack(sweep, cases)
    batch, found = packed.batch(ROWS, WIDTH)
    ours = bench.time(lambda: boom_equilibria(batch, NEWTON_ROUNDS), rounds=100)
    theirs = numpy_equilibria(packed, 4096).T
    np.testing.assert_allclose(theirs[:, :3], found["spin_axis"], atol=1e-12, rtol=0)
    np.testing.assert_allclose(theirs[:, 4:7], found["cm_m"], atol=1e-12, rtol=0)
    best = min(
        bench.time(lambda block=block: numpy_equilibria(packed, block))
        for block in (4096, 8192, 16384)
    )
    label = "boom equilibria against the same iteration in batched NumPy"
    bench.figure(label, best / ours, better="higher")
    bench.figure(f"{label}: Polhode, per unit of work", ours / cases, "s")
    bench.figure(f"{label}: baseline, per unit of work", best / cases, "s")


def test_an_inversion_in_forward_cases(bench, sweep, cases):
    exact = functools.partial(locate_break, exact_description=True)
    few = sweep.select(slice(cases // 8))
    known, axes = MMS.replace(fuel_fraction=few.fuel_fraction), equilibrium(few).spin_axis
    axes_when_full = equilibrium(few.replace(fuel_fraction=1.0)).spin_axis
    own = bench.time(lambda: exact(known, axes, 0.006), rounds=15) / len(axes)
    shared = bench.time(lambda: exact(MMS, axes_when_full, 0.006)) / len(axes)
    forward = bench.time(lambda: equilibrium(sweep), rounds=50) / cases
    one = few.select(0)
    alone = bench.time(lambda: exact(MMS, axes_when_full[0], 0.006))
    for label, cost in {
        "in a batch, each with its own spacecraft": own / forward,
        "in a batch that shares the spacecraft": shared / forward,
        "as one call against one call": alone / bench.time(lambda: equilibrium(one)),
    }.items():
        bench.figure(f"one break inversion, {label}", cost, "forward cases", at_most=300)
    some = axes_when_full[:512]
    uncertain = bench.time(lambda: locate_break(MMS, some, 0.006)) / len(some)
    bench.figure("one break inversion with the default tolerances, in a batch", uncertain, "s")
